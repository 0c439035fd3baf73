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
/// [`Asked::detail`] after a frame that broke off, which a NAK explains.
const BROKEN_OFF: u32 = 1;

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

    /// A frame of `len` bytes with the gain of its header, which must be all there.
    fn frame(&self, bytes: &[u8], len: usize, scene: &Scene) -> Reading {
        let (letter, code) = (bytes[4], Code::Chars([bytes[3], bytes[4]]));
        let asked = scene.turn.awaiting();
        let asked_letter = asked.and_then(|asked| asked.code).map(|code| code.number() as u8);
        let (is_reply, answers) = match letter {
            b'K' => {
                let reading = Reading::aside(Role::Event, len, OPENING, scene.turn);
                return Reading { code: Some(code), ..reading };
            }
            b'X' => (true, true),
            // These confirm the command that their data begins with.
            b'M' | b'6' => (true, bytes.get(HEADER).is_none_or(|&first| Some(first) == asked_letter)),
            _ => {
                // A reset is first answered with the version.
                let answers = asked_letter == Some(letter) || (asked_letter, letter) == (Some(b'R'), b'V');
                let data = Size::Fixed(len - OVERHEAD);
                let is_reply = match self.shapes.iter().find(|(known, _)| *known == code) {
                    Some((_, shape)) if shape.request == data => false,
                    Some((_, shape)) if shape.reply == Some(data) => true,
                    // A reply says more than its request.
                    Some((_, Shape { request: Size::Fixed(asks), reply: Some(_), .. })) => len - OVERHEAD > asks + 2,
                    _ => answers && asked.is_some_and(|asked| asked.detail != len as u32),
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
                Reading::request(len, OPENING, Asked { address: None, code: Some(code), awaited, detail: len as u32 })
            }
        }
    }
}

impl Grammar for Wenglor {
    fn usual(&self, bytes: &[u8], scene: &Scene, offers: &mut Offers) {
        match bytes[0] {
            START if bytes.len() < HEADER => offers.need(HEADER, 8.0),
            START => {
                let Some(len) = claimed_len(bytes) else { return };
                if !bytes.iter().take(len).any(|&byte| byte == NAK) {
                    offers.sound(self.frame(bytes, len, scene).certain(TRAILER), || flaw(&bytes[..len]).is_none());
                }
            }
            NAK => {
                let explains = scene.turn.asked.is_some_and(|asked| asked.detail == BROKEN_OFF);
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
            offers.stub(Role::Request, HEADER - 1, 7.0);
        }
        let claimed = claimed_len(bytes).filter(|_| bytes[0] == START && bytes.len() >= HEADER && bytes[3] == b'0');
        if let Some(len) = claimed {
            offers.damaged_or_longer(self.frame(bytes, len, scene), HEADER);
        } else {
            // The header is damaged, so the end delimiter has to give the length.
            let gain = resemblance(bytes, &[Some(START), Some(b'0'), None, Some(b'0')]);
            let len =
                bytes.iter().take(OVERHEAD + 0xFF).position(|&byte| byte == END).map_or(bytes.len() + 1, |at| at + 1);
            if gain >= 7.0 && (HEADER..=OVERHEAD + 0xFF).contains(&len) {
                offers.flawed(match scene.turn.awaiting() {
                    Some(asked) => Reading::reply(len, gain, asked),
                    None => Reading::request(len, gain, Asked { address: None, code: None, awaited: 1, detail: 0 }),
                });
            }
        }
        for reading in &mut offers.readings[before..] {
            if reading.len < reading.full_len {
                let unknown = Asked { address: None, code: None, awaited: 1, detail: 0 };
                reading.next.asked = Some(Asked { detail: BROKEN_OFF, ..reading.next.asked.unwrap_or(unknown) });
            }
        }
    }

    fn header_len(&self) -> usize {
        HEADER
    }

    fn flaw(&self, frame: &[u8], _reading: &Reading) -> Flaw {
        flaw(frame).unwrap_or(Flaw::Envelope)
    }

    fn readdress(&self, _frame: &Frame, _address: Address) -> Option<Bytes> {
        None
    }
}
