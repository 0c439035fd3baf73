//! Modbus RTU: unit, function, data, CRC. The function gives the length, which differs by direction.

use super::crc::{MODBUS, add_crc, crc_holds, crc16_modbus};
use super::weights;
use crate::line::{Bytes, Duration};
use crate::protocol::grammar::RequestView;
use crate::protocol::grammar::{
    Bits, Candidate, Candidates, Flaw, FramingContext, Grammar, PayloadLen, PendingRequest, Quality, resemblance,
};
use crate::protocol::{Address, Code, Frame, Protocol, Role, Shape, Size};

const HEADER: usize = 2;
const OVERHEAD: usize = 4;
/// Modbus over Serial Line §2.5.1 allows 256 bytes; some devices send a few more.
const LONGEST_FRAME: usize = 260;
/// Modbus Application Protocol §7.
const EXCEPTION_BIT: u8 = 0x80;
/// The one request to a single unit that gets no reply (Modbus Application Protocol §6.8.1).
const LISTEN_ONLY: [u8; 3] = [0x08, 0x00, 0x04];
/// A reply that equals its request is taken for one without question up to this latency.
const PROMPT: Duration = Duration::from_millis(50);
/// A mirrored reply gets no less likely beyond this many doublings of the usual latency.
const MOST_DOUBLINGS: f64 = 4.0;

pub struct RtuGrammar {
    shapes: Box<[Option<Shape>; 256]>,
    /// Each unit's longest latency so far.
    slowest: Box<[Duration; 256]>,
    /// How long the master last waited for a reply that never came.
    time_out: Option<Duration>,
    unanswered: bool,
}

/// What [`PendingRequest::detail`] keeps of a request.
#[derive(Clone, Copy)]
struct RequestMemo {
    crc: u16,
    /// The byte count that the reply should have, or 0.
    reply_count: u8,
    /// A digest of the first register or coil.
    target: u8,
}

impl RequestMemo {
    fn of(pending: PendingRequest) -> Self {
        Self {
            crc: pending.detail as u16,
            reply_count: (pending.detail >> 16) as u8,
            target: (pending.detail >> 24) as u8,
        }
    }

    fn pack(self) -> u32 {
        u32::from(self.crc) | u32::from(self.reply_count) << 16 | u32::from(self.target) << 24
    }
}

fn written_crc(bytes: &[u8], len: usize) -> Option<u16> {
    Some(u16::from_le_bytes(*bytes.get(..len)?.last_chunk()?))
}

fn target(bytes: &[u8]) -> u8 {
    if let [_, _, high, low, ..] = *bytes { high.wrapping_mul(31).wrapping_add(low) } else { 0 }
}

/// The functions whose reply can repeat the request byte for byte.
fn echoes(function: u8) -> bool {
    matches!(function, 5 | 6 | 8 | 21 | 22)
}

/// What a request gains by its quantities making sense, and the byte count that its reply should have.
fn quantities(bytes: &[u8]) -> (Bits, u8) {
    let &[_, function, _, _, high, low, ref rest @ ..] = bytes else { return (weights::UNSEEN_QUANTITY, 0) };
    let quantity = usize::from(u16::from_be_bytes([high, low]));
    let count = if matches!(function, 1 | 2 | 15) { quantity.div_ceil(8) } else { 2 * quantity };
    match function {
        1..=4 | 23 if (1..=250).contains(&count) => (weights::READ_QUANTITY, count as u8),
        15 | 16 if rest.first().is_none_or(|&written| usize::from(written) == count) => (weights::WRITE_QUANTITY, 0),
        1..=4 | 15 | 16 | 23 => (weights::ODD_QUANTITY, 0),
        _ => (0.0, 0),
    }
}

impl RtuGrammar {
    pub fn new(protocol: &Protocol) -> Self {
        Self {
            shapes: protocol.shapes_by_byte(),
            slowest: Box::new([Duration::ZERO; 256]),
            time_out: None,
            unanswered: false,
        }
    }

