//! Reads a log line by line, once its layout is known.

use std::mem;

use memchr::memmem;

use super::clock::{LogClock, Prefix};
use super::heading::{Heading, may_wrap};
use super::layout::{LogLayout, StampedAt, unpad};
use super::line::{List, LogLine, SlotId};
use super::notation::ListFormat;
use super::slot::{LogSlot, Sighting, Study};
use super::vocabulary::Strength;
use super::{is_comment, is_undated, pieces};
use crate::import::Hints;
use crate::import::spelling::decimal;
use crate::import::stamp::{SECOND, Stamp};
use crate::import::text::{Dialect, LineKind};
use crate::import::timeline::Timeline;
use crate::line::{Bytes, Direction, Duration, EventKind, Read};

/// Where a dump's row ends says nothing about the bus, so rows are joined into reads of up to this length.
const LONGEST_READ: usize = 4096;
/// Of the slots that first turn up after the survey, so many are studied. The rest go by their looks alone.
const MOST_LATE_STUDIES: usize = 200;
/// So much of the latest traffic is kept, to know a line that repeats it.
const RECENT_BYTES: usize = 512;

/// A read whose further rows may follow.
struct OpenRead {
    read: Read,
    stamp: Option<Duration>,
    /// What the next line must be to be more of it.
    takes_bare_row: bool,
    takes_dump_row: bool,
    /// In a log of one byte a line, even after chatter.
    takes_byte: bool,
    /// The length that its heading gave.
    length: Option<usize>,
}

pub struct LogReader {
    layout: LogLayout,
    hints: Hints,
    line: LogLine,
    /// The line above, if it had no traffic.
    above: LogLine,
    is_below_chatter: bool,
    heading: Heading,
    /// The latest stamp, if no read has taken it yet.
    stamp: Option<Stamp>,
    /// The sum of the deltas so far, or the first number's time.
    base: Option<Duration>,
    pending: Option<OpenRead>,
    recent: Vec<u8>,
    recent_source: Option<(SlotId, Option<Direction>)>,
    late_studies: usize,
}

impl LogReader {
    pub fn new(layout: LogLayout, hints: &Hints) -> Self {
        Self {
            hints: Hints { protocol: hints.protocol.clone().or(layout.protocol.clone()), ..hints.clone() },
            layout,
            line: LogLine::default(),
            above: LogLine::default(),
            is_below_chatter: false,
            heading: Heading::default(),
            stamp: None,
            base: None,
            pending: None,
            recent: Vec::new(),
            recent_source: None,
            late_studies: 0,
        }
    }

    fn read_line(&mut self, line: &LogLine, timeline: &mut Timeline) -> Result<LineKind, String> {
        self.stamp = line.stamp.or(self.stamp);
        let (mut row, mut content) = (None, Ok(LineKind::Chatter));
        for (index, list) in line.lists.iter().enumerate() {
            match self.read_list(line, index, timeline) {
                Ok(true) => (row, content) = (row.or(Some(list)), content.and(Ok(LineKind::Traffic))),
                Ok(false) => row = row.or(Some(list).filter(|list| list.looks_like_bytes)),
                Err(why) => content = Err(why),
            }
        }
        self.heading.follow(line, row);
        self.is_below_chatter = content == Ok(LineKind::Chatter);
        if content != Ok(LineKind::Traffic) {
            if content.is_err() || self.pending.as_ref().is_some_and(|pending| !pending.takes_byte) {
                self.flush(timeline);
            }
            return read_status(line, timeline).and(content);
        }
        content
    }

    /// Whether it was traffic.
    fn read_list(&mut self, line: &LogLine, index: usize, timeline: &mut Timeline) -> Result<bool, String> {
        let list = &line.lists[index];
        let spoilt = |word: &[u8]| format!("{:?} is not a byte", String::from_utf8_lossy(&word[..word.len().min(24)]));
        let slots = self.layout.slots.get(&list.slot).map_or(&[][..], Vec::as_slice);
        if let Some(word) = line.spoiler(list).filter(|_| slots.iter().any(|slot| slot.reading.is_some())) {
            return Err(spoilt(word));
        }
        let known = slots.iter().find(|slot| slot.admits(list));
        let late;
        let slot = match known {
            Some(slot) => slot,
            None if list.looks_like_bytes => {
                late = self.study_late(line, index);
                &late
            }
            None => return Ok(false),
        };
        let Some(reading) = slot.reading else { return Ok(false) };
        let cue = slot.cue(list, self.heading.announces(list));
        if slot.repeats.contains(&cue.filter(|cue| cue.strength > Strength::Party).map(|cue| cue.direction)) {
            return Ok(false);
        }
        let bytes = match reading.bytes(line, index) {
            Err(word) if list.looks_like_bytes => return Err(spoilt(word)),
            Ok(bytes) if !(bytes.is_empty() || self.layout.network.is_some_and(|form| (form.is_packet)(&bytes))) => {
                bytes
            }
            _ => return Ok(false),
        };
        let direction = self.layout.direction(cue);
        let may_repeat =
            self.recent_source.is_some_and(|(id, last)| id != list.slot && direction.is_none_or(|_| direction == last));
        if slot.is_late && may_repeat && !list.is_retry && memmem::find(&self.recent, &bytes).is_some() {
            return Ok(false);
        }
        self.remember(&bytes, (list.slot, direction));
        self.layout.has_sent |= direction == Some(Direction::Sent);
        let read = Read { direction: direction.filter(|_| self.layout.has_sent), ..Read::new(bytes) };
        self.add_row(read, list, (line, reading.start(line, index)), timeline);
        Ok(true)
    }

