use serde_json::json;

use crate::common::{bustap, json_lines, run_with_input};

/// Sensor 7207's bay is occupied twice and then free.
const TRACE: &str = "# line 19200 8N1\n# started 2026-03-14T23:59:58Z\n\
    0.010 1C 27 10 53\n0.017 1C 27 01 BB\n1.010 1C 27 10 53\n1.017 1C 27 01 BB\n2.010 1C 27 10 53\n2.017 1C 27 00 BC\n";

fn values(options: &[&str]) -> String {
    run_with_input(bustap().args(["values", "-", "--protocol", "cpxb"]).args(options), TRACE).ok()
}

/// The cells under one heading.
fn column(csv: &str, heading: &str) -> Vec<String> {
    let mut reader = csv::Reader::from_reader(csv.as_bytes());
    let at =
        reader.headers().expect("has headings").iter().position(|it| it == heading).unwrap_or_else(|| panic!("{csv}"));
    reader.records().map(|row| row.expect("is CSV")[at].to_owned()).collect()
}

#[test]
fn each_layout_has_the_readings() {
    let table = values(&[]);
    let cells: Vec<_> = table.lines().nth(1).unwrap().split_whitespace().collect();
    assert_eq!(cells, ["sensor", "7207", "bay", "occupied", "free", "-", "-", "3", "1"]);
    let rows = values(&["--format", "csv"]);
    assert_eq!(column(&rows, "value"), ["occupied", "occupied", "free"]);
    assert_eq!(["address", "field", "unit"].map(|it| column(&rows, it).remove(0)), ["7207", "bay", ""]);
    assert_eq!(column(&values(&["--wide", "--changes"]), "sensor 7207 bay"), ["occupied", "free"]);
    assert_eq!(column(&values(&["--summary", "-f", "csv"]), "last"), ["free"]);
    assert_eq!(json_lines(&values(&["--summary", "-f", "json"]))[0]["readings"], json!(3));
    assert_eq!(json_lines(&values(&["--wide", "-f", "json"]))[2]["sensor 7207 bay"], json!("free"));
    let change = &json_lines(&values(&["--changes", "-f", "json"]))[1];
    assert_eq!((&change["address"], &change["value"], &change["frame"]), (&json!(7207), &json!("free"), &json!(5)));
}

#[test]
fn filters_go_by_the_clock() {
    let frames = |filter| column(&values(&["-f", "csv", "-Y", filter]), "frame").join(" ");
    let filters = [
        "wall_time == 23:59",
        "wall_time in 23:59:59..00:01",
        "wall_time > 2026-03-14",
        "wall_time < '2026-03-14 23:59:59'",
    ];
    assert_eq!(filters.map(frames), ["1 3", "3 5", "5", "1"]);
}

#[test]
fn a_map_reads_modbus_ascii_when_told_to() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("map.csv"), "address,name,scale\n0,Voltage,0.1\n").unwrap();
    let line =
        |time, text: &str| format!("{time}{} 0D 0A\n", text.bytes().map(|it| format!(" {it:02X}")).collect::<String>());
    let trace = format!("# protocol modbus_ascii\n{}{}", line(0.1, ":010300000001FB"), line(0.2, ":0103020902EF"));
    let with =
        |map| run_with_input(bustap().args(["values", "-", "-f", "csv", "-p", map]).current_dir(&folder), &trace);
    assert_eq!(column(&with("map.csv:mode=ascii").ok(), "value"), ["230.6"]);
    assert!(with("map.csv").stderr.contains(":mode=ascii"));
}

#[test]
fn a_name_that_no_id_can_spell_is_shown_beside_its_id() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("map.csv"), "address,name\n0,Напряжение\n").unwrap();
    let trace = "0.1 01 03 00 00 00 01 84 0A\n0.2 01 03 02 00 07 F9 86\n";
    let table = run_with_input(bustap().args(["values", "-", "-p", "map.csv"]).current_dir(&folder), trace).ok();
    assert!(table.contains("(Напряжение)"), "{table}");
}
