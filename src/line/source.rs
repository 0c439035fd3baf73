//! The one interface behind which files, ports and simulations deliver their events.

use std::collections::VecDeque;
use std::sync::Arc;

use anyhow::Result;
use chrono::{DateTime, Utc};

use super::{Duration, Event, LineSettings, PortId, Time};

/// What a capture says about one of its ports.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct PortInfo {
    pub name: String,
    pub settings: Option<LineSettings>,
    /// The protocol chosen when recording, as for `--protocol`.
    pub protocol: Option<String>,
    /// The text of that protocol's table, unless it is built in. With it the capture reads alike on any machine.
    pub table: Option<Arc<str>>,
    /// The port that carries the other direction of the same four-wire or RS-232 link. Both name each other.
    pub peer: Option<PortId>,
}

/// What is known before the first event.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Header {
    /// The wall clock at [`Time::ZERO`].
    pub started: Option<DateTime<Utc>>,
    /// At least one. An event on a port beyond these belongs to a port about which nothing is known.
    pub ports: Vec<PortInfo>,
    /// False for raw binary and plain hex, whose events are all at [`Time::ZERO`].
    pub timed: bool,
    /// How coarse the file's stamps are, where that is known. No time can be better than this.
    pub resolution: Option<Duration>,
    /// The traffic was made up by the simulator.
    pub simulated: bool,
}

impl Header {
    /// The port by which a bus goes: for a link, the first of its two.
    pub fn bus_of(&self, port: PortId) -> PortId {
        self.ports.get(port.index()).and_then(|info| info.peer).map_or(port, |peer| peer.min(port))
    }

    /// One timed port with no name and no date.
    pub fn single(settings: Option<LineSettings>) -> Self {
        let ports = vec![PortInfo { settings, ..PortInfo::default() }];
        Self { started: None, ports, timed: true, resolution: None, simulated: false }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Polled {
    Event(Event),
    /// A live source has delivered everything up to this time and has nothing more yet.
    Idle(Time),
    End,
}

pub trait Source: Send {
    fn header(&self) -> &Header;

    /// The next event. A live source waits no longer than until `wake`, nor over 100 ms, and then reports
    /// [`Polled::Idle`]; a file never does.
    fn poll(&mut self, wake: Option<Time>) -> Result<Polled>;

    /// For a file: appends its next event, or as many as it has at hand. False at the end.
    fn read_into(&mut self, events: &mut VecDeque<Event>) -> Result<bool> {
        match self.poll(None)? {
            Polled::Event(event) => events.push_back(event),
            Polled::Idle(_) => {}
            Polled::End => return Ok(false),
        }
        Ok(true)
    }

    /// The share read so far, from 0 to 1, where the size is known.
    fn progress(&self) -> Option<f64> {
        None
    }
}

/// A source made from events that are at hand or computed on demand.
pub struct Recorded<I> {
    pub header: Header,
    pub events: I,
}

impl<I: Iterator<Item = Event> + Send> Source for Recorded<I> {
    fn header(&self) -> &Header {
        &self.header
    }

    fn poll(&mut self, _wake: Option<Time>) -> Result<Polled> {
        Ok(self.events.next().map_or(Polled::End, Polled::Event))
    }
}
