//! Cuts the bytes of one wire into frames, and knows how long to wait for more.

use std::sync::Arc;

use super::cut::Cutter;
use super::fast_path::{FastPath, Scope, Step};
use super::frontier::Preceding;
use super::outlet::Outlet;
use super::search::BeamSearch;
use super::window::Window;
use crate::line::Direction;
use crate::line::{Duration, LineSettings, PortId, Read, Time};
use crate::protocol::grammar::{Candidate, Grammar, Priors, Turn};
use crate::protocol::{Frame, Protocol, Role};

/// After this much quiet, longer than any adapter holds bytes back, whole frames are handed out.
pub const SETTLE: Duration = Duration::from_millis(40);
/// After this much, longer than a busy host stalls, what is left counts as broken off.
const PATIENCE: Duration = Duration::from_millis(600);
/// Where a break opens every frame, a sender may pause this long within one, as DMX512 allows.
const PAUSE_BETWEEN_BREAKS: Duration = Duration::from_millis(1_000);
/// A frame that only silence ends is cut at this length.
const LONGEST_BY_GAP: usize = 4096;
/// A search is begun afresh once it has stored this many nodes.
const LARGEST_SEARCH: usize = 16_384;

const TRIM_AFTER: usize = 4096;

/// How a wire is set up.
#[derive(Clone, Copy)]
pub struct Tap {
    pub port: PortId,
    pub settings: LineSettings,
    pub timed: bool,
    /// How coarse the stamps are, where the file says.
    pub coarseness: Option<Duration>,
    /// The silence that the user set for `raw`.
    pub gap: Option<Duration>,
    /// How many bytes the port has delivered already.
    pub offset: u64,
}

pub struct Framer {
    /// None when only silence can end a frame.
    grammar: Option<Box<dyn Grammar>>,
    gap: Option<Duration>,
    priors: Priors,
    /// In a log with directions, that of the latest request.
    asking: Option<Direction>,
    window: Window,
    cutter: Cutter,
    /// The first byte that is in no frame yet, and how things stand there.
    at: usize,
    turn: Turn,
    preceding: Preceding,
    fast_path: FastPath,
    /// The fast path is not worth asking before the window has this many bytes.
    due: usize,
    search: BeamSearch,
    /// Where the search began, while there is one.
    searching_from: Option<usize>,
    settled: Vec<Candidate>,
    last_read: Time,
    /// The first wait since the last read is over.
    quiet: bool,
}

impl Framer {
    pub fn new(protocol: &Arc<Protocol>, tap: Tap) -> Self {
        let window = Window::new(tap.settings, tap.timed, tap.coarseness, tap.offset);
        Self {
            grammar: protocol.grammar().filter(|_| !protocol.facts().cut_at_gaps),
            gap: tap.gap,
            priors: Priors::default(),
            asking: None,
            cutter: Cutter::new(protocol, tap.port, &window),
            window,
            at: 0,
            turn: Turn::default(),
            preceding: Preceding::default(),
            fast_path: FastPath::default(),
            due: 0,
            search: BeamSearch::default(),
            searching_from: None,
            settled: Vec::new(),
            last_read: Time::ZERO,
            quiet: false,
        }
    }

    pub fn push(&mut self, time: Time, read: &Read, out: &mut impl Outlet) {
        if read.bytes.is_empty() {
            return;
        }
        self.trim();
        let first = self.window.len();
        self.window.push(time, read);
        (self.last_read, self.quiet) = (time, false);
        if self.grammar.is_some() { self.go_on(out) } else { self.cut_at_gaps(first, out) }
    }

    /// Frees the bytes that are in frames, unless a search counts on their places. The last one stays, to give the
    /// next its idle time.
    fn trim(&mut self) {
        if self.searching_from.is_none() && self.at > TRIM_AFTER.max(self.window.len() / 2) {
            let dropped = self.at - 1;
            self.window.drop_front(dropped);
            (self.at, self.due) = (1, self.due.saturating_sub(dropped));
        }
    }

    /// When the oldest byte that is in no frame yet was received.
    pub fn backlog(&self) -> Option<Time> {
        (self.at < self.window.len()).then(|| self.window.end_of(self.at))
    }

    pub fn next_wake(&self) -> Option<Time> {
        if !self.window.timed || self.at == self.window.len() {
            return None;
        }
        Some(match (&self.grammar, self.quiet) {
            (None, _) => self.last_read + self.gap() + self.settle_time(),
            (Some(_), false) => self.last_read + self.settle_time(),
            (Some(_), true) => self.last_read + self.patience(),
        })
    }

    /// The time of [`Self::next_wake`] has come.
    pub fn wake(&mut self, out: &mut impl Outlet) {
        if self.quiet || self.grammar.is_none() {
            return self.flush(out);
        }
        self.quiet = true;
        self.due = 0;
        self.go_on(out);
        if let (Some(grammar), Some(_)) = (&self.grammar, self.searching_from) {
            let scope =
                Scope { window: &self.window, grammar: grammar.as_ref(), priors: &self.priors, asking: self.asking };
            self.search.conclude_for_now(scope, &mut self.settled);
            if !self.settled.is_empty() {
                self.searching_from = None;
                self.hand_out(out);
            }
        }
    }

    /// Hands out everything, since no byte will follow these.
    pub fn flush(&mut self, out: &mut impl Outlet) {
        if self.grammar.is_none() {
            return self.cut_raw(self.window.len(), out);
        }
        (self.quiet, self.due) = (true, 0);
        self.go_on(out);
        if self.searching_from.take().is_some() {
            self.search.conclude(&mut self.settled);
            self.hand_out(out);
        }
        // What follows a long silence starts afresh.
        self.preceding = Preceding::Frame;
    }

