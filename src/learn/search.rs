//! The search for a bus's envelope: its main shape first, and then whatever that leaves unexplained.

use std::ops::Range;

use super::cuts::{self, Cut};
use super::envelope::{self, Proposal};
use super::fit::Guess;
use super::locate::{Located, locate, locate_known};
use super::scan::Scan;
use super::stream::ByteStream;
use super::tally::{mode, share_of, tally, usual};
use super::{escapes, unchecked};
use crate::dissect::MessageKind;
use crate::dissect::model::Pattern;
use crate::dissect::wire::{Checksum, Encoding, FrameShape, Framing, LONGEST_PREAMBLE, LengthField, Place, Slot};
use crate::line::share;

/// Proposals are tried on this many bytes.
const TRIAL_BYTES: usize = 24 << 10;
/// A shape that explains this much ends the search; the rest is damage, or other shapes.
const GOOD_ENOUGH: f64 = 0.8;
/// A checksum that explains less is more likely a regularity within the data of some other envelope.
const TOO_LITTLE: f64 = 0.25;
const MOST_SHAPES: usize = 4;

/// A shape, and the grounds for it.
#[derive(Clone, Debug)]
pub struct LearnedShape {
    pub shape: FrameShape,
    pub edges_are_shown: bool,
    /// None if it has no checksum.
    pub located: Option<Located>,
}

#[derive(Clone, Debug, Default)]
pub struct Layer {
    pub shapes: Vec<LearnedShape>,
    pub padding: Vec<u8>,
}

impl Layer {
    pub fn frame_shapes(&self) -> Vec<FrameShape> {
        self.shapes.iter().map(|learned| learned.shape.clone()).collect()
    }

    fn scan(&self, stream: &ByteStream) -> Scan {
        Scan::whole(stream, &self.frame_shapes())
    }
}

pub fn search(stream: &ByteStream) -> Option<Layer> {
    let decodings = stream.decodings();
    let views = || decodings.iter().chain([stream]);
    let mut best = Best::default();
    best.try_cuts(stream, views().flat_map(|view| cuts::whole_frames(view).map(move |cut| (view, cut))), None);
    if best.rating.merit < 0.5 {
        best.try_cuts(stream, cuts::by_opening(stream).map(|cut| (stream, cut)), None);
    }
    let main = best.shape.filter(|_| best.rating.merit >= TOO_LITTLE).or_else(|| {
        let Proposal { shape, edges_are_shown } = unchecked::search(stream)?;
        Some(LearnedShape { shape, edges_are_shown, located: None })
    })?;
    let mut layer = Layer { shapes: vec![main], padding: Vec::new() };
    if layer.shapes[0].located.is_some() {
        improve(stream, &mut layer.shapes[0].shape);
        while layer.shapes.len() < MOST_SHAPES && add_shape(stream, &mut layer) {}
        add_header_checksums(stream, &mut layer);
    }
    if !layer
        .shapes
        .iter()
        .any(|learned| learned.located.is_none() && matches!(learned.shape.framing, Framing::Gap | Framing::Break))
    {
        add_fillers(stream, &mut layer);
    }
    tell_apart(&mut layer);
    Some(layer)
}

