//! The walker: reads a layout's nodes from a frame's bytes, allocating nothing.

use std::fmt;

use smallvec::SmallVec;

use super::item::{self, Index, Item, Raw};
use super::model::{Amount, Extent, MapEntry, Mark, Name, Node, Read, Repeat, Script, Source, Spec};
use super::script::{self, Element};
use super::{Meaning, Message, RemarkKind};

/// Receives what the walker finds.
pub trait Sink<'a> {
    /// The envelope, a script's parts and the middle of a long list may be left out.
    const BRIEF: bool = false;

    fn item(&mut self, _item: Item<'a>) {}
    fn concern(&mut self, _concern: Concern<'a>) {}
    fn mark(&mut self, _mark: &'a Mark) {}
}

/// How many values of a list a brief sink gets, beside the last.
pub(super) const LISTED: u32 = 8;

/// A remark, not yet put into words.
#[derive(Clone, Copy, Debug)]
pub enum Concern<'a> {
    UnknownCommand,
    MissedRequest,
    /// The payload ends in or before this field.
    Short(Option<&'a Spec>),
    Long(usize),
    NotANumber(&'a Spec),
    /// A range of a device's memory holds only a part of this value.
    Cut(&'a Spec),
    OutOfRange(Item<'a>),
    Verdict(RemarkKind, Item<'a>),
    Note(&'a str),
}

impl Concern<'_> {
    pub fn kind(&self) -> RemarkKind {
        if let Self::Verdict(kind, _) = self { *kind } else { RemarkKind::Reading }
    }
}

impl fmt::Display for Concern<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::UnknownCommand => f.write_str("unknown command"),
            Self::MissedRequest => f.write_str("its request was not seen"),
            Self::Short(Some(spec)) => write!(f, "too short for {}", spec.phrase),
            Self::Short(None) => f.write_str("too short"),
            Self::Long(1) => f.write_str("1 byte more than expected"),
            Self::Long(count) => write!(f, "{count} bytes more than expected"),
            Self::NotANumber(spec) => write!(f, "{} is not a number", spec.phrase),
            Self::Cut(spec) => write!(f, "holds only a part of {}", spec.phrase),
            Self::OutOfRange(item) => match &item.spec.range {
                Some(range) if range.start() == range.end() => {
                    write!(f, "{} should be {}", item.spec.phrase, range.start())
                }
                Some(range) => write!(f, "{} is out of range, {} to {}", item.spec.phrase, range.start(), range.end()),
                None => write!(f, "{} has an undocumented value", item.spec.phrase),
            },
            Self::Verdict(_, item) if item.is_flag() => f.write_str(&item.spec.phrase),
            Self::Verdict(_, item) if item.label().is_some() => write!(f, "{item}"),
            Self::Verdict(_, item) => write!(f, "{} {item}", item.spec.phrase),
            Self::Note(text) => f.write_str(text),
        }
    }
}

/// The value of a field that other nodes refer to.
#[derive(Clone, Copy)]
pub(super) struct Known {
    name: Name,
    value: i64,
    span: (usize, usize),
}

pub(super) type Memory = SmallVec<[Known; 8]>;

/// The layout cannot be followed any further; the reason has been given.
pub(super) struct Stop;

type Step<T = ()> = Result<T, Stop>;

pub(super) struct Walker<'w, 'a, S> {
    message: &'w Message<'a>,
    sink: &'w mut S,
    memory: &'w mut Memory,
    asked: &'w Memory,
    at: usize,
    /// The packed bits already taken from the byte at `at`.
    bit: usize,
    pub end: usize,
    depth: u8,
    index: Index,
    /// The integer whose bits are being read, and its span.
    word: (i64, (usize, usize)),
}

impl<'w, 'a, S: Sink<'a>> Walker<'w, 'a, S> {
    pub fn new(message: &'w Message<'a>, sink: &'w mut S, memory: &'w mut Memory, asked: &'w Memory) -> Self {
        let (end, index) = (message.bytes.len(), Index::default());
        Self { message, sink, memory, asked, at: 0, bit: 0, end, depth: 0, index, word: (0, (0, 0)) }
    }

    pub fn remaining(&self) -> usize {
        self.end - self.at
    }

    fn remaining_bits(&self) -> usize {
        (self.remaining() * 8).saturating_sub(self.bit)
    }

    fn rest(&self) -> &'a [u8] {
        &self.message.bytes[self.at..self.end]
    }

    pub fn object_to_leftovers(&mut self) {
        if self.remaining() > 0 {
            self.sink.concern(Concern::Long(self.remaining()));
        }
    }

    pub fn leave_undecoded(&mut self) {
        (self.depth, self.bit, self.index) = (0, 0, Index::default());
        if self.remaining() > 0 {
            self.emit(&self.message.table.undecoded, Raw::Bytes(self.rest()), (self.at, self.end));
            self.at = self.end;
        }
    }

    fn stop<T>(&mut self, concern: Concern<'a>) -> Step<T> {
        self.sink.concern(concern);
        Err(Stop)
    }

    pub fn nodes(&mut self, nodes: &'a [Node]) -> Step {
        for node in nodes {
            match node {
                Node::Field(spec) => self.field(spec)?,
                Node::Skip(size) => drop(self.take(*size, None)?),
                Node::Sized(amount, nodes) => self.sized(*amount, nodes)?,
                Node::Repeat(repeat) => self.repeat(repeat)?,
                Node::Switch(switch) => {
                    let value = self.source(switch.on).map(|value| switch.modulo.map_or(value, |by| value % by));
                    let case = value.and_then(|value| switch.cases.iter().find(|case| case.values.contains(value)));
                    self.nodes(case.map_or(&switch.default, |case| &case.nodes))?;
                }
                Node::Mark(Mark::Note(text)) => self.sink.concern(Concern::Note(text)),
                Node::Mark(mark) => self.sink.mark(mark),
            }
        }
        Ok(())
    }

    fn source(&self, source: Source) -> Option<i64> {
        let context = self.message.context;
        match source {
            Source::Field(name) => recall(self.memory, name).map(|known| known.value),
            Source::Request(name) => recall(self.asked, name).map(|known| known.value),
            Source::Remaining => i64::try_from(self.remaining()).ok(),
            Source::Index => self.index.numbers().last().map(|&number| number.into()),
            Source::AddressBytes => Some(1 + i64::from(self.message.wide)),
            Source::Generation => Some(context.generation.into()),
            Source::File => Some(context.file as i64),
            Source::FileOffset => Some(context.file_offset.into()),
        }
    }

    fn amount(&self, amount: Amount) -> Option<usize> {
        let value = amount.source.map_or(Some(0), |source| self.source(source))?;
        Some(value.saturating_mul(amount.times).saturating_add(amount.plus).clamp(0, 1 << 30) as usize)
    }

    fn take(&mut self, size: usize, spec: Option<&'a Spec>) -> Step<&'a [u8]> {
        let Some(bytes) = self.rest().get(..size) else { return self.stop(Concern::Short(spec)) };
        self.at += size;
        Ok(bytes)
    }

    fn sized(&mut self, amount: Amount, nodes: &'a [Node]) -> Step {
        let (outer, size) = (self.end, self.amount(amount).unwrap_or(self.remaining()));
        let fits = size <= self.remaining();
        self.end = self.at + size.min(self.remaining());
        let walked = self.nodes(nodes);
        let unused = self.remaining();
        self.end = outer;
        match walked {
            Ok(()) if !fits => self.stop(Concern::Short(None)),
            Ok(()) if unused > 0 => self.stop(Concern::Long(unused)),
            walked => walked,
        }
    }

    fn repeat(&mut self, repeat: &'a Repeat) -> Step {
        let outer = self.index;
        let first = self.amount(repeat.first).unwrap_or(1);
        let count = repeat.count.and_then(|count| self.amount(count));
        let entries = repeat.map.map_or(&[][..], |map| &self.message.table.maps[map].entries);
        let cell = repeat.bits.unwrap_or(1).max(1);
        let mut round = 0;
        loop {
            if count.map_or(self.remaining_bits() < cell, |count| round >= count) {
                break;
            }
            let before = (self.at, self.bit);
            let room = || (self.remaining_bits() / cell).min(count.map_or(usize::MAX, |count| count - round));
            if !entries.is_empty() {
                let mapped = self.mapped(entries, first + round, room(), cell, round == 0, outer)?;
                if mapped > 0 {
                    round += mapped;
                    continue;
                }
            } else if S::BRIEF && round == LISTED as usize && repeat.bits.is_some() && is_plain_list(&repeat.body) {
                let skipped = room().saturating_sub(1);
                let bits = self.bit + skipped * cell;
                (self.at, self.bit, round) = (self.at + bits / 8, bits % 8, round + skipped);
            }
            self.index = outer.with(first + round);
            self.nodes(&repeat.body)?;
            round += 1;
            if (self.at, self.bit) == before {
                break;
            }
        }
        self.index = outer;
        if self.bit > 0 {
            (self.at, self.bit) = ((self.at + 1).min(self.end), 0);
        }
        Ok(())
    }

    /// Reads the map's value at `place`, if there is one and it fits in `room` cells. Gives the cells that it took.
    fn mapped(
        &mut self,
        entries: &'a [MapEntry],
        place: usize,
        room: usize,
        cell: usize,
        is_first: bool,
        outer: Index,
    ) -> Step<usize> {
        let address = self.message.address;
        let applies =
            |entry: &&MapEntry| entry.devices.is_empty() || address.is_some_and(|a| entry.devices.contains(&a));
        let end = |entry: &MapEntry| entry.at as usize + entry.bits.div_ceil(cell);
        let (before, from) = entries.split_at(entries.partition_point(|entry| (entry.at as usize) < place));
        let starting = from.iter().take_while(|entry| entry.at as usize == place).find(applies);
        // Only the first round can land inside a value.
        let entered = || before.iter().rfind(applies).filter(|entry| is_first && end(entry) > place);
        let Some(entry) = starting.or_else(entered).filter(|_| room > 0) else { return Ok(0) };

        self.index = outer;
        let cells = (end(entry) - place).min(room);
        if cells == entry.bits.div_ceil(cell) {
            let bits = self.at * 8 + self.bit + cells * cell;
            self.nodes(&entry.nodes)?;
            (self.at, self.bit) = (bits / 8, bits % 8);
            return Ok(cells);
        }
        for node in &entry.nodes {
            match node {
                Node::Mark(mark @ Mark::Hazard(_)) => self.sink.mark(mark),
                Node::Field(spec) => {
                    self.sink.concern(Concern::Cut(spec));
                    if !matches!(spec.read, Read::Text(..)) || cell % 8 != 0 {
                        break;
                    }
                    let start = self.at;
                    let part = self.take(cells * cell / 8, Some(spec))?;
                    self.emit(spec, Raw::Bytes(part), (start, self.at));
                    return Ok(cells);
                }
                _ => {}
            }
        }
        Ok(0)
    }

    fn field(&mut self, spec: &'a Spec) -> Step {
        if spec.optional && self.remaining() == 0 {
            return Ok(());
        }
        let start = self.at;
        let mut span = None;
        let raw = match &spec.read {
            &Read::Integer { size, signed, order } => item::integer(self.take(size, Some(spec))?, signed, order),
            &Read::Float { size, order } => item::float(self.take(size, Some(spec))?, order),
            Read::Flag => Raw::Integer(self.take(1, Some(spec))?[0].into()),
            Read::PointedInteger => item::pointed(self.take(5, Some(spec))?),
            &Read::Bits { shift, width } => {
                span = Some(self.word.1);
                Raw::Integer((self.word.0 as u64 >> shift & u64::MAX >> (64 - width)) as i64)
            }
            Read::PackedBit => {
                let Some(byte) = self.rest().first() else { return self.stop(Concern::Short(Some(spec))) };
                let bit = byte >> self.bit & 1;
                (self.at, self.bit, span) = (start + (self.bit + 1) / 8, (self.bit + 1) % 8, Some((start, start + 1)));
                Raw::Integer(bit.into())
            }
            &Read::Copy(source) => {
                let Some(value) = self.source(source) else { return Ok(()) };
                if let Source::Field(name) = source {
                    span = recall(self.memory, name).map(|known| known.span);
                }
                Raw::Integer(value)
            }
            Read::Group => return self.group(spec),
            _ => return self.variable_field(spec),
        };
        let span = span.unwrap_or((start, self.at));
        self.emit(spec, raw, span);
        if !spec.children.is_empty() {
            let outer = std::mem::replace(&mut self.word, (raw.integer().unwrap_or(0), span));
            self.children(spec)?;
            self.word = outer;
        }
        if spec.peek {
            self.at = start;
        }
        Ok(())
    }

    fn group(&mut self, spec: &'a Spec) -> Step {
        if self.remaining() == 0 && spec.bits() != Some(0) {
            return self.stop(Concern::Short(Some(spec)));
        }
        // The tree stretches a group's span over its fields.
        self.emit(spec, Raw::Group, (self.at, self.at));
        self.children(spec)
    }

    fn children(&mut self, spec: &'a Spec) -> Step {
        self.depth += 1;
        self.nodes(&spec.children)?;
        self.depth -= 1;
        Ok(())
    }

    /// Text, bytes and written numbers.
    fn variable_field(&mut self, spec: &'a Spec) -> Step {
        let (start, rest) = (self.at, self.rest());
        let extent = if let Read::Bcd { size } = spec.read {
            Extent::Size(Amount::of(size as i64))
        } else {
            spec.read.extent().unwrap_or(Extent::Rest)
        };
        let (size, closing) = match extent {
            Extent::Rest => (rest.len(), 0),
            Extent::Size(amount) => (self.amount(amount).unwrap_or(rest.len()), 0),
            Extent::Until(byte) => memchr::memchr(byte, rest).map_or((rest.len(), 0), |at| (at, 1)),
        };
        let (bytes, short) = (&rest[..size.min(rest.len())], size > rest.len());
        let raw = match &spec.read {
            _ if short && bytes.is_empty() => return self.stop(Concern::Short(Some(spec))),
            Read::Text(..) | Read::Bytes(_) => Some(Raw::Bytes(bytes)),
            Read::Script(_) | Read::ScriptText(_) => {
                Some(Raw::Script(bytes, script::is_prefixed(bytes, self.message.context.generation)))
            }
            _ if short || rest.is_empty() => return self.stop(Concern::Short(Some(spec))),
            Read::Hex(_) => item::hex(bytes),
            Read::Bcd { .. } => item::bcd(bytes),
            _ => item::decimal(bytes),
        };
        let Some(raw) = raw else { return self.stop(Concern::NotANumber(spec)) };
        let span = (start, start + bytes.len() + closing);
        self.at = if spec.peek { start } else { span.1 };
        self.emit(spec, raw, span);
        if let (Read::Script(script), Raw::Script(bytes, prefixed), false) = (&spec.read, raw, S::BRIEF) {
            self.script(script, bytes, prefixed, start);
        }
        if !spec.children.is_empty() {
            self.word = (raw.integer().unwrap_or(0), span);
            self.children(spec)?;
        }
        if short { self.stop(Concern::Short(Some(spec))) } else { Ok(()) }
    }

    fn script(&mut self, script: &'a Script, bytes: &'a [u8], prefixed: bool, start: usize) {
        let outer = self.index;
        self.depth += 1;
        for (number, (range, element)) in script.dialect.elements(bytes, prefixed).enumerate() {
            self.index = outer.with(number + 1);
            let (from, to) = (start + range.start, start + range.end);
            match element {
                Element::Text(text) => self.emit(&script.text, Raw::Bytes(text), (from, to)),
                Element::Token { code, parameter, .. } => {
                    self.emit(&script.token, Raw::Integer(code.into()), (from, to - parameter.len()));
                    if !parameter.is_empty() {
                        self.emit(&script.parameter, Raw::Bytes(parameter), (to - parameter.len(), to));
                    }
                }
            }
        }
        self.depth -= 1;
        self.index = outer;
    }

    #[inline]
    fn emit(&mut self, spec: &'a Spec, raw: Raw<'a>, span: (usize, usize)) {
        if self.message.table.catalogue[spec.name.0].referenced {
            self.memory.retain(|known| known.name != spec.name);
            self.memory.extend(raw.integer().map(|value| Known { name: spec.name, value, span }));
        }
        if S::BRIEF && spec.meaning == Meaning::Envelope {
            return;
        }
        let item = Item { spec, raw, span, index: self.index, depth: self.depth };
        self.sink.item(item);
        if let Some((kind, values)) = &spec.verdict
            && raw.integer().is_some_and(|value| values.contains(value))
        {
            self.sink.concern(Concern::Verdict(*kind, item));
        }
        if !item.is_valid() {
            self.sink.concern(Concern::OutOfRange(item));
        }
    }
}

fn recall(memory: &Memory, name: Name) -> Option<&Known> {
    memory.iter().find(|known| known.name == name)
}

/// One field a round, of which no value can matter more than another.
fn is_plain_list(body: &[Node]) -> bool {
    matches!(body, [Node::Field(spec)] if spec.children.is_empty() && spec.verdict.is_none()
        && spec.meaning == Meaning::Plain && spec.labels.is_empty() && spec.range.is_none())
}
