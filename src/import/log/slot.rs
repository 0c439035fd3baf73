//! One place in one kind of line, and the search for the way to read the lists that stand there.

use std::cmp::Reverse;

use smallvec::SmallVec;

use super::line::{List, ListStyle, LogLine, Tail};
use super::notation::{ListFormat, Notation};
use super::token::{Class, LogToken, Separator};
use super::vocabulary::{DirectionCue, Strength};
use crate::import::score::ChecksumScore;
use crate::import::spelling::decimal;
use crate::import::{Hints, Radix};
use crate::line::{Bytes, Direction};

/// The readings of a slot are compared on about so many bytes.
const BYTES_COMPARED: usize = 300;
const MOST_LEADING: usize = 3;
const MOST_TAILS: usize = 8;

/// One list in the survey's lines.
#[derive(Clone, Copy, Debug)]
pub struct Sighting {
    pub line: usize,
    pub list: usize,
    /// The direction that a heading above it announces.
    pub announced: Option<DirectionCue>,
}

#[derive(Clone, Debug)]
pub struct LogSlot {
    pub style: ListStyle,
    /// What follows its lists. One too short to speak for itself must be followed by the same.
    tails: SmallVec<[Tail; 2]>,
    /// None if it holds no traffic.
    pub reading: Option<ListFormat>,
    /// Its directions come from headings.
    pub inherits: bool,
    /// In these directions it only shows again what another slot has shown.
    pub repeats: SmallVec<[Option<Direction>; 3]>,
    /// It first turned up after the survey, so each of its lists is checked for being such a repetition.
    pub is_late: bool,
}

impl LogSlot {
    pub fn new(list: &List) -> Self {
        let (tails, repeats) = ([list.tail].into_iter().collect(), SmallVec::new());
        Self { style: list.style, tails, reading: None, inherits: false, repeats, is_late: false }
    }

    pub fn admits(&self, list: &List) -> bool {
        let speaks_for_itself = list.looks_like_bytes || list.has_text || list.style.class == Class::Marked;
        self.style.is_like(list.style) && (speaks_for_itself || self.tails.contains(&list.tail))
    }

    pub fn learn(&mut self, list: &List) {
        self.style.separator = self.style.separator.or(list.style.separator);
        if self.tails.len() < MOST_TAILS && !self.tails.contains(&list.tail) {
            self.tails.push(list.tail);
        }
    }

    pub fn cue(&self, list: &List, announced: Option<DirectionCue>) -> Option<DirectionCue> {
        let firm = list.cue.filter(|own| own.strength > Strength::Party);
        firm.or(announced.filter(|_| self.inherits)).or(list.cue)
    }
}

/// The best reading of a slot.
#[derive(Clone, Debug)]
pub struct Study {
    pub reading: ListFormat,
    pub score: ChecksumScore,
    /// Decimal would do as well as hex, and gives other bytes.
    pub is_ambiguous: bool,
}

impl Study {
    /// None if the lists cannot be bytes.
    pub fn of(lines: &[LogLine], sightings: &[Sighting], hints: &Hints) -> Option<Self> {
        let mut digits = 0;
        let enough = sightings.iter().position(|at| {
            let line = &lines[at.line];
            digits += line.tokens_of(&line.lists[at.list]).iter().map(|token| token.width().max(2)).sum::<usize>();
            digits > 2 * BYTES_COMPARED
        });
        let lists: Vec<_> = sightings.iter().map(|at| (&lines[at.line], at.list)).collect();
        let compared = &lists[..enough.map_or(lists.len(), |last| lists.len().min(last.max(3) + 1))];
        let mut studies: Vec<(Self, Vec<Bytes>, usize)> = Vec::new();
        for reading in readings(&lists, hints) {
            let Some(failures) = failures(reading, &lists) else { continue };
            let reads: Vec<_> = compared.iter().filter_map(|&(line, list)| reading.bytes(line, list).ok()).collect();
            match studies.iter_mut().find(|(_, known, _)| *known == reads) {
                Some((same, _, fewest)) if failures < *fewest => (same.reading, *fewest) = (reading, failures),
                Some(_) => {}
                None => {
                    let score = ChecksumScore::of(&reads, hints);
                    studies.push((Self { reading, score, is_ambiguous: false }, reads, failures));
                }
            }
        }
        let has_long_lists = lists.iter().any(|&(line, list)| line.lists[list].looks_like_bytes);
        let proven =
            studies.iter().filter(|(study, ..)| study.score.is_telling || has_long_lists && study.score.valid > 0);
        if let Some((best, ..)) =
            proven.min_by_key(|(study, ..)| (!study.score.is_telling, Reverse(study.score.valid), study.score.total))
        {
            return Some(best.clone());
        }
        // With no checksum to go by, a column is dropped only if it both looks and behaves unlike bytes.
        let leading = (0..MOST_LEADING).take_while(|&at| is_foreign(&lists, Some(at)) && counts(&lists, at)).count();
        studies.retain(|(study, ..)| study.reading.leading >= leading && study.reading.is_plain());
        let (best, _, failures) = studies.iter().min_by_key(|(_, _, failures)| failures)?;
        let decimal = ListFormat { notation: Notation::Decimal, ..best.reading };
        let has_rival = studies.iter().any(|(study, _, others)| study.reading == decimal && others == failures);
        Some(Self { is_ambiguous: best.reading.notation == Notation::UnpaddedHex && has_rival, ..best.clone() })
    }
}