    /// The request that these bytes would answer.
    #[inline(always)]
    fn answered(bytes: &[u8], context: &FramingContext) -> Option<PendingRequest> {
        let wanted = (Some(Address::narrow(bytes[0])), Some(Code::Number((bytes[1] & !EXCEPTION_BIT).into())));
        context.turn.pending().filter(|pending| (pending.address, pending.code) == wanted)
    }

    #[inline(always)]
    fn header_gain(&self, bytes: &[u8], context: &FramingContext) -> Bits {
        let known = self.shapes[usize::from(bytes[1] & !EXCEPTION_BIT)].is_some();
        context.priors.address_gain(Address::narrow(bytes[0])).max(weights::NEW_UNIT)
            + if known { weights::KNOWN_FUNCTION } else { weights::UNKNOWN_FUNCTION }
    }

    #[inline(always)]
    fn request(&self, bytes: &[u8], len: usize, context: &FramingContext) -> Candidate {
        let (sense, reply_count) = quantities(bytes);
        let crc = written_crc(bytes, len);
        let repeated = context.turn.request.is_some_and(|pending| Some(RequestMemo::of(pending).crc) == crc);
        let gain =
            self.header_gain(bytes, context) + sense + if repeated && !echoes(bytes[1]) { weights::RETRY } else { 0.0 };
        // A master that gets no reply waits before it goes on.
        let hasty = context.turn.pending().is_some() && context.idle.is_some_and(|idle| idle < PROMPT / 2);
        let gain = gain - if hasty { weights::HASTY_REQUEST } else { 0.0 };
        let pending = PendingRequest {
            address: Some(Address::narrow(bytes[0])),
            code: Some(Code::Number(bytes[1].into())),
            awaited: u8::from(bytes[0] != 0 && !bytes[1..].starts_with(&LISTEN_ONLY)),
            detail: RequestMemo { crc: crc.unwrap_or(0), reply_count, target: target(bytes) }.pack(),
        };
        Candidate::request(len, gain, pending)
    }

    #[inline(always)]
    fn reply(&self, bytes: &[u8], len: usize, context: &FramingContext) -> Candidate {
        let Some(pending) = Self::answered(bytes, context) else {
            let (unit, code) = (Address::narrow(bytes[0]), Code::Number((bytes[1] & !EXCEPTION_BIT).into()));
            // Alone, a frame that reads the same both ways is a request.
            let doubt = if echoes(bytes[1]) || bytes[0] == 0 { weights::AMBIGUOUS_ORPHAN } else { 0.0 };
            return Candidate::orphan(len, self.header_gain(bytes, context) - doubt, context, Some(unit), Some(code));
        };
        let memo = RequestMemo::of(pending);
        let same_bytes = written_crc(bytes, len).map(|crc| crc == memo.crc);
        let gain = match bytes[1] {
            function if echoes(function) && same_bytes != Some(false) => {
                self.header_gain(bytes, context) + weights::MIRRORED_WRITE - self.doubt_of_echo(bytes[0], context.idle)
            }
            // A write to another register answers nothing, unless it comes sooner than a master would go on.
            5 | 6 | 22 if target(bytes) != memo.target && context.idle.is_none_or(|idle| idle >= PROMPT / 2) => {
                self.header_gain(bytes, context) - weights::OTHER_REGISTER
            }
            // Another write to the same unit, unless it comes as fast as a reply.
            5 | 6 | 21 | 22 => {
                self.header_gain(bytes, context) - weights::OTHER_WRITE - self.doubt_of_echo(bytes[0], context.idle)
            }
            EXCEPTION_BIT.. => weights::FORETOLD_HEADER,
            _ if same_bytes == Some(true) => 0.0,
            _ if memo.reply_count == 0 => weights::FORETOLD_HEADER,
            _ if bytes.get(HEADER) == Some(&memo.reply_count) => weights::FORETOLD_HEADER + weights::FORETOLD_COUNT,
            _ => weights::WRONG_COUNT,
        };
        Candidate::reply(len, gain, pending)
    }

