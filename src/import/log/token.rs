//! A line of a log, cut into numbers, strings and the words of labels.

use std::ops::Range;

use super::vocabulary::{self, DirectionCue, Strength, WordKind};
use crate::line::Direction;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Class {
    /// Nothing but hex digits.
    Number,
    /// Hex digits that say so, as in `0x1C`, `\x1C`, `1Ch`, a PLC's `16#1C` or Basic's `&H1C`. The token is the digits alone.
    Marked,
    /// The inside of a string of bytes with escapes.
    Quoted,
    Label(WordKind),
}

/// What stands between a token and the one before.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Separator {
    /// Nothing that parts two bytes of one list.
    Break,
    /// A comma, a semicolon, a bar or a tab, which may also part the cells of a table.
    Cell(u8),
    Space,
    /// A colon, a dot or the like, with no space.
    Tight(u8),
    /// Each byte has its own brackets, of which this is the opening one.
    Brackets(u8),
}

impl Separator {
    /// A number between two separators belongs to the list of the one that binds more.
    pub fn binding(self) -> u8 {
        match self {
            Self::Break => 0,
            Self::Cell(_) => 1,
            Self::Space => 2,
            Self::Tight(_) | Self::Brackets(_) => 3,
        }
    }

    fn of(gap: &[u8]) -> Self {
        match gap {
            b" " | b"" => return Self::Space,
            [sign @ (b':' | b'.' | b'-' | b'_' | b'/')] => return Self::Tight(*sign),
            _ => {}
        }
        let mut signs = gap.iter().filter(|sign| !b" \t'\"$#%\\".contains(sign));
        match [signs.next(), signs.next(), signs.next()] {
            [None, ..] if gap.contains(&b'"') => Self::Break,
            [None, ..] if gap.contains(&b'\t') => Self::Cell(b'\t'),
            [None, ..] => Self::Space,
            [Some(b'-'), None, _] if gap.ends_with(b"-") => Self::Space,
            [Some(&sign @ (b',' | b';' | b'|' | b'-')), None, _] | [Some(&sign @ b','), Some(b'-'), None] => {
                Self::Cell(sign)
            }
            [Some(close), Some(&open), None] if [b"][", b"><", b"}{", b")("].contains(&&[*close, open]) => {
                Self::Brackets(open)
            }
            _ => Self::Break,
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct LogToken {
    start: u32,
    end: u32,
    pub class: Class,
    pub separator: Separator,
}

impl LogToken {
    pub fn range(&self) -> Range<usize> {
        self.start as usize..self.end as usize
    }

    pub fn width(&self) -> usize {
        (self.end - self.start) as usize
    }

    pub fn is_number(&self) -> bool {
        matches!(self.class, Class::Number | Class::Marked)
    }
}

/// What the survey has found out that changes how lines are cut.
#[derive(Clone, Copy, Debug, Default)]
pub struct LogSyntax {
    /// Otherwise `01:03:00` is three bytes.
    pub has_clocks: bool,
    /// A string behind a direction is bytes, even with no escape in it.
    pub plain_strings: bool,
    /// Commas and tabs part the cells of a table, and never the bytes of one list.
    pub has_cells: bool,
    /// The protocol is text, and the last word of a line is a frame.
    pub ends_in_text: bool,
}

pub fn tokenize(line: &[u8], syntax: LogSyntax, tokens: &mut Vec<LogToken>) {
    const SHORTEST_TEXT: usize = 6;
    let line = line.trim_ascii_end();
    let last_word = || line.iter().rposition(u8::is_ascii_whitespace).map_or(0, |space| space + 1);
    let frame = syntax.ends_in_text.then(last_word).filter(|start| line.len() - start >= SHORTEST_TEXT);
    let text = &line[..frame.unwrap_or(line.len())];
    tokens.clear();
    let mut cutter = Tokenizer { text, tokens, gap: 0, syntax, open_angle: false, strings_from: 0 };
    let mut at = 0;
    while let Some(&first) = text.get(at) {
        at = match first {
            b' ' => at + 1,
            b'1' | b'&' if let Some(end) = cutter.marked(at) => end,
            _ if first.is_ascii_alphanumeric() => cutter.word(at),
            b'"' | b'\'' => cutter.string(at).unwrap_or(at + 1),
            b'\\' => cutter.escapes(at),
            b'<' | b'>' => cutter.arrow(at),
            0x80.. => {
                let end = cutter.end_of(at, |c| !c.is_ascii());
                cutter.push(at..end, Class::Label(vocabulary::foreign_meaning(&text[at..end])), end)
            }
            _ => at + 1,
        };
    }
    let frame = frame.map(|start| LogToken {
        start: start as u32,
        end: line.len() as u32,
        class: Class::Quoted,
        separator: Separator::Break,
    });
    tokens.extend(frame);
}

struct Tokenizer<'a> {
    text: &'a [u8],
    tokens: &'a mut Vec<LogToken>,
    /// Where the last token ended.
    gap: usize,
    syntax: LogSyntax,
    /// A `<` waits for its `>`.
    open_angle: bool,
    /// No string of bytes begins before this place. It keeps the search linear.
    strings_from: usize,
}

impl Tokenizer<'_> {
    fn end_of(&self, from: usize, belongs: impl Fn(u8) -> bool) -> usize {
        self.text[from..].iter().position(|&c| !belongs(c)).map_or(self.text.len(), |length| from + length)
    }

    fn push(&mut self, range: Range<usize>, class: Class, next: usize) -> usize {
        self.push_from(range.start, range, class, next)
    }

    /// The token's mark, if it has one, begins at `from` or ends at `next`.
    fn push_from(&mut self, from: usize, range: Range<usize>, class: Class, next: usize) -> usize {
        let separator = match Separator::of(&self.text[self.gap..from]) {
            Separator::Cell(_) if self.syntax.has_cells => Separator::Break,
            separator => separator,
        };
        self.tokens.push(LogToken { start: range.start as u32, end: range.end as u32, class, separator });
        self.gap = next;
        next
    }

    /// A byte behind a mark that is more than one word.
    fn marked(&mut self, at: usize) -> Option<usize> {
        let from = match self.text[at..] {
            [b'1', b'6', b'#', ..] => at + 3,
            [b'&', b'H' | b'h', ..] => at + 2,
            _ => return None,
        };
        let end = self.end_of(from, |c| c.is_ascii_alphanumeric());
        let is_byte = (1..=2).contains(&(end - from)) && self.text[from..end].iter().all(u8::is_ascii_hexdigit);
        is_byte.then(|| self.push_from(at, from..end, Class::Marked, end))
    }

    fn word(&mut self, at: usize) -> usize {
        let prefix = match self.text[at..] {
            [b'0', b'x' | b'X', ..] => 2,
            [b'x', ..] => 1,
            _ => 0,
        };
        let digits = at + prefix..self.end_of(at + prefix, |c| c.is_ascii_hexdigit());
        let is_end = |at: usize| !self.text.get(at).is_some_and(u8::is_ascii_alphanumeric);
        let end = digits.end;
        match (prefix, digits.len(), self.text.get(end)) {
            // The b of b'0103' is no digit.
            (0, 1, Some(b'\'' | b'"')) if self.text[at] == b'b' => end,
            (0, 1.., _) if is_end(end) => self.push(digits, Class::Number, end),
            (2, 1.., _) | (1, 2, _) if is_end(end) => self.push_from(at, digits, Class::Marked, end),
            (2, 2.., Some(b'x')) if self.text[end - 1] == b'0' => {
                self.push_from(at, digits.start..end - 1, Class::Marked, end - 1)
            }
            (0, 2, Some(b'h' | b'H')) if is_end(end + 1) => self.push(digits, Class::Marked, end + 1),
            _ => {
                let end = self.end_of(at, |c| c.is_ascii_alphanumeric());
                self.push(at..end, Class::Label(vocabulary::meaning(&self.text[at..end])), end)
            }
        }
    }

    fn string(&mut self, at: usize) -> Option<usize> {
        let (text, quote) = (self.text, self.text[at]);
        let before = at.checked_sub(1).map_or(b' ', |before| text[before]);
        let is_literal = before == b'b' && (at < 2 || !text[at - 2].is_ascii_alphanumeric());
        if before.is_ascii_alphanumeric() && !is_literal || at < self.strings_from {
            return None;
        }
        let (mut end, mut first_escape) = (at + 1, None);
        while end < text.len() && text[end] != quote {
            if text[end] == b'\\' {
                first_escape = first_escape.or(is_byte_escape(&text[end..]).then_some(end));
                end += 1;
            }
            end += 1;
        }
        let inside = &text[at + 1..end.min(text.len())];
        let follows_cue = || {
            let cued = self.tokens.last().is_some_and(|last| matches!(last.class, Class::Label(WordKind::Cue(_))));
            cued && before == b' ' && end + 1 == text.trim_ascii_end().len()
        };
        let holds_bytes = match first_escape {
            // A message may itself quote the bytes.
            Some(escape) => {
                is_literal
                    || !text[at..escape].windows(3).any(|three| matches!(three, [b' ' | b'"' | b'=', b'b', b'\'']))
            }
            None if is_literal => !inside.iter().all(|c| c.is_ascii_hexdigit() || *c == b' '),
            None => {
                inside.starts_with(b":") && inside.ends_with(b"\\r\\n") || self.syntax.plain_strings && follows_cue()
            }
        };
        if !holds_bytes && inside.len() > 1024 {
            self.strings_from = first_escape.map_or(end, |escape| escape.saturating_sub(64));
        }
        holds_bytes.then(|| self.push(at + 1..at + 1 + inside.len(), Class::Quoted, text.len().min(end + 1)))
    }

    /// Escapes with no quotes around them.
    fn escapes(&mut self, at: usize) -> usize {
        let text = self.text;
        let is_hex_escape = |four: &[u8]| matches!(four, [b'\\', b'x', high, low] if high.is_ascii_hexdigit() && low.is_ascii_hexdigit());
        if !text.get(at..at + 4).is_some_and(is_hex_escape) {
            // As in the "\n" at the end of a message in JSON.
            return at + if matches!(text.get(at + 1), Some(b'n' | b'r' | b't')) { 2 } else { 1 };
        }
        let end = self.end_of(at, |c| c != b' ');
        if end - at <= 5 && text.get(at + 4).is_none_or(|next| b" ,".contains(next)) {
            return self.push_from(at, at + 2..at + 4, Class::Marked, at + 4);
        }
        let mut end = end;
        while text[end..].starts_with(b" \\x") {
            end = self.end_of(end + 1, |c| c != b' ');
        }
        let end = end - text[at..end].iter().rev().take_while(|c| b",;)]}".contains(c)).count();
        self.push(at..end, Class::Quoted, end)
    }

    fn arrow(&mut self, at: usize) -> usize {
        let (text, sign) = (self.text, self.text[at]);
        let end = self.end_of(at, |c| c == sign);
        let beside = if sign == b'>' { at.checked_sub(1).map(|before| text[before]) } else { text.get(end).copied() };
        if end - at == 1 && !matches!(beside, Some(b'-' | b'=')) {
            let is_bracket = match sign {
                b'>' => std::mem::take(&mut self.open_angle),
                _ => memchr::memchr2(b'<', b'>', &text[end..]).is_some_and(|next| text[end + next] == b'>'),
            };
            if is_bracket {
                self.open_angle = sign == b'<';
                return end;
            }
        }
        let direction = if sign == b'>' { Direction::Sent } else { Direction::Received };
        let strength = if end - at == 3 { Strength::Chevrons } else { Strength::Arrow };
        self.push(at..end, Class::Label(WordKind::Cue(DirectionCue { direction, strength })), end)
    }
}

/// An escape that no prose has.
fn is_byte_escape(text: &[u8]) -> bool {
    match text {
        [b'\\', b'x', high, low, ..] | [b'\\', b'\\', b'x', high, low, ..] => {
            high.is_ascii_hexdigit() && low.is_ascii_hexdigit()
        }
        [b'\\', b'0'..=b'7', ..] | [b'\\', b'u', b'0', b'0', b'0', ..] => true,
        _ => false,
    }
}
