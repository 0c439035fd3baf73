//! The person at the terminal: progress, stepping, and the report.

use std::io::Write;
use std::time::{Duration, Instant};

use anyhow::Result;
use crossbeam_channel::{Receiver, RecvTimeoutError};

use crate::cli::output::tell;
use crate::cli::progress::Bar;
use crate::line::share;
use crate::line::text::counted;
use crate::live;
use crate::protocol::Frame;
use crate::replay::report::Report;
use crate::replay::{ComparedExchange, Operator};

const REDRAW: Duration = Duration::from_millis(200);
const LONG_RUN: Duration = Duration::from_secs(3);

pub struct Console {
    pub report: Report<Box<dyn Write>>,
    /// The frames of one round, where that is what counts.
    total: Option<u64>,
    done: u64,
    began: Instant,
    /// None while stepping, and after the run.
    bar: Option<Bar>,
    next_update: Instant,
    /// The lines typed, while stepping.
    keyboard: Option<Receiver<String>>,
}

impl Console {
    pub fn new(report: Report<Box<dyn Write>>, total: Option<u64>, steps: bool) -> Self {
        // A blocked read would not notice Ctrl-C.
        let keyboard = steps.then(|| {
            let (sender, lines) = crossbeam_channel::bounded(0);
            std::thread::spawn(move || {
                std::io::stdin().lines().map_while(Result::ok).try_for_each(|line| sender.send(line))
            });
            lines
        });
        let (bar, now) = ((!steps).then(|| new_bar(total)), Instant::now());
        Self { report, total, done: 0, began: now, bar, next_update: now, keyboard }
    }

    pub fn end_progress(&mut self) {
        self.bar = None;
    }

    fn show_progress(&self, bar: &Bar) {
        let Some(total) = self.total else { return bar.set_text(format!("{} served", counted(self.done, "request"))) };
        let (round, done) = ((self.done - 1) / total + 1, (self.done - 1) % total + 1);
        let round = if round > 1 { format!("round {round}: ") } else { String::new() };
        let differing = match self.report.tally.differences() {
            0 => String::new(),
            count => format!(", {count} different"),
        };
        bar.set_text(format!("{round}sent {done} of {total}{differing}"));
        bar.set_share(share(done, total));
    }
}

fn new_bar(total: Option<u64>) -> Bar {
    if total.is_some() { Bar::measured("sending") } else { Bar::open_ended("waiting for a request") }
}

impl Operator for Console {
    fn is_stepping(&self) -> bool {
        self.keyboard.is_some()
    }

    fn allows(&mut self, frame: &Frame) -> bool {
        let Some(keyboard) = &self.keyboard else { return true };
        let (index, what, bytes) = (frame.index.0, frame.summary(), frame.spelling());
        tell(format_args!("next: frame {index}, {what}: {bytes}  [Enter sends, c continues, q quits]"));
        while !live::interrupted() {
            match keyboard.recv_timeout(REDRAW).as_deref().map(str::trim) {
                Ok("q") | Err(RecvTimeoutError::Disconnected) => break,
                Ok("c") => {
                    (self.keyboard, self.bar) = (None, Some(new_bar(self.total)));
                    return true;
                }
                Ok(_) => return true,
                Err(RecvTimeoutError::Timeout) => {}
            }
        }
        false
    }

    fn advanced(&mut self) {
        self.done += 1;
        // A master may pause at any time, and the count that stays on the screen must then be the last.
        let is_due = self.total.is_none() || Instant::now() >= self.next_update;
        if let Some(bar) = self.bar.as_ref().filter(|bar| bar.is_watched() && is_due) {
            self.show_progress(bar);
            self.next_update = Instant::now() + REDRAW;
        }
    }

    fn judged(&mut self, judgement: &ComparedExchange) -> Result<()> {
        if !self.report.lists(judgement) && self.is_stepping() {
            tell(judgement.verdict.as_str());
        }
        // The list comes at the end, with its counts. Someone who watches a long run should not have to wait for it.
        if self.report.add(judgement)?
            && self.bar.as_ref().is_some_and(Bar::is_watched)
            && self.began.elapsed() > LONG_RUN
        {
            tell(format_args!("{judgement}: {}", judgement.lines().next().unwrap_or_default()));
        }
        self.report.flush()
    }

    fn tell(&mut self, news: &str) {
        tell(news);
    }
}
