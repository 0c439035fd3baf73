//! Finding a bus's settings and protocol by listening with one setting after another.
//!
//! A receiver set to 8N1 hears the right bytes from most formats, so the rates are swept with that. A setting that
//! gives sound frames is listened to for longer, and then compared with the other formats at its rate.

#[cfg(test)]
mod tests;
mod trial;

use std::sync::Arc;

use anyhow::Result;

pub use trial::{Fit, Trial};

use crate::line::{Baud, CharFormat, Event, EventKind, LineSettings, Parity, PortId, Span, Time};
use crate::port::Listener;
use crate::protocol::Protocol;

/// The commonest first.
const RATES: [u32; 23] = [
    9600, 19200, 115_200, 38400, 57600, 4800, 2400, 1200, 93750, 187_500, 500_000, 1_500_000, 45450, 14400, 28800,
    76800, 230_400, 250_000, 460_800, 921_600, 1_000_000, 600, 300,
];
const FORMATS: [CharFormat; 5] = [
    CharFormat::N81,
    CharFormat::E81,
    CharFormat { parity: Parity::Odd, ..CharFormat::N81 },
    CharFormat { data_bits: 7, ..CharFormat::E81 },
    CharFormat { data_bits: 7, parity: Parity::Odd, ..CharFormat::N81 },
];

/// A visit lasts this long from its first byte, or for [`VISIT_CHARS`] at a slow rate, or until [`VISIT_BYTES`].
const VISIT: Span = Span::from_millis(250);
const VISIT_CHARS: i64 = 40;
const VISIT_BYTES: usize = 1024;
/// How many more visits a promising setting gets at once, to reach [`CONVINCING_FRAMES`].
const EXTRA_VISITS: usize = 6;
const CONVINCING_FRAMES: usize = 6;
/// Without sound frames, fewer bytes than this prove nothing.
const ENOUGH_BYTES: usize = 24;
const CLEAN: f64 = 0.02;
const POLL: Span = Span::from_millis(50);

/// What to try.
pub struct Search {
    /// Where these are given, nothing else is tried.
    pub baud: Option<Baud>,
    pub format: Option<CharFormat>,
    pub protocols: Vec<Arc<Protocol>>,
    /// The longest that the search may take. A bus that is silent for a sixth of it is given up.
    pub limit: Span,
}

#[derive(Debug)]
pub enum Verdict {
    /// `alike` are the other formats that fit as well, on an adapter that reports no errors.
    Found {
        settings: LineSettings,
        fit: Fit,
        alike: Vec<CharFormat>,
    },
    /// These settings give clean bytes that are in none of the protocols.
    UnknownProtocol(LineSettings),
    /// The line rests low. The rate is a guess.
    Swapped(Baud),
    /// There is traffic, but too little or no setting hears it cleanly.
    Unclear,
    Silent,
}

pub struct Detection {
    pub verdict: Verdict,
    /// In the order in which they were first tried.
    pub trials: Vec<Trial>,
    pub took: Span,
}

/// `now` tells the time, and `announce` is told of each visit.
pub fn detect(
    listener: &mut dyn Listener,
    search: &Search,
    now: &dyn Fn() -> Time,
    announce: &mut dyn FnMut(LineSettings),
) -> Result<Detection> {
    let began = now();
    let mut detector = Detector { listener, search, now, announce, began, trials: Vec::new(), refused: Vec::new() };
    let verdict = detector.run()?;
    Ok(Detection { verdict, trials: detector.trials, took: now() - began })
}

struct Detector<'a> {
    listener: &'a mut dyn Listener,
    search: &'a Search,
    now: &'a dyn Fn() -> Time,
    announce: &'a mut dyn FnMut(LineSettings),
    began: Time,
    trials: Vec<Trial>,
    /// Settings that the adapter cannot make.
    refused: Vec<LineSettings>,
}

