use serde_json::json;

use crate::common::{bustap, decode_text, json_lines, run, run_with_input};

const POLL: &str = "# line 19200 8N1\n0.010 1C 27 10 53\n0.017 1C 27 01 BB\n0.030 1C 27 10 53\n0.037 1C 27 00 BD\n";

fn decode(options: &[&str], input: &str) -> String {
    run_with_input(bustap().args(["decode", "-"]).args(options), input).ok()
}

#[test]
fn json_has_the_promised_keys_and_leaves_out_what_does_not_apply() {
    let frames = decode_text(POLL, "auto");
    // Four characters at 19200 baud take 2.083 ms.
    for (key, value) in [
        ("index", json!(1)),
        ("offset", json!(4)),
        ("time", json!(0.014917)),
        ("hex", json!("1C 27 01 BB")),
        ("protocol", json!("cpxb")),
        ("role", json!("reply")),
        ("status", json!("ok")),
        ("address", json!(7207)),
        ("code", json!(16)),
        ("reply_to", json!(0)),
        ("latency_ms", json!(4.9)),
        ("summary", json!("sensor 7207: occupied")),
    ] {
        assert_eq!(frames[1][key], value, "{key}");
    }
    assert!(
        frames[1]["name"].is_string()
            && frames[1]["fields"].as_object().unwrap().values().any(|value| value == "occupied")
    );
    assert!(["reply_to", "latency_ms", "notes", "port"].iter().all(|key| frames[0].get(key).is_none()));
    assert_eq!((&frames[3]["status"], &frames[3]["expected_checksum"]), (&json!("bad-checksum"), &json!("BC")));
    assert!(decode_text("1C 27 10 53 1C 27 01 BB", "cpxb").iter().all(|frame| frame.get("time").is_none()));
}

#[test]
fn text_is_aligned_and_plain_on_a_pipe() {
    let text = decode(&[], POLL);
    let lines: Vec<_> = text.lines().collect();
    assert_eq!(lines[1], "      1      0.014917  reply      4.9 ms  1C 27 01 BB                 sensor 7207: occupied");
    assert!(lines.iter().all(|line| line.find("1C 27") == Some(42)) && !text.contains('\x1b'));
    assert!(lines[3].ends_with("[bad-checksum; checksum should be BC]"));
}

#[test]
fn colour_can_be_forced_and_forbidden() {
    let has_colour = |no_color: &str| {
        run_with_input(bustap().args(["decode", "-"]).env("CLICOLOR_FORCE", "1").env("NO_COLOR", no_color), POLL)
            .ok()
            .contains('\x1b')
    };
    assert_eq!([has_colour(""), has_colour("1")], [true, false]);
}

#[test]
fn times_are_relative_delta_or_by_the_wall_clock() {
    assert!(decode(&["--time", "delta"], POLL).lines().nth(2).unwrap().contains(" 0.013000 "));
    let dated = format!("# started 2026-03-01T08:00:00Z\n{POLL}");
    assert!(decode(&["--time", "wall"], &dated).contains("2026-03-01 08:00:00.0149"));
    assert!(run_with_input(bustap().args(["decode", "-", "--time", "wall"]), POLL).refused().contains("has no date"));
}

#[test]
fn csv_has_a_row_for_each_frame() {
    let text = decode(&["--format", "csv", "--filter", "role == reply"], POLL);
    let rows: Vec<std::collections::HashMap<String, String>> =
        csv::Reader::from_reader(text.as_bytes()).deserialize().map(Result::unwrap).collect();
    let cells = |row: usize| ["index", "status", "address", "latency_ms"].map(|column| rows[row][column].as_str());
    assert_eq!((rows.len(), cells(0), cells(1)), (2, ["1", "ok", "7207", "4.9"], ["3", "bad-checksum", "7207", "4.9"]));
}

#[test]
fn escape_codes_from_the_bus_do_not_reach_the_terminal() {
    // A sign is told to show ESC [ 2 J.
    for options in [&["-v"][..], &["--format", "csv"], &["--format", "json"]] {
        let text = decode(&[options, &["--protocol", "cpxb"]].concat(), "01 40 04 1B 5B 32 4A 37");
        assert!(text.contains("[2J") && !text.contains('\x1b'), "{text}");
    }
}

#[test]
fn pasted_bytes_are_explained() {
    let frames = json_lines(&run(bustap().args(["decode", "--hex", "1C 27 10 53", "--format", "json"])).ok());
    assert_eq!((frames.len(), &frames[0]["protocol"], &frames[0]["address"]), (1, &json!("cpxb"), &json!(7207)));
    assert!(run(bustap().args(["decode", "--hex", "1C 2G"])).refused().contains("1C 27 10 53"));
}

#[test]
fn bytes_that_fit_nothing_are_shown_raw_and_the_user_is_told() {
    let ran =
        run_with_input(bustap().args(["decode", "-", "--format", "json"]), "0.1 48 45 4C 4C 4F\n0.5 57 4F 52 4C 44\n");
    assert!(ran.stderr.contains("no protocol fits"), "{}", ran.stderr);
    let frames = json_lines(&ran.ok());
    assert_eq!((frames.len(), &frames[1]["protocol"], &frames[1]["hex"]), (2, &json!("raw"), &json!("57 4F 52 4C 44")));
}
