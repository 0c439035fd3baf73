//! Rough ways to cut a stream into frames, before anything is known of it.
//!
//! A cut need not be right. It is enough that a fair share of its pieces begin and end at the same distance from a
//! frame's beginning and end, because the search for a checksum tries the distances.

use std::ops::{Range, RangeInclusive};

use rustc_hash::{FxHashMap, FxHashSet};

use super::stream::{ByteStream, Hints};
use super::tally::{entropy, median, prevailing, tally};
use crate::line::share;

const PIECE_LENS: RangeInclusive<usize> = 3..=1100;
/// Fewer pieces prove nothing.
const FEWEST_PIECES: usize = 4;

#[derive(Clone, Debug)]
pub struct Cut {
    pub pieces: Vec<Range<usize>>,
    /// How far from a piece's start the covered bytes may begin, and how far from its end the checksum may end.
    pub from: RangeInclusive<isize>,
    pub to: RangeInclusive<isize>,
}

fn between(places: &[usize]) -> Vec<Range<usize>> {
    places.windows(2).map(|pair| pair[0]..pair[1]).filter(|piece| PIECE_LENS.contains(&piece.len())).collect()
}

/// A preamble may differ in length from frame to frame, so a run of the byte that usually opens or closes a piece goes.
fn trimmed(stream: &ByteStream, mut pieces: Vec<Range<usize>>) -> Vec<Range<usize>> {
    let bytes = &stream.bytes;
    let first = prevailing(pieces.iter().map(|piece| bytes[piece.start]), 0.6);
    let last = prevailing(pieces.iter().map(|piece| bytes[piece.end - 1]), 0.6);
    for piece in &mut pieces {
        piece.start += bytes[piece.clone()].iter().take_while(|&&byte| Some(byte) == first).count();
        piece.end -= bytes[piece.clone()].iter().rev().take_while(|&&byte| Some(byte) == last).count();
    }
    pieces.retain(|piece| !piece.is_empty());
    pieces
}

/// The stretches between breaks, between silences and between reads, where they are not the same.
pub fn by_hints(stream: &ByteStream) -> Vec<Vec<Range<usize>>> {
    let tests: [fn(&Hints) -> bool; 3] = [|it| it.is_break, |it| it.silence, |it| it.read];
    let places = |test: fn(&Hints) -> bool| (0..=stream.len()).filter(move |&at| stream.hints.get(at).is_none_or(test));
    let mut cuts = tests.map(|test| between(&places(test).collect::<Vec<_>>())).to_vec();
    cuts.dedup();
    cuts.retain(|pieces| pieces.len() >= FEWEST_PIECES);
    cuts
}

/// Where each sequence of `len` bytes stands that is commoner than chance would make it.
fn frequent(stream: &ByteStream, len: usize) -> Vec<Vec<usize>> {
    let counts = tally(stream.bytes.windows(len));
    let by_chance = stream.len() as f64 / 256f64.powi(len as i32);
    let least = (by_chance * 1.3 + 4.0 * by_chance.sqrt() + FEWEST_PIECES as f64).max(stream.len() as f64 / 1100.0);
    let common = counts.iter().take(64).take_while(|count| count.1 as f64 >= least);
    common.map(|(marker, _)| memchr::memmem::find_iter(&stream.bytes, marker).collect()).collect()
}

/// The places of byte sequences that may stand once in every frame: the commonest, and the most evenly spread.
pub fn markers(stream: &ByteStream) -> Vec<Vec<usize>> {
    let unevenness = |places: &Vec<usize>| {
        let lens: Vec<_> = places.windows(2).map(|pair| pair[1] - pair[0]).filter(|&len| len > 2).collect();
        let squares: usize = lens.iter().map(|len| len * len).sum();
        (1000.0 * squares as f64 * lens.len() as f64 / (lens.iter().sum::<usize>() as f64).powi(2).max(1.0)) as usize
    };
    let mut ranked = Vec::new();
    for (len, kept) in [(2, 5), (1, 6), (3, 2)] {
        let mut by_count = frequent(stream, len);
        by_count.retain(|places| between(places).len() >= FEWEST_PIECES);
        let mut by_spread = by_count.clone();
        by_spread.sort_by_cached_key(unevenness);
        ranked.extend(by_count.into_iter().take(kept).enumerate().chain(by_spread.into_iter().take(kept).enumerate()));
    }
    ranked.sort_by_key(|marker| marker.0);
    // Neighbours within one delimiter give the same pieces.
    let mut seen = FxHashSet::default();
    let lens = |places: &[usize]| between(places).iter().map(Range::len).collect::<Vec<_>>();
    ranked.into_iter().map(|marker| marker.1).filter(|places| seen.insert(lens(places))).collect()
}

