//! A UART, bit by bit: what it makes of a line whose rate, format or polarity is not its own.

use std::collections::VecDeque;

use crate::line::{CharFormat, FaultKind, LineSettings, Parity, Time};

/// One character, on the wire or out of a receiver.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Char {
    /// The end of its last stop bit.
    pub end: Time,
    pub byte: u8,
    pub fault: Option<FaultKind>,
}

#[derive(Clone, Copy, Debug)]
pub struct Receiver {
    pub settings: LineSettings,
    /// A and B are swapped, so that the idle line reads as low.
    pub inverted: bool,
}

impl Receiver {
    /// What this receiver delivers when `chars` are sent with the settings `sent`.
    pub fn hear<I: Iterator<Item = Char>>(self, chars: I, sent: LineSettings) -> impl Iterator<Item = Char> + use<I> {
        let mut line = Line { chars, sent, inverted: self.inverted, bits: VecDeque::new(), high: !self.inverted };
        std::iter::from_fn(move || self.receive(&mut line))
    }

    /// Waits for a falling edge and samples each bit in its middle.
    fn receive(self, line: &mut Line<impl Iterator<Item = Char>>) -> Option<Char> {
        let format = self.settings.format;
        loop {
            let edge = line.next_fall()?;
            let mut sample = |bit: u8| line.is_high_at(edge + self.settings.bit_times(2 * i64::from(bit) + 1) / 2);
            if sample(0) {
                continue;
            }
            let byte = (0..format.data_bits).fold(0, |byte, bit| byte | u8::from(sample(1 + bit)) << bit);
            let expected_parity = parity_bit(format, byte);
            let parity = expected_parity.map(|_| sample(1 + format.data_bits));
            // Receivers look at the first stop bit only.
            let stop = sample(format.bits() - format.stop_bits);
            let fault = if !stop && byte == 0 && parity != Some(true) {
                Some(FaultKind::Break)
            } else {
                (!stop || parity != expected_parity).then_some(FaultKind::BadChar)
            };
            return Some(Char { end: edge + self.settings.char_time(), byte, fault });
        }
    }
}

fn parity_bit(format: CharFormat, byte: u8) -> Option<bool> {
    let odd_ones = (u32::from(byte) & ((1 << format.data_bits) - 1)).count_ones() % 2 == 1;
    match format.parity {
        Parity::None => None,
        Parity::Even => Some(odd_ones),
        Parity::Odd => Some(!odd_ones),
        Parity::Mark => Some(true),
        Parity::Space => Some(false),
    }
}

/// The level at the receiver's pin. It is read forwards only.
struct Line<I> {
    chars: I,
    sent: LineSettings,
    inverted: bool,
    /// The bits to come, each with the time at which it begins.
    bits: VecDeque<(Time, bool)>,
    high: bool,
}

impl<I: Iterator<Item = Char>> Line<I> {
    fn peek(&mut self) -> Option<(Time, bool)> {
        if self.bits.is_empty() {
            let Char { end, byte, .. } = self.chars.next()?;
            let (start, format) = (end - self.sent.char_time(), self.sent.format);
            let data = (0..format.data_bits).map(|bit| byte >> bit & 1 == 1);
            let levels = [false].into_iter().chain(data).chain(parity_bit(format, byte)).chain([true]);
            for (place, high) in (0..).zip(levels) {
                self.bits.push_back((start + self.sent.bit_times(place), high != self.inverted));
            }
        }
        self.bits.front().copied()
    }

    fn is_high_at(&mut self, time: Time) -> bool {
        while let Some((_, high)) = self.peek().filter(|&(begins, _)| begins <= time) {
            self.high = high;
            self.bits.pop_front();
        }
        self.high
    }

    fn next_fall(&mut self) -> Option<Time> {
        loop {
            let (begins, high) = self.peek()?;
            self.bits.pop_front();
            if std::mem::replace(&mut self.high, high) && !high {
                return Some(begins);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use FaultKind::{BadChar, Break};

    fn heard(bytes: &[u8], sent: &str, listening: &str, inverted: bool) -> Vec<(u8, Option<FaultKind>)> {
        let sent: LineSettings = sent.parse().unwrap();
        let chars =
            (1..).zip(bytes).map(|(n, &byte)| Char { end: Time::ZERO + sent.char_time() * n, byte, fault: None });
        let receiver = Receiver { settings: listening.parse().unwrap(), inverted };
        receiver.hear(chars, sent).map(|char| (char.byte, char.fault)).collect()
    }

    #[test]
    fn the_right_settings_hear_every_byte() {
        let all: Vec<u8> = (0..=255).collect();
        for settings in ["9600 8N1", "19200 8E1", "115200 8O2"] {
            let expected: Vec<_> = all.iter().map(|&byte| (byte, None)).collect();
            assert_eq!(heard(&all, settings, settings, false), expected);
        }
    }

    #[test]
    fn twice_the_rate_sees_each_bit_twice() {
        // FF is one low bit, which covers the receiver's start bit and its bit 0.
        assert_eq!(heard(&[0xFF], "9600 8N1", "19200 8N1", false), [(0xFE, None)]);
        assert_eq!(heard(&[0x00], "9600 8N1", "19200 8N1", false), [(0x00, Some(Break))]);
    }

    #[test]
    fn the_wrong_parity_keeps_the_byte_and_flags_it() {
        assert_eq!(heard(&[0x31], "9600 8E1", "9600 8O1", false), [(0x31, Some(BadChar))]);
    }

    #[test]
    fn swapped_wires_start_at_the_first_one_bit() {
        // 01 inverted: high, low, seven highs, then low for good. The low bit passes for a start bit.
        assert_eq!(heard(&[0x01], "9600 8N1", "9600 8N1", true), [(0x7F, Some(BadChar))]);
        assert_eq!(heard(&[0xFF], "9600 8N1", "9600 8N1", true), [(0x00, Some(Break))]);
    }
}
