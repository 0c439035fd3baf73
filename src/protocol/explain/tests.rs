use std::collections::HashSet;

use crate::dissect::{Context, Meaning, RemarkKind, Value};
use crate::line::Duration;
use crate::line::text::{Printable, bytes};
use crate::protocol::{Address, Code, Frame, FrameIndex, Hazard, Protocol, Request, Role, Shape, Size, Status};

/// Checksums are not looked at here, so the frames end in zeros.
fn request(protocol: &str, code: u16, hex: &str) -> Frame {
    let protocol = Protocol::load(protocol).unwrap();
    let frame = Frame::new(&protocol, Role::Request, &bytes(hex));
    Frame { code: Some(protocol.code(code)), address: Some(Address::narrow(1)), ..frame }
}

fn reply(request: &Frame, bytes: &[u8]) -> Frame {
    let asked = Request { index: FrameIndex(0), bytes: request.bytes.clone(), latency: None, earlier_replies: 0 };
    Frame { role: Role::Reply, bytes: bytes.into(), request: Some(asked), ..request.clone() }
}

fn shape(protocol: &str, code: u16) -> Shape {
    let shapes = Protocol::load(protocol).unwrap().shapes();
    shapes.into_iter().find(|known| known.0 == Code::Number(code)).unwrap().1
}

#[test]
fn shapes_follow_from_the_layouts() {
    let sizes = |protocol, code| (shape(protocol, code).request, shape(protocol, code).reply);
    assert_eq!(Protocol::load("cpxb").unwrap().shapes().len(), 73);
    let poll = Shape { narrow: false, wide: true, request: Size::Fixed(0), reply: Some(Size::Fixed(1)) };
    assert_eq!(shape("cpxb", 0x10), poll);
    assert_eq!(sizes("cpxb", 0x57), (Size::Fixed(16), None));
    assert_eq!(sizes("dtp", 0x59), (Size::Fixed(0), Some(Size::Fixed(36))));
    assert_eq!(sizes("dtp", 0x27), (Size::Open, None));
    assert_eq!(sizes("modbus", 0x05), (Size::Fixed(4), Some(Size::Fixed(4))));
    assert_eq!(sizes("modbus", 0x10), (Size::Counted { at: 4, unit: 1, fixed: 5 }, Some(Size::Fixed(4))));
    assert_eq!(sizes("modbus", 0x18), (Size::Fixed(2), Some(Size::Counted { at: 1, unit: 1, fixed: 2 })));
}

#[test]
fn destructive_requests_are_known() {
    let write = |range: &str| request("linax", 0x16, &format!("68 00 00 68 05 01 16 {range} 00 16"));
    for (frame, hazard) in [
        (request("cpxb", 0xDB, "01 DB 00"), Some(Hazard::Address)),
        (request("cpxb", 0x51, "01 51 00"), Some(Hazard::Baud)),
        (request("cpxb", 0x42, "01 42 00"), None),
        (request("dtp", 0x02, "16 07 00 01 02 00 00"), Some(Hazard::Erase)),
        (request("dtpm", 0x02, "16 07 00 01 02 00 00"), Some(Hazard::Restart)),
        (request("dtp", 0xA0, "16 07 00 01 A0 00 00"), Some(Hazard::FactoryReset)),
        (request("modbus", 0x08, "01 08 00 04 00 00 00 00"), Some(Hazard::Restart)),
        (request("modbus", 0x08, "01 08 00 0B 00 00 00 00"), None),
        (write("10 00 0E 01 00"), None),
        (write("10 00 0E 02 00 07"), Some(Hazard::Address)),
        (write("10 00 10 01 05"), Some(Hazard::Baud)),
        (write("10 00 01 01 05"), Some(Hazard::Password)),
        (write("1D 00 00 02 00 00"), Some(Hazard::Calibration)),
        (request("linax", 0x15, "A2 05 01 15 10 00 00 12 00 00 00 00 00 16"), None),
    ] {
        assert_eq!(frame.hazards().first().copied(), hazard, "{}", frame.summary());
    }
}

#[test]
fn a_command_may_have_timing_of_its_own() {
    let format = request("dtp", 0x9E, "16 07 00 01 9E 00 00");
    assert_eq!(reply(&format, &[6, 0]).reply_limit(), Some(Duration::from_millis(60_000)));
    let wenglor =
        |text: &[u8]| Frame { bytes: text.into(), ..request("wenglor", u16::from_be_bytes([text[3], text[4]]), "") };
    assert!(wenglor(b"/020D025B.").byte_pause() > Some(Duration::from_millis(5)));
    assert_eq!(wenglor(b"/020D0158.").byte_pause(), None);
    assert_eq!([b"/020T0148.", b"/020T0049."].map(|text| wenglor(text).reply_count()), [Some(2), None]);
    assert_eq!(wenglor(b"/000R4D.").reply_count(), Some(3));
}

#[test]
fn a_field_has_its_bytes_its_unit_and_its_meaning() {
    let frame = reply(&request("dtp", 0xC2, "16 07 00 01 C2 E0 00"), &bytes("16 0B 00 FE 0C 0B 01 F1 00 28 02"));
    let fields = frame.dissect().fields;
    let spans: Vec<_> = fields.iter().map(|field| (&*field.id, field.span.clone(), field.to_string())).collect();
    let expected =
        [("temperature", 5..7, "26.7 °C"), ("temperature_offset", 7..8, "-1.5 °C"), ("checksum", 9..11, "0x0228")];
    assert_eq!(spans[4..], expected.map(|(id, span, shown)| (id, span, shown.to_owned())));
    assert!(fields[4].varies && !fields[5].varies);
    assert_eq!(frame.highlights().fields, [fields[4].clone()]);
}

