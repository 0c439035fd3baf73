//! DTP and DTPM: SYN, length, display, command, data, sum. A display answers with ACK and a code, which have no
//! checksum, and then perhaps with a SEND packet to the master.

use rustc_hash::FxHashMap;

use super::{Asked, Bits, Flaw, Grammar, Offers, Reading, Scene, resemblance};
use crate::line::{Bytes, Span};
use crate::protocol::checksum::sum16;
use crate::protocol::{Address, Code, Frame, Protocol, Role, Shape, Size};

const SYN: u8 = 0x16;
const ACK: u8 = 0x06;
const SEND: u8 = 0x0C;
const MASTER: u8 = 0xFE;
const BROADCAST: u8 = 0xFF;
const LOCALCAST: u8 = 0x00;
const HEADER: usize = 5;
const OVERHEAD: usize = 7;
const CHECKSUM: Bits = 16.0;

/// Commands that are answered with a value in place of the error code.
const ANSWERED_WITH_VALUE: [u8; 4] = [0x07, 0x21, 0x25, 0x96];
/// Commands that touch a file or a program.
const ON_FILES: [u8; 16] =
    [0x04, 0x05, 0x06, 0x09, 0x0C, 0x0D, 0x13, 0x16, 0x1E, 0x1F, 0x20, 0x27, 0x6B, 0x72, 0x73, 0x9E];
/// Of the codes one bit away from "OK", those that neither manual lists. The others are all errors about files.
const UNLISTED_ERRORS: [u8; 2] = [0x20, 0x80];
/// After so many successes in a row, an error that cannot apply to the command is taken for a flipped bit.
const TRUSTED_RUN: u8 = 16;

/// [`Asked::awaited`] counts down through these.
const ACK_DUE: u8 = 2;
const SEND_DUE: u8 = 1;
/// [`Asked::detail`] after an error code.
const REFUSED: u32 = 1;

pub struct Dtp {
    shapes: Box<[Option<Shape>; 256]>,
    /// How often in a row each display has accepted each command.
    successes: FxHashMap<(Option<Address>, Option<Code>), u8>,
}

fn claimed_len(bytes: &[u8]) -> usize {
    u16::from_le_bytes([bytes[1], bytes[2]]).into()
}

fn expected_checksum(packet: &[u8]) -> [u8; 2] {
    sum16(&packet[..packet.len() - 2]).to_le_bytes()
}

fn command(asked: Asked) -> Option<u8> {
    asked.code.map(|code| code.number() as u8)
}

impl Dtp {
    pub fn new(protocol: &Protocol) -> Self {
        Self { shapes: protocol.shapes_by_byte(), successes: FxHashMap::default() }
    }

    fn reply_size(&self, asked: Asked) -> Option<Size> {
        self.shapes[usize::from(command(asked)?)]?.reply
    }

    /// A packet with the gain of its header, which must be all there.
    fn packet(&self, bytes: &[u8], scene: &Scene) -> Reading {
        let (len, display, command) = (claimed_len(bytes), bytes[3], bytes[4]);
        let gain = 8.0 + if len < 1024 { 6.0 } else { -4.0 };
        if display == MASTER {
            let gain = gain + 7.0 + if command == SEND { 7.0 } else { -4.0 };
            return match scene.turn.awaiting() {
                Some(asked) => {
                    let surprise = if asked.detail == REFUSED { 14.0 } else { 0.0 };
                    Reading::reply(len, gain - surprise, Asked { awaited: SEND_DUE, ..asked })
                }
                None => Reading::orphan(len, gain, scene, None, Some(Code::Number(command.into()))),
            };
        }
        let address = Address::narrow(display);
        let command_gain = if self.shapes[usize::from(command)].is_some() { 2.0 } else { -3.0 };
        let awaited = if display == BROADCAST { 0 } else { ACK_DUE };
        let asked = Asked { address: Some(address), code: Some(Code::Number(command.into())), awaited, detail: 0 };
        let request = Reading::request(len, gain + scene.habits.address_gain(address) + command_gain, asked);
        Reading { expects_reply: request.expects_reply && display != LOCALCAST, ..request }
    }

