//! A list of plain integers or bits, such as a block of registers, which a sink can take at once.

use crate::dissect::item::{self, Index, Item, Raw};
use crate::dissect::model::{Read, Spec};

/// Nothing can be wrong with its values, and no other field refers to them.
#[derive(Clone, Copy)]
pub struct PlainList<'a> {
    pub spec: &'a Spec,
    pub len: usize,
    /// The number of the first value.
    pub first: usize,
    /// The repeats around it.
    pub(super) outer: Index,
    pub(super) depth: u8,
    /// Where its bytes begin in the frame.
    pub(super) at: usize,
    pub(super) bytes: &'a [u8],
}

impl<'a> PlainList<'a> {
    #[inline(always)]
    pub fn item(&self, place: usize) -> Item<'a> {
        let (raw, from, size) = match self.spec.read {
            Read::Integer { size, signed, order } => {
                (item::integer(&self.bytes[place * size..][..size], signed, order), place * size, size)
            }
            _ => (Raw::Integer((self.bytes[place / 8] >> (place % 8) & 1).into()), place / 8, 1),
        };
        let (span, index) = ((self.at + from, self.at + from + size), self.outer.with(self.first + place));
        Item { spec: self.spec, raw, span, index, depth: self.depth }
    }

    /// The item's value, if that is an integer as it stands.
    #[inline(always)]
    pub fn integer(&self, place: usize) -> Option<i64> {
        match (self.item(place).raw, &self.spec.read) {
            (Raw::Integer(number), Read::Integer { .. }) if self.spec.scale.is_none() => Some(number),
            _ => None,
        }
    }
}
