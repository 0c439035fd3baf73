//! A frame in one line of English.

use std::fmt::Write;

use arrayvec::ArrayVec;

use super::item::{Raw, push_integer};
use super::model::{Format, Kind, Mark, Node, Piece, Read, Show, Template};
use super::walk::{Concern, LISTED, Sink};
use super::{Item, Message, MessageKind};

/// Fields beyond these cannot be named in a summary.
const KEPT: usize = 64;
const PHRASES: usize = 8;
/// Further refusals and alarms behind a list that was cut short are only counted.
const VERDICTS: usize = 4;

struct Gist<'g, 'a> {
    /// Borrowed, because moving the whole array would cost more than filling it.
    items: &'g mut ArrayVec<Item<'a>, KEPT>,
    overflowed: bool,
    template: Option<&'a Template>,
    /// The first thing wrong with the payload.
    concern: Option<Concern<'a>>,
    /// The refusals and alarms.
    verdicts: Vec<Concern<'a>>,
}

impl<'a> Sink<'a> for Gist<'_, 'a> {
    const BRIEF: bool = true;

    #[inline(always)]
    fn item(&mut self, item: Item<'a>) {
        if self.items.len() < KEPT {
            self.items.push(item);
        } else {
            self.overflowed |= is_listed(&item);
        }
    }

    fn concern(&mut self, concern: Concern<'a>) {
        use Concern::{Cut, Long, NotANumber, OutOfRange, Short, Verdict};
        match concern {
            Short(_) | Long(_) | NotANumber(_) | Cut(_) | OutOfRange(_) => _ = self.concern.get_or_insert(concern),
            Verdict(..) => self.verdicts.push(concern),
            _ => {}
        }
    }

    fn mark(&mut self, mark: &'a Mark) {
        if let Mark::Summary(template) = mark {
            self.template = Some(template);
        }
    }
}

fn is_numbered(item: &Item<'_>) -> bool {
    !item.index.numbers().is_empty()
}

/// A flag that is not set goes without saying, unless it is one of a run of bits or of a list.
fn is_listed(item: &Item<'_>) -> bool {
    match (&item.spec.show, item.raw) {
        (Show::Hidden, _) | (_, Raw::Bytes([])) => false,
        (Show::Default, _) if !item.spec.children.is_empty() => false,
        (_, Raw::Integer(0)) if item.is_flag() => matches!(item.spec.read, Read::PackedBit) || is_numbered(item),
        _ => true,
    }
}

struct Writer<'w, 'a> {
    message: &'w Message<'a>,
    gist: &'w Gist<'w, 'a>,
    out: &'w mut String,
    /// A bit for each item that a field's template has named, and that the list need not repeat.
    named: u64,
}

impl Writer<'_, '_> {
    fn device(&mut self) {
        let message = self.message;
        match (message.address, message.device()) {
            (Some(address), _) if message.table.broadcast == Some(address) => self.out.push_str("broadcast"),
            (Some(address), noun) => {
                self.out.push_str(noun.unwrap_or("device"));
                self.out.push(' ');
                self.out.push_str(itoa::Buffer::new().format(address));
            }
            (None, Some(noun)) => self.out.push_str(noun),
            (None, None) => return,
        }
        self.out.push_str(": ");
    }

    fn command(&mut self) {
        match (self.message.command, self.message.code) {
            (Some(command), _) => self.out.push_str(&command.name),
            (None, Some(code)) if self.message.table.envelope.has_character_codes() => {
                let _ = write!(self.out, "unknown command {}", code.to_be_bytes().escape_ascii());
            }
            (None, Some(code)) => drop(write!(self.out, "unknown command 0x{code:02X}")),
            (None, None) => self.out.push_str(match self.message.direction {
                MessageKind::Request => "request",
                MessageKind::Reply => "unseen request",
                _ => "frame",
            }),
        }
    }

    /// Writes nothing if a field is missing. Inside a repeat, fields of the same round as `near` are preferred.
    fn template(&mut self, template: &Template, near: Option<&Item<'_>>) -> bool {
        let (start, named_before) = (self.out.len(), self.named);
        let complete = template.0.iter().all(|piece| match *piece {
            Piece::Literal(ref text) => {
                self.out.push_str(text);
                true
            }
            Piece::Command => {
                self.command();
                true
            }
            Piece::Fields => near.is_none() && self.fields(true),
            Piece::Value { name, digits } => {
                let mut named = self.gist.items.iter().enumerate().filter(|(_, item)| item.spec.name == name);
                let found = near.and_then(|near| named.clone().find(|(_, item)| item.index == near.index));
                let (place, found) = found.or_else(|| named.next()).unzip();
                self.named |= place.filter(|_| near.is_some()).map_or(0, |place| 1 << place);
                // A number without its label would mean nothing in the middle of a phrase.
                if let Some(item) = found.filter(|item| item.spec.range.is_none() && !item.is_valid()) {
                    self.out.push_str(&item.spec.phrase);
                    self.out.push(' ');
                }
                found.map(|item| item.push_shown(self.out, digits)).is_some()
            }
        });
        if !complete {
            self.out.truncate(start);
            self.named = named_before;
        }
        complete
    }

