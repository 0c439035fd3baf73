//! What a replay refuses, and how it is steered and stopped.

use std::process::{Command, Stdio};

use tempfile::NamedTempFile;

use crate::common::tap::{Running, Tap};
use crate::common::{bustap, run, run_with_input, wait_until};
use crate::{LENIENT, bytes, trace};

const STOP: &str = "16 07 00 01 03 21 00";
const FORMAT_DISK: &str = "16 07 00 01 9E BC 00";
const TEST_PIXELS: &str = "16 07 00 01 3C 5A 00";
const DONE: &str = "06 00";

fn recording(requests: &[&str]) -> NamedTempFile {
    trace(requests.iter().flat_map(|request| [bytes(request), bytes(DONE)]))
}

fn replay(file: &NamedTempFile, tap: &Tap) -> Command {
    let mut command = bustap();
    command.arg("replay").arg(file.path()).arg(tap.path()).args(["--protocol", "dtp"]);
    command
}

fn acknowledge(tap: &Tap, requests: &[&str]) {
    for request in requests {
        assert_eq!(tap.receive(7), bytes(request));
        tap.send(&bytes(DONE));
    }
}

#[test]
fn a_destructive_command_stops_the_replay_before_any_byte() {
    let (file, tap) = (recording(&[STOP, FORMAT_DISK]), Tap::new());
    for part in ["master", "all"] {
        let message = run(replay(&file, &tap).args(["--as", part])).refused();
        assert!(message.contains("frame 2") && message.contains("--skip-destructive"), "{message}");
    }
    assert!(tap.transmitted().is_empty());
}

#[test]
fn destructive_commands_can_be_skipped_or_allowed() {
    let all = [STOP, FORMAT_DISK, TEST_PIXELS];
    for (option, sent) in [("--skip-destructive", &[STOP, TEST_PIXELS][..]), ("--allow-destructive", &all)] {
        let (file, tap) = (recording(&all), Tap::new());
        let running = Running::start(replay(&file, &tap).args(LENIENT).arg(option));
        acknowledge(&tap, sent);
        assert_eq!(running.finish().ok(), format!("{0} exchanges: {0} same\n", sent.len()));
    }
}

#[test]
fn as_all_leaves_out_the_reply_to_a_skipped_command_too() {
    let (file, tap) = (recording(&[FORMAT_DISK, STOP]), Tap::new());
    run(replay(&file, &tap).args(LENIENT).args(["--as", "all", "--skip-destructive"])).ok();
    assert_eq!(tap.receive(9), bytes(&format!("{STOP} {DONE}")));
}

#[test]
fn a_dry_run_shows_the_plan_and_needs_no_port() {
    let file = recording(&[STOP, FORMAT_DISK, TEST_PIXELS]);
    let ran =
        run(bustap().arg("replay").arg(file.path()).args(["-p", "dtp", "--dry-run", "--from", "0.15", "--speed", "2"]));
    assert!(ran.stderr.contains("would be refused"), "{}", ran.stderr);
    let plan = ran.ok();
    let [first, second] = plan.lines().collect::<Vec<_>>()[..] else { panic!("{plan}") };
    assert!(first.contains(FORMAT_DISK) && first.contains("destructive"), "{plan}");
    assert!(second.contains(TEST_PIXELS) && !second.contains("destructive"), "{plan}");
}

#[test]
fn a_bus_with_a_master_is_left_alone_unless_forced() {
    for is_forced in [false, true] {
        let (file, tap) = (recording(&[TEST_PIXELS]), Tap::new());
        let running = Running::start(replay(&file, &tap).args(["--as", "all"]).args(is_forced.then_some("--force")));
        tap.wait_for_bustap();
        wait_until("it has listened", || {
            tap.send(&bytes(STOP));
            running.stderr().contains("master already")
        });
        let ran = running.finish();
        assert_eq!(
            (ran.code, tap.transmitted().len()),
            if is_forced { (Some(0), 9) } else { (Some(2), 0) },
            "{}",
            ran.stderr
        );
    }
}

#[test]
fn a_loop_goes_on_until_ctrl_c_and_ends_on_a_whole_frame() {
    let (file, tap) = (recording(&[STOP, TEST_PIXELS]), Tap::new());
    let running = Running::start(replay(&file, &tap).args(LENIENT).args(["--speed", "max", "--loop"]));
    acknowledge(&tap, &[STOP, TEST_PIXELS, STOP, TEST_PIXELS]);
    assert_eq!(tap.receive(7), bytes(STOP));
    assert_eq!(running.interrupt().ok(), "4 exchanges: 4 same\n");
    assert!(tap.transmitted().is_empty());
}

