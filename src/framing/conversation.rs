//! Pairs replies with their requests, and numbers the frames.

use std::collections::VecDeque;

use super::Item;
use super::cut::Cut;
use crate::line::{Bytes, Span, Time};
use crate::protocol::{Follower, FrameIndex, Note, Request, Role};

/// The items of a whole capture that wait to be taken.
#[derive(Default)]
pub struct Output {
    pub items: VecDeque<Item>,
    frames: u64,
}

struct Latest {
    index: FrameIndex,
    bytes: Bytes,
    end: Time,
    replies: u8,
    /// It needs no repeating: it got a sound reply, or expected none.
    done: bool,
}

#[derive(Default)]
pub struct Conversation {
    latest: Option<Latest>,
    follower: Follower,
}

impl Conversation {
    pub fn add(&mut self, Cut { mut frame, paired, .. }: Cut, output: &mut Output) {
        frame.index = FrameIndex(output.frames);
        output.frames += 1;
        if frame.role == Role::Request {
            if self.latest.as_ref().is_some_and(|latest| !latest.done && latest.bytes == frame.bytes) {
                frame.notes.push(Note::Retry);
            }
            let (index, end, done) = (frame.index, frame.timing.end, !frame.expects_reply);
            self.latest = Some(Latest { index, bytes: Bytes::from_slice(&frame.bytes), end, replies: 0, done });
        } else if let Some(latest) = self.latest.as_mut().filter(|_| paired) {
            let idle = (frame.timing.start - latest.end).max(Span::ZERO);
            frame.request = Some(Request {
                index: latest.index,
                bytes: Bytes::from_slice(&latest.bytes),
                latency: frame.timing.resolution.map(|resolution| idle.rounded_for(resolution)),
                earlier_replies: latest.replies,
            });
            latest.replies = latest.replies.saturating_add(1);
            latest.done = frame.is_sound();
        }
        self.follower.follow(&mut frame);
        output.items.push_back(Item::Frame(frame));
    }

    pub fn interrupt(&mut self) {
        self.latest = None;
    }
}