    /// Only the time tells a reply that equals its request from a retry.
    fn doubt_of_echo(&self, unit: u8, idle: Option<Duration>) -> Bits {
        let Some(idle) = idle else { return 0.0 };
        let typical = PROMPT.max(self.slowest[usize::from(unit)].scaled(1.25));
        if idle <= typical {
            0.0
        } else if self.time_out.is_some_and(|time_out| idle > time_out.scaled(0.95)) {
            weights::AFTER_TIME_OUT
        } else {
            weights::LATENESS * (idle.seconds() / typical.seconds()).log2().min(MOST_DOUBLINGS) as Bits
        }
    }

    #[inline(always)]
    fn frame(&self, bytes: &[u8], role: Role, len: usize, context: &FramingContext) -> Candidate {
        if role == Role::Reply { self.reply(bytes, len, context) } else { self.request(bytes, len, context) }
    }

    /// The size of the data in a request and in a reply, where the function is known to go that way.
    #[inline(always)]
    fn sizes(&self, function: u8) -> [Option<&Size>; 2] {
        match &self.shapes[usize::from(function)] {
            _ if function & EXCEPTION_BIT != 0 => [None, Some(&Size::Fixed(1))],
            Some(shape) => [Some(&shape.request), shape.reply.as_ref()],
            None => [None, None],
        }
    }

    fn extents(&self, bytes: &[u8]) -> impl Iterator<Item = (Role, PayloadLen)> {
        let sizes = [Role::Request, Role::Reply].into_iter().zip(self.sizes(bytes[1]));
        sizes.filter_map(|(role, size)| Some((role, size?.extent(bytes, HEADER))))
    }

    /// Offers the frame that the table gives for one role.
    #[inline(always)]
    fn offer(
        &self,
        bytes: &[u8],
        role: Role,
        size: Option<&Size>,
        context: &FramingContext,
        candidates: &mut Candidates,
    ) {
        match size.map(|size| size.extent(bytes, HEADER)) {
            Some(PayloadLen::Known(data)) if bytes.get(..data + OVERHEAD).is_none_or(crc_holds) => {
                candidates.valid(self.frame(bytes, role, data + OVERHEAD, context).certain(weights::CRC), || true);
            }
            Some(PayloadLen::After(due)) => candidates.need(due, weights::KNOWN_FUNCTION),
            Some(PayloadLen::Open) if context.at_boundary => Self::by_crc(bytes, candidates, |len| {
                self.frame(bytes, role, len, context).certain(weights::CRC - weights::OPEN_LENGTH)
            }),
            _ => {}
        }
    }

    /// The readings of a whole frame whose length is the one that the table gives. The CRC's gain is left out.
    pub fn listed(&self, frame: &[u8], context: &FramingContext) -> impl Iterator<Item = Candidate> {
        self.extents(frame).filter_map(move |(role, extent)| match extent {
            PayloadLen::Known(data) if data + OVERHEAD != frame.len() => None,
            PayloadLen::After(_) => None,
            _ => Some(self.frame(frame, role, frame.len(), context)),
        })
    }

    /// The same whatever the table says.
    pub fn unlisted(&self, frame: &[u8], context: &FramingContext) -> impl Iterator<Item = Candidate> {
        Self::possible_roles(frame, context).map(move |role| self.frame(frame, role, frame.len(), context))
    }

    /// The frames that these first bytes can begin, where they tell the length.
    pub fn announced(&self, bytes: &[u8], context: &FramingContext) -> impl Iterator<Item = Candidate> {
        let extents = (bytes.len() >= HEADER).then(|| self.extents(bytes));
        extents.into_iter().flatten().filter_map(move |(role, extent)| match extent {
            PayloadLen::Known(data) => Some(self.frame(bytes, role, data + OVERHEAD, context)),
            PayloadLen::After(_) | PayloadLen::Open => None,
        })
    }

    fn possible_roles(bytes: &[u8], context: &FramingContext) -> impl Iterator<Item = Role> + use<> {
        let is_exception = bytes[1] & EXCEPTION_BIT != 0;
        let may_answer = is_exception || Self::answered(bytes, context).is_some();
        [(!is_exception).then_some(Role::Request), may_answer.then_some(Role::Reply)].into_iter().flatten()
    }

