//! The forms in which other tools show a protocol: link types, Wireshark's dissectors, and gateways' logs.

use crate::line::Bytes;

#[derive(Clone, Copy, Debug, Default)]
pub struct Interop {
    /// pcap's link type for its frames as they were on the wire.
    pub link_type: Option<u32>,
    /// Wireshark's dissector for those, as an exported PDU names it.
    pub dissector: Option<&'static str>,
    pub network: Option<&'static NetworkForm>,
    pub unchecked: Option<&'static UncheckedForm>,
}

/// The same messages over TCP or UDP, behind a header and without a checksum.
#[derive(Debug)]
pub struct NetworkForm {
    pub title: &'static str,
    /// On the device's side.
    pub port: u16,
    /// Wireshark's dissectors for it. Exports name the first.
    pub dissectors: &'static [&'static str],
    /// Whether these bytes are one whole packet, and no serial frame.
    pub is_packet: fn(&[u8]) -> bool,
    /// Whether they are a valid serial frame, as a gateway logs beside its packets.
    pub is_frame: fn(&[u8]) -> bool,
    /// The packet for a [`stock_message`](super::LinkLayer::stock_message). The number pairs a reply with its request.
    pub packet: fn(u16, &[u8]) -> Bytes,
    /// The serial frame that says what a packet does. None if the packet ends within its header.
    pub frame: fn(&[u8]) -> Option<Bytes>,
}

/// Frames without their checksum, as some programs log them.
#[derive(Debug)]
pub struct UncheckedForm {
    /// As in "it shows ...".
    pub title: &'static str,
    pub lacks_only_checksum: fn(&[u8]) -> bool,
    pub add_checksum: fn(&mut Bytes),
}

/// A dissector that comes with Wireshark, and that exports can name.
#[derive(Clone, Copy, Debug)]
pub enum StockDissector {
    /// It reads each valid frame's message as a packet on a network.
    Network(&'static NetworkForm),
    /// It reads frames as they were on the wire, damaged ones too, and has a link type of its own.
    Link { name: &'static str, link_type: u32 },
}

impl StockDissector {
    pub fn name(self) -> &'static str {
        match self {
            Self::Network(form) => form.dissectors[0],
            Self::Link { name, .. } => name,
        }
    }
}
