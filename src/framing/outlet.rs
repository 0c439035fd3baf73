//! Where one wire's frames go once they are cut.

use super::conversation::{Conversation, Output};
use super::cut::Cut;
use super::link::{Merger, Rereader};
use crate::protocol::Frame;
use crate::protocol::grammar::Candidate;

pub trait Outlet {
    /// Takes a new frame, and has `complete` give it all else that is known of it. A frame is large, so this lets it
    /// go to its place first.
    fn put(&mut self, frame: Frame, candidate: &Candidate, complete: impl FnOnce(&mut Frame));
}

/// The way to the output.
pub struct Onward<'a> {
    /// For a link, with the wire's number.
    pub merger: Option<(&'a mut Merger, usize)>,
    pub rereader: Option<&'a mut Rereader>,
    pub conversation: &'a mut Conversation,
    pub output: &'a mut Output,
}

impl Outlet for Onward<'_> {
    #[inline(always)]
    fn put(&mut self, frame: Frame, candidate: &Candidate, complete: impl FnOnce(&mut Frame)) {
        complete(self.output.push(frame));
        if self.merger.is_none() && self.rereader.is_none() {
            self.conversation.follow(candidate.paired, self.output);
        } else if let Some(frame) = self.output.take_back() {
            self.divert(Cut { frame, paired: candidate.paired, gain: candidate.gain });
        }
    }
}

impl Onward<'_> {
    fn divert(&mut self, mut cut: Cut) {
        if let Some((merger, wire)) = &mut self.merger {
            return merger.push(*wire, cut);
        }
        if let Some(rereader) = &mut self.rereader {
            rereader.reread(&mut cut);
        }
        self.conversation.add(cut, self.output);
    }
}
