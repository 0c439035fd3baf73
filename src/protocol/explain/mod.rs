//! What a frame says.

mod summaries;
#[cfg(test)]
mod tests;

use smallvec::SmallVec;

pub use self::summaries::Summaries;
use super::{Code, Context, Frame, Role, Status};
pub use crate::dissect::Hazard;
use crate::dissect::model::Mark;
use crate::dissect::{Dissection, Message, MessageKind, Sink};
use crate::line::Duration;

/// Each at most once.
pub type Hazards = SmallVec<[Hazard; 4]>;

/// What the tables say of a request beyond its fields.
#[derive(Default)]
struct Traits {
    hazards: Hazards,
    read_only: bool,
    replies: Option<u8>,
    reply_limit: Option<Duration>,
    byte_pause: Option<Duration>,
}

impl Sink<'_> for Traits {
    const BRIEF: bool = true;
    const IDLE: bool = true;

    fn mark(&mut self, mark: &Mark) {
        match *mark {
            Mark::Hazard(hazard) if self.hazards.contains(&hazard) => {}
            Mark::Hazard(hazard) => self.hazards.push(hazard),
            Mark::ReadOnly(read_only) => self.read_only = read_only,
            Mark::Replies(count) => self.replies = Some(count),
            Mark::ReplyLimit(limit) => self.reply_limit = Some(limit),
            Mark::BytePause(pause) => self.byte_pause = Some(pause),
            Mark::Summary(_) | Mark::Note(_) => {}
        }
    }
}

impl Frame {
    /// The frame as the tables see it.
    #[inline]
    pub(crate) fn message(&self) -> Message<'_> {
        let (table, code) = (self.protocol.table(), self.code.map(Code::number));
        let generation = if self.protocol.generation == 0 { self.context.generation } else { self.protocol.generation };
        let direction = match self.role {
            _ if self.status == Status::Noise => MessageKind::Noise,
            Role::Request => MessageKind::Request,
            Role::Reply => MessageKind::Reply,
            Role::Event => MessageKind::Event,
            Role::Noise => MessageKind::Noise,
        };
        Message {
            table,
            command: table.command(code, generation).filter(|_| direction != MessageKind::Noise),
            code,
            bytes: &self.bytes,
            direction,
            address: self.address.map(|address| address.number),
            wide: self.address.is_some_and(|address| address.wide),
            truncated: self.status == Status::Truncated,
            request: self.request.as_ref().map(|request| &request.bytes[..]),
            context: Context { generation, ..self.context },
            plain: &self.plain,
        }
    }

    /// The command's name.
    pub fn name(&self) -> Option<&str> {
        self.message().command.map(|command| command.name.as_str())
    }

    /// Appends the one-line summary, safe to print. The framer's notes are not part of it.
    pub fn write_summary(&self, out: &mut String) {
        self.message().write_summary(out);
    }

    /// The frame in one line of English, safe to print.
    pub fn summary(&self) -> String {
        let mut summary = String::new();
        self.write_summary(&mut summary);
        summary
    }

    pub fn dissect(&self) -> Dissection<'_> {
        self.message().dissect()
    }

    /// A cheap part of [`Self::dissect`]: the fields that have a meaning for the diagnosis, refusals and alarms.
    pub fn highlights(&self) -> Dissection<'_> {
        self.message().highlights()
    }

    /// Of this request, or of the request that this reply answers.
    fn traits(&self) -> Traits {
        let (mut traits, message) = (Traits::default(), self.message());
        match message.request {
            Some(bytes) => {
                Message { bytes, direction: MessageKind::Request, truncated: false, request: None, ..message }
                    .walk(&mut traits);
            }
            None if message.direction == MessageKind::Request => message.walk(&mut traits),
            None => {}
        }
        traits
    }

    /// All the reasons why this request must not be replayed unasked.
    pub fn hazards(&self) -> Hazards {
        let mut hazards = if self.role == Role::Request { self.traits().hazards } else { Hazards::new() };
        if !hazards.is_empty() {
            self.protocol.link_layer().revise_hazards(self, &mut hazards);
        }
        hazards
    }

    /// The table says that this request, or the one that this reply answers, leaves the device as it was.
    pub fn is_read_only(&self) -> bool {
        let traits = self.traits();
        traits.read_only && traits.hazards.is_empty()
    }

    /// The code, less any bits that only number the requests.
    pub fn service(&self) -> Option<Code> {
        self.code.map(|code| self.protocol.link_layer().service(code))
    }

    /// The bytes as people know them: in hex, or as text if the protocol is written in characters.
    pub fn spelling(&self) -> String {
        self.protocol.spelling(&self.bytes)
    }

    /// How many frames answer the request, where the table says so: 3 for wenglor's reset.
    pub fn reply_count(&self) -> Option<u8> {
        self.traits().replies
    }

    /// How long the device may take to answer the request, where that is longer than for the protocol's others.
    pub fn reply_limit(&self) -> Option<Duration> {
        self.traits().reply_limit
    }

    /// The idle time that the device needs between the request's bytes.
    pub fn byte_pause(&self) -> Option<Duration> {
        self.traits().byte_pause
    }

    /// The device as a person would call it: "sensor 7207", "display 4", "unit 1".
    pub fn device_noun(&self) -> &str {
        self.message().device().unwrap_or("device")
    }
}