#[test]
fn a_scaled_number_keeps_its_decimals() {
    let frame = reply(&request("cpxb", 0x05, "02 05 07"), &bytes("02 1E 14 CB"));
    assert!(frame.dissect().values().any(|field| field.id == "version" && field.to_string() == "2.0"));
}

#[test]
fn half_a_checksum_is_no_surplus() {
    let frame = Frame { status: Status::Truncated, ..request("modbus", 0x03, "01 03 00 00 00 01 84") };
    assert!(frame.dissect().remarks.is_empty(), "{}", frame.summary());
}

#[test]
fn a_truncated_frame_gives_what_it_has() {
    let whole = reply(&request("modbus", 3, "01 03 00 0A 00 02 00 00"), &bytes("01 03 04 00 07 00"));
    let frame = Frame { status: Status::Truncated, ..whole };
    let json = serde_json::to_string(&frame.dissect()).unwrap();
    assert_eq!(json, r#"{"start":10,"byte_count":4,"register_10":7,"undecoded":"00"}"#);
    assert_eq!(frame.summary(), "unit 1: register 10 = 7, undecoded 00; too short for register");
}

#[test]
fn a_dtp_acknowledgement_is_a_refusal_only_if_its_request_says_so() {
    let refusals = |frame: &Frame| frame.highlights().remarks.len();
    let to_stop = reply(&request("dtp", 0x03, "16 07 00 01 03 21 00"), &[6, 28]);
    let to_checksum = reply(&request("dtp", 0x07, "16 07 00 01 07 25 00"), &[6, 28]);
    let alone = Frame { request: None, code: None, address: None, ..to_stop.clone() };
    assert_eq!([&to_stop, &to_checksum, &alone].map(refusals), [1, 0, 0]);
    assert_eq!(alone.summary(), "display: reply to unseen request (if this is an error code: busy)");
}

#[test]
fn a_unit_told_to_listen_only_owes_no_reply() {
    let owed = ["01 08 00 04 00 00 00 00", "01 08 00 0B 00 00 00 00"]
        .map(|hex| request("modbus", 8, hex).reply_count() != Some(0));
    assert_eq!(owed, [false, true]);
}

#[test]
fn noise_and_raw_frames_have_a_summary() {
    let summary = |protocol, role, bytes| Frame::new(&Protocol::load(protocol).unwrap(), role, bytes).summary();
    assert_eq!(summary("cpxb", Role::Noise, b"\xFF"), "1 byte of noise");
    assert_eq!(summary("raw", Role::Event, b"OK 12\r"), "6 bytes: \"OK 12\\r\"");
}

#[test]
fn a_context_survives_its_bytes() {
    let context = Context::from_bytes([2, 3, 0, 0, 1, 2, 0, 0]);
    assert_eq!((context.file_offset, context.to_bytes()), (0x201, [2, 3, 0, 0, 1, 2, 0, 0]));
}

/// Random bytes that favour the values which the tables switch on.
fn random_bytes(random: &mut fastrand::Rng) -> Vec<u8> {
    const TELLING: &[u8] = b"\0\0\0\x01\x02\x03\x04\x06\x0E\x10\x11\x15\x16\x17\x1E\x68\x80\xA2\xAE\xC7\xF1\xFF0M6Tab";
    let len = if random.bool() { random.usize(..16) } else { random.usize(..120) };
    (0..len).map(|_| if random.u8(..4) > 0 { TELLING[random.usize(..TELLING.len())] } else { random.u8(..) }).collect()
}

#[test]
fn any_bytes_give_valid_fields_and_a_safe_summary() {
    let mut random = fastrand::Rng::with_seed(3);
    for name in crate::protocols::names() {
        let protocol = Protocol::load(name).unwrap();
        let codes: Vec<_> = protocol.table().commands.iter().map(|command| command.codes[0]).chain([0x7B]).collect();
        for _ in 0..4_000 {
            let mut asked = Frame::new(&protocol, Role::Request, &random_bytes(&mut random));
            asked.code = Some(protocol.code(codes[random.usize(..codes.len())]));
            asked.address = Some(Address { number: 1, wide: random.bool() });
            asked.context = Context::from_bytes([random.u8(..3), random.u8(..5), 0, 0, random.u8(..3) * 40, 0, 0, 0]);
            let mut frame = if random.bool() { reply(&asked, &random_bytes(&mut random)) } else { asked };
            frame.status = [Status::Ok, Status::Truncated][random.usize(..2)];

            let (dissection, summary, mut ids) = (frame.dissect(), frame.summary(), HashSet::new());
            assert!(!summary.is_empty() && Printable(&summary).to_string() == summary, "{summary:?}");
            for field in &dissection.fields {
                assert!(ids.insert(&field.id), "{} twice in {name} {:02X?}", field.id, frame.bytes);
                assert!(field.span.start <= field.span.end && field.span.end <= frame.bytes.len(), "{field:?}");
            }
            let telling = |meaning| !matches!(meaning, Meaning::Plain | Meaning::Envelope);
            let known = dissection.fields.iter().filter(|field| telling(field.meaning) && field.value != Value::Group);
            let highlights = frame.highlights();
            assert!(known.map(|field| &field.id).eq(highlights.fields.iter().map(|field| &field.id)), "{summary}");
            let is_bad_news = dissection.remarks.iter().any(|remark| remark.kind != RemarkKind::Note);
            assert_eq!(is_bad_news, !highlights.remarks.is_empty(), "{summary}");
        }
    }
}
