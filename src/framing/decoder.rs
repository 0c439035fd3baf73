//! One bus with a known protocol: its wire or two, and the conversation on them.

use std::sync::Arc;

use super::conversation::{Conversation, Output};
use super::framer::{Framer, Tap};
use super::link::{Merger, Rereader};
use super::outlet::Onward;
use super::untangle::Untangler;
use crate::line::{LineSettings, Read, Time};
use crate::protocol::Protocol;

pub struct Decoder {
    framers: Vec<Framer>,
    merger: Option<Merger>,
    rereader: Option<Rereader>,
    conversation: Conversation,
    untangler: Option<Untangler>,
    /// When the untangler last got a read.
    last_read: Time,
}

/// What one framer is told to do.
#[derive(Clone, Copy)]
enum Order<'a> {
    Push(Time, &'a Read),
    Wake,
    Interrupt,
}

impl Decoder {
    pub fn new(protocol: &Arc<Protocol>, taps: impl Iterator<Item = Tap>, broadcasts: &[u64]) -> Self {
        let framers: Vec<_> = taps.map(|tap| Framer::new(protocol, tap)).collect();
        let is_link = framers.len() == 2;
        let rereader = (is_link || protocol.facts().cut_at_gaps).then(|| Rereader::new(protocol, is_link)).flatten();
        let untangler = (!is_link && protocol.facts().streams_readings).then(|| Untangler::new(protocol)).flatten();
        Self {
            framers,
            merger: is_link.then(Merger::default),
            rereader,
            conversation: Conversation::new(protocol, broadcasts),
            untangler,
            last_read: Time::ZERO,
        }
    }

    pub fn push(&mut self, wire: usize, time: Time, read: &Read, output: &mut Output) {
        match self.untangler.as_mut().filter(|_| read.direction.is_some()) {
            Some(untangler) => {
                untangler.pass(read).iter().for_each(|read| self.order(wire, Order::Push(time, read), output));
                self.last_read = time;
            }
            None => self.order(wire, Order::Push(time, read), output),
        }
        if self.merger.is_some() {
            self.merge(time, output);
        }
    }

    #[inline]
    pub fn next_wake(&self) -> Option<Time> {
        if let [only] = &self.framers[..] {
            return only.next_wake();
        }
        let merge = self.merger.as_ref().and_then(|merger| merger.next_wake(self.backlogs()));
        self.framers.iter().filter_map(Framer::next_wake).chain(merge).min()
    }

    pub fn advance(&mut self, now: Time, output: &mut Output) {
        while let Some(wake) = self.next_wake().filter(|&wake| wake <= now) {
            for wire in 0..self.framers.len() {
                if self.framers[wire].next_wake() == Some(wake) {
                    self.order(wire, Order::Wake, output);
                }
            }
            self.merge(wake, output);
        }
    }

    /// Hands out everything, and pairs nothing that follows with what came before.
    pub fn interrupt(&mut self, output: &mut Output) {
        if let Some(held) = self.untangler.as_mut().and_then(Untangler::release) {
            self.order(0, Order::Push(self.last_read, &held), output);
        }
        for wire in 0..self.framers.len() {
            self.order(wire, Order::Interrupt, output);
        }
        self.merge(Time::MAX, output);
        self.conversation.interrupt();
        if let Some(rereader) = &mut self.rereader {
            rereader.interrupt();
        }
    }

    pub fn set(&mut self, wire: usize, settings: LineSettings) {
        self.framers[wire].set(settings);
    }

    #[inline(always)]
    fn order(&mut self, wire: usize, order: Order, output: &mut Output) {
        let (merger, rereader) = (self.merger.as_mut().map(|merger| (merger, wire)), self.rereader.as_mut());
        let mut out = Onward { merger, rereader, conversation: &mut self.conversation, output };
        let framer = &mut self.framers[wire];
        match order {
            Order::Push(time, read) => framer.push(time, read, &mut out),
            Order::Wake => framer.wake(&mut out),
            Order::Interrupt => framer.interrupt(&mut out),
        }
    }

    fn backlogs(&self) -> [Option<Time>; 2] {
        [0, 1].map(|wire| self.framers.get(wire).and_then(Framer::backlog))
    }

    fn merge(&mut self, now: Time, output: &mut Output) {
        let backlogs = self.backlogs();
        while let Some(mut cut) =
            self.merger.as_mut().and_then(|merger| merger.pop(now, backlogs, self.rereader.as_mut()))
        {
            if let Some(rereader) = &mut self.rereader {
                rereader.reread(&mut cut);
            }
            self.conversation.add(cut, output);
        }
    }
}
