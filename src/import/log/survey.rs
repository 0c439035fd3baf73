//! Works out from some lines of a log which slots hold its traffic.
//!
//! A slot whose checksums hold is traffic, unless it only repeats another. Damaged traffic has no checksum to show,
//! so a slot is also taken if it is written like one of those and names a direction or a fault.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::sync::Arc;

use memchr::memmem;
use rustc_hash::FxHashMap;

use super::heading::Heading;
use super::line::{List, LogLine, SlotId, Tail};
use super::notation::{ListFormat, Notation};
use super::slot::{LogSlot, Sighting, Study};
use super::token::{Class, Separator};
use super::vocabulary::{DirectionCue, Strength};
use crate::import::Hints;
use crate::import::score::ChecksumScore;
use crate::line::{Bytes, Direction};
use crate::protocol::Protocol;
use crate::protocol::interop::NetworkForm;
use crate::protocols;

/// Only so many slots of each sort are studied, the fullest first.
const MOST_STUDIED: usize = 32;
const MOST_STUDIED_OF_SHORT_LISTS: usize = 8;
/// Of one slot.
const MOST_STYLES: usize = 8;

/// The bytes of one list that is traffic.
#[derive(Clone)]
pub struct TrafficRow {
    pub bytes: Bytes,
    pub cue: Option<DirectionCue>,
    pub reading: ListFormat,
}

/// A line, and a list in it.
pub type ListPlace = (usize, usize);

#[derive(Default)]
pub struct LogSurvey {
    pub slots: FxHashMap<SlotId, Vec<LogSlot>>,
    pub rows: BTreeMap<ListPlace, TrafficRow>,
    /// Checksums hold in the traffic.
    pub is_proven: bool,
    /// Whose they are, in the surest slot.
    pub protocol: Option<Arc<Protocol>>,
    /// The first list of each slot that shows the traffic a second time.
    pub repeated: Vec<ListPlace>,
    /// The same for bytes that cannot be told to be traffic.
    pub left_out: Vec<ListPlace>,
    /// The same for numbers that could be hex or decimal.
    pub ambiguous: Option<ListPlace>,
    /// The same for a network's packets, with their form.
    pub network: Option<(ListPlace, &'static NetworkForm)>,
}

/// A slot with all its lists.
struct SightedSlot {
    id: SlotId,
    slot: LogSlot,
    sightings: Vec<Sighting>,
    looks_like_bytes: bool,
}

struct Studied {
    candidate: SightedSlot,
    study: Study,
    rows: Vec<(ListPlace, TrafficRow)>,
}

impl Studied {
    fn is_proven(&self) -> bool {
        // Lone numbers are many, and some of them will fit a short checksum.
        let score = &self.study.score;
        if self.candidate.looks_like_bytes { score.valid > 0 } else { score.is_telling }
    }

    fn is_directed(&self) -> bool {
        self.rows.iter().any(|(_, row)| row.cue.is_some_and(|cue| cue.strength != Strength::Party))
    }

    fn merit(&self) -> i64 {
        let bytes: usize = self.rows.iter().map(|(_, row)| row.bytes.len()).sum();
        let (valid, total) = (self.study.score.valid as i64, self.study.score.total.max(1) as i64);
        if self.is_proven() { bytes as i64 * (2 * valid - total) / total } else { bytes as i64 }
    }

    /// The first of its rows that are packets of a network, if those are too many for chance.
    fn network_packets(&self) -> Option<(ListPlace, &'static NetworkForm)> {
        protocols::network_forms().find_map(|form| {
            let mut packets = self.rows.iter().filter(|(_, row)| (form.is_packet)(&row.bytes));
            let (first, count) = (packets.next()?.0, 1 + packets.count());
            (count * 3 >= self.rows.len() || count >= 4).then_some((first, form))
        })
    }

