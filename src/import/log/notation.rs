//! What the numbers of a list mean, and which of them are bytes at all.

use std::fmt;

use super::line::{List, LogLine};
use super::token::{Class, LogToken};
use crate::import::spelling::decimal;
use crate::import::spelling::hex_pair;
use crate::line::Bytes;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Notation {
    /// Two digits a byte, spaced or packed; or a string with escapes.
    Hex,
    /// As Arduino's `print(byte, HEX)` writes.
    UnpaddedHex,
    Decimal,
    Binary,
    /// Words of 16 bits with the first byte last, as plain `hexdump` writes.
    SwappedHex,
    /// The colon and the digits are themselves the bytes, and a line end followed them.
    Characters,
}

impl Notation {
    /// In the order of their prior.
    pub const ALL: [Self; 6] =
        [Self::Hex, Self::UnpaddedHex, Self::Decimal, Self::Binary, Self::SwappedHex, Self::Characters];

    fn push(self, line: &LogLine, token: &LogToken, out: &mut Bytes) -> Option<()> {
        let (before, word) = (&line.text[..token.range().start], line.word(token));
        let is_marked = token.class == Class::Marked;
        match (self, word) {
            (Self::Hex, _) if token.class == Class::Quoted => unescape(word, out),
            _ if token.class == Class::Quoted || is_marked && self != Self::Hex => return None,
            (Self::Hex | Self::UnpaddedHex, &[high, low]) => out.push(hex_pair(high, low)?),
            (_, &[digit]) if is_marked || self == Self::UnpaddedHex => out.push(hex_pair(b'0', digit)?),
            // A signed char that was printed as an int.
            (Self::Hex | Self::UnpaddedHex, &[.., high, low])
                if token.width() == 8
                    && word[..6].eq_ignore_ascii_case(b"ffffff")
                    && (is_marked || self != Self::Hex) =>
            {
                out.push(hex_pair(high, low)?);
            }
            (Self::Hex, _) if word.len() % 2 == 0 => {
                out.extend(word.as_chunks::<2>().0.iter().filter_map(|&[high, low]| hex_pair(high, low)));
            }
            (Self::Decimal, [_] | [_, _] | [_, _, _]) => {
                let value = u8::try_from(decimal(word)?).ok()?;
                // Java's bytes are signed.
                let is_negative = matches!(before, [.., b' ' | b',' | b'[', b'-']);
                out.push(if is_negative { value.wrapping_neg() } else { value });
            }
            (Self::Binary, _) if word.len() == 8 => out.push(u8::from_str_radix(str::from_utf8(word).ok()?, 2).ok()?),
            (Self::SwappedHex, &[a, b, c, d]) => out.extend([hex_pair(c, d)?, hex_pair(a, b)?]),
            (Self::Characters, _) if before.ends_with(b":") && word.len() >= 6 => {
                out.extend([b":", word, b"\r\n"].into_iter().flatten().copied());
            }
            _ => return None,
        }
        Some(())
    }
}

impl fmt::Display for Notation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Hex => "hex",
            Self::UnpaddedHex => "unpadded hex",
            Self::Decimal => "decimal",
            Self::Binary => "binary",
            Self::SwappedHex => "little-endian hex words",
            Self::Characters => "ASCII",
        })
    }
}

/// One way to read the lists of a slot.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ListFormat {
    pub notation: Notation,
    /// So many numbers at the start are a stamp, a counter, a length or an offset.
    pub leading: usize,
    /// So many at the end are.
    pub trailing: usize,
    /// The next list of the line is the checksum, set apart.
    pub joins_next: bool,
    /// A line with nothing but a decimal number is a value that the program printed.
    pub skips_lone_numbers: bool,
}

impl ListFormat {
    pub const fn whole(notation: Notation) -> Self {
        Self { notation, leading: 0, trailing: 0, joins_next: false, skips_lone_numbers: false }
    }

    /// It may be taken with no checksum to confirm it.
    pub fn is_plain(&self) -> bool {
        !self.joins_next
            && !self.skips_lone_numbers
            && !matches!(self.notation, Notation::SwappedHex | Notation::Characters)
    }

    /// Where in the line the bytes begin.
    pub fn start(&self, line: &LogLine, list: usize) -> usize {
        let first = line.tokens_of(&line.lists[list]).get(self.leading);
        first.map_or(line.text.len(), |token| {
            token.range().start
                - if token.class == Class::Marked && line.text[..token.range().start].ends_with(b"0x") { 2 } else { 0 }
        })
    }

    /// The error is the first word that is no byte.
    pub fn bytes<'a>(&self, line: &'a LogLine, list: usize) -> Result<Bytes, &'a [u8]> {
        let tokens = line.tokens_of(&line.lists[list]);
        if let [lone] = tokens
            && self.skips_lone_numbers
            && line.lists[list].is_bare
            && matches!(line.word(lone), [b'1'..=b'9'] | [b'1'..=b'9', b'0'..=b'9', ..])
        {
            return Ok(Bytes::new());
        }
        let tokens = tokens.get(self.leading..tokens.len().saturating_sub(self.trailing)).unwrap_or_default();
        let is_short =
            |next: &&List| self.joins_next && line.tokens_of(next).iter().map(LogToken::width).sum::<usize>() <= 4;
        let checksum = line.lists.get(list + 1).filter(is_short).map(|next| line.tokens_of(next));
        let mut bytes = Bytes::new();
        for token in tokens.iter().chain(checksum.unwrap_or_default()) {
            self.notation.push(line, token, &mut bytes).ok_or_else(|| line.word(token))?;
        }
        Ok(bytes)
    }
}

/// The escapes of Python, C and JSON. A string that was quoted again, as a message in JSON is, has them doubled.
fn unescape(text: &[u8], out: &mut Bytes) {
    let is_doubled =
        text.starts_with(b"\\\\x") && !text.windows(3).any(|three| three[0] != b'\\' && &three[1..] == b"\\x");
    if is_doubled {
        let mut once = Bytes::new();
        unescape_once(text, &mut once);
        return unescape_once(&once, out);
    }
    unescape_once(text, out);
}

fn unescape_once(mut text: &[u8], out: &mut Bytes) {
    let is_utf8 = str::from_utf8(text).is_ok();
    while let [first, rest @ ..] = text {
        let byte;
        (byte, text) = match (first, rest) {
            (b'\\', [b'x', high, low, rest @ ..] | [b'u', b'0', b'0', high, low, rest @ ..])
                if high.is_ascii_hexdigit() && low.is_ascii_hexdigit() =>
            {
                (hex_pair(*high, *low).unwrap_or_default(), rest)
            }
            (b'\\', [b'0'..=b'7', ..]) => {
                let (digits, rest) =
                    rest.split_at(rest.iter().take(3).take_while(|c| matches!(c, b'0'..=b'7')).count());
                (digits.iter().fold(0, |byte: u8, digit| byte << 3 | (digit - b'0')), rest)
            }
            (b'\\', [letter, rest @ ..]) => {
                (memchr::memchr(*letter, b"abtnvfre").map_or(*letter, |at| b"\x07\x08\t\n\x0B\x0C\r\x1B"[at]), rest)
            }
            // Python shows the upper half of Latin-1 as letters.
            (0xC2 | 0xC3, [second, rest @ ..]) if is_utf8 => (first << 6 | second & 0x3F, rest),
            _ => (*first, rest),
        };
        out.push(byte);
    }
}
