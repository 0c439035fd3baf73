//! Reading a capture: all that is readable, and a word on what is not.

use std::collections::VecDeque;
use std::fs::File;
use std::io::Read;
use std::ops::Range;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};

use super::block::{self, Block, Scanner};
use super::compression::Unpacker;
use super::description::Description;
use crate::line::{Duration, Event, EventKind, Header, Polled, PortId, Source, Time};

/// How far a file without a signature is searched for a block.
const SEARCH_LIMIT: usize = 1 << 20;
const WAITING_LIMIT: u64 = 8 << 20;

/// The events of a capture file, or of several in a row. Damage becomes [`EventKind::Missing`].
pub struct Reader {
    header: Header,
    name: String,
    scanner: Scanner,
    later_files: VecDeque<PathBuf>,
    earlier_bytes: u64,
    total_bytes: Option<u64>,
    unpacker: Unpacker,
    /// The recording that is being read, as of the start of its current chain.
    recording: Option<Description>,
    /// What the consumer has been told, on its own clock.
    told: Description,
    /// Added to the times of a recording that follows another.
    shift: Option<Duration>,
    next_number: u32,
    in_chain: bool,
    /// The last block said that its file was complete.
    closed: bool,
    /// Why traffic is missing before the next event.
    gap: Option<Gap>,
    latest: Option<Time>,
    ready: VecDeque<Event>,
    /// The memory taken by all events so far.
    delivered_size: u64,
    ended: bool,
}

enum Gap {
    Damage { file: String, bytes: Range<u64> },
    NotClosed { file: String },
    BlocksAbsent { file: String },
    Restart { file: String },
}

impl Gap {
    fn cause(&self) -> String {
        match self {
            Self::Damage { file, bytes } => format!("{file} is damaged from byte {} to {}", bytes.start, bytes.end),
            Self::NotClosed { file } => format!("{file} was cut short or not closed"),
            Self::BlocksAbsent { file } => format!("a part of the recording is absent in or before {file}"),
            Self::Restart { file } => format!("the capture was started anew in {file}"),
        }
    }
}

impl Reader {
    /// `name` is for messages; `size`, where known, gives the progress.
    pub fn new(input: impl Read + Send + 'static, name: &str, size: Option<u64>) -> Result<Self> {
        Self::followed_by(Box::new(input), name, VecDeque::new(), size)
    }

    pub(super) fn followed_by(
        input: Box<dyn Read + Send>,
        name: &str,
        later_files: VecDeque<PathBuf>,
        total_bytes: Option<u64>,
    ) -> Result<Self> {
        let header = Header::single(None);
        let mut reader = Self {
            told: Description::new(&header),
            header,
            name: name.into(),
            scanner: Scanner::new(input),
            later_files,
            earlier_bytes: 0,
            total_bytes,
            unpacker: Unpacker::new()?,
            recording: None,
            shift: Some(Duration::ZERO),
            next_number: 0,
            in_chain: false,
            closed: false,
            gap: None,
            latest: None,
            ready: VecDeque::new(),
            delivered_size: 0,
            ended: false,
        };
        reader.find_header().with_context(|| format!("cannot read {}", reader.name))?;
        Ok(reader)
    }

    fn find_header(&mut self) -> Result<()> {
        let ours = super::recognises(self.scanner.peek(super::SIGNATURE.len())?)
            || super::recognises(self.scanner.peek(SEARCH_LIMIT)?)
            || !self.later_files.is_empty();
        ensure!(ours, "it is not a bustap capture");
        while self.recording.is_none() && !self.ended && self.is_backlog_small() {
            self.step()?;
        }
        match &self.recording {
            Some(recording) => (self.header, self.told) = (recording.header.clone(), recording.clone()),
            None => ensure!(
                !self.ended || self.ready.len() > 1,
                "it is a capture, but is cut short or damaged before its first event; look for another copy"
            ),
        }
        Ok(())
    }

    /// Events that precede the first valid description wait for it, but not without limit.
    fn is_backlog_small(&self) -> bool {
        self.delivered_size < WAITING_LIMIT
    }

    fn step(&mut self) -> Result<()> {
        let found = self.scanner.next()?;
        let Some(block) = found.block else { return self.end_file(found.skipped) };
        let place = found.skipped.end..self.scanner.position();
        if !found.skipped.is_empty() {
            self.note_damage(found.skipped);
        }
        let in_order = block.number == self.next_number;
        if !in_order && self.recording.is_some() {
            self.in_chain = false;
            self.gap.get_or_insert_with(|| Gap::BlocksAbsent { file: self.name.clone() });
        }
        let valid = match block.kind {
            block::START => self.start_chain(&block)?,
            block::EVENTS => (self.in_chain || self.try_chain(&block)?) && self.unpack(&block).is_some(),
            _ => true,
        };
        if !valid {
            self.in_chain = false;
            self.note_damage(place);
        }
        self.closed = block.kind == block::END;
        self.next_number = block.number.wrapping_add(1);
        Ok(())
    }

    fn note_damage(&mut self, place: Range<u64>) {
        match &mut self.gap {
            Some(Gap::Damage { file, bytes }) if *file == self.name => bytes.end = place.end,
            Some(_) => {}
            None => self.gap = Some(Gap::Damage { file: self.name.clone(), bytes: place }),
        }
    }

