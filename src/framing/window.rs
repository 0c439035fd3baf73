//! The bytes of one wire that are not yet in a frame, and what their times say.

use std::ops::Range;

use super::resolution::Resolution;
use super::weights;
use crate::line::Direction;
use crate::line::{Duration, LineSettings, Read, Time};
use crate::protocol::grammar::Bits;

const STARTS_READ: u8 = 1;
const FAULTY: u8 = 2;
const SENT: u8 = 4;
const RECEIVED: u8 = 8;

/// Times are kept within 73 years of the start, so that no sum of them overflows.
const FARTHEST: i64 = 1 << 61;

/// How many bytes of a read get their times at once.
const STEP: usize = 8;

pub struct Window {
    pub bytes: Vec<u8>,
    /// The latest time at which each byte can have ended: its read's time, less the bytes behind it in that read.
    /// In plain nanoseconds, since this is touched for every byte.
    ends: Vec<i64>,
    flags: Vec<u8>,
    /// The place in the stream behind the latest flagged byte; 0 if there was none.
    faults_end: u64,
    /// The place of `bytes[0]` in the port's stream.
    pub base: u64,
    pub settings: LineSettings,
    pub char_time: Duration,
    pub timed: bool,
    pub resolution: Resolution,
}

impl Window {
    pub fn new(settings: LineSettings, timed: bool, coarseness: Option<Duration>, base: u64) -> Self {
        let (bytes, ends, flags, faults_end) = Default::default();
        Self {
            bytes,
            ends,
            flags,
            faults_end,
            base,
            settings,
            char_time: settings.char_time(),
            timed,
            resolution: Resolution::at_least(coarseness.unwrap_or_default()),
        }
    }

    pub fn set(&mut self, settings: LineSettings) {
        (self.settings, self.char_time) = (settings, settings.char_time());
    }

    pub fn len(&self) -> usize {
        self.bytes.len()
    }

    pub fn push(&mut self, time: Time, read: &Read) {
        let (first, count) = (self.len(), read.bytes.len() as i64);
        let (previous, char_time) = (self.ends.last().copied(), self.char_time.nanos());
        let last = if self.timed { time.nanos() } else { previous.unwrap_or(0) + char_time * count };
        let (last, earliest) = (last.clamp(-FARTHEST, FARTHEST), previous.unwrap_or(-FARTHEST));
        self.flags.push(STARTS_READ);
        if let [byte] = read.bytes[..] {
            self.ends.push(last.max(earliest));
            self.bytes.push(byte);
        } else {
            // Whole steps are written faster than exact lengths.
            let mut step: [i64; STEP] = std::array::from_fn(|at| last - char_time * (count - 1 - at as i64));
            for _ in 0..read.bytes.len().div_ceil(STEP) {
                self.ends.extend_from_slice(&step);
                self.flags.extend_from_slice(&[0; STEP]);
                step = step.map(|end| end + char_time * STEP as i64);
            }
            self.ends.truncate(first + read.bytes.len());
            self.flags.truncate(first + read.bytes.len());
            self.ends[first..].iter_mut().take_while(|end| **end < earliest).for_each(|end| *end = earliest);
            self.bytes.extend_from_slice(&read.bytes);
        }
        if let Some(direction) = read.direction {
            let flag = if direction == Direction::Sent { SENT } else { RECEIVED };
            self.flags[first..].iter_mut().for_each(|flags| *flags |= flag);
        }
        for fault in &read.faults {
            if let Some(flags) = self.flags[first..].get_mut(fault.at as usize) {
                *flags |= FAULTY;
                self.faults_end = self.faults_end.max(self.base + first as u64 + u64::from(fault.at) + 1);
            }
        }
        self.resolution.note_read(read.bytes.len(), previous.map(|previous| Duration::from_nanos(last - previous)));
    }

    /// Forgets the first `count` bytes.
    pub fn drop_front(&mut self, count: usize) {
        self.bytes.drain(..count);
        self.ends.drain(..count);
        self.flags.drain(..count);
        self.base += count as u64;
    }

    pub fn end_of(&self, at: usize) -> Time {
        Time::from_nanos(self.ends[at])
    }

    pub fn starts_read(&self, at: usize) -> bool {
        self.flags[at] & STARTS_READ != 0
    }

