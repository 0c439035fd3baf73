//! What the walker has to say about a frame.

use std::fmt;

use crate::dissect::model::Spec;
use crate::dissect::{Item, RemarkKind};

/// A remark, not yet put into words.
#[derive(Clone, Copy, Debug)]
pub enum Concern<'a> {
    UnknownCommand,
    MissedRequest,
    /// The payload ends in or before this field.
    Short(Option<&'a Spec>),
    Long(usize),
    NotANumber(&'a Spec),
    /// A range of a device's memory holds only a part of this value.
    Cut(&'a Spec),
    OutOfRange(Item<'a>),
    Verdict(RemarkKind, Item<'a>),
    Note(&'a str),
}

impl Concern<'_> {
    pub fn kind(&self) -> RemarkKind {
        if let Self::Verdict(kind, _) = self { *kind } else { RemarkKind::Note }
    }
}

impl fmt::Display for Concern<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::UnknownCommand => f.write_str("unknown command"),
            Self::MissedRequest => f.write_str("its request was not seen"),
            Self::Short(Some(spec)) => write!(f, "too short for {}", spec.phrase),
            Self::Short(None) => f.write_str("too short"),
            Self::Long(1) => f.write_str("1 byte more than expected"),
            Self::Long(count) => write!(f, "{count} bytes more than expected"),
            Self::NotANumber(spec) => write!(f, "{} is not a number", spec.phrase),
            Self::Cut(spec) => write!(f, "holds only a part of {}", spec.phrase),
            Self::OutOfRange(item) => match &item.spec.range {
                Some(range) if range.start() == range.end() => {
                    write!(f, "{} should be {}", item.spec.phrase, range.start())
                }
                Some(range) => write!(f, "{} is out of range, {} to {}", item.spec.phrase, range.start(), range.end()),
                None => write!(f, "{} has an undocumented value", item.spec.phrase),
            },
            Self::Verdict(_, item) if item.is_flag() => f.write_str(&item.spec.phrase),
            Self::Verdict(_, item) if item.label().is_some() => write!(f, "{item}"),
            Self::Verdict(_, item) => write!(f, "{} {item}", item.spec.phrase),
            Self::Note(text) => f.write_str(text),
        }
    }
}
