//! The marks that a mis-set receiver leaves on bytes that decode as nothing.
//!
//! A receiver that runs too fast hears every bit several times over. One with swapped wires takes the idle line for
//! a break, so each burst ends in zero bits and a framing error. One that runs too slowly is still sampling when a
//! burst is over, so it ends in one bits.

/// How many times too fast a receiver is suspected of running.
const RATIOS: [u32; 6] = [12, 8, 6, 4, 3, 2];
/// Fewer bytes than this prove nothing about the settings.
pub const LEAST_BYTES: u64 = 48;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LineMismatch {
    /// The receiver's rate is this many times the bus's.
    TooFast(u32),
    /// Its rate is below the bus's, or it expects a parity bit that is not sent.
    TooSlow,
    /// Its rate is so far above the bus's that every low bit fills a whole character.
    OnlyZeros,
    Inverted,
    /// The same, heard by an adapter that reports no errors and drops breaks.
    MostlyOnes,
    /// Text of seven data bits in this format, whose next bit the receiver takes for an eighth.
    SevenBits(&'static str),
    /// Nobody drives the line.
    Floating,
}

#[derive(Clone, Copy, Default)]
struct Tally {
    bytes: u64,
    faults: u64,
    /// Ones among the two bits that are sent last.
    late_ones: u64,
}

impl Tally {
    fn add(&mut self, more: Self) {
        self.bytes += more.bytes;
        self.faults += more.faults;
        self.late_ones += more.late_ones;
    }

    fn fault_share(self) -> f64 {
        self.faults as f64 / self.bytes.max(1) as f64
    }

    fn late_one_share(self) -> f64 {
        self.late_ones as f64 / (2 * self.bytes.max(1)) as f64
    }
}

#[derive(Clone)]
pub struct LinePattern {
    values: Box<[u64; 256]>,
    /// The bytes before an apparent silence, and the others.
    ends: Tally,
    inside: Tally,
    last_end: Tally,
}

impl Default for LinePattern {
    fn default() -> Self {
        Self {
            values: Box::new([0; 256]),
            ends: Tally::default(),
            inside: Tally::default(),
            last_end: Tally::default(),
        }
    }
}

/// Whether a receiver `ratio` times too fast can hear this byte: samples of the same sent bit agree.
fn can_be_oversampled(byte: u8, ratio: u32, data_bits: u32) -> bool {
    let samples = u32::from(byte) << 1;
    (1..=data_bits).all(|sample| sample % ratio == 0 || (samples >> sample ^ samples >> (sample - 1)) & 1 == 0)
}

impl LinePattern {
    /// No silence followed the bytes added last, after all.
    pub fn run_on(&mut self) {
        let Tally { bytes, faults, late_ones } = std::mem::take(&mut self.last_end);
        self.ends = Tally {
            bytes: self.ends.bytes - bytes,
            faults: self.ends.faults - faults,
            late_ones: self.ends.late_ones - late_ones,
        };
        self.inside.add(Tally { bytes, faults, late_ones });
    }

    /// Adds bytes that a silence follows, of which the UART flagged `faults`.
    pub fn add(&mut self, bytes: &[u8], faults: u64, ends_in_fault: bool) {
        let Some((&last, rest)) = bytes.split_last() else { return };
        let late_ones = |byte: u8| u64::from((byte >> 6).count_ones());
        bytes.iter().for_each(|&byte| self.values[usize::from(byte)] += 1);
        self.last_end = Tally { bytes: 1, faults: ends_in_fault.into(), late_ones: late_ones(last) };
        self.ends.add(self.last_end);
        let faults = faults.saturating_sub(ends_in_fault.into());
        self.inside.add(Tally {
            bytes: rest.len() as u64,
            faults,
            late_ones: rest.iter().copied().map(late_ones).sum(),
        });
    }

    pub fn bytes(&self) -> u64 {
        self.ends.bytes + self.inside.bytes
    }

    pub fn fault_share(&self) -> f64 {
        (self.ends.faults + self.inside.faults) as f64 / self.bytes().max(1) as f64
    }

    fn share_of(&self, wanted: impl Fn(u8) -> bool) -> f64 {
        let count: u64 = (0..=u8::MAX).filter(|&byte| wanted(byte)).map(|byte| self.values[usize::from(byte)]).sum();
        count as f64 / self.bytes().max(1) as f64
    }

    pub fn one_share(&self) -> f64 {
        (0..8).map(|bit| self.share_of(|byte| byte >> bit & 1 == 1)).sum::<f64>() / 8.0
    }

    /// Real frames are rich in zero bits, which swapped wires turn into ones. Padding of FF alone is no such sign.
    fn is_mostly_ones(&self) -> bool {
        let different = self.values.iter().filter(|&&count| count > 0).count();
        self.one_share() >= 0.75 && self.values[0xFF] * 2 < self.bytes() && different >= 5
    }

    fn oversampling(&self) -> Option<u32> {
        // A zero fits every ratio, so it tells something only when there is nothing else.
        let telling = self.bytes() - self.values[0];
        if telling * 50 < self.bytes() {
            return (self.fault_share() > 0.5).then_some(RATIOS[0]);
        }
        // A receiver of seven data bits leaves the eighth clear, whatever it hears.
        let data_bits = if self.values[0x80..].iter().any(|&count| count > 0) { 8 } else { 7 };
        RATIOS.into_iter().find(|&ratio| {
            let fitting = (1..=u8::MAX).filter(|&byte| can_be_oversampled(byte, ratio, data_bits));
            fitting.map(|byte| self.values[usize::from(byte)]).sum::<u64>() * 100 >= telling * 85
        })
    }

    /// Twelve common values that all have one parity are a chance of one in 2,000, even in text.
    fn seven_bit_format(&self) -> Option<&'static str> {
        let common: Vec<_> =
            (0..=u8::MAX).filter(|&byte| self.values[usize::from(byte)] * 500 > self.bytes()).collect();
        let is_text = self.share_of(|byte| matches!(byte & 0x7F, b' '..=b'~' | b'\r' | b'\n')) >= 0.7;
        let fits = |rule: fn(u8) -> bool| common.iter().all(|&byte| rule(byte)) && self.share_of(rule) >= 0.9;
        if common.len() < 12 || !is_text || common.iter().all(u8::is_ascii) {
            None
        } else if fits(|byte| byte.count_ones() % 2 == 0) {
            Some("7E1")
        } else if fits(|byte| byte.count_ones() % 2 == 1) {
            Some("7O1")
        } else {
            fits(|byte| !byte.is_ascii()).then_some("7N2")
        }
    }

    /// None when the bytes look well received, or are too few to tell.
    pub fn verdict(&self) -> Option<LineMismatch> {
        if self.bytes() < LEAST_BYTES {
            return None;
        }
        if self.values[0] == self.bytes() && self.fault_share() <= 0.5 {
            return Some(LineMismatch::OnlyZeros);
        }
        if self.values[0xFF] * 2 >= self.bytes()
            && self.values[0xFE] > 0
            && self.share_of(|byte| byte.count_zeros() <= 2) >= 0.95
        {
            return Some(LineMismatch::Floating);
        }
        if let Some(ratio) = self.oversampling() {
            return Some(LineMismatch::TooFast(ratio));
        }
        if let Some(format) = self.seven_bit_format().filter(|_| self.fault_share() < 0.1) {
            return Some(LineMismatch::SevenBits(format));
        }
        let more_ones = self.ends.late_one_share() - self.inside.late_one_share();
        if self.fault_share() < 0.02 {
            // Some adapters report no faults. The bits alone must then leave no doubt.
            let zeros = self.values[0] * 40 > self.bytes();
            return match self.ends.late_one_share() {
                _ if self.is_mostly_ones() => Some(LineMismatch::MostlyOnes),
                _ if self.ends.bytes < 12 => None,
                ..0.3 if more_ones < -0.2 && zeros => Some(LineMismatch::Inverted),
                0.65.. if more_ones > 0.15 => Some(LineMismatch::TooSlow),
                _ => None,
            };
        }
        let more_faults = self.ends.fault_share() - self.inside.fault_share();
        let breaks = self.ends.fault_share() > 0.4 && more_faults - more_ones > 0.1;
        Some(if breaks { LineMismatch::Inverted } else { LineMismatch::TooSlow })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_receiver_at_twice_the_rate_hears_bits_in_pairs() {
        let heard: Vec<_> = (0..=u8::MAX).filter(|&byte| can_be_oversampled(byte, 2, 8)).collect();
        assert_eq!(
            heard,
            [0x00, 0x06, 0x18, 0x1E, 0x60, 0x66, 0x78, 0x7E, 0x80, 0x86, 0x98, 0x9E, 0xE0, 0xE6, 0xF8, 0xFE]
        );
    }
}
