//! The fast path: a frame that is beyond doubt needs no search.

use std::collections::VecDeque;

use super::weights;
use super::window::Window;
use crate::line::Direction;
use crate::protocol::grammar::{Candidate, Candidates, FramingContext, Grammar, PendingRequest, Priors, Quality, Turn};

/// Fewer bytes seldom settle anything, and if no more come, the quiet brings another look.
const WORTH_A_LOOK: usize = 4;
const DEEPEST: usize = 3;

/// What the grammar needs to look at a position.
#[derive(Clone, Copy)]
pub struct Scope<'a> {
    pub window: &'a Window,
    pub grammar: &'a dyn Grammar,
    pub priors: &'a Priors,
    pub asking: Option<Direction>,
}

impl Scope<'_> {
    #[inline(always)]
    pub fn context(&self, at: usize, turn: Turn, at_boundary: bool) -> FramingContext<'_> {
        let context = FramingContext { turn, priors: self.priors, idle: self.window.idle_before(at), at_boundary };
        match self.asking.map(|asking| self.window.direction(at) == Some(asking)) {
            None => context,
            // No reply goes the way that its request went.
            Some(true) => {
                let request = turn.request.map(|request| PendingRequest { awaited: 0, ..request });
                FramingContext { turn: Turn { request, ..turn }, ..context }
            }
            // What comes the other way is no retry, however late.
            Some(false) => FramingContext { idle: None, ..context },
        }
    }
}

#[derive(Clone, Copy)]
pub enum Step<C = Candidate> {
    Frame(C),
    /// Nothing can be said before the window has this many bytes.
    Wait(usize),
    Doubt,
}

/// The one valid candidate at a position, if it has no rival.
#[inline]
fn favourite<'a>(scope: Scope, at: usize, turn: Turn, candidates: &'a mut Candidates) -> Step<&'a Candidate> {
    let bytes = &scope.window.bytes[at..];
    candidates.reset(bytes.len(), 0, true);
    scope.grammar.regular(bytes, &scope.context(at, turn, true), candidates);
    let all = &candidates.complete[..];
    let best = if let [only] = all { Some(only) } else { all.iter().max_by(|a, b| a.gain.total_cmp(&b.gain)) };
    if let Some(open) = candidates.incomplete.filter(|open| best.is_none_or(|best| open.claim >= best.gain)) {
        return Step::Wait(at + open.due.max(WORTH_A_LOOK));
    }
    let is_alone =
        |best: &Candidate| all.len() == 1 || all.iter().filter(|it| it.gain > best.gain - weights::MARGIN).count() == 1;
    match best {
        Some(best) if best.is_valid() && best.gain >= weights::LEAST_GAIN && is_alone(best) => Step::Frame(best),
        _ => Step::Doubt,
    }
}

/// Finds frames one after another, keeping what it saw when it looked ahead.
#[derive(Default)]
pub struct FastPath {
    candidates: Candidates,
    /// Frames that follow one another from the next position on, not yet borne out.
    ahead: VecDeque<Candidate>,
}

impl FastPath {
    /// The frame at `at`. `quiet` says that a silence follows the window's last byte.
    #[inline(always)]
    pub fn next(&mut self, scope: Scope, at: usize, turn: &Turn, quiet: bool) -> Step {
        let (mut end, mut borne_out) = (at, 0.0);
        for depth in 0..DEEPEST + 1 {
            if depth == self.ahead.len() {
                if end == scope.window.len() {
                    return Step::Wait(end + WORTH_A_LOOK);
                }
                let turn = self.ahead.back().map_or(turn, |before| &before.next);
                match favourite(scope, end, *turn, &mut self.candidates) {
                    Step::Frame(&candidate) if depth == 0 && candidate.quality == Quality::Certain => {
                        return Step::Frame(candidate);
                    }
                    Step::Frame(candidate) => self.ahead.push_back(*candidate),
                    Step::Wait(due) => return Step::Wait(due),
                    Step::Doubt => return Step::Doubt,
                }
            }
            let (candidate, window) = (&self.ahead[depth], scope.window);
            end += candidate.len;
            borne_out += if depth > 0 { candidate.gain } else { 0.0 };
            let silence = || if end < window.len() { window.timed && window.evidence(end) > 0.0 } else { quiet };
            if candidate.quality == Quality::Certain || borne_out >= weights::CONFIRMATION || silence() {
                return self.ahead.pop_front().map_or(Step::Doubt, Step::Frame);
            }
        }
        Step::Doubt
    }

    /// The position is about to move by other means.
    pub fn forget(&mut self) {
        self.ahead.clear();
    }
}
