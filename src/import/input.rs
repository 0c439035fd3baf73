//! A stream of bytes that can be looked at before it is read.

use std::io::{self, BufRead, ErrorKind, Read};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use anyhow::{Result, anyhow};

use crate::line::EventKind;

const BUFFER: usize = 128 * 1024;

/// How far into a file the reading is, underneath any decompression.
#[derive(Clone)]
pub struct Progress {
    read: Arc<AtomicU64>,
    size: u64,
}

struct Counted<R>(R, Arc<AtomicU64>);

impl<R: Read> Read for Counted<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.0.read(buffer)?;
        self.1.fetch_add(count as u64, Ordering::Relaxed);
        Ok(count)
    }
}

/// A buffered reader. A read error ends the input and is kept for [`Input::ending`], so that the readers above
/// deliver all that came before it.
pub struct Input {
    /// For messages.
    pub name: String,
    reader: Box<dyn Read + Send>,
    buffer: Vec<u8>,
    start: usize,
    end: usize,
    ended: bool,
    failure: Option<io::Error>,
    progress: Option<Progress>,
    /// More may take any time to come.
    live: bool,
}

impl Input {
    /// Input of unknown `size` is taken to be live.
    pub fn new(name: String, reader: impl Read + Send + 'static, size: Option<u64>) -> Self {
        let read = Arc::new(AtomicU64::new(0));
        let progress = size.map(|size| Progress { read: Arc::clone(&read), size });
        Self::over(name, Box::new(Counted(reader, read)), progress, size.is_none())
    }

    fn over(name: String, reader: Box<dyn Read + Send>, progress: Option<Progress>, live: bool) -> Self {
        Self { name, reader, buffer: vec![0; BUFFER], start: 0, end: 0, ended: false, failure: None, progress, live }
    }

    /// The same input behind a decompressor or a transcoder.
    pub fn through<R: Read + Send + 'static>(self, filter: impl FnOnce(Self) -> io::Result<R>) -> Result<Self> {
        let (name, progress, live) = (self.name.clone(), self.progress.clone(), self.live);
        let reader = filter(self).map_err(|error| anyhow!("cannot read {name}: {error}"))?;
        Ok(Self::over(name, Box::new(reader), progress, live))
    }

    pub fn is_live(&self) -> bool {
        self.live
    }

    /// The size of the file underneath.
    pub fn size(&self) -> Option<u64> {
        self.progress.as_ref().map(|progress| progress.size)
    }

    pub fn has_ended(&self) -> bool {
        self.ended
    }

    pub fn progress(&self) -> Option<f64> {
        let Progress { read, size } = self.progress.as_ref()?;
        Some((read.load(Ordering::Relaxed) as f64 / (*size).max(1) as f64).min(1.0))
    }

    #[inline]
    pub fn buffered(&self) -> &[u8] {
        &self.buffer[self.start..self.end]
    }

    /// Reads once, keeping what is buffered. False at the end of the input.
    pub fn read_more(&mut self) -> bool {
        if self.start > 0 {
            self.buffer.copy_within(self.start..self.end, 0);
            (self.start, self.end) = (0, self.end - self.start);
        }
        if self.end == self.buffer.len() {
            self.buffer.resize(self.end * 2, 0);
        }
        while !self.ended {
            match self.reader.read(&mut self.buffer[self.end..]) {
                Ok(count @ 1..) => {
                    self.end += count;
                    return true;
                }
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                ending => (self.ended, self.failure) = (true, ending.err()),
            }
        }
        false
    }

    /// Buffers at least `count` bytes. False if the input has fewer.
    #[inline]
    pub fn need(&mut self, count: usize) -> bool {
        while self.end - self.start < count {
            if !self.read_more() {
                return false;
            }
        }
        true
    }

    /// Why the input ended early, once: an event for damaged compression, an error for a failing disk.
    pub fn ending(&mut self) -> Result<Option<EventKind>> {
        match self.failure.take() {
            None => Ok(None),
            Some(error) if error.raw_os_error().is_some() => Err(anyhow!("cannot read {}: {error}", self.name)),
            Some(error) => Ok(Some(EventKind::Missing(format!(
                "the rest of {} cannot be unpacked, because it is cut off or damaged ({error})",
                self.name
            )))),
        }
    }
}

impl Read for Input {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.fill_buf()?.read(buffer)?;
        self.consume(count);
        Ok(count)
    }
}

impl BufRead for Input {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if !self.need(1)
            && let Some(error) = self.failure.take()
        {
            return Err(error);
        }
        Ok(self.buffered())
    }

    #[inline]
    fn consume(&mut self, count: usize) {
        self.start += count;
    }
}
