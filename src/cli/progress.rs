//! A bar on the terminal for work that takes long.

use std::io::{self, IsTerminal};
use std::path::Path;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use anyhow::Result;
use crossbeam_channel::{RecvTimeoutError, Sender};
use indicatif::{MultiProgress, ProgressBar, ProgressDrawTarget, ProgressStyle};

use crate::line::text::Printable;
use crate::line::{Header, Polled, Source, Time};

/// Work that is over sooner needs no bar.
const PATIENCE: Duration = Duration::from_millis(500);
const REDRAW: Duration = Duration::from_millis(100);
/// Items between two updates of a bar.
pub const STRIDE: usize = 256;
const STEPS: u64 = 1000;
/// Of a file's name, so that the bar keeps its room.
const LONGEST_NAME: usize = 24;

static BARS: LazyLock<MultiProgress> = LazyLock::new(MultiProgress::new);
static IS_WATCHED: LazyLock<bool> = LazyLock::new(|| io::stderr().is_terminal());
static READS_QUIETLY: AtomicBool = AtomicBool::new(false);

/// Whether standard output may end on the screen: at once, or through a pager or a filter.
pub fn stdout_may_show() -> bool {
    #[cfg(unix)]
    let is_pipe =
        nix::sys::stat::fstat(io::stdout()).is_ok_and(|found| found.st_mode & nix::libc::S_IFMT == nix::libc::S_IFIFO);
    #[cfg(not(unix))]
    let is_pipe = false;
    is_pipe || io::stdout().is_terminal()
}

/// For a command that prints as it reads: if that may reach the screen, reading has no bar.
pub fn give_way_to_stdout() {
    read_quietly(stdout_may_show());
}

/// Whether the files that are opened from now on go without a bar.
pub fn read_quietly(is_quiet: bool) {
    READS_QUIETLY.store(is_quiet, Ordering::Relaxed);
}

/// Takes the bars off the screen while `print` writes there. It must not be nested.
pub fn suspend<T>(print: impl FnOnce() -> T) -> T {
    if *IS_WATCHED { BARS.suspend(print) } else { print() }
}

/// For a program that ends without dropping its bars.
pub fn hide_all() {
    let _ = BARS.clear();
    BARS.set_draw_target(ProgressDrawTarget::hidden());
}

/// Shows once its work has taken a while, and goes when it is dropped. Off a terminal it does nothing.
#[derive(Default)]
pub struct Bar(Option<Drawing>);

/// A thread draws it, so that it moves while the work is busy, and a slow terminal holds no work up.
struct Drawing {
    bar: ProgressBar,
    /// Dropping it ends the thread.
    alive: Sender<()>,
    thread: JoinHandle<()>,
}

impl Bar {
    /// For work of which the share that is done is known.
    pub fn measured(what: impl Into<String>) -> Self {
        Self::new("{msg} [{wide_bar}] {percent:>3}%, {eta} left", what.into())
    }

    /// For work whose end cannot be foreseen.
    pub fn open_ended(what: impl Into<String>) -> Self {
        Self::new("{spinner} {elapsed:>3} {wide_msg}", what.into())
    }

    fn new(template: &str, what: String) -> Self {
        let Some(style) = IS_WATCHED.then(|| ProgressStyle::with_template(template).ok()).flatten() else {
            return Self(None);
        };
        let style = style.progress_chars("=> ").tick_chars("-\\|/ ");
        let bar = ProgressBar::with_draw_target(Some(STEPS), ProgressDrawTarget::hidden());
        let bar = bar.with_style(style).with_message(what);
        let ((alive, ended), drawn) = (crossbeam_channel::bounded(0), bar.clone());
        let draw = move || {
            let lasts = |time| ended.recv_timeout(time) == Err(RecvTimeoutError::Timeout);
            if lasts(PATIENCE) {
                let drawn = BARS.add(drawn);
                while lasts(REDRAW) {
                    drawn.tick();
                }
                drawn.finish_and_clear();
                BARS.remove(&drawn);
            }
        };
        Self(thread::Builder::new().spawn(draw).ok().map(|thread| Drawing { bar, alive, thread }))
    }

    pub fn is_watched(&self) -> bool {
        self.0.is_some()
    }

    /// From 0 to 1.
    pub fn set_share(&self, share: f64) {
        self.0.iter().for_each(|drawing| drawing.bar.set_position((share.clamp(0.0, 1.0) * STEPS as f64) as u64));
    }

    pub fn set_text(&self, what: String) {
        if let Some(drawing) = &self.0 {
            drawing.bar.set_message(what);
        }
    }
}

impl Drop for Bar {
    fn drop(&mut self) {
        if let Some(Drawing { alive, thread, .. }) = self.0.take() {
            drop(alive);
            let _ = thread.join();
        }
    }
}

fn short_name(path: &Path) -> String {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    Printable(&name).to_string().chars().take(LONGEST_NAME).collect()
}

/// For the passes over a file that come before its first event. Waiting for a pipe is no work.
pub fn surveying(path: &Path) -> Bar {
    if path.is_file() { Bar::open_ended(format!("looking over {}", short_name(path))) } else { Bar::default() }
}

struct Watched {
    source: Box<dyn Source>,
    polls: usize,
    name: String,
    /// From the first poll to the last.
    bar: Bar,
}

/// The same source, with a bar if its size is known and someone is looking.
pub fn watched(source: Box<dyn Source>, path: &Path) -> Box<dyn Source> {
    if source.progress().is_none() || !*IS_WATCHED || READS_QUIETLY.load(Ordering::Relaxed) {
        return source;
    }
    Box::new(Watched { source, polls: 0, name: short_name(path), bar: Bar::default() })
}

impl Source for Watched {
    fn header(&self) -> &Header {
        self.source.header()
    }

    fn poll(&mut self, wake: Option<Time>) -> Result<Polled> {
        if self.polls == 0 {
            self.bar = Bar::measured(format!("reading {}", self.name));
        }
        let polled = self.source.poll(wake);
        self.polls += 1;
        if matches!(polled, Ok(Polled::End) | Err(_)) {
            self.bar = Bar::default();
        } else if self.polls.is_multiple_of(STRIDE) {
            self.bar.set_share(self.source.progress().unwrap_or(0.0));
        }
        polled
    }

    fn progress(&self) -> Option<f64> {
        self.source.progress()
    }
}
