//! Finds the checksum of spans: runs of bytes that are thought to be some covered bytes and then their checksum.
//!
//! Any algorithm can be made to fit a few spans, and a search tries millions. So a fit must earn its place in bits:
//! those that it foretells, less those that it takes to state it and to say where it fails.

mod crc;
mod polynomial;
mod sums;

use super::tally::{mode, tally};
use crate::dissect::wire::{Algorithm, Checksum, Encoding, Sum};

/// A search tries about 2^20 places and algorithms. Chance reaches this in one search of a thousand, and must then
/// still pass the spans that were held back.
pub const CONVINCING: f64 = 30.0;
/// Only this many spans are weighed, which is far more than it takes.
const WEIGHED: usize = 64;

/// The covered bytes, of which there is at least one, and the checksum.
fn split(span: &[u8], size: usize) -> Option<(&[u8], &[u8])> {
    span.split_at_checked(span.len().checked_sub(size).filter(|&covered| covered > 0)?)
}

/// A checksum that may fit.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Guess {
    pub algorithm: Algorithm,
    pub encoding: Encoding,
    /// The bits that it takes to state its parameters.
    pub cost: f64,
}

impl Guess {
    /// One that the bus is known to use costs nothing to state.
    pub fn known(checksum: &Checksum) -> Self {
        Self { algorithm: checksum.algorithm, encoding: checksum.encoding, cost: 0.0 }
    }

    pub fn checksum(&self) -> Checksum {
        let default = Checksum::new(self.algorithm);
        // A single byte has no order.
        if default.size() == 1 && self.encoding != Encoding::Hex {
            default
        } else {
            Checksum { encoding: self.encoding, ..default }
        }
    }

    pub fn size(&self) -> usize {
        self.checksum().size()
    }

    pub fn holds(&self, span: &[u8]) -> bool {
        split(span, self.size())
            .is_some_and(|(covered, written)| self.encoding.read(written) == Some(self.algorithm.of(covered)))
    }

    /// The bits that it foretells if every span is news, less its cost. This ranks guesses, but proves none.
    pub fn merit(&self, spans: &[&[u8]]) -> f64 {
        let hits: Vec<_> = spans.iter().filter(|span| self.holds(span)).collect();
        // A checksum whose last byte never changes is a shorter one and an end byte.
        if self.size() > 1 && hits.iter().all(|span| span.last() == hits[0].last()) {
            return 0.0;
        }
        // The high byte of a sum of a few bytes says little.
        let each =
            if let Algorithm::Sum(Sum { width: 16.., .. }) = self.algorithm { 9 } else { self.algorithm.width() };
        hits.len() as f64 * f64::from(each) - choice_cost(spans.len(), hits.len()) - self.cost
    }

    /// The bits by which it beats chance and every simpler reason for these distinct spans to end as they do.
    pub fn evidence(&self, spans: &[&[u8]]) -> f64 {
        let spans = &spans[..spans.len().min(WEIGHED)];
        let hits: Vec<_> = spans.iter().copied().filter(|span| self.holds(span)).collect();
        let written = hits.iter().filter_map(|span| split(span, self.size())).map(|hit| hit.1);
        // A value that is often the same is easy to foretell.
        let alike: usize = tally(written).iter().map(|value| value.1 * (value.1 - 1)).sum();
        let chance = alike.saturating_sub(2) as f64 / (hits.len() * hits.len()).max(1) as f64;
        let each = (-chance.log2()).min(self.algorithm.width().into());
        let news = self.news(&hits);
        news as f64 * each - choice_cost(spans.len() - hits.len() + news, news) - self.cost
    }

    /// How many of these distinct spans end in a way that nothing simpler foretells.
    pub fn news(&self, spans: &[&[u8]]) -> usize {
        let hits: Vec<_> = spans.iter().filter_map(|span| split(span, self.size())).collect();
        let written: Vec<_> = hits.iter().filter_map(|hit| self.encoding.read(hit.1)).collect();
        (hits.len() + 1).saturating_sub(copies(&hits, &written).max(1)).min(self.independent(&hits))
    }

    /// A linear checksum that holds in some spans holds in their XOR too, which therefore proves nothing more.
    fn independent(&self, hits: &[(&[u8], &[u8])]) -> usize {
        if !matches!(self.algorithm, Algorithm::Crc(_) | Algorithm::Xor { .. }) {
            return hits.len();
        }
        let of_len = |len: usize| {
            let rows = hits.iter().filter(|hit| hit.0.len() == len);
            polynomial::rank(rows.map(|hit| [&[1], hit.0].concat()))
        };
        tally(hits.iter().map(|hit| hit.0.len())).into_iter().map(|len| of_len(len.0)).sum()
    }
}

/// In how many spans, at most, the checksum is one constant or merely follows one other byte, as a counter's copy does.
fn copies(hits: &[(&[u8], &[u8])], written: &[u64]) -> usize {
    let longest = hits.iter().map(|hit| hit.0.len()).max().unwrap_or(0);
    let relations: [fn(u64, u64) -> u64; 3] = [u64::wrapping_sub, u64::wrapping_add, |a, b| a ^ b];
    let size = hits.first().map_or(1, |hit| hit.1.len().min(4));
    let mut most = mode(written.iter().copied()).map_or(0, |found| found.1);
    for (place, from_end) in (0..longest.min(64)).flat_map(|place| [(place, false), (place, true)]) {
        for relation in relations {
            let related = hits.iter().zip(written).filter_map(|(hit, &written)| {
                let at = if from_end { hit.0.len().checked_sub(place + 1)? } else { place };
                Some(relation(written, (*hit.0.get(at)?).into()) & u64::MAX >> (64 - 8 * size))
            });
            most = most.max(mode(related).map_or(0, |found| found.1));
        }
    }
    most
}

