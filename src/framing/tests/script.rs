//! A bus written out frame by frame, and the ways of hearing it.

use std::sync::Arc;

use fastrand::Rng;

use crate::framing::{Choices, Item, Stream};
use crate::line::text::{Hex, bytes};
use crate::line::{Duration, Event, Header, LineSettings, PortId, Recorded, Time};
use crate::protocol::{Frame, Protocol};
use crate::simulate::Adapter;
use crate::simulate::uart::Char;

#[derive(Clone)]
pub struct Script {
    pub protocol: Arc<Protocol>,
    pub settings: LineSettings,
    pub now: Time,
    pub chars: Vec<Char>,
    /// What was sent, piece by piece.
    pub pieces: Vec<Vec<u8>>,
}

pub fn items(header: Header, events: Vec<Event>, choices: &Choices) -> Vec<Item> {
    let source = Recorded { header, events: events.into_iter() };
    Stream::new(Box::new(source), choices).unwrap().map(Result::unwrap).collect()
}

pub fn frames_of(items: Vec<Item>) -> Vec<Frame> {
    items.into_iter().filter_map(|item| if let Item::Frame(frame) = item { Some(frame) } else { None }).collect()
}

/// Each frame as "role status bytes".
pub fn spelled(frames: &[Frame]) -> Vec<String> {
    frames
        .iter()
        .map(|frame| format!("{} {} {}", frame.role.as_str(), frame.status.as_str(), Hex(&frame.bytes)))
        .collect()
}

impl Script {
    pub fn new(protocol: &str) -> Self {
        Self::speaking(Protocol::load(protocol).unwrap())
    }

    pub fn speaking(protocol: Arc<Protocol>) -> Self {
        Self { settings: protocol.default_settings(), protocol, now: Time::ZERO, chars: Vec::new(), pieces: Vec::new() }
    }

    pub fn pause(mut self, millis: f64) -> Self {
        self.now += Duration::from_seconds(millis / 1e3);
        self
    }

    pub fn send(mut self, piece: &[u8]) -> Self {
        for &byte in piece {
            self.now += self.settings.char_time();
            self.chars.push(Char { end: self.now, byte, fault: None });
        }
        self.pieces.push(piece.to_vec());
        self
    }

    pub fn hex(self, piece: &str) -> Self {
        self.send(&bytes(piece))
    }

    /// Makes the last two pieces count as one.
    pub fn joined(mut self) -> Self {
        let tail = self.pieces.pop().unwrap();
        self.pieces.last_mut().unwrap().extend(tail);
        self
    }

    pub fn header(&self) -> Header {
        Header::single(Some(self.settings))
    }

    pub fn choices(&self) -> Choices {
        Choices { protocol: Some(Arc::clone(&self.protocol)), ..Choices::default() }
    }

    pub fn events(&self, adapter: Adapter) -> Vec<Event> {
        adapter.deliver(self.chars.clone().into_iter(), self.settings, Rng::with_seed(1)).collect()
    }

    pub fn decode(&self, events: Vec<Event>) -> Vec<Frame> {
        frames_of(items(self.header(), events, &self.choices()))
    }

    pub fn through(&self, adapter: Adapter) -> Vec<Frame> {
        self.decode(self.events(adapter))
    }

    /// As a raw file: one read, and no times.
    pub fn untimed(&self) -> Vec<Frame> {
        let events = vec![Event::read(Time::ZERO, PortId(0), &self.pieces.concat())];
        frames_of(items(Header { timed: false, ..self.header() }, events, &self.choices()))
    }

    /// The frames from each kind of source, once each has been seen to cut the bytes as they were sent.
    #[track_caller]
    pub fn cut_as_sent(&self) -> [Vec<Frame>; 3] {
        let heard = [self.through(Adapter::Exact), self.through(Adapter::Usb16ms), self.untimed()];
        for (frames, source) in heard.iter().zip(["exact", "16 ms", "untimed"]) {
            let cut: Vec<_> = frames.iter().map(|frame| frame.bytes.to_vec()).collect();
            assert!(cut == self.pieces, "{}, {source}: {:#?}", self.protocol.name(), spelled(frames));
        }
        heard
    }

    /// Checks the cuts, and each frame's role, with its status where that is not `ok`.
    #[track_caller]
    pub fn reads_as(&self, expected: &str) {
        for frames in self.cut_as_sent() {
            assert_eq!(roles(&frames), expected, "{:#?}", spelled(&frames));
        }
    }
}

/// As in "request reply:truncated noise". A reply without its request is an "orphan".
pub fn roles(frames: &[Frame]) -> String {
    let word = |frame: &Frame| {
        let role =
            if frame.role.as_str() == "reply" && frame.request.is_none() { "orphan" } else { frame.role.as_str() };
        if frame.is_valid() || role == "noise" { role.into() } else { format!("{role}:{}", frame.status.as_str()) }
    };
    frames.iter().map(word).collect::<Vec<_>>().join(" ")
}
