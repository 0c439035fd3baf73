//! Formats that are read line by line. Each is a [`Dialect`], and is recognised by trying it on the first lines.

mod skipped;
pub mod spelling;
mod timeline;
mod trace;
pub mod utf16;

use std::io::BufRead;

use anyhow::Result;

use self::skipped::Skipped;
use self::timeline::Timeline;
use self::trace::Trace;
use super::Format;
use super::input::Input;
use crate::line::{EventKind, Header, Polled, Source, Time};

const LONGEST_LINE: usize = 16 << 20;
const UTF8_MARK: &[u8] = b"\xEF\xBB\xBF";

/// What a line was to a dialect that could read it.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Line {
    /// It holds traffic, written in a way that speaks for this dialect.
    Traffic,
    /// A comment, a heading, or traffic that other dialects write the same way.
    Understood,
}

trait Dialect: Send {
    fn begin(&mut self, _timeline: &mut Timeline) {}

    /// The error says why the line is skipped.
    fn read(&mut self, line: &[u8], timeline: &mut Timeline) -> Result<Line, String>;
}

fn dialect(format: Format) -> Box<dyn Dialect> {
    Box::new(Trace::new(format != Format::Hex))
}

/// Blank, or an empty row of a spreadsheet, or the end mark of DOS.
#[inline]
fn is_blank(line: &[u8]) -> bool {
    line.iter().all(|c| matches!(c, b' ' | b'\t' | b',' | b';' | b'"' | 0x0C | 0x1A))
}

/// The lines of `head`. Unless the input ends there, the last may be cut anywhere, and counts only if it is the first.
fn sample(head: &[u8], complete: bool) -> impl Iterator<Item = &[u8]> {
    let head = head.strip_prefix(UTF8_MARK).unwrap_or(head);
    let end = match memchr::memrchr2(b'\n', b'\r', head) {
        _ if complete => head.len(),
        Some(end) if !head[..end].trim_ascii().is_empty() => end,
        _ if head.len() < super::HEAD / 2 => 0,
        _ => memchr::memrchr2(b' ', b',', head).unwrap_or(head.len() & !1),
    };
    head[..end].split(|c| matches!(c, b'\n' | b'\r')).filter(|line| !is_blank(line))
}

/// How a dialect fares on the first lines.
#[derive(Clone, Copy, Default)]
pub struct Fit {
    pub traffic: usize,
    pub understood: usize,
    pub skipped: usize,
}

pub fn fit(format: Format, head: &[u8], complete: bool) -> Fit {
    const ENOUGH: usize = 200;
    let (mut dialect, mut timeline, mut fit) = (dialect(format), Timeline::new(), Fit::default());
    for line in sample(head, complete) {
        match dialect.read(line, &mut timeline) {
            Ok(Line::Traffic) => fit.traffic += 1,
            Ok(Line::Understood) => fit.understood += 1,
            Err(_) => fit.skipped += 1,
        }
        if fit.traffic == ENOUGH {
            break;
        }
    }
    fit
}

pub struct Text {
    input: Input,
    dialect: Box<dyn Dialect>,
    timeline: Timeline,
    skipped: Skipped,
    line_number: u64,
    /// The last line ended with CR, so an LF that follows is part of that end.
    after_return: bool,
    ended: bool,
}

impl Text {
    pub fn new(mut input: Input, format: Format) -> Self {
        if input.buffered().starts_with(UTF8_MARK) {
            input.consume(UTF8_MARK.len());
        }
        let (dialect, timeline, skipped) = (dialect(format), Timeline::new(), Skipped::default());
        let mut text = Self { input, dialect, timeline, skipped, line_number: 0, after_return: false, ended: false };
        text.dialect.begin(&mut text.timeline);
        while !text.timeline.begun && !text.ended && text.timeline.events.len() < 100 {
            text.read_line();
        }
        text
    }

    /// Buffers the next line, and gives its length without its end. Of one that is too long, only the tail is kept.
    #[inline]
    fn buffer_line(&mut self) -> (usize, bool) {
        if self.after_return && self.input.need(1) && self.input.buffered()[0] == b'\n' {
            self.input.consume(1);
        }
        let (mut searched, mut too_long) = (0, false);
        loop {
            if let Some(found) = memchr::memchr2(b'\n', b'\r', &self.input.buffered()[searched..]) {
                return (searched + found, too_long);
            }
            searched = self.input.buffered().len();
            if searched > LONGEST_LINE {
                self.input.consume(searched);
                (searched, too_long) = (0, true);
            }
            if !self.input.read_more() {
                return (searched, too_long);
            }
        }
    }

    #[inline]
    fn read_line(&mut self) {
        let (length, too_long) = self.buffer_line();
        self.line_number += 1;
        let (line, end) = self.input.buffered().split_at(length);
        self.after_return = end.first() == Some(&b'\r');
        self.ended = end.is_empty();
        if too_long {
            self.skipped.add(self.line_number, b"", format!("it is longer than {} MiB", LONGEST_LINE >> 20));
        } else if !is_blank(line) {
            let (earlier, now) = (self.timeline.events.len(), self.timeline.now());
            match self.dialect.read(line, &mut self.timeline) {
                Ok(_) => {
                    if let Some(message) = self.skipped.end_run(&self.input.name) {
                        self.timeline.insert(earlier, now, EventKind::Missing(message));
                    }
                }
                Err(why) => self.skipped.add(self.line_number, line, why),
            }
        }
        self.input.consume(length + usize::from(!self.ended));
        if self.ended {
            let messages = [self.skipped.end_run(&self.input.name), self.skipped.total(&self.input.name)];
            messages.into_iter().flatten().for_each(|message| self.timeline.push_now(EventKind::Missing(message)));
        }
    }
}

impl Source for Text {
    fn header(&self) -> &Header {
        &self.timeline.header
    }

    fn poll(&mut self, _wake: Option<Time>) -> Result<Polled> {
        loop {
            if let Some(event) = self.timeline.events.pop_front() {
                return Ok(Polled::Event(event));
            }
            if !self.ended {
                self.read_line();
            } else if let Some(kind) = self.input.ending()? {
                self.timeline.push_now(kind);
            } else {
                return Ok(Polled::End);
            }
        }
    }

    fn progress(&self) -> Option<f64> {
        self.input.progress()
    }
}
