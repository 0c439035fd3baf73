//! How a log is laid out, as its own lines show.

use std::sync::Arc;

use memchr::memmem;
use rustc_hash::FxHashMap;

use super::clock::{self, LogClock, Prefix};
use super::line::{List, LogLine, SlotId};
use super::notation::Notation;
use super::slot::LogSlot;
use super::survey::{ListPlace, LogSurvey};
use super::token::{Class, LogSyntax, Separator};
use super::vocabulary::{DirectionCue, Strength};
use super::{describe, is_comment, pieces};
use crate::import::score::ChecksumScore;
use crate::import::stamp::{SECOND, Stamp};
use crate::import::{Format, Hints};
use crate::line::{Direction, Duration};
use crate::protocol::Protocol;
use crate::protocol::interop::{NetworkForm, UncheckedForm};
use crate::protocols;

/// Which end of a read a log's stamps stand for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StampedAt {
    /// A program logs before it sends, and after it has received.
    ByProgram,
    /// Docklight.
    AtStart,
    /// socat.
    AtEnd,
}

#[derive(Clone, Debug)]
pub struct LogLayout {
    pub syntax: LogSyntax,
    pub slots: FxHashMap<SlotId, Vec<LogSlot>>,
    /// Signs of these strengths are mere ornaments in this log.
    ornaments: Vec<Strength>,
    /// A log that only ever receives is a listener's, and hears both directions.
    pub has_sent: bool,
    /// From version 3.8 on, the blocking client of pymodbus logs its replies and nothing else.
    pub has_only_replies: bool,
    pub clock: LogClock,
    pub resolution: Option<Duration>,
    pub stamped: StampedAt,
    /// socat 1.7.4 writes microseconds padded to nine digits.
    pub has_padded_micros: bool,
    /// Packets in this form stand among the serial traffic.
    pub network: Option<&'static NetworkForm>,
    /// It shows frames in this form, and their checksums are put back.
    pub unchecked: Option<&'static UncheckedForm>,
    pub is_proven: bool,
    pub protocol: Option<Arc<Protocol>>,
    /// It is more than seconds and hex.
    pub is_more_than_trace: bool,
    /// It is more than lines of hex.
    pub is_more_than_hex: bool,
    /// Each line has one byte, so where it ends says nothing.
    pub is_bytewise: bool,
    pub rows: usize,
    /// The first line with traffic, among those surveyed.
    pub first_line: usize,
    /// All of the above, for the user.
    pub description: String,
}