    fn read_as(&mut self, reading: ListFormat, lines: &[LogLine]) {
        let SightedSlot { slot, sightings, .. } = &self.candidate;
        let row = |at: &Sighting| {
            let line = &lines[at.line];
            let bytes = reading.bytes(line, at.list).ok().filter(|bytes| !bytes.is_empty())?;
            Some(((at.line, at.list), TrafficRow { bytes, cue: slot.cue(&line.lists[at.list], at.announced), reading }))
        };
        (self.rows, self.study.reading) = (sightings.iter().filter_map(row).collect(), reading);
    }
}

fn candidates(lines: &[LogLine]) -> Vec<SightedSlot> {
    let (mut all, mut by_id) = (Vec::<SightedSlot>::new(), FxHashMap::<SlotId, Vec<usize>>::default());
    // Long lists show what a slot is like, and short ones then join them.
    for long in [true, false] {
        let mut heading = Heading::default();
        for (number, line) in lines.iter().enumerate() {
            for (index, list) in line.lists.iter().enumerate().filter(|(_, list)| list.looks_like_bytes == long) {
                let known = by_id.entry(list.slot).or_default();
                let place = known.iter().copied().find(|&place| all[place].slot.admits(list)).or_else(|| {
                    // A short list beside a long one is its counter or its length.
                    let is_alone = || !line.lists.iter().any(|other| other.looks_like_bytes);
                    let may_lead = long || is_alone() && !matches!(list.style.separator, Some(Separator::Tight(_)));
                    (may_lead && known.len() < MOST_STYLES).then(|| {
                        known.push(all.len());
                        all.push(SightedSlot {
                            id: list.slot,
                            slot: LogSlot::new(list),
                            sightings: Vec::new(),
                            looks_like_bytes: long,
                        });
                        all.len() - 1
                    })
                });
                if let Some(candidate) = place.map(|place| &mut all[place]) {
                    candidate.slot.learn(list);
                    candidate.sightings.push(Sighting {
                        line: number,
                        list: index,
                        announced: heading.announces(list),
                    });
                }
            }
            heading.follow(line, line.lists.iter().find(|list| list.looks_like_bytes));
        }
    }
    for SightedSlot { slot, sightings, .. } in &mut all {
        sightings.sort_by_key(|at| (at.line, at.list));
        slot.inherits = sightings.iter().filter(|at| at.announced.is_some()).count() * 5 >= sightings.len() * 3;
    }
    all
}

impl LogSurvey {
    pub fn of(lines: &[LogLine], hints: &Hints) -> Self {
        let mut survey = Self::default();
        let mut studied = survey.study(lines, hints);
        studied.sort_by_key(|it| {
            (!it.is_proven(), !it.candidate.looks_like_bytes, !it.is_directed(), Reverse(it.merit()), it.rows[0].0)
        });
        survey.is_proven = studied.iter().any(Studied::is_proven);
        survey.protocol = studied.first().filter(|it| it.is_proven()).and_then(|it| it.study.score.protocol.clone());
        // Among many slots of other numbers, one may fit some protocol's short checksum.
        let name = survey.protocol.as_ref().map(|protocol| protocol.name());
        for it in &mut studied {
            if it.study.score.protocol.as_ref().map(|protocol| protocol.name()) != name && !it.is_directed() {
                it.study.score = ChecksumScore::default();
            }
        }
        // A slot may depend on one that comes after it, as wrapped rows do on their first.
        for is_last_round in [false, true] {
            for mut it in std::mem::take(&mut studied) {
                if it.is_proven() || survey.is_plausible(&mut it, lines, hints) {
                    survey.accept(it, lines);
                } else if !is_last_round {
                    studied.push(it);
                } else if it.candidate.looks_like_bytes {
                    survey.reject(it, lines);
                }
            }
        }
        survey.left_out.sort_unstable();
        // A frame may be spread over several slots.
        survey.is_proven = survey.is_proven
            || survey.slots.len() > 1
                && ChecksumScore::of(survey.rows.values().map(|row| &row.bytes), hints).is_telling;
        survey
    }

    pub fn slots_with_traffic(&self) -> usize {
        self.slots.values().flatten().filter(|slot| slot.reading.is_some()).count()
    }

    fn study(&mut self, lines: &[LogLine], hints: &Hints) -> Vec<Studied> {
        let mut candidates = candidates(lines);
        let has_cue = |it: &SightedSlot| lines[it.sightings[0].line].lists[it.sightings[0].list].cue.is_some();
        candidates.sort_by_key(|it| (!has_cue(it), Reverse(it.sightings.len())));
        let (long, mut short): (Vec<_>, Vec<_>) = candidates.into_iter().partition(|it| it.looks_like_bytes);
        // Bytes show some hex or some small numbers, and unlike a counter they fall about as often as they rise.
        // `8B` and `25B` in every line are sizes.
        short.retain(|it| {
            let lists = || it.sightings.iter().map(|at| (&lines[at.line], &lines[at.line].lists[at.list]));
            let words: Vec<_> = lists()
                .map(|(line, list)| line.word(&line.tokens_of(list)[0]))
                .map(|word| (word.len(), word))
                .collect();
            let (rises, falls) = (
                words.windows(2).filter(|two| two[1] > two[0]).count(),
                words.windows(2).filter(|two| two[1] < two[0]).count(),
            );
            let has_small_numbers = words.iter().filter(|(width, _)| *width == 1).count() >= 3;
            let is_size =
                |word: &[u8]| matches!(word, [b'1'..=b'9', digits @ .., b'B'] if digits.iter().all(u8::is_ascii_digit));
            let are_sizes = lists().all(|(_, list)| list.tokens.len() == 1) && words.iter().all(|it| is_size(it.1));
            (rises < 4 || falls * 8 > rises)
                && !are_sizes
                && (has_small_numbers || lists().any(|(line, list)| has_hex_look(line, list)))
        });
        let mut studied = Vec::new();
        for candidate in long.into_iter().take(MOST_STUDIED).chain(short.into_iter().take(MOST_STUDIED_OF_SHORT_LISTS))
        {
            let Some(study) = Study::of(lines, &candidate.sightings, hints) else { continue };
            let mut it = Studied { candidate, study, rows: Vec::new() };
            it.read_as(it.study.reading, lines);
            if let Some((place, form)) = it.network_packets().filter(|_| !hints.takes_any_bytes()) {
                self.network.get_or_insert((place, form));
                it.rows.retain(|(_, row)| !(form.is_packet)(&row.bytes));
                if !it.rows.iter().any(|(_, row)| (form.is_frame)(&row.bytes)) {
                    self.slots.entry(it.candidate.id).or_default().push(it.candidate.slot);
                    continue;
                }
                it.study.score.valid = it.study.score.valid.max(it.study.score.total / 2);
            }
            studied.extend(Some(it).filter(|it| !it.rows.is_empty()));
        }
        studied
    }