/// The bits that it takes to say which `chosen` of `all` are meant.
pub fn choice_cost(all: usize, chosen: usize) -> f64 {
    (0..chosen.min(all - chosen)).map(|taken| ((all - taken) as f64 / (taken + 1) as f64).log2()).sum()
}

/// How much is tried.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Effort {
    /// The CRCs of the catalogue alone.
    Named,
    Full,
}

fn guesses(spans: &[&[u8]], effort: Effort) -> Vec<Guess> {
    let mut guesses = crc::named(spans);
    if effort == Effort::Full {
        guesses.extend(sums::recovered(spans));
        guesses.extend(crc::recovered(spans));
    }
    guesses
}

/// For checksums that are written as hex digits behind bytes that are not.
fn written_guesses(spans: &[&[u8]], effort: Effort) -> Vec<Guess> {
    let mut found = Vec::new();
    for size in [1, 2, 4] {
        let binary = |span: &&[u8]| {
            let (covered, digits) = split(span, 2 * size)?;
            Some([covered, &Encoding::BigEndian.write(Encoding::Hex.read(digits)?, size)?].concat())
        };
        let converted: Vec<_> = spans.iter().filter_map(binary).collect();
        if converted.len() * 2 > spans.len() {
            let fitting = guesses(&converted.iter().map(Vec::as_slice).collect::<Vec<_>>(), effort).into_iter();
            let fitting =
                fitting.filter(|guess| guess.size() == size && (size == 1 || guess.encoding == Encoding::BigEndian));
            found.extend(fitting.map(|guess| Guess { encoding: Encoding::Hex, ..guess }));
        }
    }
    found
}

/// The guess with the most merit, and that merit. The spans are distinct, and the most trustworthy come first.
pub fn best(spans: &[&[u8]], effort: Effort) -> Option<(Guess, f64)> {
    let all = guesses(spans, effort).into_iter().chain(written_guesses(spans, effort));
    all.map(|guess| (guess, guess.merit(spans))).reduce(|best, other| if other.1 > best.1 { other } else { best })
}

#[cfg(test)]
mod tests {
    use fastrand::Rng;

    use super::*;
    use crate::dissect::wire::{CrcParameters, Fletcher};

    fn random_spans(rng: &mut Rng, finish: impl Fn(&[u8]) -> Vec<u8>) -> Vec<Vec<u8>> {
        let covered = |rng: &mut Rng| (0..[5, 6, 9, 12][rng.usize(..4)]).map(|_| rng.u8(..)).collect::<Vec<_>>();
        (0..60).map(|_| covered(rng)).map(|covered| [&covered[..], &finish(&covered)].concat()).collect()
    }

    fn convincing(spans: &[Vec<u8>]) -> Option<Guess> {
        let spans: Vec<_> = spans.iter().map(Vec::as_slice).collect();
        best(&spans[..30], Effort::Full).map(|best| best.0).filter(|guess| guess.evidence(&spans) >= CONVINCING)
    }

    #[test]
    fn any_parameters_are_recovered_despite_a_damaged_span() {
        let mut rng = Rng::with_seed(1);
        for round in 0..120 {
            let width = [8, 16, 24, 32][round % 4];
            let [poly, init, xorout] = [(); 3].map(|()| rng.u64(..1 << width));
            let (refin, modulus) = (rng.bool(), 255 + rng.u64(..2));
            let algorithm = match round % 12 {
                0 => Algorithm::Xor { init: init as u8 },
                1 | 4 => Algorithm::Sum(Sum { init, negated: refin, ..Sum::plain(width) }),
                5 => Algorithm::Fletcher(Fletcher { width, init, modulus }),
                _ => CrcParameters { width, poly: poly | 3, init, refin, refout: refin, xorout }.into(),
            };
            let (order, size) = ([Encoding::BigEndian, Encoding::LittleEndian][rng.usize(..2)], usize::from(width / 8));
            let mut spans =
                random_spans(&mut rng, |covered| order.write(algorithm.of(covered), size).unwrap().to_vec());
            spans[round % 7][1] ^= 0x10;
            let found = convincing(&spans).unwrap_or_else(|| panic!("{algorithm:?}"));
            assert_eq!(spans.iter().filter(|span| found.holds(span)).count(), 59, "{algorithm:?} as {found:?}");
        }
    }

    #[test]
    fn neither_chance_nor_a_copy_is_a_checksum() {
        let mut rng = Rng::with_seed(2);
        for _ in 0..200 {
            assert_eq!(convincing(&random_spans(&mut rng, |_| Vec::new())), None);
        }
        for copy in [|count: u8| count, |count: u8| !count, |count: u8| count.wrapping_add(7)] {
            assert_eq!(convincing(&(0..60).map(|count| vec![1, count, 9, copy(count)]).collect::<Vec<_>>()), None);
        }
    }
}