    fn end_file(&mut self, skipped: Range<u64>) -> Result<()> {
        if !self.closed {
            self.gap.get_or_insert_with(|| Gap::NotClosed { file: self.name.clone() });
        } else if !skipped.is_empty() {
            self.note_damage(skipped);
        }
        (self.in_chain, self.closed) = (false, false);
        if let Some(path) = self.later_files.pop_front() {
            self.earlier_bytes += self.scanner.position();
            self.name = path.display().to_string();
            self.scanner = Scanner::new(Box::new(File::open(path)?));
            return Ok(());
        }
        self.ended = true;
        if let Some(gap) = self.gap.take() {
            let time = self.latest.unwrap_or_default();
            let text = format!("{}: any traffic after {:.3} s is missing", gap.cause(), time.seconds());
            self.deliver(Event { time, port: PortId(0), kind: EventKind::Missing(text) });
        }
        Ok(())
    }

    fn start_chain(&mut self, block: &Block) -> Result<bool> {
        let Some(description) = Description::parse(&block.body)? else { return Ok(false) };
        let restarted = |old: &Description| old.identity != description.identity || block.number < self.next_number;
        if self.recording.as_ref().is_some_and(restarted) {
            self.shift = None;
            if let None | Some(Gap::BlocksAbsent { .. }) = self.gap {
                self.gap = Some(Gap::Restart { file: self.name.clone() });
            }
        }
        self.recording = Some(description);
        self.unpacker.start_chain()?;
        self.in_chain = true;
        Ok(true)
    }

    /// If only the start block was hit, this one begins the chain's streams, and will unpack. No later one will.
    fn try_chain(&mut self, block: &Block) -> Result<bool> {
        self.unpacker.start_chain()?;
        self.in_chain = block.number >= self.next_number;
        Ok(self.in_chain)
    }

    fn unpack(&mut self, block: &Block) -> Option<()> {
        let columns = self.unpacker.unpack(&block.body)?;
        let mut events = columns.events()?;
        self.delivered_size += (columns.size() + size_of_val(&events[..])) as u64;
        let Some(first) = events.first() else { return Some(()) };
        let shift = self.shift.unwrap_or_else(|| self.shift_to_follow(first.time));
        self.shift = Some(shift);
        if let Some(gap) = self.gap.take() {
            self.bridge(&gap, first.time, shift);
        }
        for event in &mut events {
            event.time += shift;
            self.take_note(event);
        }
        self.ready.extend(events);
        Some(())
    }

    /// Places a new recording by its date, but never before the end of the last.
    fn shift_to_follow(&self, first: Time) -> Duration {
        let dates = self.recording.as_ref().and_then(|new| new.header.started).zip(self.told.header.started);
        let by_date =
            dates.and_then(|(new, old)| (new - old).num_nanoseconds()).map_or(Duration::ZERO, Duration::from_nanos);
        by_date.max(self.latest.unwrap_or_default() - first)
    }

    /// Says what is missing, and makes up for any change of settings or date that went with it.
    fn bridge(&mut self, gap: &Gap, resumes: Time, shift: Duration) {
        let (time, port) = (resumes + shift, PortId(0));
        let stretch = match self.latest {
            Some(latest) => format!("between {:.3} s and {:.3} s", latest.seconds(), time.seconds()),
            None => format!("before {:.3} s", time.seconds()),
        };
        let missing = EventKind::Missing(format!("{}: any traffic {stretch} is missing", gap.cause()));
        self.deliver(Event { time: self.latest.unwrap_or(time), port, kind: missing });
        let Some(recording) = self.recording.clone() else { return };
        if let Some(date) = recording.date_of(resumes).filter(|&date| Some(date) != self.told.date_of(time)) {
            self.deliver(Event { time, port, kind: EventKind::WallClock(date) });
        }
        for (port, info) in (0..=u16::MAX).map(PortId).zip(&recording.header.ports) {
            let known = self.told.header.ports.get(port.index()).and_then(|told| told.settings);
            if let Some(settings) = info.settings.filter(|&settings| Some(settings) != known) {
                self.deliver(Event { time, port, kind: EventKind::Settings(settings) });
            }
        }
    }

    fn deliver(&mut self, mut event: Event) {
        self.take_note(&mut event);
        self.ready.push_back(event);
    }

    /// Time never goes back.
    #[inline]
    fn take_note(&mut self, event: &mut Event) {
        event.time = self.latest.map_or(event.time, |latest| latest.max(event.time));
        self.latest = Some(event.time);
        self.told.follow(event);
    }

    fn fill(&mut self) -> Result<()> {
        while self.ready.is_empty() && !self.ended {
            self.step().with_context(|| format!("cannot read {}", self.name))?;
        }
        Ok(())
    }
}

impl Source for Reader {
    fn header(&self) -> &Header {
        &self.header
    }

    fn poll(&mut self, _wake: Option<Time>) -> Result<Polled> {
        self.fill()?;
        Ok(self.ready.pop_front().map_or(Polled::End, Polled::Event))
    }

    fn read_into(&mut self, events: &mut VecDeque<Event>) -> Result<bool> {
        self.fill()?;
        let has_more = !self.ready.is_empty();
        events.append(&mut self.ready);
        Ok(has_more)
    }

    fn progress(&self) -> Option<f64> {
        let total = self.total_bytes.filter(|&total| total > 0)?;
        Some(((self.earlier_bytes + self.scanner.position()) as f64 / total as f64).min(1.0))
    }
}
