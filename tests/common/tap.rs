//! Pseudo-terminals that stand in for adapters.

use std::fs::File;
use std::io::{Read, Write};
use std::os::fd::{AsFd, OwnedFd};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;

use nix::poll::{PollFd, PollFlags, poll};
use nix::sys::signal::{Signal, kill};
use nix::sys::termios::{self, InputFlags, SetArg};
use nix::unistd::Pid;

use super::{project_file, wait_until};

/// An adapter: the program under test opens [`Tap::path`], and the test is the bus. Dropping it unplugs it.
pub struct Tap {
    bus: File,
    /// Held open, so that the bus side works before the program opens the port and after it has closed it.
    port: OwnedFd,
    path: PathBuf,
}

impl Tap {
    pub fn new() -> Self {
        let (bus, port) = open_pair();
        let path = nix::unistd::ttyname(&port).expect("has a name");
        let mut mode = termios::tcgetattr(&port).expect("a terminal");
        termios::cfmakeraw(&mut mode);
        termios::tcsetattr(&port, SetArg::TCSANOW, &mode).expect("goes raw");
        Self { bus: bus.into(), port, path }
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The port's terminal mode, as the program has set it.
    pub fn mode(&self) -> termios::Termios {
        termios::tcgetattr(&self.port).expect("a terminal")
    }

    pub fn baud(&self) -> u32 {
        rustix::termios::tcgetattr(&self.port).expect("a terminal").output_speed()
    }

    /// Waits until bustap has opened the port for the first time. It discards whatever was sent before.
    pub fn wait_for_bustap(&self) {
        wait_until("bustap has opened the port", || self.mode().input_flags.contains(InputFlags::PARMRK));
    }

    /// Puts bytes on the bus.
    pub fn send(&self, bytes: &[u8]) {
        (&self.bus).write_all(bytes).expect("the port takes bytes");
    }

    /// Waits until the program has transmitted this many bytes.
    pub fn receive(&self, count: usize) -> Vec<u8> {
        let mut bytes = Vec::new();
        wait_until("the program has transmitted enough", || {
            bytes.extend(self.take(count - bytes.len(), 50));
            bytes.len() == count
        });
        bytes
    }

    /// What the program has transmitted and the test has not yet received.
    pub fn transmitted(&self) -> Vec<u8> {
        std::iter::repeat_with(|| self.take(4096, 0)).take_while(|bytes| !bytes.is_empty()).flatten().collect()
    }

    fn take(&self, most: usize, patience_ms: u8) -> Vec<u8> {
        let ready = poll(&mut [PollFd::new(self.bus.as_fd(), PollFlags::POLLIN)], patience_ms) == Ok(1);
        let mut bytes = vec![0; most];
        let count = if ready { (&self.bus).read(&mut bytes).expect("reads") } else { 0 };
        bytes.truncate(count);
        bytes
    }
}

/// Close-on-exec from the start: a child of another test that held the bus side would prevent unplugging.
#[cfg(target_os = "linux")]
fn open_pair() -> (OwnedFd, OwnedFd) {
    use nix::fcntl::{OFlag, open};

    let flags = OFlag::O_RDWR | OFlag::O_NOCTTY | OFlag::O_CLOEXEC;
    let bus = nix::pty::posix_openpt(flags).expect("a pseudo-terminal");
    let name = nix::pty::unlockpt(&bus).and_then(|()| nix::pty::ptsname_r(&bus)).expect("has a name");
    (bus.into(), open(name.as_str(), flags, nix::sys::stat::Mode::empty()).expect("opens"))
}

#[cfg(not(target_os = "linux"))]
fn open_pair() -> (OwnedFd, OwnedFd) {
    use nix::fcntl::{FcntlArg, FdFlag, fcntl};

    let pair = nix::pty::openpty(None, None).expect("a pseudo-terminal");
    for side in [&pair.master, &pair.slave] {
        fcntl(side, FcntlArg::F_SETFD(FdFlag::FD_CLOEXEC)).expect("is open");
    }
    (pair.master, pair.slave)
}

/// Two programs on one bus, and a third adapter that hears both.
pub struct TappedPair {
    pub master: Arc<Tap>,
    pub device: Arc<Tap>,
    pub tap: Arc<Tap>,
    carried: Arc<Mutex<Vec<u8>>>,
    stop: Arc<AtomicBool>,
    relays: Vec<JoinHandle<()>>,
}

impl TappedPair {
    pub fn new() -> Self {
        let [master, device, tap] = [(); 3].map(|()| Arc::new(Tap::new()));
        let (carried, stop) = (Arc::<Mutex<Vec<u8>>>::default(), Arc::<AtomicBool>::default());
        let relays = [(&master, &device), (&device, &master)].map(|(from, to)| {
            let (from, to, tap, carried, stop) = (from.clone(), to.clone(), tap.clone(), carried.clone(), stop.clone());
            std::thread::spawn(move || {
                while !stop.load(Ordering::Relaxed) {
                    let bytes = from.take(4096, 20);
                    // The tap hears a request before the device can answer it.
                    carried.lock().expect("not poisoned").extend(&bytes);
                    tap.offer(&bytes, &stop);
                    to.offer(&bytes, &stop);
                }
            })
        });
        Self { master, device, tap, carried, stop, relays: relays.into() }
    }

