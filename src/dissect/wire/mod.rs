//! The `[wire]` section of a user's table: how its frames are cut and checked.

mod checksum;

use std::ops::Range;

pub use checksum::Checksum;
use serde::Deserialize;
use smallvec::SmallVec;

/// No frame of a user's protocol is longer.
pub const LONGEST_FRAME: usize = 65_535;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Framing {
    /// A frame ends at a silence.
    Gap,
    /// A field gives the frame's length.
    Length,
    /// A frame ends with the `end` bytes.
    Delimiters,
    /// Every frame has `size` bytes.
    Fixed,
}

/// How a number of the envelope is written.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Encoding {
    #[default]
    BigEndian,
    LittleEndian,
    /// ASCII hex digits.
    Hex,
    /// ASCII decimal digits.
    Decimal,
}

impl Encoding {
    pub fn read(self, bytes: &[u8]) -> Option<u32> {
        let digits = |radix| {
            bytes
                .iter()
                .try_fold(0u32, |sum, &digit| sum.checked_mul(radix)?.checked_add(char::from(digit).to_digit(radix)?))
        };
        match self {
            Self::BigEndian => Some(bytes.iter().fold(0, |sum, &byte| sum << 8 | u32::from(byte))),
            Self::LittleEndian => Some(bytes.iter().rfold(0, |sum, &byte| sum << 8 | u32::from(byte))),
            Self::Hex => digits(16),
            Self::Decimal => digits(10),
        }
    }

    /// None when the value does not fit in `size` bytes.
    pub fn write(self, value: u32, size: usize) -> Option<SmallVec<[u8; 4]>> {
        let bytes: SmallVec<[u8; 4]> = match self {
            Self::BigEndian => value.to_le_bytes().into_iter().take(size).rev().collect(),
            Self::LittleEndian => value.to_le_bytes().into_iter().take(size).collect(),
            Self::Hex => format!("{value:0size$X}").bytes().collect(),
            Self::Decimal => format!("{value:0size$}").bytes().collect(),
        };
        (bytes.len() == size && self.read(&bytes) == Some(value)).then_some(bytes)
    }
}

/// A number at a fixed place in the frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Slot {
    /// Counted from the frame's first byte, which is 0.
    pub at: u8,
    #[serde(default = "one")]
    pub size: u8,
    #[serde(default)]
    pub encoding: Encoding,
    /// For the length field: the frame's bytes that it does not count. By default it counts the payload alone.
    pub plus: Option<u16>,
}

fn one() -> u8 {
    1
}

impl Slot {
    pub fn range(&self) -> Range<usize> {
        usize::from(self.at)..usize::from(self.at) + usize::from(self.size)
    }

    pub fn read(&self, frame: &[u8]) -> Option<u32> {
        self.encoding.read(frame.get(self.range())?)
    }
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Wire {
    pub framing: Framing,
    /// The bytes that open every frame, or every request if `reply_start` is given.
    #[serde(default)]
    pub start: Vec<u8>,
    pub reply_start: Option<Vec<u8>>,
    #[serde(default)]
    pub end: Vec<u8>,
    pub address: Option<Slot>,
    pub code: Option<Slot>,
    pub length: Option<Slot>,
    pub size: Option<u16>,
    /// The silence between frames. By default 3.5 characters.
    pub gap_ms: Option<f64>,
    pub checksum: Option<Checksum>,
    /// The address that no device answers.
    pub broadcast: Option<u16>,
    /// Bits that a device sets in the code of its reply.
    pub reply_flag: Option<u16>,
    /// Every frame stands alone, as a sensor's stream does.
    #[serde(default)]
    pub one_way: bool,
    /// The longest that a device may take to answer.
    pub reply_limit_ms: Option<f64>,
}

/// Where the parts of one frame stand.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Parts {
    pub address: Option<Range<usize>>,
    pub code: Option<Range<usize>>,
    pub length: Option<Range<usize>>,
    pub payload: Range<usize>,
    pub checksum: Option<Range<usize>>,
}

impl Wire {
    /// A mistake that the types cannot catch, with its remedy.
    pub fn check(&self) -> Result<(), String> {
        self.check_framing()?;
        self.check_slots()?;
        let require = |holds: bool, remedy: &str| if holds { Ok(()) } else { Err(remedy.to_owned()) };
        require(
            self.start.len() <= 16 && self.end.len() <= 16,
            "`start` and `end` hold at most 16 bytes; shorten them",
        )?;
        require(
            self.reply_start.as_ref().is_none_or(|reply| reply.len() == self.start.len() && *reply != self.start),
            "`reply_start` must differ from `start` and be as long; leave it out if both directions open alike",
        )?;
        require(
            self.reply_flag.is_none_or(|flag| flag != 0 && self.code.is_some()),
            "`reply_flag` names bits of the code; give it a value other than 0, and add `code = { at = ... }`",
        )?;
        require(
            [self.gap_ms, self.reply_limit_ms].iter().flatten().all(|&millis| millis > 0.0 && millis <= 600_000.0),
            "`gap_ms` and `reply_limit_ms` must be above 0 and at most 600000",
        )?;
        self.checksum.as_ref().map_or(Ok(()), |checksum| checksum.check(self.header_len()))
    }

