//! Which bytes can be a frame, and how likely that is.
//!
//! A grammar looks at the bytes from one position on and offers candidates of them. Each has a gain: how many
//! [`Bits`] likelier those bytes are as that frame than as noise. A byte that could be foretold gains 8, a payload
//! byte nothing. The framer picks the chain of candidates that gains most.

mod candidates;
mod examiner;
mod priors;
#[cfg(test)]
pub mod testing;
mod weights;

pub use candidates::{Candidates, Incomplete};
pub use examiner::{Defect, Examiner, Repair};
pub use priors::Priors;
use smallvec::SmallVec;
pub use weights::{BYTE, DAMAGE};

use super::{Address, Code, Frame, Protocol, Role, Size};
use crate::line::{Bytes, Duration};

/// A weight of evidence: the base-2 logarithm of a ratio of likelihoods.
pub type Bits = f32;

/// The latest request, as far as its replies depend on it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PendingRequest {
    pub address: Option<Address>,
    pub code: Option<Code>,
    /// How many replies may still come.
    pub awaited: u8,
    /// The grammar's own memory of the request.
    pub detail: u32,
}

/// A valid request that has been cut already.
pub struct RequestView<'a> {
    pub bytes: &'a [u8],
    pub address: Option<Address>,
    pub code: Option<Code>,
}

impl RequestView<'_> {
    /// The code of a protocol whose codes are single bytes.
    pub fn code_byte(&self) -> Option<usize> {
        self.code.map(|code| usize::from(code.number() as u8))
    }
}

/// Where the conversation stands between two frames.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Turn {
    pub request: Option<PendingRequest>,
    /// The last frame had no request before it, so the next one may well lack one too.
    pub unprompted: bool,
}

impl Turn {
    pub const UNPROMPTED: Self = Self { request: None, unprompted: true };

