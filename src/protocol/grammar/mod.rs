//! Which bytes can be a frame, and how likely that is.
//!
//! A grammar looks at the bytes from one position on and offers readings of them. Each has a gain: how many
//! [`Bits`] likelier those bytes are as that frame than as noise. A byte that could be foretold gains 8, a payload
//! byte nothing. The framer picks the chain of readings that gains most.

mod cpxb;
mod custom;
mod dtp;
mod fdl;
mod habits;
mod modbus;
mod offers;
mod rules;
mod wenglor;

pub use habits::Habits;
pub use offers::{DAMAGE, Offers, Open};
pub use rules::Rules;
use smallvec::SmallVec;

use super::{Address, Code, Envelope, Frame, Protocol, Role, Size};
use crate::line::{Bytes, Span};

/// A weight of evidence: the base-2 logarithm of a ratio of likelihoods.
pub type Bits = f32;

/// What any reply gains by coming when one is due.
const ON_CUE: Bits = 4.0;

/// The latest request, as far as its replies depend on it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Asked {
    pub address: Option<Address>,
    pub code: Option<Code>,
    /// How many replies may still come.
    pub awaited: u8,
    /// The grammar's own memory of the request.
    pub detail: u32,
}

/// Where the conversation stands between two frames.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Turn {
    pub asked: Option<Asked>,
    /// The last frame had no request before it, so the next one may well lack one too.
    pub unprompted: bool,
}

impl Turn {
    const UNPROMPTED: Self = Self { asked: None, unprompted: true };

    pub fn awaiting(self) -> Option<Asked> {
        self.asked.filter(|asked| asked.awaited > 0)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Quality {
    /// Sound, with so much to check that chance cannot explain it.
    Certain,
    /// Sound, but with a short checksum or none: what follows has to bear it out.
    Sound,
    Damaged,
    Noise,
}

/// One way to read the next bytes.
#[derive(Clone, Copy, Debug)]
pub struct Reading {
    pub len: usize,
    /// The length that a damaged frame should have had.
    pub full_len: usize,
    pub gain: Bits,
    pub quality: Quality,
    pub role: Role,
    pub address: Option<Address>,
    pub code: Option<Code>,
    /// A reply to the latest request.
    pub paired: bool,
    pub expects_reply: bool,
    pub next: Turn,
}

impl Reading {
    /// A frame that is no part of an exchange, after which the conversation stands at `next`.
    pub fn aside(role: Role, len: usize, gain: Bits, next: Turn) -> Self {
        let quality = if role == Role::Noise { Quality::Noise } else { Quality::Sound };
        Self {
            len,
            full_len: len,
            gain,
            quality,
            role,
            address: None,
            code: None,
            paired: false,
            expects_reply: false,
            next,
        }
    }

    fn request(len: usize, gain: Bits, asked: Asked) -> Self {
        let next = Turn { asked: Some(asked), unprompted: false };
        let (address, code) = (asked.address, asked.code);
        Self { address, code, expects_reply: asked.awaited > 0, ..Self::aside(Role::Request, len, gain, next) }
    }

    fn reply(len: usize, gain: Bits, asked: Asked) -> Self {
        let next = Turn { asked: Some(Asked { awaited: asked.awaited.saturating_sub(1), ..asked }), unprompted: false };
        let (address, code) = (asked.address, asked.code);
        Self { address, code, paired: true, ..Self::aside(Role::Reply, len, gain + ON_CUE, next) }
    }

    /// A reply whose request was not seen.
    fn orphan(len: usize, gain: Bits, scene: &Scene, address: Option<Address>, code: Option<Code>) -> Self {
        let surprise = if scene.turn.unprompted { 0.0 } else { 6.0 };
        Self { address, code, ..Self::aside(Role::Reply, len, gain - surprise, Turn::UNPROMPTED) }
    }

    fn sized(self, len: usize) -> Self {
        Self { len, full_len: len, ..self }
    }

    fn plus(self, gain: Bits) -> Self {
        Self { gain: self.gain + gain, ..self }
    }

    /// With the gain of its checksum and closing bytes.
    fn certain(self, gain: Bits) -> Self {
        Self { quality: Quality::Certain, ..self.plus(gain) }
    }

    pub fn is_sound(&self) -> bool {
        matches!(self.quality, Quality::Certain | Quality::Sound)
    }
}

/// All that is known at a position, besides the bytes.
pub struct Scene<'a> {
    pub turn: Turn,
    pub habits: &'a Habits,
    /// The apparent silence before the position, if the source has times.
    pub idle: Option<Span>,
    /// A frame or a silence comes just before, which makes the costlier readings worth a try.
    pub fresh: bool,
}

/// What is wrong with a damaged frame that has its full length.
pub enum Flaw {
    /// With the checksum's bytes as they should be.
    Checksum(SmallVec<[u8; 4]>),
    Envelope,
}

impl Flaw {
    fn checksum(expected: &[u8]) -> Self {
        Self::Checksum(SmallVec::from_slice(expected))
    }
}

/// One protocol's envelope. `bytes` runs from the position in question to the last byte received, and is never empty.
pub trait Grammar: Send {
    /// Frames as the tables describe them.
    fn usual(&self, bytes: &[u8], scene: &Scene, offers: &mut Offers);

