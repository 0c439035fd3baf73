//! A line of a log: its stamp, and each list of numbers in it that could be bytes.

use std::cmp::Reverse;
use std::hash::{BuildHasher, Hasher};
use std::ops::Range;

use rustc_hash::{FxBuildHasher, FxHasher};

use super::token::{Class, LogSyntax, LogToken, Separator, tokenize};
use super::vocabulary::{DirectionCue, Strength, WordKind};
use crate::import::spelling::decimal;
use crate::import::spelling::hex_pair;
use crate::import::stamp::Stamp;
use crate::line::Direction;

/// Names a place in a kind of line, by the words before it. `TX:` and `RX:` lead to the same one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct SlotId(u64);

/// How a list is written, whatever its numbers mean.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ListStyle {
    pub class: Class,
    /// None for a single number.
    pub separator: Option<Separator>,
    /// None for a single byte, which a packed log writes no differently.
    pub is_packed: Option<bool>,
}

impl ListStyle {
    pub fn is_like(self, other: Self) -> bool {
        let separators_agree = match self.separator.zip(other.separator) {
            Some((Separator::Brackets(_), Separator::Brackets(_))) | None => true,
            Some((ours, theirs)) => ours == theirs,
        };
        let packings_agree = self.is_packed.zip(other.is_packed).is_none_or(|(ours, theirs)| ours == theirs);
        self.class == other.class && packings_agree && separators_agree
    }
}

/// What follows a list in its line.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Tail {
    Nothing,
    Number,
    /// By its first letter.
    Word(u8),
}

/// Numbers with one kind of separator between them, or a string.
#[derive(Clone, Debug)]
pub struct List {
    pub tokens: Range<usize>,
    pub slot: SlotId,
    pub style: ListStyle,
    pub tail: Tail,
    /// Few lists of its shape are anything but bytes.
    pub looks_like_bytes: bool,
    pub cue: Option<DirectionCue>,
    /// No word stands before it.
    pub is_bare: bool,
    /// The rest of the line shows the same bytes as text.
    pub has_text: bool,
    pub is_trouble: bool,
    pub is_retry: bool,
}

#[derive(Default)]
pub struct LogLine {
    /// Without colours, and with spaces in place of the stamp.
    pub text: Vec<u8>,
    pub tokens: Vec<LogToken>,
    pub lists: Vec<List>,
    pub stamp: Option<Stamp>,
    /// The direction that it announces for bytes in the lines below.
    pub cue: Option<DirectionCue>,
}

/// What the words so far say about the next list.
#[derive(Default)]
struct Label {
    last_words: [u64; 2],
    lists_since: u8,
    has_words: bool,
    cue: Option<DirectionCue>,
    cue_before: Option<DirectionCue>,
    is_trouble: bool,
    is_retry: bool,
    is_negated: bool,
}

impl Label {
    fn add(&mut self, word: &[u8], meaning: WordKind) {
        let mut hasher = FxHasher::default();
        let cue_before = std::mem::replace(&mut self.cue_before, self.cue);
        match meaning {
            WordKind::Cue(cue) => self.cue = Some(DirectionCue::then(self.cue, cue)),
            WordKind::Operand if self.cue.is_some_and(|cue| cue.strength == Strength::Verb) => self.cue = cue_before,
            WordKind::Retry => self.is_retry = true,
            WordKind::Trouble => self.is_trouble = true,
            WordKind::Negation => self.is_negated = true,
            _ => {}
        }
        match meaning {
            // pymodbus has SEND and RECV for its client, and send and recv for its server.
            WordKind::Cue(cue) => hasher.write(&[cue.strength as u8, word[0].is_ascii_uppercase().into()]),
            _ => word.iter().filter(|c| !c.is_ascii_digit()).for_each(|&c| hasher.write_u8(c)),
        }
        self.last_words = [self.last_words[1], hasher.finish() | 1];
        self.lists_since = 0;
        self.has_words |= !matches!(meaning, WordKind::Cue(DirectionCue { strength: Strength::Arrow, .. }));
    }
}

impl LogLine {
    pub fn new(text: &[u8], syntax: LogSyntax) -> Self {
        let mut line = Self::default();
        line.scan(text, syntax);
        line
    }

