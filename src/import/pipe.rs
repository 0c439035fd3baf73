//! A source that may block, made into one that reports when it is idle.

use std::thread;
use std::time::Duration;

use anyhow::{Result, anyhow};
use crossbeam_channel::{Receiver, RecvTimeoutError, bounded};

use crate::line::{Header, Polled, Source, Time};

const PATIENCE: Duration = Duration::from_millis(50);
const EVENTS_AHEAD: usize = 1024;

pub struct Pipe {
    header: Header,
    polled: Receiver<Result<Polled>>,
    reached: Time,
    ended: bool,
}

impl Pipe {
    pub fn new(mut source: Box<dyn Source>) -> Self {
        let header = source.header().clone();
        let (sender, polled) = bounded(EVENTS_AHEAD);
        thread::spawn(move || {
            loop {
                let next = source.poll(None);
                let last = matches!(next, Ok(Polled::End) | Err(_));
                if sender.send(next).is_err() || last {
                    break;
                }
            }
        });
        Self { header, polled, reached: Time::ZERO, ended: false }
    }
}

impl Source for Pipe {
    fn header(&self) -> &Header {
        &self.header
    }

    /// Time stands still while the pipe is quiet: its pauses are those of a network, not of the bus.
    fn poll(&mut self, _wake: Option<Time>) -> Result<Polled> {
        if self.ended {
            return Ok(Polled::End);
        }
        let next = match self.polled.try_recv().or_else(|_| self.polled.recv_timeout(PATIENCE)) {
            Ok(next) => next,
            Err(RecvTimeoutError::Timeout) => Ok(Polled::Idle(self.reached)),
            Err(RecvTimeoutError::Disconnected) => Err(anyhow!("the reader of the input stopped unexpectedly")),
        };
        match &next {
            Ok(Polled::Event(event)) => self.reached = event.time,
            Ok(Polled::Idle(now)) => self.reached = *now,
            Ok(Polled::End) | Err(_) => self.ended = true,
        }
        next
    }
}