#[test]
fn stepping_sends_one_request_for_each_enter() {
    let (file, tap) = (recording(&[STOP, TEST_PIXELS, STOP]), Tap::new());
    let mut keys = NamedTempFile::new().unwrap();
    std::io::Write::write_all(&mut keys, b"\n\nq\n").unwrap();
    let running =
        Running::start(replay(&file, &tap).args(LENIENT).arg("--step").stdin(Stdio::from(keys.reopen().unwrap())));
    acknowledge(&tap, &[STOP, TEST_PIXELS]);
    assert_eq!(running.finish().ok(), "2 exchanges: 2 same (cut short)\n");
    assert!(tap.transmitted().is_empty());
}

#[test]
fn an_unplugged_port_still_gives_a_valid_report_of_what_was_done() {
    let (file, tap) = (recording(&[STOP, TEST_PIXELS]), Tap::new());
    let running = Running::start(replay(&file, &tap).args(LENIENT).args(["--format", "junit"]));
    acknowledge(&tap, &[STOP]);
    tap.receive(7);
    drop(tap);
    let ran = running.finish();
    let document = roxmltree::Document::parse(&ran.stdout).unwrap();
    assert_eq!((ran.code, document.root_element().attribute("errors")), (Some(2), Some("1")), "{}", ran.stdout);
}

#[test]
fn a_piped_recording_is_played_and_a_filter_chooses_from_it() {
    let (file, tap) = (recording(&[STOP, TEST_PIXELS]), Tap::new());
    let mut command = bustap();
    command.args(["replay", "-"]).arg(tap.path()).args([
        "-p",
        "dtp",
        "--as",
        "all",
        "--listen",
        "0",
        "--filter",
        "code == 0x3C",
    ]);
    run_with_input(&mut command, std::fs::read(file.path()).unwrap()).ok();
    assert_eq!(tap.receive(9), bytes(&format!("{TEST_PIXELS} {DONE}")));
}

#[test]
fn as_devices_reports_what_it_cannot_answer() {
    let (file, tap) = (recording(&[STOP]), Tap::new());
    let mut running = Running::start(replay(&file, &tap).args(["--as", "devices"]));
    running.wait_for("Ready");
    tap.send(&bytes(STOP));
    assert_eq!(tap.receive(2), bytes(DONE));
    tap.send(&bytes(TEST_PIXELS));
    running.wait_for(TEST_PIXELS);
    let ran = running.interrupt();
    assert!(ran.code == Some(1) && ran.stdout.contains("1 not in the recording"), "{ran:?}");
}

#[test]
fn an_address_that_does_not_fit_is_refused_before_any_byte() {
    let (file, tap) = (recording(&[STOP]), Tap::new());
    assert!(run(replay(&file, &tap).args(["--map", "1=300"])).refused().contains("address 300"));
    assert!(tap.transmitted().is_empty());
}

#[test]
fn a_simulation_goes_to_a_port_whole() {
    let tap = Tap::new();
    run(bustap().args(["simulate", "modbus", "-n", "1", "--listen", "0", "--port"]).arg(tap.path())).ok();
    let sent = tap.transmitted();
    assert!(sent.starts_with(&bytes("01 2B 0E 01 00 70 77 01 2B 0E")) && sent.len() == 37, "{sent:02X?}");
}

#[test]
fn the_port_follows_a_recorded_change_of_baud_rate() {
    let (folder, tap) = (tempfile::tempdir().unwrap(), Tap::new());
    let (file, run_file) = (folder.path().join("site.trace"), folder.path().join("run.btap"));
    let traffic =
        "# line 19200 8N1\n0.1 1C 27 51 94\n0.11 1C 27\n# at 0.2 line 9600 8N1\n0.3 1C 27 10 53\n0.31 1C 27 00 BC\n";
    std::fs::write(&file, traffic).unwrap();
    let mut command = bustap();
    command.arg("replay").arg(&file).arg(tap.path()).args(LENIENT).args(["-p", "cpxb", "--allow-destructive", "-w"]);
    let running = Running::start(command.arg(&run_file));
    for (rate, reply) in [(19_200, "1C 27"), (9_600, "1C 27 00 BC")] {
        tap.receive(4);
        assert_eq!(tap.baud(), rate);
        tap.send(&bytes(reply));
    }
    assert_eq!(running.finish().ok(), "2 exchanges: 2 same\n");
    let recorded = run(bustap().arg("export").arg(&run_file).args(["-o", "-", "--format", "trace"])).ok();
    assert!(
        recorded.find("line 9600").is_some_and(|at| recorded[..at].ends_with(' ') && recorded[at..].contains("10 53"))
    );
}