/// Each list by its line and its place there.
type Lists<'a> = [(&'a LogLine, usize)];

/// In the order of their prior.
fn readings(lists: &Lists, hints: &Hints) -> Vec<ListFormat> {
    let is_unmarked = lists.iter().any(|&(line, list)| line.lists[list].style.class == Class::Number);
    let notations = Notation::ALL.into_iter().filter(|&notation| match hints.radix.filter(|_| is_unmarked) {
        Some(Radix::Decimal) => notation == Notation::Decimal,
        Some(Radix::Hex) => notation != Notation::Decimal,
        None => true,
    });
    // A stray byte before every frame is a fault of the bus, and must stay.
    let leading = (0..=MOST_LEADING)
        .filter(|&count| count == 0 || is_foreign(lists, Some(count - 1)) || counts(lists, count - 1));
    let trailing = if is_foreign(lists, None) { 0..=1 } else { 0..=0 };
    let mut readings = Vec::new();
    for (leading, trailing) in leading.flat_map(|leading| trailing.clone().map(move |trailing| (leading, trailing))) {
        readings.extend(notations.clone().map(|notation| ListFormat {
            leading,
            trailing,
            ..ListFormat::whole(notation)
        }));
    }
    let plain = readings.clone();
    if lists.iter().any(|&(line, list)| list + 1 < line.lists.len() && line.lists[list].looks_like_bytes) {
        readings.extend(plain.iter().map(|&reading| ListFormat { joins_next: true, ..reading }));
    }
    if lists.iter().any(|&(line, list)| line.lists[list].looks_like_bytes) {
        readings.extend(plain.iter().map(|&reading| ListFormat { skips_lone_numbers: true, ..reading }));
    }
    readings
}

/// How many lists a reading fails on, unless they are too many.
fn failures(reading: ListFormat, lists: &Lists) -> Option<usize> {
    let (mut read, mut failed) = (0, 0);
    for &(line, list) in lists.iter().take(200) {
        match reading.bytes(line, list) {
            Ok(bytes) => read += usize::from(!bytes.is_empty()),
            Err(_) => failed += usize::from(line.lists[list].tokens.len() > 1 || line.lists[list].looks_like_bytes),
        }
    }
    (read > 0 && failed * 2 <= read).then_some(failed)
}

/// The lists that have more than `count` numbers.
fn longer<'a>(lists: &'a Lists, count: usize) -> impl Iterator<Item = (&'a LogLine, &'a [LogToken])> {
    let all = lists.iter().take(200).map(|&(line, list)| (line, line.tokens_of(&line.lists[list])));
    all.filter(move |(_, tokens)| tokens.len() > count)
}

/// Whether a column, or the last for None, is often written unlike the numbers in the middle of its list.
fn is_foreign(lists: &Lists, column: Option<usize>) -> bool {
    let (mut all, mut foreign) = (0, 0);
    for (line, tokens) in longer(lists, column.unwrap_or(1) + 1) {
        let (token, others) = match column {
            Some(at) => (tokens[at], &tokens[(at + 1).max(tokens.len() / 2)..]),
            None => (tokens[tokens.len() - 1], &tokens[tokens.len() / 2 - 1..tokens.len() - 1]),
        };
        let is_padded = others.iter().take(others.len().max(2) - 1).all(|other| other.width() == others[0].width());
        let is_wider = others.iter().all(|other| other.width().max(3) < token.width());
        // As the minutes of 14:02 are.
        let is_glued = column == Some(0)
            && matches!(token.separator, Separator::Tight(_))
            && line.text[..token.range().start.saturating_sub(1)].last().is_some_and(u8::is_ascii_digit);
        all += 1;
        foreign += usize::from(
            is_glued || is_wider || token.class != others[0].class || is_padded && token.width() != others[0].width(),
        );
    }
    foreign > 0 && foreign * 2 >= all
}

/// Whether a column behaves as a stamp, a counter, an offset or the length of its list does.
fn counts(lists: &Lists, column: usize) -> bool {
    let (mut all, mut lengths, mut rises, mut falls, mut zeros, mut last) = (0, 0, 0, 0, 0, None);
    for (line, tokens) in longer(lists, column + 1) {
        let word = line.word(&tokens[column]);
        let hex = str::from_utf8(word).ok().and_then(|word| u64::from_str_radix(word, 16).ok());
        let length = Some((tokens.len() - column - 1) as u64);
        let is_first_offset = word.len() >= 4 && hex == Some(0);
        all += 1;
        zeros += usize::from(is_first_offset);
        lengths += usize::from(hex == length || decimal(word) == length);
        rises += usize::from(last.is_some() && hex > last);
        falls += usize::from(hex < last && !is_first_offset);
        last = hex;
    }
    let fewest_rises = if is_foreign(lists, Some(column)) { 1 } else { 2 };
    all > 0 && (lengths == all && all > 1 || zeros == all || rises >= fewest_rises && falls * 10 <= rises)
}
