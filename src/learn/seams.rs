//! Finds where what was taken for one frame is two, such as a request and its reply.
//!
//! A shape fits such a pair if its checksum covers only the second, or if it holds over any two frames in a row, as
//! an XOR does.

use std::ops::Range;

use rustc_hash::{FxHashMap, FxHashSet};

use super::edges::CONSTANT;
use super::envelope::header_checksum;
use super::fit::{CONVINCING, Guess};
use super::stream::ByteStream;
use super::tally::{mode, prevailing, share_of, tally};
use crate::dissect::wire::{Algorithm, FrameShape, Place};
use crate::line::share;

const SHORTEST_PART: usize = 3;
/// A longer first part closes with a checksum by chance too often.
const LONGEST_FIRST: usize = 40;
/// How many bytes the first part's checksum may leave out.
const MOST_UNCOVERED: usize = 4;
/// Where first parts differ in size, each may close anywhere, so it takes this many distinct ones.
const FEWEST_OF_ANY_SIZE: usize = 12;
const MOST_FRAMES: usize = 200;

/// Frames, each cut in two.
pub struct Seam {
    pub firsts: Vec<Range<usize>>,
    pub seconds: Vec<Range<usize>>,
    /// The checksum that the parts are likely to have.
    pub guess: Guess,
    /// It may as well be the end of a header.
    pub is_doubtful: bool,
}

impl Seam {
    /// A header gives the length of what follows it. So does a request, but a reply repeats its address.
    fn may_end_header(&self, bytes: &[u8], shape: &FrameShape) -> bool {
        let Some(size) = prevailing(self.firsts.iter().map(Range::len), CONSTANT) else { return false };
        let column = |parts: &[Range<usize>], at: usize| -> Vec<_> {
            parts.iter().map(|part| bytes[part.clone()].get(at).copied()).collect()
        };
        let is_repeated = |at: usize| {
            let (ours, theirs) = (column(&self.firsts, at), column(&self.seconds, at));
            prevailing(&ours, 0.7).is_none() && share_of(ours.iter().zip(&theirs), |pair| pair.0 == pair.1) >= CONSTANT
        };
        shape.length.is_some_and(|length| length.slot.at < size) && !(0..size).any(is_repeated)
    }
}

/// `frames` are the valid ones of this shape.
pub fn find(stream: &ByteStream, shape: &FrameShape, frames: &[Range<usize>]) -> Option<Seam> {
    let (bytes, checksum) = (&stream.bytes, shape.checksums.last().filter(|_| shape.is_transparent())?);
    let seam = |guess, at: &dyn Fn(&[u8]) -> Option<usize>| {
        let parts = |frame: &Range<usize>| {
            at(&bytes[frame.clone()]).map(|at| (frame.start..frame.start + at, frame.start + at..frame.end))
        };
        let (firsts, seconds) = frames.iter().filter_map(parts).unzip();
        let seam = Seam { firsts, seconds, guess, is_doubtful: false };
        Seam { is_doubtful: seam.may_end_header(bytes, shape), ..seam }
    };
    let closed_by = |guess| {
        Closing::find(bytes, shape, frames, guess).map(|closing| seam(guess, &|frame| closing.seam(frame, shape)))
    };
    let by_silence = || {
        let is_shown = |at: &usize| share_of(frames, |frame| stream.hints[frame.start + at].is_boundary()) >= 0.6;
        let at = (SHORTEST_PART..=checksum.from).rfind(is_shown)?;
        Some(seam(Guess::known(checksum), &|_| Some(at)))
    };
    // Behind a valid frame a CRC's register is constant, so the CRC holds over both with another start value.
    let by_header = || {
        let plain: Vec<_> = frames.iter().take(MOST_FRAMES).map(|frame| bytes[frame.clone()].to_vec()).collect();
        closed_by(Guess::known(&header_checksum(shape, &plain)?.0)).filter(|seam| !seam.is_doubtful)
    };
    closed_by(Guess::known(checksum)).or_else(by_silence).or_else(by_header)
}

/// The first bytes of a frame, if so many are beyond its checksums that they could be a frame themselves.
pub fn unchecked_head(shape: &FrameShape) -> Option<Range<usize>> {
    let from = shape.checksums.last()?.from;
    // A header has a checksum so that its length can be trusted.
    let is_header = shape.length.is_some_and(|length| {
        shape.checksums.iter().any(|it| matches!(it.place, Place::Header(at) if length.slot.at < at))
    });
    let length = shape.length.filter(|length| length.slot.at < from).map_or(0, |length| length.slot.size);
    // A start byte may have passed for the end of the frame before.
    (!is_header && from >= shape.start.len() + length + SHORTEST_PART - usize::from(shape.start.is_empty()))
        .then_some(0..from)
}

