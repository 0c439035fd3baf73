//! The layouts here are made up, after those that the programs named were seen to write.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::import::tests::{Imported, import, refusal, slow, try_import};
use crate::import::{DateOrder, Format, Hints, Radix};
use crate::line::text::{Hex, bytes};
use crate::line::{Direction, Duration, EventKind};

/// Requests and replies in turn, with the milliseconds at which each is logged. The first two are the example of the
/// Modbus specification.
const MODBUS: [(i64, &str); 6] = [
    (0, "11 03 00 6B 00 03 76 87"),
    (40, "11 03 06 AE 41 56 52 43 40 49 AD"),
    (1000, "01 03 00 10 00 0A C4 08"),
    (1070, "01 03 14 00 01 02 03 04 05 06 07 08 09 0A 0B 0C 0D 0E 0F 10 11 12 13 09 13"),
    (2000, "01 06 00 02 00 2C 29 D7"),
    (2040, "01 06 00 02 00 2C 29 D7"),
];
/// The same in a protocol that has no checksum.
const UNKNOWN: [(i64, &str); 6] = [
    (0, "A5 5A 01 0C 7F E3"),
    (40, "5A A5 01 00 4B 22 F1 9C 0D"),
    (1000, "A5 5A 02 0C 7E D1"),
    (1070, "5A A5 02 00 31 27 5C 41 42 80 91 0A 07 B2 C3 00 00 18 2E"),
    (2000, "A5 5A 03 0C 7D 0B"),
    (2040, "5A A5 03 00 4C 22 F0 8D 0D"),
];

type Speller = fn(&[u8]) -> String;

fn joined(bytes: &[u8], separator: &str, each: fn(u8) -> String) -> String {
    bytes.iter().map(|&byte| each(byte)).collect::<Vec<_>>().join(separator)
}

const SPELLINGS: [Speller; 18] = [
    |bytes| Hex(bytes).to_string(),
    |bytes| joined(bytes, "  ", |byte| format!("{byte:02x}")),
    |bytes| joined(bytes, "", |byte| format!("{byte:02x}")),
    |bytes| joined(bytes, " ", |byte| format!("{byte:X}")),
    |bytes| joined(bytes, " ", |byte| format!("{byte:#x}")),
    |bytes| format!("{{{}}}", joined(bytes, ", ", |byte| format!("0x{byte:02X}"))),
    |bytes| format!("[{}]", joined(bytes, ", ", |byte| format!("'{byte:#x}'"))),
    |bytes| joined(bytes, ":", |byte| format!("{byte:02X}")),
    |bytes| format!("{} ({})", joined(bytes, ".", |byte| format!("{byte:02X}")), bytes.len()),
    |bytes| joined(bytes, "-", |byte| format!("{byte:02X}")),
    |bytes| joined(bytes, "", |byte| format!("({byte:02X}h)")),
    |bytes| format!("<Buffer {}>", joined(bytes, " ", |byte| format!("{byte:02x}"))),
    |bytes| format!("b'{}'", bytes.escape_ascii()),
    |bytes| joined(bytes, "", |byte| format!("\\x{byte:02x}")),
    |bytes| bytes.chunks(2).map(|word| joined(word, "", |byte| format!("{byte:02x}"))).collect::<Vec<_>>().join(" "),
    |bytes| format!("b'{}'", joined(bytes, "", |byte| format!("{byte:02x}"))),
    // Decimal, which takes a checksum or a direction to be believed.
    |bytes| format!("{bytes:?}"),
    |bytes| format!("[{}]", joined(bytes, ", ", |byte| byte.cast_signed().to_string())),
];

