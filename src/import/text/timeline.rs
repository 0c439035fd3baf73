//! Where the lines of a log become events in the order of their times.

use std::collections::VecDeque;

use crate::line::{Event, EventKind, Header, PortId, Span, Time};

/// Stamps of two wires or two threads may be this far out of order. More is a clock that was set back.
const JITTER: Span = Span::from_millis(500);

pub struct Timeline {
    pub header: Header,
    pub events: VecDeque<Event>,
    /// The port that the next event belongs to.
    pub port: PortId,
    /// Traffic has been seen, so the header is complete.
    pub begun: bool,
    now: Time,
    /// Added to every time, so that none is negative or before an earlier one.
    shift: Span,
}

impl Timeline {
    pub fn new() -> Self {
        Self {
            header: Header::single(None),
            events: VecDeque::new(),
            port: PortId(0),
            begun: false,
            now: Time::ZERO,
            shift: Span::ZERO,
        }
    }

    #[inline]
    pub fn push(&mut self, stated: Span, kind: EventKind) {
        let time = Time::ZERO + stated + self.shift;
        if time >= self.now {
            self.now = time;
        } else {
            self.step_back(self.now - time);
        }
        self.begun = true;
        self.push_now(kind);
    }

    #[cold]
    fn step_back(&mut self, step: Span) {
        if !self.begun {
            self.shift += step;
        } else if step > JITTER {
            self.shift += step + JITTER;
            self.now += JITTER;
            self.push_now(EventKind::Missing(format!("the times step back by {step} here; later ones are shifted")));
        }
    }

    #[inline]
    pub fn now(&self) -> Time {
        self.now
    }

    /// Puts an event before those that were pushed since there were `earlier` ones, at `time`.
    pub fn insert(&mut self, earlier: usize, time: Time, kind: EventKind) {
        self.events.insert(earlier, Event { time, port: self.port, kind });
    }

    /// For what has no time of its own.
    #[inline]
    pub fn push_now(&mut self, kind: EventKind) {
        self.events.push_back(Event { time: self.now, port: self.port, kind });
    }
}
