//! One value as the walker finds it, still in the frame's own bytes, and its ways into numbers and text.

use std::fmt::{self, Write};

use compact_str::format_compact;

use super::Value;
use super::model::{Charset, Format, Kind, Order, Read, Spec};
use crate::line::text::{Hex, Printable};

/// The numbers of the repeats around a field, outermost first.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Index {
    numbers: [u32; Self::DEEPEST],
    len: u8,
    /// The innermost number is an offset that the table shows in hex.
    pub(super) is_hex: bool,
}

impl Index {
    pub const DEEPEST: usize = 3;

    #[inline]
    pub fn with(self, number: usize) -> Self {
        let (number, len) = (u32::try_from(number).unwrap_or(u32::MAX), usize::from(self.len));
        let numbers = std::array::from_fn(|place| if place == len { number } else { self.numbers[place] });
        Self { numbers, len: self.len + u8::from(len < Self::DEEPEST), ..self }
    }

    pub fn numbers(&self) -> &[u32] {
        &self.numbers[..self.len.into()]
    }

    /// Appends each number behind `separator`.
    pub fn push_to(&self, out: &mut String, separator: char) {
        for &number in self.numbers() {
            out.push(separator);
            out.push_str(itoa::Buffer::new().format(number));
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Raw<'a> {
    Group,
    Integer(i64),
    /// Beyond the range of an i64.
    Large(u64),
    Single(f32),
    Double(f64),
    Bytes(&'a [u8]),
    /// With whether its tokens follow a prefix byte.
    Script(&'a [u8], bool),
}

impl Raw<'_> {
    /// The number that tables switch on.
    pub fn integer(self) -> Option<i64> {
        match self {
            Self::Integer(value) => Some(value),
            Self::Bytes(bytes) if bytes.len() < 8 => Some(unsigned(bytes, Order::Abcd) as i64),
            _ => None,
        }
    }

    /// The number as a pattern of bits, which a u64 has too when its top bit is set.
    pub fn bits(self) -> Option<i64> {
        if let Self::Large(value) = self { Some(value.cast_signed()) } else { self.integer() }
    }
}

#[inline]
pub(super) fn unsigned(bytes: &[u8], order: Order) -> u64 {
    let push = |sum: u64, &byte: &u8| sum << 8 | u64::from(byte);
    match order {
        _ if let [byte] = *bytes => byte.into(),
        Order::Abcd if let [high, low] = *bytes => u16::from_be_bytes([high, low]).into(),
        Order::Abcd => bytes.iter().fold(0, push),
        Order::Dcba => bytes.iter().rfold(0, push),
        Order::Cdab => bytes.rchunks(2).flatten().fold(0, push),
        Order::Badc => bytes.chunks(2).flat_map(|word| word.iter().rev()).fold(0, push),
    }
}

#[inline]
pub(super) fn integer(bytes: &[u8], signed: bool, order: Order) -> Raw<'static> {
    let (value, spare) = (unsigned(bytes, order), 64 - 8 * bytes.len());
    if signed {
        return Raw::Integer((value << spare) as i64 >> spare);
    }
    i64::try_from(value).map_or(Raw::Large(value), Raw::Integer)
}

pub(super) fn float(bytes: &[u8], order: Order) -> Raw<'static> {
    let bits = unsigned(bytes, order);
    if bytes.len() == 4 { Raw::Single(f32::from_bits(bits as u32)) } else { Raw::Double(f64::from_bits(bits)) }
}

pub(super) fn pointed(bytes: &[u8]) -> Raw<'static> {
    let digits = unsigned(&bytes[..4], Order::Dcba) as i32;
    Raw::Double(format_compact!("{digits}e-{}", bytes[4]).parse().unwrap_or(f64::NAN))
}

pub(super) fn hex(bytes: &[u8]) -> Option<Raw<'static>> {
    let push = |sum: i64, &digit: &u8| sum.checked_mul(16)?.checked_add(char::from(digit).to_digit(16)?.into());
    bytes.iter().try_fold(0, push).filter(|_| !bytes.is_empty()).map(Raw::Integer)
}

pub(super) fn bcd(bytes: &[u8]) -> Option<Raw<'static>> {
    let mut digits = bytes.iter().flat_map(|byte| [byte >> 4, byte & 0x0F]);
    digits.try_fold(0, |sum, digit| (digit < 10).then(|| sum * 10 + i64::from(digit))).map(Raw::Integer)
}

