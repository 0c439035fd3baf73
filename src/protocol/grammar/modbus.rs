//! Modbus RTU: unit, function, data, CRC. The function gives the length, which differs by direction.

use super::{Asked, Bits, Extent, Flaw, Grammar, Offers, Quality, Reading, Scene, resemblance};
use crate::line::{Bytes, Span};
use crate::protocol::checksum::{MODBUS, crc16_modbus};
use crate::protocol::{Address, Code, Frame, Protocol, Role, Shape, Size};

const HEADER: usize = 2;
const OVERHEAD: usize = 4;
const LONGEST_FRAME: usize = 260;
const EXCEPTION_BIT: u8 = 0x80;
/// The one request to a single unit that gets no reply.
const LISTEN_ONLY: [u8; 3] = [0x08, 0x00, 0x04];
const CRC: Bits = 16.0;
/// One CRC in 256 ends in 00. A stray 00 costs a little less on a bus that has them, and a little more elsewhere.
const ENDS_IN_ZERO: Bits = 5.0;
/// A reply that equals its request is taken for one without question up to this latency.
const PROMPT: Span = Span::from_millis(50);

pub struct Modbus {
    shapes: Box<[Option<Shape>; 256]>,
    /// Each unit's longest latency so far.
    slowest: Box<[Span; 256]>,
    /// How long the master last waited for a reply that never came.
    time_out: Option<Span>,
    unanswered: bool,
}

/// What [`Asked::detail`] keeps of a request.
#[derive(Clone, Copy)]
struct Memo {
    crc: u16,
    /// The byte count that the reply should have, or 0.
    reply_count: u8,
}

impl Memo {
    fn of(asked: Asked) -> Self {
        Self { crc: asked.detail as u16, reply_count: (asked.detail >> 16) as u8 }
    }

    fn pack(self) -> u32 {
        u32::from(self.crc) | u32::from(self.reply_count) << 16
    }
}

fn crc_holds(frame: &[u8]) -> bool {
    crc16_modbus(frame) == 0
}

fn written_crc(bytes: &[u8], len: usize) -> Option<u16> {
    Some(u16::from_le_bytes(*bytes.get(..len)?.last_chunk()?))
}

/// The functions whose reply can repeat the request byte for byte.
fn echoes(function: u8) -> bool {
    matches!(function, 5 | 6 | 8 | 21 | 22)
}

/// What a request gains by its quantities making sense, and the byte count that its reply should have.
fn quantities(bytes: &[u8]) -> (Bits, u8) {
    let &[_, function, _, _, high, low, ref rest @ ..] = bytes else { return (6.0, 0) };
    let quantity = usize::from(u16::from_be_bytes([high, low]));
    let count = if matches!(function, 1 | 2 | 15) { quantity.div_ceil(8) } else { 2 * quantity };
    match function {
        1..=4 | 23 if (1..=250).contains(&count) => (7.0, count as u8),
        15 | 16 if rest.first().is_none_or(|&written| usize::from(written) == count) => (12.0, 0),
        1..=4 | 15 | 16 | 23 => (-2.0, 0),
        _ => (0.0, 0),
    }
}

impl Modbus {
    pub fn new(protocol: &Protocol) -> Self {
        Self {
            shapes: protocol.shapes_by_byte(),
            slowest: Box::new([Span::ZERO; 256]),
            time_out: None,
            unanswered: false,
        }
    }

    /// The request that these bytes would answer.
    fn answered(bytes: &[u8], scene: &Scene) -> Option<Asked> {
        let wanted = (Some(Address::narrow(bytes[0])), Some(Code::Number((bytes[1] & !EXCEPTION_BIT).into())));
        scene.turn.awaiting().filter(|asked| (asked.address, asked.code) == wanted)
    }

    fn header_gain(&self, bytes: &[u8], scene: &Scene) -> Bits {
        let known = self.shapes[usize::from(bytes[1] & !EXCEPTION_BIT)].is_some();
        scene.habits.address_gain(Address::narrow(bytes[0])).max(-3.0) + if known { 4.0 } else { -2.0 }
    }

