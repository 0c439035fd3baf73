//! From packets back to the events of a line.

use std::collections::BTreeMap;

use chrono::DateTime;

use super::container::Packet;
use super::layout::{Origin, Record, Records, take};
use super::link::{self, Content};
use super::rtac;
use super::usb::{self, Census, UsbAdapter, UsbTraffic, UsbTransfer};
use crate::import::spelling::flag_last;
use crate::import::timeline::Timeline;
use crate::import::{Hints, text};
use crate::line::{Bytes, Direction, Duration, EventKind, Fault, FaultKind, LineSettings, PortId, PortInfo, Read};
use crate::protocol::interop::NetworkForm;

pub const MOST_PORTS: usize = 1024;
/// A sniffer without a clock counts from 1970, and does not get beyond this.
const FIRST_REAL_DATE: Duration = Duration::from_millis(315_532_800_000);
/// An export of several ports is in the order in which their frames were settled, which is not quite that of time.
const MOST_DISORDER: Duration = Duration::from_millis(30_000);
const MOST_WAITING: usize = 100_000;
/// In place of a protocol, for a port whose packets name several.
pub const MIXED: &str = "";
const PLACES_SHOWN: u64 = 10;

pub struct Events {
    pub timeline: Timeline,
    /// As the packets so far describe them.
    pub ports: Vec<PortInfo>,
    /// What a packet's stamp reads at time zero.
    zero: Option<Duration>,
    /// Events of several ports, to be put in order.
    waiting: BTreeMap<(Duration, u64), (PortId, EventKind)>,
    arrivals: u64,
    packets: u64,
    skipped: u64,
    places: u64,
    /// Why the latest packet to be skipped was.
    pub complaint: Option<String>,
    /// Some packet that was skipped is in this form.
    pub network_form: Option<&'static NetworkForm>,
    pub rtac: rtac::HeaderCount,
    /// The packets of RTAC's old link type are RTAC's.
    pub is_old_rtac: bool,
    /// The last read waits for the next packet, which may tell of a line error in it.
    pub holds_last: bool,
    /// A line error came before any byte that it could belong to.
    flags_next: bool,
    pub usb: Usb,
}

/// USB packets are gone through twice.
pub enum Usb {
    Census(Census),
    /// Each with its port, and what the user said of the settings.
    Adapters(Vec<(UsbAdapter, PortId)>, Hints),
}

impl Events {
    pub fn new(timeline: Timeline) -> Self {
        let ports = timeline.header.ports.clone();
        let waiting = BTreeMap::new();
        Self {
            timeline,
            ports,
            zero: None,
            waiting,
            arrivals: 0,
            packets: 0,
            skipped: 0,
            places: 0,
            complaint: None,
            network_form: None,
            rtac: rtac::HeaderCount::default(),
            is_old_rtac: false,
            holds_last: false,
            flags_next: false,
            usb: Usb::Census(Census::default()),
        }
    }

    pub fn add(&mut self, packet: &Packet) {
        if usb::LINK_TYPES.contains(&packet.link) {
            return self.add_usb(packet);
        }
        self.rtac.add(packet);
        let link = if self.is_old_rtac && packet.link == rtac::OLD_LINK_TYPE { rtac::LINK_TYPE } else { packet.link };
        self.holds_last = link == rtac::LINK_TYPE;
        let content = match link::content(link, &packet.data) {
            Ok(content) => content,
            Err(what) => {
                self.network_form = self.network_form.or_else(|| link::network_form(&packet.data));
                return self.skip(what);
            }
        };
        self.packets += 1;
        let own_port = if let Content::Ours(origin, ..) = content { origin.port.index() } else { 0 };
        let port = (packet.interface as usize).max(own_port).min(MOST_PORTS - 1);
        if self.ports.len() <= port {
            self.ports.resize(port + 1, PortInfo::default());
        }
        self.timeline.port = PortId(port as u16);
        match content {
            Content::Ours(origin, records, bytes) => self.add_ours(packet.stamp, &origin, records, bytes),
            Content::Read(mut read, protocol) if !read.bytes.is_empty() => {
                read.direction = read.direction.or(packet.direction);
                if read.direction != Some(Direction::Sent)
                    && std::mem::take(&mut self.flags_next)
                    && read.faults.is_empty()
                {
                    read.faults.push(Fault { at: 0, kind: FaultKind::BadChar });
                }
                self.name_protocol(protocol);
                let stamp = packet.stamp.map(|stamp| self.elapsed(stamp, Duration::ZERO, stamp > FIRST_REAL_DATE));
                self.timeline.push_begun(stamp, read);
            }
            Content::Event(kind) => self.timeline.push_now(kind),
            Content::LineError => self.flag_line_error(),
            Content::Read(..) => {}
        }
        if packet.cut > 0 {
            self.tell(format!(
                "packet {} lacks its last {} bytes, which the sniffer cut off",
                self.packets, packet.cut
            ));
        }
    }

