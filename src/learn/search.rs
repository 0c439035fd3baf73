//! The search for a bus's envelope: its main shape first, and then whatever that leaves unexplained.

use std::ops::Range;

use super::best::{Best, LearnedShape, improve};
use super::envelope::{self, Proposal};
use super::fit::Guess;
use super::scan::Scan;
use super::stream::ByteStream;
use super::tally::{mode, prevailing, share_of, tally};
use super::{cuts, parts, seams, unchecked};
use crate::dissect::MessageKind;
use crate::dissect::model::Pattern;
use crate::dissect::wire::{Checksum, FrameShape, Framing, LONGEST_PREAMBLE, Place};
use crate::line::share;

/// A checksum that explains less is more likely a regularity within the data of some other envelope.
const TOO_LITTLE: f64 = 0.25;
const MOST_SHAPES: usize = 4;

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

    /// The share of the bytes that are in no frame, and too many in a row for an acknowledgement.
    fn left(&self, stream: &ByteStream) -> f64 {
        let scan = self.scan(stream);
        share(scan.leftovers().map(|leftover| leftover.0.len()).filter(|&len| len > 2).sum(), stream.len())
    }

    /// A shape that was found early may be no more than a later one with an acknowledgement behind it.
    fn drop_needless_shapes(&mut self, stream: &ByteStream) {
        for place in (1..self.shapes.len()).rev() {
            let mut others = self.clone();
            others.shapes.remove(place);
            if others.left(stream) < self.left(stream) + 0.002 {
                *self = others;
            }
        }
    }
}

pub fn search(stream: &ByteStream) -> Option<Layer> {
    let decodings = stream.decodings();
    let views = || decodings.iter().chain([stream]);
    let mut best = Best::default();
    best.try_cuts(stream, views().flat_map(|view| cuts::whole_frames(view).map(move |cut| (view, cut))), None);
    if best.merit() < 0.5 {
        best.try_cuts(stream, cuts::by_opening(stream).map(|cut| (stream, cut)), None);
    }
    let merit = best.merit();
    let main = best.shape.filter(|_| merit >= TOO_LITTLE).or_else(|| {
        let Proposal { shape, edges_are_shown } = unchecked::search(stream)?;
        Some(LearnedShape { edges_are_shown, ..LearnedShape::unchecked(shape) })
    })?;
    let firmer = parts::main_kind(stream, &main).map(|main| complete(stream, main));
    let layer = complete(stream, main);
    let does_as_well = |firmer: &Layer| firmer.scan(stream).explained() > layer.scan(stream).explained() - 0.02;
    Some(firmer.filter(does_as_well).unwrap_or(layer))
}

/// Adds to the main shape whatever else the stream holds.
fn complete(stream: &ByteStream, mut main: LearnedShape) -> Layer {
    let mut layer = Layer::default();
    if main.located.is_some() {
        improve(stream, &mut main.shape);
        layer.shapes = parts::divided(stream, main);
        while layer.shapes.len() < MOST_SHAPES && add_shape(stream, &mut layer) {}
        layer.drop_needless_shapes(stream);
        parts::hand_over_start(stream, &mut layer.shapes);
        add_unchecked_shape(stream, &mut layer);
        add_header_checksums(stream, &mut layer);
        weigh_edges(stream, &mut layer);
    } else {
        layer.shapes.push(main);
    }
    if !layer
        .shapes
        .iter()
        .any(|learned| learned.located.is_none() && matches!(learned.shape.framing, Framing::Gap | Framing::Break))
    {
        add_fillers(stream, &mut layer);
    }
    tell_apart(&mut layer);
    layer
}

/// Some shapes were learned from excerpts, whose edges are ours. Only the line's own count as proof.
fn weigh_edges(stream: &ByteStream, layer: &mut Layer) {
    let scan = layer.scan(stream);
    for (place, learned) in layer.shapes.iter_mut().enumerate() {
        let frames = || scan.frames.iter().filter(|frame| frame.1 == place).map(|frame| &frame.0);
        let shown = share_of(frames(), |it| stream.is_boundary(it.start))
            .max(share_of(frames(), |it| stream.is_boundary(it.end)));
        // Where nothing else ends a frame, nearly all must have their silence.
        learned.edges_are_shown = shown > if learned.shape.framing == Framing::Gap { 0.8 } else { 0.5 };
        learned.first_part = learned.first_part.take().or_else(|| seams::unchecked_head(&learned.shape));
    }
}

