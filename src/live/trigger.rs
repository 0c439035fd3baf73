//! Keeping only the traffic around a rare fault.

use std::collections::VecDeque;

use anyhow::Result;

use super::hub::Batch;
use crate::capture::Columns;
use crate::filter::Filter;
use crate::framing::{Analyzer, Choices, Item};
use crate::line::{Event, EventKind, Header, PortId, Span, Time};

/// Traffic is held this much longer than asked, because a frame is settled some time after it was heard.
const SETTLING: Span = Span::from_millis(60_000);
const HELD_LIMIT: usize = 256 << 20;
const CHUNK_EVENTS: usize = 1024;
const CHUNK_SPAN: Span = Span::from_millis(5000);

/// What is worth keeping. A user's mark always is.
pub struct Trigger {
    pub filter: Option<Filter>,
    pub choices: Choices,
    pub before: Span,
    pub after: Span,
}

type Write<'a> = dyn FnMut(&Event) -> Result<()> + 'a;

/// Holds the last minutes in memory, and lets them through when the trigger fires.
pub struct Gate {
    trigger: Trigger,
    analyzer: Analyzer,
    /// Packed events, each chunk with the time of its last.
    held: VecDeque<(Time, Columns)>,
    held_size: usize,
    newest: Vec<Event>,
    open_until: Option<Time>,
    /// The times of the first and the last read that were let go since one was kept.
    let_go: Option<(Time, Time)>,
    /// For each opening in this batch, the mark that we made for it, if the user made none.
    openings: Vec<Option<String>>,
}

impl Gate {
    pub fn new(trigger: Trigger, header: &Header) -> Result<Self> {
        Ok(Self {
            analyzer: Analyzer::new(header, &trigger.choices)?,
            trigger,
            held: VecDeque::new(),
            held_size: 0,
            newest: Vec::new(),
            open_until: None,
            let_go: None,
            openings: Vec::new(),
        })
    }

    /// Writes what is to be kept, and returns an entry for each time that the gate opened.
    pub fn pass(&mut self, batch: &Batch, write: &mut Write) -> Result<Vec<Option<String>>> {
        for event in &batch.events {
            if let EventKind::Mark(_) = event.kind
                && self.fire(event.time, event.time, write)?
            {
                self.openings.push(None);
            }
            if self.is_open(event.time) {
                write(event)?;
            } else {
                self.hold(event, write)?;
            }
            self.analyzer.feed(event);
            self.judge(event.time, write)?;
        }
        if batch.is_last {
            self.analyzer.finish();
        } else {
            self.analyzer.advance(batch.now);
        }
        self.judge(batch.now, write)?;
        if batch.is_last {
            self.release(Time::MAX, write)?;
            self.note_gap(batch.now, write)?;
        }
        Ok(std::mem::take(&mut self.openings))
    }

    fn is_open(&self, now: Time) -> bool {
        self.open_until.is_some_and(|until| now <= until)
    }

    fn judge(&mut self, now: Time, write: &mut Write) -> Result<()> {
        while let Some(item) = self.analyzer.pop() {
            if let Some((time, reason)) = self.cause(&item)
                && self.fire(time.min(now), now, write)?
            {
                let text = format!("trigger: {reason}");
                write(&Event { time: now, port: PortId(0), kind: EventKind::Mark(text.clone()) })?;
                self.openings.push(Some(text));
            }
        }
        Ok(())
    }

    fn cause(&mut self, item: &Item) -> Option<(Time, String)> {
        let Item::Frame(frame) = item else { return None };
        let time = frame.timing.start;
        self.trigger.filter.as_ref()?.matches(frame).then(|| (time, format!("a frame at {:.3} s", time.seconds())))
    }

    /// Returns whether the gate was shut.
    fn fire(&mut self, cause: Time, now: Time, write: &mut Write) -> Result<bool> {
        let was_shut = !self.is_open(now);
        self.release(cause - self.trigger.before, write)?;
        self.note_gap(now, write)?;
        self.open_until = Some(now + self.trigger.after);
        Ok(was_shut)
    }

    fn hold(&mut self, event: &Event, write: &mut Write) -> Result<()> {
        self.newest.push(event.clone());
        if self.newest.len() >= CHUNK_EVENTS || event.time - self.newest[0].time >= CHUNK_SPAN {
            let chunk = Columns::of(&self.newest);
            self.newest.clear();
            self.held_size += chunk.size();
            self.held.push_back((event.time, chunk));
        }
        let oldest_needed = event.time - self.trigger.before - SETTLING;
        while self.held_size > HELD_LIMIT || self.held.front().is_some_and(|(last, _)| *last < oldest_needed) {
            self.release_oldest(Time::MAX, write)?;
        }
        Ok(())
    }

    /// Empties the memory, keeping the reads from `from` on.
    fn release(&mut self, from: Time, write: &mut Write) -> Result<()> {
        while !self.held.is_empty() {
            self.release_oldest(from, write)?;
        }
        std::mem::take(&mut self.newest).iter().try_for_each(|event| self.sift(event, from, write))
    }

    fn release_oldest(&mut self, from: Time, write: &mut Write) -> Result<()> {
        let Some((_, chunk)) = self.held.pop_front() else { return Ok(()) };
        self.held_size -= chunk.size();
        chunk.events().iter().flatten().try_for_each(|event| self.sift(event, from, write))
    }

    /// Events that are not reads are always kept: they are few, and date and explain the rest.
    fn sift(&mut self, event: &Event, from: Time, write: &mut Write) -> Result<()> {
        if event.time >= from {
            self.note_gap(event.time, write)?;
        } else if let EventKind::Read(_) = event.kind {
            self.let_go.get_or_insert((event.time, event.time)).1 = event.time;
            return Ok(());
        }
        write(event)
    }

    fn note_gap(&mut self, time: Time, write: &mut Write) -> Result<()> {
        let Some((first, last)) = self.let_go.take() else { return Ok(()) };
        let (first, last) = (first.seconds(), last.seconds());
        let text = format!("the traffic from {first:.3} s to {last:.3} s was far from any trigger and was not kept");
        write(&Event { time, port: PortId(0), kind: EventKind::Missing(text) })
    }
}