    /// Takes the next line, and keeps its buffers.
    pub fn scan(&mut self, text: &[u8], syntax: LogSyntax) {
        clean(text, &mut self.text);
        self.stamp = if syntax.has_clocks { take_stamp(&mut self.text) } else { None };
        tokenize(&self.text, syntax, &mut self.tokens);
        self.lists.clear();
        let (mut label, mut at) = (Label::default(), 0);
        while let Some(token) = self.tokens.get(at) {
            if let Class::Label(meaning) = token.class {
                label.add(&self.text[token.range()], meaning);
                at += 1;
                continue;
            }
            let (end, next) = self.end_of_list(at);
            let text_column = self.text_column(at..end);
            let tokens = at..text_column.unwrap_or(end);
            if !tokens.is_empty() {
                self.push_list(tokens, text_column.is_some(), &mut label);
            }
            at = if text_column.is_some() { self.tokens.len() } else { next };
        }
        self.cue = label.cue.filter(|_| !label.is_negated && !label.is_trouble);
        // A table may have its directions in the last column.
        if let Some(LogToken { class: Class::Label(WordKind::Cue(cue)), .. }) = self.tokens.last()
            && cue.strength >= Strength::Role
            && let Some(list) = self.lists.iter_mut().rev().take(2).min_by_key(|list| Reverse(list.tokens.len().min(3)))
            && list.tokens.end + 3 >= self.tokens.len()
        {
            list.cue = list.cue.or(Some(*cue));
        }
        for index in 0..self.lists.len() {
            self.lists[index].looks_like_bytes = self.looks_like_bytes(&self.lists[index]);
        }
    }

    fn push_list(&mut self, tokens: Range<usize>, has_text: bool, label: &mut Label) {
        let last = self.tokens[tokens.end - 1];
        let separator = (tokens.len() > 1).then(|| self.tokens[tokens.start + 1].separator);
        let is_packed = last.is_number() && self.tokens[tokens.start + tokens.len() / 2].width() > 3;
        let is_packed = Some(is_packed).filter(|&is_packed| is_packed || separator.is_some());
        let tail = match self.tokens.get(tokens.end).filter(|_| !has_text) {
            None => Tail::Nothing,
            Some(next) if next.is_number() => Tail::Number,
            Some(next) => Tail::Word(self.word(next).first().copied().unwrap_or_default()),
        };
        let by_brackets = match separator {
            Some(Separator::Brackets(b'[')) => Some(Direction::Sent),
            Some(Separator::Brackets(b'<')) => Some(Direction::Received),
            None if self.text[..last.range().start].ends_with(b"<") => Some(Direction::Received),
            _ => None,
        };
        // The 12 of "RX 12: 01 03 …" must not share a slot with the bytes of "TX: 01 03 …".
        if let Some(count) = self.lists.last_mut().filter(|before| label.lists_since > 0 && before.tokens.len() < 3)
            && tokens.len() > count.tokens.len()
        {
            count.slot.0 ^= 1;
        }
        self.lists.push(List {
            tokens,
            tail,
            looks_like_bytes: false,
            slot: SlotId(FxBuildHasher.hash_one((label.last_words, label.lists_since))),
            style: ListStyle { class: last.class, separator, is_packed },
            cue: label.cue.or(by_brackets.map(|direction| DirectionCue { direction, strength: Strength::Brackets })),
            is_bare: !label.has_words,
            has_text,
            is_trouble: label.is_trouble,
            is_retry: label.is_retry,
        });
        label.lists_since = label.lists_since.saturating_add(1);
    }

    /// Where the numbers end that have the same separator as the first two.
    fn end_of_like(&self, start: usize) -> usize {
        let tokens = &self.tokens[start..];
        let Some(separator) = tokens.get(1).map(|second| second.separator).filter(|_| tokens[0].is_number()) else {
            return start + 1;
        };
        let goes_on = |at: usize| {
            let (before, token) = (tokens[at - 1], tokens[at]);
            // Some dumps have a dash in the middle of a row, behind an offset or not.
            let is_middle = (8..=9).contains(&at)
                && separator == Separator::Space
                && matches!(token.separator, Separator::Tight(b'-') | Separator::Cell(b'-'))
                && tokens.get(at + 1).is_none_or(|next| next.separator != token.separator);
            let is_alike = token.class == before.class || at == 1 && token.class == Class::Number;
            is_alike && separator != Separator::Break && (token.separator == separator || is_middle)
        };
        start + (1..tokens.len()).find(|&at| !goes_on(at)).unwrap_or(tokens.len())
    }

