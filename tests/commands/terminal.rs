//! The live view in a real terminal.

use std::process::Command;

use crate::common::{bustap, run, wait_until};

/// A tmux server of the test's own, with one shell command in an 80 by 24 window.
struct Tmux(tempfile::TempDir);

impl Tmux {
    /// `$BUSTAP` is the binary. The terminal's modes are saved before and after.
    fn start(arguments: &str) -> Self {
        let tmux = Self(tempfile::tempdir().expect("a folder"));
        let inner = format!("sh -c 'echo $$ >pid; exec \"$0\" {arguments}' '{}'", env!("CARGO_BIN_EXE_bustap"));
        let script = format!(
            "trap : HUP; export HOME=$PWD; stty -g >before; {inner}; status=$?; stty -g >after; echo \"ended with $status\"; exec cat"
        );
        tmux.ask(&["new-session", "-d", "-x", "80", "-y", "24", &script]);
        tmux
    }

    fn ask(&self, arguments: &[&str]) -> String {
        let mut tmux = Command::new("tmux");
        run(tmux
            .args(["-u", "-f", "/dev/null", "-S", "socket"])
            .args(arguments)
            .current_dir(&self.0)
            .env("SHELL", "/bin/sh")
            .env("TZ", "UTC")
            .env("LC_ALL", "C.UTF-8"))
        .ok()
    }

    fn file(&self, name: &str) -> String {
        std::fs::read_to_string(self.0.path().join(name)).expect("the shell wrote it")
    }

    #[track_caller]
    fn wait_for(&self, text: &str) {
        wait_until(&format!("the screen shows {text}"), || self.ask(&["capture-pane", "-p"]).contains(text));
    }

    #[track_caller]
    fn press(&self, keys: &[&str], then: &str) {
        self.ask(&[&["send-keys"], keys].concat());
        self.wait_for(then);
    }

    #[track_caller]
    fn assert_restored(&self) {
        self.wait_for("ended with 0");
        assert_eq!(self.ask(&["display-message", "-p", "#{alternate_on} #{cursor_flag}"]), "0 1\n");
        assert_eq!(self.file("before"), self.file("after"));
    }
}

impl Drop for Tmux {
    fn drop(&mut self) {
        // The shell outlives a hang-up, and so would a program that never looks at its terminal.
        let _ = Command::new("tmux").args(["-S", "socket", "send-keys", "C-c"]).current_dir(&self.0).status();
        let _ = Command::new("tmux").args(["-S", "socket", "kill-server"]).current_dir(&self.0).status();
    }
}

#[test]
#[ignore = "needs tmux"]
fn the_demo_shows_its_faults_saves_a_mark_and_restores_the_terminal() {
    let tmux = Tmux::start("demo -w demo.btap");
    tmux.wait_for("never answers");
    tmux.wait_for("bays free");
    tmux.press(&["1", "Space"], "paused");
    tmux.press(&["m", "door slammed", "Enter"], "mark: door slammed");
    tmux.press(&["5"], "WARN");
    tmux.press(&["3", "Enter"], "The finding's first frame");
    tmux.ask(&["resize-window", "-x", "140", "-y", "40"]);
    tmux.wait_for(&"─".repeat(100));
    tmux.press(&["q"], "silent-device");
    tmux.assert_restored();
    assert!(run(bustap().arg("decode").arg(tmux.0.path().join("demo.btap"))).stderr.contains("mark: door slammed"));
}

#[test]
#[ignore = "needs tmux"]
fn a_signal_restores_the_terminal_too() {
    let sample = crate::common::project_file("captures/cpxb.trace");
    for arguments in ["demo".into(), format!("view \"{}\"", sample.display())] {
        let tmux = Tmux::start(&arguments);
        tmux.wait_for("request");
        run(Command::new("sh").args(["-c", &format!("kill -TERM {}", tmux.file("pid").trim())])).ok();
        tmux.assert_restored();
    }
}

#[test]
#[ignore = "needs tmux"]
fn the_view_ends_with_its_terminal() {
    let sample = crate::common::project_file("captures/cpxb.trace");
    for arguments in ["demo".into(), format!("view \"{}\"", sample.display())] {
        let tmux = Tmux::start(&arguments);
        tmux.wait_for("request");
        tmux.ask(&["kill-server"]);
        wait_until("bustap has ended", || tmux.0.path().join("after").exists());
    }
}

#[test]
fn without_a_terminal_the_view_points_to_decode() {
    assert!(
        crate::common::run_with_input(bustap().args(["view", "-"]), "0.1 00\n").refused().contains("bustap decode")
    );
}

#[test]
#[ignore = "needs tmux"]
fn an_export_finds_the_home_folder() {
    let tmux = Tmux::start(&format!("view \"{}\"", crate::common::project_file("captures/cpxb.trace").display()));
    tmux.wait_for("request");
    tmux.press(&["x", "~/frames.csv", "Enter"], "Wrote");
    assert!(tmux.file("frames.csv").contains("request"));
}

#[test]
#[ignore = "needs tmux"]
fn long_work_has_a_bar() {
    Tmux::start("simulate modbus --duration 1000d >/dev/null").wait_for("simulating [");
}

#[test]
#[ignore = "needs tmux"]
fn the_view_gives_a_mark_s_time_by_the_clock() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("marked.trace");
    std::fs::write(&path, "# started 2026-03-14T03:00:00Z\n0.1 1C 27 10 53\n# at 727 mark \"door\"\n").unwrap();
    Tmux::start(&format!("view \"{}\"", path.display())).wait_for("at 03:12:07: mark: door");
}
