//! The part of a recording that is learned from: all of a small one, and evenly spread blocks of a large one.

use std::sync::Arc;

use anyhow::Result;

use super::stream::{ByteStream, Hints};
use super::tally::median;
use crate::framing::{Choices, Stream};
use crate::line::{
    Bytes, Duration, Event, EventKind, Fault, Header, LineSettings, Polled, PortId, Read, Recorded, Source, share,
};
use crate::protocol::Frame;

const BLOCK_BYTES: usize = 16 << 10;
const MOST_BLOCKS: usize = 16;

pub struct Sample {
    header: Header,
    choices: Choices,
    events: Arc<[Event]>,
    /// The first port of the bus.
    pub port: PortId,
    /// The bus's bytes in the whole recording, and in the sample.
    pub recorded: u64,
    pub len: usize,
    /// Other buses of the recording carry traffic too.
    pub has_other_buses: bool,
}

/// Keeps every Nth block, and doubles N whenever there are too many.
#[derive(Default)]
struct Blocks {
    kept: Vec<Vec<Event>>,
    doublings: u32,
    bytes: u64,
}

impl Blocks {
    /// The block that the next byte falls into, if it is kept.
    fn current(&mut self) -> Option<&mut Vec<Event>> {
        let number = self.bytes / BLOCK_BYTES as u64;
        if number >> self.doublings >= MOST_BLOCKS as u64 {
            self.kept = std::mem::take(&mut self.kept).into_iter().step_by(2).collect();
            self.doublings += 1;
        }
        let place = number.is_multiple_of(1 << self.doublings).then_some((number >> self.doublings) as usize)?;
        self.kept.resize_with(place + 1, Vec::new);
        self.kept.last_mut()
    }

    fn add(&mut self, event: &Event) {
        let EventKind::Read(read) = &event.kind else {
            // A recording of little but marks must not fill the memory.
            return self
                .current()
                .into_iter()
                .filter(|block| block.len() < 2 * BLOCK_BYTES)
                .for_each(|block| block.push(event.clone()));
        };
        let mut from = 0;
        while from < read.bytes.len() {
            let to = read.bytes.len().min(from + BLOCK_BYTES - (self.bytes % BLOCK_BYTES as u64) as usize);
            if let Some(block) = self.current() {
                let within = read.faults.iter().filter(|fault| (from..to).contains(&(fault.at as usize)));
                let faults = within.map(|fault| Fault { at: fault.at - from as u32, ..*fault }).collect();
                let part = Read { bytes: Bytes::from_slice(&read.bytes[from..to]), faults, direction: read.direction };
                block.push(Event { time: event.time, port: event.port, kind: EventKind::Read(part) });
            }
            self.bytes += (to - from) as u64;
            from = to;
        }
    }

    fn into_events(self) -> Vec<Event> {
        let mut events: Vec<Event> = Vec::new();
        for block in self.kept {
            let skipped = |last: &Event| Event {
                time: last.time,
                port: last.port,
                kind: EventKind::Missing("not sampled".into()),
            };
            events.extend(events.last().filter(|_| self.doublings > 0).map(skipped));
            events.extend(block);
        }
        events
    }
}

impl Sample {
    /// Reads the bus of `port`, or else the first that has traffic.
    pub fn read(mut source: Box<dyn Source>, choices: &Choices, port: Option<PortId>) -> Result<Self> {
        let header = source.header().clone();
        let (mut bus, mut blocks, mut has_other_buses) =
            (port.map(|port| header.bus_of(port)), Blocks::default(), false);
        loop {
            match source.poll(None)? {
                Polled::Event(event) => {
                    let (own, is_read) = (header.bus_of(event.port), matches!(event.kind, EventKind::Read(_)));
                    bus = bus.or(is_read.then_some(own));
                    match bus.is_none_or(|bus| bus == own) {
                        true => blocks.add(&event),
                        false => has_other_buses |= is_read,
                    }
                }
                Polled::Idle(_) => {}
                Polled::End => break,
            }
        }
        let (recorded, events) = (blocks.bytes, Arc::<[Event]>::from(blocks.into_events()));
        let mut sample = Self {
            header,
            choices: choices.clone(),
            events,
            port: bus.unwrap_or_default(),
            recorded,
            len: 0,
            has_other_buses,
        };
        sample.len = sample.reads().map(|read| read.bytes.len()).sum();
        Ok(sample)
    }