    fn remember(&mut self, bytes: &Bytes, source: (SlotId, Option<Direction>)) {
        let is_same_turn = self.recent_source.replace(source).is_some_and(|(_, direction)| direction == source.1);
        if !is_same_turn || self.recent.len() > RECENT_BYTES {
            self.recent.clear();
        }
        self.recent.extend_from_slice(bytes);
    }

    /// Judges a slot by its first list, as the survey would have.
    #[cold]
    fn study_late(&mut self, line: &LogLine, index: usize) -> LogSlot {
        let list = &line.lists[index];
        let mut slot = LogSlot::new(list);
        let announced = self.heading.announces(list);
        (slot.is_late, slot.inherits) = (true, list.is_bare);
        let model = self
            .layout
            .slots
            .values()
            .flatten()
            .filter(|slot| slot.style.is_like(list.style))
            .find_map(|slot| slot.reading);
        let is_wrapped = list.is_bare && self.pending.as_ref().is_some_and(|pending| pending.takes_bare_row);
        let is_plausible = self.layout.direction(list.cue).is_some() || list.is_trouble || list.is_retry || is_wrapped;
        slot.reading = model.map(|model| ListFormat::whole(model.notation)).filter(|reading| {
            reading.bytes(line, index).is_ok_and(|bytes| is_plausible || bytes.get(..2) == self.recent.get(..2))
        });
        if self.late_studies < MOST_LATE_STUDIES {
            self.late_studies += 1;
            let study =
                Study::of(std::slice::from_ref(line), &[Sighting { line: 0, list: index, announced }], &self.hints);
            slot.reading = study
                .filter(|study| study.score.explains(90) && (study.score.is_telling || model.is_some()))
                .map(|study| study.reading)
                .or(slot.reading);
            self.layout.slots.entry(list.slot).or_default().push(slot.clone());
        }
        slot
    }

    fn add_row(&mut self, read: Read, list: &List, prefix: Prefix, timeline: &mut Timeline) {
        let stamp = self.time_of(prefix, timeline);
        let has_offset = !is_undated(prefix) && stamp.is_none() && list.is_bare;
        let is_full_dump_row = (list.has_text || has_offset) && read.bytes.len().is_multiple_of(16);
        let goes_on = |pending: &&mut OpenRead| {
            let is_bare = pending.takes_bare_row && list.is_bare && list.cue.is_none() && stamp.is_none();
            let is_next_row = pending.takes_dump_row && stamp.is_none_or(|_| stamp == pending.stamp);
            let is_same_way = read.direction == pending.read.direction || pending.length.is_some();
            let is_next_byte = pending.takes_byte && read.bytes.len() == 1 && stamp == pending.stamp;
            (is_bare || is_next_row || is_next_byte) && is_same_way && pending.read.bytes.len() < LONGEST_READ
        };
        match self.pending.as_mut().filter(goes_on) {
            Some(pending) => {
                pending.read.bytes.extend_from_slice(&read.bytes);
                pending.takes_dump_row = is_full_dump_row;
            }
            None => {
                self.flush(timeline);
                let is_headed = self.is_below_chatter && prefix.0.stamp.is_none() && list.is_bare;
                let has_label = stamp.is_some() || read.direction.is_some();
                let takes_bare_row = has_label && (is_headed || may_wrap(list));
                let length = is_headed.then(|| announced_length(&self.above)).flatten();
                let takes_byte = self.layout.is_bytewise && read.bytes.len() == 1;
                self.pending = Some(OpenRead {
                    read,
                    stamp,
                    takes_bare_row,
                    takes_dump_row: is_full_dump_row,
                    takes_byte,
                    length,
                });
            }
        }
        let is_whole = |it: &OpenRead| {
            it.length.map_or(!(it.takes_bare_row || it.takes_dump_row || it.takes_byte), |length| {
                it.read.bytes.len() >= length
            })
        };
        if self.pending.as_ref().is_some_and(is_whole) {
            self.flush(timeline);
        }
    }

