//! Learns a shape anew from pieces whose edges are known: the parts of a pair, or the frames that open alike.

use std::mem::discriminant;
use std::ops::Range;

use super::best::{Best, LearnedShape};
use super::cuts::Cut;
use super::edges::CONSTANT;
use super::fit::Guess;
use super::scan::Scan;
use super::seams::{self, Seam};
use super::stream::ByteStream;
use super::tally::{mode, prevailing, share_of, tally};
use crate::dissect::wire::{FrameShape, Framing};
use crate::line::share;

/// The most bytes of a header that a loose shape may have left before its frames.
const LONGEST_HEADER: usize = 8;

fn scan(stream: &ByteStream, shapes: &[LearnedShape]) -> Scan {
    Scan::whole(stream, &shapes.iter().map(|learned| learned.shape.clone()).collect::<Vec<_>>())
}

fn frames(stream: &ByteStream, learned: &LearnedShape) -> Vec<Range<usize>> {
    scan(stream, std::slice::from_ref(learned)).frames.into_iter().map(|frame| frame.0).collect()
}

/// The shape with a checksum that nearly all of these pieces have.
fn checked(stream: &ByteStream, pieces: &[Range<usize>], known: Option<Guess>) -> Option<LearnedShape> {
    let excerpt = stream.excerpt(pieces.iter().cloned());
    let places = pieces.iter().scan(0, |at, piece| Some(std::mem::replace(at, *at + piece.len())..*at));
    let (cut, mut best) = (Cut { pieces: places.collect(), from: 0..=12, to: -4..=0 }, Best::default());
    best.try_cuts(&excerpt, [(&excerpt, cut)].into_iter(), known);
    best.shape.filter(|found| scan(&excerpt, std::slice::from_ref(found)).explained() >= CONSTANT)
}

/// The shape of pieces without a checksum, which must be of one size and open alike.
pub fn unchecked(stream: &ByteStream, pieces: &[Range<usize>]) -> Option<LearnedShape> {
    let size = prevailing(pieces.iter().map(Range::len), CONSTANT)?;
    let start = vec![prevailing(pieces.iter().map(|piece| stream.bytes[piece.start]), CONSTANT)?];
    Some(LearnedShape::unchecked(FrameShape {
        framing: Framing::Fixed,
        size: Some(size),
        start,
        ..FrameShape::default()
    }))
}

/// The shapes of its frames' parts, the one with the checksum first; or else the shape itself.
pub fn divided(stream: &ByteStream, whole: LearnedShape) -> Vec<LearnedShape> {
    let frames = frames(stream, &whole);
    let Some(seam) = seams::find(stream, &whole.shape, &frames) else { return vec![whole] };
    let explained = scan(stream, std::slice::from_ref(&whole)).explained();
    let parts = if seam.is_doubtful { None } else { parts(stream, &seam) };
    parts.filter(|parts| scan(stream, parts).explained() >= CONSTANT * explained).unwrap_or_else(|| {
        let first = mode(seam.firsts.iter().map(Range::len)).map(|size| 0..size.0);
        vec![LearnedShape { first_part: first, ..whole }]
    })
}

fn parts(stream: &ByteStream, seam: &Seam) -> Option<Vec<LearnedShape>> {
    let known = Some(seam.guess);
    let first = checked(stream, &seam.firsts, known).or_else(|| unchecked(stream, &seam.firsts))?;
    // More frames like the first may stand before the last one, or it is one itself.
    let is_firm = first.shape.checked_bits() + 8 * (first.shape.start.len() + first.shape.end.len()) > 16;
    let last = |second: &Range<usize>| {
        let like_first = is_firm.then(|| Scan::of(stream, std::slice::from_ref(&first.shape), second.clone()));
        like_first.and_then(|mut scan| scan.frames.pop()).map_or(second.start, |frame| frame.0.end)..second.end
    };
    let seconds: Vec<_> = seam.seconds.iter().map(last).filter(|second| second.len() > 2).collect();
    if seconds.len() < seam.seconds.len() / 2 {
        return Some(vec![first]);
    }
    let second = checked(stream, &seconds, known)?;
    // A header often has a weaker checksum than its data, but a request has that of its reply.
    let kind =
        |learned: &LearnedShape| learned.shape.checksums.last().map(|it| (discriminant(&it.algorithm), it.size()));
    kind(&first).is_none_or(|own| Some(own) == kind(&second)).then_some(())?;
    Some(if second.shape == first.shape { vec![first] } else { vec![second, first] })
}

