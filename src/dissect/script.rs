//! DTP scripts: text mixed with tokens, which are bare bytes in 2002 and follow a prefix byte in DTPM.

use std::fmt::Write;
use std::ops::Range;

use super::Context;
use super::model::{Dialect, Format, Parameter, Token};

/// In 2002 the bytes from here up are tokens.
const FIRST_TOKEN: u8 = 0x96;
/// Opens a token of two bytes.
const ESCAPE: u8 = 0xAE;

fn is_prefix(byte: u8) -> bool {
    matches!(byte, 0x03 | 0x04)
}

/// The generation that a script's first token shows; 0 if it has none.
pub fn generation(script: &[u8]) -> u8 {
    match script.iter().position(|&byte| is_prefix(byte) || byte >= FIRST_TOKEN) {
        None => 0,
        Some(_) if script.windows(2).any(|pair| is_prefix(pair[0]) && pair[1] >= FIRST_TOKEN) => Context::DTPM,
        Some(at) if is_prefix(script[at]) => 0,
        Some(_) => Context::DTP_2002,
    }
}

/// Whether the script's tokens follow a prefix byte; `known` is the display's generation, or 0.
pub fn is_prefixed(script: &[u8], known: u8) -> bool {
    Context::DTPM == if known == 0 { generation(script) } else { known }
}

pub(super) enum Element<'a> {
    Text(&'a [u8]),
    Token { code: u16, token: Option<&'a Token>, parameter: &'a [u8] },
}

impl Parameter {
    /// How much of the text behind a token belongs to it.
    fn len(self, text: &[u8]) -> usize {
        let run = |from: usize, allowed: &[u8]| {
            from + text[from..].iter().take_while(|byte| byte.is_ascii_digit() || allowed.contains(byte)).count()
        };
        match self {
            Self::None => 0,
            Self::Digit => run(0, b"").min(1),
            Self::Numbers => run(0, b","),
            Self::Variable => (run(0, b"+-.") + 1).min(text.len()),
            Self::Window => run(text.first().is_some_and(u8::is_ascii_uppercase).into(), b","),
            Self::Rest => text.len(),
        }
    }
}

impl Dialect {
    fn token(&self, code: u16) -> Option<&Token> {
        self.tokens.binary_search_by_key(&code, |token| token.code).ok().map(|at| &self.tokens[at])
    }

    pub(super) fn elements<'a>(
        &'a self,
        script: &'a [u8],
        prefixed: bool,
    ) -> impl Iterator<Item = (Range<usize>, Element<'a>)> {
        let opens = move |&byte: &u8| if prefixed { is_prefix(byte) } else { byte >= FIRST_TOKEN };
        let text = move |bytes: &'a [u8]| &bytes[..bytes.iter().position(opens).unwrap_or(bytes.len())];
        let mut at = 0;
        std::iter::from_fn(move || {
            let (start, rest) = (at, &script[at..]);
            if !opens(rest.first()?) {
                at += text(rest).len();
                return Some((start..at, Element::Text(text(rest))));
            }
            let (code, size) = match (prefixed, rest) {
                (true, &[prefix, byte, ..]) if self.token(u16::from_be_bytes([prefix, byte])).is_some() => {
                    (u16::from_be_bytes([prefix, byte]), 2)
                }
                (true, &[_, ESCAPE, byte, ..]) => (u16::from_be_bytes([ESCAPE, byte]), 3),
                (true, &[_, byte, ..]) => (byte.into(), 2),
                (false, &[ESCAPE, byte, ..]) => (u16::from_be_bytes([ESCAPE, byte]), 2),
                _ => (rest[0].into(), 1),
            };
            let (token, behind) = (self.token(code), text(&rest[size..]));
            let parameter = &behind[..token.map_or(0, |token| token.parameter.len(behind))];
            at += size + parameter.len();
            Some((start..at, Element::Token { code, token, parameter }))
        })
    }

    fn push_element(&self, out: &mut String, element: &Element<'_>) {
        match *element {
            Element::Text(text) => self.charset.push_text(out, text, Format::Exact),
            Element::Token { code, token: None, .. } => drop(write!(out, "<0x{code:02X}>")),
            Element::Token { token: Some(token), parameter, .. } => {
                out.push('<');
                out.push_str(&token.name);
                out.push_str(if parameter.is_empty() { "" } else { " " });
                self.charset.push_text(out, parameter, Format::Exact);
                out.push('>');
            }
        }
    }

    /// Appends `<line 1><scroll>MP`. The displays have arrows where ASCII has `<` and `>`, so text cannot pass for a token.
    pub fn push_script(&self, out: &mut String, script: &[u8], prefixed: bool) {
        self.elements(script, prefixed).for_each(|(_, element)| self.push_element(out, &element));
    }

    /// Appends what a passer-by would read, with one space wherever a new line or effect begins.
    pub(super) fn push_words(&self, out: &mut String, script: &[u8], prefixed: bool) {
        let (start, mut apart) = (out.len(), false);
        for (_, element) in self.elements(script, prefixed) {
            match element {
                Element::Token { token, code, .. } if !token.is_some_and(|token| token.shown) => {
                    // Colours, blinking and inversion may change in the middle of a word.
                    apart |= !matches!(code, 0xA0..=0xA2 | 0xC0..=0xC3);
                }
                _ => {
                    if std::mem::take(&mut apart) && out.len() > start && !out.ends_with(' ') {
                        out.push(' ');
                    }
                    self.push_element(out, &element);
                }
            }
        }
    }
}
