//! Work done ahead in a thread of its own, and handed over in batches.

use std::collections::VecDeque;
use std::sync::mpsc::{self, Receiver, Sender};
use std::thread::{self, JoinHandle};

use anyhow::Result;

use crate::line::{Event, EventKind, Source};

/// A batch is full with this many items, or with this many bus bytes.
pub const BATCH_ITEMS: usize = 512;
pub const BATCH_BYTES: usize = 64 * 1024;
const BATCHES_AHEAD: usize = 8;

/// Dropping it does not wait for the thread, which may be reading a pipe that never ends.
pub struct Batches<T> {
    filled: Receiver<VecDeque<T>>,
    /// Batches go back to be emptied, since memory is freed fastest by the thread that took it.
    spent: Sender<VecDeque<T>>,
    worker: Option<JoinHandle<Result<()>>>,
}

impl<T: Send + 'static> Batches<T> {
    /// `fill` gives false with the last batch. What it put in a batch before an error is still handed over.
    pub fn new(mut fill: impl FnMut(&mut VecDeque<T>) -> Result<bool> + Send + 'static) -> Self {
        let (full, filled) = mpsc::sync_channel(BATCHES_AHEAD);
        let (spent, reusable) = mpsc::channel::<VecDeque<T>>();
        let worker = thread::spawn(move || {
            loop {
                let mut batch = reusable.try_recv().unwrap_or_default();
                batch.clear();
                let more = fill(&mut batch);
                if full.send(batch).is_err() || !more? {
                    return Ok(());
                }
            }
        });
        Self { filled, spent, worker: Some(worker) }
    }

    /// Puts the next batch in place of `batch`. False at the end.
    pub fn replace(&mut self, batch: &mut VecDeque<T>) -> Result<bool> {
        if let Ok(next) = self.filled.recv() {
            let _ = self.spent.send(std::mem::replace(batch, next));
            return Ok(true);
        }
        let ending =
            self.worker.take().map(|worker| worker.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
        ending.transpose().map(|_| false)
    }
}

/// A file that is unpacked and parsed while its events are being framed. They are only lent, which saves moving them.
pub struct ReadAhead {
    batches: Batches<Event>,
    batch: VecDeque<Event>,
    lent: usize,
}

impl ReadAhead {
    pub fn new(mut file: Box<dyn Source>) -> Self {
        let batches = Batches::new(move |batch| {
            let mut bytes = 0;
            while batch.len() < 4 * BATCH_ITEMS && bytes < BATCH_BYTES {
                let known = batch.len();
                if !file.read_into(batch)? {
                    return Ok(false);
                }
                let weight = |event: &Event| match &event.kind {
                    EventKind::Read(read) => read.bytes.len(),
                    _ => BATCH_BYTES / 16,
                };
                bytes += batch.range(known..).map(weight).sum::<usize>();
            }
            Ok(true)
        });
        Self { batches, batch: VecDeque::new(), lent: 0 }
    }

    /// None at the end.
    #[inline]
    pub fn next_event(&mut self) -> Result<Option<&Event>> {
        while self.lent == self.batch.len() {
            if !self.batches.replace(&mut self.batch)? {
                return Ok(None);
            }
            self.lent = 0;
        }
        self.lent += 1;
        Ok(self.batch.get(self.lent - 1))
    }
}