/// `{a|b}` is `a` for a request and `b` for a reply. Each is followed by whether it tells times and directions.
const LAYOUTS: [(&str, bool, bool); 36] = [
    ("BYTES", false, false),
    ("{Tx|Rx}:BYTES", false, true),
    ("00000COUNT-{Tx|Rx}:BYTES", false, true),
    ("CLOCK -> BYTES", true, false),
    ("CLOCK -> {Request|Response}: BYTES\nCLOCK -> Temperature: 23.5\nCLOCK -> 25", true, true),
    ("2026-03-18 CLOCK BYTES", true, false),
    ("MILLIS BYTES", true, false),
    ("MILLIS: BYTES", true, false),
    ("COUNT;MILLIS;{TX|RX};LENGTH;BYTES", true, true),
    ("CLOCK,\"BYTES\",{TX|RX}", true, true),
    ("[SECONDS] {>|<} BYTES", true, true),
    ("17738253SECONDS {->|<-} BYTES", true, true),
    ("I (MILLIS) MB_PORT: {send|recv} LENGTH bytes: BYTES", true, true),
    (
        "\x1B[0;36m[CLOCK][D][uart_debug:114]: {>>>|<<<} BYTES\x1B[0m\n[CLOCK][D][sensor:094]: 'Power': Sending state 4.00000 W",
        true,
        true,
    ),
    ("[RTU]>{Tx|Rx} > CLOCK - BYTES", true, true),
    ("18.03.2026 CLOCK 'Device' {Tx|Rx}: BYTES \n18.03.2026 CLOCK 'Port' Info: LENGTH items", true, true),
    ("Mar 18 09:15:00 pi evcc[33499]: [modbus] TRACE 2026/03/18 CLOCK modbus: {send|recv} BYTES", true, true),
    ("2026/03/18 CLOCK port1 {write|read} LENGTH\n\nBYTES", true, true),
    ("[CLOCK]{发→◇|收←◆}BYTES □", true, true),
    ("{Master -> Slave|Slave -> Master} [LENGTH]: BYTES", false, true),
    ("{Sending|Received} LENGTH bytes:\nBYTES\n-----", false, true),
    ("COUNT\t0.0000335\tapp.exe\tIRP_MJ_{WRITE|READ}\tSerial0\tSUCCESS\tLength LENGTH: BYTES", false, true),
    ("CLOCK DEBUG {SEND|RECV}: BYTES\nCLOCK DEBUG Processing: BYTES\nCLOCK DEBUG state 2 -> 3", true, true),
    ("{TX|RX}: BYTES (BYTES)", false, true),
    (
        "  serial { action: '{send|receive} serial rtu',\n  serial   data: BYTES,\n  serial   unitid: 1 } +11ms",
        false,
        true,
    ),
    ("{\"time\": \"2026-03-18TCLOCKZ\", \"dir\": \"{tx|rx}\", \"n\": LENGTH, \"data\": BYTES}", true, true),
    ("Pkt(COUNT): 000:CLOCK {Tx|Rx}:BYTES", true, true),
    ("> {Sent|Received} packet (LENGTH bytes) BYTES", false, true),
    ("CLOCK [192.168.1.20:502] {OUT|IN} BYTES", true, true),
    ("2026-03-18 CLOCK.123 [Thread-COUNT] DEBUG c.g.j2mod.io.Transport - {Sent|Response}: BYTES", true, true),
    ("CLOCK COM3 {W|R} LENGTH | BYTES", true, true),
    ("frame COUNT: BYTES OK", false, false),
    ("t=MILLISms len=LENGTH data=BYTES", true, false),
    ("[MILLIS] {TX|RX}\nBYTES", true, true),
    ("CLOCK {TX|RX}[LENGTH]: BYTES", true, true),
    ("CLOCK RX: BYTES", true, false),
];

fn written(layout: &str, spelling: Speller, frames: &[(i64, &str)]) -> String {
    let mut log = String::from("Logger 1.2.10 started\nMAC: DC:DA:0C:C5:6E:98, IP 192.168.178.121\n");
    for (count, (millis, hex)) in frames.iter().enumerate() {
        let mut line = layout.to_owned();
        while let Some(bar) = line.match_indices('|').map(|(at, _)| at).find(|&at| !line[..at].ends_with(' ')) {
            let (open, close) = (line[..bar].rfind('{').unwrap(), bar + line[bar..].find('}').unwrap());
            let chosen = line[if count % 2 == 0 { open + 1..bar } else { bar + 1..close }].to_owned();
            line.replace_range(open..=close, &chosen);
        }
        let seconds = format!("{:02}.{:03}", millis / 1000, millis % 1000);
        log += &line
            .replace("CLOCK", &format!("09:15:{seconds}"))
            .replace("SECONDS", &seconds)
            .replace("MILLIS", &(9_000 + millis).to_string())
            .replace("COUNT", &count.to_string())
            .replace("LENGTH", &bytes(hex).len().to_string())
            .replace("BYTES", &spelling(&bytes(hex)));
        log += "\n";
    }
    log
}

