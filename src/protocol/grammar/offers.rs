//! The readings that a grammar finds at one position.

use std::ops::RangeInclusive;

use super::{Bits, ON_CUE, Quality, Reading, Role, Turn};

/// The cost of assuming that a frame was damaged.
pub const DAMAGE: Bits = 10.0;
/// The cost of assuming that the rest of a frame is held up in the host.
const STALL: Bits = 5.0;
/// A frame whose length field reads too small is followed this far.
const LONGEST_OVERRUN: usize = 256;
/// A frame that breaks off later than this is followed by noise.
const LONGEST_CUT: usize = 1024;

/// Readings that need more bytes than have arrived.
#[derive(Clone, Copy, Debug)]
pub struct Open {
    /// The fewest bytes, from the position, that would tell more.
    pub due: usize,
    /// The most that one of them would gain.
    pub potential: Bits,
    /// What the best of them counts against complete readings while the line is quiet.
    pub claim: Bits,
    /// The gain of the best that would be [`Quality::Certain`].
    pub certain: Option<Bits>,
}

#[derive(Default)]
pub struct Offers {
    pub readings: Vec<Reading>,
    pub open: Option<Open>,
    available: usize,
    seen: usize,
    least_damaged_gain: Bits,
}

impl Offers {
    /// Starts on a position with `available` bytes. Readings of up to `seen` bytes were offered before.
    pub fn reset(&mut self, available: usize, seen: usize, fresh: bool) {
        self.readings.clear();
        self.open = None;
        self.available = available;
        self.seen = seen;
        // Within noise, anything resembles some damaged frame.
        self.least_damaged_gain = if fresh { -DAMAGE - 1.0 } else { 0.0 };
    }

    /// Those of these lengths that were not offered before.
    pub(super) fn unseen(&self, lens: RangeInclusive<usize>) -> RangeInclusive<usize> {
        (self.seen + 1).max(*lens.start())..=*lens.end()
    }

    pub fn wait(&mut self, open: Open) {
        self.open = Some(self.open.map_or(open, |known| Open {
            due: known.due.min(open.due),
            potential: known.potential.max(open.potential),
            claim: known.claim.max(open.claim),
            certain: known.certain.into_iter().chain(open.certain).reduce(Bits::max),
        }));
    }

    /// The header is not all there. Its bytes so far gain `gain`.
    pub(super) fn need(&mut self, due: usize, gain: Bits) {
        self.wait(Open { due, potential: gain + 24.0, claim: gain - STALL, certain: None });
    }

    /// A frame that is sound if `holds`, which is asked once all its bytes are there.
    #[inline]
    pub(super) fn sound(&mut self, reading: Reading, holds: impl FnOnce() -> bool) {
        if reading.len > self.available {
            let certain = (reading.quality == Quality::Certain).then_some(reading.gain);
            let claim = certain.unwrap_or(reading.gain - 8.0 - STALL);
            self.wait(Open { due: reading.len, potential: reading.gain, claim, certain });
        } else if reading.len > self.seen && holds() {
            self.readings.push(reading);
        }
    }

    /// A damaged frame of exactly the reading's length. The gain is that of the bytes that are right.
    pub(super) fn flawed(&mut self, reading: Reading) {
        self.damaged_at(reading, reading.len..=reading.len, |_| reading.gain);
    }

    /// A damaged frame, whole or cut off anywhere after `shortest` bytes. The gain is that of its header.
    pub(super) fn damaged(&mut self, reading: Reading, shortest: usize) {
        // The header may reach beyond the cut, and what lies there must not count.
        let kept = |len| reading.gain.min(7.0 * len as Bits + if reading.paired { ON_CUE } else { 0.0 });
        let gain = |len| match reading.len - len {
            0 => reading.gain,
            1 => kept(len) - 1.5,
            _ => kept(len) - 3.0,
        };
        self.damaged_at(reading, shortest..=reading.len.min(LONGEST_CUT), gain);
        if reading.len > LONGEST_CUT {
            self.damaged_at(reading, reading.len..=reading.len, gain);
        }
    }

    /// As [`Self::damaged`], for a frame whose length field may also read too small.
    pub(super) fn damaged_or_longer(&mut self, reading: Reading, shortest: usize) {
        self.damaged(reading, shortest);
        self.damaged_at(reading, reading.len + 1..=reading.len + LONGEST_OVERRUN, |_| reading.gain - 9.0);
    }

    /// A request that broke off within its header, after one to `longest` bytes.
    pub(super) fn stub(&mut self, longest: usize, gain: Bits) {
        self.cut_in_header(Reading::aside(Role::Request, longest, gain, Turn::default()));
    }

    /// A frame of unknown length that broke off anywhere up to the reading's.
    pub(super) fn cut_in_header(&mut self, reading: Reading) {
        let Reading { len: longest, gain, .. } = reading;

        let reading = Reading { full_len: usize::MAX, ..reading };
        self.damaged_at(reading, 1..=longest, |_| gain - 3.0);
        if self.available <= longest {
            self.wait(Open { due: self.available + 1, potential: gain, claim: Bits::NEG_INFINITY, certain: None });
        }
    }

    fn damaged_at(&mut self, reading: Reading, lens: RangeInclusive<usize>, gain: impl Fn(usize) -> Bits) {
        let (shortest, longest) = lens.into_inner();
        let potential = gain(longest) - DAMAGE;
        if potential < self.least_damaged_gain {
            return;
        }
        for len in shortest.max(self.seen + 1)..=longest.min(self.available) {
            self.readings.push(Reading { len, gain: gain(len) - DAMAGE, quality: Quality::Damaged, ..reading });
        }
        if longest > self.available {
            let due = shortest.max(self.available + 1);
            self.wait(Open { due, potential, claim: Bits::NEG_INFINITY, certain: None });
        }
    }
}
