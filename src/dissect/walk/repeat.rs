//! Repeats, and the maps that name some of their rounds.

use super::{Concern, LISTED, PlainList, Sink, Step, Walker};
use crate::dissect::Meaning;
use crate::dissect::item::{self, Index, Raw};
use crate::dissect::model::{Format, MapEntry, Mark, Node, Read, Repeat, Source, Spec};

impl<'a, S: Sink<'a>> Walker<'_, 'a, S> {
    pub(super) fn repeat(&mut self, repeat: &'a Repeat) -> Step {
        let (outer, catalogue) = (self.index, &self.message.table.catalogue);
        let mut numbering = outer;
        numbering.is_hex =
            matches!(repeat.first.source, Some(Source::Field(name)) if catalogue[name.0].format == Format::Hex);
        let first = self.amount(repeat.first).unwrap_or(1);
        let count = repeat.count.and_then(|count| self.amount(count));
        let entries = repeat.map.map_or(&[][..], |map| &self.message.table.maps[map].entries);
        let cell = repeat.bits.unwrap_or(1).max(1);
        let mut round = 0;
        // Registers and coils are most of what a busy bus carries, and take a short cut.
        if let [Node::Field(spec)] = &repeat.body[..]
            && matches!(spec.read, Read::Integer { .. } | Read::PackedBit)
            && entries.is_empty()
            && self.bit == 0
            && repeat.bits.is_some()
            && !spec.peek
            && is_plain_list(&repeat.body)
            && !catalogue[spec.name.0].referenced
        {
            round = (self.remaining_bits() / cell).min(count.unwrap_or(usize::MAX));
            let (at, bytes) = (self.at, self.rest());
            self.sink.list(&PlainList { spec, len: round, first, outer: numbering, depth: self.depth, at, bytes });
            (self.at, self.bit) = (at + round * cell / 8, round * cell % 8);
        }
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
            self.index = numbering.with(first + round);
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
    #[inline(never)]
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
                    self.bits_in_part(spec, (place - entry.at as usize) * cell / 8, cells * cell / 8);
                    if !matches!(spec.read, Read::Text(..)) || !cell.is_multiple_of(8) {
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

    /// Reads those bits of an integer that lie in the next `len` bytes, which are its own from `skipped` on. An alarm
    /// must be seen although the master reads only half of the status word.
    fn bits_in_part(&mut self, spec: &'a Spec, skipped: usize, len: usize) {
        let Read::Integer { size, order, .. } = spec.read else { return };
        let (mut bytes, mut present, len) = ([0; 8], [0; 8], len.min(size.saturating_sub(skipped)));
        let Some(part) = self.rest().get(..len).filter(|_| len > 0) else { return };
        bytes[skipped..][..len].copy_from_slice(part);
        present[skipped..][..len].fill(0xFF);
        let [word, present] = [bytes, present].map(|bytes| item::unsigned(&bytes[..size], order));
        for node in &spec.children {
            let Node::Field(child) = node else { continue };
            let Read::Bits { shift, width } = child.read else { continue };
            let mask = u64::MAX >> (64 - width);
            if present >> shift & mask == mask {
                self.emit(child, Raw::Integer((word >> shift & mask).cast_signed()), (self.at, self.at + len));
            }
        }
    }
}

/// One field a round, of which no value can matter more than another.
fn is_plain_list(body: &[Node]) -> bool {
    matches!(body, [Node::Field(spec)] if spec.children.is_empty() && spec.verdict.is_none()
        && spec.meaning == Meaning::Plain && spec.labels.is_empty() && spec.range.is_none())
}
