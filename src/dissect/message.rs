//! A frame as the tables see it, and the choice of the layouts that read it.

use super::Context;
use super::model::{Command, Envelope, Form, Layout, Part, Table};
use super::unwrapped::{AsSent, PlainStore};
use super::walk::{Concern, Memory, Sink, Walker};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MessageKind {
    Request,
    Reply,
    Event,
    Noise,
}

#[derive(Clone, Copy, Debug)]
pub struct Message<'a> {
    pub table: &'a Table,
    pub command: Option<&'a Command>,
    pub code: Option<u16>,
    pub bytes: &'a [u8],
    pub direction: MessageKind,
    pub address: Option<u64>,
    pub wide: bool,
    pub truncated: bool,
    /// The whole request frame.
    pub request: Option<&'a [u8]>,
    pub context: Context,
    pub plain: &'a PlainStore,
}

/// Takes nothing: a request is read for the values that its reply refers to.
struct NullSink;

impl Sink<'_> for NullSink {
    const BRIEF: bool = true;
    const IDLE: bool = true;
}

impl<'a> Message<'a> {
    #[inline]
    fn form(&self) -> Option<&'a Form> {
        let fits = |form: &&Form| {
            form.direction.is_none_or(|direction| direction == self.direction)
                && form.wide.is_none_or(|wide| wide == self.wide)
                && form.size.is_none_or(|size| size == self.bytes.len() && !self.truncated)
                && form.pattern.as_ref().is_none_or(|pattern| {
                    let found = self.bytes.get(pattern.at..pattern.at + pattern.bytes.len());
                    found.is_some_and(|found| found.iter().zip(&pattern.bytes).all(|(a, &b)| a & pattern.mask == b))
                })
        };
        self.table.forms.iter().find(fits).filter(|_| self.direction != MessageKind::Noise)
    }

    fn layout(&self, form: &'a Form) -> Option<&'a Layout> {
        let default = if self.direction == MessageKind::Request { Part::Request } else { Part::Reply };
        let own = self.command.and_then(|command| match form.part.unwrap_or(default) {
            Part::Request => command.request.as_ref(),
            Part::Reply => command.reply.as_ref(),
            Part::Ack => command.ack.as_ref(),
            Part::Own => None,
        });
        own.or(form.body.as_ref())
    }

    /// Hands the frame's fields, concerns and marks to `sink`, in reading order.
    pub fn walk<S: Sink<'a>>(&self, sink: &mut S) {
        self.walk_remembering(sink, &mut Memory::new());
    }

    fn walk_remembering<S: Sink<'a>>(&self, sink: &mut S, memory: &mut Memory) {
        match &self.table.envelope {
            Envelope::Custom(wire) if self.direction != MessageKind::Noise && !wire.is_transparent() => {
                let unwrapped = self.plain.unwrapped(wire, self.bytes, self.direction);
                let form = self.table.forms.get(unwrapped.form);
                match &unwrapped.plain {
                    Some(plain) => {
                        Self { bytes: &plain.bytes, ..*self }.walk_form(form, &mut AsSent { sink, plain }, memory);
                    }
                    None => self.walk_form(form, sink, memory),
                }
            }
            _ if let Some(wrapper) = self.table.wrapper.as_ref().filter(|_| self.direction != MessageKind::Noise)
                && let Some(plain) = &self.plain.unwrapped(wrapper, self.bytes, self.direction).plain =>
            {
                let message = Self { bytes: &plain.bytes, ..*self };
                message.walk_form(message.form(), &mut AsSent { sink, plain }, memory);
            }
            _ => self.walk_form(self.form(), sink, memory),
        }
    }

    fn walk_form<S: Sink<'a>>(&self, form: Option<&'a Form>, sink: &mut S, memory: &mut Memory) {
        let mut asked = Memory::new();
        let Some(form) = form else {
            return Walker::new(self, sink, memory, &asked).leave_undecoded();
        };
        let layout = self.layout(form);
        if let Some(bytes) = self.request.filter(|_| layout.is_some_and(|layout| layout.reads_request)) {
            let request = Self { bytes, direction: MessageKind::Request, truncated: false, request: None, ..*self };
            request.walk_remembering(&mut NullSink, &mut asked);
        }
        if self.direction == MessageKind::Reply && self.request.is_none() {
            sink.concern(Concern::MissedRequest);
        }
        if self.command.is_none() && self.code.is_some() {
            sink.concern(Concern::UnknownCommand);
        }

        let mut walker = Walker::new(self, sink, memory, &asked);
        if let Some(size) = form.idle_head.filter(|&size| !S::ENVELOPE && size <= self.bytes.len()) {
            walker.at = size;
        } else if walker.nodes(&form.head).is_err() {
            return walker.leave_undecoded();
        }
        let has_tail = !self.truncated && walker.remaining() >= form.tail_size;
        walker.end -= if has_tail { form.tail_size } else { 0 };
        let complete = walker.nodes(layout.map_or(&[], |layout| &layout.nodes)).is_ok();
        // What is left of a truncated frame is the beginning of its tail.
        if complete && !self.truncated && (layout.is_some() || self.command.is_some()) {
            walker.object_to_leftovers();
        }
        walker.leave_undecoded();
        if has_tail && S::ENVELOPE {
            walker.end = self.bytes.len();
            if walker.nodes(&form.tail).is_err() {
                walker.leave_undecoded();
            }
        }
    }

    /// The device as a person would call it; None in a protocol that has no word for it.
    pub fn device(&self) -> Option<&'a str> {
        let wide = self.table.wide_device.as_deref().filter(|_| self.wide);
        wide.or_else(|| self.command?.device.as_deref()).or(self.table.device.as_deref())
    }
}