    /// Damaged frames, and sound ones of a length that the tables do not give.
    fn unusual(&self, bytes: &[u8], scene: &Scene, offers: &mut Offers);

    /// How many of the first bytes decide what a frame is and how long.
    fn header_len(&self) -> usize;

    /// The part of a sound frame's gain that comes from a plain sum and what closes the frame behind it.
    fn sum_gain(&self) -> Bits;

    fn flaw(&self, frame: &[u8], reading: &Reading) -> Flaw;

    /// A sound frame's bytes with another device's address, if the frame can carry that address.
    fn readdress(&self, frame: &Frame, address: Address) -> Option<Bytes>;

    /// Takes note of a frame that is settled.
    fn learn(&mut self, _frame: &[u8], _reading: &Reading, _idle: Option<Span>) {}
}

impl Protocol {
    /// None for `raw`, which has no envelope.
    pub fn grammar(&self) -> Option<Box<dyn Grammar>> {
        Some(match self.envelope() {
            Envelope::Cpxb => Box::new(cpxb::Cpxb::new(self)),
            Envelope::Dtp => Box::new(dtp::Dtp::new(self)),
            Envelope::Fdl => Box::new(fdl::Fdl::default()),
            Envelope::Wenglor => Box::new(wenglor::Wenglor::new(self)),
            Envelope::Modbus => Box::new(modbus::Modbus::new(self)),
            Envelope::Custom(wire) => Box::new(custom::Custom::new(self, wire)),
            Envelope::Raw => return None,
        })
    }

    /// The shapes of a protocol whose codes are single bytes, by code.
    fn shapes_by_byte(&self) -> Box<[Option<super::Shape>; 256]> {
        let mut table = Box::new([None; 256]);
        for (code, shape) in self.shapes() {
            if let Some(slot) = table.get_mut(usize::from(code.number())) {
                *slot = Some(shape);
            }
        }
        table
    }
}

impl Frame {
    /// The frame's bytes for a device at another address, with the checksum recomputed. None when the frame is
    /// damaged or the address does not fit. A frame that does not spell out its device stays as it is.
    pub fn readdressed(&self, address: Address) -> Option<Bytes> {
        self.protocol.grammar().filter(|_| self.is_sound())?.readdress(self, address)
    }
}

/// A payload's length, as far as the bytes so far tell.
enum Extent {
    Known(usize),
    /// This many bytes of the frame are needed to tell.
    After(usize),
    Open,
}

impl Size {
    /// `payload_at` is where the payload begins in `bytes`.
    fn extent(self, bytes: &[u8], payload_at: usize) -> Extent {
        match self {
            Self::Fixed(len) => Extent::Known(len),
            Self::Counted { at, unit, fixed } => match bytes.get(payload_at + at) {
                Some(&count) => Extent::Known(fixed + unit * usize::from(count)),
                None => Extent::After(payload_at + at + 1),
            },
            Self::Open => Extent::Open,
        }
    }
}

/// What the first bytes gain by looking like `header`, allowing for one that is changed or lost.
fn resemblance(bytes: &[u8], header: &[Option<u8>]) -> Bits {
    let matches = |lost: usize| {
        let kept = header.iter().enumerate().filter(|(at, _)| *at != lost);
        kept.zip(bytes).filter(|((_, expected), byte)| **expected == Some(**byte)).count() as Bits * 8.0
    };
    (0..header.len()).map(|lost| matches(lost) - 4.0).fold(matches(usize::MAX), Bits::max)
}
