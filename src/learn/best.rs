//! The shape that explains a stream best, of those that some cuts lead to.

use std::ops::Range;

use super::cuts::Cut;
use super::envelope::{self, Proposal};
use super::escapes;
use super::fit::Guess;
use super::locate::{Located, locate, locate_known};
use super::scan::Scan;
use super::stream::ByteStream;
use crate::dissect::wire::{Encoding, FrameShape, Framing, LengthField, Place, Slot};
use crate::line::share;

/// Proposals are tried on this many bytes.
const TRIAL_BYTES: usize = 24 << 10;
/// A shape that explains this much ends the search; the rest is damage, or other shapes.
const GOOD_ENOUGH: f64 = 0.8;

/// A shape, and the grounds for it.
#[derive(Clone, Debug)]
pub struct LearnedShape {
    pub shape: FrameShape,
    pub edges_are_shown: bool,
    /// None if it has no checksum.
    pub located: Option<Located>,
    /// Bytes that may be a frame of their own, although they could not be learned as one.
    pub first_part: Option<Range<usize>>,
}

impl LearnedShape {
    pub fn unchecked(shape: FrameShape) -> Self {
        Self { shape, edges_are_shown: false, located: None, first_part: None }
    }
}

#[derive(Default)]
pub struct Best {
    pub shape: Option<LearnedShape>,
    rating: Rating,
}

#[derive(Clone, Copy, Default)]
struct Rating {
    /// The share of the bytes that a shape explains, less what it may explain by chance.
    merit: f64,
    /// Frames for each byte that it explains.
    density: f64,
}

impl Rating {
    fn of(proposal: &Proposal, scan: &Scan, line_shows_edges: bool) -> Self {
        let shape = &proposal.shape;
        let is_weak = shape.checked_bits() + 8 * shape.start.len() <= 16 && shape.checked_bits() < 16;
        let is_end_only = shape.length.is_none() && shape.start.is_empty() && shape.coding.is_none();
        let looseness = match shape.framing {
            Framing::Gap | Framing::Break if is_weak && !proposal.edges_are_shown => 0.6,
            Framing::Gap | Framing::Break => 0.08,
            // A start byte passes for the end of the frame before it, unless the line shows otherwise.
            Framing::Delimiters if is_end_only && line_shows_edges && !proposal.edges_are_shown => 0.14,
            Framing::Delimiters if is_end_only => 0.055,
            Framing::Delimiters if shape.length.is_none() => 0.03,
            _ => 0.0,
        };
        let density = share(scan.frames.len(), scan.frames.iter().map(|frame| frame.0.len()).sum());
        // A long header that no checksum covers is probably a frame of its own.
        let uncovered =
            shape.checksums.first().map_or(0, |checksum| checksum.from.saturating_sub(shape.start.len() + 6));
        Self { merit: scan.explained() * (1.0 - looseness) * (1.0 - uncovered as f64 * density), density }
    }

    /// Many checksums also hold over two frames in a row, so of two shapes that do as well, the finer one is right.
    fn beats(self, other: Self) -> bool {
        match self.density / other.density {
            1.3.. if other.density > 0.0 => self.merit > other.merit - 0.05,
            ..0.77 => self.merit > other.merit + 0.05,
            _ => self.merit > other.merit + 0.02,
        }
    }
}

impl Best {
    pub fn merit(&self) -> f64 {
        self.rating.merit
    }

    pub fn try_cuts<'v>(
        &mut self,
        stream: &ByteStream,
        cuts: impl Iterator<Item = (&'v ByteStream, Cut)>,
        known: Option<Guess>,
    ) {
        let mut attempts = 0;
        for (view, cut) in cuts {
            let by_known = known.and_then(|guess| locate_known(view, &cut, guess));
            let Some(located) = by_known.or_else(|| locate(view, &cut)) else { continue };
            self.try_spans(stream, view, &located);
            attempts += 1;
            let is_firm = |LearnedShape { shape, edges_are_shown, .. }: &LearnedShape| {
                let may_hide_length = shape.framing == Framing::Gap && !shape.start.is_empty();
                shape.length.is_some() || shape.coding.is_some() || *edges_are_shown && !may_hide_length
            };
            // Other cuts find the same checksum again, and after a few they add nothing.
            let enough = match self.rating.merit {
                GOOD_ENOUGH.. if self.shape.as_ref().is_some_and(is_firm) => 1,
                GOOD_ENOUGH.. => 4,
                0.5.. => 10,
                _ => 20,
            };
            if attempts >= enough {
                return;
            }
        }
    }