    /// None for a row that has no stamp of its own, nor a new one above it.
    fn time_of(&mut self, prefix: Prefix, timeline: &mut Timeline) -> Option<Duration> {
        let mut add = |delta: Duration| *self.base.insert(self.base.map_or(Duration::ZERO, |sum| sum + delta));
        match self.layout.clock {
            LogClock::Absent | LogClock::UnknownUnit => None,
            LogClock::Deltas => Some(add(self.stamp.take()?.time_of_day)),
            LogClock::TimeOfDay => {
                let mut stamp = self.stamp.take()?;
                self.layout.has_padded_micros &= stamp.time_of_day.nanos() % SECOND.nanos() < 1_000_000;
                if self.layout.has_padded_micros {
                    unpad(&mut stamp);
                }
                Some(timeline.elapsed(stamp))
            }
            LogClock::Number(column) => {
                let heading = Some((&self.above, self.above.text.len()))
                    .filter(|_| self.is_below_chatter && self.above.cue.is_some());
                let (time, worth) = column.read(if is_undated(prefix) { heading? } else { prefix })?;
                Some(match column {
                    _ if column.is_delta => add(time),
                    _ if column.is_epoch => timeline.elapsed(Stamp::from_epoch(time, worth)),
                    _ => time - *self.base.get_or_insert(time),
                })
            }
        }
    }

    fn flush(&mut self, timeline: &mut Timeline) {
        let Some(OpenRead { mut read, stamp, length, .. }) = self.pending.take() else { return };
        let shown = read.bytes.len();
        if let Some(form) = self.layout.unchecked.filter(|form| (form.lacks_only_checksum)(&read.bytes)) {
            (form.add_checksum)(&mut read.bytes);
        }
        match (self.layout.stamped, read.direction) {
            (StampedAt::AtEnd, _) | (StampedAt::ByProgram, Some(Direction::Received)) => {
                timeline.push_ended(stamp, read)
            }
            _ => timeline.push_begun(stamp, read),
        }
        if let Some(length) = length.filter(|&length| shown < length) {
            timeline.push_now(EventKind::Missing(format!("the log shows {shown} of the {length} bytes of a transfer")));
        }
    }
}

/// The length in a heading of socat.
fn announced_length(heading: &LogLine) -> Option<usize> {
    const MARK: &[u8] = b" length=";
    let rest = &heading.text[memmem::find(&heading.text, MARK)? + MARK.len()..];
    let (digits, rest) = rest.split_at(memchr::memchr(b' ', rest)?);
    usize::try_from(decimal(digits).filter(|_| rest.starts_with(b" from="))?).ok()
}

/// The few lines without bytes that say something about the traffic.
fn read_status(line: &LogLine, timeline: &mut Timeline) -> Result<(), String> {
    match line.text.trim_ascii() {
        b"*" if timeline.begun => return Err("it stands for repeated rows; make the dump with -v".into()),
        // tio's, with its stamp blanked.
        [b'[', status @ ..] if timeline.begun && line.stamp.is_some() => match status.trim_ascii_start() {
            b"] Disconnected" => timeline.push_now(EventKind::PortLost("the logger was disconnected".into())),
            b"] Connected" => timeline.push_now(EventKind::PortBack("before".into())),
            status => {
                if let Some(name) = status.strip_prefix(b"] Connected to /dev/") {
                    timeline.push_now(EventKind::PortBack(format!("/dev/{}", String::from_utf8_lossy(name))));
                }
            }
        },
        _ => {}
    }
    Ok(())
}

impl Dialect for LogReader {
    fn begin(&mut self, timeline: &mut Timeline) {
        timeline.header.resolution = self.layout.resolution;
        timeline.remarks.insert(0, self.layout.description.clone());
    }

    fn read(&mut self, text: &[u8], timeline: &mut Timeline) -> Result<LineKind, String> {
        let mut content = Ok(LineKind::Chatter);
        for piece in pieces(text).filter(|_| !is_comment(text)) {
            let mut line = mem::take(&mut self.line);
            line.scan(piece, self.layout.syntax);
            let read = self.read_line(&line, timeline);
            if content == Ok(LineKind::Chatter) || read.is_err() {
                content = read;
            }
            self.line = mem::replace(&mut self.above, line);
        }
        content
    }

    fn pause(&mut self, timeline: &mut Timeline) {
        if self.pending.as_ref().is_some_and(|pending| pending.length.is_none()) {
            self.flush(timeline);
        }
    }

    fn finish(&mut self, timeline: &mut Timeline) {
        self.flush(timeline);
    }
}