impl Imported {
    /// Each read as its hex, behind `>` if it was sent and `<` if it was received.
    pub fn directed(&self) -> Vec<String> {
        let reads = self
            .events
            .iter()
            .filter_map(|event| if let EventKind::Read(read) = &event.kind { Some(read) } else { None });
        let sign = |direction| match direction {
            Some(Direction::Sent) => "> ",
            Some(Direction::Received) => "< ",
            None => "",
        };
        reads.map(|read| format!("{}{}", sign(read.direction), Hex(&read.bytes))).collect()
    }
}

fn expected(frames: &[(i64, &str)], is_directed: bool) -> Vec<String> {
    let signs = if is_directed { ["> ", "< "] } else { ["", ""] };
    frames.iter().zip(signs.iter().cycle()).map(|((_, hex), sign)| format!("{sign}{hex}")).collect()
}

/// The logs that are misread.
fn misread(frames: &[(i64, &str)], spellings: &[Speller]) -> Vec<String> {
    let mut wrong = Vec::new();
    // Every third pair is enough for each layout and each spelling to meet several of the other.
    let pairs = LAYOUTS
        .iter()
        .zip(0..)
        .flat_map(|(it, index)| spellings.iter().skip(index % 3).step_by(3).map(move |spelling| (*it, spelling)));
    for ((layout, is_timed, is_directed), spelling) in pairs {
        let log = written(layout, *spelling, frames);
        let seen = try_import(&log, &slow()).map(|read| {
            let last_request =
                read.events.get(4).filter(|_| read.header.timed).map(|event| event.time.seconds().round());
            (read.directed(), last_request, read.missing())
        });
        if seen.as_ref().ok() != Some(&(expected(frames, is_directed), is_timed.then_some(2.0), vec![])) {
            wrong.push(format!(
                "{:?} gives {:.150}",
                log.lines().nth(2).unwrap(),
                format!("{:?}", seen.map(|it| (it.1, it.0, it.2)).map_err(|error| error.to_string()))
            ));
        }
    }
    wrong
}

