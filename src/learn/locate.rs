//! Finds where in a cut's pieces a checksum lies, and proves it on pieces that it was not fitted to.

use std::ops::Range;

use rustc_hash::{FxHashMap, FxHashSet};

use super::cuts::Cut;
use super::fit::{self, CONVINCING, Effort, Guess, choice_cost};
use super::stream::ByteStream;
use super::tally::{prevailing, share_of};

/// The most distinct pieces to which a checksum is fitted, and the most on which it is then checked.
const FITTED: usize = 32;
const CHECKED: usize = 32;
/// The bits by which it must beat chance on the pieces that were held back.
const CONFIRMED: f64 = 6.0;

/// Distinct pieces, of which every third is held back.
pub struct Selection {
    pub fitted: Vec<Range<usize>>,
    pub held_back: Vec<Range<usize>>,
}

impl Selection {
    /// Damage seldom repeats, so the commonest pieces come first. They come in groups of one length, which a CRC's
    /// polynomial needs, and of several lengths, which its start value needs.
    pub fn of(bytes: &[u8], pieces: &[Range<usize>]) -> Self {
        const GROUP: usize = 6;
        let mut distinct: FxHashMap<&[u8], (usize, usize)> = FxHashMap::default();
        for (place, piece) in pieces.iter().enumerate() {
            distinct.entry(&bytes[piece.clone()]).or_insert((0, place)).0 += 1;
        }
        let mut by_len: FxHashMap<usize, Vec<(usize, usize)>> = FxHashMap::default();
        distinct.into_iter().for_each(|(piece, found)| by_len.entry(piece.len()).or_default().push(found));
        let mut ranked = Vec::new();
        for (len, mut group) in by_len {
            // Neighbours in time are much alike, so a multiplication scatters them.
            group
                .sort_unstable_by_key(|&(count, place)| (usize::MAX - count, (place as u32).wrapping_mul(0x9E37_79B9)));
            let rarity = usize::MAX - group.iter().map(|found| found.0).sum::<usize>();
            let is_repeated = group[0].0 > 2;
            let ranks = group.into_iter().enumerate();
            ranked.extend(ranks.map(|(rank, (count, place))| {
                (rank / GROUP + usize::from(is_repeated && count == 1), rarity, len, rank, place)
            }));
        }
        ranked.sort_unstable();
        // Beyond the commonest lengths, more of those are worth more than the rare ones.
        let common = ranked.get(FITTED).map_or(usize::MAX, |last| if last.0 == 0 { last.1 } else { usize::MAX });
        ranked.sort_by_key(|entry| entry.1 > common);
        let part = |held: bool, most| {
            let chosen = ranked.iter().enumerate().filter(|(place, _)| (place % 3 == 2) == held);
            chosen.take(most).map(|(_, entry)| pieces[entry.4].clone()).collect()
        };
        Self { fitted: part(false, FITTED), held_back: part(true, CHECKED) }
    }
}

/// A piece with both of its ends moved.
pub fn moved(piece: &Range<usize>, from: isize, to: isize, limit: usize) -> Option<Range<usize>> {
    let range = piece.start.checked_add_signed(from)?..piece.end.checked_add_signed(to)?;
    (range.start + 1 < range.end && range.end <= limit).then_some(range)
}

/// The distinct spans that the pieces give once their ends are moved.
pub fn spans<'b>(bytes: &'b [u8], pieces: &[Range<usize>], from: isize, to: isize) -> Vec<&'b [u8]> {
    let mut seen = FxHashSet::default();
    let all = pieces.iter().filter_map(|piece| Some(&bytes[moved(piece, from, to, bytes.len())?]));
    all.filter(|span| seen.insert(*span)).collect()
}

/// The evidence for a guess, if it is convincing and the spans that were held back bear it out.
pub fn proof(guess: &Guess, fitted: &[&[u8]], held_back: &[&[u8]]) -> Option<f64> {
    let unseen: Vec<_> = held_back.iter().copied().filter(|span| !fitted.contains(span)).collect();
    let hits = unseen.iter().filter(|span| guess.holds(span)).count();
    let confirmation = hits as f64 * f64::from(guess.algorithm.width()) - choice_cost(unseen.len(), hits);
    let evidence = (confirmation >= CONFIRMED).then(|| guess.evidence(&[fitted, &unseen].concat()));
    evidence.filter(|&evidence| evidence >= CONVINCING)
}

