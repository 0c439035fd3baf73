//! `bustap extract`

use std::collections::BTreeMap;
use std::fs;

use tempfile::TempDir;

use crate::common::{Ran, bustap, run, run_with_input};
use crate::examples::trace;

type Traffic = Vec<(bool, String)>;

fn packet(address: u8, code: u8, data: &[u8]) -> (bool, String) {
    let mut bytes = [&[0x16], &(data.len() as u16 + 7).to_le_bytes()[..], &[address, code], data].concat();
    bytes.extend(bytes.iter().map(|&byte| u16::from(byte)).sum::<u16>().to_le_bytes());
    (address != 0xFE, bytes.iter().map(|byte| format!("{byte:02X}")).collect::<Vec<_>>().join(" "))
}

fn ack(error: u8) -> (bool, String) {
    (false, format!("06 {error:02X}"))
}

fn edit(display: u8, name: &[u8]) -> Traffic {
    vec![packet(display, 0x06, name), ack(0)]
}

fn send(display: u8, data: &[u8]) -> Traffic {
    vec![packet(display, 0x0C, data), ack(0)]
}

fn extract_into(folder: &TempDir, traffic: &[Traffic], options: &[&str]) -> Ran {
    let trace = trace(traffic.iter().flatten().map(|frame| (frame.0, &*frame.1)));
    run_with_input(bustap().args(["extract", "-", "--protocol", "dtp"]).args(options).current_dir(folder), trace)
}

fn files(folder: &TempDir) -> BTreeMap<String, Vec<u8>> {
    let entries = fs::read_dir(folder).unwrap().map(Result::unwrap);
    entries.map(|entry| (entry.file_name().into_string().unwrap(), fs::read(entry.path()).unwrap())).collect()
}

/// The files saved, and what was printed.
fn extract(traffic: &[Traffic]) -> (BTreeMap<String, Vec<u8>>, String) {
    let folder = tempfile::tempdir().unwrap();
    let printed = extract_into(&folder, traffic, &[]).ok();
    (files(&folder), printed)
}

#[test]
fn interleaved_transfers_become_a_file_each() {
    let (files, _) = extract(&[edit(1, b"A"), edit(2, b"A"), send(1, b"\xC7"), send(2, b"\xF0x"), send(1, b"1\xE0~")]);
    assert_eq!(files["display1-A.script"], b"\xC71\xE0~");
    assert_eq!(files["display1-A.script.txt"], "<line 1><scroll>ñ\n".as_bytes());
    assert_eq!(files["display2-A.script"], b"\xF0x");
}

#[test]
fn a_dtpm_script_keeps_its_header_and_is_listed_without_it() {
    let opening = vec![packet(1, 0x16, b"HELLO.HGP\0\0\0\0\0\x46\0\0\0\x03\0"), ack(0)];
    let file = [&[3, 0, 52, 0][..], &[0; 48], b"\x03\xC71,1\x04\xE0HELLO WORLD"].concat();
    let (files, printed) =
        extract(&[opening.clone(), send(1, &file[..30]), send(1, &file[30..53]), send(1, &file[53..])]);
    assert_eq!(files["display1-HELLO.HGP"], file);
    assert_eq!(files["display1-HELLO.HGP.txt"], b"<line 1,1><scroll>HELLO WORLD\n");
    assert!(!printed.contains("incomplete"), "{printed}");
    assert!(extract(&[opening, send(1, &file[..60])]).1.contains("incomplete: 70 bytes were announced"));
}

#[test]
fn a_packet_counts_once_however_often_it_was_sent() {
    let (unanswered, refused) = (vec![packet(1, 0x0C, b"B")], vec![packet(1, 0x0C, b"no"), ack(0x1C)]);
    let arrived_after_all = vec![packet(1, 0x0C, b"C"), packet(1, 0x21, b""), ack(4)];
    let traffic = [
        edit(1, b"P"),
        send(1, b"A"),
        send(1, b"A"),
        unanswered,
        send(1, b"B"),
        refused.clone(),
        arrived_after_all,
        send(1, b"C"),
        refused,
    ];
    assert_eq!(extract(&traffic).0["display1-P.script"], b"AABCC");
}

