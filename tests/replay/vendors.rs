//! Scripted devices of the four vendor protocols. Their frames are the manuals' examples, or made by their rules.

use std::time::Duration;

use crate::common::bustap;
use crate::common::tap::{Running, Tap};
use crate::{LENIENT, bytes, listed, report_of, trace};

/// Five exchanges. The second is answered with `changed`, the third not at all, and the fourth late.
struct Script {
    protocol: &'static str,
    exchanges: [(Vec<u8>, Vec<u8>); 5],
    changed: Vec<u8>,
}

fn binary(protocol: &'static str, exchanges: [(&str, &str); 5], changed: &str) -> Script {
    Script {
        protocol,
        exchanges: exchanges.map(|(request, reply)| (bytes(request), bytes(reply))),
        changed: bytes(changed),
    }
}

fn finds_exactly_the_three_differences(script: &Script, echoes: bool) {
    let recording = trace(script.exchanges.iter().flat_map(|(request, reply)| [request, reply]));
    let (tap, folder) = (Tap::new(), tempfile::tempdir().expect("a temporary folder"));
    let run = folder.path().join("run.btap");
    let mut command = bustap();
    command.arg("replay").arg(recording.path()).arg(tap.path()).args([
        "--protocol",
        script.protocol,
        "--format",
        "json",
    ]);
    let replay = Running::start(command.args(LENIENT).arg("-w").arg(&run));
    for (place, (request, reply)) in script.exchanges.iter().enumerate() {
        assert_eq!(&tap.receive(request.len()), request);
        if echoes {
            tap.send(request);
        }
        match place {
            1 => tap.send(&script.changed),
            2 => {}
            3 => {
                std::thread::sleep(Duration::from_millis(2_500));
                assert_eq!(tap.transmitted(), [0u8; 0], "it did not wait for the slow reply");
                tap.send(reply);
            }
            _ => tap.send(reply),
        }
    }
    let report = report_of(&replay.finish(), 1);
    assert_eq!(listed(&report), [(2, "changed"), (4, "missing"), (6, "slower")], "{report}");
    assert_eq!(report["summary"]["same"], 2);
    assert_eq!(tap.transmitted(), [0u8; 0]);

    let mut diff = bustap();
    diff.arg("diff").arg(recording.path()).arg(&run).args([
        "--protocol",
        script.protocol,
        "--slower-by",
        "2s",
        "--format",
        "json",
    ]);
    assert_eq!(listed(&report_of(&crate::common::run(&mut diff), 1)), listed(&report), "the run's own recording");
}

fn with_and_without_echo(script: Script) {
    std::thread::scope(|scope| {
        scope.spawn(|| finds_exactly_the_three_differences(&script, true));
        finds_exactly_the_three_differences(&script, false);
    });
}

#[test]
fn cpxb() {
    let exchanges = [
        ("1C 27 10 53", "1C 27 00 BC"),
        ("1C 27 05 48", "1C 27 2B 16 7B"),
        ("1C 28 10 54", "1C 28 01 BA"),
        ("01 40 04 30 34 35 37 15", "01"),
        ("1C 27 19 5C", "1C 27"),
    ];
    with_and_without_echo(binary("cpxb", exchanges, "1C 27 2B 17 7A"));
}

#[test]
fn dtp() {
    let exchanges = [
        ("16 07 00 01 03 21 00", "06 00"),
        ("16 0D 00 01 1F 4D 50 54 45 53 54 20 02", "06 00"),
        ("16 07 00 01 3C 5A 00", "06 00"),
        ("16 07 00 01 96 B4 00", "06 30"),
        ("16 07 00 01 0B 29 00", "06 00 16 0D 00 FE 0C 0E 03 02 0D 28 13 88 01"),
    ];
    with_and_without_echo(binary("dtp", exchanges, "06 01"));
}

#[test]
fn linax() {
    let exchanges = [
        ("10 05 01 01 07 16", "10 01 05 10 16 16"),
        ("A2 05 01 15 10 00 02 01 00 00 00 00 2E 16", "68 08 08 68 01 05 15 10 00 02 01 04 32 16"),
        ("10 06 01 01 08 16", "10 01 06 10 17 16"),
        ("A2 05 01 15 1E 00 00 04 00 00 00 00 3D 16", "68 0B 0B 68 01 05 15 1E 00 00 04 C1 48 00 00 46 16"),
        ("10 07 01 01 09 16", "10 01 07 10 18 16"),
    ];
    with_and_without_echo(binary("linax", exchanges, "68 08 08 68 01 05 15 10 00 02 01 05 33 16"));
}

#[test]
fn wenglor() {
    let framed = |body: &str| format!("{body}{:02X}.", body.bytes().fold(0, |sum, byte| sum ^ byte)).into_bytes();
    let exchanges = [
        ("/000W", "/0A0W0000000102"),
        ("/000V", "/070V81:0801"),
        ("/020D00", "/0E0D0340022001E001"),
        ("/020D02", "/030MD02"),
        ("/000W", "/0A0W0000000102"),
    ];
    let exchanges = exchanges.map(|(request, reply)| (framed(request), framed(reply)));
    with_and_without_echo(Script { protocol: "wenglor", exchanges, changed: framed("/070V82:0801") });
}

#[test]
fn a_users_own_protocol_with_a_mapped_address() {
    let folder = tempfile::tempdir().unwrap();
    let table = folder.path().join("weather.toml");
    let text = r#"
        schema = 1
        name = "weather"
        [wire]
        framing = "length"
        start = [0x02]
        address = { at = 1 }
        code = { at = 2 }
        length = { at = 3 }
        checksum = { kind = "sum8", from = 1 }
        end = [0x03]
        reply_flag = 0x80
        [[commands]]
        code = 0x01
        name = "read weather"
        reply = [{ id = "humidity", type = "u8", varies = true }, { id = "battery", type = "u8" }]
    "#;
    std::fs::write(&table, text).unwrap();
    let (recording, tap) = (trace(["02 07 01 00 08 03", "02 07 81 02 37 05 C6 03"].map(bytes)), Tap::new());
    let mut command = bustap();
    command.arg("replay").arg(recording.path()).arg(tap.path()).arg("--protocol").arg(&table);
    let replay = Running::start(command.args(LENIENT).args(["--map", "7=8"]));
    assert_eq!(tap.receive(6), bytes("02 08 01 00 09 03"));
    tap.send(&bytes("02 08 81 02 38 04 C7 03"));
    let printed = replay.finish().stdout;
    assert!(printed.contains("battery: 5 -> 4") && !printed.contains("humidity"), "{printed}");
}
