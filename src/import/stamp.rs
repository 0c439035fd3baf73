//! Dates and times of day, in the spellings of many locales.

use std::ops::Range;

use chrono::{DateTime, NaiveDate};

use super::DateOrder;
use super::spelling::decimal;
use crate::line::Duration;

pub const SECOND: Duration = Duration::from_millis(1_000);
pub const DAY: Duration = Duration::from_millis(86_400_000);
/// Stands in for a year that the log leaves out. It has a 29 February.
const ANY_YEAR: i32 = 2000;

/// How each month's name begins in English, German, Spanish, French, Italian, Portuguese and Dutch.
const MONTHS: [&[&str]; 12] = [
    &["jan", "ene", "gen", "jän"],
    &["feb", "fév", "fev"],
    &["mar", "mär", "mrz", "mrt", "maa"],
    &["apr", "abr", "avr"],
    &["may", "mai", "mag", "mei"],
    &["jun", "juin", "giu"],
    &["jul", "juil", "lug"],
    &["aug", "ago", "aoû"],
    &["sep", "set"],
    &["oct", "okt", "ott", "out"],
    &["nov"],
    &["dec", "dez", "dic", "déc"],
];

/// What a date is in each [`DateOrder`]. Where the spelling leaves no doubt, they are all equal.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Date {
    readings: [Option<NaiveDate>; 3],
    /// The order that the spelling suggests.
    pub likely: DateOrder,
    pub has_year: bool,
}

impl Date {
    fn certain(date: NaiveDate) -> Self {
        Self { readings: [Some(date); 3], likely: DateOrder::Dmy, has_year: true }
    }

    pub fn read(self, order: DateOrder) -> Option<NaiveDate> {
        self.readings[order as usize]
    }

    pub fn is_certain(self) -> bool {
        self.readings == [self.readings[0]; 3]
    }

    fn parse(text: &[u8], words: [Range<usize>; 3], has_half_of_day: bool) -> Option<Self> {
        let separators = [&text[words[0].end..words[1].start], &text[words[1].end..words[2].start]];
        let [a, b, c] = words.map(|word| &text[word]);
        let date = |year: &[u8], month: Option<u32>, day: &[u8]| {
            let year = match (year.len(), number(year)? as i32) {
                (2, year @ 70..) => 1900 + year,
                (2, year) => 2000 + year,
                (4, year @ 1970..=2200) => year,
                _ => return None,
            };
            NaiveDate::from_ymd_opt(year, month?, number(day).filter(|_| day.len() <= 2)?)
        };
        let certain = match (month(a), month(b), separators[0].first()) {
            (_, named, _) if a.len() == 4 && number(a).is_some() => date(a, named.or(number(b)), c),
            (_, named @ Some(_), _) => date(c, named, a),
            (named @ Some(_), ..) => date(c, named, b),
            _ if separators[0] != separators[1] => None,
            // No locale writes the month first with dots.
            (.., Some(b'.')) => date(c, number(b), a),
            (.., Some(&separator @ (b'/' | b'-'))) => {
                let readings = [date(c, number(b), a), date(c, number(a), b), date(a, number(b), c)];
                let likely = match separator {
                    b'/' if a.len() == 1 || b.len() == 1 || has_half_of_day => DateOrder::Mdy,
                    b'-' if c.len() == 2 => DateOrder::Ymd,
                    _ => DateOrder::Dmy,
                };
                return readings.iter().any(Option::is_some).then_some(Self { readings, likely, has_year: true });
            }
            _ => None,
        };
        certain.map(Self::certain)
    }

    /// The `Mar 18` of syslog, or the `03-18` of Android.
    fn without_year(text: &[u8], [a, b]: [Range<usize>; 2]) -> Option<Self> {
        let is_numeric = &text[a.end..b.start] == b"-" && a.len() == 2 && b.len() == 2;
        let (a, b) = (&text[a], &text[b]);
        let is_named = matches!(a, [b'A'..=b'Z', b'a'..=b'z', _]);
        let month = if is_named { month(a) } else { number(a).filter(|_| is_numeric) };
        Some(Self { has_year: false, ..Self::certain(NaiveDate::from_ymd_opt(ANY_YEAR, month?, number(b)?)?) })
    }

