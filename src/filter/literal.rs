//! The values written in a filter, and how they compare with a frame's.

use std::ops::{Bound, RangeBounds};

/// A frame's value.
#[derive(Clone, Copy)]
pub enum Found<'v> {
    Number(f64),
    Flag(bool),
    /// A word from a fixed set, and its number if it has one.
    Label(&'v str, Option<f64>),
    Text(&'v str),
    Bytes(&'v [u8]),
    /// A command's code, which some protocols write as characters.
    Code(u16),
    Group,
}

impl Found<'_> {
    fn number(self) -> Option<f64> {
        match self {
            Self::Number(number) => Some(number),
            Self::Flag(set) => Some(u8::from(set).into()),
            Self::Label(_, number) => number,
            Self::Code(code) => Some(code.into()),
            _ => None,
        }
    }
}

/// A written value, in every reading that it has.
#[derive(Clone, Debug)]
pub struct Literal {
    pub text: String,
    pub is_quoted: bool,
    lower_case: String,
    pub number: Option<f64>,
    pub flag: Option<bool>,
    pub bytes: Option<Vec<u8>>,
}

fn number(text: &str) -> Option<f64> {
    let (sign, digits) = text.strip_prefix('-').map_or((1.0, text), |digits| (-1.0, digits));
    let whole = |prefix, radix| Some(u64::from_str_radix(digits.strip_prefix(prefix)?, radix).ok()? as f64);
    let decimal = || text.parse().ok().filter(|number: &f64| number.is_finite());
    whole("0x", 16).or_else(|| whole("0b", 2)).map(|whole| sign * whole).or_else(decimal)
}

/// `1C 27`, `1c:27`, `1C27` or `0x1C27`.
fn bytes(text: &str) -> Option<Vec<u8>> {
    let mut bytes = Vec::new();
    for group in text.split([' ', ':', '-', ',']).map(|group| group.trim_start_matches("0x")) {
        let digits: Option<Vec<_>> = group.chars().map(|digit| digit.to_digit(16)).collect();
        let digits = digits.filter(|digits| digits.len() % 2 == 0)?;
        bytes.extend(digits.chunks(2).map(|pair| (pair[0] << 4 | pair[1]) as u8));
    }
    Some(bytes).filter(|bytes| !bytes.is_empty())
}

/// Labels match whatever their case, and `_` or `-` may stand for a space.
fn loosely(label: &str) -> impl Iterator<Item = char> {
    label.chars().flat_map(char::to_lowercase).map(|c| if matches!(c, '_' | '-') { ' ' } else { c })
}

impl Literal {
    pub fn new(text: &str, is_quoted: bool) -> Self {
        let lower_case = text.to_lowercase();
        let flag = match lower_case.as_str() {
            "true" | "yes" | "on" | "1" => Some(true),
            "false" | "no" | "off" | "0" => Some(false),
            _ => None,
        };
        let (number, bytes) = (number(&lower_case), bytes(&lower_case));
        Self { text: text.to_owned(), is_quoted, lower_case, number, flag, bytes }
    }

    pub fn names(&self, label: &str) -> bool {
        loosely(label).eq(loosely(&self.text))
    }

    /// One or two characters as a command's code.
    pub fn as_characters(&self) -> Option<u16> {
        let fits = self.text.is_ascii() && (1..=2).contains(&self.text.len());
        fits.then(|| self.text.bytes().fold(0, |code, byte| code << 8 | u16::from(byte)))
    }

    fn equals(&self, found: Found<'_>) -> bool {
        match found {
            Found::Flag(set) => self.flag == Some(set),
            Found::Label(label, _) if self.names(label) => true,
            Found::Text(text) => text.chars().flat_map(char::to_lowercase).eq(self.lower_case.chars()),
            Found::Bytes(bytes) => self.bytes.as_deref() == Some(bytes),
            // A bare 7 is the number, not the character.
            Found::Code(code) if self.as_characters() == Some(code) => {
                self.is_quoted || self.number.is_none() || code > 0xFF
            }
            _ => self.number.is_some() && self.number == found.number(),
        }
    }

    fn is_in(&self, found: Found<'_>) -> bool {
        match (found, &self.bytes) {
            (Found::Text(text), _) => text.to_lowercase().contains(&self.lower_case),
            (Found::Label(label, _), _) => {
                String::from_iter(loosely(label)).contains(&String::from_iter(loosely(&self.text)))
            }
            (Found::Bytes(bytes), Some(part)) => memchr::memmem::find(bytes, part).is_some(),
            _ => false,
        }
    }
}

#[derive(Clone, Debug)]
pub enum Choice {
    Is(Literal),
    Between(Bound<f64>, Bound<f64>),
}

#[derive(Clone, Debug)]
pub enum Test {
    /// The key is there; a flag must also be set.
    Present,
    OneOf(Vec<Choice>),
    /// The key is there, and none of its values is one of these.
    NoneOf(Vec<Choice>),
    Contains(Literal),
    HasBits(i64),
}

impl Test {
    /// For [`Self::NoneOf`]: whether the value is one of those ruled out.
    pub fn passes(&self, found: Found<'_>) -> bool {
        match self {
            Self::Present => !matches!(found, Found::Flag(false)),
            Self::OneOf(choices) | Self::NoneOf(choices) => choices.iter().any(|choice| match choice {
                Choice::Is(literal) => literal.equals(found),
                Choice::Between(low, high) => found.number().is_some_and(|number| (*low, *high).contains(&number)),
            }),
            Self::Contains(part) => part.is_in(found),
            Self::HasBits(mask) => found.number().is_some_and(|number| number as i64 & mask != 0),
        }
    }
}