    /// The error goes to the last byte received, unless something was sent since.
    fn flag_line_error(&mut self) {
        match self.timeline.events.back_mut().map(|event| &mut event.kind) {
            Some(EventKind::Read(read)) if read.direction != Some(Direction::Sent) => {
                if read.faults.last().is_none_or(|fault| fault.at as usize + 1 < read.bytes.len()) {
                    flag_last(read);
                }
            }
            _ => self.flags_next = true,
        }
    }

    fn add_usb(&mut self, packet: &Packet) {
        self.packets += 1;
        let Some(transfer) = UsbTransfer::parse(packet) else { return };
        let (adapters, hints) = match &mut self.usb {
            Usb::Census(census) => return census.add(&transfer),
            Usb::Adapters(adapters, hints) => (adapters, hints),
        };
        let Some((traffic, port)) =
            adapters.iter_mut().find_map(|(adapter, port)| Some((adapter.take(&transfer)?, *port)))
        else {
            return;
        };
        let UsbTraffic { read, new_settings, settings, has_overrun, cut } = traffic;
        self.timeline.port = port;
        self.timeline
            .reckon_with(settings.map_or(hints.settings(), |settings| settings.overridden(hints.baud, hints.line)));
        let events = [new_settings.map(EventKind::Settings), has_overrun.then_some(EventKind::Overrun(1))];
        events.into_iter().flatten().for_each(|kind| self.timeline.push_now(kind));
        if !read.bytes.is_empty() {
            let stamp = packet.stamp.map(|stamp| self.elapsed(stamp, Duration::ZERO, stamp > FIRST_REAL_DATE));
            match read.direction {
                Some(Direction::Received) => self.timeline.push_ended(stamp, read),
                _ => self.timeline.push_begun(stamp, read),
            }
        }
        if cut > 0 {
            self.tell(format!("packet {} lacks its last {cut} bytes, which the capture cut off", self.packets));
        }
    }

    fn name_protocol(&mut self, name: Option<&str>) {
        let protocol = &mut self.ports[self.timeline.port.index()].protocol;
        match (protocol.as_deref(), name) {
            (None, _) => *protocol = name.map(String::from),
            (Some(known), Some(name)) if known != name && known != MIXED => *protocol = Some(MIXED.into()),
            _ => {}
        }
    }

    /// The first packet, whose time in its capture is `time`, sets the clock.
    fn elapsed(&mut self, stamp: Duration, time: Duration, dated: bool) -> Duration {
        if self.zero.is_none() && !self.timeline.begun && dated {
            self.timeline.header.started = Some(DateTime::from_timestamp_nanos((stamp - time).nanos()));
        }
        stamp - *self.zero.get_or_insert(stamp - time)
    }

