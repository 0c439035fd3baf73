//! One kind of frame on a bus, and where its parts stand.
//!
//! Places count in the plain frame: what is left without the break and the preamble, once the [`Coding`] is undone.

use std::ops::Range;

use super::{Checksum, Coding, LengthField, Place, Slot};
use crate::dissect::MessageKind;
use crate::dissect::model::Pattern;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, strum::IntoStaticStr, strum::VariantArray)]
#[strum(serialize_all = "kebab-case")]
pub enum Framing {
    /// A frame ends at a silence.
    #[default]
    Gap,
    /// A field gives the frame's length.
    Length,
    /// A frame ends with the `end` bytes.
    Delimiters,
    /// Every frame has `size` bytes.
    Fixed,
    /// A frame runs from one break to the next.
    Break,
}

impl Framing {
    pub fn name(self) -> &'static str {
        self.into()
    }
}

impl Pattern {
    pub fn range(&self) -> Range<usize> {
        self.at..self.at + self.bytes.len()
    }

    /// It holds as far as the bytes go.
    pub fn may_match(&self, bytes: &[u8]) -> bool {
        bytes.iter().skip(self.at).zip(&self.bytes).all(|(found, &expected)| found & self.mask == expected)
    }

    pub fn matches(&self, bytes: &[u8]) -> bool {
        bytes.len() >= self.range().end && self.may_match(bytes)
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct FrameShape {
    pub framing: Framing,
    /// What every frame of this shape is, if the shape alone tells.
    pub role: Option<MessageKind>,
    /// A break comes first, which a UART delivers as the byte 00.
    pub after_break: bool,
    /// Any run of these bytes may come before `start`.
    pub preamble: Vec<u8>,
    /// The bytes that open every frame, or every request if `reply_start` is given.
    pub start: Vec<u8>,
    pub reply_start: Option<Vec<u8>>,
    pub end: Vec<u8>,
    /// How the bytes between `start` and `end` are sent.
    pub coding: Option<Coding>,
    /// Header bytes that tell this shape from others.
    pub patterns: Vec<Pattern>,
    /// Header bytes that mark a reply.
    pub reply_pattern: Option<Pattern>,
    /// The device's address, or the receiver's if there is a `source`.
    pub address: Option<Slot>,
    pub source: Option<Slot>,
    pub code: Option<Slot>,
    /// Bits that a device sets in the code of its reply.
    pub reply_flag: Option<u16>,
    pub length: Option<LengthField>,
    pub size: Option<usize>,
    /// In the order in which they stand.
    pub checksums: Vec<Checksum>,
}

impl FrameShape {
    /// Each number of the header, by its key in the table.
    pub fn slots(&self) -> impl Iterator<Item = (&'static str, Slot)> + use<> {
        let length = self.length.map(|length| length.slot);
        let slots = [("address", self.address), ("source", self.source), ("code", self.code), ("length", length)];
        slots.into_iter().filter_map(|(key, slot)| Some((key, slot?)))
    }

    /// The bytes before the payload.
    pub fn header_len(&self) -> usize {
        let slots = self.slots().map(|(_, slot)| slot.range().end);
        let patterns = self.patterns.iter().chain(&self.reply_pattern).map(|pattern| pattern.range().end);
        let checksums = self.checksums.iter().map(|checksum| match checksum.place {
            Place::Header(at) => checksum.from.max(at + checksum.size()),
            _ => checksum.from,
        });
        slots.chain(patterns).chain(checksums).fold(self.start.len(), usize::max)
    }

    fn checksums_size(&self, place: Place) -> usize {
        self.checksums.iter().filter(|checksum| checksum.place == place).map(Checksum::size).sum()
    }

    /// The `end` bytes and what follows them. They are sent as they are.
    pub fn closing_len(&self) -> usize {
        self.end.len() + self.checksums_size(Place::AfterEnd)
    }

    /// The bytes behind the payload.
    pub fn trailer_len(&self) -> usize {
        self.checksums_size(Place::BehindPayload) + self.closing_len()
    }

    /// The bytes of a plain frame with no payload.
    pub fn overhead(&self) -> usize {
        self.header_len() + self.trailer_len()
    }

    /// Where the `end` bytes stand in a frame of `len` bytes, which is at least [`Self::closing_len`].
    pub fn end_range(&self, len: usize) -> Range<usize> {
        let at = len - self.closing_len();
        at..at + self.end.len()
    }

    /// Where each checksum stands in a plain frame of `len` bytes, which is at least [`Self::overhead`].
    pub fn checksum_ranges(&self, len: usize) -> impl Iterator<Item = (&Checksum, Range<usize>)> {
        let mut next = [len - self.trailer_len(), self.end_range(len).end];
        self.checksums.iter().map(move |checksum| {
            let at = match checksum.place {
                Place::Header(at) => at,
                place => {
                    let next = &mut next[usize::from(place == Place::AfterEnd)];
                    std::mem::replace(next, *next + checksum.size())
                }
            };
            (checksum, at..at + checksum.size())
        })
    }

    /// The bits of all its checksums.
    pub fn checked_bits(&self) -> usize {
        self.checksums.iter().map(|checksum| usize::from(checksum.algorithm.width())).sum()
    }

    /// The plain frame's bytes are the bytes on the wire.
    pub fn is_transparent(&self) -> bool {
        !self.after_break && self.preamble.is_empty() && self.coding.is_none()
    }
}