    /// The list of fields; false if it is empty.
    fn fields(&mut self, labelled: bool) -> bool {
        let (start, mut rest, mut phrases) = (self.out.len(), &self.gist.items[..], 0);
        while let Some(item) = rest.first() {
            let run = || rest.iter().take_while(|next| std::ptr::eq(next.spec, item.spec)).count();
            let is_list = is_numbered(item) && matches!(item.spec.show, Show::Default);
            let (taken, behind) = rest.split_at(if is_list { run() } else { 1 });
            let is_named = !is_list && self.named >> (self.gist.items.len() - rest.len()) & 1 == 1;
            rest = behind;
            if is_named || !is_listed(item) {
                continue;
            }
            if phrases == PHRASES {
                self.out.push_str(", …");
                return true;
            }
            if phrases > 0 {
                self.out.push_str(", ");
            }
            phrases += 1;
            match &item.spec.show {
                Show::As(template) if self.template(template, Some(item)) => {}
                _ if is_list => self.list(taken),
                _ if item.is_flag() => {
                    self.out.push_str(&item.spec.phrase);
                    if let Read::PackedBit = item.spec.read {
                        self.out.push_str(if item.raw.integer() == Some(0) { " off" } else { " on" });
                    }
                }
                _ => {
                    if labelled || item.spec.name == self.message.table.undecoded.name {
                        self.out.push_str(&item.spec.phrase);
                        // "limit 1 50" could be misread.
                        let numbered = item.spec.phrase.ends_with(|last: char| last.is_ascii_digit());
                        self.out.push_str(if numbered { " = " } else { " " });
                    }
                    self.value(item);
                }
            }
        }
        let is_unset = |item: &Item<'_>| item.is_flag() && !matches!(item.spec.show, Show::Hidden);
        if phrases == 0 && self.gist.items.iter().any(is_unset) {
            self.flags_without_names();
        } else if self.gist.overflowed && phrases > 0 {
            self.out.push_str(", …");
        }
        self.out.len() > start
    }

    /// No flag that the table names is set. That says nothing of the other bits.
    fn flags_without_names(&mut self) {
        let mut unnamed = self.gist.items.iter().filter_map(|item| {
            let children = item.spec.children.iter().map(|child| match child {
                Node::Field(spec) if let Read::Bits { shift, width } = spec.read => u64::MAX >> (64 - width) << shift,
                _ => u64::MAX,
            });
            let bits = item.raw.bits()?.cast_unsigned() & !children.reduce(|all, mask| all | mask)?;
            (bits != 0 && !matches!(item.spec.show, Show::Hidden)).then_some((item, bits))
        });
        match unnamed.next() {
            Some((item, bits)) => drop(write!(self.out, "{} has bits without a name: 0x{bits:02X}", item.spec.phrase)),
            None => self.out.push_str("no flag set"),
        }
    }

    fn value(&mut self, item: &Item<'_>) {
        let quoted = item.spec.kind() == Kind::Text
            && item.spec.format != Format::Ipv4
            && !matches!(item.spec.read, Read::Script(_));
        let quote = if quoted { "\"" } else { "" };
        self.out.push_str(quote);
        item.push_shown(self.out, 0);
        self.out.push_str(quote);
    }