pub(super) fn decimal(bytes: &[u8]) -> Option<Raw<'static>> {
    let text = str::from_utf8(bytes).ok()?.trim_matches([' ', '\0']);
    // Scales put the sign in the first column: "-  1.5".
    let text = match text.split_at_checked(1) {
        Some((sign @ ("+" | "-"), digits)) => format_compact!("{sign}{}", digits.trim_start_matches(' ')),
        _ => text.into(),
    };
    let real = || text.parse().ok().filter(|real: &f64| real.is_finite()).map(Raw::Double);
    text.parse().ok().map(Raw::Integer).or_else(real)
}

#[derive(Clone, Copy, Debug)]
pub struct Item<'a> {
    pub spec: &'a Spec,
    pub(super) raw: Raw<'a>,
    pub span: (usize, usize),
    pub index: Index,
    pub depth: u8,
}

impl<'a> Item<'a> {
    #[inline]
    pub fn label(&self) -> Option<&'a str> {
        if let Raw::Integer(value) = self.raw { self.spec.label_of(value) } else { None }
    }

    pub fn is_flag(&self) -> bool {
        self.spec.kind() == Kind::Flag
    }

    /// The value after scaling.
    fn real(&self) -> Option<f64> {
        let value = match self.raw {
            Raw::Integer(value) => value as f64,
            Raw::Large(value) => value as f64,
            // By way of its shortest digits, so that 23.14 does not become 23.139999389648438.
            Raw::Single(value) => format_compact!("{value:e}").parse().unwrap_or(f64::NAN),
            Raw::Double(value) => value,
            _ => return None,
        };
        let Some(scale) = self.spec.scale else { return Some(value) };
        let scaled = value * scale.times + scale.plus;
        Some(match (scale.decimals, self.raw) {
            (Some(decimals), Raw::Integer(_)) => {
                let shift = 10f64.powi(decimals.into());
                (scaled * shift).round() / shift + 0.0
            }
            _ => format_compact!("{scaled:.14e}").parse().unwrap_or(scaled),
        })
    }

    #[inline(always)]
    pub(super) fn is_valid(&self) -> bool {
        let is_unbounded =
            self.spec.range.is_none() && self.spec.labels.is_empty() && !matches!(self.spec.read, Read::Flag);
        is_unbounded || self.is_within_bounds()
    }

    fn is_within_bounds(&self) -> bool {
        match (&self.spec.range, self.raw) {
            (None, Raw::Integer(value)) if matches!(self.spec.read, Read::Flag) => value <= 1,
            (None, _) => self.spec.labels.is_empty() || self.label().is_some(),
            (Some(range), Raw::Integer(value)) if self.spec.scale.is_none() && range.contains(&(value as f64)) => true,
            (Some(range), _) => self.real().is_none_or(|real| range.contains(&real)) || self.label().is_some(),
        }
    }

    pub fn value(&self) -> Value<'a> {
        match self.raw {
            Raw::Group => Value::Group,
            Raw::Integer(value) if let Some(label) = self.label() => Value::Label(label, value),
            Raw::Integer(value) if self.is_flag() => Value::Flag(value != 0),
            Raw::Integer(value) if self.spec.scale.is_none() => Value::Integer(value),
            Raw::Bytes(bytes) if self.spec.kind() == Kind::Bytes => Value::Bytes(bytes.to_vec()),
            Raw::Bytes(_) | Raw::Script(..) => {
                let mut text = String::new();
                self.push_text(&mut text);
                Value::Text(text)
            }
            _ => Value::Real(self.real().unwrap_or(f64::NAN)),
        }
    }

    fn push_text(&self, out: &mut String) {
        match (&self.spec.read, self.raw) {
            (Read::Script(script), Raw::Script(bytes, prefixed)) => script.dialect.push_script(out, bytes, prefixed),
            (Read::ScriptText(dialect), Raw::Script(bytes, prefixed)) => dialect.push_words(out, bytes, prefixed),
            (Read::Text(_, charset), Raw::Bytes(bytes)) => charset.push_text(out, bytes, self.spec.format),
            (_, Raw::Bytes(bytes)) => {
                for (place, &byte) in bytes.iter().enumerate() {
                    out.push_str(if place == 0 { "" } else { "." });
                    out.push_str(itoa::Buffer::new().format(byte));
                }
            }
            _ => {}
        }
    }

    /// Appends the value for a summary: with its unit, cut short if it is long, and safe to print.
    pub(super) fn push_shown(&self, out: &mut String, digits: u8) {
        const LONGEST_TEXT: usize = 72;
        const LONGEST_BYTES: usize = 12;
        let spec = self.spec;
        match self.raw {
            Raw::Group => return,
            Raw::Integer(_) if let Some(label) = self.label() => return out.push_str(label),
            Raw::Integer(value) if self.is_flag() => return out.push_str(if value == 0 { "no" } else { "yes" }),
            Raw::Integer(value) if spec.scale.is_none() => {
                if spec.format == Format::Hex || (!spec.labels.is_empty() && spec.range.is_none()) {
                    let _ = write!(out, "0x{value:00$X}", usize::from(digits.max(2)));
                } else if digits == 0 {
                    push_integer(out, value);
                } else {
                    let mut buffer = itoa::Buffer::new();
                    let number = buffer.format(value);
                    (number.len()..digits.into()).for_each(|_| out.push('0'));
                    out.push_str(number);
                }
            }
            Raw::Large(value) if spec.scale.is_none() => {
                let _ = if spec.format == Format::Hex { write!(out, "0x{value:X}") } else { write!(out, "{value}") };
            }
            Raw::Bytes(bytes) if spec.kind() == Kind::Bytes => {
                let more = if bytes.len() > LONGEST_BYTES { " …" } else { "" };
                let _ = write!(out, "{}{more}", Hex(&bytes[..bytes.len().min(LONGEST_BYTES)]));
            }
            Raw::Bytes(_) | Raw::Script(..) => {
                let start = out.len();
                match (&spec.read, self.raw) {
                    (Read::Script(script), Raw::Script(bytes, prefixed)) => {
                        script.dialect.push_meaning(out, bytes, prefixed);
                    }
                    _ => self.push_text(out),
                }
                if let Some((cut, _)) = out[start..].char_indices().nth(LONGEST_TEXT) {
                    out.truncate(start + cut);
                    out.push('…');
                }
                if !out[start..].bytes().all(|byte| (0x20..0x7F).contains(&byte)) {
                    let text = out.split_off(start);
                    let _ = write!(out, "{}", Printable(&text));
                }
            }
            _ => _ = write_real(out, self.real().unwrap_or(f64::NAN), self.decimals()),
        }
        if let Some(unit) = &spec.unit {
            out.push(' ');
            let is_one = matches!(self.raw, Raw::Integer(1)) && spec.scale.is_none();
            out.push_str(if is_one { singular(unit) } else { unit });
        }
    }

    pub(super) fn decimals(&self) -> Option<u8> {
        self.spec.scale.and_then(|scale| scale.decimals).filter(|_| self.raw.integer().is_some())
    }
}

