//! The result of reading a frame.

use std::borrow::Cow;
use std::ops::Range;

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
    /// Stable, snake_case, and unique within its frame: the key in JSON and in filters.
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
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RemarkKind {
    /// An unknown command, a short or long payload, a value out of range, a missed request, an assumption.
    Reading,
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
