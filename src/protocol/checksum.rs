//! The sums that several protocols use.

#[inline]
pub fn sum8(bytes: &[u8]) -> u8 {
    let add = |sum: u8, byte: &u8| sum.wrapping_add(*byte);
    // The search sums very short frames very often, and the loop takes longer to set up than they take to add.
    match bytes {
        [first, second] => add(*first, second),
        [first, second, third] => add(add(*first, second), third),
        _ => bytes.iter().fold(0, add),
    }
}

pub fn sum16(bytes: &[u8]) -> u16 {
    bytes.iter().fold(0, |sum, &byte| sum.wrapping_add(byte.into()))
}

pub fn xor8(bytes: &[u8]) -> u8 {
    bytes.iter().fold(0, |sum, byte| sum ^ byte)
}
