//! The result of reading a frame.

use std::borrow::Cow;
use std::fmt;
use std::ops::Range;

use serde::{Serialize, Serializer};

use super::item::{singular, write_real};
use crate::line::text::{Hex, Printable};

#[derive(Clone, Debug, PartialEq)]
pub enum Value<'t> {
    /// A heading for the fields below it.
    Group,
    Integer(i64),
    /// A float, or an integer after scaling.
    Real(f64),
    Flag(bool),
    /// An enum's English label and its number.
    Label(&'t str, i64),
    Text(String),
    Bytes(Vec<u8>),
}

/// Safe to print.
impl fmt::Display for Value<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Group => Ok(()),
            Self::Integer(number) => number.fmt(f),
            Self::Real(real) => write_real(f, *real, None),
            Self::Flag(set) => f.pad(if *set { "yes" } else { "no" }),
            Self::Label(label, _) => f.pad(label),
            Self::Text(text) => Printable(text).fmt(f),
            Self::Bytes(bytes) => Hex(bytes).fmt(f),
        }
    }
}

/// Bytes become spaced hex, and the floats that JSON lacks become "NaN", "inf" and "-inf".
impl Serialize for Value<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Group => serializer.serialize_none(),
            Self::Integer(number) => serializer.serialize_i64(*number),
            Self::Real(real) if real.is_finite() => serializer.serialize_f64(*real),
            Self::Real(real) => serializer.collect_str(real),
            Self::Flag(set) => serializer.serialize_bool(*set),
            Self::Label(label, _) => serializer.serialize_str(label),
            Self::Text(text) => serializer.serialize_str(text),
            Self::Bytes(bytes) => serializer.collect_str(&Hex(bytes)),
        }
    }
}

/// What a field tells the diagnosis.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Meaning {
    #[default]
    Plain,
    /// Delimiters, lengths, addresses and checksums.
    Envelope,
    Model,
    Firmware,
    /// Part of the device's last known state: text shown, a reading.
    State,
    /// A parking bay's state; its number is 0 when free.
    Occupancy,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Field<'t> {
    /// Stable, snake_case, and unique within its frame: the key in JSON and in filters. A repeated field's ends in
    /// its number, as in `register_100`.
    pub id: Cow<'t, str>,
    pub label: Cow<'t, str>,
    pub value: Value<'t>,
    pub unit: Option<&'t str>,
    /// The bytes of the frame that hold it.
    pub span: Range<usize>,
    /// 0 at the top of the tree. A field belongs to the nearest one before it with a smaller depth.
    pub depth: u8,
    /// It changes by nature, as clocks, readings and counters do.
    pub varies: bool,
    pub meaning: Meaning,
    /// Its number reads best in hex.
    pub hex: bool,
    /// How many decimals its scale gives it: version 2.0, not 2.
    pub decimals: Option<u8>,
}

/// The value with its unit, safe to print: `26.7 °C`.
impl fmt::Display for Field<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let value = match self.value {
            Value::Integer(number) if self.hex => format!("0x{number:00$X}", 2 * self.span.len().min(4)),
            Value::Real(real) if let Some(decimals) = self.decimals => format!("{real:.0$}", usize::from(decimals)),
            _ => self.value.to_string(),
        };
        match (self.unit, &self.value) {
            (Some(unit), Value::Integer(1)) => f.pad(&format!("{value} {}", singular(unit))),
            (Some(unit), Value::Integer(_) | Value::Real(_)) => f.pad(&format!("{value} {unit}")),
            _ => f.pad(&value),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RemarkKind {
    /// An unknown command, a short or long payload, a value out of range, a missed request, an assumption.
    Note,
    /// The device refused the request or answered with an error code.
    Refusal,
    /// The device reports an alarm.
    Alarm,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Remark {
    pub kind: RemarkKind,
    pub text: String,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Dissection<'t> {
    /// The tree, in reading order.
    pub fields: Vec<Field<'t>>,
    pub remarks: Vec<Remark>,
}

impl<'t> Dissection<'t> {
    /// The fields that JSON shows: all but headings and the envelope.
    pub fn values(&self) -> impl Iterator<Item = &Field<'t>> {
        self.fields.iter().filter(|field| field.meaning != Meaning::Envelope && field.value != Value::Group)
    }
}

/// JSON's `fields` object.
impl Serialize for Dissection<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.values().map(|field| (&*field.id, &field.value)))
    }
}
