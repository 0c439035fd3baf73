//! The short way: a frame that is beyond doubt needs no search.

use super::window::Window;
use crate::protocol::grammar::{Bits, Grammar, Habits, Offers, Quality, Reading, Scene, Turn};

/// By how much a reading must beat any other at its position.
const MARGIN: Bits = 8.0;
/// A reading that gains less than this is left to the search.
const LEAST_GAIN: Bits = 8.0;
/// What must follow a frame with a short checksum to bear it out.
const CONFIRMATION: Bits = 16.0;
/// Fewer bytes seldom settle anything, and if no more come, the quiet brings another look.
const WORTH_A_LOOK: usize = 4;
const DEEPEST: usize = 3;

/// What the grammar needs to look at a position.
#[derive(Clone, Copy)]
pub struct View<'a> {
    pub window: &'a Window,
    pub grammar: &'a dyn Grammar,
    pub habits: &'a Habits,
}

impl View<'_> {
    pub fn scene(&self, at: usize, turn: Turn, fresh: bool) -> Scene<'_> {
        Scene { turn, habits: self.habits, idle: self.window.idle_before(at), fresh }
    }
}

#[derive(Clone, Copy)]
pub enum Step {
    Frame(Reading),
    /// Nothing can be said before the window has this many bytes.
    Wait(usize),
    Doubt,
}

/// The one sound reading at a position, if it has no rival.
fn favourite(view: View, at: usize, turn: Turn, offers: &mut Offers) -> Step {
    let bytes = &view.window.bytes[at..];
    offers.reset(bytes.len(), 0, true);
    view.grammar.usual(bytes, &view.scene(at, turn, true), offers);
    let best = offers.readings.iter().max_by(|a, b| a.gain.total_cmp(&b.gain));
    if let Some(open) = offers.open.filter(|open| best.is_none_or(|best| open.claim >= best.gain)) {
        return Step::Wait(at + open.due.max(WORTH_A_LOOK));
    }
    match best {
        Some(best) if best.is_sound() && best.gain >= LEAST_GAIN => {
            let close = offers.readings.iter().filter(|other| other.gain > best.gain - MARGIN).count();
            if close == 1 { Step::Frame(*best) } else { Step::Doubt }
        }
        _ => Step::Doubt,
    }
}

/// Finds frames one after another, keeping what it saw when it looked ahead.
#[derive(Default)]
pub struct Chain {
    offers: Offers,
    /// Frames that follow one another from the next position on, not yet borne out.
    ahead: smallvec::SmallVec<[Reading; DEEPEST + 1]>,
}

impl Chain {
    /// The frame at `at`. `quiet` says that a silence follows the window's last byte.
    pub fn next(&mut self, view: View, at: usize, turn: Turn, quiet: bool) -> Step {
        let (mut end, mut next, mut borne_out) = (at, turn, 0.0);
        for depth in 0..=DEEPEST {
            if depth == self.ahead.len() {
                if end == view.window.len() {
                    return Step::Wait(end + WORTH_A_LOOK);
                }
                match favourite(view, end, next, &mut self.offers) {
                    Step::Frame(reading) if depth == 0 && reading.quality == Quality::Certain => {
                        return Step::Frame(reading);
                    }
                    Step::Frame(reading) => self.ahead.push(reading),
                    undecided => return undecided,
                }
            }
            let reading = &self.ahead[depth];
            (end, next) = (end + reading.len, reading.next);
            borne_out += if depth > 0 { reading.gain } else { 0.0 };
            let window = view.window;
            let silence = if end < window.len() { window.timed && window.evidence(end) > 0.0 } else { quiet };
            if silence || borne_out >= CONFIRMATION || reading.quality == Quality::Certain {
                return Step::Frame(self.ahead.remove(0));
            }
        }
        Step::Doubt
    }

    /// The position is about to move by other means.
    pub fn forget(&mut self) {
        self.ahead.clear();
    }
}
