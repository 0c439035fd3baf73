//! From a capture's own clock to dates.

use chrono::{DateTime, TimeDelta, Utc};

use super::{Event, EventKind, Header, Time};

/// The latest reading of the wall clock.
#[derive(Clone, Copy, Debug, Default)]
pub struct Calendar(Option<(Time, DateTime<Utc>)>);

impl Calendar {
    pub fn new(header: &Header) -> Self {
        Self(header.started.map(|started| (Time::ZERO, started)))
    }

    pub fn follow(&mut self, event: &Event) {
        if let EventKind::WallClock(now) = event.kind {
            self.0 = Some((event.time, now));
        }
    }

    pub fn date(self, time: Time) -> Option<DateTime<Utc>> {
        let (then, date) = self.0?;
        date.checked_add_signed(TimeDelta::nanoseconds((time - then).nanos()))
    }
}