/// End bytes alone may close several kinds of frame, each with a start of its own that no checksum covers. This is
/// the kind that has the most bytes.
pub fn main_kind(stream: &ByteStream, loose: &LearnedShape) -> Option<LearnedShape> {
    let (shape, checksum) = (&loose.shape, loose.shape.checksums.last()?);
    let is_loose = shape.framing == Framing::Delimiters && shape.start.is_empty() && shape.is_transparent();
    let scan = is_loose.then(|| scan(stream, std::slice::from_ref(loose)))?;
    let openings = scan.frames.iter().flat_map(|frame| std::iter::repeat_n(stream.bytes[frame.0.start], frame.0.len()));
    let opening = tally(openings).first()?.0;
    let ends = [0].into_iter().chain(scan.frames.iter().map(|frame| frame.0.end));
    let own = ends.zip(&scan.frames).filter(|(_, frame)| stream.bytes[frame.0.start] == opening);
    let own: Vec<_> = own.map(|(end, frame)| (frame.0.start - end, frame.0.clone())).collect();
    // What is left before each of them, with no silence between, is its header.
    let is_header = |len: &usize| {
        *len <= LONGEST_HEADER
            && share_of(&own, |frame| frame.0 >= *len) >= CONSTANT
            && share_of(&own, |frame| stream.hints[frame.1.start].is_boundary()) < 0.5
    };
    let header = mode(own.iter().map(|frame| frame.0)).map(|found| found.0).filter(is_header).unwrap_or(0);
    // An opening that the checksum covers may be an address.
    (header + checksum.from > 0).then_some(())?;
    let pieces: Vec<_> =
        own.iter().filter(|it| it.0 >= header).map(|(_, frame)| frame.start - header..frame.end).collect();
    let is_firm = |found: &LearnedShape| matches!(found.shape.framing, Framing::Length | Framing::Fixed);
    checked(stream, &pieces, Some(Guess::known(checksum))).filter(is_firm)
}

/// Without silences, the byte that opens one kind of frame may have been taken for the end of the kind before it.
pub fn hand_over_start(stream: &ByteStream, shapes: &mut [LearnedShape]) -> Option<()> {
    let is_plain = |it: &LearnedShape| it.located.is_some() && it.shape.is_transparent();
    let giver = shapes.iter().position(|it| is_plain(it) && !it.shape.start.is_empty() && it.shape.end.len() == 1)?;
    let taker = shapes.iter().position(|it| is_plain(it) && it.shape.start.is_empty() && it.shape.end.is_empty())?;
    let before = scan(stream, shapes);
    let pairs = before.frames.windows(2).filter(|pair| [pair[0].1, pair[1].1] == [giver, taker]);
    let pairs = pairs.filter(|pair| pair[0].0.end == pair[1].0.start && !stream.hints[pair[1].0.start].is_boundary());
    let (givers, takers): (Vec<_>, Vec<_>) =
        pairs.map(|pair| (pair[0].0.start..pair[0].0.end - 1, pair[1].0.start - 1..pair[1].0.end)).unzip();
    (share(givers.len(), before.frames.iter().filter(|frame| frame.1 == giver).count()) >= 0.8).then_some(())?;
    let (known, mut moved) = (shapes[giver].shape.checksums.last().map(Guess::known), shapes.to_vec());
    (moved[giver], moved[taker]) = (checked(stream, &givers, known)?, checked(stream, &takers, known)?);
    (scan(stream, &moved).explained() > before.explained() - 0.01).then(|| shapes.clone_from_slice(&moved))
}

/// The shape of the commonest size among these stretches. Stretches of other sizes may hold several frames.
pub fn commonest(stream: &ByteStream, stretches: &[Range<usize>], known: Option<Guess>) -> Option<LearnedShape> {
    let size = prevailing(stretches.iter().map(Range::len), 0.3)?;
    let pieces: Vec<_> = stretches.iter().filter(|stretch| stretch.len() == size).cloned().collect();
    checked(stream, &pieces, known).filter(|found| !found.shape.start.is_empty())
}