/// A checksum that closes the first part of a frame.
#[derive(Clone, Copy)]
struct Closing {
    guess: Guess,
    from: usize,
    /// By how much it differs from the guess, whose start value may stand in for other constant bytes.
    residue: u64,
}

fn residue(guess: &Guess, span: &[u8]) -> Option<u64> {
    let (covered, written) = span.split_at(span.len() - guess.size());
    let (value, written) = (guess.algorithm.of(covered), guess.encoding.read(written)?);
    match guess.algorithm {
        Algorithm::Sum(sum) => Some((written % sum.modulus + sum.modulus - value % sum.modulus) % sum.modulus),
        Algorithm::Xor { .. } => Some(written ^ value),
        _ => (written == value).then_some(0),
    }
}

impl Closing {
    /// Each place at which the checksum could end, with its residue there.
    fn ends(self, frame: &[u8]) -> impl Iterator<Item = (usize, u64)> {
        let places = self.from + 2 + self.guess.size()..=frame.len().saturating_sub(SHORTEST_PART).min(LONGEST_FIRST);
        places.filter_map(move |at| Some((at, residue(&self.guess, &frame[self.from..at])?)))
    }

    fn end(self, frame: &[u8]) -> Option<usize> {
        self.ends(frame).find(|end| end.1 == self.residue).map(|end| end.0)
    }

    /// The first part keeps the shape's end bytes, if it has them too.
    fn seam(self, frame: &[u8], shape: &FrameShape) -> Option<usize> {
        let end = self.end(frame)?;
        Some(end + if frame[end..].starts_with(&shape.end) { shape.end.len() } else { 0 })
            .filter(|&at| at < frame.len())
    }

    fn find(bytes: &[u8], shape: &FrameShape, frames: &[Range<usize>], guess: Guess) -> Option<Self> {
        let mut seen = FxHashSet::default();
        let distinct: Vec<_> = frames.iter().map(|frame| &bytes[frame.clone()]).filter(|it| seen.insert(*it)).collect();
        let frames: Vec<_> = distinct.iter().copied().step_by(distinct.len().div_ceil(MOST_FRAMES).max(1)).collect();
        let mut found = Vec::new();
        for from in 0..=MOST_UNCOVERED {
            let closing = Self { guess, from, residue: 0 };
            let mut counts: FxHashMap<u64, usize> = FxHashMap::default();
            for frame in &frames {
                let residues: FxHashSet<_> = closing.ends(frame).map(|end| end.1).collect();
                residues.into_iter().for_each(|residue| *counts.entry(residue).or_default() += 1);
            }
            counts.retain(|_, count| share(*count, frames.len()) >= CONSTANT);
            found.extend(counts.into_keys().map(|residue| Self { residue, ..closing }));
        }
        found.sort_by_key(|closing| (closing.residue, closing.from));
        found.into_iter().find(|closing| closing.is_proved(shape, &frames))
    }

    /// Constant bytes, and a byte with its copy, close alike in every frame too.
    fn is_proved(self, shape: &FrameShape, frames: &[&[u8]]) -> bool {
        let firsts: Vec<_> = frames.iter().filter_map(|frame| Some(&frame[self.from..self.end(frame)?])).collect();
        let size = prevailing(firsts.iter().map(|first| first.len()), CONSTANT);
        let distinct = tally(firsts.iter().copied().filter(|first| size.is_none_or(|size| first.len() == size)));
        let distinct: Vec<_> = distinct.into_iter().map(|first| first.0).collect();
        let commonest = mode(firsts.iter().map(|first| first.last())).map_or(0, |last| last.1);
        if share(commonest, firsts.len()) > 0.7 || size.is_none() && distinct.len() < FEWEST_OF_ANY_SIZE {
            return false;
        }
        let has_end =
            !shape.end.is_empty() && share_of(frames, |frame| self.seam(frame, shape) > self.end(frame)) >= CONSTANT;
        // Where the guess holds as it is, one byte that varies may be all there is, as in a poll of a few addresses.
        let is_exact = self.residue == 0
            && size.is_some()
            && distinct.iter().any(|first| first.iter().filter(|&&byte| byte != 0).count() > 1 + self.guess.size());
        let news = if is_exact { distinct.len() } else { self.guess.news(&distinct) };
        (news * usize::from(self.guess.algorithm.width()) + 16 * usize::from(has_end)) as f64 >= CONVINCING
    }
}
