//! Gives roles to frames that were cut without knowing the conversation: those of a link's two wires, which are
//! framed apart, and those that only silence could cut.

use std::collections::VecDeque;

use super::cut::Cut;
use super::framer::SETTLE;
use crate::line::{PortId, Span, Time};
use crate::protocol::grammar::{Grammar, Habits, Offers, Reading, Scene, Turn};
use crate::protocol::{Note, Protocol, Role};

pub struct Rereader {
    grammar: Box<dyn Grammar>,
    habits: Habits,
    offers: Offers,
    turn: Turn,
    /// On a link, the wire of the latest request. No reply comes on that one.
    asking_wire: Option<PortId>,
    is_link: bool,
}

impl Rereader {
    pub fn new(protocol: &Protocol, is_link: bool) -> Option<Self> {
        let (habits, offers, turn) = Default::default();
        Some(Self { grammar: protocol.grammar()?, habits, offers, turn, asking_wire: None, is_link })
    }

    fn best(&mut self, cut: &Cut) -> Option<Reading> {
        let bytes = &cut.frame.bytes[..];
        let same_wire = self.is_link && self.asking_wire == Some(cut.frame.port);
        let turn = if same_wire { Turn::default() } else { self.turn };
        let scene = Scene { turn, habits: &self.habits, idle: None, fresh: true };
        self.offers.reset(bytes.len(), bytes.len() - 1, true);
        self.grammar.usual(bytes, &scene, &mut self.offers);
        self.grammar.unusual(bytes, &scene, &mut self.offers);
        let rank = |reading: &Reading| (reading.is_sound(), reading.gain);
        let credible = |reading: &&Reading| cut.frame.role != Role::Noise || reading.paired && reading.gain > 0.0;
        let readings = self.offers.readings.iter().filter(credible);
        readings.copied().reduce(|best, other| if rank(&other) > rank(&best) { other } else { best })
    }

    fn is_reply(&mut self, cut: &Cut) -> bool {
        self.best(cut).is_some_and(|reading| reading.paired)
    }

    pub fn reread(&mut self, cut: &mut Cut) {
        cut.paired = false;
        let unreadable = || Reading::aside(Role::Noise, cut.frame.bytes.len(), 0.0, self.turn);
        let fallback = (!self.is_link).then(unreadable);
        let Some(reading) = self.best(cut).or(fallback) else { return };
        cut.frame
            .notes
            .retain(|note| !matches!(note, Note::ExpectedChecksum(_) | Note::ExpectedLength(_) | Note::BadEnvelope));
        cut.read_as(&reading, Some(self.grammar.as_ref()));
        self.habits.learn(&cut.frame.bytes, &reading);
        self.turn = reading.next;
        if reading.role == Role::Request {
            self.asking_wire = Some(cut.frame.port);
        }
    }

    pub fn interrupt(&mut self) {
        self.turn = Turn::default();
    }
}

/// Puts the frames of two wires in order. Each wire's adapter is late by its own amount.
#[derive(Default)]
pub struct Merger {
    queues: [VecDeque<Cut>; 2],
}

impl Merger {
    pub fn push(&mut self, wire: usize, cut: Cut) {
        self.queues[wire].push_back(cut);
    }

    /// When the first frame will have waited long enough for the other wire, unless that has older bytes to settle.
    pub fn next_wake(&self, backlogs: [Option<Time>; 2]) -> Option<Time> {
        let ripe = |wire: usize| {
            let timing = self.queues[wire].front()?.frame.timing;
            backlogs[1 - wire].is_none_or(|oldest| oldest > timing.start + SETTLE).then_some(timing.end + SETTLE * 2)
        };
        ripe(0).into_iter().chain(ripe(1)).min()
    }

    pub fn pop(&mut self, now: Time, backlogs: [Option<Time>; 2], rereader: Option<&mut Rereader>) -> Option<Cut> {
        let wire = match self.queues.each_ref().map(VecDeque::front) {
            [Some(first), Some(second)] => {
                let (a, b) = (first.frame.timing, second.frame.timing);
                let doubt = a.resolution.max(b.resolution).unwrap_or(Span::ZERO) * 2;
                let close = (a.start - b.start).max(b.start - a.start) <= doubt;
                // Where the times cannot tell, the conversation does: a reply that is due, else a request.
                let turns = rereader.filter(|_| close).map(|rereader| {
                    [first, second].map(|cut| (rereader.is_reply(cut), cut.frame.role == Role::Request))
                });
                match turns {
                    Some([first, second]) if first != second => usize::from(second > first),
                    _ => usize::from(b.start < a.start),
                }
            }
            [first, _] if now == Time::MAX || self.next_wake(backlogs).is_some_and(|wake| wake <= now) => {
                usize::from(first.is_none())
            }
            _ => return None,
        };
        self.queues[wire].pop_front()
    }
}