    fn acknowledgement(&self, code: u8, scene: &Scene, offers: &mut Offers) {
        let Some(asked) = scene.turn.awaiting().filter(|asked| asked.awaited == ACK_DUE) else {
            return offers.sound(Reading::orphan(2, if code == 0 { 13.0 } else { 2.0 }, scene, None, None), || true);
        };
        let accepted = Reading::reply(2, 8.0, asked);
        if code == 0 {
            return offers.sound(accepted.certain(7.0), || true);
        }
        if command(asked).is_none_or(|command| ANSWERED_WITH_VALUE.contains(&command)) {
            return offers.sound(accepted, || true);
        }
        let refused = Reading::reply(2, 8.0, Asked { detail: REFUSED, ..asked });
        if !code.is_power_of_two() {
            return offers.sound(refused, || true);
        }
        // One flipped bit turns "OK" into this error, and only the circumstances can show it.
        let run = self.successes.get(&(asked.address, asked.code)).copied().unwrap_or(0);
        let out_of_place = run >= TRUSTED_RUN && command(asked).is_some_and(|command| !ON_FILES.contains(&command));
        if !(out_of_place || run > 0 && UNLISTED_ERRORS.contains(&code)) {
            offers.sound(refused, || true);
        }
        // A SEND packet behind it would show that the display had no objection.
        offers.flawed(accepted.plus(4.0));
    }
}

impl Grammar for Dtp {
    fn usual(&self, bytes: &[u8], scene: &Scene, offers: &mut Offers) {
        match *bytes {
            [ACK] => offers.need(2, 8.0),
            [ACK, code, ..] => self.acknowledgement(code, scene, offers),
            [SYN, ..] if bytes.len() < HEADER => offers.need(HEADER, 8.0),
            [SYN, ..] if claimed_len(bytes) >= OVERHEAD => {
                let packet = self.packet(bytes, scene).certain(CHECKSUM);
                offers.sound(packet, || bytes[..packet.len].ends_with(&expected_checksum(&bytes[..packet.len])));
            }
            _ => {}
        }
    }

    fn unusual(&self, bytes: &[u8], scene: &Scene, offers: &mut Offers) {
        if bytes[0] == SYN {
            offers.stub(HEADER - 1, 7.0);
            if bytes.len() >= HEADER {
                let packet = self.packet(bytes, scene);
                offers.damaged_or_longer(packet.sized(packet.len.max(OVERHEAD)), HEADER);
            }
        }
        let Some(asked) = scene.turn.awaiting() else { return };
        if asked.awaited == ACK_DUE {
            offers.damaged(Reading::reply(2, resemblance(bytes, &[Some(ACK), Some(0)]).min(8.0) - 2.0, asked), 1);
        } else if let Some(size) = self.reply_size(asked) {
            let gain = resemblance(bytes, &[Some(SYN), None, Some(0), Some(MASTER), Some(SEND)]) - 3.0;
            match size {
                Size::Fixed(data) => offers.damaged(Reading::reply(OVERHEAD + data, gain, asked), 1),
                _ => offers.damaged_or_longer(Reading::reply(OVERHEAD, gain, asked), 1),
            }
        }
    }

    fn header_len(&self) -> usize {
        HEADER
    }

    fn sum_gain(&self) -> Bits {
        CHECKSUM
    }

    fn flaw(&self, frame: &[u8], _reading: &Reading) -> Flaw {
        if frame.len() >= OVERHEAD && frame[0] == SYN && claimed_len(frame) == frame.len() {
            Flaw::checksum(&expected_checksum(frame))
        } else {
            Flaw::Envelope
        }
    }

    fn readdress(&self, frame: &Frame, address: Address) -> Option<Bytes> {
        let display = u8::try_from(address.number).ok().filter(|&display| display != MASTER)?;
        let mut bytes = frame.bytes.clone();
        if frame.role == Role::Request {
            bytes[3] = display;
            let (checksum, at) = (expected_checksum(&bytes), bytes.len() - 2);
            bytes[at..].copy_from_slice(&checksum);
        }
        Some(bytes)
    }

    fn learn(&mut self, frame: &[u8], reading: &Reading, _idle: Option<Span>) {
        if let ([ACK, code], true) = (frame, reading.paired) {
            let run = self.successes.entry((reading.address, reading.code)).or_default();
            *run = if *code == 0 { run.saturating_add(1) } else { 0 };
        }
    }
}
