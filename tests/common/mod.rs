//! What the end-to-end tests share: the binary, and its output taken apart.
#![allow(dead_code, reason = "each test crate uses a part")]

use std::ffi::OsStr;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Output, Stdio};
use std::time::{Duration, Instant};

use serde_json::Value;

#[cfg(unix)]
pub mod tap;

pub fn bustap() -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_bustap"));
    command.env_remove("CLICOLOR_FORCE").env("TZ", "UTC").stdin(Stdio::null());
    command
}

/// A file of the project, by its path from the root.
pub fn project_file(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// What a finished command left behind.
#[derive(Debug)]
pub struct Ran {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl From<Output> for Ran {
    fn from(output: Output) -> Self {
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
        Self { code: output.status.code(), stdout: text(&output.stdout), stderr: text(&output.stderr) }
    }
}

impl Ran {
    /// The standard output of a command that must have succeeded.
    #[track_caller]
    pub fn ok(self) -> String {
        assert_eq!(self.code, Some(0), "{}", self.stderr);
        self.stdout
    }

    /// The message of a command that must have been refused.
    #[track_caller]
    pub fn refused(self) -> String {
        assert_eq!(self.code, Some(2), "{}{}", self.stdout, self.stderr);
        self.stderr
    }
}

pub fn run(command: &mut Command) -> Ran {
    command.output().unwrap_or_else(|error| panic!("cannot run {command:?}: {error}")).into()
}

pub fn run_with_input(command: &mut Command, input: impl AsRef<[u8]>) -> Ran {
    let mut child =
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().expect("starts");
    let (mut stdin, input) = (child.stdin.take().expect("piped"), input.as_ref().to_vec());
    // A command that refuses its input may close it early.
    std::thread::spawn(move || stdin.write_all(&input).ok());
    child.wait_with_output().expect("ends").into()
}

pub fn json_lines(text: &str) -> Vec<Value> {
    text.lines().map(|line| serde_json::from_str(line).unwrap_or_else(|error| panic!("{error}: {line}"))).collect()
}

/// The frames of a file, as `decode --format json` gives them.
#[track_caller]
pub fn decode(file: impl AsRef<OsStr>, options: &[&str]) -> Vec<Value> {
    json_lines(&run(bustap().arg("decode").arg(file).args(["--format", "json"]).args(options)).ok())
}

/// The frames of a trace or of plain hex, given as text.
#[track_caller]
pub fn decode_text(text: &str, protocol: &str) -> Vec<Value> {
    json_lines(&run_with_input(bustap().args(["decode", "-", "--format", "json", "--protocol", protocol]), text).ok())
}

/// Waits for another process. The limit only keeps a broken test from hanging.
#[track_caller]
pub fn wait_until(what: &str, mut done: impl FnMut() -> bool) {
    let limit = Instant::now() + Duration::from_secs(60);
    while !done() {
        assert!(Instant::now() < limit, "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
}