    /// The length of the reply that is due, where its request foretells it.
    pub fn due_len(&self, pending: PendingRequest) -> Option<usize> {
        let expected = [0, pending.code?.number() as u8, RequestMemo::of(pending).reply_count];
        match self.shapes[usize::from(expected[1])]?.reply?.extent(&expected, HEADER) {
            PayloadLen::Known(data) => Some(data + OVERHEAD),
            PayloadLen::After(_) | PayloadLen::Open => None,
        }
    }

    /// Offers the frame that ends where the CRC first holds.
    #[inline(never)]
    fn by_crc(bytes: &[u8], candidates: &mut Candidates, frame: impl Fn(usize) -> Candidate) {
        let mut digest = MODBUS.digest();
        for (at, &byte) in bytes.iter().take(LONGEST_FRAME).enumerate() {
            digest.update(&[byte]);
            if at + 1 >= OVERHEAD && digest.clone().finalize() == 0 {
                candidates.valid(frame(at + 1), || true);
                // The CRC holds after a 00 too: either a stray byte, or the true CRC ends in 00.
                if bytes.get(at + 1).is_none_or(|&next| next == 0) {
                    candidates.valid(frame(at + 2).plus(-weights::ENDS_IN_ZERO), || true);
                }
                return;
            }
        }
        if bytes.len() < LONGEST_FRAME {
            let unfinished = frame(OVERHEAD.max(bytes.len() + 1));
            candidates.valid(Candidate { quality: Quality::Valid, ..unfinished.plus(-weights::ANY_LENGTH) }, || false);
        }
    }

    fn damaged_reply(&self, bytes: &[u8], pending: PendingRequest, candidates: &mut Candidates) {
        let (Some(unit), Some(code)) = (pending.address, pending.code) else { return };
        let count = Some(RequestMemo::of(pending).reply_count).filter(|&count| count > 0);
        let header = [Some(unit.number as u8), Some(code.number() as u8), count];
        let reply = Candidate::reply(OVERHEAD, resemblance(bytes, &header) - weights::DAMAGED_REPLY, pending);
        match self.due_len(pending) {
            Some(len) => candidates.damaged(reply.sized(len), 1),
            None => candidates.damaged_of_any_len(reply),
        }
    }
}

impl Grammar for RtuGrammar {
    fn regular(&self, bytes: &[u8], context: &FramingContext, candidates: &mut Candidates) {
        if bytes.len() < HEADER {
            return candidates.need(HEADER, 0.0);
        }
        let [request, reply] = self.sizes(bytes[1]);
        self.offer(bytes, Role::Request, request, context, candidates);
        self.offer(bytes, Role::Reply, reply, context, candidates);
    }

    fn irregular(&self, bytes: &[u8], context: &FramingContext, candidates: &mut Candidates) {
        if let Some(pending) = context.turn.pending() {
            self.damaged_reply(bytes, pending, candidates);
        }
        let unit = Address::narrow(bytes[0]);
        let known = context.priors.knows(unit) && bytes[0] != 0;
        if known {
            candidates.stub(HEADER, context.priors.address_gain(unit));
        }
        if bytes.len() < HEADER || !known && !context.at_boundary {
            return;
        }
        for (role, extent) in self.extents(bytes) {
            if let (PayloadLen::Known(data), true) = (&extent, context.at_boundary) {
                let (frame, at) = (self.frame(bytes, role, data + OVERHEAD, context), HEADER + data);
                candidates.lacking_last_byte(frame, || crc16_modbus(&bytes[..at]).to_le_bytes()[0] == bytes[at]);
            }
            match extent {
                PayloadLen::Known(data @ ..=4) => {
                    candidates.damaged(self.frame(bytes, role, data + OVERHEAD, context), HEADER)
                }
                PayloadLen::Known(data) => {
                    candidates.damaged_or_longer(self.frame(bytes, role, data + OVERHEAD, context), HEADER)
                }
                PayloadLen::After(_) | PayloadLen::Open => {}
            }
        }
        if bytes[1] == 0 || bytes[..HEADER] == [0xFF; HEADER] {
            return;
        }
        for role in Self::possible_roles(bytes, context) {
            Self::by_crc(bytes, candidates, |len| {
                self.frame(bytes, role, len, context).plus(weights::CRC - weights::ANY_LENGTH)
            });
        }
    }

