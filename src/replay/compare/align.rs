//! Pairs the exchanges of two recordings, a window at a time.
//!
//! A polled bus repeats itself, so the longest common subsequence would explain a changed reply as one exchange added
//! here and one lost a cycle later. Scoring pairs by how much of them agrees keeps each with its counterpart.

use std::collections::VecDeque;

use anyhow::Result;

use super::{ComparedExchange, Rules, Verdict, fingerprint};
use crate::protocol::{Address, Code};
use crate::replay::exchange::Exchange;

/// The look-ahead on each side. Half of it is the longest run of added or lost exchanges that is surely bridged.
const WINDOW: usize = 2048;

/// Half a window of alike pairs must outweigh a whole window of changed replies, and the gap that leads to them.
const ALL_ALIKE: i32 = 6;
const REQUEST_ALIKE: i32 = 2;
const COMMAND_ALIKE: i32 = 0;
const UNPAIRED: i32 = -1;

#[derive(Clone, Copy)]
struct Key {
    command: (Option<Address>, Option<Code>),
    request: u64,
    replies: u64,
}

impl Key {
    fn score(&self, other: &Self) -> Option<i32> {
        match (self.request == other.request, self.replies == other.replies) {
            (true, true) => Some(ALL_ALIKE),
            (true, false) => Some(REQUEST_ALIKE),
            (false, _) => (self.command == other.command).then_some(COMMAND_ALIKE),
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Step {
    Pair,
    OldAlone,
    NewAlone,
}

struct Side<I> {
    rest: std::iter::Fuse<I>,
    ahead: VecDeque<Exchange>,
}

impl<I: Iterator<Item = Result<Exchange>>> Side<I> {
    fn fill(&mut self, count: usize) -> Result<()> {
        for exchange in self.rest.by_ref().take(count.saturating_sub(self.ahead.len())) {
            self.ahead.push_back(exchange?);
        }
        Ok(())
    }

    fn keys(&mut self, rules: &Rules) -> Result<Vec<Key>> {
        self.fill(WINDOW)?;
        let key = |Exchange { request, replies, .. }: &Exchange| Key {
            command: (request.address, request.service()),
            request: fingerprint(request, [request], rules),
            replies: fingerprint(request, replies, rules),
        };
        Ok(self.ahead.iter().map(key).collect())
    }
}

/// Judges every exchange of both recordings, in order.
pub fn align(
    old: impl Iterator<Item = Result<Exchange>>,
    new: impl Iterator<Item = Result<Exchange>>,
    rules: &Rules,
    mut judged: impl FnMut(&ComparedExchange) -> Result<()>,
) -> Result<()> {
    let mut old = Side { rest: old.fuse(), ahead: VecDeque::new() };
    let mut new = Side { rest: new.fuse(), ahead: VecDeque::new() };
    let pair = |old: &Exchange, new: &Exchange| ComparedExchange {
        new_index: Some(new.request.index),
        ..ComparedExchange::of(old, new, rules)
    };
    let mut steps = VecDeque::new();
    loop {
        old.fill(1)?;
        new.fill(1)?;
        let (step, judgement) = match (old.ahead.front(), new.ahead.front(), steps.pop_front()) {
            (None, None, _) => return Ok(()),
            (Some(old), None, _) | (Some(old), _, Some(Step::OldAlone)) => {
                (Step::OldAlone, ComparedExchange::of_old_alone(old, rules))
            }
            (None, Some(new), _) | (_, Some(new), Some(Step::NewAlone)) => {
                (Step::NewAlone, ComparedExchange::of_new_alone(new))
            }
            (Some(old), Some(new), Some(Step::Pair)) => (Step::Pair, pair(old, new)),
            (Some(first), Some(second), None) => {
                let is_same_command = (first.request.address, first.request.service())
                    == (second.request.address, second.request.service());
                // A try that failed is like an answered one, but its retry is more so.
                let is_plain = is_same_command && first.replies.len() == second.replies.len();
                match is_plain.then(|| pair(first, second)) {
                    Some(alike) if alike.verdict == Verdict::Same => (Step::Pair, alike),
                    _ => {
                        steps = plan(&old.keys(rules)?, &new.keys(rules)?);
                        continue;
                    }
                }
            }
        };
        judged(&judgement)?;
        if step != Step::NewAlone {
            old.ahead.pop_front();
        }
        if step != Step::OldAlone {
            new.ahead.pop_front();
        }
    }
}

/// The best-scoring way through both windows, as far as what lies beyond them is unlikely to change it.
fn plan(old: &[Key], new: &[Key]) -> VecDeque<Step> {
    let (old_goes_on, new_goes_on) = (old.len() == WINDOW, new.len() == WINDOW);
    // What is left of one side when the other's window ends is not lost: it may pair with what comes next.
    let leftover = |count: usize, other_goes_on: bool| if other_goes_on { 0 } else { UNPAIRED * count as i32 };
    let mut best = vec![Step::Pair; old.len() * new.len()];
    let mut below: Vec<i32> = (0..=new.len()).map(|at| leftover(new.len() - at, old_goes_on)).collect();
    let mut row = below.clone();
    for (old_at, (old_key, steps)) in old.iter().zip(best.chunks_exact_mut(new.len())).enumerate().rev() {
        row[new.len()] = leftover(old.len() - old_at, new_goes_on);
        for (at, new_key) in new.iter().enumerate().rev() {
            let paired = old_key.score(new_key).map_or(i32::MIN, |score| score + below[at + 1]);
            let (old_alone, new_alone) = (below[at] + UNPAIRED, row[at + 1] + UNPAIRED);
            row[at] = paired.max(old_alone).max(new_alone);
            if row[at] != paired {
                steps[at] = if row[at] == old_alone { Step::OldAlone } else { Step::NewAlone };
            }
        }
        std::mem::swap(&mut row, &mut below);
    }
    let settled = if old_goes_on || new_goes_on { WINDOW / 2 } else { WINDOW };
    let (mut old_at, mut new_at, mut steps) = (0, 0, VecDeque::new());
    while old_at < old.len().min(settled) && new_at < new.len().min(settled) {
        let step = best[old_at * new.len() + new_at];
        old_at += usize::from(step != Step::NewAlone);
        new_at += usize::from(step != Step::OldAlone);
        steps.push_back(step);
    }
    steps
}
