//! The walker: reads a layout's nodes from a frame's bytes, allocating nothing.

mod concern;
mod list;
mod repeat;

use smallvec::SmallVec;

pub use self::concern::Concern;
pub use self::list::PlainList;
use super::item::{self, Index, Item, Raw};
use super::model::{Amount, Extent, Mark, Name, Node, Read, Script, Source, Spec};
use super::script::Element;
use super::{Meaning, Message};

/// Receives what the walker finds.
pub trait Sink<'a> {
    /// The envelope, a script's parts and the middle of a long list may be left out.
    const BRIEF: bool = false;

    /// The envelope is wanted.
    const ENVELOPE: bool = !Self::BRIEF;

    /// It takes no items and no concerns.
    const IDLE: bool = false;

    fn item(&mut self, _item: Item<'a>) {}
    fn concern(&mut self, _concern: Concern<'a>) {}
    fn mark(&mut self, _mark: &'a Mark) {}

    #[inline]
    fn list(&mut self, list: &PlainList<'a>) {
        let count = if Self::BRIEF { list.len.min(LISTED as usize + 1) } else { list.len };
        for place in 0..count {
            self.item(list.item(if place + 1 == count { list.len - 1 } else { place }));
        }
    }
}

/// How many values of a list a brief sink gets, beside the last.
pub(super) const LISTED: u32 = 8;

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
    pub at: usize,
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

    #[cold]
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

    #[inline]
    fn source(&self, source: Source) -> Option<i64> {
        let context = self.message.context;
        match source {
            Source::Field(name) => recall(self.memory, name).map(|known| known.value),
            Source::Request(name) => recall(self.asked, name).map(|known| known.value),
            Source::Remaining => i64::try_from(self.remaining()).ok(),
            Source::Index => self.index.numbers().last().map(|&number| number.into()),
            Source::AddressBytes => Some(1 + i64::from(self.message.wide)),
            Source::Generation => Some(context.generation.into()),
            Source::File => Some(context.file.into()),
            Source::FileOffset => Some(context.file_offset.into()),
        }
    }

    fn raw_script(&self, dialect: &super::model::Dialect, bytes: &'a [u8]) -> Raw<'a> {
        Raw::Script(bytes, dialect.syntax.is_prefixed(bytes, self.message.context.generation))
    }

    #[inline]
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
            let outer = std::mem::replace(&mut self.word, (raw.bits().unwrap_or(0), span));
            self.children(spec)?;
            self.word = outer;
        }
        if spec.peek {
            self.at = start;
        }
        Ok(())
    }

    #[inline(never)]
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
    #[inline(never)]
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
            Read::Script(script) => Some(self.raw_script(&script.dialect, bytes)),
            Read::ScriptText(dialect) => Some(self.raw_script(dialect, bytes)),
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
            self.word = (raw.bits().unwrap_or(0), span);
            self.children(spec)?;
        }
        if short { self.stop(Concern::Short(Some(spec))) } else { Ok(()) }
    }

    #[inline(never)]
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

    fn remember(&mut self, name: Name, value: Option<i64>, span: (usize, usize)) {
        let known = value.map(|value| Known { name, value, span });
        match (self.memory.iter().position(|known| known.name == name), known) {
            (Some(older), Some(known)) => self.memory[older] = known,
            (Some(older), None) => _ = self.memory.swap_remove(older),
            (None, Some(known)) => self.memory.push(known),
            (None, None) => {}
        }
    }

    #[inline(always)]
    fn emit(&mut self, spec: &'a Spec, raw: Raw<'a>, span: (usize, usize)) {
        if self.message.table.catalogue[spec.name.0].referenced {
            self.remember(spec.name, raw.integer(), span);
        }
        if S::IDLE || !S::ENVELOPE && spec.meaning == Meaning::Envelope {
            return;
        }
        let item = Item { spec, raw, span, index: self.index, depth: self.depth };
        self.sink.item(item);
        if let Some((kind, values)) = &spec.verdict
            && raw.bits().is_some_and(|value| values.contains(value))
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
