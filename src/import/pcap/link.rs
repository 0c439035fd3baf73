//! What a packet holds, by its link type.

use pcap_file::DataLink;

use super::layout::{self, MAGIC, Origin, Records, tag, take};
use super::{rtac, usb};
use crate::line::{Bytes, EventKind, Read};
use crate::protocol::interop::NetworkForm;
use crate::protocols;

const USER_TYPES: std::ops::RangeInclusive<u32> = 147..=162;

pub enum Content<'a> {
    Ours(Origin<'a>, Records<'a>, Bytes),
    /// Another sniffer's read, and the protocol that its packet names.
    Read(Read, Option<&'static str>),
    Event(EventKind),
    /// A parity or framing error that is told apart from its byte.
    LineError,
}

/// Refuses, by its name, a link type that holds no serial traffic.
pub fn check(link: u32) -> Result<(), String> {
    let of_protocols = protocols::interops().filter_map(|(_, interop)| interop.link_type);
    let single = || of_protocols.clone().chain([rtac::LINK_TYPE, layout::LINK_TYPE]);
    if USER_TYPES.contains(&link) || single().any(|known| known == link) || usb::LINK_TYPES.contains(&link) {
        return Ok(());
    }
    let name = match DataLink::from(link) {
        DataLink::Unknown(_) => "unknown".into(),
        DataLink::ETHERNET => "Ethernet".into(),
        known => format!("{known:?}"),
    };
    let mut known: Vec<_> = single().collect();
    known.sort_unstable();
    let (from, to, last) = (USER_TYPES.start(), USER_TYPES.end(), known.pop().unwrap_or_default());
    let others: String = known.iter().map(|link| format!(", {link}")).collect();
    Err(format!(
        "link type {link} ({name}), which is not serial traffic; bustap reads {from} to {to}{others} and {last}, and USB from usbmon and USBPcap"
    ))
}

/// The error says what the packet is instead.
pub fn content(link: u32, data: &[u8]) -> Result<Content<'_>, String> {
    match link {
        layout::LINK_TYPE => exported_pdu(data),
        rtac::LINK_TYPE => rtac::content(data).ok_or_else(|| "an RTAC serial header that is cut short".into()),
        _ => {
            let owner = protocols::interops().find(|(_, interop)| interop.link_type == Some(link));
            check(link).map(|()| Content::Read(clean(data), owner.map(|(name, _)| name)))
        }
    }
}

fn clean(bytes: &[u8]) -> Read {
    Read::new(Bytes::from_slice(bytes))
}

fn exported_pdu(mut data: &[u8]) -> Result<Content<'_>, String> {
    const DAMAGED: &str = "an exported PDU whose tags are damaged";
    let (mut dissector, mut context, mut has_ports): (&[u8], &[u8], _) = (b"", b"", false);
    loop {
        let [kind, length] = [take(&mut data), take(&mut data)].map(|word| word.map(u16::from_be_bytes));
        let value = data.split_off(..length.ok_or(DAMAGED)?.into()).ok_or(DAMAGED)?;
        match kind.ok_or(DAMAGED)? {
            tag::END => break,
            tag::DISSECTOR => dissector = value.split(|c| *c == 0).next().unwrap_or(value),
            tag::CONTEXT => context = value,
            tag::SOURCE_PORT => has_ports = true,
            _ => {}
        }
    }
    let is_named = |name: &&str| name.as_bytes() == dissector;
    let on_wire = protocols::interops().find(|(_, interop)| interop.dissector.iter().any(is_named));
    let mut networks = protocols::interops().filter_map(|(name, interop)| Some((name, interop.network?)));
    let (bytes, protocol) = match (on_wire, networks.find(|(_, form)| form.dissectors.iter().any(is_named))) {
        (Some((name, _)), _) => (Bytes::from_slice(data), Some(name)),
        (_, Some((name, form))) => {
            ((form.frame)(data).ok_or_else(|| format!("a {} header that is cut short", form.title))?, Some(name))
        }
        _ if has_ports => {
            return Err(format!("network traffic for Wireshark's {} dissector", dissector.escape_ascii()));
        }
        _ => (Bytes::from_slice(data), None),
    };
    match (Origin::parse(context), context.get(4..7)) {
        (Some((origin, records)), _) => Ok(Content::Ours(origin, records, bytes)),
        (None, Some(magic)) if magic[..2] == MAGIC[..2] && magic[2] > MAGIC[2] => {
            Err("the layout of a newer bustap; update this one".into())
        }
        (None, _) => Ok(Content::Read(Read::new(bytes), protocol)),
    }
}

/// The serial protocol's form on a network that this packet is in, going by its TCP or UDP port over IPv4.
pub fn network_form(data: &[u8]) -> Option<&'static NetworkForm> {
    // The lengths of the headers of raw IP, loopback, Ethernet, Linux's two cooked forms, and a VLAN.
    [0, 4, 14, 16, 20, 18].into_iter().find_map(|start| {
        let ip @ [0x45, _, _, _, _, _, _, _, _, 6 | 17, ..] = data.get(start..)? else { return None };
        let ports = ip.get(20..24)?;
        protocols::network_forms().find(|form| ports.chunks(2).any(|port| port == form.port.to_be_bytes()))
    })
}
