//! How a log tells the time: by a clock, by a number that grows, or not at all.

use super::line::LogLine;
use crate::import::spelling::decimal;
use crate::import::spelling::plain_seconds;
use crate::import::stamp::{SECOND, Stamp};
use crate::line::Duration;

const MILLISECOND: Duration = Duration::from_millis(1);
const MICROSECOND: Duration = Duration::from_micros(1);
/// A stamp is one of the first numbers of its line.
const MOST_COLUMNS: usize = 4;
/// The seconds from 1970 to 2001 and to 2096.
const EPOCH_SECONDS: std::ops::Range<u64> = 1_000_000_000..4_000_000_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LogClock {
    Absent,
    /// Numbers grow from line to line, but nothing shows what they count.
    UnknownUnit,
    TimeOfDay,
    /// Times of day that are each the time since the last, as with tio's `24hour-delta`.
    Deltas,
    Number(Column),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Column {
    index: usize,
    pub unit: Duration,
    /// Neither the log nor the user named the unit.
    pub is_assumed: bool,
    pub is_delta: bool,
    pub is_epoch: bool,
}

/// The line that dates a read: its own, or its heading. The number is how much of it stands before the bytes.
pub type Prefix<'a> = (&'a LogLine, usize);

struct Number<'a> {
    /// With any hex digits, since it may be an offset.
    word: &'a [u8],
    /// The digits after the point as a part of a second, and the worth of the last.
    fraction: Option<(Duration, Duration)>,
    minutes: u64,
    unit: Option<Duration>,
    has_plus: bool,
}

impl Number<'_> {
    fn whole(&self) -> Option<u64> {
        decimal(self.word)?.checked_add(self.minutes.checked_mul(60)?)
    }

    fn time(&self, unit: Duration) -> Option<Duration> {
        let part = self.fraction.map_or(Duration::ZERO, |(part, _)| unit.scaled(part.seconds() + 1e-10));
        Some(unit * i64::try_from(self.whole()?).ok()? + part)
    }
}

fn numbers<'a>((line, end): Prefix<'a>) -> impl Iterator<Item = Number<'a>> {
    let text = &line.text[..end];
    let has_decimal_comma = memchr::memchr_iter(b',', text).count() == 1;
    let end_of =
        move |from: usize, belongs: fn(&u8) -> bool| from + text[from..].iter().take_while(|c| belongs(c)).count();
    let mut at = 0;
    std::iter::from_fn(move || {
        let mut minutes = 0;
        loop {
            let start = at + text[at..].iter().position(u8::is_ascii_alphanumeric)?;
            at = end_of(start, u8::is_ascii_hexdigit);
            if !text[start].is_ascii_digit() {
                at = end_of(start, u8::is_ascii_alphanumeric);
                continue;
            }
            let word = &text[start..at];
            if let [b':', b'0'..=b'5', b'0'..=b'9', b'.', ..] = text[at..] {
                minutes = decimal(word).unwrap_or_default();
                continue;
            }
            let mut fraction = None;
            if let [point @ (b'.' | b','), b'0'..=b'9', ..] = text[at..] {
                let digits = &text[at + 1..end_of(at + 1, u8::is_ascii_digit)];
                if point == b'.' || has_decimal_comma && digits.len() >= 3 {
                    let mut spelt = [b'.'; 10];
                    let count = digits.len().min(9);
                    spelt[1..=count].copy_from_slice(&digits[..count]);
                    let worth = SECOND / 10i64.pow(count as u32);
                    fraction = plain_seconds(&spelt[..=count]).map(|(part, _)| (part, worth));
                    at += 1 + digits.len();
                }
            }
            let after = text[at..].strip_prefix(b" ").unwrap_or(&text[at..]);
            let unit = match &after[..after.iter().take_while(|c| c.is_ascii_alphabetic() || !c.is_ascii()).count()] {
                b"s" | b"sec" => Some(SECOND),
                b"ms" | b"msec" => Some(MILLISECOND),
                b"us" | b"usec" | b"\xC2\xB5s" | b"\xB5s" => Some(MICROSECOND),
                _ => None,
            };
            at = end_of(at, u8::is_ascii_alphanumeric);
            return Some(Number { word, fraction, minutes, unit, has_plus: text[..start].ends_with(b"+") });
        }
    })
}

impl Column {
    /// The time in a line, and the worth of its last digit.
    pub fn read(&self, prefix: Prefix) -> Option<(Duration, Duration)> {
        let number = numbers(prefix).nth(self.index)?;
        let worth = number.fraction.map_or(self.unit, |(_, worth)| self.unit.scaled(worth.seconds() + 1e-10));
        Some((number.time(self.unit)?, worth))
    }
}

impl LogClock {
    /// From the stamps of a log's reads.
    pub fn of_stamps(stamps: &[Stamp]) -> Self {
        let falls = stamps.windows(2).filter(|pair| pair[1].time_of_day < pair[0].time_of_day).count();
        let are_small = stamps.iter().all(|stamp| stamp.date.is_none() && stamp.time_of_day < SECOND * 3600);
        if are_small && falls > 0 && falls * 5 >= stamps.len() { Self::Deltas } else { Self::TimeOfDay }
    }