    /// Where the list ends that begins at `start`, and where the line goes on.
    fn end_of_list(&self, start: usize) -> (usize, usize) {
        let end = self.end_of_like(start);
        let (last, length) = (self.tokens[end - 1], end - start);
        // A row of a table may end in a single byte.
        if length > 1
            && matches!(last.separator, Separator::Cell(_))
            && last.width() == 2
            && self.tokens[end - 2].width() > 3
        {
            return (end - 1, end - 1);
        }
        let Some(next) = self.tokens.get(end).filter(|_| last.is_number()) else { return (end, end) };
        if let Class::Label(meaning) = next.class {
            let word = self.word(&last);
            let is_count = meaning == WordKind::Unit
                && last.class == Class::Number
                && (length == 1 || decimal(word) == Some(length as u64 - 1));
            let has_lower_case = |token: &LogToken| self.word(token).iter().any(u8::is_ascii_lowercase);
            let is_prose = word.iter().all(u8::is_ascii_alphabetic)
                && has_lower_case(&last)
                && self.tokens[start..end - 1].iter().any(|token| self.word(token).iter().any(u8::is_ascii_uppercase));
            let belongs_to_label = next.separator == Separator::Space && (is_count || is_prose);
            return (end - usize::from(belongs_to_label), end);
        }
        let gives_way = length > 1 && {
            let is_prefix = length == 2 && matches!(last.separator, Separator::Tight(b':' | b'-' | b'_'));
            let other_length = self.end_of_like(end - 1) - (end - 1);
            let binds_more = next.separator.binding() > last.separator.binding();
            let is_cut_short = length <= 4 && !matches!(next.separator, Separator::Brackets(_));
            other_length > 2 && (binds_more || is_prefix) || other_length == 2 && binds_more && is_cut_short
        };
        (end - usize::from(gives_way), end - usize::from(gives_way))
    }

    /// Where the list ends, if the rest of the line is a dump's column of text, which may look like more hex.
    fn text_column(&self, list: Range<usize>) -> Option<usize> {
        const LONGEST_ROW: usize = 65;
        let tokens = self.tokens.get(list.clone()).filter(|tokens| tokens.len() <= LONGEST_ROW)?;
        let mut ends = tokens.iter().enumerate().filter(|(_, token)| token.class == Class::Number);
        let (last, _) = ends.find(|&(at, token)| {
            let rest = &self.text[token.range().end..];
            let is_apart = rest.starts_with(b"  ") || rest.starts_with(b"\t") || at + 1 == tokens.len() && at > 2;
            is_apart && [0, 1].iter().any(|&offset| self.shows(&tokens[offset.min(at)..=at], rest.trim_ascii()))
        })?;
        Some(list.start + last + 1)
    }

    /// Programs differ in how they show other bytes, so only letters and digits are compared.
    fn shows(&self, tokens: &[LogToken], text: &[u8]) -> bool {
        let pairs = tokens.iter().flat_map(|token| self.word(token).as_chunks::<2>().0);
        let bytes = pairs.filter_map(|&[high, low]| hex_pair(high, low));
        !text.is_empty()
            && bytes
                .clone()
                .filter(u8::is_ascii_alphanumeric)
                .eq(text.iter().copied().filter(u8::is_ascii_alphanumeric))
            && (text.len() + 2 >= bytes.count() || text.iter().any(u8::is_ascii_alphanumeric))
    }

    pub fn word(&self, token: &LogToken) -> &[u8] {
        &self.text[token.range()]
    }

    pub fn tokens_of(&self, list: &List) -> &[LogToken] {
        &self.tokens[list.tokens.clone()]
    }

    fn looks_like_bytes(&self, list: &List) -> bool {
        let tokens = self.tokens_of(list);
        let short = || tokens.iter().filter(|token| token.width() <= 3).count();
        match (list.style.class, list.style.separator) {
            (Class::Quoted, _) => true,
            _ if list.has_text && tokens.len() > 1 => true,
            // Docklight's tag.
            _ if self.text[..tokens[0].range().start].ends_with(b"] - ") && tokens.len() > 1 => true,
            // A fraction, an IP address and a MAC address.
            (_, Some(Separator::Tight(b'.'))) if tokens.len() == 2 => false,
            (_, Some(Separator::Tight(b'.'))) if tokens.len() == 4 && list.cue.is_none() => false,
            (_, Some(Separator::Tight(b':'))) if tokens.len() == 6 && list.cue.is_none() => false,
            _ if list.style.is_packed == Some(true) => {
                let digits: usize = tokens.iter().map(LogToken::width).filter(|width| width % 2 == 0).sum();
                digits >= if list.cue.is_some() { 8 } else { 10 }
            }
            (Class::Marked, _) | (_, Some(Separator::Brackets(_))) => short() >= 3,
            (_, separator) => {
                let pairs = tokens.iter().filter(|token| token.width() == 2).count();
                short() >= 4 || pairs == 3 && (list.cue.is_some() || separator == Some(Separator::Space))
            }
        }
    }

