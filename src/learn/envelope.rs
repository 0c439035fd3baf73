//! From the spans that a checksum vouches for to the shapes that their frames may have.

use std::ops::Range;

use rustc_hash::FxHashMap;

use super::edges::{CONSTANT, Edges, constant_run, divisions, is_sync_pair};
use super::fit::{self, Effort, Guess};
use super::length::length_field;
use super::locate::{Selection, moved, proof, spans};
use super::stream::ByteStream;
use super::tally::{prevailing, share_of, tally};
use crate::dissect::wire::{Algorithm, Checksum, Coding, FrameShape, Framing, Place};

/// A shape that may fit, and whether the line showed where its frames begin.
#[derive(Clone, Debug)]
pub struct Proposal {
    pub shape: FrameShape,
    pub edges_are_shown: bool,
}

/// A few of each distinct span, so that an idle message does not drown the others.
fn varied(bytes: &[u8], all: &[Range<usize>]) -> Vec<Range<usize>> {
    let mut seen: FxHashMap<&[u8], usize> = FxHashMap::default();
    let rare =
        all.iter().filter(|span| *seen.entry(&bytes[(*span).clone()]).and_modify(|count| *count += 1).or_default() < 4);
    let rare: Vec<_> = rare.cloned().collect();
    rare.iter().step_by(rare.len().div_ceil(600).max(1)).cloned().collect()
}

/// Spans from their first byte that varies, with the checksums at their end.
struct Evidence<'a> {
    stream: &'a ByteStream,
    all: Vec<Range<usize>>,
    varied: Vec<Range<usize>>,
    /// The first checksum as it is if it also covers the N constant bytes before the span, for each N that can be.
    coverings: Vec<Option<Guess>>,
    /// One that follows the first, and how many bytes before it it leaves out.
    second: Option<(Guess, usize)>,
}

/// The likeliest first. Without a checksum, the spans run from the first to the last byte that varies.
pub fn proposals(stream: &ByteStream, found: &[Range<usize>], guess: Option<Guess>) -> Vec<Proposal> {
    let Some(evidence) = Evidence::new(stream, found, guess) else { return Vec::new() };
    let mut ways: Vec<_> = divisions(stream, &evidence.all, &evidence.varied);
    let has_size = evidence.has_size();
    for way in &mut ways {
        way.weight -= evidence.cheapest(way.before).map_or(0.0, |(_, guess)| guess.cost.min(30.0) / 2.0);
        way.weight += if has_size || way.end.is_empty() { 0.0 } else { 3.0 };
    }
    ways.sort_by(|a, b| b.weight.total_cmp(&a.weight));
    let best = |is_measured: bool| ways.iter().filter(move |way| way.is_measured == is_measured).take(2);
    best(true).chain(best(false)).flat_map(|way| evidence.shapes(way)).collect()
}

impl<'a> Evidence<'a> {
    fn new(stream: &'a ByteStream, found: &[Range<usize>], guess: Option<Guess>) -> Option<Self> {
        let bytes = &stream.bytes;
        let shift = |spans: &[Range<usize>], from, to| {
            spans.iter().filter_map(|span| moved(span, from, to, bytes.len())).collect::<Vec<_>>()
        };
        let some = varied(bytes, found);
        let room = some.iter().map(Range::len).min()?.saturating_sub(guess.map_or(0, |guess| guess.size()) + 1);
        let skipped = constant_run(stream, some.iter().map(|span| span.start), 0, 1).len().min(room);
        let (all, varied) = (shift(found, skipped as isize, 0), shift(&some, skipped as isize, 0));
        let mut evidence = Self { stream, all, varied, coverings: Vec::new(), second: None };
        let Some(guess) = guess else { return Some(evidence) };

        let selection = Selection::of(bytes, &evidence.varied);
        let constant = constant_run(stream, evidence.varied.iter().map(|span| span.start), -1, -1).len().max(skipped);
        for covered in 0..=constant {
            let wider = spans(bytes, &selection.fitted, -(covered as isize), 0);
            let holds =
                |other: &Guess| other.size() == guess.size() && share_of(&wider, |span| other.holds(span)) >= CONSTANT;
            let refitted = || fit::best(&wider, Effort::Full).map(|best| best.0).filter(holds);
            let proved = Some(guess).filter(|_| covered == skipped);
            evidence.coverings.push(proved.into_iter().chain(refitted()).min_by(|a, b| a.cost.total_cmp(&b.cost)));
        }
        evidence.second = second_checksum(bytes, &selection, guess.size());
        if let Some((second, _)) = evidence.second {
            (evidence.all, evidence.varied) =
                (shift(&evidence.all, 0, second.size() as isize), shift(&evidence.varied, 0, second.size() as isize));
        }
        Some(evidence)
    }

