//! The plain frame that the tables read, where a user's envelope hides it behind a preamble or a coding.

use std::sync::OnceLock;

use super::model::Mark;
use super::wire::{PlainFrame, Wire};
use super::{Concern, Item, MessageKind, Sink};

#[derive(Debug)]
pub(super) struct Unwrapped {
    /// A place in the table's forms.
    pub form: usize,
    /// None for padding.
    pub plain: Option<PlainFrame<'static>>,
}

/// Holds the plain bytes of a frame and of its request for as long as the fields that borrow them. It is filled when
/// the frame is first read, and a copy starts empty, because a frame is copied in order to be changed.
#[derive(Debug, Default)]
pub struct PlainStore(OnceLock<Box<[OnceLock<Unwrapped>; 2]>>);

impl Clone for PlainStore {
    fn clone(&self) -> Self {
        Self::default()
    }
}

impl PlainStore {
    pub(super) fn unwrapped(&self, wire: &Wire, frame: &[u8], role: MessageKind) -> &Unwrapped {
        self.0.get_or_init(Box::default)[usize::from(role == MessageKind::Request)].get_or_init(|| {
            let shape = wire.shape_of(frame, role);
            let plain = shape.map(|shape| wire.shapes[shape].plain(frame).into_owned());
            Unwrapped { form: shape.unwrap_or(wire.shapes.len()), plain }
        })
    }
}

/// Gives each field its place in the frame as it was sent.
pub(super) struct AsSent<'s, S> {
    pub sink: &'s mut S,
    pub plain: &'s PlainFrame<'static>,
}

impl<'a, S: Sink<'a>> Sink<'a> for AsSent<'_, S> {
    const BRIEF: bool = S::BRIEF;
    const ENVELOPE: bool = S::ENVELOPE;
    const IDLE: bool = S::IDLE;

    fn item(&mut self, mut item: Item<'a>) {
        let sent = self.plain.sent_range(item.span.0..item.span.1);
        item.span = (sent.start, sent.end);
        self.sink.item(item);
    }

    fn concern(&mut self, concern: Concern<'a>) {
        self.sink.concern(concern);
    }

    fn mark(&mut self, mark: &'a Mark) {
        self.sink.mark(mark);
    }
}