    /// The packet's own stamp counts, not the time in its context, since it may have been shifted or merged.
    fn add_ours(&mut self, stamp: Option<Duration>, origin: &Origin, records: Records, bytes: Bytes) {
        let (port, start) = (self.timeline.port, origin.start.since_start());
        if self.zero.is_none() {
            (self.timeline.header.timed, self.timeline.header.simulated) = (origin.timed, origin.simulated);
        }
        let stamp = stamp.unwrap_or(start);
        let mut drift = self.elapsed(stamp, start, origin.dated) - start;
        let mut read = Read::new(bytes);
        let (mut events, mut is_exact, mut protocol) = (Vec::new(), false, origin.protocol);
        for (kind, mut value) in records {
            match kind {
                _ if kind == Record::Peer as u8 => {
                    self.ports[port.index()].peer = take(&mut value).map(u16::from_be_bytes).map(PortId);
                }
                _ if kind == Record::Table as u8 => protocol = str::from_utf8(value).unwrap_or(protocol),
                _ if kind == Record::TableText as u8 => {
                    self.ports[port.index()].table = str::from_utf8(value).ok().map(Into::into);
                }
                _ if kind == Record::Wire as u8 => read.bytes = Bytes::from_slice(value),
                _ if kind == Record::Event as u8 => events.extend(event(value)),
                _ if kind == Record::Resolution as u8 => {
                    is_exact = take(&mut value).is_some_and(|micros| u32::from_be_bytes(micros) < 1_000);
                }
                _ if kind == Record::Direction as u8 => {
                    read.direction = match value {
                        [1] => Some(Direction::Sent),
                        [2] => Some(Direction::Received),
                        _ => None,
                    };
                }
                _ if kind == Record::Stamps as u8 && !self.timeline.begun => {
                    let nanos = take(&mut value).map(i64::from_be_bytes).filter(|&nanos| nanos > 0);
                    self.timeline.header.resolution = nanos.map(Duration::from_nanos);
                }
                _ if kind == Record::Faults as u8 => {
                    let count = take(&mut value).map_or(0, u32::from_be_bytes).min(read.bytes.len() as u32);
                    read.faults = (0..count).map(|at| Fault { at, kind: FaultKind::BadChar }).collect();
                }
                _ => {}
            }
        }
        self.name_protocol(Some(protocol));
        if events.iter().any(|(_, _, kind)| matches!(kind, EventKind::WallClock(_))) {
            (self.zero, drift) = (Some(stamp - start), Duration::ZERO);
        }
        let when = |time: Duration| if origin.timed { time + drift } else { Duration::ZERO };
        for (time, port, kind) in events.into_iter().filter(|(_, _, kind)| !matches!(kind, EventKind::Settings(_))) {
            self.enqueue(when(time), port, kind);
        }
        self.follow_settings(when(start), origin.settings);
        let (end, char_time) = (origin.end.since_start(), origin.settings.char_time());
        let (first, length) = (start + char_time, read.bytes.len());
        let has_pauses = origin.timed && end - first > char_time * length as i64;
        if !is_exact && !has_pauses {
            return self.enqueue(when(end), port, EventKind::Read(read));
        }
        // One read would lose the frame's start, or the precision of its times. So its bytes come evenly, one by one.
        for (at, &byte) in read.bytes.iter().enumerate() {
            let faults = read.faults.get(at).map(|fault| Fault { at: 0, ..*fault }).into_iter().collect();
            let kind = EventKind::Read(Read { bytes: Bytes::from_slice(&[byte]), faults, direction: read.direction });
            self.enqueue(when(first + (end - first) * at as i64 / (length.max(2) as i64 - 1)), port, kind);
        }
    }

    fn follow_settings(&mut self, time: Duration, settings: LineSettings) {
        let port = self.timeline.port;
        let known = &mut self.ports[port.index()].settings;
        // A trial keeps each port's first settings, for the header.
        if *known != Some(settings) && (known.is_none() || self.timeline.pace.is_none()) {
            *known = Some(settings);
            self.enqueue(time, port, EventKind::Settings(settings));
        }
    }

    fn enqueue(&mut self, time: Duration, port: PortId, kind: EventKind) {
        if self.ports.len() == 1 {
            return self.timeline.push(time, kind);
        }
        self.arrivals += 1;
        self.waiting.insert((time, self.arrivals), (port, kind));
        self.release_before(time - MOST_DISORDER);
    }

    fn release_before(&mut self, limit: Duration) {
        let current = self.timeline.port;
        loop {
            let is_crowded = self.waiting.len() > MOST_WAITING;
            let Some(first) = self.waiting.first_entry().filter(|first| first.key().0 <= limit || is_crowded) else {
                break;
            };
            let ((time, _), (port, kind)) = first.remove_entry();
            self.timeline.port = port;
            self.timeline.push(time, kind);
        }
        self.timeline.port = current;
    }

    /// A packet is left out, because it holds `what`. A run of the same is told once.
    pub fn skip(&mut self, what: String) {
        self.packets += 1;
        self.skipped += 1;
        if self.complaint.as_ref() != Some(&what) {
            self.tell(format!("packet {} skipped: it has {what}", self.packets));
            self.complaint = Some(what);
        }
    }

    pub fn tell(&mut self, message: String) {
        self.places += 1;
        if self.places <= PLACES_SHOWN {
            self.timeline.push_now(EventKind::Missing(message));
        }
    }

    pub fn packets(&self) -> u64 {
        self.packets
    }

    pub fn all_skipped(&self) -> bool {
        self.skipped == self.packets
    }

    pub fn finish(&mut self) {
        self.release_before(Duration::from_nanos(i64::MAX));
        if self.skipped > 1 {
            self.timeline.push_now(EventKind::Missing(format!("{} packets skipped in all", self.skipped)));
        }
        if self.places > PLACES_SHOWN {
            let message = format!("traffic is missing in {} more places", self.places - PLACES_SHOWN);
            self.timeline.push_now(EventKind::Missing(message));
        }
    }
}

fn event(mut record: &[u8]) -> Option<(Duration, PortId, EventKind)> {
    let time = Duration::from_nanos(i64::from_be_bytes(take(&mut record)?));
    let port = PortId(u16::from_be_bytes(take(&mut record)?));
    Some((time, port, text::event(str::from_utf8(record).ok()?)?))
}