    fn request(&self, bytes: &[u8], len: usize, scene: &Scene) -> Reading {
        let (sense, reply_count) = quantities(bytes);
        let crc = written_crc(bytes, len);
        let repeated = scene.turn.asked.is_some_and(|asked| Some(Memo::of(asked).crc) == crc);
        let gain = self.header_gain(bytes, scene) + sense + if repeated && !echoes(bytes[1]) { 20.0 } else { 0.0 };
        // A master that gets no reply waits before it goes on.
        let hasty = scene.turn.awaiting().is_some() && scene.idle.is_some_and(|idle| idle < PROMPT / 2);
        let gain = gain - if hasty { 3.0 } else { 0.0 };
        let asked = Asked {
            address: Some(Address::narrow(bytes[0])),
            code: Some(Code::Number(bytes[1].into())),
            awaited: u8::from(bytes[0] != 0 && !bytes[1..].starts_with(&LISTEN_ONLY)),
            detail: Memo { crc: crc.unwrap_or(0), reply_count }.pack(),
        };
        Reading::request(len, gain, asked)
    }

    fn reply(&self, bytes: &[u8], len: usize, scene: &Scene) -> Reading {
        let Some(asked) = Self::answered(bytes, scene) else {
            let (unit, code) = (Address::narrow(bytes[0]), Code::Number((bytes[1] & !EXCEPTION_BIT).into()));
            // Alone, a frame that reads the same both ways is a request.
            let doubt = if echoes(bytes[1]) || bytes[0] == 0 { 4.0 } else { 0.0 };
            return Reading::orphan(len, self.header_gain(bytes, scene) - doubt, scene, Some(unit), Some(code));
        };
        let memo = Memo::of(asked);
        let same_bytes = written_crc(bytes, len).map(|crc| crc == memo.crc);
        let gain = match bytes[1] {
            function if echoes(function) && same_bytes != Some(false) => {
                self.header_gain(bytes, scene) + 8.0 - self.doubt_of_echo(bytes[0], scene.idle)
            }
            // Another write to the same unit, unless it comes as fast as a reply.
            5 | 6 | 21 | 22 => self.header_gain(bytes, scene) - 3.0 - self.doubt_of_echo(bytes[0], scene.idle),
            EXCEPTION_BIT.. => 16.0,
            _ if same_bytes == Some(true) => 0.0,
            _ if memo.reply_count == 0 => 16.0,
            _ if bytes.get(HEADER) == Some(&memo.reply_count) => 24.0,
            _ => 6.0,
        };
        Reading::reply(len, gain, asked)
    }

    /// Only the time tells a reply that equals its request from a retry.
    fn doubt_of_echo(&self, unit: u8, idle: Option<Span>) -> Bits {
        let Some(idle) = idle else { return 0.0 };
        let usual = PROMPT.max(self.slowest[usize::from(unit)].scaled(1.25));
        if idle <= usual {
            0.0
        } else if self.time_out.is_some_and(|time_out| idle > time_out.scaled(0.95)) {
            13.0
        } else {
            4.0 * (idle.seconds() / usual.seconds()).log2().min(4.0) as Bits
        }
    }

    fn frame(&self, bytes: &[u8], role: Role, len: usize, scene: &Scene) -> Reading {
        if role == Role::Reply { self.reply(bytes, len, scene) } else { self.request(bytes, len, scene) }
    }

    /// The length of the data in each direction that the function is known to go.
    fn extents(&self, bytes: &[u8]) -> impl Iterator<Item = (Role, Extent)> {
        let (request, reply) = match self.shapes[usize::from(bytes[1])] {
            _ if bytes[1] & EXCEPTION_BIT != 0 => (None, Some(Size::Fixed(1))),
            Some(shape) => (Some(shape.request), shape.reply),
            None => (None, None),
        };
        [(Role::Request, request), (Role::Reply, reply)]
            .into_iter()
            .filter_map(|(role, size)| Some((role, size?.extent(bytes, HEADER))))
    }

    /// Offers the frame that ends where the CRC first holds.
    fn by_crc(bytes: &[u8], offers: &mut Offers, frame: impl Fn(usize) -> Reading) {
        let mut digest = MODBUS.digest();
        for (at, &byte) in bytes.iter().take(LONGEST_FRAME).enumerate() {
            digest.update(&[byte]);
            if at + 1 >= OVERHEAD && digest.clone().finalize() == 0 {
                offers.sound(frame(at + 1), || true);
                // The CRC holds after a 00 too: either a stray byte, or the true CRC ends in 00.
                if bytes.get(at + 1).is_none_or(|&next| next == 0) {
                    offers.sound(frame(at + 2).plus(-ENDS_IN_ZERO), || true);
                }
                return;
            }
        }
        if bytes.len() < LONGEST_FRAME {
            let unfinished = frame(OVERHEAD.max(bytes.len() + 1));
            offers.sound(Reading { quality: Quality::Sound, ..unfinished.plus(-8.0) }, || false);
        }
    }