    /// The date that stands before, around or behind a time, and the place of both.
    fn beside(text: &[u8], time: Range<usize>, has_half_of_day: bool) -> Option<(Self, Range<usize>)> {
        let parse = |words: [Range<usize>; 3]| Self::parse(text, words, has_half_of_day);
        let mut before = words_before(text, time.start);
        let (c, b, a) = (before.next(), before.next(), before.next());
        if let Some(c) = c.clone().filter(|word| word.len() == 8)
            && let Some(date) = parse([c.start..c.start + 4, c.start + 4..c.end - 2, c.end - 2..c.end])
        {
            return Some((date, c.start..time.end));
        }
        // In "<13> Mar 18" the first number is no day, and the last is no year.
        let is_syslog = |b: &Range<usize>, c: &Range<usize>| {
            c.len() <= 2 && month(&text[b.clone()]).is_some() && text[b.end] == b' '
        };
        if let (Some(a), Some(b), Some(c)) = (a, b.clone(), c.clone())
            && !is_syslog(&b, &c)
            && let Some(date) = parse([a.clone(), b, c])
        {
            return Some((date, a.start..time.end));
        }
        let digits = |at: usize| at..at + count_digits(text, at);
        let next = digits(time.end + text[time.end..].iter().take(2).take_while(|c| b" ,".contains(c)).count());
        if let (Some(b), Some(c)) = (b, c) {
            if next.len() == 4
                && is_syslog(&b, &c)
                && let Some(date) = parse([b.clone(), c.clone(), next.clone()])
            {
                return Some((date, b.start..next.end));
            }
            if let Some(date) = Self::without_year(text, [b.clone(), c]) {
                return Some((date, b.start..time.end));
            }
        }
        let follow = |word: &Range<usize>| b"./-".contains(text.get(word.end)?).then(|| digits(word.end + 1));
        let second = follow(&next)?;
        let third = follow(&second).filter(|third| third.len() == 4 || next.len() == 4)?;
        Some((parse([next, second, third.clone()])?, time.start..third.end))
    }
}

fn number(word: &[u8]) -> Option<u32> {
    decimal(word).filter(|_| (1..=9).contains(&word.len())).map(|number| number as u32)
}

fn count_digits(text: &[u8], at: usize) -> usize {
    text.iter().skip(at).take_while(|c| c.is_ascii_digit()).count()
}

fn month(word: &[u8]) -> Option<u32> {
    if word.len() < 3 || word[0].is_ascii_digit() {
        return None;
    }
    let begins = |name: &&str| word.get(..name.len()).is_some_and(|start| start.eq_ignore_ascii_case(name.as_bytes()));
    (1..).zip(MONTHS).find(|(_, names)| names.iter().any(begins)).map(|(number, _)| number)
}

/// The numbers and names of months before a place, nearest first. Only words such as "de" or "th" may come between.
fn words_before(text: &[u8], mut end: usize) -> impl Iterator<Item = Range<usize>> {
    const LONGEST_DATE: usize = 40;
    let limit = end.saturating_sub(LONGEST_DATE);
    let is_letter = |c: u8| c.is_ascii_alphabetic() || !c.is_ascii();
    std::iter::from_fn(move || {
        loop {
            end = limit + text[limit..end].iter().rposition(|&c| c.is_ascii_digit() || is_letter(c))? + 1;
            let is_number = text[end - 1].is_ascii_digit();
            let is_alike = |c: &&u8| if is_number { c.is_ascii_digit() } else { is_letter(**c) };
            let word = end - text[limit..end].iter().rev().take_while(is_alike).count()..end;
            end = word.start;
            if is_number || month(&text[word.clone()]).is_some() {
                return Some(word);
            }
            if word.len() > 2 && text[word.start].is_ascii() {
                end = limit;
            }
        }
    })
}

/// A time of day, with its date and zone if they are written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stamp {
    pub date: Option<Date>,
    pub time_of_day: Duration,
    /// How far the zone is ahead of UTC.
    pub zone: Option<Duration>,
    /// The worth of its last digit.
    pub resolution: Duration,
}

impl Stamp {
    /// The first stamp in a text, and its place.
    pub fn find(text: &[u8]) -> Option<(Self, Range<usize>)> {
        let mut from = 0;
        loop {
            let colon = from + memchr::memchr(b':', &text[from..])?;
            let start = colon - text[..colon].iter().rev().take(3).take_while(|c| c.is_ascii_hexdigit()).count();
            // Bytes may have colons between them too, so the whole chain of short numbers is looked at.
            let (mut end, mut parts) = (colon, usize::from((1..=2).contains(&(colon - start))));
            while text.get(end) == Some(&b':') && parts > 0 {
                let length = text[end + 1..].iter().take(3).take_while(|c| c.is_ascii_hexdigit()).count();
                let is_word = text.get(end + 1 + length).is_some_and(|c| c.is_ascii_alphabetic()) && parts >= 3;
                if !(1..=2).contains(&length) || is_word {
                    break;
                }
                (end, parts) = (end + 1 + length, parts + 1);
            }
            let found = match parts {
                3 => Self::at(text, start),
                // The chain may begin with the date's last number, or end in hundredths if bytes follow.
                4 if text[..start].ends_with(b"-") || text[..start].ends_with(b"/") => Self::at(text, colon + 1),
                4 if text[end..].iter().filter(|c| c.is_ascii_hexdigit()).count() >= 8 => Self::at(text, start),
                _ => None,
            };
            if found.is_some() {
                return found;
            }
            from = end.max(colon + 1);
        }
    }