    /// Traffic was missed, so no reply can be matched to what came before.
    pub fn interrupt(&mut self, out: &mut impl Outlet) {
        self.flush(out);
        self.turn = Turn::default();
    }

    pub fn set(&mut self, settings: LineSettings) {
        self.window.set(settings);
        self.cutter.rules = self.cutter.protocol().timing(settings);
    }

    fn settle_time(&self) -> Duration {
        SETTLE.max(self.window.char_time * 3).max((self.window.resolution.current() * 2).min(SETTLE * 2))
    }

    fn patience(&self) -> Duration {
        let limit = self.cutter.protocol().reply_limit().unwrap_or(Duration::ZERO).min(PATIENCE * 2);
        // Some adapters hand over 32 bytes at a time, however slow the line.
        PATIENCE.max(limit + SETTLE * 2).max(self.window.char_time * 48).max(self.window.resolution.longest_delay() * 2)
    }

    /// Hands out the frames that the bytes so far settle.
    fn go_on(&mut self, out: &mut impl Outlet) {
        while let Some(grammar) = self.grammar.as_deref().filter(|_| self.at < self.window.len()) {
            let scope = Scope { window: &self.window, grammar, priors: &self.priors, asking: self.asking };
            let Some(from) = self.searching_from else {
                let step = match self.preceding {
                    Preceding::BrokenOff | Preceding::Burst => Step::Doubt,
                    _ if self.due > self.window.len() => Step::Wait(self.due),
                    _ => self.fast_path.next(scope, self.at, &self.turn, self.quiet),
                };
                match step {
                    Step::Frame(candidate) => self.commit(&candidate, out),
                    // While bytes keep coming without a break, the frame is simply not complete yet.
                    Step::Wait(due) if !self.quiet && self.window.slack(self.at, self.window.len() - 1) < SETTLE => {
                        return self.due = due;
                    }
                    Step::Wait(_) | Step::Doubt => {
                        self.fast_path.forget();
                        self.search.begin(self.at, self.turn, self.preceding);
                        (self.searching_from, self.due) = (Some(self.at), 0);
                    }
                }
                continue;
            };
            let patience = self.patience();
            let alone = self.search.run(scope, patience, &mut self.settled);
            // With a short checksum some other path always lingers, so the search ends once the trouble is behind.
            let finished = alone || self.settled.last().is_some_and(Candidate::is_valid);
            self.hand_out(out);
            // Beginning afresh frees the nodes and lets the window drop its front. It costs a second look at the
            // bytes still open, so it waits until more than those are done.
            let done = self.at - from;
            let large = self.search.size() > LARGEST_SEARCH || done > LARGEST_SEARCH;
            if finished || large && done > self.search.reach() - self.at {
                self.searching_from = None;
                self.trim();
            } else if self.search.reach() >= self.window.len() {
                return;
            }
        }
    }

    fn hand_out(&mut self, out: &mut impl Outlet) {
        let mut settled = std::mem::take(&mut self.settled);
        for candidate in settled.drain(..) {
            self.commit(&candidate, out);
        }
        self.settled = settled;
    }

    fn commit(&mut self, candidate: &Candidate, out: &mut impl Outlet) {
        let bytes = &self.window.bytes[self.at..self.at + candidate.len];
        self.priors.learn(bytes, candidate);
        // An echo of a request comes back in the other direction, and must not turn the roles round.
        if candidate.role == Role::Request && candidate.is_valid() && candidate.next.request != self.turn.request {
            self.asking = self.window.direction(self.at);
        }
        if let Some(grammar) = &mut self.grammar {
            grammar.learn(bytes, candidate, self.window.idle_before(self.at));
        }
        (self.turn, self.preceding) = (candidate.next, Preceding::behind(candidate, bytes));
        out.put(Frame::new(self.cutter.protocol(), candidate.role, bytes), candidate, |frame| {
            self.cutter.complete(frame, &mut self.window, self.at, candidate, self.grammar.as_deref());
        });
        self.at += candidate.len;
    }

    fn gap(&self) -> Duration {
        let by_table = Some(self.cutter.rules.before_request).filter(|&gap| gap > Duration::ZERO);
        let default = if self.cutter.has_breaks { PAUSE_BETWEEN_BREAKS } else { self.window.char_time.scaled(3.5) };
        self.gap.or(by_table).unwrap_or(default)
    }

    /// `first` is where the latest read begins.
    fn cut_at_gaps(&mut self, first: usize, out: &mut impl Outlet) {
        if self.window.idle_before(first).is_none_or(|idle| idle >= self.gap()) {
            self.cut_raw(first, out);
        }
        if self.cutter.has_breaks {
            for at in first..self.window.len() {
                // A pause follows a break too, so a zero right behind one is data unless it is marked.
                if self.window.is_marked_break(at) || at > self.at + 1 && self.window.is_unmarked_break(at) {
                    self.cut_raw(at, out);
                }
            }
        }
        while self.window.len() - self.at > LONGEST_BY_GAP {
            self.cut_raw(self.at + LONGEST_BY_GAP, out);
        }
    }

    fn cut_raw(&mut self, end: usize, out: &mut impl Outlet) {
        if end > self.at {
            self.commit(&Candidate::aside(Role::Event, end - self.at, 0.0, Turn::default()), out);
        }
    }
}
