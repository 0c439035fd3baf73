//! `bustap learn`, end to end.

#![cfg(test)]

#[path = "../common/mod.rs"]
mod common;
mod pairs;
mod random;
mod score;

use std::fs;

use common::{Ran, bustap, decode, project_file, run};
use fastrand::Rng;
use tempfile::TempDir;

/// Learns from a file with these contents, into `bus.toml`.
fn learn(name: &str, contents: impl AsRef<[u8]>) -> (Ran, TempDir) {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join(name), contents).unwrap();
    (run(bustap().args(["learn", name, "-o", "bus.toml"]).current_dir(&folder)), folder)
}

/// The report in one line, and the table, for raw bytes that must be learned.
fn learned(bytes: impl AsRef<[u8]>) -> (String, String) {
    let (ran, folder) = learn("bus.bin", bytes);
    let report = ran.ok().split_whitespace().collect::<Vec<_>>().join(" ");
    (report, fs::read_to_string(folder.path().join("bus.toml")).unwrap())
}

#[track_caller]
fn refusal(name: &str, contents: impl AsRef<[u8]>) -> String {
    let (ran, folder) = learn(name, contents);
    assert_eq!((ran.code, folder.path().join("bus.toml").exists()), (Some(1), false), "{ran:?}");
    ran.stdout.replace('\n', " ")
}

fn sum(bytes: &[u8]) -> u8 {
    bytes.iter().fold(0, |sum, &byte| sum.wrapping_add(byte))
}

fn noise(rng: &mut Rng, count: usize) -> Vec<u8> {
    (0..count).map(|_| rng.u8(..)).collect()
}

/// `cargo bench --bench learn` tries many more.
#[test]
fn most_random_envelopes_are_learned() {
    let scores: Vec<_> = (0..14).map(|seed| score::score(seed, tempfile::tempdir().unwrap().path())).collect();
    let missed: Vec<_> =
        scores.iter().filter(|score| !score.is_learned()).map(|it| (it.envelope.family, &it.report)).collect();
    assert!(missed.len() * 100 <= scores.len() * 15, "{missed:#?}");
}

#[test]
fn the_header_and_each_command_s_bytes_are_proposed() {
    let rng = &mut Rng::with_seed(1);
    let frame = |body: &[u8]| {
        [
            &[0x02],
            &body[..2],
            &[body.len() as u8 - 2],
            &body[2..],
            &[sum(body).wrapping_add(body.len() as u8 - 2), 0x03],
        ]
        .concat()
    };
    let exchange = |round: u8| match (5 + round % 3, rng.u8(..3)) {
        (device, 0) => [frame(&[device, 0x11]), frame(&[device, 0x91, 0xAB, 0xCD, round, 0, rng.u8(..)])].concat(),
        (device, 1) => [frame(&[device, 0x24, rng.u8(..), rng.u8(..)]), frame(&[device, 0xA4])].concat(),
        (device, _) => [frame(&[device, 0x30, 1]), frame(&[device, 0xB0, rng.u8(..)])].concat(),
    };
    let (report, table) = learned((0..150).flat_map(exchange).collect::<Vec<_>>());
    for line in [
        "start = [0x02]",
        "end = [0x03]",
        "length = { at = 3, plus = 6 }",
        "checksum = { kind = \"sum8\", from = 1 }",
        "address = { at = 1 }",
        "code = { at = 2 }",
        "reply_flag = 0x80",
    ] {
        assert!(table.lines().any(|written| written == line), "{line}\n{table}");
    }
    assert!(report.starts_with("The table explains 100.0% of the bytes: 300 valid frames"), "{report}");
    assert!(
        report.contains("replies: bytes 4-5 always AB CD byte 6 counts up byte 7 always 00 byte 8 changes"),
        "{report}"
    );
}

#[test]
fn an_acknowledgement_is_a_shape_of_its_own() {
    let rng = &mut Rng::with_seed(2);
    let exchange = |round: u8| {
        let data = [vec![0x08, 1 + round % 7, 0x72], noise(rng, 4 + usize::from(round % 5))].concat();
        let long = [&[0x68, data.len() as u8, data.len() as u8, 0x68], &data[..], &[sum(&data), 0x16]].concat();
        [long].into_iter().chain(round.is_multiple_of(4).then(|| vec![0xE5]))
    };
    let line = |frame: Vec<u8>| frame.iter().map(|byte| format!("{byte:02X} ")).collect::<String>() + "\n";
    let (ran, folder) = learn("bus.hex", (0..160).flat_map(exchange).map(line).collect::<String>());
    let (report, table) = (ran.ok(), fs::read_to_string(folder.path().join("bus.toml")).unwrap());
    assert!(report.starts_with("The table explains 100.0% of the bytes: 200 valid frames"), "{report}");
    assert_eq!(table.matches("[[wire.shapes]]").count(), 2, "{table}");
}

