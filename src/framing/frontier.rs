//! The nodes of a search, and the queue of those that are still to be expanded.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::protocol::grammar::{Bits, Candidate, Priors, Quality};

/// What kind of bytes a node stands behind.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Preceding {
    /// A whole frame, or the start of the stream.
    #[default]
    Frame,
    BrokenOff,
    Stray,
    Burst,
}

impl Preceding {
    pub fn behind(candidate: &Candidate, bytes: &[u8]) -> Self {
        match candidate.quality {
            Quality::Noise if bytes.iter().all(|&byte| Priors::is_stray(byte)) => Self::Stray,
            Quality::Noise => Self::Burst,
            _ if candidate.len == candidate.full_len => Self::Frame,
            _ => Self::BrokenOff,
        }
    }
}

pub type NodeId = usize;

#[derive(Clone, Copy)]
pub struct Node {
    pub at: usize,
    pub score: Bits,
    pub parent: NodeId,
    pub preceding: Preceding,
    /// The frame that ends here.
    pub candidate: Candidate,
}

impl Node {
    pub fn start(&self) -> usize {
        self.at - self.candidate.len
    }
}

/// A node's position above its negated score above its slot, so that one comparison orders two nodes.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Rank(u128);

impl Rank {
    fn of(node: &Node, slot: usize) -> Self {
        let bits = node.score.to_bits();
        let falling = if node.score.is_sign_negative() { bits } else { !bits & u32::MAX >> 1 };
        Self((node.at as u128) << 96 | u128::from(falling) << 64 | slot as u128)
    }

    fn slot(self) -> usize {
        self.0 as u64 as usize
    }
}

/// Gives the earliest node first, and of those the best. Nodes are large, so they stay in their slots.
#[derive(Default)]
pub struct Frontier {
    queue: BinaryHeap<Reverse<Rank>>,
    slots: Vec<Node>,
    free: Vec<usize>,
}

impl Frontier {
    pub fn clear(&mut self) {
        self.queue.clear();
        self.slots.clear();
        self.free.clear();
    }

    pub fn len(&self) -> usize {
        self.queue.len()
    }

    #[inline(always)]
    pub fn push(&mut self, node: Node) {
        let slot = self.free.pop().unwrap_or(self.slots.len());
        match self.slots.get_mut(slot) {
            Some(place) => *place = node,
            None => self.slots.push(node),
        }
        self.queue.push(Reverse(Rank::of(&node, slot)));
    }

    pub fn peek(&self) -> Option<&Node> {
        self.queue.peek().map(|rank| &self.slots[rank.0.slot()])
    }

    pub fn drop_first(&mut self) {
        if let Some(Reverse(rank)) = self.queue.pop() {
            self.free.push(rank.slot());
        }
    }

    pub fn retain(&mut self, keep: impl Fn(&Node) -> bool) {
        self.queue.retain(|rank| {
            let slot = rank.0.slot();
            let kept = keep(&self.slots[slot]);
            self.free.extend((!kept).then_some(slot));
            kept
        });
    }

    pub fn iter(&self) -> impl Iterator<Item = &Node> {
        self.queue.iter().map(|rank| &self.slots[rank.0.slot()])
    }

    pub fn best(&self) -> Option<&Node> {
        self.iter().max_by(|a, b| a.score.total_cmp(&b.score))
    }
}

#[cfg(test)]
mod tests {
    use super::{Candidate, Frontier, Node, Preceding};
    use crate::protocol::Role;
    use crate::protocol::grammar::Turn;

    #[test]
    fn nodes_come_by_position_and_then_by_falling_score() {
        let ordered = [(1, -3.0), (2, 40.0), (2, 0.5), (2, 0.0), (2, -0.5), (2, -40.0), (3, 9.0)];
        let (mut frontier, candidate) = (Frontier::default(), Candidate::aside(Role::Noise, 1, 0.0, Turn::default()));
        for (at, score) in [3, 6, 0, 5, 1, 4, 2].map(|place| ordered[place]) {
            frontier.push(Node { at, score, parent: 0, preceding: Preceding::Burst, candidate });
        }
        for expected in ordered {
            assert_eq!(frontier.peek().map(|node| (node.at, node.score)), Some(expected));
            frontier.drop_first();
        }
    }
}
