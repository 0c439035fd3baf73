//! What a packet carries beside its frame.

use super::packet::shortened;
use crate::export::trace::spell;
use crate::import::pcap::layout::{Origin, Record, push_record};
use crate::line::{Event, Header};
use crate::protocol::{Frame, Note};

pub fn write(out: &mut Vec<u8>, frame: &Frame, header: &Header, events: &[Event]) {
    let origin = Origin {
        index: frame.index.0 as u32,
        timed: header.timed,
        dated: header.started.is_some(),
        simulated: header.simulated,
        port: frame.port,
        start: frame.timing.start,
        end: frame.timing.end,
        settings: frame.timing.settings,
        protocol: frame.protocol.name(),
    };
    origin.write(out);
    if let Some(port) = header.ports.get(frame.port.index()) {
        if let Some(peer) = port.peer {
            push_record(out, Record::Peer, &[&peer.0.to_be_bytes()]);
        }
        if let Some(path) = port.protocol.as_deref().filter(|name| name.ends_with(".toml")) {
            push_record(out, Record::Table, &[shortened(path).as_bytes()]);
        }
    }
    for event in events {
        let (time, port) = (event.time.nanos().to_be_bytes(), event.port.0.to_be_bytes());
        push_record(out, Record::Event, &[&time, &port, shortened(&spell(&event.kind)).as_bytes()]);
    }
    for note in &frame.notes {
        if let Note::LineFaults(count) = note {
            push_record(out, Record::Faults, &[&count.to_be_bytes()]);
        }
    }
}
