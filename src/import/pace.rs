//! The speed of a line, judged from a file that stamps the beginnings of reads and does not name its settings.

use super::Hints;
use crate::line::{Baud, CharFormat, Duration, LineSettings};

const RATES: [u32; 23] = [
    300, 600, 1_200, 2_400, 4_800, 9_600, 14_400, 19_200, 28_800, 38_400, 45_450, 57_600, 76_800, 93_750, 115_200,
    187_500, 230_400, 250_000, 460_800, 500_000, 921_600, 1_000_000, 1_500_000,
];

/// The usual rate that a chip's or an analyser's figure stands for, or else the figure itself.
pub fn nearest_rate(rate: f64) -> Option<Baud> {
    let error = |standard: &u32| (rate / f64::from(*standard) - 1.0).abs();
    let standard =
        RATES.into_iter().filter(|standard| error(standard) < 0.025).min_by(|a, b| error(a).total_cmp(&error(b)));
    Baud::new(standard.unwrap_or(rate.round() as u32))
}

/// How late a program on a PC may stamp a read.
const STAMP_ERROR: Duration = Duration::from_millis(20);

#[derive(Default)]
pub struct Pace {
    /// Each read's stamp and length.
    reads: Vec<(Duration, usize)>,
    /// The stamps are a logic analyser's, one for each byte's start bit.
    pub exact: bool,
    /// From the start bit to the middle of the stop bit, where the analyser tells.
    pub duration: Option<Duration>,
    /// How long some frames took in all and how many bytes they had, where the file tells.
    pub taken: (Duration, usize),
}

impl Pace {
    pub fn add(&mut self, stamp: Duration, bytes: usize) {
        self.reads.push((stamp, bytes));
    }

    /// A file may promise finer stamps than the program that wrote it gave.
    pub fn has_whole_seconds(&self) -> bool {
        let is_whole = |(step, _): (Duration, usize)| step.nanos() % 1_000_000_000 == 0;
        self.steps().filter(|(step, _)| *step > Duration::ZERO).count() > 2 && self.steps().all(is_whole)
    }

    /// The settings to reckon with, and what to tell the user about them.
    pub fn settings(&self, hints: &Hints, resolution: Duration) -> Option<(LineSettings, Option<String>)> {
        self.reads.first()?;
        let default = hints.settings();
        let (found, how) = match self.measured() {
            Some(measured) => (measured, "as its times suggest"),
            None => (self.fast_enough(default, resolution), "to tell when each read ended"),
        };
        let settings = found.overridden(hints.baud, hints.line);
        let remark =
            format!("it names no line settings, so {settings} is assumed, {how}; give --baud and --line if wrong");
        Some((settings, hints.baud.is_none().then_some(remark)))
    }

    fn steps(&self) -> impl Iterator<Item = (Duration, usize)> {
        self.reads.windows(2).map(|pair| (pair[1].0 - pair[0].0, pair[0].1)).filter(|(step, _)| *step >= Duration::ZERO)
    }

    fn measured(&self) -> Option<LineSettings> {
        let candidates = || {
            let settings =
                |rate| [CharFormat::N81, CharFormat::E81].map(|format| LineSettings { baud: Baud::of(rate), format });
            RATES.into_iter().flat_map(settings)
        };
        let ratio = |duration: Duration, to: LineSettings| duration.seconds() / to.char_time().seconds();
        let unusual = |duration: Duration, bits: f64| {
            let baud = Baud::new((bits / duration.seconds()).round() as u32)?;
            Some(LineSettings { baud, format: CharFormat::N81 })
        };
        if let (time, bytes @ 1..) = self.taken {
            let error = |to: &LineSettings| (ratio(time / bytes as i64, *to) - 1.0).abs();
            return candidates().min_by(|a, b| error(a).total_cmp(&error(b))).filter(|nearest| error(nearest) < 0.25);
        }
        if let Some(duration) = self.duration {
            let fits = |to: &LineSettings| (ratio(duration + to.bit_times(1) / 2, *to) - 1.0).abs() < 0.015;
            return candidates().find(fits).or_else(|| unusual(duration, 9.5));
        }
        let mut steps: Vec<_> = self.steps().map(|(step, _)| step).filter(|_| self.exact).collect();
        steps.sort_unstable();
        // Not the very shortest, which may be a glitch.
        let shortest = *steps.get(steps.len() / 10)?;
        let fitting = candidates().filter(|to| (0.98..1.3).contains(&ratio(shortest, *to)));
        fitting.max_by_key(|to| to.char_time()).or_else(|| unusual(shortest, 10.0))
    }

    /// `default`, unless too many reads could not have ended before the next began.
    fn fast_enough(&self, default: LineSettings, resolution: Duration) -> LineSettings {
        let faster = [19_200, 38_400, 57_600, 115_200].map(Baud::of).into_iter().filter(|baud| *baud > default.baud);
        let mut candidates = [default.baud].into_iter().chain(faster).map(|baud| LineSettings { baud, ..default });
        let fits = |settings: &LineSettings| {
            let overlaps = |&(step, bytes): &(Duration, usize)| {
                settings.char_time() * bytes as i64 > step + STAMP_ERROR + resolution
            };
            self.steps().filter(overlaps).count() * 10 <= self.reads.len()
        };
        candidates.find(fits).unwrap_or(default)
    }
}