    /// Whether a slot without valid checksums is traffic. It may be read again in the notation of another.
    fn is_plausible(&mut self, it: &mut Studied, lines: &[LogLine], hints: &Hints) -> bool {
        if self.rows.is_empty() {
            return !self.is_proven && self.network.is_none() && self.can_stand_alone(it, lines, hints);
        }
        let style = it.candidate.slot.style;
        let model =
            self.slots.values().flatten().filter(|slot| slot.style.is_like(style)).find_map(|slot| slot.reading);
        if let Some(model) = model.filter(|model| model.notation != it.study.reading.notation) {
            it.read_as(ListFormat { notation: model.notation, ..it.study.reading }, lines);
        }
        let lists = || it.rows.iter().map(|&((line, list), _)| (&lines[line], &lines[line].lists[list]));
        let mostly = |count: usize| count * 2 > it.rows.len();
        let is_new = |direction| !self.rows.values().any(|row| row.cue.is_some_and(|cue| cue.direction == direction));
        let mut cues = it.rows.iter().filter_map(|(_, row)| row.cue);
        let adds_direction = cues.any(|cue| cue.strength != Strength::Party && is_new(cue.direction));
        let follows_traffic = |line: usize| self.rows.range((line.saturating_sub(1), 0)..(line, 0)).next().is_some();
        let is_wrapped = it.rows.first().is_some_and(|((line, _), _)| follows_traffic(*line))
            && lists()
                .all(|(line, list)| list.is_bare && line.stamp.is_none() && (list.has_text || line.lists.len() == 1));
        if !it.candidate.looks_like_bytes {
            let is_last = |(line, list): &(&LogLine, &List)| list.tokens.end == line.tokens.len();
            let is_hex = mostly(lists().filter(|(line, list)| has_hex_look(line, list)).count());
            return model.is_some()
                && (adds_direction && is_hex && lists().all(|it| is_last(&it)) || is_wrapped && is_hex);
        }
        if model.is_none() {
            return adds_direction
                && !it.rows.is_empty()
                && !it.study.is_ambiguous
                && it.study.reading.notation != Notation::Decimal;
        }
        let begins_alike = |(_, row): &&(ListPlace, TrafficRow)| {
            self.rows.values().any(|known| known.bytes.get(..2) == row.bytes.get(..2))
        };
        !it.rows.is_empty()
            && (adds_direction
                || is_wrapped
                || !self.is_proven && (it.is_directed() || it.rows.len() >= self.rows.len().min(3))
                || lists().any(|(_, list)| list.is_trouble || list.is_retry)
                || mostly(it.rows.iter().take(50).filter(begins_alike).count() * it.rows.len().div_ceil(50)))
    }

