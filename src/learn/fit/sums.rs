//! Recovers sums, XOR and Fletcher checksums. Each span implies a start value, and the commonest is tried.

use super::{Guess, split};
use crate::dissect::wire::{Algorithm, Encoding, Fletcher, Sum};
use crate::learn::tally::mode;

/// Fewer spans than this agree by chance all the time.
const FEWEST: usize = 3;
/// What it costs to assume a variant that few protocols use.
const RARE: f64 = 4.0;

fn total(bytes: &[u8]) -> u64 {
    bytes.iter().map(|&byte| u64::from(byte)).sum()
}

/// The commonest value that `implied` gives for the covered bytes and the written checksum.
fn agreed(spans: &[&[u8]], size: usize, encoding: Encoding, implied: impl Fn(&[u8], u64) -> u64) -> Option<u64> {
    let values = spans.iter().filter_map(|span| {
        let (covered, written) = split(span, size)?;
        Some(implied(covered, encoding.read(written)?))
    });
    mode(values).filter(|found| found.1 >= FEWEST).map(|found| found.0)
}

pub fn recovered(spans: &[&[u8]]) -> Vec<Guess> {
    let mut guesses = Vec::new();
    let mut add = |algorithm: Algorithm, encoding, surcharge: f64, is_common: bool| {
        let cost = surcharge + if is_common { 1.0 } else { 8.0 };
        guesses.push(Guess { algorithm, encoding, cost });
    };
    let (big, little) = (Encoding::BigEndian, Encoding::LittleEndian);
    if let Some(init) =
        agreed(spans, 1, big, |covered, written| covered.iter().fold(written as u8, |a, b| a ^ b).into())
    {
        add(Algorithm::Xor { init: init as u8 }, big, 0.0, init == 0 || init == 0xFF);
    }
    for (width, encoding) in [(8, big), (16, big), (16, little)] {
        let (plain, size) = (Sum::plain(width), usize::from(width / 8));
        let rare = [255, 128].into_iter().filter(|_| width == 8);
        for (modulus, negated) in rare.chain([plain.modulus]).flat_map(|modulus| [(modulus, false), (modulus, true)]) {
            let implied = |covered: &[u8], written: u64| {
                let sum = if negated { modulus - written % modulus } else { written };
                (sum + modulus - total(covered) % modulus) % modulus
            };
            let sum = match agreed(spans, size, encoding, implied) {
                None => continue,
                // The ones' complement is the two's complement of one more.
                Some(1) if negated && modulus == plain.modulus => Sum { xorout: modulus - 1, ..plain },
                Some(init) => Sum { init, modulus, negated, ..plain },
            };
            add(Algorithm::Sum(sum), encoding, if modulus == plain.modulus { 0.0 } else { RARE }, sum.init == 0);
        }
        for modulus in [plain.modulus, 128].into_iter().take(2 / size) {
            let xorout = agreed(spans, size, encoding, |covered, written| written ^ (total(covered) % modulus));
            if let Some(xorout @ 1..) = xorout {
                add(Algorithm::Sum(Sum { xorout, modulus, ..plain }), encoding, RARE, false);
            }
        }
    }
    for (modulus, encoding) in [(255, big), (255, little), (256, big), (256, little)] {
        let implied = |covered: &[u8], written: u64| {
            let second: u64 = covered.iter().rev().zip(1..).map(|(&byte, times)| u64::from(byte) * times).sum();
            let low = ((written & 0xFF) + modulus - total(covered) % modulus) % modulus;
            (((written >> 8) + modulus - (second + low * covered.len() as u64) % modulus) % modulus) << 8 | low
        };
        if let Some(init) = agreed(spans, 2, encoding, implied) {
            add(Algorithm::Fletcher(Fletcher { width: 16, init, modulus }), encoding, 2.0, init == 0);
        }
    }
    guesses
}
