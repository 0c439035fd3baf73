//! The bytes of a bus and nothing else.

use std::io::BufRead;

use anyhow::Result;

use super::input::Input;
use crate::line::{Event, Header, Polled, PortId, Source, Time};

const LONGEST_READ: usize = 4096;

pub struct Raw {
    input: Input,
    header: Header,
}

impl Raw {
    pub fn new(input: Input) -> Self {
        Self { input, header: Header { timed: false, ..Header::single(None) } }
    }
}

impl Source for Raw {
    fn header(&self) -> &Header {
        &self.header
    }

    fn poll(&mut self, _wake: Option<Time>) -> Result<Polled> {
        let (time, port) = (Time::ZERO, PortId(0));
        // A file is cut at the same places however it is compressed; a pipe is not waited for.
        self.input.need(if self.input.is_live() { 1 } else { LONGEST_READ });
        let count = self.input.buffered().len().min(LONGEST_READ);
        if count == 0 {
            return Ok(self.input.ending()?.map_or(Polled::End, |kind| Polled::Event(Event { time, port, kind })));
        }
        let event = Event::read(time, port, &self.input.buffered()[..count]);
        self.input.consume(count);
        Ok(Polled::Event(event))
    }

    fn progress(&self) -> Option<f64> {
        self.input.progress()
    }
}