    /// The frames have one size, or a field that gives it.
    fn has_size(&self) -> bool {
        let spans = spans(&self.stream.bytes, &self.varied, -6, 0);
        prevailing(spans.iter().map(|span| span.len()), CONSTANT).is_some()
            || length_field(&spans, 0).is_some_and(|found| found.1 >= CONSTANT)
    }

    /// The most usual parameters that cover no more than `most` bytes before the span, and how many they cover.
    fn cheapest(&self, most: usize) -> Option<(usize, Guess)> {
        let possible =
            self.coverings.iter().take(most + 1).enumerate().filter_map(|(covered, guess)| Some((covered, (*guess)?)));
        possible.min_by(|a, b| a.1.cost.total_cmp(&b.1.cost))
    }

    fn shapes(&self, edges: &Edges) -> Vec<Proposal> {
        let stream = self.stream;
        let opening = constant_run(stream, self.varied.iter().map(|span| span.start), -(edges.before as isize), 1);
        let opening = &opening[..opening.len().min(edges.before)];
        let is_break =
            |span: &Range<usize>| span.start.checked_sub(edges.before).is_some_and(|at| stream.hints[at].is_break);
        let after_break = !opening.is_empty() && share_of(&self.varied, is_break) >= 0.8;
        let opening = &opening[usize::from(after_break)..];

        let common_cover = self
            .cheapest(edges.before)
            .filter(|(_, best)| self.coverings.iter().flatten().any(|other| other.cost > best.cost + 4.0));
        let uncovered =
            common_cover.map(|(covered, _)| (edges.before - usize::from(after_break)).saturating_sub(covered));
        let run = opening
            .iter()
            .take_while(|byte| Some(*byte) == opening.first())
            .count()
            .min(uncovered.unwrap_or(usize::MAX));
        let is_preamble = run >= 3 && run < opening.len() || run > 0 && edges.filler == Some(opening[0]);
        let lead = usize::from(after_break) + if is_preamble { run } else { 0 };
        let (preamble, opening) = if is_preamble { (vec![opening[0]], &opening[run..]) } else { (Vec::new(), opening) };
        let before = edges.before - lead;

        // A constant byte behind the start may be the address of the only device, so a start is kept short.
        let is_pair = matches!(opening, [first, second, ..] if is_sync_pair(*first, *second));
        let paired = if is_pair || before > opening.len() { 2 } else { 1 };
        let likeliest =
            common_cover.map_or(0, |(covered, _)| before.saturating_sub(covered)).min(4).max(paired).min(opening.len());
        let mut start_lens = vec![likeliest];
        if matches!(stream.coding, Some(Coding::Hex | Coding::Cobs)) {
            start_lens.extend((0..=opening.len().min(2)).filter(|&len| len != likeliest));
        }
        let shape = |start_len: usize| {
            // Where nothing tells what is covered, a checksum that covers more finds more damage.
            let widest =
                (0..=before - start_len).rev().find_map(|covered| Some((covered, (*self.coverings.get(covered)?)?)));
            let first = common_cover.filter(|cover| cover.0 <= before).or(widest).or(self.cheapest(before));
            let mut checksums: Vec<_> = first
                .map(|(covered, guess)| Checksum { from: before - covered, ..guess.checksum() })
                .into_iter()
                .collect();
            checksums.extend(self.second.map(|(guess, except_last)| Checksum {
                from: before,
                except_last,
                ..guess.checksum()
            }));
            let (start, end, coding) = (opening[..start_len].to_vec(), edges.end.clone(), stream.coding.clone());
            let shape = FrameShape {
                after_break,
                preamble: preamble.clone(),
                start,
                end,
                coding,
                checksums,
                ..FrameShape::default()
            };
            (first.is_some() || self.coverings.is_empty()).then_some(shape)
        };
        let frames = spans(&stream.bytes, &self.varied, -(before as isize), edges.end.len() as isize);
        let shapes = start_lens.into_iter().filter_map(shape).flat_map(|shape| framings(shape, &frames));
        let fits_coding = |shape: &FrameShape| {
            shape.coding != Some(Coding::Cobs) || shape.framing == Framing::Delimiters && shape.end == [0]
        };
        shapes.filter(fits_coding).map(|shape| Proposal { shape, edges_are_shown: edges.is_shown }).collect()
    }
}

