//! What one setting hears, and how much sense that makes.

use std::sync::Arc;

use anyhow::Result;

use crate::framing::{Choices, Stream, Support};
use crate::line::{Duration, Event, EventKind, FaultKind, Header, LineSettings, PortId, Recorded, Time};
use crate::protocol::Protocol;

/// An adapter may hold bytes back for 16 ms, so only a longer pause is the bus's.
pub const ADAPTER_DELAY: Duration = Duration::from_millis(20);

/// The protocol that explains most of a trial's bytes.
#[derive(Clone, Debug)]
pub struct Fit {
    pub protocol: Arc<Protocol>,
    /// Valid frames that are unlikely to be chance.
    pub frames: usize,
    /// The share of the bytes that are in valid frames.
    pub share: f64,
}

/// Everything heard with one setting, over any number of visits.
#[derive(Clone, Debug)]
pub struct SettingsTrial {
    pub settings: LineSettings,
    pub bytes: usize,
    pub errors: usize,
    pub fit: Option<Fit>,
    pub breaks: usize,
    /// Bytes with a pulse one bit long.
    detailed: usize,
    pub pauses: usize,
    /// Pauses after a byte whose last bit was low.
    pub low_pauses: usize,
    /// The time and the last byte of this visit's latest read.
    latest: Option<(Time, u8)>,
    events: Vec<Event>,
}

impl SettingsTrial {
    pub fn new(settings: LineSettings) -> Self {
        Self {
            settings,
            bytes: 0,
            errors: 0,
            fit: None,
            breaks: 0,
            detailed: 0,
            pauses: 0,
            low_pauses: 0,
            latest: None,
            events: Vec::new(),
        }
    }

    pub fn add(&mut self, event: Event) {
        let EventKind::Read(read) = &event.kind else { return };
        self.bytes += read.bytes.len();
        self.errors += read.faults.len();
        self.breaks += read.faults.iter().filter(|fault| fault.kind == FaultKind::Break).count();
        self.detailed += read.bytes.iter().filter(|&&byte| has_lone_bit(byte)).count();
        let longest_wait = ADAPTER_DELAY + self.settings.char_time() * (read.bytes.len() as i64 + 2);
        if let Some((_, byte)) = self.latest.filter(|&(time, _)| event.time - time > longest_wait) {
            self.pauses += 1;
            self.low_pauses += usize::from(byte < 0x80);
        }
        self.latest = read.bytes.last().map(|&byte| (event.time, byte));
        self.events.push(event);
    }

    /// Other settings have had their turn since the last read.
    pub fn resume(&mut self, time: Time) {
        self.latest = None;
        self.events.push(Event { time, port: PortId(0), kind: EventKind::Missing(String::new()) });
    }

    /// Tries each protocol on all that was heard.
    pub fn judge(&mut self, protocols: &[Arc<Protocol>]) -> Result<()> {
        let possible = protocols.iter().filter(|it| it.facts().least_data_bits <= self.settings.format.data_bits);
        let fits = possible.map(|protocol| self.fit_of(protocol)).collect::<Result<Vec<_>>>()?;
        self.fit = fits.into_iter().flatten().max_by(|one, other| one.share.total_cmp(&other.share));
        Ok(())
    }

    fn fit_of(&self, protocol: &Arc<Protocol>) -> Result<Option<Fit>> {
        let Some(mut support) = Support::new(protocol) else { return Ok(None) };
        let source = Recorded { header: Header::single(Some(self.settings)), events: self.events.clone().into_iter() };
        let choices = Choices { protocol: Some(Arc::clone(protocol)), ..Choices::default() };
        for frame in Stream::new(Box::new(source), &choices)?.frames() {
            let frame = frame?;
            support.add(&frame, frame.request.is_some());
        }
        let share = self.share(support.valid_bytes);
        // A wrong rate makes the same garbage of every poll, and a part of it that passes a one-byte sum does so every
        // time. But it seldom does so with all of the bytes, and without line errors.
        let is_credible = if protocol.facts().weak_checksum {
            support.is_convincing() && self.error_share() < 0.25
                || support.is_likely() && share >= 0.9 && self.errors == 0
        } else {
            support.bits > 0.0
        };
        Ok(is_credible.then(|| Fit { protocol: Arc::clone(protocol), frames: support.frames, share }))
    }

    fn share(&self, count: usize) -> f64 {
        count as f64 / self.bytes.max(1) as f64
    }

    pub fn error_share(&self) -> f64 {
        self.share(self.errors)
    }

    /// Whether the bus's bits may be as short as ours. A receiver that is too fast hears each of them twice or more.
    pub fn is_not_too_fast(&self) -> bool {
        self.bytes >= 8 && self.share(self.detailed) >= 0.2
    }

    pub fn is_far_too_fast(&self) -> bool {
        self.bytes >= 32 && self.detailed == 0 && self.error_share() >= 0.25
    }
}

/// Whether a data bit differs from both of its neighbours on the wire.
fn has_lone_bit(byte: u8) -> bool {
    let edges = byte ^ byte << 1;
    edges & edges >> 1 != 0
}