/// Why some lines are not read as a log.
#[derive(Clone, Debug)]
pub enum Refusal {
    NoBytes,
    /// Each with the line, among those surveyed, that shows it.
    Doubtful(usize),
    Ambiguous(usize),
    Network(usize, &'static NetworkForm),
}

impl LogLayout {
    pub fn of(sample: &[&[u8]], hints: &Hints) -> Result<Self, Refusal> {
        let uncommented = sample.iter().enumerate().filter(|(_, text)| !is_comment(text));
        let (numbers, texts): (Vec<_>, Vec<_>) =
            uncommented.flat_map(|(number, text)| pieces(text).map(move |piece| (number, piece))).unzip();
        let (mut syntax, lines, survey) = best_survey(&texts, hints);
        let Some((&(first_line, _), _)) = survey.rows.first_key_value() else {
            let line = |place: Option<ListPlace>| place.map(|(line, _)| numbers[line]);
            let network = survey.network.map(|((line, _), form)| Refusal::Network(numbers[line], form));
            return Err(network
                .or(line(survey.ambiguous).map(Refusal::Ambiguous))
                .or(line(survey.left_out.first().copied()).map(Refusal::Doubtful))
                .unwrap_or(Refusal::NoBytes));
        };
        let lists = || survey.rows.keys().map(|&(line, list)| &lines[line].lists[list]);
        let has = |mark: &str| sample.iter().any(|line| memmem::find(line, mark.as_bytes()).is_some());
        let is_socat = hints.format == Some(Format::Socat) || has("  length=") && has(" from=");
        let is_docklight = hints.format == Some(Format::Docklight) || has("X] - ") || has("[COM") && has("] - ");
        let mut stamps = stamps(&lines, &survey);
        let is_padded =
            |stamp: &Stamp| stamp.resolution.nanos() == 1 && stamp.time_of_day.nanos() % SECOND.nanos() < 1_000_000;
        let has_padded_micros = is_socat && stamps.iter().all(is_padded);
        if has_padded_micros {
            stamps.iter_mut().for_each(unpad);
        }
        let prefixes = prefixes(&lines, &survey);
        let clock = if stamps.is_empty() {
            LogClock::of_numbers(&prefixes, hints.time_unit)
        } else {
            LogClock::of_stamps(&stamps)
        };
        let times: Vec<_> = match clock {
            LogClock::Number(column) => prefixes.iter().filter_map(|&(prefix, _)| column.read(prefix)).collect(),
            _ => stamps.iter().map(|stamp| (stamp.time_of_day, stamp.resolution)).collect(),
        };
        syntax.has_clocks =
            !stamps.is_empty() || lists().all(|list| list.style.separator != Some(Separator::Tight(b':')));
        syntax.plain_strings = lists().any(|list| list.style.class == Class::Quoted);
        let has_chatter = survey.rows.len() < lines.len();
        let mut layout = Self {
            syntax,
            slots: survey.slots.clone(),
            ornaments: ornaments(&survey, has_chatter, hints),
            has_sent: false,
            has_only_replies: has("pymodbus")
                && survey
                    .rows
                    .keys()
                    .all(|&(line, list)| lines[line].label_of(&lines[line].lists[list]) == "Processing"),
            clock,
            resolution: clock::resolution(&times),
            stamped: match (is_socat, is_docklight) {
                (true, _) => StampedAt::AtEnd,
                (_, true) => StampedAt::AtStart,
                _ => StampedAt::ByProgram,
            },
            has_padded_micros,
            network: survey.network.map(|(_, form)| form),
            unchecked: unchecked_form(&survey, hints),
            is_proven: survey.is_proven,
            protocol: survey.protocol.clone(),
            is_more_than_trace: matches!(clock, LogClock::Number(column) if column.is_epoch)
                || survey.is_proven && survey.rows.values().any(|row| row.reading.leading > 0),
            is_more_than_hex: false,
            is_bytewise: survey.rows.values().filter(|row| row.bytes.len() == 1).count() * 4 > survey.rows.len() * 3,
            rows: survey.rows.len(),
            first_line: numbers[first_line],
            description: String::new(),
        };
        layout.has_sent = layout.has_only_replies
            || survey.rows.values().any(|row| layout.direction(row.cue) == Some(Direction::Sent));
        layout.is_more_than_hex = layout.has_sent
            || clock != LogClock::Absent
            || survey
                .rows
                .values()
                .any(|row| row.reading.notation != Notation::Hex || row.reading.leading + row.reading.trailing > 0)
            || lists().any(|list| list.has_text)
            || survey.rows.keys().all(|&(_, list)| list > 0) && (survey.is_proven || survey.rows.len() > 1);
        layout.description = describe::describe(&layout, &survey, &lines, stamps.first());
        Ok(layout)
    }

    pub fn has_time_of_day(&self) -> bool {
        self.clock == LogClock::TimeOfDay
    }

    pub fn direction(&self, cue: Option<DirectionCue>) -> Option<Direction> {
        let told = cue.filter(|cue| !self.ornaments.contains(&cue.strength)).map(|cue| cue.direction);
        told.or(self.has_only_replies.then_some(Direction::Received))
    }
}

/// Surveys the lines, and does so again if they should have been cut another way.
fn best_survey(texts: &[&[u8]], hints: &Hints) -> (LogSyntax, Vec<LogLine>, LogSurvey) {
    let survey = |syntax: LogSyntax| {
        let lines: Vec<_> = texts.iter().map(|text| LogLine::new(text, syntax)).collect();
        let survey = LogSurvey::of(&lines, hints);
        (syntax, lines, survey)
    };
    let first = survey(LogSyntax { has_clocks: true, ..LogSyntax::default() });
    let (syntax, lines, found) = &first;
    if !found.is_proven && found.network.is_none() && lines.iter().any(|line| line.cue.is_some()) {
        let as_text = survey(LogSyntax { ends_in_text: true, ..*syntax });
        if as_text.2.is_proven && ChecksumScore::of(as_text.2.rows.values().map(|row| &row.bytes), hints).is_telling {
            return as_text;
        }
    }
    let is_row_of_cells = |list: &List| matches!(list.style.separator, Some(Separator::Cell(_)));
    let has_other_cells = lines.iter().flat_map(|line| &line.lists).any(is_row_of_cells);
    let is_listed_otherwise = |&(line, list): &ListPlace| !is_row_of_cells(&lines[line].lists[list]);
    if has_other_cells && !found.rows.is_empty() && found.rows.keys().all(is_listed_otherwise) {
        let as_table = survey(LogSyntax { has_cells: true, ..*syntax });
        if as_table.2.rows.len() >= found.rows.len() && as_table.2.slots_with_traffic() <= found.slots_with_traffic() {
            return as_table;
        }
    }
    first
}

/// The form of nine rows in ten, where no checksum holds.
fn unchecked_form(survey: &LogSurvey, hints: &Hints) -> Option<&'static UncheckedForm> {
    let is_allowed = |name: &str| hints.protocol.as_ref().is_none_or(|protocol| protocol.name() == name);
    let mut forms = protocols::interops().filter(|(name, _)| is_allowed(name)).filter_map(|it| it.1.unchecked);
    let rows = survey.rows.len();
    let fitting =
        |form: &UncheckedForm| survey.rows.values().filter(|row| (form.lacks_only_checksum)(&row.bytes)).count();
    forms.find(|form| !survey.is_proven && rows >= 2 && fitting(form) * 10 >= rows * 9)
}

