//! Tells requests from replies. No byte says which is which, but a reply follows its request and repeats parts of it.

use super::tally::{median, share_of, tally};
use crate::dissect::model::Pattern;
use crate::line::{Duration, share};

/// A valid frame in its conversation.
pub struct Row {
    pub shape: usize,
    pub plain: Vec<u8>,
    /// The silence before it, if the recording has times.
    pub idle: Option<Duration>,
    /// The row before it was the frame before it.
    pub follows: bool,
}

/// Frames with a common header, and the places in it that the envelope has not claimed.
pub struct Conversation<'r> {
    pub rows: Vec<&'r Row>,
    /// Each with the place in `rows` of the frame that follows it.
    pub neighbours: Vec<usize>,
    pub columns: Vec<usize>,
}

/// Two addresses that change places in a reply.
#[derive(Clone, Copy, Debug)]
pub struct Swap {
    pub first: usize,
    pub second: usize,
    pub size: usize,
}

impl Swap {
    fn holds(self, one: &[u8], other: &[u8]) -> bool {
        let [first, second] = [self.first, self.second].map(|at| at..at + self.size);
        one[first.clone()] == other[second.clone()]
            && one[second.clone()] == other[first.clone()]
            && one[first] != one[second]
    }
}

/// Which frames are replies.
pub struct Direction {
    /// One for each row.
    pub is_reply: Vec<bool>,
    /// What marks a reply. None if only its place behind a request does.
    pub mark: Option<Pattern>,
    /// Both the repeated bytes and the order of the two are clear.
    pub is_clear: bool,
}

