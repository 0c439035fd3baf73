//! wenglor: `/`, the data's length, two command characters, data, XOR, `.`, all in ASCII and with no address.

use super::{Asked, Bits, Flaw, Grammar, Offers, Reading, Scene, Turn, resemblance};
use crate::dissect::wire::Encoding;
use crate::line::Bytes;
use crate::protocol::checksum::xor8;
use crate::protocol::{Address, Code, Frame, Protocol, Role, Shape, Size};

const START: u8 = b'/';
const END: u8 = b'.';
const NAK: u8 = 0x15;
const HEADER: usize = 5;
const OVERHEAD: usize = 8;
/// The start, two hex digits and the command.
const OPENING: Bits = 20.0;
/// Two digits of XOR and the end.
const TRAILER: Bits = 24.0;
/// The cost of a command that the table lacks.
const UNKNOWN: Bits = 6.0;
const UNKNOWN_REQUEST: Asked = Asked { address: None, code: None, awaited: 1, detail: 0 };

/// What [`Asked::detail`] keeps of a request.
#[derive(Clone, Copy)]
struct Memo {
    len: u16,
    /// The last character of its data, or 0.
    last: u8,
    /// The latest frame broke off, which a NAK would explain.
    broken_off: bool,
}

impl Memo {
    fn of(asked: Asked) -> Self {
        Self { len: asked.detail as u16, last: (asked.detail >> 16) as u8, broken_off: asked.detail >> 24 != 0 }
    }

    fn pack(self) -> u32 {
        u32::from(self.len) | u32::from(self.last) << 16 | u32::from(self.broken_off) << 24
    }
}

pub struct Wenglor {
    shapes: Vec<(Code, Shape)>,
}

fn claimed_len(bytes: &[u8]) -> Option<usize> {
    Some(Encoding::Hex.read(bytes.get(1..3)?)? as usize + OVERHEAD)
}

fn flaw(frame: &[u8]) -> Option<Flaw> {
    if frame[0] != START || claimed_len(frame) != Some(frame.len()) || frame.last() != Some(&END) {
        return Some(Flaw::Envelope);
    }
    let (body, trailer) = frame.split_at(frame.len() - 3);
    let sum = xor8(body).into();
    (Encoding::Hex.read(&trailer[..2]) != Some(sum))
        .then(|| Encoding::Hex.write(sum, 2).map_or(Flaw::Envelope, Flaw::Checksum))
}

impl Wenglor {
    pub fn new(protocol: &Protocol) -> Self {
        Self { shapes: protocol.shapes() }
    }

    /// A frame of `len` bytes with the gain of its header, which must be all there. Its data counts only if `sound`.
    fn frame(&self, bytes: &[u8], len: usize, sound: bool, scene: &Scene) -> Reading {
        let (letter, code) = (bytes[4], Code::Chars([bytes[3], bytes[4]]));
        let data = bytes.get(HEADER..len - 3).filter(|_| sound);
        let shape = self.shapes.iter().find(|(known, _)| *known == code).map(|(_, shape)| *shape);
        let asked = scene.turn.awaiting();
        let asked_letter = asked.and_then(|asked| asked.code).map(|code| code.number() as u8);
        let memo = Memo { len: len as u16, last: data.and_then(<[u8]>::last).copied().unwrap_or(0), broken_off: false };
        let (is_reply, answers) = match letter {
            b'K' => return Reading { code: Some(code), ..streamed(len, OPENING, scene) },
            b'X' => (true, true),
            // These confirm the command that their data begins with, and for a teach-in end with its step.
            b'M' | b'6' => {
                let step =
                    asked.map(|asked| Memo::of(asked).last).filter(|&step| asked_letter == Some(b'T') && step != 0);
                let confirms =
                    |data: &[u8]| data.first().copied() == asked_letter && step.is_none_or(|step| step == memo.last);
                (true, data.is_none_or(confirms))
            }
            _ if !sound && shape.is_none() => return unreadable(len, OPENING - UNKNOWN, scene),
            _ => {
                // A reset is first answered with the version.
                let answers = asked_letter == Some(letter) || (asked_letter, letter) == (Some(b'R'), b'V');
                let size = Size::Fixed(len - OVERHEAD);
                let is_reply = match shape {
                    Some(shape) if shape.request == size => false,
                    Some(shape) if shape.reply == Some(size) => true,
                    // A reply says more than its request.
                    Some(Shape { request: Size::Fixed(asks), reply: Some(_), .. }) => len - OVERHEAD > asks + 2,
                    _ => answers && asked.is_some_and(|asked| Memo::of(asked).len != memo.len),
                };
                (is_reply, answers)
            }
        };
        match asked.filter(|_| answers) {
            Some(asked) if is_reply => Reading::reply(len, OPENING, asked),
            _ if is_reply => Reading::orphan(len, OPENING, scene, None, Some(code)),
            _ => {
                let awaited = match letter {
                    b'R' => 3,
                    b'T' => 2,
                    _ => 1,
                };
                let gain = OPENING - if shape.is_some() { 0.0 } else { UNKNOWN };
                Reading::request(len, gain, Asked { address: None, code: Some(code), awaited, detail: memo.pack() })
            }
        }
    }
}

