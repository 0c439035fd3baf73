//! One port, or the two ports of a link: its settings, and the choice of its protocol.

use std::sync::Arc;

use anyhow::Result;

use super::conversation::Output;
use super::decoder::Decoder;
use super::detect::Detector;
use super::framer::Tap;
use super::{Choices, Item, Notice};
use crate::line::{Duration, Event, EventKind, Header, LineSettings, PortId, Read, Time};
use crate::protocol::Protocol;

/// Detection gives up after this many bytes or this much time since the first, whichever comes first.
const TRIAL_BYTES: u64 = 8192;
const TRIAL_TIME: Duration = Duration::from_millis(5_000);
/// It then tries again and again, on slices of this many bytes, resting ever longer up to `LONGEST_REST` between them.
const RETRIAL_BYTES: u64 = 1024;
const LONGEST_REST: u64 = 32 * 1024;

struct TappedPort {
    port: PortId,
    recorded: Option<LineSettings>,
    offset: u64,
}

/// A run of detection.
struct DetectionRun {
    detector: Detector,
    /// The bus's byte count at which it is given up.
    last_byte: u64,
    deadline: Option<Time>,
}

pub struct BusDecoder {
    wires: Vec<TappedPort>,
    choices: Choices,
    timed: bool,
    coarseness: Option<Duration>,
    /// None until the protocol is chosen. Meanwhile events are held, each with whether it is this bus's to announce.
    decoder: Option<Decoder>,
    held: Vec<(Event, bool)>,
    /// Empty once the protocol is known. `raw` comes first, for when none of the others fits.
    rivals: Vec<Arc<Protocol>>,
    trial: Option<DetectionRun>,
    received: u64,
    next_trial: u64,
}

impl BusDecoder {
    pub fn new(ports: &[PortId], header: &Header, choices: &Choices) -> Result<Self> {
        let info = |port: &PortId| header.ports.get(port.index());
        let wires = ports.iter().map(|&port| TappedPort {
            port,
            recorded: info(&port).and_then(|info| info.settings),
            offset: 0,
        });
        // A table that has moved since the recording is no reason to refuse the recording.
        let named = ports.iter().filter_map(info).find(|info| info.protocol.is_some()).filter(|_| !choices.detect);
        let protocol = choices.protocol.clone().or_else(|| Protocol::recorded(named?).ok()?);
        let mut bus = Self {
            wires: wires.collect(),
            choices: choices.clone(),
            timed: header.timed,
            coarseness: header.resolution,
            decoder: None,
            held: Vec::new(),
            rivals: Vec::new(),
            trial: None,
            received: 0,
            next_trial: 0,
        };
        match protocol {
            Some(protocol) => bus.decoder = Some(bus.decoder_for(&protocol)),
            None => bus.rivals = [Protocol::raw()].into_iter().chain(Protocol::detectable()).collect(),
        }
        Ok(bus)
    }

    fn taps(&self, protocol: &Protocol) -> Vec<Tap> {
        let tap = |wire: &TappedPort| Tap {
            port: wire.port,
            settings: self.chosen(wire.recorded.unwrap_or(protocol.default_settings())),
            timed: self.timed,
            coarseness: self.coarseness,
            gap: self.choices.gap,
            offset: wire.offset,
        };
        self.wires.iter().map(tap).collect()
    }

    fn decoder_for(&self, protocol: &Arc<Protocol>) -> Decoder {
        Decoder::new(protocol, self.taps(protocol).into_iter(), &self.choices.broadcasts)
    }

    fn chosen(&self, settings: LineSettings) -> LineSettings {
        settings.overridden(self.choices.baud, self.choices.format)
    }

    fn wire_of(&self, port: PortId) -> usize {
        usize::from(self.wires[0].port != port && self.wires.len() > 1)
    }

    /// `announce` is false for an event that concerns every bus, and that another one announces.
    pub fn feed(&mut self, event: &Event, announce: bool, output: &mut Output) {
        let is_read = matches!(event.kind, EventKind::Read(_));
        if self.decoder.is_none() && (is_read || !self.held.is_empty()) {
            self.held.push((event.clone(), announce));
        } else {
            self.decode(event, announce, output);
        }
        if let (EventKind::Read(read), false) = (&event.kind, self.rivals.is_empty()) {
            self.try_protocols(event, read, output);
        }
    }

