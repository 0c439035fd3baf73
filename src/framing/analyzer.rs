//! All the ports of one capture, as one sequence of frames.

use std::sync::Arc;

use anyhow::Result;

use crate::line::{Baud, CharFormat, Event, Header, PortId, Span, Time};
use crate::protocol::{Frame, Protocol};

/// What the user chose. It overrides what the capture says.
#[derive(Clone, Debug, Default)]
pub struct Choices {
    pub protocol: Option<Arc<Protocol>>,
    /// Detect the protocol even where the capture names one.
    pub detect: bool,
    pub baud: Option<Baud>,
    pub format: Option<CharFormat>,
    /// The silence that ends a `raw` frame.
    pub gap: Option<Span>,
}

/// Something to tell the user that is not a frame.
#[derive(Clone, Debug)]
pub enum Notice {
    /// Any event but a read.
    Line(Event),
    /// Detection has settled a port's protocol; on `raw` when nothing fitted.
    Detected(PortId, Arc<Protocol>),
}

#[derive(Clone, Debug)]
#[expect(clippy::large_enum_variant, reason = "nearly every item is a frame, and a box would cost an allocation each")]
pub enum Item {
    Frame(Frame),
    Notice(Notice),
    /// A live source has nothing more for now: the moment to flush output.
    Idle(Time),
}

pub struct Analyzer {}

impl Analyzer {
    pub fn new(_header: &Header, _choices: &Choices) -> Result<Self> {
        Ok(Self {})
    }

    pub fn feed(&mut self, _event: &Event) {}

    /// Everything up to `now` has been fed.
    pub fn advance(&mut self, _now: Time) {}

    /// The input has ended.
    pub fn finish(&mut self) {}

    /// When [`Self::advance`] would next settle something.
    pub fn next_wake(&self) -> Option<Time> {
        None
    }

    pub fn pop(&mut self) -> Option<Item> {
        None
    }
}