#[test]
fn a_checksum_in_hex_digits_is_found_in_lines_of_text() {
    let rng = &mut Rng::with_seed(3);
    let line = |_| {
        let text = format!("WIMWV,{},R,{}.{},N", rng.u16(..360), rng.u8(..40), rng.u8(..10));
        format!("${text}*{:02X}\r\n", text.bytes().fold(0, |sum, byte| sum ^ byte))
    };
    let (report, table) = learned((0..80).map(line).collect::<String>());
    assert!(report.starts_with("The table explains 100.0% of the bytes: 80 valid frames"), "{report}");
    assert!(table.contains("kind = \"xor8\"") && table.contains("encoding = \"hex\""), "{table}");
}

#[test]
fn frames_without_a_checksum_get_none() {
    let rng = &mut Rng::with_seed(4);
    let frame = |round: u8| {
        let len = rng.u8(2..12);
        [vec![0xAA, 0x55, len, round], noise(rng, len.into()), vec![round]].concat()
    };
    let (report, table) = learned((0..200).flat_map(frame).collect::<Vec<_>>());
    assert!(table.contains("length = { at = 2, plus = 5 }") && !table.contains("checksum = "), "{table}");
    assert!(report.contains("so damage goes unseen"), "{report}");
}

#[test]
fn noise_is_called_noise() {
    let rng = &mut Rng::with_seed(5);
    assert!(refusal("noise.bin", noise(rng, 20_000)).contains("look like noise"));
    let burst = |round: u32| {
        let len = rng.usize(4..10);
        format!("{round}.0{}\n", noise(rng, len).iter().map(|byte| format!(" {byte:02X}")).collect::<String>())
    };
    assert!(
        refusal("noise.trace", format!("# line 9600 8N1\n{}", (0..600).map(burst).collect::<String>()))
            .contains("look like noise")
    );
    assert!(
        refusal("idle.bin", (0..3000).map(|_| [0, 0xFF, 0xFE, 0xF8][rng.usize(..4)]).collect::<Vec<_>>())
            .contains("floating line")
    );
}

#[test]
fn too_few_distinct_frames_are_refused_with_what_to_record() {
    let told = refusal("bus.bin", b"\xAA\x01\x02\x10\x13\x55\xAA\x01\x03\x20\x21\x45\x55".repeat(300));
    assert!(told.contains("Too few distinct frames") && told.contains("Record for longer"), "{told}");
    assert!(refusal("bus.bin", b"\xAA\x01\x02").contains("3 bytes are too few"));
}

#[test]
fn a_built_in_protocol_is_named() {
    for name in ["cpxb", "dtp", "linax", "wenglor"] {
        let (ran, folder) = learn("bus.trace", fs::read(project_file(&format!("captures/{name}.trace"))).unwrap());
        assert!(ran.ok().contains(&format!("which bustap knows as `{name}`")), "{name}");
        let table = folder.path().join("bus.toml");
        assert_eq!(
            decode(folder.path().join("bus.trace"), &["--protocol", table.to_str().unwrap()])[0]["protocol"],
            name
        );
    }
}

#[test]
fn a_table_is_replaced_only_when_asked() {
    let (_, folder) = learn("bus.trace", fs::read(project_file("captures/cpxb.trace")).unwrap());
    fs::write(folder.path().join("bus.toml"), "mine").unwrap();
    let again = |more: &[&str]| run(bustap().args(["learn", "bus.trace", "-o"]).args(more).current_dir(&folder));
    assert!(again(&["bus.toml"]).refused().contains("--force"));
    assert!(again(&["bus.trace", "--force"]).refused().contains("is also the input"));
    assert_eq!(fs::read_to_string(folder.path().join("bus.toml")).unwrap(), "mine");
    again(&["bus.toml", "--force"]).ok();
}
