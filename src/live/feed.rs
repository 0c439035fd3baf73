//! A capture in progress, as a source for the analysis.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;

use super::hub::{Consumer, Hub};
use crate::line::{Event, Header, Polled, Source, Time};

/// Events are fetched in batches, because waking a second thread for every read would double the cost of listening.
const BATCH_INTERVAL: Duration = Duration::from_millis(40);

/// Dropping it does not end the capture.
pub struct Feed {
    header: Header,
    hub: Arc<Hub>,
    events: std::vec::IntoIter<Event>,
    /// What follows the events of this batch.
    then: Option<Polled>,
    was_busy: bool,
}

impl Feed {
    pub(super) fn new(header: Header, hub: &Arc<Hub>) -> Self {
        Self { header, hub: Arc::clone(hub), events: Vec::new().into_iter(), then: None, was_busy: true }
    }
}

impl Source for Feed {
    fn header(&self) -> &Header {
        &self.header
    }

    /// The interval is shorter than anything that a person or the analysis waits for, so `wake` is not needed.
    fn poll(&mut self, _wake: Option<Time>) -> Result<Polled> {
        loop {
            if let Some(polled) = self.events.next().map(Polled::Event).or_else(|| self.then.take()) {
                return Ok(polled);
            }
            if !self.was_busy {
                std::thread::sleep(BATCH_INTERVAL);
            }
            let batch = self.hub.take(Consumer::Display);
            self.was_busy = batch.events.len() > 4096;
            self.then = Some(if batch.is_last { Polled::End } else { Polled::Idle(batch.now) });
            self.events = batch.events.into_iter();
        }
    }
}

impl Drop for Feed {
    fn drop(&mut self) {
        self.hub.leave(Consumer::Display);
    }
}
