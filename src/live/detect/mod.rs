//! Finding a bus's settings and protocol by listening with one setting after another.
//!
//! A receiver set to 8N1 hears the right bytes from most formats, so the rates are swept with that. A setting that
//! gives valid frames is listened to for longer, and then compared with the other formats at its rate.

#[cfg(test)]
mod tests;
mod trial;

use std::sync::Arc;

use anyhow::Result;

pub use trial::{Fit, SettingsTrial};

use crate::line::{Baud, CharFormat, Duration, Event, EventKind, LineSettings, Parity, PortId, Time};
use crate::port::Listener;
use crate::protocol::Protocol;

/// The commonest first.
const RATES: [u32; 23] = [
    9600, 19200, 115_200, 38400, 57600, 4800, 2400, 1200, 93750, 187_500, 500_000, 1_500_000, 45450, 14400, 28800,
    76800, 230_400, 250_000, 460_800, 921_600, 1_000_000, 600, 300,
];
/// So many of them are tried again before a bus is given up.
const COMMON_RATES: usize = 8;
const FORMATS: [CharFormat; 5] = [
    CharFormat::N81,
    CharFormat::E81,
    CharFormat { parity: Parity::Odd, ..CharFormat::N81 },
    CharFormat { data_bits: 7, ..CharFormat::E81 },
    CharFormat { data_bits: 7, parity: Parity::Odd, ..CharFormat::N81 },
];

/// A visit lasts this long from its first byte, or for [`VISIT_CHARS`] at a slow rate, or until [`VISIT_BYTES`].
const VISIT: Duration = Duration::from_millis(250);
const VISIT_CHARS: i64 = 40;
const VISIT_BYTES: usize = 1024;
/// How many more visits a promising setting gets at once, to reach [`CONVINCING_FRAMES`].
const EXTRA_VISITS: usize = 6;
const CONVINCING_FRAMES: usize = 6;
/// Without valid frames, fewer bytes than this prove nothing.
const ENOUGH_BYTES: usize = 24;
const CLEAN: f64 = 0.02;
const POLL: Duration = Duration::from_millis(50);

/// What to try.
pub struct SweepPlan {
    /// Where these are given, nothing else is tried.
    pub baud: Option<Baud>,
    pub format: Option<CharFormat>,
    pub protocols: Vec<Arc<Protocol>>,
    /// No further setting is tried after this long. A bus that is silent for a sixth of it is given up.
    pub limit: Duration,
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
    pub trials: Vec<SettingsTrial>,
    pub took: Duration,
}

/// `now` tells the time, and `announce` is told of each visit.
pub fn detect(
    listener: &mut dyn Listener,
    search: &SweepPlan,
    now: &dyn Fn() -> Time,
    announce: &mut dyn FnMut(LineSettings),
) -> Result<Detection> {
    let began = now();
    let mut detector =
        Sweep { listener, search, now, announce, began, has_ended: false, trials: Vec::new(), refused: Vec::new() };
    let verdict = detector.run()?;
    Ok(Detection { verdict, trials: detector.trials, took: now() - began })
}

struct Sweep<'a> {
    listener: &'a mut dyn Listener,
    search: &'a SweepPlan,
    now: &'a dyn Fn() -> Time,
    announce: &'a mut dyn FnMut(LineSettings),
    began: Time,
    /// Standard input has.
    has_ended: bool,
    trials: Vec<SettingsTrial>,
    /// Settings that the adapter cannot make.
    refused: Vec<LineSettings>,
}

