//! The world, as a player sees it.

use anyhow::Result;

use super::ComparedExchange;
use crate::line::{EventKind, LineSettings, Read, Time};
use crate::protocol::Frame;

/// A bus and its clock.
pub trait Link {
    fn now(&self) -> Time;

    /// The next read and its time, or None as soon as `until` has come. Without `punctual`, that may be a bit later.
    fn hear(&mut self, until: Time, punctual: bool) -> Result<Option<(Time, Read)>>;

    fn send(&mut self, bytes: &[u8]) -> Result<()>;

    /// Lets go of the line, once all has been sent.
    fn release(&mut self) -> Result<()>;

    /// Changes the port's settings. Nothing is being sent.
    fn retune(&mut self, settings: LineSettings) -> Result<()>;

    /// Adds to the run's own recording, if there is one.
    fn record(&mut self, time: Time, event: EventKind) -> Result<()>;

    /// The user wants the run to end.
    fn is_interrupted(&self) -> bool;
}

/// Whoever watches the run.
pub trait Operator {
    /// Whether [`Self::allows`] waits for a person.
    fn is_stepping(&self) -> bool {
        false
    }

    /// Asked before each frame when stepping. False ends the run.
    fn allows(&mut self, _frame: &Frame) -> bool {
        true
    }

    /// One more frame has been sent, or one more request answered.
    fn advanced(&mut self) {}

    fn judged(&mut self, judgement: &ComparedExchange) -> Result<()>;

    fn tell(&mut self, news: &str);
}
