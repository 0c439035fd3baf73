//! Decodes the sample as the rest of the program will, with a learned table or with a built-in protocol.

use std::sync::Arc;

use anyhow::{Context, Result};
use rustc_hash::FxHashMap;

use super::Sample;
use super::best::LearnedShape;
use super::claims::Record;
use super::commands::Message;
use super::direction::Row;
use super::tally::{entropy, tally};
use crate::dissect::MessageKind;
use crate::dissect::wire::FrameShape;
use crate::line::share;
use crate::protocol::{Protocol, Role};

#[derive(Clone, Debug, Default)]
pub struct Coverage {
    bytes: usize,
    valid_bytes: usize,
    pub valid_frames: usize,
    pub damaged_frames: usize,
    pub noise_bytes: usize,
    /// Bytes that are no valid frame and yet come too often to be damage.
    pub commonest_leftover: Option<(Vec<u8>, usize)>,
}

impl Coverage {
    pub fn share(&self) -> f64 {
        share(self.valid_bytes, self.bytes)
    }
}

#[derive(Default)]
pub struct TableTrial {
    pub coverage: Coverage,
    pub rows: Vec<Row>,
    pub messages: Vec<Message>,
    shapes: Vec<FrameShape>,
    /// For each row, whether it was sent with an escape.
    escaped: Vec<bool>,
}

impl TableTrial {
    pub fn run(sample: &Sample, table: &str) -> Result<Self> {
        let protocol =
            Protocol::from_toml(table, "the learned table").context("this is a fault in bustap; please report it")?;
        let wire = protocol.wire().context("the learned table has no [wire]")?;
        let mut trial = Self { shapes: wire.shapes.clone(), ..Self::default() };
        let (mut leftovers, mut last_end, mut follows) = (Vec::new(), None, false);
        for frame in sample.frames(Some(Arc::clone(&protocol)))? {
            let (frame, coverage) = (frame?, &mut trial.coverage);
            coverage.bytes += frame.bytes.len();
            if !frame.is_valid() {
                coverage.damaged_frames += usize::from(frame.role != Role::Noise);
                coverage.noise_bytes += if frame.role == Role::Noise { frame.bytes.len() } else { 0 };
                follows &= frame.role == Role::Noise && frame.bytes.len() == 1;
                leftovers.push(frame.bytes.to_vec());
                continue;
            }
            coverage.valid_bytes += frame.bytes.len();
            let kind = match frame.role {
                Role::Request => MessageKind::Request,
                Role::Reply => MessageKind::Reply,
                _ => MessageKind::Event,
            };
            // Until the directions are known, an acknowledgement is an event like any other frame.
            let fits = |&place: &usize| wire.shapes[place].violation(&frame.bytes).is_none();
            let Some(place) = wire.shape_of(&frame.bytes, kind) else { continue };
            let Some(place) = [place].into_iter().chain(0..wire.shapes.len()).find(fits) else { continue };
            let (shape, plain) = (&wire.shapes[place], wire.shapes[place].plain(&frame.bytes));
            let Some(payload) =
                plain.bytes.get(shape.header_len()..plain.bytes.len().saturating_sub(shape.trailer_len()))
            else {
                continue;
            };
            coverage.valid_frames += 1;
            if shape.size != Some(shape.start.len()) {
                let (code, address) =
                    (frame.code.map(|code| code.number()), frame.address.map(|address| address.number));
                trial.messages.push(Message {
                    code,
                    role: frame.role,
                    address,
                    payload_at: shape.header_len(),
                    payload: payload.to_vec(),
                });
            }
            let idle =
                last_end.replace(frame.timing.end).filter(|_| sample.is_timed()).map(|end| frame.timing.start - end);
            trial.escaped.push(plain.sent_range(0..plain.bytes.len()).len() > plain.bytes.len());
            trial.rows.push(Row {
                shape: place,
                plain: plain.bytes.into_owned(),
                idle,
                follows: std::mem::replace(&mut follows, true),
            });
        }
        let is_common = |found: &(Vec<u8>, usize)| found.1 >= 10 && found.1 * 4 >= leftovers.len() && found.0.len() > 1;
        trial.coverage.commonest_leftover = tally(leftovers.iter().cloned()).into_iter().next().filter(is_common);
        Ok(trial)
    }

    pub fn record(&self, place: usize, learned: &LearnedShape) -> Record {
        let own = || self.rows.iter().zip(&self.escaped).filter(|row| row.0.shape == place);
        let distinct: FxHashMap<&[u8], bool> = own().map(|(row, &escaped)| (&row.plain[..], escaped)).collect();
        let spans = learned.located.iter().flat_map(|located| &located.fitted);
        let finders: Vec<_> = spans.map(memchr::memmem::Finder::new).collect();
        let fitted = distinct.keys().filter(|plain| finders.iter().any(|finder| finder.find(plain).is_some())).count();
        let trailer = self.shapes.get(place).map_or(0, FrameShape::trailer_len);
        let last_bytes = distinct.keys().filter_map(|plain| plain.iter().rev().nth(trailer));
        Record {
            fitted,
            unseen: distinct.len() - fitted,
            sizes: tally(distinct.keys().map(|plain| plain.len())).len(),
            escaped: distinct.values().filter(|&&escaped| escaped).count(),
            ends_at_random: distinct.len() >= 16
                && entropy(last_bytes) > 0.85 * (distinct.len().min(256) as f64).log2(),
        }
    }

    /// An address of all zeros or all ones that is asked and never answers. Any other may be a device that is dead.
    pub fn broadcast(&self) -> Option<u64> {
        let size = self.shapes.iter().find_map(|shape| shape.address)?;
        let highest = size.mask.map_or(u64::MAX >> (64 - 8 * size.size), |mask| mask >> mask.trailing_zeros());
        let count =
            |address, role| self.messages.iter().filter(|it| it.address == Some(address) && it.role == role).count();
        [highest, 0].into_iter().find(|&address| count(address, Role::Request) >= 2 && count(address, Role::Reply) == 0)
    }
}

/// A built-in protocol that detection finds.
pub struct Known {
    pub protocol: Arc<Protocol>,
    /// The share of the bytes that are its valid frames, and of those in which it also knows the command.
    pub valid: f64,
    pub understood: f64,
}

pub fn known(sample: &Sample) -> Result<Option<Known>> {
    let (mut protocol, mut valid, mut understood) = (None, 0, 0);
    for frame in sample.frames(None)? {
        let frame = frame?;
        if frame.is_valid() && !frame.protocol.is_raw() {
            valid += frame.bytes.len();
            understood += if frame.code.is_none() || frame.name().is_some() { frame.bytes.len() } else { 0 };
            protocol.get_or_insert(frame.protocol);
        }
    }
    Ok(protocol.map(|protocol| Known {
        protocol,
        valid: share(valid, sample.len),
        understood: share(understood, sample.len),
    }))
}