    fn header_len(&self) -> usize {
        7
    }

    fn sum_gain(&self) -> Bits {
        0.0
    }

    fn flaw(&self, frame: &[u8], _candidate: &Candidate) -> Flaw {
        Flaw::checksum(&crc16_modbus(&frame[..frame.len().saturating_sub(2)]).to_le_bytes())
    }

    fn reply_len(&self, request: &RequestView) -> Option<usize> {
        match (request.bytes[1], quantities(request.bytes).1) {
            (5 | 6 | 21 | 22, _) => Some(request.bytes.len()),
            (15 | 16, _) => Some(OVERHEAD + 4),
            (_, 0) => None,
            (_, count) => Some(OVERHEAD + 1 + usize::from(count)),
        }
    }

    /// A write's reply repeats its address and its value or quantity (Modbus Application Protocol §6.5 to §6.12).
    fn fits(&self, request: &RequestView, reply: &[u8]) -> bool {
        let repeats = !matches!(request.bytes[1], 5 | 6 | 15 | 16 | 22) || reply.get(..6) == request.bytes.get(..6);
        repeats && self.reply_len(request).is_none_or(|len| len == reply.len())
    }

    fn readdress(&self, frame: &Frame, address: Address) -> Option<Bytes> {
        let mut bytes = Bytes::from_slice(frame.bytes.split_last_chunk::<2>()?.0);
        *bytes.first_mut()? = address.number.try_into().ok()?;
        add_crc(&mut bytes);
        Some(bytes)
    }

    fn learn(&mut self, frame: &[u8], candidate: &Candidate, idle: Option<Duration>) {
        let Some(idle) = idle.filter(|_| candidate.role != Role::Noise) else { return };
        if candidate.paired && candidate.is_valid() && !echoes(frame[1]) {
            let slowest = &mut self.slowest[usize::from(frame[0])];
            *slowest = idle.max(slowest.scaled(0.9));
        } else if self.unanswered && candidate.role == Role::Request && idle > PROMPT {
            self.time_out = Some(idle);
        }
        self.unanswered = candidate.expects_reply && candidate.is_valid();
    }
}

#[cfg(test)]
mod tests {
    use crate::line::text::bytes;
    use crate::protocol::Role::*;
    use crate::protocol::grammar::Quality::*;
    use crate::protocol::grammar::testing::Bench;

    #[test]
    fn a_read_and_its_replies() {
        let request = bytes("11 03 00 6B 00 03 76 87");
        // A new unit -1, a listed function 4, a sensible quantity 7, the CRC 16.
        assert_eq!(Bench::new("modbus").best(&request), Some((Request, Certain, 26.0)));
        let asked = Bench::new("modbus").after(&request);
        // Unit, function and count 24, the CRC 16, on cue 4.
        assert_eq!(asked.best(&bytes("11 03 06 AE 41 56 52 43 40 49 AD")), Some((Reply, Certain, 44.0)));
        // The same without the CRC, and damage -10.
        assert_eq!(asked.best(&bytes("11 03 06 AE 41 56 52 43 41 49 AD")), Some((Reply, Damaged, 18.0)));
    }

    #[test]
    fn a_write_is_a_request_first_and_then_its_own_reply() {
        let write = bytes("11 06 00 01 00 03 9A 9B");
        assert_eq!(Bench::new("modbus").best(&write), Some((Request, Certain, 19.0)));
        // The one known unit 8 - log2(1 + 3), a listed function 4, mirrored 8, the CRC 16, on cue 4.
        assert_eq!(Bench::new("modbus").after(&write).best(&write), Some((Reply, Certain, 38.0)));
    }
}
