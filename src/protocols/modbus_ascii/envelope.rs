//! Between a message (unit, function and data) and its frame, as in Modbus over Serial Line §2.5.2.

use crate::dissect::wire::Coding;
use crate::line::Bytes;
use crate::protocol::checksum::sum8;
use crate::protocols::modbus::crc::add_crc;

pub const START: u8 = b':';
pub const END: &[u8] = b"\r\n";
/// The specification allows 513 characters; some devices send a few more, as in RTU.
pub const LONGEST_FRAME: usize = 521;

pub fn lrc(message: &[u8]) -> u8 {
    sum8(message).wrapping_neg()
}

pub fn digits(bytes: &[u8]) -> Vec<u8> {
    let mut digits = Vec::with_capacity(2 * bytes.len());
    Coding::Hex.encode(bytes, &mut digits);
    digits
}

/// The bytes that the hex digits spell, up to the first pair that spells none.
pub fn leading_bytes(digits: &[u8]) -> Bytes {
    Coding::Hex.decode(digits).take_while(|it| !it.is_damaged).map(|it| it.byte).collect()
}

pub fn frame(message: &[u8]) -> Bytes {
    [&[START][..], &digits(message), &digits(&[lrc(message)]), END].concat().into()
}

/// The message and the LRC as written, if all else about the frame is right.
pub fn opened(frame: &[u8]) -> Option<(Bytes, u8)> {
    let digits = frame.strip_prefix(&[START])?.strip_suffix(END)?;
    let mut bytes = leading_bytes(digits);
    let is_whole = 2 * bytes.len() == digits.len() && bytes.len() > 2;
    let written = bytes.pop().filter(|_| is_whole)?;
    Some((bytes, written))
}

/// None unless the frame is valid.
pub fn message(frame: &[u8]) -> Option<Bytes> {
    opened(frame).filter(|(message, written)| lrc(message) == *written).map(|(message, _)| message)
}

/// The RTU frame that says the same as this valid one.
pub fn as_rtu(frame: &[u8]) -> Option<Bytes> {
    let mut bytes = message(frame)?;
    add_crc(&mut bytes);
    Some(bytes)
}

pub fn from_rtu(frame: &[u8]) -> Bytes {
    self::frame(&frame[..frame.len().saturating_sub(2)])
}

/// The length of the frame that says the same as an RTU frame of this length.
pub fn len_for_rtu(len: usize) -> usize {
    2 * (len - 1) + 1 + END.len()
}
