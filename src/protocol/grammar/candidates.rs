//! The candidates that a grammar finds at one position.

use std::ops::RangeInclusive;

use super::weights;
use super::{Bits, Candidate, Quality, Role, Turn};

/// A frame whose length field reads too small is followed this far.
const LONGEST_OVERRUN: usize = 256;
/// A frame that breaks off later than this is followed by noise.
const LONGEST_CUT: usize = 1024;

/// Candidates that need more bytes than have arrived.
#[derive(Clone, Copy, Debug)]
pub struct Incomplete {
    /// The fewest bytes, from the position, that would tell more.
    pub due: usize,
    /// The most that one of them would gain.
    pub potential: Bits,
    /// What the best of them counts against complete candidates while the line is quiet.
    pub claim: Bits,
    /// The gain of the best that would be [`Quality::Certain`].
    pub certain: Option<Bits>,
}

#[derive(Default)]
pub struct Candidates {
    pub complete: Vec<Candidate>,
    pub incomplete: Option<Incomplete>,
    available: usize,
    seen: usize,
    least_damaged_gain: Bits,
}

impl Candidates {
    /// Starts on a position with `available` bytes. Candidates of up to `seen` bytes were offered before.
    pub fn reset(&mut self, available: usize, seen: usize, at_boundary: bool) {
        self.complete.clear();
        self.incomplete = None;
        self.available = available;
        self.seen = seen;
        // Within noise, anything resembles some damaged frame.
        self.least_damaged_gain = if at_boundary { -weights::DAMAGE - 1.0 } else { 0.0 };
    }

    /// Those of these lengths that were not offered before.
    pub fn unseen(&self, lens: RangeInclusive<usize>) -> RangeInclusive<usize> {
        (self.seen + 1).max(*lens.start())..=*lens.end()
    }

    pub fn wait(&mut self, open: Incomplete) {
        self.incomplete = Some(self.incomplete.map_or(open, |known| Incomplete {
            due: known.due.min(open.due),
            potential: known.potential.max(open.potential),
            claim: known.claim.max(open.claim),
            certain: known.certain.into_iter().chain(open.certain).reduce(Bits::max),
        }));
    }

    /// The header is not all there. Its bytes so far gain `gain`.
    pub fn need(&mut self, due: usize, gain: Bits) {
        self.wait(Incomplete {
            due,
            potential: gain + weights::HEADER_TO_COME,
            claim: gain - weights::STALL,
            certain: None,
        });
    }

    /// More bytes may show a damaged frame that gains up to `gain`.
    pub fn may_be_damaged(&mut self, due: usize, gain: Bits) {
        self.wait(Incomplete { due, potential: gain - weights::DAMAGE, claim: Bits::NEG_INFINITY, certain: None });
    }

    /// A frame that is valid if `holds`, which is asked once all its bytes are there.
    #[inline(always)]
    pub fn valid(&mut self, candidate: Candidate, holds: impl FnOnce() -> bool) {
        if candidate.len > self.available {
            let certain = (candidate.quality == Quality::Certain).then_some(candidate.gain);
            let claim = certain.unwrap_or(candidate.gain - weights::BYTE - weights::STALL);
            self.wait(Incomplete { due: candidate.len, potential: candidate.gain, claim, certain });
        } else if candidate.len > self.seen && holds() {
            self.complete.push(candidate);
        }
    }

    /// A damaged frame of exactly the candidate's length. The gain is that of the bytes that are right.
    pub fn flawed(&mut self, candidate: Candidate) {
        self.damaged_at(candidate, candidate.len..=candidate.len, |_| candidate.gain);
    }

    /// A damaged frame, whole or cut off anywhere after `shortest` bytes. The gain is that of its header.
    pub fn damaged(&mut self, candidate: Candidate, shortest: usize) {
        // The header may reach beyond the cut, and what lies there must not count.
        let kept = |len| {
            candidate.gain.min(weights::KEPT_BYTE * len as Bits + if candidate.paired { weights::ON_CUE } else { 0.0 })
        };
        let gain = |len| match candidate.len - len {
            0 => candidate.gain,
            1 => kept(len) - weights::ONE_BYTE_SHORT,
            _ => kept(len) - weights::CUT_SHORT,
        };
        self.damaged_at(candidate, shortest..=candidate.len.min(LONGEST_CUT), gain);
        if candidate.len > LONGEST_CUT {
            self.damaged_at(candidate, candidate.len..=candidate.len, gain);
        }
    }

    /// As [`Self::damaged`], for a frame whose length field may also read too small.
    pub fn damaged_or_longer(&mut self, candidate: Candidate, shortest: usize) {
        self.damaged(candidate, shortest);
        self.damaged_at(candidate, candidate.len + 1..=candidate.len + LONGEST_OVERRUN, |_| {
            candidate.gain - weights::OVERRUN
        });
    }

    /// A frame that lacks only its last byte, which `holds` shows by the rest of its checksum.
    pub fn lacking_last_byte(&mut self, candidate: Candidate, holds: impl FnOnce() -> bool) {
        let len = candidate.len - 1;
        if len <= self.available && holds() {
            self.damaged_at(candidate, len..=len, |_| candidate.gain + weights::BYTE - weights::ONE_BYTE_SHORT);
        }
    }

    /// A damaged frame of at least the candidate's length, whose true length nothing tells.
    pub fn damaged_of_any_len(&mut self, candidate: Candidate) {
        self.damaged_or_longer(Candidate { open_ended: true, ..candidate }, 1);
    }

    /// A request that broke off within its header, after one to `longest` bytes.
    pub fn stub(&mut self, longest: usize, gain: Bits) {
        self.cut_in_header(Candidate::aside(Role::Request, longest, gain, Turn::default()));
    }

    /// A frame of unknown length that broke off anywhere up to the candidate's.
    pub fn cut_in_header(&mut self, candidate: Candidate) {
        let Candidate { len: longest, gain, .. } = candidate;

        let candidate = Candidate { full_len: usize::MAX, ..candidate };
        self.damaged_at(candidate, 1..=longest, |_| gain - weights::CUT_SHORT);
        if self.available <= longest {
            self.wait(Incomplete {
                due: self.available + 1,
                potential: gain,
                claim: Bits::NEG_INFINITY,
                certain: None,
            });
        }
    }

    fn damaged_at(&mut self, candidate: Candidate, lens: RangeInclusive<usize>, gain: impl Fn(usize) -> Bits) {
        let (shortest, longest) = lens.into_inner();
        let potential = gain(longest) - weights::DAMAGE;
        if potential < self.least_damaged_gain {
            return;
        }
        for len in shortest.max(self.seen + 1)..=longest.min(self.available) {
            self.complete.push(Candidate {
                len,
                gain: gain(len) - weights::DAMAGE,
                quality: Quality::Damaged,
                ..candidate
            });
        }
        if longest > self.available {
            let due = shortest.max(self.available + 1);
            self.wait(Incomplete { due, potential, claim: Bits::NEG_INFINITY, certain: None });
        }
    }
}
