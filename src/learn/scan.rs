//! A quick way to see how much of a stream some shapes explain. It takes each valid frame as it comes.

use std::ops::Range;

use super::stream::ByteStream;
use crate::dissect::wire::{FrameShape, Framing};
use crate::line::share;

const LONGEST: usize = 4096;
/// Where only a checksum ends a frame, each length tried is a chance of a false match.
const LONGEST_BY_CHECKSUM: usize = 300;

/// The valid frames of a stream, each with its place in the list of shapes.
#[derive(Clone, Debug, Default)]
pub struct Scan {
    pub frames: Vec<(Range<usize>, usize)>,
    stretch: Range<usize>,
}

/// The length of the valid frame of this shape at `at`.
pub fn frame_at(stream: &ByteStream, shape: &FrameShape, at: usize) -> Option<usize> {
    let bytes = &stream.bytes[at..];
    let opening = shape.open(bytes)?;
    let is_valid = |len: &usize| bytes.get(..*len).is_some_and(|frame| shape.violation(frame).is_none());
    match shape.framing {
        Framing::Length | Framing::Fixed => opening.framed_len(LONGEST).filter(|&len| len <= LONGEST).filter(is_valid),
        // Without a start byte or escapes, a search beyond the first `end` finds more by chance than by right.
        Framing::Delimiters => {
            let tries = if shape.coding.is_none() && !shape.checksums.is_empty() { 4 } else { 1 };
            opening.closed_lens(LONGEST).take(tries).find(is_valid)
        }
        Framing::Gap | Framing::Break => {
            let ends_burst =
                |len: &usize| stream.hints.get(at + len).is_none_or(|hints| hints.silence || hints.is_break);
            let begins_burst = stream.hints[at].silence || stream.hints[at].is_break;
            let burst = || (1..=bytes.len().min(LONGEST)).find(ends_burst).filter(is_valid);
            if let Some(len) = begins_burst.then(burst).flatten() {
                return Some(len);
            }
            let lens = if shape.checksums.is_empty() { Vec::new() } else { opening.valid_lens(0, LONGEST_BY_CHECKSUM) };
            let opens_next = |len: &usize| !shape.start.is_empty() && shape.open(&bytes[*len..]).is_some();
            let is_borne_out =
                |len: &usize| opens_next(len) || stream.hints.get(at + len).is_none_or(|it| it.is_boundary());
            let is_short = |len: &usize| *len as f64 <= 2f64.powi(shape.checked_bits() as i32 - 3);
            lens.iter().copied().find(is_borne_out).or(lens.first().copied().filter(is_short))
        }
    }
}

impl Scan {
    pub fn of(stream: &ByteStream, shapes: &[FrameShape], stretch: Range<usize>) -> Self {
        let (mut frames, mut at) = (Vec::new(), stretch.start);
        while at < stretch.end {
            let found =
                shapes.iter().enumerate().filter_map(|(place, shape)| Some((frame_at(stream, shape, at)?, place)));
            let longest = found.rev().max_by_key(|found| found.0);
            frames.extend(longest.map(|(len, place)| (at..at + len, place)));
            at += longest.map_or(1, |found| found.0);
        }
        Self { frames, stretch: stretch.start..at }
    }

    pub fn whole(stream: &ByteStream, shapes: &[FrameShape]) -> Self {
        Self::of(stream, shapes, 0..stream.len())
    }

    /// The share of the bytes that are in valid frames.
    pub fn explained(&self) -> f64 {
        share(self.frames.iter().map(|frame| frame.0.len()).sum(), self.stretch.len())
    }

    /// The stretches between the frames, each with the frame before it.
    pub fn leftovers(&self) -> impl Iterator<Item = (Range<usize>, Option<Range<usize>>)> + '_ {
        let before = [None].into_iter().chain(self.frames.iter().map(|frame| Some(frame.0.clone())));
        let ends = self.frames.iter().map(|frame| frame.0.start).chain([self.stretch.end]);
        let stretches = before
            .zip(ends)
            .map(|(before, end)| (before.as_ref().map_or(self.stretch.start, |it| it.end)..end, before));
        stretches.filter(|leftover| !leftover.0.is_empty())
    }

    /// The plain frames of one shape.
    pub fn plain_frames(&self, stream: &ByteStream, shapes: &[FrameShape], place: usize) -> Vec<Vec<u8>> {
        let own = self.frames.iter().filter(|frame| frame.1 == place);
        own.map(|frame| shapes[place].plain(&stream.bytes[frame.0.clone()]).bytes.into_owned()).collect()
    }
}