/// A checksum right behind the first one, over the same bytes and perhaps over the first too.
fn second_checksum(bytes: &[u8], selection: &Selection, first_size: usize) -> Option<(Guess, usize)> {
    let ways = [2, 1].into_iter().flat_map(|size| [(size, first_size), (size, 0)]);
    ways.into_iter().find_map(|(size, left_out)| {
        let joined = |pieces: &[Range<usize>]| -> Vec<Vec<u8>> {
            let join = |span: &[u8]| [&span[..span.len() - size - left_out], &span[span.len() - size..]].concat();
            spans(bytes, pieces, 0, size as isize)
                .into_iter()
                .filter(|span| span.len() > size + left_out)
                .map(join)
                .collect()
        };
        let [fitted, held_back] = [&selection.fitted, &selection.held_back].map(|pieces| joined(pieces));
        let [fitted, held_back] =
            [&fitted, &held_back].map(|spans| spans.iter().map(Vec::as_slice).collect::<Vec<_>>());
        let (guess, _) = fit::best(&fitted, Effort::Full).filter(|best| best.0.size() == size)?;
        // With a constant byte behind it, a sum or XOR merely says the same again.
        let varies = prevailing(fitted.iter().map(|span| span.last()), 0.5).is_none();
        (varies && share_of(&fitted, |span| guess.holds(span)) >= CONSTANT).then_some(())?;
        proof(&guess, &fitted, &held_back).map(|_| (guess, left_out))
    })
}

/// The shape with each framing that can hold for these distinct plain frames, the strictest first.
fn framings(mut shape: FrameShape, frames: &[&[u8]]) -> Vec<FrameShape> {
    let mut shapes = Vec::new();
    let sizes = tally(frames.iter().map(|frame| frame.len()));
    let length = length_field(frames, shape.start.len()).filter(|found| found.1 >= 0.6).map(|found| found.0);
    let is_delimited = shape.coding.is_some() && !shape.end.is_empty();
    if let Some(length) = length {
        let framing = if is_delimited { Framing::Delimiters } else { Framing::Length };
        shapes.push(FrameShape { framing, length: Some(length), ..shape.clone() });
    }
    if let Some(&(size, _)) = sizes.first().filter(|size| size.1 * 10 >= frames.len() * 6 && !is_delimited) {
        shapes.push(FrameShape { framing: Framing::Fixed, size: Some(size), ..shape.clone() });
    }
    let behind = shape.trailer_len();
    let before_checksum = |distance: usize| {
        prevailing(frames.iter().map(|frame| frame.iter().rev().nth(behind + distance).copied()), CONSTANT).flatten()
    };
    if let (Some(last), [checksum]) = (before_checksum(0), &mut shape.checksums[..]) {
        // A separator before the checksum, such as NMEA's `*`, is often not covered.
        if checksum.algorithm == (Algorithm::Xor { init: last }) && last != 0 {
            (checksum.algorithm, checksum.except_last) = (Algorithm::Xor { init: 0 }, 1);
        }
        if shape.end.is_empty() {
            let end =
                before_checksum(1).filter(|byte| [0x10, b'\r'].contains(byte)).into_iter().chain([last]).collect();
            let checksums = vec![Checksum { place: Place::AfterEnd, ..*checksum }];
            shapes.push(FrameShape { framing: Framing::Delimiters, end, checksums, ..shape.clone() });
        }
    }
    if !shape.end.is_empty() {
        shapes.push(FrameShape { framing: Framing::Delimiters, ..shape });
    } else if !shape.checksums.is_empty() {
        shapes.push(FrameShape { framing: if shape.after_break { Framing::Break } else { Framing::Gap }, ..shape });
    }
    shapes
}

/// A checksum within the header of these plain frames, which all have this shape.
pub fn header_checksum(shape: &FrameShape, frames: &[Vec<u8>]) -> Option<(Checksum, f64)> {
    const REACH: usize = 14;
    let room = frames.iter().map(Vec::len).min()?.checked_sub(shape.trailer_len())?.min(REACH);
    let taken = shape.length.map_or(0, |length| length.slot.range().end).max(shape.start.len());
    (taken + 1..=room).find_map(|end| {
        let heads = tally(frames.iter().map(|frame| &frame[..end]));
        prevailing(heads.iter().map(|head| head.0[end - 1]), 0.5).is_none().then_some(())?;
        let fitting = (0..end.saturating_sub(2).min(5)).rev().filter_map(|from| {
            let spans: Vec<_> =
                tally(frames.iter().map(|frame| &frame[from..end])).into_iter().map(|span| span.0).collect();
            let (fitted, held_back) = spans.split_at((spans.len() * 2 / 3).min(32));
            let (guess, _) = fit::best(fitted, Effort::Full)?;
            (end - guess.size() >= taken && share_of(frames, |frame| guess.holds(&frame[from..end])) >= CONSTANT)
                .then_some(())?;
            Some((from, guess, proof(&guess, fitted, &held_back[..held_back.len().min(32)])?))
        });
        let (from, guess, evidence) = fitting.min_by(|a, b| a.1.cost.total_cmp(&b.1.cost))?;
        Some((Checksum { place: Place::Header(end - guess.size()), from, ..guess.checksum() }, evidence))
    })
}