    /// From what stands before each read's bytes, and their count.
    pub fn of_numbers(reads: &[(Prefix, usize)], unit: Option<Duration>) -> Self {
        let clocks = (0..MOST_COLUMNS).map(|index| Self::of_column(reads, index, unit));
        let merit = |clock: &Self| match clock {
            Self::Number(column) => u8::from(column.is_assumed),
            Self::UnknownUnit => 2,
            _ => 3,
        };
        clocks.min_by_key(merit).unwrap_or(Self::Absent)
    }

    fn of_column(reads: &[(Prefix, usize)], index: usize, given: Option<Duration>) -> Self {
        let found: Vec<_> =
            reads.iter().filter_map(|&(prefix, bytes)| Some((numbers(prefix).nth(index)?, bytes))).collect();
        let Some((first, _)) = found.first().filter(|_| found.len() * 2 > reads.len()) else { return Self::Absent };
        let is_offset = |radix: u32| {
            let value = |number: &Number| u64::from_str_radix(str::from_utf8(number.word).ok()?, radix).ok();
            let follows = |pair: &&[(Number, usize)]| {
                let expected = value(&pair[0].0).and_then(|offset| offset.checked_add(pair[0].1 as u64));
                value(&pair[1].0).is_some_and(|offset| offset == 0 || Some(offset) == expected)
            };
            found.windows(2).filter(follows).count() * 2 >= found.len()
        };
        let epoch_unit = [SECOND, MILLISECOND, MICROSECOND].into_iter().find(|unit| {
            first.whole().is_some_and(|whole| EPOCH_SECONDS.contains(&(whole / (SECOND.nanos() / unit.nanos()) as u64)))
        });
        let named = first.unit.or(epoch_unit).or(given).or(first.fraction.map(|_| SECOND));
        let unit = named.unwrap_or(MILLISECOND);
        let times: Vec<_> = found.iter().filter_map(|(number, _)| number.time(unit)).collect();
        let is_delta = found.iter().all(|(number, _)| number.has_plus) && named.is_some() && !times.is_sorted();
        let mut steps: Vec<_> = times.windows(2).map(|pair| pair[1] - pair[0]).collect();
        steps.sort_unstable();
        let falls = steps.partition_point(|step| *step < Duration::ZERO);
        let rises = &steps[steps.partition_point(|step| *step <= Duration::ZERO)..];
        let grows = (!rises.is_empty() || epoch_unit.is_some()) && falls * 10 <= rises.len();
        let is_plain_count = first.fraction.is_none() && first.unit.is_none() && epoch_unit.is_none();
        if times.len() < found.len() || !(grows || is_delta) || is_plain_count && [8, 10, 16].into_iter().any(is_offset)
        {
            return Self::Absent;
        }
        let is_bare_fraction = first.fraction.is_some() && first.unit.or(epoch_unit).or(given).is_none();
        if is_bare_fraction && !is_delta && rises[0] > SECOND * 200 {
            return Self::UnknownUnit;
        }
        if named.is_none() {
            let is_bytewise = found.iter().all(|(_, bytes)| *bytes == 1);
            // Lines are numbered in small steps. No reply takes seconds, and no byte a tenth of one.
            if rises.len() < 2
                || rises[rises.len() * 3 / 4] < MILLISECOND * 10 && !(is_bytewise && rises.len() < steps.len())
            {
                return Self::Absent;
            }
            if rises[0] > if is_bytewise { MILLISECOND * 40 } else { MILLISECOND * 2_000 } {
                return Self::UnknownUnit;
            }
        }
        let is_assumed = is_plain_count && given.is_none();
        // Such a number may be a counter, which gives way to a real stamp even when the user names a unit.
        if is_plain_count && rises.iter().all(|step| *step == unit) && rises.len() == steps.len() {
            return Self::Absent;
        }
        Self::Number(Column { index, unit, is_assumed, is_delta, is_epoch: epoch_unit == Some(unit) })
    }
}

/// How coarse stamps are, from each one's time and the worth of its last digit.
pub fn resolution(stamps: &[(Duration, Duration)]) -> Option<Duration> {
    /// The clock of Windows ticks 64 times a second.
    const TICK: Duration = Duration::from_micros(15_625);
    let written = stamps.iter().map(|&(_, worth)| worth).min()?.max(Duration::from_nanos(1));
    if stamps.len() >= 4 && stamps.iter().all(|(time, _)| time.nanos() % SECOND.nanos() == 0) {
        return Some(written.max(SECOND));
    }
    let mut steps: Vec<_> = stamps.windows(2).map(|pair| pair[1].0 - pair[0].0).collect();
    steps.retain(|step| *step > Duration::ZERO && *step < TICK * 16);
    let is_ticks = |step: &Duration| {
        let rest = (*step + MILLISECOND).nanos() % TICK.nanos();
        *step > TICK / 2 && rest <= 2 * MILLISECOND.nanos()
    };
    let count = steps.len();
    steps.sort_unstable();
    steps.dedup();
    Some(if count >= 12 && steps.len() >= 3 && steps.iter().all(is_ticks) { written.max(TICK) } else { written })
}