    pub fn direction(&self, at: usize) -> Option<Direction> {
        match self.flags[at] & (SENT | RECEIVED) {
            SENT => Some(Direction::Sent),
            RECEIVED => Some(Direction::Received),
            _ => None,
        }
    }

    #[inline]
    pub fn faults(&self, range: Range<usize>) -> usize {
        let is_near = self.faults_end > self.base + range.start as u64;
        if is_near { self.flags[range].iter().filter(|&&flags| flags & FAULTY != 0).count() } else { 0 }
    }

    /// A UART delivers a break as a zero with a framing error.
    pub fn is_marked_break(&self, at: usize) -> bool {
        self.bytes[at] == 0 && self.faults(at..at + 1) == 1
    }

    /// Some adapters mark no errors. There a zero behind a silence is the best sign of a break.
    pub fn is_unmarked_break(&self, at: usize) -> bool {
        self.faults_end == 0 && self.bytes[at] == 0 && self.idle_before(at).is_some_and(|idle| self.is_silence(idle))
    }

    /// The idle time that seems to lie between the bytes at `from` and `to`.
    pub fn slack(&self, from: usize, to: usize) -> Duration {
        Duration::from_nanos(self.ends[to] - self.ends[from] - self.char_time.nanos() * (to - from) as i64)
    }

    /// The silence that seems to come before the byte at `at`.
    pub fn idle_before(&self, at: usize) -> Option<Duration> {
        (self.timed && at > 0).then(|| self.slack(at - 1, at))
    }

    /// Idle time that neither a sender's spacing nor the source's timing explains.
    pub fn is_silence(&self, idle: Duration) -> bool {
        idle > self.char_time + self.char_time / 8 + self.resolution.current()
    }

    /// What the timing adds to the odds that a frame starts at `at`.
    #[inline]
    pub fn evidence(&self, at: usize) -> Bits {
        if self.starts_read(at) { self.evidence_between_reads(at) } else { 0.0 }
    }

    fn evidence_between_reads(&self, at: usize) -> Bits {
        if at > 0 && self.direction(at) != self.direction(at - 1) {
            return weights::TURNAROUND;
        }
        match self.idle_before(at) {
            None if self.timed => 0.0,
            None => weights::NEW_LINE,
            Some(idle) if self.is_silence(idle) => weights::SILENCE,
            Some(idle) if self.resolution.is_exact() && idle < self.char_time / 4 => weights::NO_SILENCE,
            Some(_) if self.resolution.is_coarse() => weights::NEW_LINE,
            Some(_) => 0.0,
        }
    }

    /// Whether a frame is unlikely to go on across `at`. A dump without times wraps its lines at a multiple of eight
    /// bytes, wherever the frames end.
    pub fn is_break(&self, at: usize) -> bool {
        let is_wrapped = || {
            (self.flags[..at].iter().rev().position(|flags| flags & STARTS_READ != 0))
                .is_none_or(|len| (len + 1) % 8 == 0)
        };
        self.evidence(at) > 0.0 && (self.timed || self.direction(at) != self.direction(at - 1) || !is_wrapped())
    }

    /// When these bytes began and ended. Each byte's time bounds the start, and the tightest bound counts.
    pub fn times_of(&self, range: Range<usize>) -> (Time, Time) {
        let (ends, char_time) = (&self.ends[range.clone()], self.char_time.nanos());
        let (last, sent) = (ends[ends.len() - 1], char_time * ends.len() as i64);
        // Within one read the last byte gives the tightest. Most steps hold no read's start.
        let mut start = last - sent;
        let mut tighten = |from: usize, flags: &[u8]| {
            for (at, _) in (from..).zip(flags).filter(|(_, flags)| *flags & STARTS_READ != 0) {
                start = start.min(ends[at] - char_time * (at as i64 + 1));
            }
        };
        let (steps, rest) = self.flags[range.start + 1..range.end].as_chunks::<STEP>();
        for (number, step) in steps.iter().enumerate() {
            if u64::from_ne_bytes(*step) & u64::from_ne_bytes([STARTS_READ; STEP]) != 0 {
                tighten(number * STEP, step);
            }
        }
        tighten(steps.len() * STEP, rest);
        let late = last - (start + sent);
        let by_adapter = !self.resolution.is_bytewise() && late <= self.resolution.current().nanos();
        (Time::from_nanos(start), Time::from_nanos(if by_adapter { start + sent } else { last }))
    }
}
