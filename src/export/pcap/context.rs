//! What a packet carries beside its frame.

use std::fmt::Display;

use super::packet::shortened;
use crate::dissect::model::{Read, Script};
use crate::dissect::{Concern, Context, Item, Message, RemarkKind, Sink, Value};
use crate::export::trace::spell;
use crate::import::pcap::layout::{Origin, Record, push_record};
use crate::line::{Direction, Event, Header};
use crate::protocol::{Code, Frame, Note, Protocol, Role, Status};

pub fn write(out: &mut Vec<u8>, frame: &Frame, header: &Header, events: &[Event]) {
    let origin = Origin {
        index: frame.index.0 as u32,
        timed: header.timed,
        dated: header.started.is_some(),
        simulated: header.simulated,
        port: frame.port,
        start: frame.timing.start,
        end: frame.timing.end,
        settings: frame.timing.settings,
        protocol: frame.protocol.name(),
    };
    origin.write(out);
    if let Some(peer) = header.ports.get(frame.port.index()).and_then(|port| port.peer) {
        push_record(out, Record::Peer, &[&peer.0.to_be_bytes()]);
    }
    let table = missing_table(frame, header).unwrap_or(frame.protocol.argument());
    if table != frame.protocol.name() {
        push_record(out, Record::Table, &[shortened(table).as_bytes()]);
    }
    if let Some(resolution) = frame.timing.resolution {
        push_record(out, Record::Resolution, &[&(resolution.to_std().as_micros() as u32).to_be_bytes()]);
    }
    if let Some(direction) = frame.direction {
        push_record(out, Record::Direction, &[&[if direction == Direction::Sent { 1 } else { 2 }]]);
    }
    if let Some(resolution) = header.resolution {
        push_record(out, Record::Stamps, &[&resolution.nanos().to_be_bytes()]);
    }
    let message = frame.message();
    write_envelope(out, frame, &message);
    for event in events {
        let (time, port) = (event.time.nanos().to_be_bytes(), event.port.0.to_be_bytes());
        push_record(out, Record::Event, &[&time, &port, shortened(&spell(&event.kind)).as_bytes()]);
        push_expert(out, "event", format_args!("before this: {}", event.kind));
    }
    write_damage(out, frame);
    message.walk(&mut Findings { out, script: None, last_remark: String::new(), remarks: 0 });
}

/// The table that the recording names and lacks. A copy must lack it too, or a replay would trust what was detected.
fn missing_table<'h>(frame: &Frame, header: &'h Header) -> Option<&'h str> {
    let port =
        header.ports.get(frame.port.index()).filter(|port| port.table.is_none() && frame.protocol.is_built_in())?;
    port.protocol.as_deref().filter(|&name| name != frame.protocol.argument() && Protocol::recorded(port).is_err())
}

fn write_envelope(out: &mut Vec<u8>, frame: &Frame, message: &Message) {
    let (role, status) = (frame.role.as_str().as_bytes(), frame.status.as_str().as_bytes());
    push_record(out, Record::Verdict, &[&[frame.expects_reply.into()], role, b" ", status]);
    if let Some(address) = frame.address {
        let number = address.number.to_be_bytes();
        let high = if address.number > 0xFFFF { &number[2..6] } else { &[] };
        push_record(out, Record::Address, &[&number[6..], &[address.wide.into()], high]);
    }
    let mut digits = itoa::Buffer::new();
    let device = match (message.address, message.device()) {
        (Some(number), _) if Some(number) == message.table.broadcast => ["broadcast", "", ""],
        (Some(number), noun) => [shortened(noun.unwrap_or("device")), " ", digits.format(number)],
        (None, noun) => [shortened(noun.unwrap_or_default()), "", ""],
    };
    if frame.role != Role::Noise && !device[0].is_empty() {
        push_record(out, Record::Device, &device.map(str::as_bytes));
    }
    if let Some(code) = frame.code {
        let characters = if let Code::Chars(_) = code { code.to_string() } else { String::new() };
        push_record(out, Record::Code, &[&code.number().to_be_bytes(), characters.as_bytes()]);
    }
    if let Some(name) = frame.name() {
        push_record(out, Record::Name, &[shortened(name).as_bytes()]);
    }
    if let Some(latency) = frame.latency() {
        push_record(out, Record::Latency, &[&latency.nanos().to_be_bytes()]);
    }
    if message.context != Context::default() {
        push_record(out, Record::Context, &[&message.context.to_bytes()]);
    }
    if let Some(request) = &frame.request {
        let number = (request.index.0 as u32).wrapping_add(1);
        push_record(out, Record::Request, &[&number.to_be_bytes(), &request.bytes]);
    }
}