#[derive(Default)]
struct Best {
    shape: Option<LearnedShape>,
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
    fn of(proposal: &Proposal, scan: &Scan) -> Self {
        let shape = &proposal.shape;
        let is_weak = shape.checked_bits() + 8 * shape.start.len() <= 16 && shape.checked_bits() < 16;
        let looseness = match shape.framing {
            Framing::Gap | Framing::Break if is_weak && !proposal.edges_are_shown => 0.6,
            Framing::Gap | Framing::Break => 0.08,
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
    fn try_cuts<'v>(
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
            let is_firm =
                |it: &LearnedShape| it.shape.length.is_some() || it.shape.coding.is_some() || it.edges_are_shown;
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
            let tried = proposals.into_iter().map(|proposal| {
                let scan = Scan::of(
                    stream,
                    std::slice::from_ref(&proposal.shape),
                    first..stream.len().min(first + TRIAL_BYTES),
                );
                (Rating::of(&proposal, &scan), proposal, scan)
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
            *self =
                Self { shape: Some(LearnedShape { shape, edges_are_shown, located: Some(located.clone()) }), rating };
        }
    }
}

/// Tries what only rare frames show: escapes, and a second byte of the length. Gives the share that is then explained.
fn improve(stream: &ByteStream, shape: &mut FrameShape) -> f64 {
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

/// Looks for another shape in what is left. False if there is none.
fn add_shape(stream: &ByteStream, layer: &mut Layer) -> bool {
    let scan = layer.scan(stream);
    let leftovers: Vec<_> = scan.leftovers().filter(|leftover| leftover.0.len() > 2).collect();
    let left = share(leftovers.iter().map(|leftover| leftover.0.len()).sum(), stream.len());
    if leftovers.len() < 4 || left < 0.005 {
        return false;
    }
    let alone = stream.excerpt(leftovers.iter().map(|leftover| leftover.0.clone()));
    // A header that is a frame by itself may also have data behind it, with a checksum of its own.
    let continued =
        stream.excerpt(leftovers.iter().filter_map(|(stretch, before)| Some(before.as_ref()?.start..stretch.end)));
    let known = layer.shapes[0].shape.checksums.first().map(|it| Guess {
        algorithm: it.algorithm,
        encoding: it.encoding,
        cost: 0.0,
    });
    let has_header_frames = layer.shapes.iter().any(|learned| learned.shape.framing == Framing::Fixed);
    for (rest, most_cuts) in has_header_frames.then_some((&continued, 1)).into_iter().chain([(&alone, 6)]) {
        let mut best = Best::default();
        best.try_cuts(rest, cuts::whole_frames(rest).take(most_cuts).map(|cut| (rest, cut)), known);
        let Some(mut found) = best.shape.filter(|_| best.rating.merit >= 0.3) else { continue };
        let shape = &mut found.shape;
        if shape.checked_bits() + 8 * shape.start.len() < 16 && !found.edges_are_shown {
            continue;
        }
        if shape.coding.is_none() && shape.end == layer.shapes[0].shape.end && !shape.end.is_empty() {
            shape.coding.clone_from(&layer.shapes[0].shape.coding);
        }
        layer.shapes.push(found);
        let wider = layer.scan(stream);
        if wider.explained() > scan.explained() + left * 0.25 {
            return true;
        }
        layer.shapes.pop();
    }
    false
}

fn add_header_checksums(stream: &ByteStream, layer: &mut Layer) {
    let (scan, shapes) = (layer.scan(stream), layer.frame_shapes());
    for (place, learned) in layer.shapes.iter_mut().enumerate() {
        let frames = scan.plain_frames(stream, &shapes, place);
        // A shorter shape that is valid at the start of these frames is their header.
        let header = shapes.iter().find_map(|other| {
            let (size, &[checksum]) = (other.size.filter(|_| other.end.is_empty())?, &other.checksums[..]) else {
                return None;
            };
            let is_header = |frame: &Vec<u8>| {
                frame.len() >= size + learned.shape.trailer_len() && other.violation(&frame[..size]).is_none()
            };
            (share_of(&frames, is_header) > 0.9)
                .then_some(Checksum { place: Place::Header(size - checksum.size()), ..checksum })
        });
        if let Some(checksum) =
            header.or_else(|| envelope::header_checksum(&learned.shape, &frames).map(|found| found.0))
        {
            learned.shape.checksums.insert(0, checksum);
        }
    }
}

/// Short stretches that stand between frames again and again: preambles, padding and acknowledgements.
fn add_fillers(stream: &ByteStream, layer: &mut Layer) {
    let scan = layer.scan(stream);
    let leftovers: Vec<_> = scan.leftovers().map(|leftover| leftover.0).collect();
    let is_common = |count: usize, least: f64| count >= 4 && share(count, scan.frames.len()) >= least;
    let run_of = |stretch: &Range<usize>| usual(stream.bytes[stretch.clone()].iter().copied(), 1.0);
    let main = layer.shapes[0].shape.clone();
    let is_filler = |byte: u8| {
        let runs = || leftovers.iter().filter(|stretch| run_of(stretch) == Some(byte));
        [0x00, 0xFF, 0xFE, 0x55, 0xAA].contains(&byte)
            || main.end.contains(&byte)
            || main.start.contains(&byte)
            || share_of(runs(), |run| run.len() > 1) > 0.3
    };
    // A stray byte now and then is a fault of the line, and must not be hidden.
    let filler = mode(leftovers.iter().filter_map(run_of).filter(|&byte| is_filler(byte)))
        .filter(|found| is_common(found.1, 0.15));
    if let Some((byte, _)) = filler {
        let runs = || leftovers.iter().filter(|stretch| run_of(stretch) == Some(byte));
        let trails = share_of(runs(), |run| stream.hints.get(run.end).is_some_and(|hints| hints.is_boundary())) > 0.4;
        if trails
            || runs().any(|run| run.len() > LONGEST_PREAMBLE / 8)
            || main.start.is_empty() && !main.end.contains(&byte)
        {
            layer.padding.push(byte);
        } else {
            layer
                .shapes
                .iter_mut()
                .filter(|it| !it.shape.preamble.contains(&byte))
                .for_each(|it| it.shape.preamble.push(byte));
        }
    }
    let short = leftovers.iter().filter(|stretch| stretch.len() <= 4 && !run_of(stretch).is_some_and(is_filler));
    for (bytes, _) in tally(short.map(|stretch| &stream.bytes[stretch.clone()]))
        .into_iter()
        .take(2)
        .filter(|found| is_common(found.1, 0.02))
    {
        let role = Some(MessageKind::Reply);
        let shape = FrameShape {
            framing: Framing::Fixed,
            role,
            start: bytes.to_vec(),
            size: Some(bytes.len()),
            ..FrameShape::default()
        };
        layer.shapes.push(LearnedShape { shape, edges_are_shown: true, located: None });
    }
}

/// A header that is a frame by itself says so with a length of 0. Without that, damaged data would leave a valid frame.
fn tell_apart(layer: &mut Layer) {
    let shapes = layer.frame_shapes();
    for short in layer.shapes.iter_mut().map(|learned| &mut learned.shape) {
        let is_longer = |other: &&FrameShape| {
            other.start == short.start && Some(other.header_len()) == short.size && other.checksums.len() > 1
        };
        if let Some(length) =
            shapes.iter().filter(is_longer).find_map(|long| long.length.filter(|it| it.plus == long.overhead()))
        {
            short.patterns.push(Pattern { at: length.slot.at, mask: 0xFF, bytes: vec![0; length.slot.size] });
        }
    }
}
