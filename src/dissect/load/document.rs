//! A TOML file whose every value knows its place, so that a mistake can be shown where it stands.

use std::fmt::Display;
use std::ops::{Range, RangeInclusive};

use anyhow::{Error, Result, anyhow};
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use crate::dissect::suggest::{nearest, remedy};
use crate::line::text::Printable;

pub struct Document<'d> {
    text: &'d str,
    origin: &'d str,
    root: Spanned<DeValue<'d>>,
}

fn mistake(text: &str, origin: &str, span: Option<Range<usize>>, message: impl Display) -> Error {
    const QUOTED: usize = 160;
    let (before, behind) = text.split_at(text.floor_char_boundary(span.map_or(0, |span| span.start)));
    let opening = before.rsplit('\n').next().unwrap_or_default();
    let line = format!("{opening}{}", behind.lines().next().unwrap_or_default());
    let quoted: String = line.trim().replace('\t', " ").chars().take(QUOTED).collect();
    let (number, message) = (before.matches('\n').count() + 1, message.to_string());
    anyhow!("{origin}, line {number}: {}\n    {}", Printable(&message), Printable(&quoted))
}

/// The first character that looks like a space or like nothing, as text from a web page or a PDF has them.
fn odd_space(text: &str) -> Option<String> {
    let is_odd =
        |letter: &char| letter.is_whitespace() && !letter.is_ascii() || matches!(letter, '\u{200B}' | '\u{FEFF}');
    let letter = text.chars().find(is_odd)?;
    let name =
        if matches!(letter, '\u{A0}' | '\u{202F}' | '\u{2007}') { "a no-break space" } else { "a special space" };
    Some(format!("{name} (U+{:04X}) stands here; type a plain space in its place, or remove it", u32::from(letter)))
}

impl<'d> Document<'d> {
    pub fn parse(text: &'d str, origin: &'d str) -> Result<Self> {
        let table = DeTable::parse(text).map_err(|error| {
            let start = text.floor_char_boundary(error.span().map_or(0, |span| span.start));
            let line = text[text[..start].rfind('\n').map_or(0, |end| end + 1)..].lines().next().unwrap_or_default();
            // In quotes and in comments, any space is allowed.
            let bare: String = line.split('"').step_by(2).collect();
            let message = odd_space(bare.split('#').next().unwrap_or_default())
                .unwrap_or_else(|| format!("this is not valid TOML: {}; correct it there", error.message()));
            mistake(text, origin, error.span(), message)
        })?;
        Ok(Self { text, origin, root: Spanned::new(0..0, DeValue::Table(table.into_inner())) })
    }

    pub fn root(&'d self) -> At<'d> {
        At { document: self, key: "the file", value: &self.root }
    }
}

/// A value, with the key under which it was found.
#[derive(Clone, Copy)]
pub struct At<'d> {
    document: &'d Document<'d>,
    pub key: &'d str,
    value: &'d Spanned<DeValue<'d>>,
}

impl<'d> At<'d> {
    pub fn root(self) -> Self {
        self.document.root()
    }

    pub fn shares_file_with(self, other: Self) -> bool {
        std::ptr::eq(self.document, other.document)
    }

    pub fn mistake(self, message: impl Display) -> Error {
        mistake(self.document.text, self.document.origin, Some(self.value.span()), message)
    }

    pub fn ensure(self, holds: bool, message: impl Display) -> Result<()> {
        if holds { Ok(()) } else { Err(self.mistake(message)) }
    }

    pub fn expected(self, what: impl Display) -> Error {
        self.mistake(format_args!("`{}` must be {what}", self.key))
    }

    pub fn get(self, key: &'d str) -> Option<Self> {
        Some(Self { key, value: self.value.get_ref().get(key)?, ..self })
    }

    pub fn has(self, key: &'d str) -> bool {
        self.get(key).is_some()
    }

    /// The key's value as `read` gives it, if the key is there.
    pub fn optional<T>(self, key: &'d str, read: impl FnOnce(Self) -> Result<T>) -> Result<Option<T>> {
        self.get(key).map(read).transpose()
    }

