//! The demo, off a terminal.

use crate::common::{decode, run};
use crate::*;

#[test]
fn the_demo_ends_by_itself_and_names_the_faulty_sensors() {
    let ran = run(bustap().arg("demo"));
    assert!(ran.stderr.contains("simulated"));
    assert!(["1114", "1203", "1221"].iter().all(|sensor| ran.stderr.contains(sensor)), "{}", ran.stderr);
    assert!(ran.ok().lines().count() > 1000);
}

#[test]
fn what_is_shown_live_is_what_the_recording_gives() {
    let site = Site::new();
    let ran =
        run(bustap().args(["demo", "--duration", "4s", "--speed", "4", "--format", "json", "-w"]).arg(&site.file));
    let shown = json_lines(&ran.ok());
    let recorded = decode(&site.file, &[]);
    assert!(shown.len() > 400);
    for key in ["hex", "role", "status"] {
        assert_eq!(text_of(&shown, key), text_of(&recorded, key));
    }
}