impl Detector<'_> {
    fn run(&mut self) -> Result<Verdict> {
        let rates = self.search.baud.map_or(RATES.map(Baud::of).to_vec(), |baud| vec![baud]);
        let formats = self.search.format.map_or(FORMATS.to_vec(), |format| vec![format]);
        while !self.is_over() {
            for &baud in &rates {
                if self.examine(LineSettings { baud, format: formats[0] })? {
                    return self.settle(baud, &formats);
                }
            }
            for baud in self.likely_rates() {
                for &format in &formats[1..] {
                    if self.examine(LineSettings { baud, format })? {
                        return self.settle(baud, &formats);
                    }
                }
            }
            anyhow::ensure!(!self.trials.is_empty(), "the port accepts none of the settings to try");
            match self.verdict_without_frames() {
                // A second look may still find frames on a bus that had little to say.
                Verdict::Unclear | Verdict::Silent if self.heard() < VISIT_BYTES * 2 => {}
                Verdict::UnknownProtocol(settings) if self.linger(settings)? => {
                    return self.settle(settings.baud, &formats);
                }
                _ => break,
            }
        }
        // A noisy bus never convinces, but its best setting still stands out.
        let fits = self.trials.iter().filter_map(|trial| Some((trial.settings.baud, trial.fit.as_ref()?)));
        let fair = fits.filter(|(_, fit)| fit.frames >= 3 && fit.share >= 0.3);
        match fair.max_by(|one, other| one.1.share.total_cmp(&other.1.share)) {
            Some((baud, _)) => self.settle(baud, &formats),
            None => Ok(self.verdict_without_frames()),
        }
    }

    fn heard(&self) -> usize {
        self.trials.iter().map(|trial| trial.bytes).sum()
    }

    fn is_over(&self) -> bool {
        // Plugging in or setting the port may itself make a byte or two.
        let allowed = if self.heard() > self.trials.len() { self.search.limit } else { self.search.limit / 6 };
        !self.trials.is_empty() && (self.now)() - self.began >= allowed
    }

    fn trial(&self, settings: LineSettings) -> Option<&Trial> {
        self.trials.iter().find(|trial| trial.settings == settings)
    }

    fn fit(&self, settings: LineSettings) -> Option<&Fit> {
        self.trial(settings)?.fit.as_ref()
    }

    fn is_convincing(&self, settings: LineSettings) -> bool {
        self.fit(settings).is_some_and(|fit| fit.frames >= CONVINCING_FRAMES && fit.share >= 0.6)
    }

    /// Returns whether the setting gives a protocol's frames beyond doubt.
    fn examine(&mut self, settings: LineSettings) -> Result<bool> {
        self.visit(settings)?;
        if self.fit(settings).is_some_and(|fit| fit.share >= 0.25) { self.linger(settings) } else { Ok(false) }
    }

    fn linger(&mut self, settings: LineSettings) -> Result<bool> {
        for _ in 0..EXTRA_VISITS {
            if !self.is_convincing(settings) {
                self.visit(settings)?;
            }
        }
        Ok(self.is_convincing(settings))
    }

    fn visit(&mut self, settings: LineSettings) -> Result<()> {
        if self.is_over() || !self.tune(settings) {
            return Ok(());
        }
        (self.announce)(settings);
        let known = self.trials.iter().position(|trial| trial.settings == settings);
        let index = known.unwrap_or_else(|| {
            self.trials.push(Trial::new(settings));
            self.trials.len() - 1
        });
        let trial = &mut self.trials[index];
        let (before, length) = (trial.bytes, VISIT.max(settings.char_time() * VISIT_CHARS));
        let mut end = (self.now)() + self.search.limit / 18;
        while (self.now)() < end && trial.bytes - before < VISIT_BYTES {
            let read = match self.listener.read(POLL.to_duration()) {
                Err(error) if error.kind() == std::io::ErrorKind::UnexpectedEof => {
                    self.began = self.began - self.search.limit;
                    break;
                }
                read => read?,
            };
            let Some(read) = read else { continue };
            let time = (self.now)();
            if trial.bytes == before {
                end = time + length;
            }
            trial.add(Event { time, port: PortId(0), kind: EventKind::Read(read) });
        }
        trial.judge(&self.search.protocols)
    }

    /// Returns whether the port now has these very settings.
    fn tune(&mut self, settings: LineSettings) -> bool {
        let tuned = !self.refused.contains(&settings)
            && (self.listener.settings() == settings
                || self.listener.retune(settings).is_ok() && self.listener.settings() == settings);
        if !tuned && !self.refused.contains(&settings) {
            self.refused.push(settings);
        }
        tuned
    }

    /// The bus's rate is the fastest that is not too fast, or just below it.
    fn likely_rates(&self) -> Vec<Baud> {
        let swept = self.trials.iter().filter(|trial| trial.settings.format == self.trials[0].settings.format);
        let mut rates: Vec<_> =
            swept.filter(|trial| trial.is_not_too_fast()).map(|trial| trial.settings.baud).collect();
        rates.sort_by(|one, other| other.cmp(one));
        rates.truncate(3);
        rates
    }

    /// Compares the formats at a rate that gives frames.
    fn settle(&mut self, baud: Baud, formats: &[CharFormat]) -> Result<Verdict> {
        // Frames prove the number of data bits.
        let at = |format| LineSettings { baud, format };
        let share = |format: &&CharFormat| (self.fit(at(**format)).map_or(0.0, |fit| fit.share) * 1000.0) as u32;
        let data_bits = formats.iter().max_by_key(share).map(|format| format.data_bits);
        let rivals: Vec<_> =
            formats.iter().filter(|format| Some(format.data_bits) == data_bits).map(|&format| at(format)).collect();
        for &rival in &rivals {
            self.began = (self.now)();
            for _ in 0..EXTRA_VISITS {
                if self.trial(rival).is_none_or(|trial| trial.bytes < 2 * ENOUGH_BYTES) {
                    self.visit(rival)?;
                }
            }
        }
        let fitting = rivals.iter().filter_map(|&rival| Some((self.trial(rival)?, self.fit(rival)?)));
        let best_share = fitting.clone().map(|(_, fit)| fit.share).fold(0.0, f64::max);
        let close = fitting.filter(|(_, fit)| fit.share >= best_share * 0.6);
        let fewest_errors = close.clone().map(|(trial, _)| trial.error_share()).fold(1.0, f64::min);
        let mut tied: Vec<_> = close.filter(|(trial, _)| trial.error_share() <= fewest_errors).collect();
        tied.sort_by_key(|(trial, fit)| trial.settings.format != fit.protocol.usual_settings().format);
        let Some(((trial, fit), others)) = tied.split_first() else { return Ok(Verdict::Unclear) };
        let alike = others.iter().map(|(other, _)| other.settings.format).collect();
        Ok(Verdict::Found { settings: trial.settings, fit: (*fit).clone(), alike })
    }

    fn verdict_without_frames(&self) -> Verdict {
        if self.heard() <= self.trials.len() {
            return Verdict::Silent;
        }
        let rates = if self.search.baud.is_some() { Vec::from_iter(self.search.baud) } else { self.likely_rates() };
        let at = |baud| self.trials.iter().filter(move |trial| trial.settings.baud == baud);
        // Zero bytes heard with the wrong settings are breaks too, but not with every format at every likely rate.
        let calmest = |&baud: &Baud| (at(baud).map(Trial::error_share).fold(1.0, f64::min) * 1000.0) as u32;
        if rates.iter().all(|&baud| at(baud).all(Trial::idles_low))
            && let Some(baud) = rates.iter().copied().min_by_key(calmest)
        {
            return Verdict::Swapped(baud);
        }
        let mut candidates = rates.iter().flat_map(|&baud| at(baud));
        let clean = candidates.find(|trial| trial.bytes >= ENOUGH_BYTES && trial.error_share() <= CLEAN);
        clean.map_or(Verdict::Unclear, |trial| Verdict::UnknownProtocol(trial.settings))
    }
}
