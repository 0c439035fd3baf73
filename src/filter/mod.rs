//! The filter language, as described in `docs/filters.md`: `address == 7 && status != ok`.

mod check;
mod key;
mod lex;
mod literal;
mod parse;
#[cfg(test)]
mod tests;

use std::ops::Range;

use anyhow::{Result, anyhow};
use unicode_width::UnicodeWidthStr;

use self::key::Key;
use self::literal::Test;
use crate::line::text::Printable;
use crate::protocol::{Frame, Protocol};

#[derive(Clone, Debug)]
enum Expression {
    Any(Vec<Self>),
    All(Vec<Self>),
    Not(Box<Self>),
    Test(Key, Test),
}

impl Expression {
    fn holds(&self, frame: &Frame) -> bool {
        match self {
            Self::Any(parts) => parts.iter().any(|part| part.holds(frame)),
            Self::All(parts) => parts.iter().all(|part| part.holds(frame)),
            Self::Not(inner) => !inner.holds(frame),
            Self::Test(key, test) => {
                let (mut present, mut passed) = (false, false);
                key.each_value(frame, &mut |value| {
                    present = true;
                    passed = passed || test.passes(value);
                });
                if let Test::NoneOf(_) = test { present && !passed } else { passed }
            }
        }
    }
}

/// What is wrong with a filter's text, and where.
struct Mistake {
    span: Range<usize>,
    message: String,
}

impl Mistake {
    fn at(span: &Range<usize>, message: impl Into<String>) -> Self {
        Self { span: span.clone(), message: message.into() }
    }

    /// The message, then the filter with carets under the place.
    fn pointed(&self, text: &str) -> String {
        const AROUND: usize = 48;
        let shown = |part: &str| Printable(&part.replace(['\n', '\r', '\t'], " ")).to_string();
        let Range { start, end } = self.span;
        let from = text.floor_char_boundary(start.saturating_sub(AROUND));
        let end = text.floor_char_boundary(end.min(start + AROUND));
        let to = text.floor_char_boundary(end + AROUND);
        let before = format!("{}{}", if from > 0 { "…" } else { "" }, shown(&text[from..start]));
        let (wrong, behind) = (shown(&text[start..end]), shown(&text[end..to]));
        let more = if to < text.len() { "…" } else { "" };
        let (indent, carets) = (" ".repeat(before.width()), "^".repeat(wrong.width().max(1)));
        format!("in the filter, {}\n    {before}{wrong}{behind}{more}\n    {indent}{carets}", shown(&self.message))
    }
}

/// A condition on frames.
#[derive(Clone, Debug)]
pub struct Filter(Expression);

impl Filter {
    /// Field ids are checked against `protocol`, or against every built-in protocol when it is not known yet.
    /// An empty text matches every frame.
    pub fn parse(text: &str, protocol: Option<&Protocol>) -> Result<Self> {
        parse::parse(text, &check::Vocabulary::new(protocol))
            .map(Self)
            .map_err(|mistake| anyhow!(mistake.pointed(text)))
    }

    /// Whether the frame meets the condition.
    pub fn matches(&self, frame: &Frame) -> bool {
        self.0.holds(frame)
    }
}