/// A checksum, and the places in the stream where it holds.
#[derive(Clone, Debug)]
pub struct Located {
    pub guess: Guess,
    pub evidence: f64,
    /// Each is some covered bytes and their checksum.
    pub spans: Vec<Range<usize>>,
    /// The bytes of the spans to which it was fitted.
    pub fitted: Vec<Vec<u8>>,
}

impl Located {
    pub fn new(guess: Guess, evidence: f64, bytes: &[u8], pieces: &[Range<usize>], (from, to): (isize, isize)) -> Self {
        let all = pieces.iter().filter_map(|piece| moved(piece, from, to, bytes.len()));
        Self {
            guess,
            evidence,
            spans: all.filter(|span| guess.holds(&bytes[span.clone()])).collect(),
            fitted: Vec::new(),
        }
    }
}

pub fn locate(stream: &ByteStream, cut: &Cut) -> Option<Located> {
    let (bytes, selection) = (&stream.bytes, Selection::of(&stream.bytes, &cut.pieces));
    let is_constant = |edge: fn(&Range<usize>) -> usize, distance| {
        prevailing(selection.fitted.iter().map(|piece| stream.near(edge(piece), distance)), 0.95).is_some()
    };
    let mut found = Vec::new();
    for to in cut.to.clone().filter(|to| !is_constant(|piece| piece.end, to - 1)) {
        for from in cut.from.clone() {
            // A start value can stand in for constant bytes, so only a named CRC needs to be tried at each of them.
            let effort = if is_constant(|piece| piece.start, from) { Effort::Named } else { Effort::Full };
            let fitted = spans(bytes, &selection.fitted, from, to);
            let Some((guess, merit)) = fit::best(&fitted, effort).filter(|best| best.1 > CONVINCING / 3.0) else {
                continue;
            };
            found.push((merit, guess, (from, to), fitted));
        }
    }
    found.sort_by(|a, b| b.0.total_cmp(&a.0));
    found.into_iter().take(8).find_map(|(_, guess, ends, fitted)| {
        let evidence = proof(&guess, &fitted, &spans(bytes, &selection.held_back, ends.0, ends.1))?;
        let fitted = fitted.into_iter().filter(|span| guess.holds(span)).map(<[u8]>::to_vec).collect();
        Some(Located { fitted, ..Located::new(guess, evidence, bytes, &cut.pieces, ends) })
    })
}

/// The same checksum as in other frames of the bus. That needs less proof, so a few distinct pieces will do.
pub fn locate_known(stream: &ByteStream, cut: &Cut, guess: Guess) -> Option<Located> {
    let (bytes, Selection { fitted, held_back }) = (&stream.bytes, Selection::of(&stream.bytes, &cut.pieces));
    let (pieces, guess) = ([fitted, held_back].concat(), Guess { cost: 0.0, ..guess });
    let ends = cut.to.clone().flat_map(|to| cut.from.clone().map(move |from| (from, to)));
    // An XOR that holds still does with a constant byte behind it and another start value.
    let varies = |spans: &[&[u8]]| spans.len() < 3 || prevailing(spans.iter().map(|span| span.last()), 0.9).is_none();
    let weighed = ends.map(|(from, to)| (spans(bytes, &pieces, from, to), (from, to))).filter(|it| varies(&it.0));
    let weighed = weighed.map(|(spans, ends)| (guess.merit(&spans), ends));
    // A few damaged pieces may be as many distinct ones as all the others.
    let weight = |&(merit, (from, to)): &(f64, (isize, isize))| {
        let holds = |piece| moved(piece, from, to, bytes.len()).is_some_and(|span| guess.holds(&bytes[span]));
        merit * share_of(cut.pieces.iter().take(10 * FITTED), holds)
    };
    let convincing = weighed.filter(|found| found.0 >= CONVINCING / 2.0).map(|found| (weight(&found), found));
    let (_, (merit, ends)) = convincing.max_by(|a, b| a.0.total_cmp(&b.0))?;
    Some(Located::new(guess, merit, bytes, &cut.pieces, ends))
}