    /// Whether a slot is traffic although no checksum in the log holds, as with a protocol that we do not know.
    fn can_stand_alone(&mut self, it: &Studied, lines: &[LogLine], hints: &Hints) -> bool {
        let (count, style) = (it.rows.len(), it.candidate.slot.style);
        let is_dense = count * 4 >= lines.len();
        if !it.candidate.looks_like_bytes {
            let lists = it.rows.iter().map(|&((line, list), _)| (&lines[line], &lines[line].lists[list]));
            let is_bare = lists.clone().all(|(_, list)| list.is_bare && list.tail == Tail::Nothing);
            let is_hex = lists.filter(|(line, list)| has_hex_look(line, list)).count() * 3 >= count;
            return it.study.reading.notation == Notation::Hex
                && is_hex
                && (count >= 8 && count * 16 >= lines.len() || is_dense && (it.is_directed() || is_bare));
        }
        let is_told = hints.radix.is_some() || hints.format.is_some();
        let is_decimal = it.study.reading.notation == Notation::Decimal;
        // A table of small numbers is more often anything else.
        if it.study.is_ambiguous || is_decimal && !it.is_directed() && hints.radix.is_none() {
            if it.is_directed() || is_dense || is_told {
                self.ambiguous.get_or_insert(it.rows[0].0);
            }
            return false;
        }
        let is_digest = style.is_packed == Some(true) && style.separator.is_none();
        let is_address = style.separator == Some(Separator::Tight(b'.')) && is_decimal;
        is_told || !is_address && (it.is_directed() || is_dense || count >= 4 && !is_digest)
    }

    fn accept(&mut self, mut it: Studied, lines: &[LogLine]) {
        let direction =
            |row: &TrafficRow| row.cue.filter(|cue| cue.strength > Strength::Party).map(|cue| cue.direction);
        let is_retry = it.rows.iter().any(|&((line, list), _)| lines[line].lists[list].is_retry);
        let repeats = |wanted: Option<Direction>, like: Option<Direction>| {
            let rows = || it.rows.iter().filter(|(_, row)| direction(row) == wanted);
            let repeated = rows().filter(|(place, row)| self.is_repeated(*place, &row.bytes, like)).count();
            !is_retry && repeated > 0 && repeated * 5 >= rows().count() * 3
        };
        // A program that is both master and device logs each frame once as sent and once as received.
        let both = [Some(Direction::Sent), Some(Direction::Received)];
        let is_mirror = both.iter().all(|&wanted| repeats(wanted, None));
        let repeated =
            both.into_iter().chain([None]).filter(|&wanted| is_mirror && wanted.is_some() || repeats(wanted, wanted));
        let mut slot = it.candidate.slot.clone();
        (slot.repeats, slot.reading) = (repeated.collect(), Some(it.study.reading));
        self.repeated
            .extend(it.rows.iter().find(|(_, row)| slot.repeats.contains(&direction(row))).map(|(place, _)| *place));
        it.rows.retain(|(_, row)| !slot.repeats.contains(&direction(row)));
        if it.rows.is_empty() {
            slot.reading = None;
        }
        self.rows.extend(it.rows);
        self.slots.entry(it.candidate.id).or_default().push(slot);
    }

    fn reject(&mut self, it: Studied, lines: &[LogLine]) {
        let is_part = |(place, row): &&(ListPlace, TrafficRow)| self.is_repeated(*place, &row.bytes, None);
        let is_hex = it.study.reading.notation == Notation::Hex && it.candidate.slot.style.is_packed != Some(true);
        if let Some(&(place, _)) = it.rows.first()
            && (is_hex || lines[place.0].lists[place.1].cue.is_some())
            && it.rows.iter().filter(is_part).count() * 2 < it.rows.len()
        {
            self.left_out.push(place);
        }
        self.slots.entry(it.candidate.id).or_default().push(it.candidate.slot);
    }

    /// Whether the traffic just before or after a place, in the direction `like`, has these bytes too.
    fn is_repeated(&self, place: ListPlace, bytes: &[u8], like: Option<Direction>) -> bool {
        let is_like = |row: &&TrafficRow| {
            like.is_none() || row.cue.is_none_or(|cue| Some(cue.direction) == like || cue.strength <= Strength::Party)
        };
        let near = |rows: &mut dyn Iterator<Item = (&ListPlace, &TrafficRow)>| {
            let mut length = 0;
            let rows = rows.map(|(_, row)| row).take_while(is_like).enumerate().take_while(|(index, row)| {
                let is_needed = *index == 0 || length + 1 < bytes.len();
                length += if *index == 0 { 0 } else { row.bytes.len() };
                is_needed
            });
            rows.map(|(_, row)| row.bytes.clone()).collect::<Vec<_>>()
        };
        let before = near(&mut self.rows.range(..place).rev());
        let around: Vec<u8> = before.into_iter().rev().chain(near(&mut self.rows.range(place..))).flatten().collect();
        memmem::find(&around, bytes).is_some()
    }
}

/// A short list that no one would write for a decimal number.
fn has_hex_look(line: &LogLine, list: &List) -> bool {
    let is_hex =
        |word: &[u8]| word.len().is_multiple_of(2) && (word[0] == b'0' || word.iter().any(u8::is_ascii_alphabetic));
    list.style.class == Class::Marked && line.tokens_of(list)[0].width() <= 2
        || list.style.class == Class::Number
            && line.tokens_of(list).last().is_some_and(|token| token.width() <= 6 && is_hex(line.word(token)))
}