#[test]
fn layouts_are_read_in_any_spelling() {
    let wrong = misread(&MODBUS, &SPELLINGS);
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

#[test]
fn hex_needs_no_checksum_to_be_read() {
    let wrong = misread(&UNKNOWN, &SPELLINGS[..16]);
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
    assert!(import(written("{TX|RX}: BYTES", SPELLINGS[0], &UNKNOWN)).remarks[0].contains("no checksum"));
}

#[test]
fn the_logs_of_real_programs_give_what_was_on_the_wire() {
    let folder = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/logs/real");
    let paths = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let logs: Vec<_> = paths.filter(|path| path.extension().is_some_and(|extension| extension == "log")).collect();
    assert!(logs.len() >= 15);
    for path in logs {
        let (log, wire) =
            (std::fs::read(&path).unwrap(), std::fs::read_to_string(path.with_extension("wire")).unwrap());
        let mut wire: Vec<_> = wire.lines().collect();
        match path.file_stem().unwrap().to_str().unwrap() {
            "pymodbus-3.8.6-sync" | "pymodbus-3.11.3-sync" => wire.retain(|frame| frame.starts_with('<')),
            // It logs a retry without its bytes.
            "pymodbus-3.11.3-async" => wire.truncate(wire.len() - 1),
            _ => {}
        }
        let read = import(log);
        // sigrok-cli has one byte a line.
        assert_eq!(read.directed().join(" "), wire.join(" "), "{}", path.display());
        assert_eq!(read.missing(), [""; 0]);
    }
}

#[track_caller]
fn assert_exchange(log: &str, is_directed: bool) {
    let read = import(log);
    assert_eq!((read.directed(), read.missing()), (expected(&MODBUS[2..4], is_directed), vec![]), "{log}");
}

#[test]
fn a_size_in_a_heading_is_no_byte() {
    let entry = |&(_, hex): &(i64, &str), word| format!("{word}: {}B\n+----+\n|00000000| {hex} |\n", bytes(hex).len());
    let log: String = MODBUS.iter().zip(["WRITE", "READ"].iter().cycle()).map(|(it, word)| entry(it, word)).collect();
    assert_eq!(import(log).directed(), expected(&MODBUS, true));
}

#[test]
fn the_hex_of_plcs_and_of_basic_is_read() {
    for (mark, gap) in [("16#", ","), ("16#", " "), ("&H", " "), ("&h", ", ")] {
        let spelled = |hex: &str| format!("{mark}{}", hex.replace(' ', &format!("{gap}{mark}")));
        assert_exchange(&format!("Tx;{}\nRx;{}\n", spelled(MODBUS[2].1), spelled(MODBUS[3].1)), true);
    }
}

#[test]
fn rows_of_a_dump_make_one_read() {
    for log in [
        "[D] Sent packet: @3FFB890C/8:\n  | 0000: 01 03 00 10 00 0A C4 08                           |........        |\n\
         [D] Raw buffer received: @3FFB27C8/25:\n  | 0000: 01 03 14 00 01 02 03 04  05 06 07 08 09 0A 0B 0C  |................|\n\
         | 0010: 0D 0E 0F 10 11 12 13 09  13                       |.........       |\n",
        "[18/03/2026 11:51:31] Written data (COM3)\t\n    01 03 00 10 00 0a c4 08                           ......Ä.\t\n\
         [18/03/2026 11:51:31] Read data (COM3)\t\n    01 03 14 00 01 02 03 04 05 06 07 08 09 0a 0b 0c   ................\t\n\
         0d 0e 0f 10 11 12 13 09 13                        .........\t\n",
        "TX: 01 03 00 10 00 0A C4 08\nRX: 01 03 14 00 01 02 03 04 05 06 07 08 09 0A 0B 0C\n    0D 0E 0F 10 11 12 13 09 13\n",
        "I (310) uart: send\nI (310) uart: 0x3ffb4a10   01 03 00 10 00 0a c4 08                           |........|\n\
         I (350) uart: received\nI (350) uart: 0x3ffb4b20   01 03 14 00 01 02 03 04  05 06 07 08 09 0a 0b 0c  |................|\n\
         I (350) uart: 0x3ffb4b30   0d 0e 0f 10 11 12 13 09  13                       |.........|\n",
        "TX 0000 01 03 00 10 00 0A C4 08  ........\nRX 0000 01 03 14 00 01 02 03 04-05 06 07 08 09 0A 0B 0C  ................\n\
         RX 0010 0D 0E 0F 10 11 12 13 09-13  .........\n",
    ] {
        assert_exchange(log, true);
    }
    let swapped = import("0000000 0301 1000 0a00 08c4 0601 0200 2c00 d729\n0000010\n");
    assert_eq!(swapped.directed(), [format!("{} {}", MODBUS[2].1, MODBUS[4].1)]);
}

#[test]
fn odd_spellings_are_read() {
    let reply = MODBUS[3].1;
    assert_exchange(&format!("TX: 01 03 00 10 00 0A C4 08 RX: {reply}\n"), true);
    assert_exchange(&format!("TX: 01 03 00 10 00 0A CRC: C4 08\nRX: {} CRC: 09 13\n", &reply[..68]), true);
    assert_exchange(
        &format!("I send `01 03 00 10 00 0A C4 08` to the meter,\nand its answer is `{reply}`. Why?\n"),
        true,
    );
    assert_exchange(&format!("TX: 1 3 0 10 0 A FFFFFFC4 8\nRX: {}\n", SPELLINGS[3](&bytes(reply))), true);
    let octal = r#"write(3, "\1\3\0\20\0\n\304\10", 8) = 8
read(3, "\1\3\24\0\1\2\3\4\5\6\7\10\t\n\v\f\r\16\17\20\21\22\23\t\23", 256) = 25"#;
    assert_exchange(octal, true);
    let pieces = import(
        ">>> \"\\x11\\x03\\x00k\\x00\\x03v\\x87\"\n<<< \"\\x11\\x03\\x06\\xAE\"\n<<< \"AVRC@I\"\n<<< \"\\xAD\"\n",
    );
    assert_eq!(pieces.directed()[1..], ["< 11 03 06 AE", "< 41 56 52 43 40 49", "< AD"]);
}

#[test]
fn a_column_that_looks_like_a_byte_is_dropped_if_it_counts() {
    for layout in ["14:02 BYTES", "1COUNT BYTES", "SECONDS 1COUNT BYTES"] {
        assert_eq!(import(written(layout, SPELLINGS[0], &MODBUS)).directed(), expected(&MODBUS, false), "{layout}");
    }
    let table = import(format!("TX\t8\t{}\nRX\t10\t{}\nRX\t1\tAD\n", MODBUS[0].1, &MODBUS[1].1[..29]));
    assert_eq!(table.directed()[2], "< AD");
}

#[test]
fn frames_of_text_are_read_as_they_stand() {
    let read = import("09:00:00.100 TX: /020D0e0C.\n09:00:00.150 port is idle\n09:00:00.200 TX: /000V49.\n");
    assert_eq!(read.directed(), [b"/020D0e0C.", &b"/000V49."[..]].map(|frame| format!("> {}", Hex(frame))));
}

#[test]
fn modbus_without_its_crc_gets_it_back_and_says_so() {
    let bare = MODBUS.map(|(millis, hex)| (millis, &hex[..hex.len() - 6]));
    let read = import(written("conn[192.168.40.39]: {request|response}: BYTES", SPELLINGS[0], &bare));
    assert_eq!(read.directed(), expected(&MODBUS, true));
    assert!(read.remarks[0].contains("without the CRC"));
}

#[test]
fn one_byte_a_line_is_read_without_the_bits_between() {
    let stream: Vec<_> = MODBUS.iter().flat_map(|(_, hex)| bytes(hex)).collect();
    let layouts: [fn(u8) -> String; 3] = [
        |byte| format!("uart-1: Start bit\nuart-1: {}\nuart-1: 0\nuart-1: {byte:02X}\nuart-1: Stop bit\n", byte & 1),
        |byte| format!("[17:31:58][V][modbus:042]: Modbus received Byte  {byte} (0X{byte:x})\n"),
        |byte| format!("{byte}\n"),
    ];
    for layout in layouts {
        let log: String = stream.iter().map(|&byte| layout(byte)).collect();
        assert_eq!(import(&log).directed().join(" "), Hex(&stream).to_string(), "{log:.200}");
    }
}

#[test]
fn damage_in_a_log_is_traffic_too() {
    let request = MODBUS[0].1;
    let log = format!(
        "Will write: {request}\nAnswer from device: 00\nWill write: {request}\nAnswer from device: FE 80 00 7F 13\n\
         Will write: {request}\nInvalid frame: 3C 03 06 AE 41\nSerial number: 12 34 56 78\n"
    );
    let (read, sent) = (import(log), format!("> {request}"));
    assert_eq!(read.directed(), [&sent, "< 00", &sent, "< FE 80 00 7F 13", &sent, "3C 03 06 AE 41"]);
    assert!(read.remarks[0].contains("\"Serial number: 12 34 56 78\" are not taken"), "{}", read.remarks[0]);
    let stray: String = MODBUS.iter().map(|(_, hex)| format!("got 00 {hex}\n")).collect();
    assert!(import(stray).directed().iter().all(|read| read.starts_with("00 ")));
    let spoilt = import(format!("TX: {request}\nRX: 11 0G 22 33\nTX: {request}\n"));
    assert!(spoilt.missing()[0].contains("line 2 skipped") && spoilt.missing()[0].contains("\"0G\""));
}

#[test]
fn an_echo_and_a_retry_stay_but_a_second_mention_goes() {
    let write = MODBUS[4].1;
    let directed =
        |log: String| import(log.replace('@', write)).directed().iter().map(|read| &read[..1]).collect::<String>();
    assert_eq!(directed("SEND: @\nno answer\n".repeat(3)), ">>>");
    assert_eq!(directed("[01][06][00][02][00][2C][29][D7]\nWaiting for a confirmation...\n".repeat(2)), ">>");
    assert_eq!(directed("TX: @\nRX: @\nRX: @\n".repeat(2)), "><<><<");
    assert_eq!(directed("Send: @\nRetry send: @\n".repeat(2)), ">>>>");
    assert_eq!(directed("SEND: @\nrecv: @\nsend: @\nRECV: @\n".repeat(2)), "><><");
    assert_eq!(directed("[modbus] Write: @\n[uart] >>> @\n[uart] <<< @\n".repeat(2)), "><><");
}

#[test]
fn traffic_may_begin_late_and_change_its_words() {
    let chatter = "2026-03-18 09:14:00.000 INFO (MainThread) [setup] Setting up 12 of 40 components\n".repeat(4000);
    let requests = format!("2026-03-18 09:15:00.000 Will write to instrument: {}\n", MODBUS[0].1).repeat(3000);
    let reply = MODBUS[1].1;
    let read = import(format!(
        "{chatter}{requests}2026-03-18 09:15:01.000 Response: {reply}\n2026-03-18 09:15:01.000 Parsed {reply}\n"
    ));
    assert_eq!(read.directed()[2999..], expected(&MODBUS[..2], true));
}

#[test]
fn the_stamps_give_the_resolution() {
    let resolution = |stamp: fn(i64) -> String| {
        let log: String = (0..20).map(|n| format!("{} TX {}\n", stamp(n), MODBUS[0].1)).collect();
        import(log).header.resolution.map(Duration::millis)
    };
    assert_eq!(resolution(|n| format!("09:15:{n:02}")), Some(1000.0));
    assert_eq!(resolution(|n| format!("09:15:{n:02}.000")), Some(1000.0));
    assert_eq!(resolution(|n| format!("09:15:{n:02}.{n:02}")), Some(10.0));
    assert_eq!(resolution(|n| format!("09:15:{:06.3}", (n * n / 2) as f64 / 64.0)), Some(15.625));
    assert_eq!(resolution(|n| format!("{}", 500 + n * 37)), Some(1.0));
    assert_eq!(resolution(|n| format!("{n}")), None);
}

#[test]
fn a_number_of_unknown_unit_is_no_time_until_the_user_says() {
    let log: String = MODBUS.iter().map(|(millis, hex)| format!("{} {hex}\n", 70_001 + millis * 1000)).collect();
    let read = import(&log);
    assert!(!read.header.timed && read.remarks[0].contains("--time-unit"));
    let told = try_import(&log, &Hints { time_unit: Some(Duration::from_micros(1)), ..slow() }).unwrap();
    assert_eq!(told.reads()[2], format!("1008 {}", MODBUS[2].1));
}

#[test]
fn the_whole_file_settles_day_and_month() {
    let line = |date: &str| format!("{date} 09:15:00.100Z TX {}\n", MODBUS[0].1);
    let month =
        |log: &str, hints: &Hints| try_import(log, hints).unwrap().header.started.unwrap().format("%b").to_string();
    let start = line("01/02/2026").repeat(4000);
    assert_eq!(month(&(start.clone() + &line("01/13/2026")), &slow()), "Jan");
    assert_eq!(month(&(start.clone() + &line("13/02/2026")), &slow()), "Feb");
    assert_eq!(month(&start, &Hints { date_order: Some(DateOrder::Mdy), ..slow() }), "Jan");
    assert!(
        import(line("01/02/2026")).remarks[1]
            .contains("taken as 2026-02-01 but could be 2026-01-02; for that, add --date-order mdy")
    );
}

#[test]
fn each_refusal_names_a_remedy_that_works() {
    let ambiguous = "TX: 10 2 33 4 50\nRX: 10 2 7 41 9\n";
    assert!(refusal(ambiguous).contains("line 1, \"TX: 10 2 33 4 50\"); add --bytes hex or --bytes decimal"));
    let first = |radix| try_import(ambiguous, &Hints { radix: Some(radix), ..slow() }).unwrap().directed().remove(0);
    assert_eq!([Radix::Hex, Radix::Decimal].map(first), ["> 10 02 33 04 50", "> 0A 02 21 04 32"]);

    let tcp = "started\nsend 00 bf 00 00 00 06 01 04 00 cc 00 02\nrecv 00 bf 00 00 00 07 01 04 04 00 00 00 00\n";
    assert!(refusal(tcp).contains("Modbus TCP") && refusal(tcp).contains("line 2"));
    let raw = Hints { protocol: crate::protocol::Protocol::built_in("raw"), ..slow() };
    assert_eq!(try_import(tcp, &raw).unwrap().reads().len(), 2);
    let gateway = import(format!("{tcp}tty: sent {}\n{tcp}", MODBUS[0].1));
    assert_eq!(gateway.directed(), expected(&MODBUS[..1], true));

    let prose = format!("{}key A5 5A 01 0C 7F\n", "some words\n".repeat(9));
    assert!(refusal(&prose).contains("--input-format log"));
    assert_eq!(
        try_import(&prose, &Hints { format: Some(Format::Log), ..slow() }).unwrap().directed(),
        ["A5 5A 01 0C 7F"]
    );
    assert!(refusal("18.03.2026 09:15:00.100 [TX] - <DC1><ETX>k\n").contains("log in HEX"));
}

#[test]
fn text_without_traffic_is_refused() {
    for text in [
        "09:15:00 started\n09:15:01 sending state 4.00\n09:15:02 received 12 bytes from 192.168.1.20\n".repeat(9),
        "time,voltage,current\n09:15:00,230.1,5.2\n09:15:01,229.8,5.3\n09:15:02,230.0,5.1\n".into(),
        "read registers=[1, 2, 300, 4000]\n".repeat(9),
        "[wifi] MAC: DC:DA:0C:C5:6E:98\n[wifi] IP: 192.168.178.121\n".into(),
        include_str!("../../../LICENSE-APACHE").into(),
        include_str!("../../../Cargo.lock").into(),
    ] {
        let read = try_import(&text, &slow()).map(|read| read.directed());
        assert!(read.is_err(), "{text:.100} gives {read:?}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 100, rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..Default::default() })]

    #[test]
    fn any_data_comes_back_from_any_layout(
        (layout, _, is_directed) in prop::sample::select(&LAYOUTS[..]),
        spelling in prop::sample::select(&SPELLINGS[..]),
        replies in prop::collection::vec((1..=247u8, prop::collection::vec(any::<[u8; 2]>(), 1..20)), 3..6),
    ) {
        let sealed = |message: Vec<u8>| format!("{} {}", Hex(&message), Hex(&crate::protocols::modbus::crc::crc16_modbus(&message).to_le_bytes()));
        let frames: Vec<_> = replies.iter().flat_map(|(unit, words)| {
            let count = words.len() as u8;
            [vec![*unit, 3, 0, 9, 0, count], [&[*unit, 3, 2 * count], words.as_flattened()].concat()].map(sealed)
        }).collect();
        let frames: Vec<_> = (0..).step_by(70).zip(frames.iter().map(String::as_str)).collect();
        let log = written(layout, spelling, &frames);
        prop_assert_eq!(import(&log).directed(), expected(&frames, is_directed), "{}", log);
    }

    #[test]
    fn a_mangled_layout_never_panics(
        (layout, ..) in prop::sample::select(&LAYOUTS[..]),
        spelling in prop::sample::select(&SPELLINGS[..]),
        edits in prop::collection::vec((any::<prop::sample::Index>(), 0..4usize, "[0-9]{0,22}|[-+:.,;\"' \n\\[\\]<>\\\\xé]{1,3}"), 1..9),
    ) {
        let mut log = written(layout, spelling, &MODBUS).into_bytes();
        for (at, removed, inserted) in edits {
            let at = at.index(log.len());
            log.splice(at..(at + removed).min(log.len()), inserted.bytes());
        }
        if let Err(error) = try_import(log, &Hints::default()) {
            prop_assert!(error.to_string().contains("log"));
        }
    }
}