pub fn unpad(stamp: &mut Stamp) {
    stamp.time_of_day += Duration::from_nanos(stamp.time_of_day.nanos() % SECOND.nanos() * 999);
    stamp.resolution = Duration::from_micros(1);
}

/// The stamps of the traffic's lines or of their headings. None if they are too few, as when only a title has one.
fn stamps(lines: &[LogLine], survey: &LogSurvey) -> Vec<Stamp> {
    let (mut stamps, mut own, mut waiting) = (Vec::new(), 0, None);
    for (number, line) in lines.iter().enumerate() {
        waiting = line.stamp.or(waiting);
        if survey.rows.range((number, 0)..(number + 1, 0)).next().is_some() {
            own += usize::from(line.stamp.is_some());
            stamps.extend(waiting.take());
        }
    }
    let is_enough = (own > 0 || stamps.len() > 1) && stamps.len() * 20 >= survey.rows.len();
    if is_enough { stamps } else { Vec::new() }
}

/// For each row but a wrapped one, the text in which a number may date it, and its length.
fn prefixes<'a>(lines: &'a [LogLine], survey: &LogSurvey) -> Vec<(Prefix<'a>, usize)> {
    let prefix = |(&(number, list), row): (&ListPlace, &super::survey::TrafficRow)| {
        let line = &lines[number];
        let own = (line, row.reading.start(line, list));
        if !super::is_undated(own) {
            return Some((own, row.bytes.len()));
        }
        let above =
            number.checked_sub(1).filter(|&above| survey.rows.range((above, 0)..(number, 0)).next().is_none())?;
        Some(((&lines[above], lines[above].text.len()), row.bytes.len())).filter(|_| lines[above].cue.is_some())
    };
    let prefixes: Vec<_> = survey.rows.iter().filter_map(prefix).collect();
    if prefixes.len() * 20 >= survey.rows.len() { prefixes } else { Vec::new() }
}

/// The strengths of the signs that tell no direction here, such as the arrow that Arduino's monitor puts on every line.
fn ornaments(survey: &LogSurvey, has_chatter: bool, hints: &Hints) -> Vec<Strength> {
    use Strength::*;
    let cues: Vec<_> = survey.rows.values().filter_map(|row| row.cue).collect();
    let shows = |strength, direction| cues.contains(&DirectionCue { strength, direction });
    let only_sends = cues.iter().all(|cue| cue.direction == Direction::Sent);
    let sent = survey.rows.values().filter(|row| row.cue.is_some()).map(|row| &row.bytes);
    if only_sends && !cues.is_empty() && ChecksumScore::of(sent, hints).has_replies {
        return vec![Brackets, Arrow, Party, Verb, Chevrons, Role, Explicit];
    }
    let weak = [Arrow, Party].into_iter().chain((!has_chatter).then_some(Brackets));
    // A weak sign counts if some sign, of its own strength or a firm one, shows the other direction.
    let is_opposed = |strength: Strength, (ours, theirs): (Direction, Direction)| {
        shows(strength, ours)
            && cues.iter().any(|cue| cue.direction == theirs && (cue.strength == strength || cue.strength > Party))
    };
    let pairs = [(Direction::Sent, Direction::Received), (Direction::Received, Direction::Sent)];
    weak.filter(|&strength| !pairs.into_iter().any(|pair| is_opposed(strength, pair))).collect()
}
