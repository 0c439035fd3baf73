//! Buses on which a request and its reply could pass for one frame, and blocks that could pass for frames.

use fastrand::Rng;

use crate::common::decode;
use crate::{learn, noise, sum};

type Frames = Vec<Vec<u8>>;

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02X}")).collect::<Vec<_>>().join(" ")
}

fn untimed(frames: &Frames) -> (&'static str, Vec<u8>) {
    ("bus.bin", frames.concat())
}

fn timed(frames: &Frames) -> (&'static str, Vec<u8>) {
    let lines = (1..).zip(frames).map(|(tenths, frame)| format!("{}.{} {}\n", tenths / 10, tenths % 10, hex(frame)));
    ("bus.trace", format!("# line 9600 8N1\n{}", lines.collect::<String>()).into())
}

/// The report in one line, and the valid frames by the learned table.
fn cut((name, contents): (&str, Vec<u8>)) -> (String, Vec<String>) {
    let (ran, folder) = learn(name, contents);
    let report = ran.ok().split_whitespace().collect::<Vec<_>>().join(" ");
    let frames = decode(folder.path().join(name), &["--protocol", folder.path().join("bus.toml").to_str().unwrap()]);
    let valid = frames.iter().filter(|frame| frame["status"] == "ok");
    (report, valid.map(|frame| frame["hex"].as_str().unwrap().into()).collect())
}

#[track_caller]
fn assert_cut(frames: &Frames, file: fn(&Frames) -> (&'static str, Vec<u8>)) -> String {
    let (report, found) = cut(file(frames));
    assert!(found == frames.iter().map(|frame| hex(frame)).collect::<Vec<_>>(), "{report}");
    report
}

/// As M-Bus: a short frame asks, and a long one answers. With `resets`, each meter first acknowledges a reset.
fn meters(resets: bool) -> Frames {
    let rng = &mut Rng::with_seed(1);
    let short = |control: u8, meter: u8| vec![0x10, control, meter, control + meter, 0x16];
    let exchange = |round: u8| {
        let meter = [1, 2, 5, 11, 23][usize::from(round % 5)];
        let data = [vec![0x08, meter, 0x72, round], noise(rng, 12 + 4 * usize::from(meter % 3))].concat();
        let long = [&[0x68, data.len() as u8, data.len() as u8, 0x68], &data[..], &[sum(&data), 0x16]].concat();
        let reset = [short(0x40, meter), vec![0xE5]].into_iter().filter(|_| resets);
        reset.chain([short(0x5B + 0x20 * (round / 5 % 2), meter), long]).collect::<Vec<_>>()
    };
    (0..100).flat_map(exchange).collect()
}

/// Requests and replies with a start byte each, and whatever `seal` puts behind them.
fn polls(sizes: impl Fn(u8) -> [usize; 2], seal: impl Fn(&[u8]) -> Vec<u8>) -> Frames {
    let rng = &mut Rng::with_seed(2);
    let exchange = |round: u8| {
        let code = rng.u8(1..4);
        [(0xAA, sizes(code)[0]), (0x55, sizes(code)[1])].map(|(start, size)| {
            let frame = [vec![start, 1 + round % 6, code], noise(rng, size)].concat();
            [frame.clone(), seal(&frame)].concat()
        })
    };
    (0..120).flat_map(exchange).collect()
}

fn crc(bytes: &[u8], poly: u16, init: u16) -> u16 {
    let shift = |crc: u16, _| crc >> 1 ^ if crc & 1 == 1 { poly } else { 0 };
    bytes.iter().fold(init, |crc, &byte| (0..8).fold(crc ^ u16::from(byte), shift))
}

#[test]
fn a_request_is_no_header_of_its_reply() {
    assert_cut(&meters(true), untimed);
    assert_cut(&meters(false), untimed);
    let report = assert_cut(&meters(false), timed);
    assert!(report.contains("these frames are requests") && !report.contains("each frame stands alone"), "{report}");
}

#[test]
fn a_checksum_that_holds_over_two_frames_does_not_join_them() {
    let xor = |frame: &[u8]| vec![frame.iter().fold(0, |sum, byte| sum ^ byte)];
    assert_cut(&polls(|code| [code.into(), usize::from(code) + 3], xor), untimed);
    assert_cut(&polls(|_| [1, 6], |frame| crc(&frame[1..], 0xA001, 0xFFFF).to_le_bytes().into()), untimed);
}

#[test]
fn only_silences_set_apart_a_request_without_a_checksum() {
    let frames = polls(|_| [0, 5], |frame| if frame[0] == 0xAA { Vec::new() } else { vec![sum(&frame[1..])] });
    assert_cut(&frames, timed);
    let (report, found) = cut(untimed(&frames));
    let is_told = report.contains("Framing guess") && report.contains("may hold a frame of their own");
    assert!(found.len() == frames.len() || is_told, "{report}");
}

#[test]
fn a_header_with_a_length_and_a_checksum_stays_with_its_data() {
    let rng = &mut Rng::with_seed(3);
    let frame = |round: u8| {
        let (header, data) =
            ([0xAA, 1 + round % 7, rng.u8(..9), 3 + round % 5], noise(rng, 3 + usize::from(round % 5)));
        [&header[..], &[sum(&header[1..])], &data, &[sum(&data)]].concat()
    };
    assert_cut(&(0..150).map(frame).collect(), untimed);
}

/// As DNP3: the header and every 16 bytes have a CRC each, which no table can state.
#[test]
fn blocks_are_not_called_frames_for_sure() {
    let rng = &mut Rng::with_seed(4);
    let block = |bytes: &[u8]| [bytes, &(!crc(bytes, 0xA6BC, 0)).to_le_bytes()].concat();
    let frame = |round: u8| {
        let data = noise(rng, [6, 9, 22, 37][usize::from(round % 4)]);
        let header = [0x05, 0x64, 5 + data.len() as u8, 0x44, 1, 0, 10 + round % 3, 0];
        [&header[..]].into_iter().chain(data.chunks(16)).flat_map(block).collect()
    };
    let (report, _) = cut(timed(&(0..100).map(frame).collect()));
    assert!(report.contains("Framing guess") && report.contains("blocks of longer frames"), "{report}");
}