    pub fn required(self, key: &'d str, example: &str) -> Result<Self> {
        self.get(key).ok_or_else(|| {
            let is_slip =
                |entry: &Self| key.len() > 3 && strsim::damerau_levenshtein(&entry.key.to_lowercase(), key) <= 1;
            match self.entries().into_iter().flatten().find(is_slip) {
                Some(slip) => {
                    slip.mistake(format_args!("`{}` is not a key that can stand here; did you mean `{key}`?", slip.key))
                }
                None => self.mistake(format_args!("`{key}` is missing; add `{key} = {example}`")),
            }
        })
    }

    pub fn is_set(self, key: &'d str) -> Result<bool> {
        Ok(self.optional(key, Self::flag)?.unwrap_or(false))
    }

    pub fn entries(self) -> Result<impl Iterator<Item = Self>> {
        let table = self.value.get_ref().as_table().ok_or_else(|| self.expected("a table, as in { key = value }"))?;
        Ok(table.iter().map(move |(key, value)| Self { key: key.get_ref(), value, ..self }))
    }

    /// Refuses every key that is in none of the lists.
    pub fn only(self, lists: &[&[&str]]) -> Result<()> {
        let strays = self.entries()?.filter(|entry| !lists.iter().any(|list| list.contains(&entry.key)));
        // A mistyped `switch` makes a stray of `cases` too, so the likeliest slip is the one to name.
        let doubt = |stray: &Self| {
            let meant = nearest(stray.key, lists.concat()).filter(|meant| self.value.get_ref().get(*meant).is_none());
            meant.map_or(usize::MAX, |meant| strsim::damerau_levenshtein(&stray.key.to_lowercase(), meant))
        };
        match strays.take(100).min_by_key(doubt) {
            Some(stray) => Err(stray.mistake(format_args!(
                "`{}` is not a key that can stand here; {}",
                stray.key,
                remedy(stray.key, &lists.concat())
            ))),
            None => Ok(()),
        }
    }

    pub fn is_list(self) -> bool {
        self.value.get_ref().is_array()
    }

    pub fn is_table(self) -> bool {
        self.value.get_ref().is_table()
    }

    pub fn list(self) -> Result<impl Iterator<Item = Self>> {
        let array = self.value.get_ref().as_array().ok_or_else(|| self.expected("a list, as in [a, b]"))?;
        Ok(array.iter().map(move |value| Self { value, ..self }))
    }

    /// A list's values, or a single value as a list of one.
    pub fn each<T>(self, read: impl FnMut(Self) -> Result<T>) -> Result<Vec<T>> {
        if self.is_list() { self.list()?.map(read).collect() } else { std::iter::once(self).map(read).collect() }
    }

    pub fn pair<T: PartialOrd + Copy>(self, read: impl FnMut(Self) -> Result<T>) -> Result<RangeInclusive<T>> {
        match self.each(read)?[..] {
            [low, high] if low <= high => Ok(low..=high),
            _ => Err(self.expected("the lowest and the highest value, as in [0, 7]")),
        }
    }