    fn reads(&self) -> impl Iterator<Item = &Read> {
        self.events.iter().filter_map(|event| if let EventKind::Read(read) = &event.kind { Some(read) } else { None })
    }

    pub fn is_timed(&self) -> bool {
        self.header.timed
    }

    /// None if neither the recording nor the user says.
    pub fn settings(&self) -> Option<LineSettings> {
        let changed = self
            .events
            .iter()
            .rev()
            .find_map(|event| if let EventKind::Settings(it) = event.kind { Some(it) } else { None });
        let recorded = changed.or(self.header.ports.get(self.port.index()).and_then(|port| port.settings));
        let known = recorded.or(self.choices.baud.map(|_| LineSettings::COMMON));
        known.map(|settings| settings.overridden(self.choices.baud, self.choices.format))
    }

    /// The share of the bytes that the UART flagged.
    pub fn faulty_share(&self) -> f64 {
        share(self.reads().map(|read| read.faults.len()).sum(), self.len)
    }

    /// The two wires of a link follow one another, since each carries whole frames.
    pub fn stream(&self) -> ByteStream {
        let mut stream = ByteStream::default();
        let peer =
            self.header.ports.get(self.port.index()).and_then(|port| port.peer).filter(|&peer| peer != self.port);
        [self.port].into_iter().chain(peer).for_each(|port| self.append(port, &mut stream));
        stream
    }

    fn append(&self, port: PortId, stream: &mut ByteStream) {
        let char_time = self.settings().unwrap_or(LineSettings::COMMON).char_time();
        let own = self.events.iter().filter(|event| event.port == port);
        let reads: Vec<_> = own
            .filter_map(|event| if let EventKind::Read(read) = &event.kind { Some((event.time, read)) } else { None })
            .collect();
        let idles: Vec<_> =
            reads.windows(2).map(|pair| pair[1].0 - pair[0].0 - char_time * pair[1].1.bytes.len() as i64).collect();
        // Where each byte is a read of its own, a new read says nothing, and senders may pause between bytes.
        let is_bytewise = median(reads.iter().map(|read| read.1.bytes.len())) < Some(3);
        let typical_idle = median(idles.iter().copied()).filter(|_| is_bytewise).unwrap_or(Duration::ZERO);
        let least_silence = (char_time * 2)
            .max(typical_idle * 4 + Duration::from_micros(i64::from(typical_idle != Duration::ZERO) * 200));
        for (place, (_, read)) in reads.iter().enumerate() {
            let before = place.checked_sub(1);
            let turns = before.is_some_and(|before| reads[before].1.direction != read.direction);
            let silence = turns || self.header.timed && before.is_some_and(|before| idles[before] > least_silence);
            let first = stream.len();
            for (at, &byte) in read.bytes.iter().enumerate() {
                stream.push(
                    byte,
                    if at == 0 { Hints { read: !is_bytewise, silence, is_break: false } } else { Hints::default() },
                );
            }
            for at in read.faults.iter().map(|fault| first + fault.at as usize) {
                stream.hints[at].is_break = stream.bytes[at] == 0;
            }
        }
    }

    /// The sample as the rest of the program reads it, with this protocol or with the one that it detects.
    pub fn frames(
        &self,
        protocol: Option<Arc<crate::protocol::Protocol>>,
    ) -> Result<impl Iterator<Item = Result<Frame>>> {
        let events = Arc::clone(&self.events);
        let source =
            Recorded { header: self.header.clone(), events: (0..events.len()).map(move |at| events[at].clone()) };
        let choices = Choices { detect: protocol.is_none(), protocol, ..self.choices.clone() };
        Ok(Stream::new(Box::new(source), &choices)?.frames())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::line::Time;

    #[test]
    fn a_large_recording_is_sampled_from_end_to_end() {
        let events = (0..200u8).map(|number| Event::read(Time::ZERO, PortId(0), &[number; 40_000]));
        let source = Recorded { header: Header::single(None), events };
        let sample = Sample::read(Box::new(source), &Choices::default(), None).unwrap();
        let bytes = sample.stream().bytes;
        assert_eq!((sample.recorded, bytes.len()), (8_000_000, sample.len));
        assert!((MOST_BLOCKS / 2 * BLOCK_BYTES..=MOST_BLOCKS * BLOCK_BYTES).contains(&bytes.len()));
        assert!(bytes[0] == 0 && bytes[bytes.len() - 1] > 175 && bytes.is_sorted());
    }
}