    /// The word that spoils a list, as the `0G` of `11 0G 22 33`.
    pub fn spoiler(&self, list: &List) -> Option<&[u8]> {
        let [odd, next, ..] = self.tokens.get(list.tokens.end..)? else { return None };
        let separator = list.style.separator.unwrap_or(Separator::Space);
        let fits = |token: &LogToken| token.separator == separator && token.width() == 2;
        let is_spoilt = !list.has_text && odd.class == Class::Label(WordKind::Other) && fits(odd) && fits(next);
        (is_spoilt && next.is_number() && self.word(odd).iter().any(u8::is_ascii_digit)).then(|| self.word(odd))
    }

    /// The last words before a list, to show to the user.
    pub fn label_of(&self, list: &List) -> String {
        let before = &self.tokens[..list.tokens.start];
        let is_cue =
            |token: &&LogToken| matches!(token.class, Class::Label(WordKind::Cue(cue)) if Some(cue) == list.cue);
        let word = before.iter().rfind(is_cue).or_else(|| before.iter().rfind(|token| !token.is_number()));
        word.map_or(String::new(), |token| {
            let Range { mut start, mut end } = token.range();
            if b"<>".contains(&self.text[start]) {
                start -= self.text[..start].iter().rev().take_while(|c| b"-=".contains(c)).count();
                end += self.text[end..].iter().take_while(|c| b"-=".contains(c)).count();
            }
            String::from_utf8_lossy(&self.text[start..end]).chars().take(24).collect()
        })
    }
}

/// Copies a line without its colours, however they were pasted, and with plain spaces for those that do not break.
fn clean(mut text: &[u8], out: &mut Vec<u8>) {
    const ESCAPES: [&[u8]; 6] = [b"\x1B[", "␛[".as_bytes(), b"\\033[", b"\\u001b[", b"\\e[", b"^[["];
    out.clear();
    let may_have_colours = || {
        memchr::memchr_iter(b'[', text)
            .any(|at| ESCAPES.iter().any(|escape| text[..=at].last_chunk::<2>() == escape.last_chunk()))
    };
    if !text.is_ascii() || may_have_colours() {
        let is_utf8 = str::from_utf8(text).is_ok();
        let hard_space: &[u8] = if is_utf8 { b"\xC2\xA0" } else { b"\xA0" };
        let mut in_string = false;
        while let [first, rest @ ..] = text {
            let colour = ESCAPES
                .iter()
                .filter(|escape| escape[0] == *first)
                .find_map(|escape| text.strip_prefix(*escape))
                .and_then(|code| {
                    let digits = code.iter().take(16).take_while(|c| c.is_ascii_digit() || **c == b';').count();
                    matches!(code.get(digits)?, b'm' | b'K').then(|| &code[digits + 1..])
                });
            in_string |= b"'\"".contains(first);
            text = match (colour, text.strip_prefix(hard_space).filter(|_| !in_string)) {
                (Some(after), _) => after,
                (_, Some(after)) => {
                    out.push(b' ');
                    after
                }
                _ => {
                    out.push(*first);
                    rest
                }
            };
        }
    }
    out.extend_from_slice(text);
}

/// Blanks the line's stamp. A journal puts its own before the program's; then both go, and the finer one counts.
fn take_stamp(text: &mut [u8]) -> Option<Stamp> {
    let (first, place) = Stamp::find(text)?;
    text[place.clone()].fill(b' ');
    let rest = &mut text[place.end..];
    match Stamp::find(rest).filter(|(second, _)| second.is_beyond_doubt()) {
        Some((second, place)) => {
            rest[place].fill(b' ');
            Some(if second.resolution < first.resolution { second } else { first })
        }
        None => Some(first),
    }
}