    fn decode(&mut self, event: &Event, announce: bool, output: &mut Output) {
        let wire = self.wire_of(event.port);
        match (&event.kind, &mut self.decoder) {
            (EventKind::Read(read), Some(decoder)) => {
                self.wires[wire].offset += read.bytes.len() as u64;
                return decoder.push(wire, event.time, read, output);
            }
            (EventKind::PortLost(_) | EventKind::Missing(_) | EventKind::Settings(_), Some(decoder)) => {
                decoder.interrupt(output);
            }
            _ => {}
        }
        if let EventKind::Settings(settings) = event.kind {
            self.wires[wire].recorded = Some(settings);
            let chosen = self.chosen(settings);
            self.decoder.iter_mut().for_each(|decoder| decoder.set(wire, chosen));
        }
        if announce {
            output.items.push_back(Item::Notice(Notice::Line(event.clone())));
        }
    }

    fn try_protocols(&mut self, event: &Event, read: &Read, output: &mut Output) {
        if self.trial.is_none() && self.received >= self.next_trial {
            let first = self.decoder.is_none();
            self.trial = Some(DetectionRun {
                detector: Detector::new(&self.rivals[1..], |protocol| self.taps(protocol)),
                last_byte: self.received + if first { TRIAL_BYTES } else { RETRIAL_BYTES },
                deadline: (first && self.timed).then(|| event.time + TRIAL_TIME),
            });
        }
        let wire = self.wire_of(event.port);
        self.received += read.bytes.len() as u64;
        let Some(trial) = &mut self.trial else { return };
        trial.detector.push(wire, event.time, read);
        let over = self.received >= trial.last_byte;
        self.judge(over, output);
    }

    /// Adopts the trial's protocol if it has one. When the trial is `over`, the first time, the best guess will do.
    fn judge(&mut self, over: bool, output: &mut Output) {
        let Some(trial) = &mut self.trial else { return };
        let first = self.decoder.is_none();
        let found = trial.detector.verdict().or_else(|| (over && first).then(|| trial.detector.last_word()).flatten());
        if found.is_none() && !over {
            return;
        }
        self.trial = None;
        self.next_trial = self.received + (self.received / 8).min(LONGEST_REST);
        match found {
            Some(protocol) => {
                self.rivals.clear();
                self.adopt(protocol, output);
            }
            None if first => self.adopt(Arc::clone(&self.rivals[0]), output),
            None => {}
        }
    }

    fn adopt(&mut self, protocol: Arc<Protocol>, output: &mut Output) {
        if let Some(mut raw) = self.decoder.replace(self.decoder_for(&protocol)) {
            raw.interrupt(output);
        }
        output.items.push_back(Item::Notice(Notice::Detected(self.wires[0].port, protocol)));
        for (event, announce) in std::mem::take(&mut self.held) {
            self.decoder.iter_mut().for_each(|decoder| decoder.advance(event.time, output));
            self.decode(&event, announce, output);
        }
    }

    fn trial_wake(&self) -> Option<Time> {
        let trial = self.trial.as_ref()?;
        trial.detector.next_wake().into_iter().chain(trial.deadline).min()
    }

    #[inline]
    pub fn next_wake(&self) -> Option<Time> {
        let wake = self.decoder.as_ref().and_then(Decoder::next_wake);
        if self.trial.is_none() { wake } else { wake.into_iter().chain(self.trial_wake()).min() }
    }

    pub fn advance(&mut self, now: Time, output: &mut Output) {
        while let (Some(wake), Some(trial)) = (self.trial_wake().filter(|&wake| wake <= now), &mut self.trial) {
            trial.detector.advance(wake);
            let over = trial.deadline == Some(wake);
            self.judge(over, output);
        }
        if let Some(decoder) = &mut self.decoder {
            decoder.advance(now, output);
        }
    }

    pub fn finish(&mut self, output: &mut Output) {
        self.judge(true, output);
        if let Some(decoder) = &mut self.decoder {
            decoder.interrupt(output);
        }
    }
}
