//! What the bytes of each command's payload do: stay the same, count, or change.

use std::collections::BTreeMap;
use std::fmt;
use std::ops::Range;

use rustc_hash::FxHashMap;

use super::tally::{mode, tally};
use crate::line::share;
use crate::line::text::{Hex, Printable, counted};
use crate::protocol::Role;

/// The commonest commands are described.
const MOST_COMMANDS: usize = 64;
/// With fewer frames, a byte seems constant or seems to count by chance.
pub const FEWEST_FRAMES: usize = 3;
/// Behind this many runs, the rest of a payload is one.
const MOST_RUNS: usize = 24;

/// A valid frame as the learned envelope reads it.
pub struct Message {
    pub code: Option<u16>,
    pub role: Role,
    pub address: Option<u64>,
    /// The payload's place in the plain frame.
    pub payload_at: usize,
    pub payload: Vec<u8>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Behaviour {
    Constant(Vec<u8>),
    /// By this step.
    Counts(u8),
    /// Within these values, if it is one byte.
    Changes(Option<(u8, u8)>),
}

/// Neighbouring bytes that behave alike. Places count in the plain frame.
#[derive(Clone, Debug)]
pub struct Run {
    pub range: Range<usize>,
    pub behaviour: Behaviour,
}

/// The payloads of one command in one direction.
#[derive(Clone, Debug)]
pub struct Payloads {
    pub frames: usize,
    pub runs: Vec<Run>,
    /// Some are longer than the runs, by up to this many bytes.
    pub more: usize,
}

#[derive(Clone, Debug)]
pub struct LearnedCommand {
    pub code: Option<u16>,
    /// Requests, replies and events.
    pub parts: [Option<Payloads>; 3],
}

pub fn describe(messages: &[Message]) -> Vec<LearnedCommand> {
    let mut by_code: BTreeMap<_, [Vec<&Message>; 3]> = BTreeMap::new();
    let common = tally(messages.iter().map(|message| message.code));
    common.iter().take(MOST_COMMANDS).for_each(|found| drop(by_code.insert(found.0, Default::default())));
    for message in messages {
        let part = [Role::Request, Role::Reply].iter().position(|role| *role == message.role).unwrap_or(2);
        by_code.get_mut(&message.code).into_iter().for_each(|parts| parts[part].push(message));
    }
    by_code
        .into_iter()
        .map(|(code, parts)| LearnedCommand { code, parts: parts.map(|messages| payloads(&messages)) })
        .collect()
}

fn payloads(messages: &[&Message]) -> Option<Payloads> {
    let lens = || messages.iter().map(|message| message.payload.len());
    let (first, shortest) = (messages.first()?.payload_at, lens().min()?);
    let mut runs: Vec<Run> = Vec::new();
    for at in 0..shortest {
        let is_full = runs.len() >= MOST_RUNS;
        match (runs.last_mut(), behaviour(messages, at)) {
            (Some(Run { range, behaviour: Behaviour::Constant(known) }), Behaviour::Constant(byte)) => {
                known.extend(byte);
                range.end += 1;
            }
            (Some(last), next)
                if is_full || matches!((&last.behaviour, &next), (Behaviour::Changes(_), Behaviour::Changes(_))) =>
            {
                *last = Run { range: last.range.start..first + at + 1, behaviour: Behaviour::Changes(None) };
            }
            (_, behaviour) => runs.push(Run { range: first + at..first + at + 1, behaviour }),
        }
    }
    Some(Payloads { frames: messages.len(), runs, more: lens().max()? - shortest })
}

fn behaviour(messages: &[&Message], at: usize) -> Behaviour {
    let values = || messages.iter().map(|message| message.payload[at]);
    let (low, high) = values().fold((u8::MAX, 0), |(low, high), value| (low.min(value), high.max(value)));
    if low == high {
        return Behaviour::Constant(vec![low]);
    }
    // Each device may count for itself, and a count that the bus shares moves on between two frames of a command.
    let steps = |by_device: bool| {
        let mut last = FxHashMap::default();
        let step = |message: &&Message| {
            let value = message.payload[at];
            Some(value.wrapping_sub(last.insert(message.address.filter(|_| by_device), value)?))
        };
        messages.iter().filter_map(step).filter(|&step| step != 0).collect::<Vec<_>>()
    };
    let counts = [true, false].map(steps).into_iter().filter(|steps| steps.len() > FEWEST_FRAMES).find_map(|steps| {
        let (step, count) = mode(steps.iter().copied())?;
        let rises = share(steps.iter().filter(|&&step| step <= 32).count(), steps.len()) > 0.95 && steps.len() >= 16;
        (share(count, steps.len()) >= 0.8).then_some(step).or(rises.then_some(0))
    });
    counts.map_or(Behaviour::Changes(Some((low, high))), Behaviour::Counts)
}

impl fmt::Display for Behaviour {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const SHOWN: usize = 12;
        match self {
            Self::Constant(bytes)
                if bytes.len() > 3 && bytes.len() <= 40 && bytes.iter().all(|byte| (0x20..0x7F).contains(byte)) =>
            {
                write!(f, "always \"{}\"", Printable(&String::from_utf8_lossy(bytes)))
            }
            Self::Constant(bytes) if bytes.len() > SHOWN => write!(f, "always {} ...", Hex(&bytes[..SHOWN])),
            Self::Constant(bytes) => write!(f, "always {}", Hex(bytes)),
            Self::Counts(0 | 1) => f.write_str("counts up"),
            Self::Counts(0xFF) => f.write_str("counts down"),
            Self::Counts(step) => write!(f, "counts in steps of {}", *step as i8),
            Self::Changes(Some((low, high))) => write!(f, "changes, {low:02X} to {high:02X}"),
            Self::Changes(None) => f.write_str("changes"),
        }
    }
}

impl Payloads {
    /// What follows the runs in the longer frames.
    pub fn rest(&self) -> Option<String> {
        (self.more > 0).then(|| format!("up to {} in some frames", counted(self.more, "more byte")))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bytes_are_constant_count_or_change() {
        let message = |round: u8| {
            let (device, level) = (round % 2, [40, 90, 17, 90, 200][usize::from(round) % 5]);
            let payload = vec![7, 8, (device * 100).wrapping_add(round / 2), level, 0];
            Message { code: Some(3), role: Role::Reply, address: Some(device.into()), payload_at: 4, payload }
        };
        let commands = describe(&(0..40).map(message).collect::<Vec<_>>());
        let runs = &commands[0].parts[1].as_ref().unwrap().runs;
        let said: Vec<_> = runs.iter().map(|run| format!("{:?} {}", run.range, run.behaviour)).collect();
        assert_eq!(said, ["4..6 always 07 08", "6..7 counts up", "7..8 changes, 11 to C8", "8..9 always 00"]);
    }
}