    /// Every byte that has crossed the bus, in either direction.
    pub fn carried(&self) -> Vec<u8> {
        self.carried.lock().expect("not poisoned").clone()
    }
}

impl Tap {
    /// Sends, unless nobody reads the port and the test ends.
    fn offer(&self, bytes: &[u8], stop: &AtomicBool) {
        for chunk in bytes.chunks(256) {
            while poll(&mut [PollFd::new(self.bus.as_fd(), PollFlags::POLLOUT)], 20u8) != Ok(1) {
                if stop.load(Ordering::Relaxed) {
                    return;
                }
            }
            self.send(chunk);
        }
    }
}

impl Drop for TappedPair {
    fn drop(&mut self) {
        self.stop.store(true, Ordering::Relaxed);
        for relay in self.relays.drain(..) {
            let _ = relay.join();
        }
    }
}

/// A program in the background, with its output in files. It is killed when dropped, so a failed test leaves none.
pub struct Running {
    child: Child,
    stdout: tempfile::NamedTempFile,
    stderr: tempfile::NamedTempFile,
}

impl Running {
    pub fn start(command: &mut Command) -> Self {
        Self::start_with_stdout(command, None)
    }

    pub fn start_with_stdout(command: &mut Command, elsewhere: Option<Stdio>) -> Self {
        let [stdout, stderr] = [(); 2].map(|()| tempfile::NamedTempFile::new().expect("a temporary file"));
        command.stdout(elsewhere.unwrap_or_else(|| stdout.reopen().expect("opens").into()));
        let child = command.stderr(stderr.reopen().expect("opens")).spawn();
        Self { child: child.unwrap_or_else(|error| panic!("cannot run {command:?}: {error}")), stdout, stderr }
    }

    /// Its standard output so far.
    pub fn stdout(&self) -> String {
        text_of(self.stdout.path())
    }

    pub fn stderr(&self) -> String {
        text_of(self.stderr.path())
    }

    /// Waits until it has printed `text` on either stream.
    #[track_caller]
    pub fn wait_for(&mut self, text: &str) {
        wait_until(&format!("the program prints {text:?}"), || {
            let ended = self.child.try_wait().expect("is our child").is_some();
            let printed = self.stdout().contains(text) || self.stderr().contains(text);
            assert!(printed || !ended, "it ended without printing {text:?}: {}{}", self.stdout(), self.stderr());
            printed
        });
    }

    pub fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.child.id().cast_signed()), signal).expect("is running");
    }

    /// Waits for its end.
    pub fn finish(mut self) -> super::Ran {
        wait_until("the program ends", || self.child.try_wait().expect("is our child").is_some());
        super::Ran { code: self.child.wait().expect("has ended").code(), stdout: self.stdout(), stderr: self.stderr() }
    }

    /// Ends it as Ctrl-C does.
    pub fn interrupt(self) -> super::Ran {
        self.signal(Signal::SIGINT);
        self.finish()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

fn text_of(path: &Path) -> String {
    String::from_utf8_lossy(&std::fs::read(path).expect("reads")).into_owned()
}

/// A pymodbus RTU server that is ready to answer. See `tests/peers/modbus_server.py` for its options.
pub fn modbus_server(port: &Path, options: &[&str]) -> Running {
    let script = project_file("tests/peers/modbus_server.py");
    let mut server = Running::start(Command::new("python3").arg(script).arg(port).args(options));
    server.wait_for("ready");
    server
}
