//! One value of one device, from its first reading to its latest.

use std::sync::Arc;

use compact_str::CompactString;

use crate::diagnosis::{Join, Timeline};
use crate::dissect::{Field, Meaning, Value};
use crate::line::{PortId, Time};
use crate::protocol::{Address, FrameIndex, Role};

/// A [`Value`] that outlives its frame.
#[derive(Clone, Debug)]
pub enum Sample {
    Integer(i64),
    Real(f64),
    Flag(bool),
    Label(CompactString, i64),
    Text(String),
    Bytes(Vec<u8>),
}

impl From<Value<'_>> for Sample {
    #[inline(always)]
    fn from(value: Value<'_>) -> Self {
        match value {
            Value::Integer(number) => Self::Integer(number),
            Value::Real(number) => Self::Real(number),
            Value::Flag(set) => Self::Flag(set),
            Value::Label(label, number) => Self::Label(label.into(), number),
            Value::Text(text) => Self::Text(text),
            Value::Bytes(bytes) => Self::Bytes(bytes),
            Value::Group => Self::Bytes(Vec::new()),
        }
    }
}

impl Sample {
    pub fn value(&self) -> Value<'_> {
        match self {
            Self::Integer(number) => Value::Integer(*number),
            Self::Real(number) => Value::Real(*number),
            Self::Flag(set) => Value::Flag(*set),
            Self::Label(label, number) => Value::Label(label, *number),
            Self::Text(text) => Value::Text(text.clone()),
            Self::Bytes(bytes) => Value::Bytes(bytes.clone()),
        }
    }

    /// A float that stays "not a number" has not changed.
    #[inline(always)]
    fn is(&self, value: &Value<'_>) -> bool {
        match (self, value) {
            (Self::Integer(old), Value::Integer(new)) | (Self::Label(_, old), Value::Label(_, new)) => old == new,
            (Self::Real(old), Value::Real(new)) => old == new || old.is_nan() && new.is_nan(),
            (Self::Flag(old), Value::Flag(new)) => old == new,
            (Self::Text(old), Value::Text(new)) => old == new,
            (Self::Bytes(old), Value::Bytes(new)) => old == new,
            _ => false,
        }
    }
}

/// The least and the greatest of some numbers.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Band {
    pub least: f64,
    pub greatest: f64,
}

impl Default for Band {
    fn default() -> Self {
        Self { least: f64::INFINITY, greatest: f64::NEG_INFINITY }
    }
}

impl Join for Band {
    #[inline]
    fn joined(self, other: Self) -> Self {
        Self { least: self.least.min(other.least), greatest: self.greatest.max(other.greatest) }
    }
}

impl Band {
    pub fn is_empty(&self) -> bool {
        self.least > self.greatest
    }
}

/// How a table wants a value shown.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Notation {
    pub hex: bool,
    pub decimals: Option<u8>,
    pub bytes: usize,
    /// Its labels stand for states. Beside a measurement they stand for "no sensor" and the like, which is no number.
    pub labels_count: bool,
    /// Sixteen bits that the table says nothing about.
    pub is_bare_word: bool,
}

#[derive(Clone, Debug)]
pub struct Series {
    pub port: PortId,
    pub address: Option<Address>,
    /// As in "unit 3 (Boiler)".
    pub device: Arc<str>,
    /// The key in JSON and in filters.
    pub id: String,
    pub label: String,
    pub unit: Option<String>,
    /// Its number in a list, such as a register's.
    pub place: Option<u32>,
    /// Of the frames that carry it. What a master writes is kept apart from what the device says.
    pub role: Role,
    pub(super) notation: Notation,
    pub first: Sample,
    pub last: Sample,
    /// What it was before its latest change, and when that came.
    pub before: Option<(Sample, Time)>,
    pub seen: Time,
    pub frame: FrameIndex,
    pub count: u64,
    pub changes: u64,
    pub band: Band,
    /// None unless it was asked for.
    pub trend: Option<Timeline<Band>>,
}

impl Series {
    /// True for the first reading and for a change.
    #[inline(always)]
    pub(super) fn add(&mut self, value: Value<'_>, frame: FrameIndex, time: Time) -> bool {
        let number = match value {
            Value::Integer(number) => Some(number as f64),
            Value::Real(number) => Some(number).filter(|number| number.is_finite()),
            Value::Flag(set) => Some(u8::from(set).into()),
            Value::Label(_, number) => self.notation.labels_count.then_some(number as f64),
            _ => None,
        };
        let is_change = !self.last.is(&value);
        match (&mut self.last, &mut self.before, value) {
            _ if !is_change => {}
            // Nearly every change is a register's, and this way nothing is moved or dropped.
            (Sample::Integer(last), Some((Sample::Integer(before), since)), Value::Integer(new)) => {
                (*before, *last, *since) = (*last, new, time);
            }
            (last, before, value) => *before = Some((std::mem::replace(last, value.into()), time)),
        }
        self.changes += u64::from(is_change);
        if let Some(number) = number {
            let point = Band { least: number, greatest: number };
            if number < self.band.least || number > self.band.greatest {
                self.band = self.band.joined(point);
            }
            if let Some(trend) = &mut self.trend {
                trend.add(time, point);
            }
        }
        (self.seen, self.frame, self.count) = (time, frame, self.count + 1);
        is_change || self.count == 1
    }

    /// The label, and whether it is the master's word.
    pub fn title(&self) -> String {
        [&self.label, self.suffix()].concat()
    }

    /// What marks a name as that of the master's word.
    pub fn suffix(&self) -> &'static str {
        if self.role == Role::Request { " (sent)" } else { "" }
    }

    /// As its table wants it, without the unit, and safe to print.
    pub fn show(&self, sample: &Sample) -> String {
        let Notation { hex, decimals, bytes, .. } = self.notation;
        if let (Sample::Integer(number), false) = (sample, hex) {
            return itoa::Buffer::new().format(*number).into();
        }
        let (id, label, meaning) = ("".into(), "".into(), Meaning::Plain);
        let value = sample.value();
        Field { id, label, value, unit: None, span: 0..bytes, depth: 0, varies: false, meaning, hex, decimals }
            .to_string()
    }

    /// The least and the greatest, unless it is a state or a text, whose order means nothing.
    pub fn extremes(&self) -> Option<[Sample; 2]> {
        let is_whole = |number: f64| number.fract() == 0.0 && number.abs() < 9e18;
        let sample = |number: f64| match self.last {
            Sample::Integer(_) if is_whole(number) => Sample::Integer(number as i64),
            _ => Sample::Real(number),
        };
        let is_state = self.notation.labels_count || matches!(self.last, Sample::Flag(_));
        (!self.band.is_empty() && !is_state).then(|| [self.band.least, self.band.greatest].map(sample))
    }

    /// The latest reading of a 16-bit register that no map names.
    pub fn bare_word(&self) -> Option<u16> {
        match self.last {
            Sample::Integer(number) if self.notation.is_bare_word => u16::try_from(number).ok(),
            _ => None,
        }
    }
}