impl Conversation<'_> {
    pub fn column(&self, at: usize) -> impl Iterator<Item = u8> + Clone + '_ {
        self.rows.iter().map(move |row| row.plain[at])
    }

    /// Each frame that the next one follows, with that one.
    fn pairs(&self) -> impl Iterator<Item = (usize, &[u8], &[u8])> + Clone {
        self.neighbours.iter().map(|&at| (at, &self.rows[at].plain[..], &self.rows[at + 1].plain[..]))
    }

    /// The requests with their replies.
    pub fn exchanges<'s>(&'s self, is_reply: &'s [bool]) -> impl Iterator<Item = (&'s [u8], &'s [u8])> + Clone {
        self.pairs().filter(|pair| !is_reply[pair.0] && is_reply[pair.0 + 1]).map(|pair| (pair.1, pair.2))
    }

    pub fn varies(&self, at: usize, mask: u8) -> bool {
        tally(self.column(at).map(|byte| byte & mask))
            .first()
            .is_some_and(|commonest| share(commonest.1, self.rows.len()) < 0.995)
    }

    /// It goes up by one from each frame to the next.
    pub fn counts(&self, at: usize) -> bool {
        share_of(self.pairs(), |(_, one, next)| next[at] == one[at].wrapping_add(1)) > 0.7
    }

    pub fn swap(&self) -> Option<Swap> {
        let is_free = |at: usize, size: usize| (at..at + size).all(|at| self.columns.contains(&at));
        let places = self.columns.iter().flat_map(|&first| self.columns.iter().map(move |&second| (first, second)));
        let swaps = places.flat_map(|(first, second)| [1, 2].map(|size| Swap { first, second, size }));
        let possible = swaps
            .filter(|it| it.first + it.size <= it.second && is_free(it.first, it.size) && is_free(it.second, it.size));
        let counted = possible.map(|swap| (self.pairs().filter(|pair| swap.holds(pair.1, pair.2)).count(), swap));
        let counted: Vec<_> = counted.filter(|found| share(found.0, self.neighbours.len()) >= 0.3).collect();
        let most = counted.iter().map(|found| found.0).max()?;
        // Two addresses stand side by side, which tells their width.
        let close = counted.into_iter().filter(|found| found.0 * 50 >= most * 49).map(|found| found.1);
        close.min_by_key(|swap| (swap.second - swap.first - swap.size, swap.size, swap.first))
    }

    pub fn direction(&self, swap: Option<Swap>) -> Option<Direction> {
        self.by_mark(swap).or_else(|| self.by_echo(swap))
    }

    /// A bit or a value that comes and goes from frame to frame.
    fn by_mark(&self, swap: Option<Swap>) -> Option<Direction> {
        let mut marks = Vec::new();
        for &at in self.columns.iter().filter(|&&at| !self.counts(at)) {
            marks.extend((0..8).rev().map(|bit| Pattern { at, mask: 1 << bit, bytes: vec![1 << bit] }));
            marks.extend(tally(self.column(at)).into_iter().take(2).map(|value| Pattern {
                at,
                mask: 0xFF,
                bytes: vec![value.0],
            }));
        }
        let alternation =
            |mark: &Pattern| share_of(self.pairs(), |(_, one, next)| mark.matches(one) != mark.matches(next));
        let mut ranked: Vec<_> =
            marks.into_iter().map(|mark| (alternation(&mark), mark)).filter(|it| it.0 >= 0.7).collect();
        let best = ranked.iter().map(|it| it.0).reduce(f64::max)?;
        ranked.retain(|it| it.0 >= best - 0.01);
        // A flag whose other bits are repeated is a better mark than a byte of data that happens to differ.
        let repeats = |mark: &Pattern| {
            let turns = self.pairs().filter(|(_, one, next)| mark.matches(one) != mark.matches(next));
            mark.mask != 0xFF
                && share_of(turns, |(_, one, next)| (one[mark.at] ^ next[mark.at]) & !mark.mask == 0) > 0.45
        };
        ranked.sort_by_cached_key(|(_, mark)| (!repeats(mark), mark.at, mark.mask != 0xFF));
        let mark = &ranked[0].1;
        let marked: Vec<_> = self.rows.iter().map(|row| mark.matches(&row.plain)).collect();
        let (lead, is_supported) = self.lead(&marked, Some(mark), swap);
        let is_reply = marked.iter().map(|&marked| marked == (lead >= 0.0)).collect::<Vec<_>>();
        let of_replies = |mark: &Pattern| {
            share_of(self.rows.iter().zip(&is_reply), |(row, &is_reply)| mark.matches(&row.plain) == is_reply) > 0.98
        };
        let opposite = |mark: &Pattern| Pattern { bytes: vec![mark.bytes[0] ^ mark.mask], ..mark.clone() };
        let mark = ranked.iter().flat_map(|(_, mark)| [mark.clone(), opposite(mark)]).find(of_replies);
        is_supported.then(|| Direction { is_reply, mark, is_clear: lead.abs() >= 0.3 })
    }

    /// How strongly the marked frames seem to be the replies, and whether the two kinds form exchanges at all.
    pub fn lead(&self, marked: &[bool], mark: Option<&Pattern>, swap: Option<Swap>) -> (f64, bool) {
        let turns = |to_marked: bool| {
            self.pairs().filter(move |pair| marked[pair.0] != to_marked && marked[pair.0 + 1] == to_marked)
        };
        let mask = |at: usize| mark.filter(|mark| mark.at == at && mark.mask != 0xFF).map_or(0xFF, |mark| !mark.mask);
        let varied = self.columns.iter().filter(|&&at| self.varies(at, mask(at)));
        let echoes = varied.map(|&at| {
            [true, false].map(|way| share_of(turns(way), |(_, one, next)| (one[at] ^ next[at]) & mask(at) == 0))
        });
        let swaps =
            swap.map(|swap| [true, false].map(|way| share_of(turns(way), |(_, one, next)| swap.holds(one, next))));
        let echoes =
            echoes.chain(swaps).filter(|shares| shares[0].max(shares[1]) > 0.85).map(|shares| shares[0] - shares[1]);
        let by_echo = echoes.max_by(|a, b| a.abs().total_cmp(&b.abs())).unwrap_or(0.0);

        // A device answers sooner than its master goes on.
        let idle = |way: bool| {
            median(turns(way).filter_map(|pair| self.rows[pair.0 + 1].idle)).map(|idle| idle.millis().max(0.0) + 0.5)
        };
        let by_time = idle(true)
            .zip(idle(false))
            .map_or(0.0, |(before_marked, before_others)| (before_others / before_marked).log2() / 2.0);
        // A request may go unanswered, but a reply seldom comes unasked.
        let repeated = |kind: bool| {
            self.pairs().filter(|pair| marked[pair.0] == kind && marked[pair.0 + 1] == kind).count() as f64
        };
        let by_misses = 0.3 * (repeated(false) - repeated(true)) / (repeated(false) + repeated(true) + 8.0);
        let mean_len = |kind: bool| {
            let lens: Vec<_> =
                self.rows.iter().zip(marked).filter(|row| *row.1 == kind).map(|row| row.0.plain.len()).collect();
            share(lens.iter().sum(), lens.len())
        };
        let by_custom = 0.02 * (mean_len(true) - mean_len(false)).clamp(-2.0, 2.0)
            + if mark.is_some_and(|mark| mark.mask >= 0x40) { 0.03 } else { 0.0 };
        let is_flag = mark.is_some_and(|mark| mark.mask == 0x80);
        let is_supported = by_echo.abs() > 0.2 || by_time.abs() > 0.3 || swap.is_some() || is_flag;
        (2.0 * by_echo + by_time.clamp(-0.5, 0.5) + by_misses + by_custom, is_supported)
    }

    /// Without a mark, frames still come in twos that share a byte, or whose addresses change places.
    fn by_echo(&self, swap: Option<Swap>) -> Option<Direction> {
        let paired = |repeats: &dyn Fn(&[u8], &[u8]) -> bool| {
            let mut is_reply = vec![false; self.rows.len()];
            self.pairs().for_each(|(at, one, next)| is_reply[at + 1] = !is_reply[at] && repeats(one, next));
            is_reply
        };
        let comes_in_twos = |&at: &usize| {
            let runs = self.rows.chunk_by(|one, next| next.follows && one.plain[at] == next.plain[at]);
            runs.clone().count() >= 8 && share_of(runs, |run| run.len() % 2 == 0) >= 0.7
        };
        let repeated: Vec<_> = self.columns.iter().copied().filter(comes_in_twos).collect();
        let is_reply = match swap {
            Some(swap) => paired(&|one, next| swap.holds(one, next)),
            None if repeated.is_empty() => return None,
            None => paired(&|one, next| repeated.iter().take(2).all(|&at| one[at] == next[at])),
        };
        (share_of(&is_reply, |&is_reply| is_reply) >= 0.3).then_some(Direction { is_reply, mark: None, is_clear: true })
    }
}