/// Most numbers on a bus are short, and those are written faster digit by digit.
#[inline]
pub(super) fn push_integer(out: &mut String, number: i64) {
    let digit = |number: i64| char::from(b'0' + (number as u8 & 0x0F));
    match number {
        0..10 => out.push(digit(number)),
        10..100 => {
            out.push(digit(number / 10));
            out.push(digit(number % 10));
        }
        _ => out.push_str(itoa::Buffer::new().format(number)),
    }
}

/// The unit behind the number 1. Other words that end in s may be symbols, such as `ms` and `kbps`.
pub(super) fn singular(unit: &str) -> &str {
    const COUNTED: [&str; 9] = ["bytes", "bits", "words", "registers", "times", "seconds", "minutes", "hours", "days"];
    if COUNTED.contains(&unit) { &unit[..unit.len() - 1] } else { unit }
}

pub(super) fn write_real(out: &mut impl Write, real: f64, decimals: Option<u8>) -> fmt::Result {
    match decimals {
        Some(decimals) => write!(out, "{real:.0$}", usize::from(decimals)),
        None if real != 0.0 && !(1e-6..1e15).contains(&real.abs()) => write!(out, "{real:e}"),
        None => write!(out, "{real}"),
    }
}

impl fmt::Display for Item<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut text = String::new();
        self.push_shown(&mut text, 0);
        f.pad(&text)
    }
}

impl Charset {
    pub fn latin1() -> Self {
        Self(std::array::from_fn(|byte| char::from(byte as u8)))
    }

    pub(super) fn push_text(&self, out: &mut String, bytes: &[u8], format: Format) {
        let decode = |byte: &u8| self.0[usize::from(*byte)];
        match format {
            Format::Exact => out.extend(bytes.iter().map(decode)),
            Format::Words => {
                let words = bytes.split(|byte| !byte.is_ascii_graphic()).filter(|word| word.len() >= 3);
                for (place, word) in words.enumerate() {
                    out.push_str(if place == 0 { "" } else { ", " });
                    out.extend(word.iter().map(decode));
                }
            }
            _ => {
                let text = &bytes[..memchr::memchr(0, bytes).unwrap_or(bytes.len())];
                let end = text.iter().rposition(|&byte| byte != b' ').map_or(0, |last| last + 1);
                out.extend(text[..end].iter().map(decode));
            }
        }
    }
}
