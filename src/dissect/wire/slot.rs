//! The numbers of an envelope: where they stand, and how they are written.

use std::ops::Range;

use smallvec::SmallVec;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, strum::IntoStaticStr, strum::VariantArray)]
#[strum(serialize_all = "kebab-case")]
pub enum Encoding {
    #[default]
    BigEndian,
    LittleEndian,
    /// ASCII hex digits.
    Hex,
    /// ASCII decimal digits.
    Decimal,
    /// Two decimal digits a byte.
    Bcd,
    BcdLittleEndian,
}

impl Encoding {
    pub fn name(self) -> &'static str {
        self.into()
    }

    pub fn is_text(self) -> bool {
        matches!(self, Self::Hex | Self::Decimal)
    }

    pub fn read(self, bytes: &[u8]) -> Option<u64> {
        let digits = |radix: u32| {
            bytes.iter().try_fold(0u64, |sum, &digit| {
                sum.checked_mul(radix.into())?.checked_add(char::from(digit).to_digit(radix)?.into())
            })
        };
        let pair = |sum: u64, &byte: &u8| {
            (byte >> 4 < 10 && byte & 0x0F < 10).then(|| sum * 100 + u64::from((byte >> 4) * 10 + (byte & 0x0F)))
        };
        match self {
            Self::BigEndian => Some(bytes.iter().fold(0, |sum, &byte| sum << 8 | u64::from(byte))),
            Self::LittleEndian => Some(bytes.iter().rfold(0, |sum, &byte| sum << 8 | u64::from(byte))),
            Self::Hex => digits(16),
            Self::Decimal => digits(10),
            Self::Bcd => bytes.iter().try_fold(0, pair),
            Self::BcdLittleEndian => bytes.iter().try_rfold(0, pair),
        }
    }

    /// None when the value does not fit in `size` bytes.
    pub fn write(self, value: u64, size: usize) -> Option<SmallVec<[u8; 4]>> {
        let pairs = std::iter::successors(Some(value), |rest| Some(rest / 100))
            .map(|rest| (rest / 10 % 10 * 16 + rest % 10) as u8)
            .take(size);
        let mut bytes: SmallVec<[u8; 4]> = match self {
            Self::BigEndian | Self::LittleEndian => value.to_le_bytes().into_iter().take(size).collect(),
            Self::Hex => format!("{value:0size$X}").bytes().collect(),
            Self::Decimal => format!("{value:0size$}").bytes().collect(),
            Self::Bcd | Self::BcdLittleEndian => pairs.collect(),
        };
        if matches!(self, Self::BigEndian | Self::Bcd) {
            bytes.reverse();
        }
        (bytes.len() == size && self.read(&bytes) == Some(value)).then_some(bytes)
    }
}

/// A number at a fixed place in the plain frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Slot {
    pub at: usize,
    pub size: usize,
    pub encoding: Encoding,
    /// The run of bits that holds it, if it shares its bytes.
    pub mask: Option<u64>,
}

impl Slot {
    pub const fn byte(at: usize) -> Self {
        Self { at, size: 1, encoding: Encoding::BigEndian, mask: None }
    }

    pub fn range(&self) -> Range<usize> {
        self.at..self.at + self.size
    }

    pub fn read(&self, plain: &[u8]) -> Option<u64> {
        let word = self.encoding.read(plain.get(self.range())?)?;
        Some(self.mask.map_or(word, |mask| (word & mask) >> mask.trailing_zeros()))
    }

    /// None when the value does not fit.
    pub fn write(&self, plain: &mut [u8], value: u64) -> Option<()> {
        let place = plain.get_mut(self.range())?;
        let word = match self.mask {
            Some(mask) if value > mask >> mask.trailing_zeros() => return None,
            Some(mask) => self.encoding.read(place)? & !mask | value << mask.trailing_zeros(),
            None => value,
        };
        place.copy_from_slice(&self.encoding.write(word, self.size)?);
        Some(())
    }
}

/// A field from which the plain frame's size follows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LengthField {
    pub slot: Slot,
    /// The bytes for each count.
    pub times: usize,
    /// The bytes that it does not count.
    pub plus: usize,
}

impl LengthField {
    pub fn frame_len(&self, plain: &[u8]) -> Option<usize> {
        usize::try_from(self.slot.read(plain)?).ok()?.checked_mul(self.times)?.checked_add(self.plus)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_are_written_only_where_they_fit() {
        assert_eq!(Encoding::Decimal.write(7, 2).unwrap()[..], *b"07");
        assert_eq!(Encoding::LittleEndian.write(0x1234, 2).unwrap()[..], [0x34, 0x12]);
        assert_eq!(Encoding::BcdLittleEndian.write(12_345, 3).unwrap()[..], [0x45, 0x23, 0x01]);
        assert_eq!(Encoding::BigEndian.write(256, 1), None);
        assert_eq!(Encoding::Hex.write(256, 2), None);
        assert_eq!((Encoding::Bcd.write(100, 1), Encoding::Bcd.read(&[0x1A])), (None, None));
    }

    #[test]
    fn a_mask_leaves_the_other_bits_alone() {
        let (slot, mut plain) = (Slot { mask: Some(0x70), ..Slot::byte(1) }, [0, 0xA5]);
        assert_eq!((slot.read(&plain), slot.write(&mut plain, 8)), (Some(2), None));
        assert_eq!((slot.write(&mut plain, 7), plain), (Some(()), [0, 0xF5]));
    }
}
