//! Gives roles to frames that were cut without knowing the conversation: those of a link's two wires, which are
//! framed apart, and those that only silence could cut.

use std::collections::VecDeque;

use super::cut::Cut;
use super::framer::SETTLE;
use crate::line::{PortId, Span, Time};
use crate::protocol::grammar::{Grammar, Habits, Offers, Reading, Scene, Turn};
use crate::protocol::{Note, Protocol, Role};

/// How many frames of the other wire are searched for a reply's request.
const LOOK_AHEAD: usize = 8;

pub struct Rereader {
    grammar: Box<dyn Grammar>,
    habits: Habits,
    offers: Offers,
    turn: Turn,
    /// On a link, the wire of the latest request. No reply comes on that one.
    asking_wire: Option<PortId>,
    /// How the next frame reads, if it is a request and its reply has been seen.
    foreseen: Option<Reading>,
    is_link: bool,
}

impl Rereader {
    pub fn new(protocol: &Protocol, is_link: bool) -> Option<Self> {
        let (habits, offers, turn) = Default::default();
        Some(Self { grammar: protocol.grammar()?, habits, offers, turn, asking_wire: None, foreseen: None, is_link })
    }

    /// How things stand for a frame of this wire.
    fn turn_for(&self, cut: &Cut) -> Turn {
        if self.is_link && self.asking_wire == Some(cut.frame.port) { Turn::default() } else { self.turn }
    }

    fn best(&mut self, cut: &Cut, turn: Turn) -> Option<Reading> {
        let bytes = &cut.frame.bytes[..];
        let scene = Scene { turn, habits: &self.habits, idle: None, fresh: true };
        self.offers.reset(bytes.len(), bytes.len() - 1, true);
        self.grammar.usual(bytes, &scene, &mut self.offers);
        self.grammar.unusual(bytes, &scene, &mut self.offers);
        let rank = |reading: &Reading| (reading.is_sound(), reading.gain);
        let credible = |reading: &&Reading| cut.frame.role != Role::Noise || reading.paired && reading.gain > 0.0;
        let readings = self.offers.readings.iter().filter(credible);
        readings.copied().reduce(|best, other| if rank(&other) > rank(&best) { other } else { best })
    }

    /// The reply that is due, if the frame is that or begins with it. Replies that only their requests explain, as
    /// CPXB's, run together on a wire of their own.
    fn reply(&mut self, cut: &Cut, turn: Turn) -> Option<Reading> {
        let bytes = &cut.frame.bytes[..];
        self.offers.reset(bytes.len(), 0, true);
        self.grammar.usual(bytes, &Scene { turn, habits: &self.habits, idle: None, fresh: true }, &mut self.offers);
        let sound = self.offers.readings.iter().filter(|reading| reading.paired && reading.is_sound());
        let longest = sound.max_by_key(|reading| reading.len).copied();
        longest.or_else(|| self.best(cut, turn).filter(|reading| reading.paired))
    }

    /// The frame as a request, if `next` answers it. The same bytes can be a request to either of two CPXB devices,
    /// so the two frames are weighed together.
    fn answered_by(&mut self, cut: &Cut, next: &Cut) -> Option<Reading> {
        let sound = self.best(cut, Turn::default()).filter(|best| best.role == Role::Request)?.is_sound();
        let mut requests = self.offers.readings.clone();
        requests.retain(|reading| reading.role == Role::Request && reading.is_sound() == sound);
        let weighed = requests.into_iter().map(|request| {
            let reply = self.reply(next, request.next);
            (request.gain + reply.map_or(0.0, |reply| reply.gain), reply.and(Some(request)))
        });
        weighed.max_by(|a, b| a.0.total_cmp(&b.0))?.1
    }

    pub fn reread(&mut self, cut: &mut Cut) {
        cut.paired = false;
        let unreadable = || Reading::aside(Role::Noise, cut.frame.bytes.len(), 0.0, self.turn);
        let fallback = (!self.is_link).then(unreadable);
        let Some(reading) = self.foreseen.take().or_else(|| self.best(cut, self.turn_for(cut))).or(fallback) else {
            return;
        };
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

    pub fn pop(&mut self, now: Time, backlogs: [Option<Time>; 2], mut rereader: Option<&mut Rereader>) -> Option<Cut> {
        let wire = match self.queues.each_ref().map(VecDeque::front) {
            [Some(first), Some(second)] => {
                let by_time = usize::from(second.frame.timing.start < first.frame.timing.start);
                rereader.as_mut().and_then(|rereader| self.next_to_speak([first, second], rereader)).unwrap_or(by_time)
            }
            [first, _] if now == Time::MAX || self.next_wake(backlogs).is_some_and(|wake| wake <= now) => {
                usize::from(first.is_none())
            }
            _ => return None,
        };
        let mut cut = self.queues[wire].pop_front()?;
        let Some(rereader) = rereader else { return Some(cut) };
        match rereader.reply(&cut, rereader.turn_for(&cut)) {
            Some(reply) if reply.len < cut.frame.bytes.len() => self.queues[wire].push_front(cut.split_off(reply.len)),
            Some(_) => {}
            None => rereader.foreseen = self.queues[1 - wire].front().and_then(|next| rereader.answered_by(&cut, next)),
        }
        Some(cut)
    }

    /// Where the times cannot tell which wire is next, the conversation does: a reply that is due goes first, and one
    /// whose request is still to come lets that pass.
    fn next_to_speak(&self, fronts: [&Cut; 2], rereader: &mut Rereader) -> Option<usize> {
        let timings = fronts.map(|cut| cut.frame.timing);
        let doubt = timings[0].resolution.max(timings[1].resolution).unwrap_or(Span::ZERO) * 2;
        let is_due = |&wire: &usize| {
            timings[wire].start <= timings[1 - wire].start + doubt
                && rereader.reply(fronts[wire], rereader.turn_for(fronts[wire])).is_some()
        };
        if let Some(wire) = (0..2).find(is_due) {
            return Some(wire);
        }
        let yields = [0, 1].map(|wire| {
            let others = self.queues[1 - wire].iter().take(LOOK_AHEAD);
            let mut near = others.take_while(|other| other.frame.timing.start <= timings[wire].end + doubt);
            near.any(|request| rereader.answered_by(request, fronts[wire]).is_some())
        });
        match yields {
            // A Modbus write and its reply are alike.
            [true, true] => fronts.iter().position(|cut| Some(cut.frame.port) == rereader.asking_wire),
            _ => yields.iter().position(|&yields| yields).map(|wire| 1 - wire),
        }
    }
}