    fn at(text: &[u8], start: usize) -> Option<(Self, Range<usize>)> {
        let mut end = start;
        let mut part = || {
            let from = if end == start { end } else { Some(end + 1).filter(|_| text.get(end) == Some(&b':'))? };
            end = from + count_digits(text, from);
            number(&text[from..end]).map(i64::from)
        };
        let (mut hours, minutes, seconds) = (part()?, part()?, part()?);
        if minutes >= 60 || seconds > 60 {
            return None;
        }
        let (fraction, resolution) = fraction(text, &mut end);
        let is_afternoon = half_of_day(text, &mut end);
        if let Some(is_afternoon) = is_afternoon.filter(|_| hours <= 12) {
            hours = hours % 12 + if is_afternoon { 12 } else { 0 };
        }
        let zone = zone(text, &mut end);
        let dated = Date::beside(text, start..end, is_afternoon.is_some());
        let time_of_day = SECOND * (hours * 3600 + minutes * 60 + seconds) + fraction;
        let stamp = Self { date: dated.as_ref().map(|(date, _)| *date), time_of_day, zone, resolution };
        Some((stamp, dated.map_or(start..end, |(_, place)| place)))
    }

    /// From the time since 1970.
    pub fn from_epoch(since: Duration, resolution: Duration) -> Self {
        let date = Some(Date::certain(DateTime::from_timestamp_nanos(since.nanos()).date_naive()));
        let time_of_day = Duration::from_nanos(since.nanos().rem_euclid(DAY.nanos()));
        Self { date, time_of_day, zone: Some(Duration::ZERO), resolution }
    }

    /// It cannot be three bytes with colons between them.
    pub fn is_beyond_doubt(&self) -> bool {
        self.date.is_some() || self.resolution < SECOND
    }
}

/// The fraction of a second at `end`, and the worth of its last digit.
fn fraction(text: &[u8], end: &mut usize) -> (Duration, Duration) {
    let (mut nanos, mut worth) = (0, SECOND.nanos());
    // Some programs write 09:15:00.100.250.
    for is_first in [true, false] {
        let count = count_digits(text, *end + 1);
        let ends_there = !text.get(*end + 1 + count).is_some_and(u8::is_ascii_hexdigit);
        let is_fraction = match text.get(*end) {
            Some(b'.') if is_first => count > 0,
            Some(b'.') => count == 3 && worth == 1_000_000,
            // A comma or a colon may also be followed by the next cell.
            Some(b',') => is_first && ends_there && [3, 4, 6, 7, 9].contains(&count),
            Some(b':') => is_first && ends_there && [2, 3, 4, 6].contains(&count),
            _ => false,
        };
        if !is_fraction {
            break;
        }
        for digit in text[*end + 1..].iter().take(count.min(9)) {
            worth /= 10;
            nanos += i64::from(digit - b'0') * worth;
        }
        *end += 1 + count;
    }
    (Duration::from_nanos(nanos), Duration::from_nanos(worth))
}

/// Whether it is the afternoon, if the text at `end` says.
fn half_of_day(text: &[u8], end: &mut usize) -> Option<bool> {
    const SPELLINGS: [[&str; 2]; 4] = [["AM", "PM"], ["am", "pm"], ["a.m.", "p.m."], ["a. m.", "p. m."]];
    let rest = &text[*end..];
    let rest = rest.strip_prefix("\u{202F}".as_bytes()).unwrap_or(rest).trim_ascii_start();
    rest.first().filter(|first| b"APap".contains(first))?;
    SPELLINGS.as_flattened().iter().enumerate().find_map(|(index, spelling)| {
        let rest = rest.strip_prefix(spelling.as_bytes())?;
        (!rest.first().is_some_and(u8::is_ascii_alphabetic)).then(|| {
            *end = text.len() - rest.len();
            index % 2 == 1
        })
    })
}

fn zone(text: &[u8], end: &mut usize) -> Option<Duration> {
    let rest = &text[*end..];
    let (minutes, rest) = match rest.strip_prefix(b"Z").or_else(|| rest.strip_prefix(b" UTC")) {
        Some(rest) => (0, rest),
        None => {
            let [sign @ (b'+' | b'-'), rest @ ..] = rest.strip_prefix(b" ").unwrap_or(rest) else { return None };
            let (hours, rest) = rest.split_at_checked(2)?;
            let (minutes, rest) = rest.strip_prefix(b":").unwrap_or(rest).split_at_checked(2)?;
            let (hours, minutes) = (number(hours)?, number(minutes)?);
            let is_zone = hours <= 14 && minutes % 15 == 0 && !rest.first().is_some_and(u8::is_ascii_hexdigit);
            (is_zone.then_some(i64::from(hours * 60 + minutes))? * if *sign == b'-' { -1 } else { 1 }, rest)
        }
    };
    *end = text.len() - rest.len();
    Some(SECOND * (minutes * 60))
}
