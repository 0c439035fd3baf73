//! Judgements, written as they come.

mod groups;
mod json;
mod junit;
mod text;

use std::fmt;
use std::io::Write;

use anyhow::Result;

use groups::{Group, Groups};
pub use json::timing_json;

use super::compare::{Change, Difference, Piece, Verdict};
use super::{Accuracy, ComparedExchange, describe};
use crate::line::text::Printable;
use crate::protocol::{Protocol, Role};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, strum::EnumMessage, strum::IntoStaticStr, strum::VariantArray)]
#[strum(serialize_all = "kebab-case")]
pub enum Format {
    #[default]
    Text,
    /// One object
    Json,
    /// JUnit XML, with a test case for each exchange
    Junit,
}

/// Which exchanges a report lists, and when.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Listing {
    /// Each difference once, at the end.
    Grouped,
    /// Every exchange that differs, as it comes.
    Differing,
    All,
}

/// How many exchanges got each verdict.
#[derive(Debug, Default)]
pub struct Tally([u64; Verdict::ALL.len()]);

impl Tally {
    fn of(&self, verdict: Verdict) -> u64 {
        self.0[verdict as usize]
    }

    pub fn total(&self) -> u64 {
        self.0.iter().sum()
    }

    pub fn differences(&self) -> u64 {
        Verdict::ALL.into_iter().filter(|verdict| verdict.is_difference()).map(|verdict| self.of(verdict)).sum()
    }
}

trait Writer {
    fn judgement(&mut self, out: &mut dyn Write, judgement: &ComparedExchange) -> Result<()>;

    fn finish(&mut self, out: &mut dyn Write, tally: &Tally, groups: &[Group], ending: &Ending) -> Result<()>;
}

/// How the run ended.
#[derive(Default)]
pub struct Ending<'a> {
    pub accuracy: Option<&'a Accuracy>,
    /// Why it did not get to the end. A report of a part must not pass for a report of the whole.
    pub cut_short: Option<String>,
}

pub struct Report<W> {
    out: W,
    writer: Box<dyn Writer>,
    listing: Listing,
    groups: Groups,
    pub tally: Tally,
}

impl<W: Write> Report<W> {
    /// Text is coloured, so `out` strips that where it must.
    pub fn new(out: W, format: Format, title: &str, listing: Listing) -> Self {
        let (writer, listing): (Box<dyn Writer>, _) = match format {
            Format::Text => (Box::new(text::Text { lists_groups: listing == Listing::Grouped }), listing),
            Format::Json if listing == Listing::All => (Box::new(json::JsonObject::default()), listing),
            Format::Json => (Box::new(json::JsonObject::default()), Listing::Differing),
            Format::Junit => (Box::new(junit::Junit::new(title)), Listing::All),
        };
        Self { out, writer, listing, groups: Groups::default(), tally: Tally::default() }
    }

    /// True for the first exchange with a difference that is held back until the end.
    pub fn add(&mut self, judgement: &ComparedExchange) -> Result<bool> {
        self.tally.0[judgement.verdict as usize] += 1;
        let differs = judgement.verdict.is_difference();
        let count = differs.then(|| self.groups.add(judgement)).flatten();
        let is_held = self.listing == Listing::Grouped && count.is_some();
        if self.listing == Listing::All || differs && !is_held {
            self.writer.judgement(&mut self.out, judgement)?;
        }
        Ok(is_held && count == Some(1))
    }

    /// Whether [`Self::add`] may write something for it.
    pub fn lists(&self, judgement: &ComparedExchange) -> bool {
        self.listing == Listing::All || judgement.verdict.is_difference()
    }

    pub fn flush(&mut self) -> Result<()> {
        Ok(self.out.flush()?)
    }

    pub fn finish(&mut self, ending: &Ending) -> Result<()> {
        self.writer.finish(&mut self.out, &self.tally, &self.groups.all, ending)?;
        self.flush()
    }
}

impl ComparedExchange {
    /// Where the exchange is, as in "frame 2 at 0.028 s".
    fn place(&self) -> String {
        let side = if self.old_index.is_some() { "" } else { " of the new recording" };
        format!("frame {}{side} at {:.3} s", self.request.index.0, self.request.timing.start.seconds())
    }

    /// A line for each difference, safe to print.
    pub fn lines(&self) -> impl Iterator<Item = String> {
        self.differences.iter().map(|difference| Printable(&difference.line(&self.request.protocol)).to_string())
    }
}

/// Which exchange it is, safe to print.
impl fmt::Display for ComparedExchange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}, {}", self.place(), Printable(&describe(&self.request)))
    }
}

impl Difference {
    fn line(&self, protocol: &Protocol) -> String {
        match self {
            Self::Changed(Change { role, field, old, new, .. }) => {
                let side = if *role == Role::Request { "request's " } else { "" };
                format!("{side}{field}: {} -> {}", old.text, new.text)
            }
            Self::Refused(Change { field, new, .. }) => {
                format!("{field}: {}; the request used to be accepted", new.text)
            }
            Self::NoLongerRefused(Change { field, old, .. }) => {
                format!("now accepted; it used to get {field}: {}", old.text)
            }
            Self::Missing(Piece::Exchange) => "only in the old recording".into(),
            Self::Missing(Piece::Reply(bytes)) => format!("no reply; expected {}", protocol.spelling(bytes)),
            Self::Missing(Piece::Readings) => "no readings were streamed".into(),
            Self::New(Piece::Exchange) => "only in the new recording".into(),
            Self::New(Piece::Reply(bytes)) => format!("a reply where there was none: {}", protocol.spelling(bytes)),
            Self::New(Piece::Readings) => "readings were streamed where there were none".into(),
            Self::Damaged { role, status, bytes } => {
                format!("{} is {status}: {}", role.as_str(), protocol.spelling(bytes))
            }
            Self::Slower { old, new } => format!("latency: {old} -> {new}"),
        }
    }
}