    /// "registers 100-102 = 7 8 9"
    fn list(&mut self, items: &[Item<'_>]) {
        let [first, .., last] = items else {
            self.out.push_str(&items[0].spec.phrase);
            self.numbers(&items[0]);
            self.out.push_str(" = ");
            return self.listed_value(&items[0], items[0].is_flag(), items[0].spec.is_bare_integer());
        };
        self.out.push_str(&first.spec.phrase);
        self.out.push('s');
        self.numbers(first);
        self.out.push('-');
        self.number(last.index.numbers().last().copied().unwrap_or(0), last.index.is_hex);
        self.out.push_str(" =");
        let wordy = first.spec.unit.is_some() || !first.spec.labels.is_empty();
        let (is_flag, is_bare) = (first.is_flag(), first.spec.is_bare_integer());
        for (place, item) in items.iter().take(LISTED as usize).enumerate() {
            if wordy && place > 0 {
                self.out.push(',');
            }
            self.out.push(' ');
            self.listed_value(item, is_flag, is_bare);
        }
        if items.len() > LISTED as usize {
            self.out.push_str(" …");
        }
    }

    fn numbers(&mut self, item: &Item<'_>) {
        let numbers = item.index.numbers();
        for (place, &number) in numbers.iter().enumerate() {
            self.out.push(' ');
            self.number(number, item.index.is_hex && place + 1 == numbers.len());
        }
    }

    fn number(&mut self, number: u32, is_hex: bool) {
        if is_hex {
            let _ = write!(self.out, "0x{number:02X}");
        } else {
            self.out.push_str(itoa::Buffer::new().format(number));
        }
    }

    #[inline(always)]
    fn listed_value(&mut self, item: &Item<'_>, is_flag: bool, is_bare: bool) {
        match item.raw {
            Raw::Integer(bit) if is_flag => self.out.push(if bit == 0 { '0' } else { '1' }),
            Raw::Integer(number) if is_bare => push_integer(self.out, number),
            _ => self.value(item),
        }
    }

    /// " (fields)", if there are any.
    fn bracketed_fields(&mut self) {
        if self.gist.items.is_empty() {
            return;
        }
        let start = self.out.len();
        self.out.push_str(" (");
        let mut listed = self.gist.items.iter().filter(|item| is_listed(item));
        let alone = listed.next().is_some_and(Item::is_valid) && listed.next().is_none();
        if self.fields(!alone) { self.out.push(')') } else { self.out.truncate(start) }
    }

    fn without_template(&mut self) {
        let explained = self.gist.items.iter().any(|item| item.spec.name != self.message.table.undecoded.name);
        let direction = self.message.direction;
        if direction != MessageKind::Request && explained && self.fields(true) {
            return;
        }
        if direction == MessageKind::Reply {
            let bare = !self.gist.items.iter().any(is_listed) && self.gist.concern.is_none() && !self.message.truncated;
            self.out.push_str(if bare { "acknowledges " } else { "reply to " });
        }
        self.command();
        self.bracketed_fields();
    }
}

/// A list that was cut short must not hide bad news. The summary begins at `start`.
fn add_verdicts_left_out(out: &mut String, start: usize, verdicts: &[Concern<'_>]) {
    let is_told = |text: &String| out[start..].split([',', ':', '(', ')']).any(|phrase| phrase.trim() == text);
    let left_out: Vec<_> = verdicts.iter().map(Concern::to_string).filter(|text| !is_told(text)).collect();
    if !left_out.is_empty() {
        let _ = write!(out, "; {}", left_out[..left_out.len().min(VERDICTS)].join(", "));
    }
    if let more @ 1.. = left_out.len().saturating_sub(VERDICTS) {
        let _ = write!(out, " and {more} more");
    }
}

impl Message<'_> {
    /// Appends the one-line summary, safe to print.
    pub fn write_summary(&self, out: &mut String) {
        if self.direction == MessageKind::Noise || self.table.forms.is_empty() {
            return self.describe_bytes(out);
        }
        let items = &mut ArrayVec::new();
        let mut gist = Gist { items, overflowed: false, template: None, concern: None, verdicts: Vec::new() };
        self.walk(&mut gist);
        let start = out.len();
        let mut writer = Writer { message: self, gist: &gist, out, named: 0 };
        writer.device();
        if !gist.template.is_some_and(|template| writer.template(template, None)) {
            writer.without_template();
        }
        if !gist.verdicts.is_empty() && out[start..].contains('…') {
            add_verdicts_left_out(out, start, &gist.verdicts);
        }
        if let Some(concern) = &gist.concern {
            let _ = write!(out, "; {concern}");
        }
    }

    /// "5 bytes", and their text if that is what they are.
    fn describe_bytes(&self, out: &mut String) {
        const LONGEST: usize = 72;
        out.push_str(itoa::Buffer::new().format(self.bytes.len()));
        out.push_str(if self.bytes.len() == 1 { " byte" } else { " bytes" });
        if self.direction == MessageKind::Noise {
            out.push_str(" of noise");
        }
        let printable = self.bytes.iter().filter(|byte| (0x20..0x7F).contains(*byte)).count();
        if printable >= 4 && printable * 4 >= self.bytes.len() * 3 {
            let more = if self.bytes.len() > LONGEST { "…" } else { "" };
            let _ = write!(out, ": \"{}{more}\"", self.bytes[..self.bytes.len().min(LONGEST)].escape_ascii());
        }
    }
}
