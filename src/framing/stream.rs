//! Drives an analyzer from a source, live or not.

use anyhow::Result;

use super::{Analyzer, Choices, Item};
use crate::line::{Header, Polled, Source};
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

    /// The frames alone.
    pub fn frames(self) -> impl Iterator<Item = Result<Frame>> + Send {
        self.filter_map(|item| match item {
            Ok(Item::Frame(frame)) => Some(Ok(frame)),
            Ok(_) => None,
            Err(error) => Some(Err(error)),
        })
    }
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
            match self.source.poll(self.analyzer.next_wake()) {
                Ok(Polled::Event(event)) => self.analyzer.feed(&event),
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
        }
    }
}