/// Without a start byte, frames still open in a few ways, and behind a checksum that may be anything.
fn openings(stream: &ByteStream) -> Vec<usize> {
    let mut before: FxHashMap<&[u8], Vec<u8>> = FxHashMap::default();
    stream.bytes.windows(3).for_each(|three| before.entry(&three[1..]).or_default().push(three[0]));
    let least = (stream.len() / 2000).max(FEWEST_PIECES + 2);
    before.retain(|pair, bytes| {
        pair[0] != pair[1] && bytes.len() >= least && entropy(bytes.iter()) > 0.5 * (bytes.len().min(256) as f64).log2()
    });
    let pairs = stream.bytes.windows(2).enumerate().filter(|(_, pair)| before.contains_key(pair));
    let mut places: Vec<_> = pairs.map(|(at, _)| at).collect();
    places.dedup_by(|later, earlier| *later - *earlier < 4);
    places
}

/// Takes a byte as a length, jumps, and goes on from where it lands. With the right rule, a walk from anywhere soon
/// lands on a true length field and then stays on them, and the bytes around its stops are much alike.
pub fn length_walks(stream: &ByteStream) -> Vec<Vec<usize>> {
    const KEPT: usize = 5;
    let bytes = &stream.bytes;
    let background = entropy(bytes.iter());
    let mut walks: Vec<(f64, Vec<usize>)> = Vec::new();
    for (mask, times, plus) in [(0xFF, 1), (0xFF, 2), (0x7F, 1), (0x0F, 1)]
        .into_iter()
        .flat_map(|(mask, times)| (1..=24).map(move |plus| (mask, times, plus)))
    {
        let step = |&at: &usize| Some(at + usize::from(*bytes.get(at)? & mask) * times + plus);
        let stops: Vec<_> = std::iter::successors(Some(0), step).take_while(|&at| at < bytes.len()).collect();
        let is_idle = |at: usize| bytes[at..].iter().take(plus.max(3)).all(|&byte| byte == bytes[at]);
        let telling: Vec<_> = stops.iter().copied().filter(|&at| !is_idle(at)).collect();
        let some = &telling[..telling.len().min(600)];
        // Few stops look alike by chance.
        let expected = background.min((some.len().max(1) as f64).log2() - 0.5);
        let saved = |distance| (expected - entropy(some.iter().map(|&at| stream.near(at, distance)))).max(0.0);
        let likeness: f64 = (-3..=3).map(saved).sum();
        if likeness > 2.0 {
            walks.push((likeness * likeness * telling.len() as f64, stops));
        }
    }
    walks.sort_by(|a, b| b.0.total_cmp(&a.0));
    walks.dedup_by(|a, b| a.1 == b.1);
    walks.into_iter().take(KEPT).map(|walk| walk.1).collect()
}

/// The likeliest first. They are made as they are asked for, since the first often settles the matter.
pub fn whole_frames(stream: &ByteStream) -> impl Iterator<Item = Cut> + '_ {
    let hinted =
        by_hints(stream).into_iter().map(|pieces| Cut { pieces: trimmed(stream, pieces), from: -4..=12, to: -4..=2 });
    let unhinted = [()].into_iter().flat_map(move |()| {
        let marked = |places: Vec<usize>| Cut { pieces: trimmed(stream, between(&places)), from: -6..=12, to: -9..=4 };
        let walked = |places: Vec<usize>| Cut { pieces: between(&places), from: -8..=5, to: -11..=0 };
        let mut likely = markers(stream);
        let unlikely = likely.split_off(likely.len().min(3));
        let walks = [()].into_iter().flat_map(move |()| length_walks(stream).into_iter().chain([openings(stream)]));
        likely.into_iter().map(marked).chain(walks.map(walked)).chain(unlikely.into_iter().map(marked))
    });
    hinted.chain(unhinted).filter(|cut| cut.pieces.len() >= FEWEST_PIECES)
}

/// For frames that nothing cuts apart: those that open alike often have one length, so each length is tried.
pub fn by_opening(stream: &ByteStream) -> impl Iterator<Item = Cut> + '_ {
    const LONGEST: isize = 40;
    let is_varied = |places: &Vec<usize>| {
        let distinct = tally(places.iter().filter_map(|&at| stream.bytes.get(at..at + 8))).len();
        distinct >= 2 * FEWEST_PIECES && median(places.windows(2).map(|pair| pair[1] - pair[0])) > Some(3)
    };
    let anchors = [(2, 8), (1, 4)]
        .into_iter()
        .flat_map(move |(len, kept)| frequent(stream, len).into_iter().filter(is_varied).take(kept));
    anchors.filter(|places| share(places.len(), stream.len()) > 0.001).map(|places| {
        let pieces = places.into_iter().map(|at| at..at + LONGEST as usize).filter(|piece| piece.end <= stream.len());
        Cut { pieces: pieces.collect(), from: -2..=3, to: 4 - LONGEST..=0 }
    })
}