#[test]
fn equal_packets_are_no_retries_where_replies_are_not_heard() {
    let (files, _) = extract(&[vec![packet(1, 0x06, b"P"), packet(1, 0x0C, b"A"), packet(1, 0x0C, b"A")]]);
    assert_eq!(files["display1-P.script"], b"AA");
}

#[test]
fn a_packet_that_only_we_heard_damaged_keeps_its_place() {
    let garbled = (true, packet(1, 0x0C, b"BBBB").1.replacen("42", "43", 1));
    let (files, printed) = extract(&[edit(1, b"P"), send(1, b"A"), vec![garbled.clone(), ack(0)], send(1, b"D")]);
    assert_eq!(files["display1-P.script"], b"ACBBBD");
    assert!(printed.contains("4 bytes were missed or heard damaged"), "{printed}");

    let (files, printed) = extract(&[edit(1, b"P"), send(1, b"A"), vec![garbled], send(1, b"BBBB")]);
    assert_eq!((&files["display1-P.script"][..], printed.contains("incomplete")), (&b"ABBBB"[..], false));
}

#[test]
fn a_file_read_back_is_put_together_by_position() {
    let read = |position: u32, data: &[u8]| {
        let asked = [&b"*LOGO   "[..], &position.to_le_bytes(), &2u32.to_le_bytes()].concat();
        vec![packet(1, 0x20, &asked), ack(0), packet(0xFE, 0x0C, data)]
    };
    let (files, printed) = extract(&[read(0, b"ab"), read(2, b"cd"), read(2, b"cd"), read(u32::MAX, b"ef")]);
    assert_eq!(files["display1-LOGO.gmp"], b"abcd");
    assert!(printed.contains("read from display 1") && printed.contains("2 bytes were missed"), "{printed}");
}

#[test]
fn names_from_the_bus_are_made_safe_and_distinct() {
    let names: [&[u8]; 6] = [b"../../x", b"C:\\a.exe", b"\x1B[2J", b"..", b"same", b"SAME"];
    let traffic: Vec<_> = (0..).zip(names).flat_map(|(n, name)| [edit(1, name), send(1, &[b'0' + n])]).collect();
    let (files, printed) = extract(&traffic);
    let scripts: Vec<_> =
        files.keys().filter_map(|name| name.strip_prefix("display1-")?.strip_suffix(".script")).collect();
    assert_eq!(scripts, ["2J", "C__a_exe", "SAME.2", "same", "unnamed", "x"]);
    assert!(!printed.contains('\x1B'));
}

#[test]
fn nothing_is_replaced_unasked() {
    let folder = tempfile::tempdir().unwrap();
    let sent = |data| [edit(1, b"P"), send(1, data)];
    assert!(extract_into(&folder, &sent(b"old"), &["--list"]).ok().contains("3 bytes") && files(&folder).is_empty());
    extract_into(&folder, &sent(b"old"), &[]).ok();
    assert!(extract_into(&folder, &sent(b"new"), &[]).refused().contains("--force"));
    assert_eq!(files(&folder)["display1-P.script"], b"old");
    extract_into(&folder, &sent(b"new"), &["--force"]).ok();
    assert_eq!(files(&folder)["display1-P.script"], b"new");
}

#[test]
fn traffic_without_a_file_says_why() {
    let folder = tempfile::tempdir().unwrap();
    let told = extract_into(&folder, &[vec![packet(1, 0x06, b"P"), ack(2)], send(1, b"A")], &[]).stderr;
    assert!(told.contains("no file transfer was found; 1 SEND packet"), "{told}");
    let other = folder.path().join("other.hex");
    fs::write(&other, "1C 27 10 53").unwrap();
    assert!(run(bustap().arg("extract").arg(other).args(["-p", "cpxb"])).refused().contains("no DTP frames"));
}
