//! A wire, an adapter and a scripted peer.

use std::collections::{BTreeMap, VecDeque};

use anyhow::Result;

use super::Turn;
use crate::line::{Bytes, Duration, EventKind, LineSettings, Read, Time};
use crate::protocol::Protocol;
use crate::replay::play::Transceiver;
use crate::replay::{ComparedExchange, Link, Operator};
use crate::simulate::Scenario;

pub struct Bench {
    protocol: &'static str,
    settings: LineSettings,
    now: Time,
    pub echoes: bool,
    /// The adapter's latency timer.
    pub timer: Duration,
    /// Every wait ends this much late.
    pub oversleep: Duration,
    pub interrupted_at: Time,
    /// The peer answers each of these once it has received it.
    pub script: VecDeque<Turn>,
    received: Vec<u8>,
    /// Bytes on their way to us, by the end of their stop bits.
    incoming: BTreeMap<(Time, usize), u8>,
    /// When the peer's frames were on the wire.
    pub peer_spans: Vec<(Time, Time)>,
    /// Our writes, with the times at which they began and ended on the wire.
    pub writes: Vec<(Time, Time, Vec<u8>)>,
    pub recorded: Vec<u8>,
    /// Each new baud rate, with the number of our writes before it.
    pub retunings: Vec<(usize, u32)>,
}

impl Bench {
    pub fn new(scenario: &Scenario) -> Self {
        Self {
            protocol: scenario.site.protocol,
            settings: scenario.settings,
            now: Time::ZERO,
            echoes: false,
            timer: Duration::from_micros(1),
            oversleep: Duration::ZERO,
            interrupted_at: Time::MAX,
            script: VecDeque::new(),
            received: Vec::new(),
            incoming: BTreeMap::new(),
            peer_spans: Vec::new(),
            writes: Vec::new(),
            recorded: Vec::new(),
            retunings: Vec::new(),
        }
    }

    pub fn bus(&mut self) -> Transceiver<'_> {
        let (protocol, settings) = (Protocol::load(self.protocol).unwrap(), self.settings);
        Transceiver::new(self, protocol, settings)
    }

    pub fn peer_sends(&mut self, start: Time, bytes: &[u8]) -> Time {
        let end = self.carry(start, bytes);
        self.peer_spans.push((start, end));
        end
    }

    pub fn sent(&self) -> Vec<u8> {
        self.writes.iter().flat_map(|write| write.2.clone()).collect()
    }

    #[track_caller]
    pub fn assert_no_collision(&self) {
        for (start, end, bytes) in &self.writes {
            assert!(self.peer_spans.iter().all(|peer| peer.1 <= *start || *end <= peer.0), "{bytes:02X?} at {start:?}");
        }
    }

    fn carry(&mut self, start: Time, bytes: &[u8]) -> Time {
        bytes.iter().fold(start, |time, &byte| {
            let end = time + self.settings.char_time();
            self.incoming.insert((end, self.incoming.len()), byte);
            end
        })
    }
}

impl Link for Bench {
    fn now(&self) -> Time {
        self.now
    }

    fn hear(&mut self, until: Time, _punctual: bool) -> Result<Option<(Time, Read)>> {
        let tick = |&(end, _): &(Time, usize)| Time::ZERO + self.timer * (end.nanos() / self.timer.nanos() + 1);
        let Some(time) = self.incoming.keys().next().map(tick).filter(|&time| time <= until.max(self.now)) else {
            self.now = self.now.max(until + self.oversleep);
            return Ok(None);
        };
        self.now = self.now.max(time);
        let later = self.incoming.split_off(&(time, 0));
        let bytes: Bytes = std::mem::replace(&mut self.incoming, later).into_values().collect();
        Ok(Some((time, Read::new(bytes))))
    }

    fn send(&mut self, bytes: &[u8]) -> Result<()> {
        let start = self.writes.last().map_or(self.now, |last| last.1.max(self.now));
        let end = start + self.settings.char_time() * bytes.len() as i64;
        self.writes.push((start, end, bytes.into()));
        if self.echoes {
            self.carry(start, bytes);
        }
        self.received.extend(bytes);
        if let Some((_, answer)) = self.script.pop_front_if(|(awaited, _)| self.received.ends_with(awaited)) {
            self.received.clear();
            // A sensor that is spoken to stops streaming, as far as these tests go.
            self.peer_spans.retain(|duration| duration.0 < end);
            self.incoming.retain(|&(time, _), _| time <= end);
            answer.iter().for_each(|(delay, bytes)| _ = self.peer_sends(end + *delay, bytes));
        }
        Ok(())
    }

    fn release(&mut self) -> Result<()> {
        self.now = self.writes.last().map_or(self.now, |last| last.1.max(self.now));
        Ok(())
    }

    fn retune(&mut self, settings: LineSettings) -> Result<()> {
        self.settings = settings;
        self.retunings.push((self.writes.len(), settings.baud.get()));
        Ok(())
    }

    fn record(&mut self, _time: Time, event: EventKind) -> Result<()> {
        if let EventKind::Read(read) = event {
            self.recorded.extend(read.bytes);
        }
        Ok(())
    }

    fn is_interrupted(&self) -> bool {
        self.now >= self.interrupted_at
    }
}

#[derive(Default)]
pub struct Notebook {
    pub judgements: Vec<ComparedExchange>,
    pub news: Vec<String>,
}

impl Notebook {
    /// The exchanges that differ, by their places.
    pub fn differing(&self) -> Vec<(usize, &'static str)> {
        let verdicts = self.judgements.iter().map(|judgement| judgement.verdict).enumerate();
        verdicts.filter(|(_, verdict)| verdict.is_difference()).map(|(at, verdict)| (at, verdict.as_str())).collect()
    }
}

impl Operator for Notebook {
    fn judged(&mut self, judgement: &ComparedExchange) -> Result<()> {
        self.judgements.push(judgement.clone());
        Ok(())
    }

    fn tell(&mut self, news: &str) {
        self.news.push(news.into());
    }
}