    fn check_framing(&self) -> Result<(), String> {
        let least = self.overhead().max(1);
        let remedy = match self.framing {
            Framing::Length if self.length.is_none() => {
                "framing = \"length\" needs the field's place; add `length = { at = 2 }`".into()
            }
            Framing::Delimiters if self.end.is_empty() => {
                "framing = \"delimiters\" needs the closing bytes; add `end = [0x03]`".into()
            }
            Framing::Fixed if self.size.is_none_or(|size| usize::from(size) < least) => {
                format!("framing = \"fixed\" needs the frame's size; add `size = N`, with N at least {least}")
            }
            _ if self.framing != Framing::Fixed && self.size.is_some() => {
                "`size` belongs to framing = \"fixed\"; remove it, or change the framing".into()
            }
            _ => return Ok(()),
        };
        Err(remedy)
    }

    fn check_slots(&self) -> Result<(), String> {
        let mut taken = vec![("start", 0..self.start.len())];
        for (name, slot) in [("address", self.address), ("code", self.code), ("length", self.length)] {
            let Some(slot) = slot else { continue };
            let widest = if matches!(slot.encoding, Encoding::Hex | Encoding::Decimal) { 4 } else { 2 };
            if !(1..=widest).contains(&slot.size) {
                return Err(format!("`{name}` has size {}; give 1 to {widest}", slot.size));
            }
            if slot.plus.is_some() && name != "length" {
                return Err(format!("`plus` belongs to `length`; remove it from `{name}`"));
            }
            let range = slot.range();
            if let Some((other, _)) = taken.iter().find(|(_, used)| used.start < range.end && range.start < used.end) {
                return Err(format!(
                    "`{name}` overlaps `{other}`; `at` counts from the frame's first byte, which is 0"
                ));
            }
            taken.push((name, range));
        }
        Ok(())
    }

    /// The bytes before the payload.
    pub fn header_len(&self) -> usize {
        [self.address, self.code, self.length]
            .iter()
            .flatten()
            .fold(self.start.len(), |end, slot| end.max(slot.range().end))
    }

    /// The bytes of a frame with no payload.
    pub fn overhead(&self) -> usize {
        self.header_len() + self.end.len() + self.checksum.as_ref().map_or(0, Checksum::size)
    }

    /// Where the `end` bytes stand in a frame of `length` bytes, which is at least [`Self::overhead`].
    pub fn end_range(&self, length: usize) -> Range<usize> {
        let behind = self.checksum.as_ref().filter(|checksum| checksum.after_end).map_or(0, Checksum::size);
        length - behind - self.end.len()..length - behind
    }

    /// None when `length` bytes are too few for the envelope.
    pub fn parts(&self, length: usize) -> Option<Parts> {
        let payload = self.header_len()..self.header_len() + length.checked_sub(self.overhead())?;
        let checksum = self.checksum.as_ref().map(|checksum| {
            let at = payload.end + if checksum.after_end { self.end.len() } else { 0 };
            at..at + checksum.size()
        });
        let [address, code, length] = [self.address, self.code, self.length].map(|slot| Some(slot?.range()));
        Some(Parts { address, code, length, payload, checksum })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn wire(text: &str) -> Wire {
        toml::from_str(text).unwrap()
    }

    #[test]
    fn parts_follow_the_envelope() {
        let text = "framing = 'delimiters'\nstart = [2]\nend = [3]\naddress = { at = 1, size = 2, encoding = 'hex' }\n";
        let inside = wire(&format!("{text}checksum = {{ kind = 'xor8' }}")).parts(8).unwrap();
        assert_eq!((inside.address, inside.payload, inside.checksum), (Some(1..3), 3..6, Some(6..7)));
        let behind = wire(&format!("{text}checksum = {{ kind = 'xor8', after_end = true }}"));
        assert_eq!((behind.parts(8).unwrap().checksum, behind.end_range(8)), (Some(7..8), 6..7));
        assert_eq!(behind.parts(4), None);
    }

    #[test]
    fn mistakes_come_with_a_remedy() {
        for (text, remedy) in [
            ("framing = 'length'", "add `length"),
            ("framing = 'delimiters'", "add `end"),
            ("framing = 'fixed'\nsize = 1\ncode = { at = 1 }", "at least 2"),
            ("framing = 'gap'\nstart = [2]\ncode = { at = 0 }", "overlaps `start`"),
            ("framing = 'gap'\ncode = { at = 0, size = 3 }", "give 1 to 2"),
            ("framing = 'gap'\ngap_ms = nan", "above 0"),
            ("framing = 'gap'\nchecksum = { kind = 'sum8', from = 9 }", "`from`"),
        ] {
            assert!(wire(text).check().unwrap_err().contains(remedy), "{text}");
        }
    }

    #[test]
    fn numbers_are_written_only_where_they_fit() {
        assert_eq!(Encoding::Decimal.write(7, 2).unwrap()[..], *b"07");
        assert_eq!(Encoding::LittleEndian.write(0x1234, 2).unwrap()[..], [0x34, 0x12]);
        assert_eq!(Encoding::BigEndian.write(256, 1), None);
        assert_eq!(Encoding::Hex.write(256, 2), None);
    }
}