    pub fn as_str(self) -> Option<&'d str> {
        self.value.get_ref().as_str()
    }

    pub fn as_flag(self) -> Option<bool> {
        self.value.get_ref().as_bool()
    }

    pub fn flag(self) -> Result<bool> {
        self.as_flag().ok_or_else(|| self.expected("true or false"))
    }

    /// One line of text, which is then safe to print.
    pub fn str(self) -> Result<&'d str> {
        let text = self.as_str().ok_or_else(|| self.expected("text in quotes"))?;
        let is_plain = text.bytes().all(|byte| (0x20..0x7F).contains(&byte)) || Printable(text).to_string() == text;
        if is_plain && !text.is_empty() { Ok(text) } else { Err(self.expected("one line of printable text")) }
    }

    pub fn string(self) -> Result<String> {
        self.str().map(str::to_owned)
    }

    /// Text that may be spread over lines in the file.
    pub fn prose(self) -> Result<String> {
        let text = self.as_str().ok_or_else(|| self.expected("text in quotes"))?;
        Ok(Printable(&text.split_whitespace().collect::<Vec<_>>().join(" ")).to_string())
    }

    pub fn identifier(self) -> Result<&'d str> {
        let text = self.str()?;
        let allowed = |c: char| c.is_ascii_lowercase() || c.is_ascii_digit() || c == '_';
        if text.len() <= 64 && text.starts_with(|c: char| c.is_ascii_lowercase()) && text.chars().all(allowed) {
            return Ok(text);
        }
        Err(self.expected("up to 64 lower-case letters, digits and _, opening with a letter, as in \"supply_voltage\""))
    }

    pub fn any_integer(self) -> Result<i64> {
        let integer = self.value.get_ref().as_integer();
        let number = integer.and_then(|integer| i64::from_str_radix(integer.as_str(), integer.radix()).ok());
        number.ok_or_else(|| self.expected("a whole number, such as 16 or 0x10"))
    }

    pub fn integer<T: TryFrom<i64> + PartialOrd + Display>(self, range: RangeInclusive<T>) -> Result<T> {
        let number = T::try_from(self.any_integer()?).ok().filter(|number| range.contains(number));
        number.ok_or_else(|| self.expected(format_args!("from {} to {}", range.start(), range.end())))
    }

    /// A whole number, or up to seven ASCII characters as a big-endian one.
    pub fn number_or_characters(self) -> Result<i64> {
        match self.as_str() {
            None => self.any_integer(),
            Some(text) if text.is_ascii() && (1..8).contains(&text.len()) => {
                Ok(text.bytes().fold(0, |sum, byte| sum << 8 | i64::from(byte)))
            }
            Some(_) => Err(self.expected("a number, or 1 to 7 ASCII characters")),
        }
    }

    /// The key as a number: `16`, `-1` or `0x10`.
    pub fn numeric_key(self) -> Result<i64> {
        let hex = self.key.strip_prefix("0x").or(self.key.strip_prefix("0X"));
        let number = hex.map_or(self.key.parse(), |digits| i64::from_str_radix(digits, 16));
        number.map_err(|_| self.mistake(format_args!("`{}` must be a number, as in 0x10 = \"text\"", self.key)))
    }

    pub fn real(self) -> Result<f64> {
        let real = match self.value.get_ref().as_float() {
            Some(float) => float.as_str().parse().ok(),
            None => self.any_integer().ok().map(|integer| integer as f64),
        };
        real.filter(|real| real.is_finite()).ok_or_else(|| self.expected("a number, such as 0.1"))
    }

    pub fn unknown(self, what: &str, known: &[&str]) -> Error {
        let word = self.as_str().unwrap_or(self.key);
        self.mistake(format_args!(
            "there is no {what} `{word}`; {}",
            odd_space(word).unwrap_or_else(|| remedy(word, known))
        ))
    }

    /// The one of `variants` that is named here.
    pub fn variant<T: Copy + Into<&'static str>>(self, variants: &[T]) -> Result<T> {
        self.one_of(&variants.iter().map(|&variant| (variant.into(), variant)).collect::<Vec<_>>())
    }

    pub fn one_of<T: Copy>(self, choices: &[(&str, T)]) -> Result<T> {
        let word = self.str()?;
        let chosen = choices.iter().find(|choice| choice.0 == word).map(|choice| choice.1);
        chosen.ok_or_else(|| self.unknown(self.key, &choices.iter().map(|choice| choice.0).collect::<Vec<_>>()))
    }
}

#[cfg(test)]
mod tests {
    use crate::protocol::Protocol;

    #[test]
    fn the_real_mistake_is_named() {
        let extension = |reply: &str| {
            format!("schema = 1\nextends = 'modbus'\n[[commands]]\ncode = 70\nname = 'a'\nreply = {reply}")
        };
        for (text, named) in [
            ("shema = 1".into(), "`shema` is not a key"),
            ("schema\u{A0}= 1".into(), "a no-break space (U+00A0)"),
            (extension("{ id = 'a', type = 'u8\u{A0}' }"), "a no-break space (U+00A0)"),
            (extension("{ swich = 'remaining', cases = [] }"), "`swich` is not a key"),
        ] {
            let error = Protocol::from_toml(&text, "my.toml").unwrap_err().to_string();
            assert!(error.contains(named), "{error}");
        }
    }
}
