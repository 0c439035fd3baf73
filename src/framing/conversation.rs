//! Pairs replies with their requests, and numbers the frames.

use std::collections::VecDeque;

use super::Item;
use super::cut::Cut;
use crate::line::{Bytes, Duration, Time};
use crate::protocol::{Follower, Frame, FrameIndex, Note, Protocol, Request, Role};

/// The items of a whole capture that wait to be taken.
#[derive(Default)]
pub struct Output {
    pub items: VecDeque<Item>,
    frames: u64,
}

impl Output {
    #[inline(always)]
    pub fn push(&mut self, frame: Frame) -> &mut Frame {
        let Item::Frame(frame) = self.items.push_back_mut(Item::Frame(frame)) else {
            unreachable!("it was just pushed")
        };
        frame
    }

    /// Undoes [`Self::push`].
    pub fn take_back(&mut self) -> Option<Frame> {
        if let Item::Frame(frame) = self.items.pop_back()? { Some(frame) } else { None }
    }
}

struct Latest {
    index: FrameIndex,
    bytes: Bytes,
    end: Time,
    replies: u8,
    /// It needs no repeating: it got a valid reply, or expected none.
    done: bool,
}

impl Latest {
    fn answered_by(&mut self, reply: &Frame) -> Request {
        let idle = (reply.timing.start - self.end).max(Duration::ZERO);
        let latency = reply.timing.resolution.map(|resolution| idle.rounded_for(resolution));
        let earlier_replies = self.replies;
        (self.replies, self.done) = (self.replies.saturating_add(1), reply.is_valid());
        Request { index: self.index, bytes: Bytes::from_slice(&self.bytes), latency, earlier_replies }
    }
}

pub struct Conversation {
    latest: Option<Latest>,
    follower: Option<Box<dyn Follower>>,
    broadcasts: Vec<u64>,
}

impl Conversation {
    pub fn new(protocol: &Protocol, broadcasts: &[u64]) -> Self {
        Self { latest: None, follower: protocol.link_layer().follower(), broadcasts: broadcasts.to_vec() }
    }

    pub fn add(&mut self, cut: Cut, output: &mut Output) {
        output.push(cut.frame);
        self.follow(cut.paired, output);
    }

    /// Numbers the frame that was pushed last. If it is `paired`, it answers the latest request.
    #[inline]
    pub fn follow(&mut self, paired: bool, output: &mut Output) {
        let Some(Item::Frame(frame)) = output.items.back_mut() else { return };
        frame.index = FrameIndex(output.frames);
        output.frames += 1;
        if paired {
            frame.request = self.latest.as_mut().map(|latest| latest.answered_by(frame));
        }
        let unanswered = &frame.protocol.table().unanswered_codes;
        if frame.expects_reply && frame.code.is_some_and(|code| unanswered.contains(&code.number())) {
            frame.expects_reply = frame.reply_count() != Some(0);
        }
        frame.expects_reply &= frame.address.is_none_or(|address| !self.broadcasts.contains(&address.number));
        if let Some(follower) = &mut self.follower {
            follower.follow(frame);
        }
        if frame.role == Role::Request {
            if self.latest.as_ref().is_some_and(|latest| !latest.done && latest.bytes == frame.bytes) {
                frame.notes.push(Note::Retry);
            }
            let (index, end, done) = (frame.index, frame.timing.end, !frame.expects_reply);
            self.latest = Some(Latest { index, bytes: Bytes::from_slice(&frame.bytes), end, replies: 0, done });
        }
    }

    pub fn interrupt(&mut self) {
        self.latest = None;
    }
}
