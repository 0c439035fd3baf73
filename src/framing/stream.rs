//! Drives an analyzer from a source, live or not.

use std::collections::VecDeque;

use anyhow::Result;

use super::ahead::{BATCH_BYTES, BATCH_ITEMS, Batches, ReadAhead};
use super::{Analyzer, Choices, Item};
use crate::line::{Event, EventKind, Header, Polled, Source};
use crate::protocol::Frame;

/// The frames and notices of a source.
pub struct Stream {
    source: Box<dyn Source>,
    analyzer: Analyzer,
    ended: bool,
    /// Waits until the frames before it are out, so that an error loses nothing that was read.
    deferred: Option<Result<Item>>,
}

impl Stream {
    pub fn new(source: Box<dyn Source>, choices: &Choices) -> Result<Self> {
        let analyzer = Analyzer::new(source.header(), choices)?;
        Ok(Self { source, analyzer, ended: false, deferred: None })
    }

    pub fn header(&self) -> &Header {
        self.source.header()
    }

    pub fn progress(&self) -> Option<f64> {
        self.source.progress()
    }

    /// Like iterating, but reading and framing go on in threads of their own while `consume` works.
    pub fn for_each_item(mut self, mut consume: impl FnMut(&Item) -> Result<()>) -> Result<()> {
        // Only a file knows its size, and only a file never has to wait.
        let mut batches = if self.source.progress().is_some() && self.deferred.is_none() && !self.ended {
            let mut file = ReadAhead::new(self.source);
            Batches::new(move |batch| fill_from_file(batch, &mut file, &mut self.analyzer))
        } else {
            Batches::new(move |batch| self.fill(batch))
        };
        let mut batch = VecDeque::new();
        while batches.replace(&mut batch)? {
            batch.iter().try_for_each(&mut consume)?;
        }
        Ok(())
    }

    /// False at the end of the stream.
    fn fill(&mut self, batch: &mut VecDeque<Item>) -> Result<bool> {
        let mut bytes = 0;
        while self.analyzer.ready() < BATCH_ITEMS && bytes < BATCH_BYTES && self.deferred.is_none() && !self.ended {
            bytes += self.poll();
        }
        self.analyzer.swap_ready(batch);
        batch.extend(self.deferred.take().transpose()?);
        Ok(!self.ended)
    }

    /// Takes one step of the source. Gives the number of bytes that it brought.
    fn poll(&mut self) -> usize {
        match self.source.poll(self.analyzer.next_wake()) {
            Ok(Polled::Event(event)) => {
                self.analyzer.feed(&event);
                return bytes_in(&event);
            }
            Ok(Polled::Idle(now)) => {
                self.analyzer.advance(now);
                self.deferred = Some(Ok(Item::Idle(now)));
            }
            ending => {
                self.analyzer.finish();
                self.ended = true;
                self.deferred = ending.err().map(Err);
            }
        }
        0
    }

    /// The frames alone.
    pub fn frames(self) -> impl Iterator<Item = Result<Frame>> + Send {
        self.filter_map(|item| match item {
            Ok(Item::Frame(frame)) => Some(Ok(frame)),
            Ok(_) => None,
            Err(error) => Some(Err(error)),
        })
    }
}

fn bytes_in(event: &Event) -> usize {
    if let EventKind::Read(read) = &event.kind { read.bytes.len() } else { 0 }
}

/// False at the file's end. An error, too, comes with the frames before it.
fn fill_from_file(batch: &mut VecDeque<Item>, file: &mut ReadAhead, analyzer: &mut Analyzer) -> Result<bool> {
    let (mut bytes, mut more) = (0, Ok(true));
    while analyzer.ready() < BATCH_ITEMS && bytes < BATCH_BYTES {
        match file.next_event() {
            Ok(Some(event)) => {
                analyzer.feed(event);
                bytes += bytes_in(event);
            }
            ending => {
                analyzer.finish();
                more = ending.map(|_| false);
                break;
            }
        }
    }
    analyzer.swap_ready(batch);
    more
}

impl Iterator for Stream {
    type Item = Result<Item>;

    fn next(&mut self) -> Option<Result<Item>> {
        loop {
            if let Some(item) = self.analyzer.pop() {
                return Some(Ok(item));
            }
            if self.deferred.is_some() || self.ended {
                return self.deferred.take();
            }
            self.poll();
        }
    }
}