/// Frames without a checksum that we know, such as short answers, where the line sets them apart.
fn add_unchecked_shape(stream: &ByteStream, layer: &mut Layer) {
    let scan = layer.scan(stream);
    let stands_alone = |it: &Range<usize>| [it.start, it.end].iter().any(|&at| stream.is_boundary(at));
    let pieces: Vec<_> = scan.leftovers().map(|leftover| leftover.0).filter(|it| it.len() > 2).collect();
    let is_common = share(pieces.len(), scan.frames.len()) >= 0.3 && share_of(&pieces, stands_alone) > 0.5;
    // One constant frame is an acknowledgement, and one that lacks its last byte is damage.
    let varies = prevailing(pieces.iter().map(|piece| &stream.bytes[piece.clone()]), 0.9).is_none();
    let is_own = |found: &LearnedShape| {
        scan.frames
            .iter()
            .all(|frame| found.shape.size != Some(frame.0.len()) && found.shape.size != Some(frame.0.len() - 1))
    };
    layer.shapes.extend(parts::unchecked(stream, &pieces).filter(|found| is_common && varies && is_own(found)));
}

/// Looks for another shape in what is left. False if there is none.
fn add_shape(stream: &ByteStream, layer: &mut Layer) -> bool {
    let scan = layer.scan(stream);
    let leftovers: Vec<_> = scan.leftovers().filter(|leftover| leftover.0.len() > 2).collect();
    let left = layer.left(stream);
    if leftovers.len() < 4 || left < 0.005 {
        return false;
    }
    let alone = stream.excerpt(leftovers.iter().map(|leftover| leftover.0.clone()));
    // A header that is a frame by itself may also have data behind it, with a checksum of its own.
    let continued =
        stream.excerpt(leftovers.iter().filter_map(|(stretch, before)| Some(before.as_ref()?.start..stretch.end)));
    let known = layer.shapes[0].shape.checksums.first().map(Guess::known);
    let add = |found: Vec<LearnedShape>, layer: &mut Layer| {
        let before = layer.shapes.len();
        layer.shapes.extend(found);
        let explains_more = layer.left(stream) < left * 0.75;
        layer.shapes.truncate(if explains_more { usize::MAX } else { before });
        explains_more
    };
    let stretches: Vec<_> = leftovers.iter().map(|leftover| leftover.0.clone()).collect();
    let has_header_frames = layer.shapes.iter().any(|it| it.shape.framing == Framing::Fixed && it.shape.end.is_empty());
    let commonest = (!has_header_frames).then(|| parts::commonest(stream, &stretches, known)).flatten();
    if commonest.is_some_and(|found| add(parts::divided(&alone, found), layer)) {
        return true;
    }
    for (rest, most_cuts) in has_header_frames.then_some((&continued, 1)).into_iter().chain([(&alone, 6)]) {
        let mut best = Best::default();
        best.try_cuts(rest, cuts::whole_frames(rest).take(most_cuts).map(|cut| (rest, cut)), known);
        let merit = best.merit();
        let Some(mut found) = best.shape.filter(|_| merit >= 0.3) else { continue };
        let shape = &mut found.shape;
        // So loose a shape also fits some of the damage.
        if shape.checked_bits() + 8 * shape.start.len() < 16 && (!found.edges_are_shown || left < 0.1) {
            continue;
        }
        if shape.coding.is_none() && shape.end == layer.shapes[0].shape.end && !shape.end.is_empty() {
            shape.coding.clone_from(&layer.shapes[0].shape.coding);
        }
        if add(parts::divided(rest, found), layer) {
            return true;
        }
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
    let run_of = |stretch: &Range<usize>| prevailing(stream.bytes[stretch.clone()].iter().copied(), 1.0);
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
        let trails = share_of(runs(), |run| stream.is_boundary(run.end)) > 0.4;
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
    // One of many that recur is a frame with an address in it, and no acknowledgement.
    let short = tally(short.map(|stretch| &stream.bytes[stretch.clone()]));
    let recurring: usize = short.iter().map(|found| found.1).filter(|&count| count > 1).sum();
    for (bytes, _) in short.into_iter().take(2).filter(|found| is_common(found.1, 0.02) && found.1 * 3 > recurring) {
        let role = Some(MessageKind::Reply);
        let shape = FrameShape {
            framing: Framing::Fixed,
            role,
            start: bytes.to_vec(),
            size: Some(bytes.len()),
            ..FrameShape::default()
        };
        let own = leftovers.iter().filter(|stretch| stream.bytes[(*stretch).clone()] == *bytes);
        let edges_are_shown =
            share_of(own, |stretch| stream.is_boundary(stretch.start) && stream.is_boundary(stretch.end)) > 0.5;
        layer.shapes.push(LearnedShape { edges_are_shown, ..LearnedShape::unchecked(shape) });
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
