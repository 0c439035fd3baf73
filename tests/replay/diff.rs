use std::process::Command;

use tempfile::NamedTempFile;

use crate::common::{bustap, run};
use crate::{bytes, listed, report_of, trace};

const VERSION: &str = "1C 27 05 48";
const STATE: &str = "1C 27 10 53";

fn cpxb(frames: &[&str]) -> NamedTempFile {
    trace(frames.iter().map(|frame| bytes(frame)))
}

fn diff(old: &NamedTempFile, new: &NamedTempFile) -> Command {
    let mut command = bustap();
    command.arg("diff").arg(old.path()).arg(new.path()).args(["--protocol", "cpxb"]);
    command
}

#[test]
fn each_format_tells_the_same_differences() {
    let old = cpxb(&["1C 27 19 5C", "1C 27", VERSION, "1C 27 2B 16 7B", STATE, "1C 27 00 BC"]);
    let new = cpxb(&[VERSION, "1C 27 2B 17 7A", STATE, "1C 27 00 BC"]);
    let json = report_of(&run(diff(&old, &new).args(["--format", "json"])), 1);
    assert_eq!(listed(&json), [(0, "missing"), (2, "changed")]);
    assert_eq!(json["exchanges"][1]["new_index"], 0);

    let text = run(&mut diff(&old, &new)).stdout;
    assert!(text.contains("2.2") && text.contains("2.3") && !text.contains('\x1b'), "{text}");
    assert!(text.ends_with("3 exchanges: 1 same, 1 changed, 1 missing\n"), "{text}");

    let xml = run(diff(&old, &new).args(["--format", "junit"])).stdout;
    let document = roxmltree::Document::parse(&xml).unwrap();
    let count = |name| document.descendants().filter(|node| node.has_tag_name(name)).count();
    assert_eq!((count("testcase"), count("failure"), document.root_element().attribute("failures")), (3, 2, Some("2")));
}

#[test]
fn a_bay_that_filled_differs_only_when_strict() {
    let (free, occupied) = (cpxb(&[STATE, "1C 27 00 BC"]), cpxb(&[STATE, "1C 27 01 BB"]));
    assert_eq!(run(&mut diff(&free, &occupied)).ok(), "1 exchange: 1 same\n");
    assert_eq!(run(diff(&free, &occupied).arg("--strict")).code, Some(1));
}

#[test]
fn a_misspelt_field_gets_a_warning() {
    let file = cpxb(&[VERSION, "1C 27 2B 16 7B"]);
    assert!(run(diff(&file, &file).args(["--ignore", "verison"])).stderr.contains("verison"));
}

#[test]
fn nothing_to_compare_is_not_a_pass() {
    let file = cpxb(&[STATE, "1C 27 00 BC"]);
    assert!(run(diff(&file, &file).args(["--filter", "address == 9"])).refused().contains("no requests"));
}