fn push_expert(out: &mut Vec<u8>, kind: &str, text: impl Display) {
    push_record(out, Record::Expert, &[kind.as_bytes(), b" ", shortened(&text.to_string()).as_bytes()]);
}

fn write_damage(out: &mut Vec<u8>, frame: &Frame) {
    let explains =
        |note: &&Note| matches!(note, Note::ExpectedChecksum(_) | Note::ExpectedLength(_) | Note::BadEnvelope);
    let why = || frame.notes.iter().filter(explains).map(|note| format!("; {note}")).collect::<String>();
    match frame.status {
        Status::Ok => {}
        Status::BadChecksum => push_expert(out, "bad_checksum", format_args!("bad checksum{}", why())),
        Status::Noise => push_expert(out, "noise", "these bytes are no frame"),
        other => push_expert(out, "damage", format_args!("{}{}", other.as_str(), why())),
    }
    for note in frame.notes.iter().filter(|note| frame.is_valid() || !explains(note)) {
        let kind = match note {
            Note::LineFaults(count) => {
                push_record(out, Record::Faults, &[&count.to_be_bytes()]);
                "line_fault"
            }
            Note::PauseInside { .. } | Note::ShortSilence { .. } => "timing",
            Note::Retry => "retry",
            _ => "remark",
        };
        push_expert(out, kind, note);
    }
}

/// Takes from the walk what the plugin's own does not find: remarks, and DTP scripts.
struct Findings<'o, 'a> {
    out: &'o mut Vec<u8>,
    /// The last script, whose parts follow it.
    script: Option<&'a Script>,
    last_remark: String,
    remarks: usize,
}

impl<'a> Sink<'a> for Findings<'_, 'a> {
    fn item(&mut self, item: Item<'a>) {
        let parts = self.script.map(|script| [&script.token, &script.parameter, &script.text]);
        let part = parts.and_then(|parts| parts.iter().position(|part| std::ptr::eq(*part, item.spec)));
        if part.is_none() && !matches!(item.spec.read, Read::Script(_) | Read::ScriptText(_)) {
            return;
        }
        let value = match item.value() {
            Value::Text(text) => text.into_bytes(),
            Value::Integer(code) | Value::Label(_, code) => (code as u16).to_be_bytes().into(),
            _ => Vec::new(),
        };
        if let Some(part) = part {
            let round = item.index.numbers().last().map_or(0, |&round| round as usize);
            let place = [round, item.span.0, item.span.1].map(|number| (number as u16).to_be_bytes());
            push_record(self.out, Record::ScriptPart, &[&[part as u8 + 1], place.as_flattened(), &value]);
        } else {
            let fits = push_record(self.out, Record::Script, &[&value]);
            self.script = if let (Read::Script(script), true) = (&item.spec.read, fits) { Some(script) } else { None };
        }
    }

    fn concern(&mut self, concern: Concern<'a>) {
        const MOST_REMARKS: usize = 32;
        let text = concern.to_string();
        if text != self.last_remark && self.remarks < MOST_REMARKS {
            let kind = match concern.kind() {
                RemarkKind::Note => "remark",
                RemarkKind::Refusal => "refusal",
                RemarkKind::Alarm => "alarm",
            };
            push_expert(self.out, kind, &text);
            (self.last_remark, self.remarks) = (text, self.remarks + 1);
        }
    }
}
