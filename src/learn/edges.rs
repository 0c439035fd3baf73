//! Where frames begin and end, given the spans in them that a checksum vouches for.
//!
//! Between two spans stand the end of one frame and the beginning of the next. Constant bytes there could belong to
//! either, so every way to divide them is weighed.

use std::ops::Range;

use super::stream::ByteStream;
use super::tally::{mode, prevailing, share_of, tally};

/// The most bytes between the spans of two frames that follow one another.
const WIDEST: usize = 32;
const LONGEST_END: usize = 4;
/// A byte counts as constant if this share of the frames have it; the others may be damaged.
pub const CONSTANT: f64 = 0.9;

/// Bytes with which many protocols close or open a frame.
const USUAL_ENDS: [&[u8]; 10] =
    [b"\x03", b"\r", b"\n", b"\r\n", b"\n\r", b"\x16", b"\x10\x03", b"\x04", b"\x7E", b"\xC0"];
const USUAL_STARTS: [u8; 12] = [0x02, 0x10, 0x68, 0x55, 0xAA, 0xA5, 0x7E, 0xC0, b':', b'$', b'#', b'@'];

/// Two bytes that were chosen to go together: DLE STX, a byte twice, or a byte and its complement or mirror.
pub fn is_sync_pair(first: u8, second: u8) -> bool {
    [first, !first, first.rotate_left(4)].contains(&second)
        || [[0x10, 0x02], [0x55, 0xFF], [0xEB, 0x90]].contains(&[first, second])
}

/// The constant bytes from a distance on, in one direction.
pub fn constant_run(
    stream: &ByteStream,
    places: impl Iterator<Item = usize> + Clone,
    first: isize,
    step: isize,
) -> Vec<u8> {
    let column = |count| prevailing(places.clone().filter_map(|at| stream.near(at, first + step * count)), CONSTANT);
    (0..WIDEST as isize).map_while(column).collect()
}

/// One way to divide the bytes between spans.
#[derive(Clone, Debug)]
pub struct Edges {
    /// The frame's bytes before its span, and those behind it.
    pub before: usize,
    pub end: Vec<u8>,
    /// A byte of which a varying number stand before a frame.
    pub filler: Option<u8>,
    /// It fills the usual distance between two spans.
    pub is_measured: bool,
    /// In bits.
    pub weight: f64,
    /// The line's silences or the file's lines show the division.
    pub is_shown: bool,
}

/// Every way, given all the spans in order and a selection of them in which rare frames count too.
pub fn divisions(stream: &ByteStream, all: &[Range<usize>], varied: &[Range<usize>]) -> Vec<Edges> {
    let behind = constant_run(stream, varied.iter().map(|span| span.end), 0, 1);
    let ahead = constant_run(stream, varied.iter().map(|span| span.start), -1, -1);
    let gaps = all.windows(2).filter_map(|pair| stream.bytes.get(pair[0].end..pair[1].start));
    let gaps: Vec<_> = gaps.filter(|gap| gap.len() <= WIDEST).collect();
    let lens = tally(gaps.iter().map(|gap| gap.len()));
    let least = lens.first().map_or(0, |commonest| commonest.1 / 5).max(all.len() / 20);
    let narrowest = lens.iter().filter(|len| len.1 > least).map(|len| len.0).min();

    // Beyond the gap lie the neighbour's own bytes, which only seem constant if one frame is very common.
    let within = |run: &[u8]| run.len().min(narrowest.unwrap_or(usize::MAX));
    let (behind, ahead) = (&behind[..within(&behind)], &ahead[..within(&ahead)]);

    let mut ways = Vec::new();
    for end_len in 0..=behind.len().min(LONGEST_END).min(narrowest.unwrap_or(usize::MAX)) {
        // Spans that are far apart may have a frame between them that the cut missed.
        let unmeasured = (0..=ahead.len()).filter(|_| narrowest.is_none_or(|gap| gap > behind.len() + ahead.len() + 2));
        for before in narrowest.map(|gap| gap - end_len).into_iter().chain(unmeasured) {
            let is_measured = narrowest == Some(before + end_len);
            let end = behind[..end_len].to_vec();
            let opening = constant_run(stream, varied.iter().map(|span| span.start), -(before as isize), 1);
            let wider: Vec<_> = gaps.iter().filter(|gap| gap.len() > end_len + before).collect();
            let runs = wider.iter().filter_map(|gap| prevailing(gap[end_len..gap.len() - before].iter().copied(), 1.0));
            let filler = mode(runs).filter(|found| found.1 > 2 && found.1 * 20 > gaps.len()).map(|found| found.0);
            let shown = share_of(varied, |span| stream.is_boundary(span.end + end_len))
                .max(share_of(varied, |span| span.start.checked_sub(before).is_some_and(|at| stream.is_boundary(at))));
            let weight = 40.0 * shown
                + by_custom(&end, &opening, filler)
                + by_breaches(stream, all, (behind, ahead), end_len, before);
            ways.push(Edges { before, end, filler, weight, is_measured, is_shown: shown > 0.5 });
        }
    }
    ways
}

/// How much a division looks like those of other protocols.
fn by_custom(end: &[u8], opening: &[u8], filler: Option<u8>) -> f64 {
    let is_preamble =
        matches!(opening, [a, b, c, ..] if a == b && b == c) || filler.is_some() && filler == opening.first().copied();
    let start = match opening {
        _ if is_preamble => 4.0,
        [first, second, ..]
            if is_sync_pair(*first, *second) && (first != second || [0x55, 0xAA, 0xFF].contains(first)) =>
        {
            3.0
        }
        [first, ..] if USUAL_STARTS.contains(first) => 2.0,
        [_, ..] => 1.0,
        [] => 0.0,
    };
    let splits_run = end.last().is_some_and(|last| opening.starts_with(&[*last; 2]));
    let end = match end {
        [flag @ (0x7E | 0xC0)] if opening.first() == Some(flag) => 10.0,
        _ if splits_run => -2.0,
        _ if USUAL_ENDS.contains(&end) => 2.5 + end.len() as f64 * 0.5,
        [] => 0.0,
        [only] if opening.first() == Some(only) => 1.5,
        [_] if !opening.is_empty() => 0.5,
        _ => 0.5 - end.len() as f64,
    };
    start + end
}

/// Where noise comes between frames, and where the recording begins and ends, the constant bytes part at the edge.
fn by_breaches(stream: &ByteStream, all: &[Range<usize>], runs: (&[u8], &[u8]), end_len: usize, before: usize) -> f64 {
    let kept = |run: &[u8], at: usize, first: isize, step: isize| {
        run.iter().zip(0..).take_while(|&(&byte, count)| stream.near(at, first + step * count) == Some(byte)).count()
    };
    let parts_behind = |span: &&Range<usize>| end_len < runs.0.len() && kept(runs.0, span.end, 0, 1) == end_len;
    let parts_ahead = |span: &&Range<usize>| before < runs.1.len() && kept(runs.1, span.start, -1, -1) == before;
    let breaches = all.iter().filter(parts_behind).count() + all.iter().filter(parts_ahead).count();
    let at_ends = [
        all.first().is_some_and(|span| span.start == before),
        all.last().is_some_and(|span| span.end + end_len == stream.len()),
    ];
    2.0 * (1.0 + breaches as f64).log2() + 3.0 * at_ends.iter().filter(|&&holds| holds).count() as f64
}