    fn damaged_reply(&self, bytes: &[u8], asked: Asked, offers: &mut Offers) {
        let (Some(unit), Some(code)) = (asked.address, asked.code) else { return };
        let count = Some(Memo::of(asked).reply_count).filter(|&count| count > 0);
        let header = [Some(unit.number as u8), Some(code.number() as u8), count];
        let expected = header.map(|byte| byte.unwrap_or(0));
        let size = self.shapes[usize::from(expected[1])].and_then(|shape| shape.reply);
        let reply = Reading::reply(OVERHEAD, resemblance(bytes, &header) - 1.0, asked);
        match size.map(|size| size.extent(&expected, HEADER)) {
            Some(Extent::Known(data)) => offers.damaged(reply.sized(data + OVERHEAD), 1),
            _ => offers.damaged_or_longer(reply, 1),
        }
    }
}

impl Grammar for Modbus {
    fn usual(&self, bytes: &[u8], scene: &Scene, offers: &mut Offers) {
        if bytes.len() < HEADER {
            return offers.need(HEADER, 0.0);
        }
        for (role, extent) in self.extents(bytes) {
            match extent {
                Extent::Known(data) if bytes.get(..data + OVERHEAD).is_none_or(crc_holds) => {
                    offers.sound(self.frame(bytes, role, data + OVERHEAD, scene).certain(CRC), || true);
                }
                Extent::After(due) => offers.need(due, 4.0),
                Extent::Open if scene.fresh => {
                    Self::by_crc(bytes, offers, |len| self.frame(bytes, role, len, scene).certain(CRC - 4.0));
                }
                Extent::Known(_) | Extent::Open => {}
            }
        }
    }

    fn unusual(&self, bytes: &[u8], scene: &Scene, offers: &mut Offers) {
        if let Some(asked) = scene.turn.awaiting() {
            self.damaged_reply(bytes, asked, offers);
        }
        let unit = Address::narrow(bytes[0]);
        let known = scene.habits.knows(unit) && bytes[0] != 0;
        if known {
            offers.stub(HEADER, scene.habits.address_gain(unit));
        }
        if bytes.len() < HEADER || !known && !scene.fresh {
            return;
        }
        for (role, extent) in self.extents(bytes) {
            match extent {
                Extent::Known(data @ ..=4) => offers.damaged(self.frame(bytes, role, data + OVERHEAD, scene), HEADER),
                Extent::Known(data) => {
                    offers.damaged_or_longer(self.frame(bytes, role, data + OVERHEAD, scene), HEADER)
                }
                Extent::After(_) | Extent::Open => {}
            }
        }
        if bytes[1] == 0 || bytes[..HEADER] == [0xFF; HEADER] {
            return;
        }
        let is_exception = bytes[1] & EXCEPTION_BIT != 0;
        for (role, possible) in
            [(Role::Request, !is_exception), (Role::Reply, is_exception || Self::answered(bytes, scene).is_some())]
        {
            if possible {
                Self::by_crc(bytes, offers, |len| self.frame(bytes, role, len, scene).plus(CRC - 8.0));
            }
        }
    }

    fn header_len(&self) -> usize {
        7
    }

    fn sum_gain(&self) -> Bits {
        0.0
    }

    fn flaw(&self, frame: &[u8], _reading: &Reading) -> Flaw {
        Flaw::checksum(&crc16_modbus(&frame[..frame.len().saturating_sub(2)]).to_le_bytes())
    }

    fn readdress(&self, frame: &Frame, address: Address) -> Option<Bytes> {
        let mut bytes = Bytes::from_slice(frame.bytes.split_last_chunk::<2>()?.0);
        *bytes.first_mut()? = address.number.try_into().ok()?;
        bytes.extend(crc16_modbus(&bytes).to_le_bytes());
        Some(bytes)
    }

    fn learn(&mut self, frame: &[u8], reading: &Reading, idle: Option<Span>) {
        let Some(idle) = idle.filter(|_| reading.role != Role::Noise) else { return };
        if reading.paired && reading.is_sound() && !echoes(frame[1]) {
            let slowest = &mut self.slowest[usize::from(frame[0])];
            *slowest = idle.max(slowest.scaled(0.9));
        } else if self.unanswered && reading.role == Role::Request && idle > PROMPT {
            self.time_out = Some(idle);
        }
        self.unanswered = reading.expects_reply && reading.is_sound();
    }
}
