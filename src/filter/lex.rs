//! Cuts a filter into words, strings and signs.

use std::ops::Range;

use super::Mistake;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Kind {
    Word,
    /// With its quotes and escapes removed.
    Quoted(String),
    Sign,
    End,
}

#[derive(Clone, Debug)]
pub struct Token<'t> {
    pub kind: Kind,
    pub text: &'t str,
    pub span: Range<usize>,
}

impl Token<'_> {
    /// It is one of these signs or keywords.
    pub fn is(&self, spellings: &[&str]) -> bool {
        spellings.iter().any(|spelling| spelling.eq_ignore_ascii_case(self.text))
    }
}

/// Longest first.
const SIGNS: [&str; 20] =
    ["==", "!=", "<=", ">=", "&&", "||", "..", "<", ">", "!", "&", "|", "=", "(", ")", "{", "}", "[", "]", ","];

fn sign(text: &str) -> Option<&'static str> {
    SIGNS.into_iter().find(|sign| text.starts_with(sign))
}

/// The string's content, and its length with both quotes.
fn quoted(text: &str, quote: char) -> Option<(String, usize)> {
    let (mut content, mut characters) = (String::new(), text.char_indices().skip(1));
    loop {
        match characters.next()? {
            (at, closing) if closing == quote => return Some((content, at + 1)),
            (_, '\\') => content.push(characters.next()?.1),
            (_, character) => content.push(character),
        }
    }
}

/// The last token is always [`Kind::End`].
pub fn tokens(text: &str) -> Result<Vec<Token<'_>>, Mistake> {
    let (mut tokens, mut rest) = (Vec::new(), text);
    loop {
        rest = rest.trim_start();
        let start = text.len() - rest.len();
        let (kind, len) = match (rest.chars().next(), sign(rest)) {
            (None, _) => (Kind::End, 0),
            (_, Some(sign)) => (Kind::Sign, sign.len()),
            (Some(quote @ ('"' | '\'')), _) => {
                let open = || Mistake::at(&(start..text.len()), format!("this text is not closed; add a {quote}"));
                quoted(rest, quote).map(|(content, len)| (Kind::Quoted(content), len)).ok_or_else(open)?
            }
            _ => {
                let ends = |&(at, c): &(usize, char)| c.is_whitespace() || c == '"' || sign(&rest[at..]).is_some();
                (Kind::Word, rest.char_indices().find(ends).map_or(rest.len(), |(at, _)| at))
            }
        };
        tokens.push(Token { kind, text: &rest[..len], span: start..start + len });
        if len == 0 {
            return Ok(tokens);
        }
        rest = &rest[len..];
    }
}