    fn try_spans(&mut self, stream: &ByteStream, view: &ByteStream, located: &Located) {
        let first = if view.coding.is_none() {
            located.spans.first().map_or(0, |span| span.start.saturating_sub(64))
        } else {
            0
        };
        let first = first.min(stream.len().saturating_sub(TRIAL_BYTES));
        let trial = |proposals: Vec<Proposal>| {
            let line_shows_edges = proposals.iter().any(|proposal| proposal.edges_are_shown);
            let tried = proposals.into_iter().map(|proposal| {
                let scan = Scan::of(
                    stream,
                    std::slice::from_ref(&proposal.shape),
                    first..stream.len().min(first + TRIAL_BYTES),
                );
                (Rating::of(&proposal, &scan, line_shows_edges), proposal, scan)
            });
            tried.reduce(|best, other| if other.0.beats(best.0) { other } else { best })
        };
        let Some(mut found) = trial(envelope::proposals(view, &located.spans, Some(located.guess))) else { return };
        // The cut may have shown only some of the frames. Those that the shape finds may tell more.
        if let [checksum] = found.1.shape.checksums[..]
            && view.coding.is_none()
            && checksum.except_last == 0
            && found.2.frames.len()
                > located.spans.iter().filter(|span| span.start < first + TRIAL_BYTES).count() * 5 / 4
        {
            let shape = &found.1.shape;
            let behind = if checksum.place == Place::AfterEnd { 0 } else { shape.end.len() };
            let span = |frame: &Range<usize>| {
                frame.start + shape.plain(&stream.bytes[frame.clone()]).sent_range(checksum.from..checksum.from).start
                    ..frame.end - behind
            };
            let spans: Vec<_> = found.2.frames.iter().map(|frame| span(&frame.0)).collect();
            let guess = Guess {
                algorithm: checksum.algorithm,
                encoding: checksum.encoding,
                cost: if checksum.algorithm.name().is_some() { 1.0 } else { located.guess.cost },
            };
            found = trial(envelope::proposals(view, &spans, Some(guess)))
                .filter(|again| !found.0.beats(again.0))
                .unwrap_or(found);
        }
        let (mut rating, Proposal { mut shape, edges_are_shown }, scan) = found;
        if rating.merit < GOOD_ENOUGH && rating.beats(self.rating) && shape.framing != Framing::Gap {
            // Where most frames hold an escape, the shape explains little until that is found.
            let before = scan.explained();
            rating.merit *= improve(stream, &mut shape).max(before) / before;
        }
        if rating.beats(self.rating) {
            *self = Self {
                shape: Some(LearnedShape { shape, edges_are_shown, located: Some(located.clone()), first_part: None }),
                rating,
            };
        }
    }
}

/// Tries what only rare frames show: escapes, and a second byte of the length. Gives the share that is then explained.
pub fn improve(stream: &ByteStream, shape: &mut FrameShape) -> f64 {
    let scan = Scan::whole(stream, std::slice::from_ref(shape));
    let has_delimiters = !shape.start.is_empty() || !shape.end.is_empty();
    let mut rivals =
        if shape.coding.is_none() && has_delimiters { escapes::proposals(stream, shape, &scan) } else { Vec::new() };
    if let Some(length) = shape.length.filter(|length| length.slot == Slot::byte(length.slot.at)) {
        let at = length.slot.at;
        let wider = [(at, Encoding::LittleEndian)]
            .into_iter()
            .chain((at > shape.start.len()).then(|| (at - 1, Encoding::BigEndian)));
        let wider =
            wider.map(|(at, encoding)| LengthField { slot: Slot { at, size: 2, encoding, mask: None }, ..length });
        rivals.extend(wider.map(|length| FrameShape { length: Some(length), ..shape.clone() }));
    }
    let mut best = (scan.frames.len(), scan.explained());
    for rival in rivals {
        let scan = Scan::whole(stream, std::slice::from_ref(&rival));
        if scan.frames.len() > best.0 && scan.explained() > best.1 {
            (best, *shape) = ((scan.frames.len(), scan.explained()), rival);
        }
    }
    best.1
}
