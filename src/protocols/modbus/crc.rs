//! The CRC of Modbus over Serial Line §2.5.1.2.

use crc::{CRC_16_MODBUS, Crc, Table};

use crate::line::Bytes;

pub(super) static MODBUS: Crc<u16, Table<16>> = Crc::<u16, Table<16>>::new(&CRC_16_MODBUS);

pub fn crc16_modbus(bytes: &[u8]) -> u16 {
    MODBUS.checksum(bytes)
}

pub(super) fn crc_holds(frame: &[u8]) -> bool {
    crc16_modbus(frame) == 0
}

/// It is sent low byte first.
pub(in crate::protocols) fn add_crc(message: &mut Bytes) {
    message.extend(crc16_modbus(message).to_le_bytes());
}

pub(super) fn with_crc(message: &[u8]) -> Bytes {
    let mut frame = Bytes::from_slice(message);
    add_crc(&mut frame);
    frame
}