    #[inline(always)]
    pub fn pending(&self) -> Option<PendingRequest> {
        self.request.as_ref().filter(|pending| pending.awaited > 0).copied()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Quality {
    /// Valid, with so much to check that chance cannot explain it.
    Certain,
    /// Valid, but with a short checksum or none: what follows has to bear it out.
    Valid,
    Damaged,
    Noise,
}

/// One way to read the next bytes.
#[derive(Clone, Copy, Debug)]
pub struct Candidate {
    pub len: usize,
    /// The length that a damaged frame should have had.
    pub full_len: usize,
    /// Nothing gave that length; it is only the least that the frame can have.
    pub open_ended: bool,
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

impl Candidate {
    /// A frame that is no part of an exchange, after which the conversation stands at `next`.
    pub fn aside(role: Role, len: usize, gain: Bits, next: Turn) -> Self {
        let quality = if role == Role::Noise { Quality::Noise } else { Quality::Valid };
        Self {
            len,
            full_len: len,
            open_ended: false,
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

    pub fn request(len: usize, gain: Bits, pending: PendingRequest) -> Self {
        let next = Turn { request: Some(pending), unprompted: false };
        let (address, code) = (pending.address, pending.code);
        Self { address, code, expects_reply: pending.awaited > 0, ..Self::aside(Role::Request, len, gain, next) }
    }

    pub fn reply(len: usize, gain: Bits, pending: PendingRequest) -> Self {
        let next = Turn {
            request: Some(PendingRequest { awaited: pending.awaited.saturating_sub(1), ..pending }),
            unprompted: false,
        };
        let (address, code) = (pending.address, pending.code);
        Self { address, code, paired: true, ..Self::aside(Role::Reply, len, gain + weights::ON_CUE, next) }
    }

    /// A reply whose request was not seen.
    pub fn orphan(
        len: usize,
        gain: Bits,
        context: &FramingContext,
        address: Option<Address>,
        code: Option<Code>,
    ) -> Self {
        let surprise = if context.turn.unprompted { 0.0 } else { weights::MISSED_REQUEST };
        Self { address, code, ..Self::aside(Role::Reply, len, gain - surprise, Turn::UNPROMPTED) }
    }

    pub fn sized(self, len: usize) -> Self {
        Self { len, full_len: len, ..self }
    }

    pub fn plus(self, gain: Bits) -> Self {
        Self { gain: self.gain + gain, ..self }
    }

    /// With the gain of its checksum and closing bytes.
    pub fn certain(self, gain: Bits) -> Self {
        Self { quality: Quality::Certain, ..self.plus(gain) }
    }

    pub fn is_valid(&self) -> bool {
        matches!(self.quality, Quality::Certain | Quality::Valid)
    }
}

/// All that is known at a position, besides the bytes.
pub struct FramingContext<'a> {
    pub turn: Turn,
    pub priors: &'a Priors,
    /// The apparent silence before the position, if the source has times.
    pub idle: Option<Duration>,
    /// A frame or a silence comes just before, which makes the costlier candidates worth a try.
    pub at_boundary: bool,
}

/// What is wrong with a damaged frame that has its full length.
pub enum Flaw {
    /// With the checksum's bytes as they should be.
    Checksum(SmallVec<[u8; 4]>),
    Envelope,
}

impl Flaw {
    pub fn checksum(expected: &[u8]) -> Self {
        Self::Checksum(SmallVec::from_slice(expected))
    }
}

/// One protocol's envelope. `bytes` runs from the position in question to the last byte received, and is never empty.
pub trait Grammar: Send {
    /// Frames as the tables describe them.
    fn regular(&self, bytes: &[u8], context: &FramingContext, candidates: &mut Candidates);

    /// Damaged frames, and valid ones of a length that the tables do not give.
    fn irregular(&self, bytes: &[u8], context: &FramingContext, candidates: &mut Candidates);

    /// How many of the first bytes decide what a frame is and how long.
    fn header_len(&self) -> usize;

    /// The part of a valid frame's gain that comes from a plain sum and what closes the frame behind it.
    fn sum_gain(&self) -> Bits;

    fn flaw(&self, frame: &[u8], candidate: &Candidate) -> Flaw;

    /// A valid frame's bytes with another device's address, if the frame can carry that address.
    fn readdress(&self, frame: &Frame, address: Address) -> Option<Bytes>;

    /// The length of the reply that carries this valid request's data, where the request foretells it.
    fn reply_len(&self, _request: &RequestView) -> Option<usize> {
        None
    }

    /// Whether a valid reply that is no refusal says what its request asked for.
    fn fits(&self, request: &RequestView, reply: &[u8]) -> bool {
        self.reply_len(request).is_none_or(|len| len == reply.len())
    }

    /// Whether this valid reply, which is no refusal, must be followed by another.
    fn announces_more(&self, _request: &RequestView, _reply: &[u8]) -> bool {
        false
    }

    /// Takes note of a frame that is settled.
    fn learn(&mut self, _frame: &[u8], _candidate: &Candidate, _idle: Option<Duration>) {}
}

impl Protocol {
    /// None for `raw`, which has no envelope.
    pub fn grammar(&self) -> Option<Box<dyn Grammar>> {
        self.link_layer().grammar(self)
    }

    /// The shapes of a protocol whose codes are single bytes, by code.
    pub fn shapes_by_byte(&self) -> Box<[Option<super::Shape>; 256]> {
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
        self.protocol.grammar().filter(|_| self.is_valid())?.readdress(self, address)
    }
}

/// A payload's length, as far as the bytes so far tell.
pub enum PayloadLen {
    Known(usize),
    /// This many bytes of the frame are needed to tell.
    After(usize),
    Open,
}

impl Size {
    /// `payload_at` is where the payload begins in `bytes`.
    pub fn extent(self, bytes: &[u8], payload_at: usize) -> PayloadLen {
        match self {
            Self::Fixed(len) => PayloadLen::Known(len),
            Self::Counted { at, unit, fixed } => match bytes.get(payload_at + at) {
                Some(&count) => PayloadLen::Known(fixed + unit * usize::from(count)),
                None => PayloadLen::After(payload_at + at + 1),
            },
            Self::Open => PayloadLen::Open,
        }
    }
}

/// What the first bytes gain by looking like `header`, allowing for one that is changed or lost.
pub fn resemblance(bytes: &[u8], header: &[Option<u8>]) -> Bits {
    let matches = |lost: usize| {
        let kept = header.iter().enumerate().filter(|(at, _)| *at != lost);
        kept.zip(bytes).filter(|((_, expected), byte)| **expected == Some(**byte)).count() as Bits * BYTE
    };
    (0..header.len()).map(|lost| matches(lost) - weights::LOST_BYTE).fold(matches(usize::MAX), Bits::max)
}