fn streamed(len: usize, gain: Bits, scene: &Scene) -> Reading {
    Reading::aside(Role::Event, len, gain, Turn { unprompted: true, ..scene.turn })
}

/// A damaged frame whose command cannot be read is whatever was due.
fn unreadable(len: usize, gain: Bits, scene: &Scene) -> Reading {
    match scene.turn.awaiting() {
        Some(asked) => Reading::reply(len, gain, asked),
        None if scene.turn.unprompted => streamed(len, gain, scene),
        None => Reading::request(len, gain, UNKNOWN_REQUEST),
    }
}

impl Grammar for Wenglor {
    fn usual(&self, bytes: &[u8], scene: &Scene, offers: &mut Offers) {
        match bytes[0] {
            START if bytes.len() < HEADER => offers.need(HEADER, 8.0),
            START => {
                let Some(len) = claimed_len(bytes) else { return };
                if !bytes.iter().take(len).any(|&byte| byte == NAK) {
                    offers
                        .sound(self.frame(bytes, len, true, scene).certain(TRAILER), || flaw(&bytes[..len]).is_none());
                }
            }
            NAK => {
                let explains = scene.turn.asked.is_some_and(|asked| Memo::of(asked).broken_off);
                offers
                    .sound(Reading::aside(Role::Event, 1, if explains { 6.0 } else { -3.0 }, Turn::default()), || true);
            }
            _ => {}
        }
    }

    fn unusual(&self, bytes: &[u8], scene: &Scene, offers: &mut Offers) {
        if bytes[0] != START && !scene.fresh {
            return;
        }
        let before = offers.readings.len();
        if bytes[0] == START {
            offers.cut_in_header(unreadable(HEADER - 1, 7.0, scene));
        }
        let claimed = claimed_len(bytes).filter(|_| bytes[0] == START && bytes.len() >= HEADER && bytes[3] == b'0');
        if let Some(len) = claimed {
            offers.damaged_or_longer(self.frame(bytes, len, false, scene), HEADER);
        } else {
            // The header is damaged, so the end delimiter has to give the length.
            let gain = resemblance(bytes, &[Some(START), Some(b'0'), None, Some(b'0')]);
            let len =
                bytes.iter().take(OVERHEAD + 0xFF).position(|&byte| byte == END).map_or(bytes.len() + 1, |at| at + 1);
            if gain >= 7.0 && (HEADER..=OVERHEAD + 0xFF).contains(&len) {
                offers.flawed(unreadable(len, gain, scene));
            }
        }
        for reading in &mut offers.readings[before..] {
            if reading.len < reading.full_len {
                let asked = reading.next.asked.get_or_insert(UNKNOWN_REQUEST);
                asked.detail = Memo { broken_off: true, ..Memo::of(*asked) }.pack();
            }
        }
    }

    fn header_len(&self) -> usize {
        HEADER
    }

    fn sum_gain(&self) -> Bits {
        TRAILER
    }

    fn flaw(&self, frame: &[u8], _reading: &Reading) -> Flaw {
        flaw(frame).unwrap_or(Flaw::Envelope)
    }

    fn readdress(&self, _frame: &Frame, _address: Address) -> Option<Bytes> {
        None
    }
}
