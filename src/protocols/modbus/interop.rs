//! Modbus as other tools show it: over TCP, and without its CRC.

use super::crc::{add_crc, crc_holds, with_crc};
use crate::line::Bytes;
use crate::protocol::interop::{Interop, NetworkForm, UncheckedForm};

/// The transaction, the protocol and the length, before the unit (Modbus Messaging on TCP/IP §3.1.3).
const TCP_HEADER: usize = 6;

pub(super) const INTEROP: Interop =
    Interop { link_type: None, dissector: Some("mbrtu"), network: Some(&TCP), unchecked: Some(&WITHOUT_CRC) };

/// Exports go this way, since Wireshark's dissector for serial Modbus has to guess the direction, and gives up on
/// writes and broadcasts.
pub static TCP: NetworkForm = NetworkForm {
    title: "Modbus TCP",
    port: 502,
    dissectors: &["mbudp", "mbtcp"],
    is_packet: is_tcp,
    is_frame: crc_holds,
    packet: |transaction, message| {
        let header = [transaction, 0, message.len() as u16].map(u16::to_be_bytes);
        header.as_flattened().iter().chain(message).copied().collect::<Bytes>()
    },
    frame: |packet| packet.get(TCP_HEADER..).map(with_crc),
};

static WITHOUT_CRC: UncheckedForm =
    UncheckedForm { title: "Modbus without the CRC", lacks_only_checksum: lacks_only_crc, add_checksum: add_crc };

/// Whether this is one whole message of Modbus TCP: a transaction, protocol 0, the length of the rest, a unit and a
/// function. Some serial requests begin the same way, but they end in their CRC.
fn is_tcp(bytes: &[u8]) -> bool {
    const LAST_FUNCTION: u8 = 43;
    let [_, _, 0, 0, 0, length @ 3..=255, _, function, ..] = *bytes else { return false };
    usize::from(length) + TCP_HEADER == bytes.len()
        && (1..=LAST_FUNCTION).contains(&(function & 0x7F))
        && !crc_holds(bytes)
}

/// Whether this is a common request or reply that is whole but for its CRC, as gateways log them.
fn lacks_only_crc(bytes: &[u8]) -> bool {
    match *bytes {
        [_, 1..=6 | 15 | 16, _, _, _, _] | [_, 0x81..=0x90, 1..=11] => true,
        [_, 1..=4, count, ref data @ ..] | [_, 15 | 16, _, _, _, _, count, ref data @ ..] => {
            count > 0 && data.len() == usize::from(count)
        }
        _ => false,
    }
}
