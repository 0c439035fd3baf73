//! The checksums that a user's table can name.

use crc::Crc;
use serde::Deserialize;
use smallvec::SmallVec;

use super::Encoding;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Kind {
    Sum8,
    /// The ones' complement of the sum.
    Sum8Inverted,
    /// The two's complement of the sum, also called LRC.
    Sum8Negated,
    Sum16,
    Xor8,
    Crc8,
    Crc8Maxim,
    Crc16Modbus,
    Crc16Arc,
    Crc16CcittFalse,
    Crc16Xmodem,
    Crc16Kermit,
    Crc16X25,
    Crc16Dnp,
    Crc32,
}

enum Method {
    Sum { finish: fn(u32) -> u32 },
    Xor,
    Crc8(&'static Crc<u8>),
    Crc16(&'static Crc<u16>),
    Crc32(&'static Crc<u32>),
}

macro_rules! crc {
    ($method:ident, $word:ty, $algorithm:ident) => {{
        static CRC: Crc<$word> = Crc::<$word>::new(&crc::$algorithm);
        (Method::$method(&CRC), size_of::<$word>(), crc::$algorithm.refin)
    }};
}

impl Kind {
    /// How it is computed, its bytes, and whether the low byte usually goes first.
    fn method(self) -> (Method, usize, bool) {
        match self {
            Self::Sum8 => (Method::Sum { finish: |sum| sum & 0xFF }, 1, false),
            Self::Sum8Inverted => (Method::Sum { finish: |sum| !sum & 0xFF }, 1, false),
            Self::Sum8Negated => (Method::Sum { finish: |sum| sum.wrapping_neg() & 0xFF }, 1, false),
            Self::Sum16 => (Method::Sum { finish: |sum| sum & 0xFFFF }, 2, false),
            Self::Xor8 => (Method::Xor, 1, false),
            Self::Crc8 => crc!(Crc8, u8, CRC_8_SMBUS),
            Self::Crc8Maxim => crc!(Crc8, u8, CRC_8_MAXIM_DOW),
            Self::Crc16Modbus => crc!(Crc16, u16, CRC_16_MODBUS),
            Self::Crc16Arc => crc!(Crc16, u16, CRC_16_ARC),
            Self::Crc16CcittFalse => crc!(Crc16, u16, CRC_16_IBM_3740),
            Self::Crc16Xmodem => crc!(Crc16, u16, CRC_16_XMODEM),
            Self::Crc16Kermit => crc!(Crc16, u16, CRC_16_KERMIT),
            Self::Crc16X25 => crc!(Crc16, u16, CRC_16_IBM_SDLC),
            Self::Crc16Dnp => crc!(Crc16, u16, CRC_16_DNP),
            Self::Crc32 => crc!(Crc32, u32, CRC_32_ISO_HDLC),
        }
    }
}

/// The checksum stands behind the payload, and covers the bytes from `from` up to itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Checksum {
    pub kind: Kind,
    #[serde(default)]
    pub from: u8,
    /// By default the byte order that is usual for its kind.
    pub encoding: Option<Encoding>,
    /// It follows the `end` bytes, and so covers them.
    #[serde(default)]
    pub after_end: bool,
}

impl Checksum {
    pub(super) fn check(&self, header_len: usize) -> Result<(), String> {
        if usize::from(self.from) > header_len {
            return Err(format!("the checksum's `from` lies beyond the header; give 0 to {header_len}"));
        }
        if self.encoding == Some(Encoding::Decimal) {
            return Err("a checksum cannot be decimal; give big-endian, little-endian or hex".into());
        }
        Ok(())
    }

    pub fn bits(&self) -> usize {
        8 * self.kind.method().1
    }

    /// Its bytes on the wire.
    pub fn size(&self) -> usize {
        self.bits() / if self.encoding == Some(Encoding::Hex) { 4 } else { 8 }
    }

    fn encoding(&self) -> Encoding {
        self.encoding.unwrap_or(if self.kind.method().2 { Encoding::LittleEndian } else { Encoding::BigEndian })
    }

    /// `before` is the frame up to the checksum.
    fn value(&self, before: &[u8]) -> u32 {
        let covered = before.get(self.from.into()..).unwrap_or_default();
        match self.kind.method().0 {
            Method::Sum { finish } => finish(covered.iter().map(|&byte| u32::from(byte)).sum()),
            Method::Xor => covered.iter().fold(0, |sum, byte| sum ^ byte).into(),
            Method::Crc8(crc) => crc.checksum(covered).into(),
            Method::Crc16(crc) => crc.checksum(covered).into(),
            Method::Crc32(crc) => crc.checksum(covered),
        }
    }

    pub fn holds(&self, before: &[u8], written: &[u8]) -> bool {
        self.encoding().read(written) == Some(self.value(before))
    }

    /// The bytes that should follow `before`.
    pub fn expected(&self, before: &[u8]) -> SmallVec<[u8; 4]> {
        self.encoding().write(self.value(before), self.size()).unwrap_or_default()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::line::text::bytes;

    /// The CRCs' published check values, and sums worked out from 0x31 + ... + 0x39 = 0x1DD.
    #[test]
    fn every_kind_gives_its_check_value() {
        for (kind, wire) in [
            ("sum8", "DD"),
            ("sum8-inverted", "22"),
            ("sum8-negated", "23"),
            ("sum16", "01 DD"),
            ("xor8", "31"),
            ("crc8", "F4"),
            ("crc8-maxim", "A1"),
            ("crc16-modbus", "37 4B"),
            ("crc16-arc", "3D BB"),
            ("crc16-ccitt-false", "29 B1"),
            ("crc16-xmodem", "31 C3"),
            ("crc16-kermit", "89 21"),
            ("crc16-x25", "6E 90"),
            ("crc16-dnp", "82 EA"),
            ("crc32", "26 39 F4 CB"),
        ] {
            let checksum: Checksum = toml::from_str(&format!("kind = '{kind}'")).unwrap();
            assert_eq!(checksum.expected(b"123456789")[..], bytes(wire), "{kind}");
        }
    }

    #[test]
    fn hex_checksums_may_be_in_either_case() {
        let checksum: Checksum = toml::from_str("kind = 'sum8'\nfrom = 1\nencoding = 'hex'").unwrap();
        assert!(checksum.holds(b":123456789", b"dd") && checksum.holds(b":123456789", b"DD"));
    }
}
