//! Finds frames that have no checksum, or none that we know. Nothing proves such a cut, so it must fit nearly all.

use std::ops::Range;

use super::cuts;
use super::edges::{CONSTANT, constant_run};
use super::envelope::{Proposal, proposals};
use super::length::length_field;
use super::locate::{moved, spans};
use super::scan::Scan;
use super::stream::ByteStream;
use super::tally::{mode, prevailing, share_of, tally};
use crate::dissect::wire::{FrameShape, Framing};
use crate::line::share;

/// The share of the bytes that a cut must explain.
const NEARLY_ALL: f64 = 0.8;
/// Fewer distinct frames can be cut in many ways.
pub const FEWEST_DISTINCT: usize = 6;

pub fn search(stream: &ByteStream) -> Option<Proposal> {
    let shown = |shape| Proposal { shape, edges_are_shown: true };
    by_breaks(stream)
        .or_else(|| by_lines(stream))
        .map(shown)
        .or_else(|| by_markers(stream))
        .or_else(|| by_silences(stream).map(shown))
}

fn distinct(stream: &ByteStream, pieces: &[Range<usize>]) -> usize {
    spans(&stream.bytes, pieces, 0, 0).len()
}

/// A line that floats makes breaks too, but no frames that are alike behind them.
fn by_breaks(stream: &ByteStream) -> Option<FrameShape> {
    let breaks: Vec<_> = (0..stream.len()).filter(|&at| stream.hints[at].is_break).collect();
    let lens = || breaks.windows(2).map(|pair| pair[1] - pair[0]);
    let are_alike = prevailing(lens(), 0.6).is_some()
        || prevailing(breaks.iter().map(|&at| stream.near(at, 1)), CONSTANT).is_some();
    let covered: usize = lens().filter(|len| (3..=4096).contains(len)).sum();
    (breaks.len() >= 3
        && are_alike
        && share(covered, stream.len()) > 0.6
        && share_of(lens(), |len| len >= 3) > CONSTANT)
        .then(|| FrameShape { framing: Framing::Break, after_break: true, ..FrameShape::default() })
}

fn by_lines(stream: &ByteStream) -> Option<FrameShape> {
    let is_text = |byte: &u8| byte.is_ascii_graphic() || b" \t\r\n\x02\x03".contains(byte);
    (share_of(&stream.bytes, is_text) > 0.95).then_some(())?;
    let count = |end: &[u8]| memchr::memmem::find_iter(&stream.bytes, end).count();
    let ends: [&[u8]; 5] = [b"\r\n", b"\n\r", b"\r", b"\n", b"\x03"];
    let most = ends.map(count).into_iter().max()?;
    let end = ends.into_iter().find(|end| count(end) * 10 >= most * 9).filter(|_| most >= FEWEST_DISTINCT)?;
    let starts =
        memchr::memmem::find_iter(&stream.bytes, end).filter_map(|at| stream.bytes.get(at + end.len()).copied());
    let start = prevailing(starts, 0.97).filter(|byte| !byte.is_ascii_alphanumeric() && !b" +-".contains(byte));
    let shape = FrameShape {
        framing: Framing::Delimiters,
        start: start.into_iter().collect(),
        end: end.to_vec(),
        ..FrameShape::default()
    };
    (share(stream.len(), most) <= 256.0).then_some(shape)
}

/// Constant bytes that come back where a length field says, at one distance, or as a pair of delimiters.
fn by_markers(stream: &ByteStream) -> Option<Proposal> {
    let mut best: Option<(f64, Proposal)> = None;
    for places in cuts::markers(stream).into_iter().take(12) {
        let pieces: Vec<_> = places.windows(2).map(|pair| pair[0]..pair[1]).filter(|piece| piece.len() > 2).collect();
        let some = &spans(&stream.bytes, &pieces[..pieces.len().min(2000)], 0, 0);
        let length = length_field(&some[..some.len().min(200)], 1).filter(|found| found.1 > 0.5).map(|found| found.0);
        let size = mode(pieces.iter().map(Range::len))
            .filter(|size| share(size.0 * size.1, stream.len()) > 0.5)
            .map(|size| size.0);
        let fits = |piece: &&Range<usize>| {
            length
                .and_then(|length| length.frame_len(&stream.bytes[(*piece).clone()]))
                .or(size)
                .is_none_or(|len| len == piece.len())
        };
        let whole: Vec<_> = pieces.iter().filter(fits).cloned().collect();
        let first = constant_run(stream, whole.iter().map(|piece| piece.start), 0, 1).len() as isize;
        let last = constant_run(stream, whole.iter().map(|piece| piece.end), -1, -1).len() as isize;
        let inner: Vec<_> = whole.iter().filter_map(|piece| moved(piece, first, -last, stream.len())).collect();
        if distinct(stream, &inner) < FEWEST_DISTINCT {
            continue;
        }
        for proposal in proposals(stream, &inner, None) {
            let shape = &proposal.shape;
            let scan = Scan::of(stream, std::slice::from_ref(shape), 0..stream.len().min(32 << 10));
            let lens = tally(scan.frames.iter().map(|frame| frame.0.len())).len();
            let strength = match shape.framing {
                _ if shape.start.is_empty() && shape.end.is_empty() => continue,
                Framing::Length if lens >= 3 => 0.2,
                Framing::Fixed => 0.1,
                Framing::Delimiters if !shape.start.is_empty() && proposal.edges_are_shown => 0.0,
                Framing::Delimiters
                    if shape.start.first() == Some(&0x02) && shape.end == [0x03] || shape.end == [0x10, 0x03] =>
                {
                    0.0
                }
                _ => continue,
            };
            // Any constant in the frame marks it. The start is the one at a silence, or just before the length.
            let nearness = shape.length.map_or(0.0, |length| 0.02 / (1 + length.slot.at - shape.start.len()) as f64);
            let merit = scan.explained() + strength + nearness + if proposal.edges_are_shown { 0.3 } else { 0.0 };
            if scan.explained() >= NEARLY_ALL && best.as_ref().is_none_or(|best| merit > best.0 + 0.002) {
                best = Some((merit, proposal));
            }
        }
    }
    let has_silences = by_silences(stream).is_some();
    best.map(|best| best.1)
        .filter(|proposal| proposal.edges_are_shown || proposal.shape.length.is_some() || !has_silences)
}

/// Bursts of bytes that open in a few ways only.
fn by_silences(stream: &ByteStream) -> Option<FrameShape> {
    let silences: Vec<_> = (0..stream.len()).filter(|&at| stream.hints[at].silence).collect();
    let bursts: Vec<_> =
        silences.windows(2).map(|pair| pair[0]..pair[1]).filter(|burst| (2..=4096).contains(&burst.len())).collect();
    let openings = tally(bursts.iter().map(|burst| &stream.bytes[burst.start..burst.start + 2]));
    let repeated: usize = openings.iter().take(32).filter(|opening| opening.1 > 2).map(|opening| opening.1).sum();
    let is_structured = share(repeated, silences.len()) >= NEARLY_ALL && distinct(stream, &bursts) >= FEWEST_DISTINCT;
    is_structured.then(FrameShape::default)
}