impl Sweep<'_> {
    fn run(&mut self) -> Result<Verdict> {
        let rates = self.search.baud.map_or(RATES.map(Baud::of).to_vec(), |baud| vec![baud]);
        let formats = self.search.format.map_or(FORMATS.to_vec(), |format| vec![format]);
        let mut is_first_round = true;
        while !self.is_over() {
            for &baud in &rates {
                if is_first_round && self.is_ruled_out(baud) {
                    continue;
                }
                if self.examine(LineSettings { baud, format: formats[0] })?
                    && let Some(found) = self.settle(baud, &formats)?
                {
                    return Ok(found);
                }
            }
            for baud in self.likely_rates() {
                // Seven bits with parity are as long as 8N1, and so pass for it without errors.
                let passes = self
                    .trial(LineSettings { baud, format: formats[0] })
                    .is_some_and(|trial| trial.error_share() < 0.1);
                for &format in formats[1..].iter().filter(|format| passes || format.data_bits == 8) {
                    if self.examine(LineSettings { baud, format })?
                        && let Some(found) = self.settle(baud, &formats)?
                    {
                        return Ok(found);
                    }
                }
            }
            anyhow::ensure!(!self.trials.is_empty(), "the port accepts none of the settings to try");
            if let Some(found) = self.revisit(&rates, &formats)? {
                return Ok(found);
            }
            match self.verdict_without_frames() {
                // A second look may still find frames on a bus that had little to say.
                Verdict::Unclear | Verdict::Silent
                    if is_first_round && self.likely_rates().is_empty() || self.heard() < VISIT_BYTES / 2 => {}
                Verdict::UnknownProtocol(settings) => {
                    self.linger(settings)?;
                    break;
                }
                _ => break,
            }
            is_first_round = false;
        }
        // A noisy bus never convinces, but its best setting still stands out.
        let fits = self.trials.iter().filter_map(|trial| Some((trial.settings.baud, trial.fit.as_ref()?)));
        let fair = fits.filter(|(_, fit)| fit.frames >= 2 && fit.share >= 0.4);
        let best = fair.max_by(|one, other| one.1.share.total_cmp(&other.1.share)).map(|(baud, _)| baud);
        let found = best.map(|baud| self.settle(baud, &formats)).transpose()?.flatten();
        Ok(found.unwrap_or_else(|| self.verdict_without_frames()))
    }

    /// On a bus that has little to say, the right setting may have had its turn in a pause, or in the middle of a frame.
    fn revisit(&mut self, rates: &[Baud], formats: &[CharFormat]) -> Result<Option<Verdict>> {
        for &baud in rates.iter().take(COMMON_RATES) {
            let settings = LineSettings { baud, format: formats[0] };
            let is_open = self.trial(settings).is_none_or(|trial| trial.fit.is_some() || trial.bytes < ENOUGH_BYTES);
            if is_open
                && !self.is_ruled_out(baud)
                && self.examine(settings)?
                && let Some(found) = self.settle(baud, formats)?
            {
                return Ok(Some(found));
            }
        }
        Ok(None)
    }

    fn heard(&self) -> usize {
        self.trials.iter().map(|trial| trial.bytes).sum()
    }

    fn is_over(&self) -> bool {
        // Plugging in or setting the port may itself make a byte or two.
        let allowed = if self.heard() > self.trials.len() { self.search.limit } else { self.search.limit / 6 };
        self.has_ended || !self.trials.is_empty() && (self.now)() - self.began >= allowed
    }

    /// Whether what other rates have heard makes this one a waste of time.
    fn is_ruled_out(&self, baud: Baud) -> bool {
        self.trials.iter().any(|trial| {
            let tried = trial.settings.baud;
            tried < baud && trial.is_far_too_fast()
                || tried.get() > baud.get() * 8 && trial.bytes >= ENOUGH_BYTES && trial.is_not_too_fast()
        })
    }

    fn trial(&self, settings: LineSettings) -> Option<&SettingsTrial> {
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
        if self.is_over() {
            return Ok(false);
        }
        self.visit(settings)?;
        if self.fit(settings).is_some_and(|fit| fit.share >= 0.35) { self.linger(settings) } else { Ok(false) }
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
        let is_new_setting = self.trials.is_empty() || self.listener.settings() != settings;
        if self.has_ended || !self.tune(settings) {
            return Ok(());
        }
        (self.announce)(settings);
        let known = self.trials.iter().position(|trial| trial.settings == settings);
        let index = known.unwrap_or_else(|| {
            self.trials.push(SettingsTrial::new(settings));
            self.trials.len() - 1
        });
        let trial = &mut self.trials[index];
        let (before, length) = (trial.bytes, VISIT.max(settings.char_time() * VISIT_CHARS));
        let arrived = (self.now)();
        if is_new_setting {
            trial.resume(arrived);
        }
        let (mut end, mut is_first) = (arrived + self.search.limit / 18, true);
        while (self.now)() < end && trial.bytes - before < VISIT_BYTES {
            let read = match self.listener.read(POLL.to_std()) {
                Err(error) if error.kind() == std::io::ErrorKind::UnexpectedEof => {
                    self.has_ended = true;
                    break;
                }
                read => read?,
            };
            let Some(read) = read else { continue };
            let time = (self.now)();
            if std::mem::take(&mut is_first) {
                end = time + length;
                // A receiver that starts in the middle of a frame takes some characters to fall into step.
                if is_new_setting && time - arrived < trial::ADAPTER_DELAY + settings.char_time() * 2 {
                    continue;
                }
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
        if let Some(given) = self.search.baud {
            return vec![given];
        }
        let swept = self.trials.iter().filter(|trial| trial.settings.format == self.trials[0].settings.format);
        let mut rates: Vec<_> =
            swept.filter(|trial| trial.is_not_too_fast()).map(|trial| trial.settings.baud).collect();
        rates.sort_by(|one, other| other.cmp(one));
        let slowest = rates.first().map_or(0, |fastest| fastest.get() / 2);
        rates.into_iter().take(3).filter(|baud| baud.get() >= slowest).collect()
    }

    /// Compares the formats at a rate that gives frames.
    fn settle(&mut self, baud: Baud, formats: &[CharFormat]) -> Result<Option<Verdict>> {
        // Frames prove the number of data bits.
        let at = |format| LineSettings { baud, format };
        let share = |format: &&CharFormat| (self.fit(at(**format)).map_or(0.0, |fit| fit.share) * 1000.0) as u32;
        let data_bits = formats.iter().max_by_key(share).map(|format| format.data_bits);
        let rivals: Vec<_> =
            formats.iter().filter(|format| Some(format.data_bits) == data_bits).map(|&format| at(format)).collect();
        let is_clear = |trial: &SettingsTrial| {
            let has_frames = trial.fit.as_ref().is_some_and(|fit| fit.frames >= 2 && fit.share >= 0.6);
            trial.bytes >= VISIT_BYTES / 2 || trial.bytes >= ENOUGH_BYTES && (has_frames || trial.error_share() >= 0.2)
        };
        for &rival in &rivals {
            for _ in 0..EXTRA_VISITS {
                if !self.trial(rival).is_some_and(is_clear) {
                    self.visit(rival)?;
                }
            }
        }
        let fitting = rivals.iter().filter_map(|&rival| Some((self.trial(rival)?, self.fit(rival)?)));
        // Chance frames come with line errors, and a noisy bus has far fewer of those than a wrong setting.
        let fitting = fitting.filter(|(trial, fit)| trial.error_share() < 0.25 || fit.share >= 0.85);
        let fewest_errors = fitting.clone().map(|(trial, _)| trial.error_share()).fold(1.0, f64::min);
        let mut tied: Vec<_> = fitting.filter(|(trial, _)| trial.error_share() <= fewest_errors + CLEAN).collect();
        let best_share = tied.iter().map(|(_, fit)| fit.share).fold(0.0, f64::max);
        tied.retain(|(_, fit)| fit.share >= best_share * 0.6);
        tied.sort_by_key(|(trial, fit)| trial.settings.format != fit.protocol.default_settings().format);
        let Some(((trial, fit), others)) = tied.split_first() else { return Ok(None) };
        let alike = others.iter().map(|(other, _)| other.settings.format).collect();
        Ok(Some(Verdict::Found { settings: trial.settings, fit: (*fit).clone(), alike }))
    }

    fn verdict_without_frames(&self) -> Verdict {
        if self.heard() <= self.trials.len() {
            return Verdict::Silent;
        }
        let rates = self.likely_rates();
        let mut likely =
            rates.iter().flat_map(|&baud| self.trials.iter().filter(move |trial| trial.settings.baud == baud));
        let calmest = likely.clone().min_by(|one, other| one.error_share().total_cmp(&other.error_share()));
        let clean = likely.find(|trial| trial.bytes >= ENOUGH_BYTES && trial.error_share() <= CLEAN);
        match (clean, calmest) {
            (_, Some(calmest)) if self.idles_low(rates[0], calmest, clean.is_some()) => {
                Verdict::Swapped(calmest.settings.baud)
            }
            (Some(clean), _) => Verdict::UnknownProtocol(clean.settings),
            _ => Verdict::Unclear,
        }
    }

    /// A receiver that is too slow samples the resting line in its last bits before a pause. On a bus too busy for
    /// pauses to show, it hears a line that rests low as breaks.
    fn idles_low(&self, fastest_likely: Baud, calmest: &SettingsTrial, some_setting_is_clean: bool) -> bool {
        // A setting that gave frames, however few, has shown the wires to be the right way round.
        if self.trials.iter().any(|trial| trial.fit.is_some() && trial.error_share() <= CLEAN) {
            return false;
        }
        let divisor = if self.search.baud.is_some() { 1 } else { 2 };
        let slow = self.trials.iter().filter(|trial| trial.settings.baud.get() * divisor <= fastest_likely.get());
        let sum = |count: fn(&SettingsTrial) -> usize| slow.clone().map(count).sum::<usize>();
        let pauses = sum(|trial| trial.pauses);
        if pauses >= 6 && divisor > 1 {
            return sum(|trial| trial.low_pauses) * 2 > pauses && !(some_setting_is_clean && self.reports_errors());
        }
        // A wrong rate garbles more than a third of the characters, so breaks among fewer errors are the line's.
        let breaks_at_right_rate = calmest.bytes >= ENOUGH_BYTES && calmest.error_share() < 0.3 && calmest.breaks >= 2;
        let slow_breaks = sum(|trial| trial.breaks);
        !some_setting_is_clean
            && (breaks_at_right_rate || slow_breaks >= 4 && slow_breaks * 50 > sum(|trial| trial.bytes))
    }

    fn reports_errors(&self) -> bool {
        self.trials.iter().any(|trial| trial.errors > 0)
    }
}
