//! CPXB: address, function, payload, sum. Nothing marks a frame's start, and only its request explains a reply.

use super::weights;
use crate::line::{Bytes, Duration};
use crate::protocol::checksum::sum8;
use crate::protocol::grammar::RequestView;
use crate::protocol::grammar::{
    BYTE, Bits, Candidate, Candidates, Flaw, FramingContext, Grammar, PayloadLen, PendingRequest, Priors, resemblance,
};
use crate::protocol::{Address, Code, Frame, Protocol, Role, Shape, Size};

/// The manual's longest payload has 16 bytes; an undocumented one is looked for this far.
const LONGEST_PAYLOAD: usize = 24;
/// The one write whose acknowledgement the manual (§3, function 0x4B) prints with a checksum.
const SET_ZERO_SYMBOL: u8 = 0x4B;
/// The one reply that the manual (§3, function 0x24) prints with the plain sum.
const READ_PASSAGE_SENSORS: u8 = 0x24;

/// [`PendingRequest::detail`] is the length of a valid request's payload.
pub struct CpxbGrammar {
    shapes: Box<[Option<Shape>; 256]>,
    /// For each address width, a bit for each payload length that some reply has.
    reply_lens: [u32; 2],
    /// Acknowledgements without a checksum since the last one with.
    bare_acks: u8,
}

fn width(address: Address) -> usize {
    1 + usize::from(address.wide)
}

fn address_at(bytes: &[u8], wide: bool) -> Option<Address> {
    match (bytes, wide) {
        ([high, low, ..], true) => Some(Address::wide(u16::from_be_bytes([*high, *low]))),
        ([number, ..], false) => Some(Address::narrow(*number)),
        _ => None,
    }
}

fn address_bytes(address: Address) -> impl Iterator<Item = u8> {
    (address.number as u16).to_be_bytes().into_iter().skip(usize::from(!address.wide))
}

/// The bytes are the address, as far as they go.
fn may_open_with(bytes: &[u8], address: Address) -> bool {
    let [high, low] = (address.number as u16).to_be_bytes();
    if address.wide { bytes[0] == high && bytes.get(1).is_none_or(|&byte| byte == low) } else { bytes[0] == low }
}

fn function(pending: PendingRequest) -> Option<u8> {
    pending.code.map(|code| code.number() as u8)
}

fn is_long(payload: usize) -> bool {
    payload >= 7
}

fn bulk(payload: usize) -> Bits {
    if is_long(payload) { weights::LONG_PAYLOAD } else { 0.0 }
}

#[inline]
fn sum_holds(frame: &[u8], inverted: bool) -> bool {
    frame.split_last().is_some_and(|(&last, body)| last == if inverted { !sum8(body) } else { sum8(body) })
}

impl CpxbGrammar {
    pub fn new(protocol: &Protocol) -> Self {
        let shapes = protocol.shapes_by_byte();
        let mut reply_lens = [0; 2];
        for shape in shapes.iter().flatten() {
            if let Some(Size::Fixed(len @ 1..=LONGEST_PAYLOAD)) = shape.reply {
                reply_lens[0] |= u32::from(shape.narrow) << len;
                reply_lens[1] |= u32::from(shape.wide) << len;
            }
        }
        Self { shapes, reply_lens, bare_acks: 0 }
    }

    fn shape(&self, function: u8, wide: bool) -> Option<Shape> {
        self.shapes[usize::from(function)].filter(|shape| if wide { shape.wide } else { shape.narrow })
    }

    fn pending_shape(&self, pending: PendingRequest) -> Option<Shape> {
        self.shapes[usize::from(function(pending)?)]
    }

    /// A request with the gain of its address and function, and no length yet.
    #[inline(always)]
    fn request(&self, address: Address, function: u8, context: &FramingContext) -> Candidate {
        let code = Code::Number(function.into());
        let shape = self.shape(function, address.wide);
        let address_gain = match address.number {
            0 if shape.is_some_and(|shape| shape.reply.is_some()) => weights::READING_BROADCAST,
            0 => context.priors.address_gain(address).max(0.0),
            _ => context.priors.address_gain(address),
        };
        // A device that is due to answer is likelier to do so than to be asked something else.
        let interrupts = context
            .turn
            .pending()
            .is_some_and(|pending| pending.address == Some(address) && pending.code != Some(code));
        let address_gain = address_gain - if interrupts { weights::INTERRUPTION } else { 0.0 };
        let function_gain = match shape {
            None => weights::UNKNOWN_FUNCTION,
            Some(_) if context.turn.request.is_some_and(|pending| pending.code == Some(code)) => {
                weights::REPEATED_FUNCTION
            }
            Some(_) if context.priors.knows_code(code) => weights::SEEN_FUNCTION,
            Some(_) => weights::KNOWN_FUNCTION,
        };
        let pending = PendingRequest {
            address: Some(address),
            code: Some(code),
            awaited: u8::from(address.number != 0),
            detail: 0,
        };
        Candidate::request(0, address_gain + function_gain, pending)
    }

    fn acknowledgements(&self, bytes: &[u8], pending: PendingRequest, reply: Candidate, candidates: &mut Candidates) {
        let checked = function(pending) == Some(SET_ZERO_SYMBOL);
        candidates.valid(reply.plus(if checked { -weights::ODD_ACKNOWLEDGEMENT } else { 0.0 }), || true);
        // A checksum that looks like a stray byte is one, unless this bus is known to send checksums here.
        let surprise = match bytes.get(reply.len) {
            _ if checked => 0.0,
            Some(0x00 | 0xFF) if self.bare_acks > 0 => weights::STRAY_AS_CHECKSUM,
            Some(&byte) if Priors::is_stray(byte) && self.bare_acks > 3 => weights::STRAY_AS_CHECKSUM,
            _ => weights::ODD_ACKNOWLEDGEMENT,
        };
        let len = reply.len + 1;
        candidates.valid(reply.sized(len).plus(weights::CHECKSUM - surprise), || sum_holds(&bytes[..len], true));
    }

    /// Offers every length at which the sum holds. Only the next frame can tell which is right.
    #[inline]
    fn by_sum(bytes: &[u8], candidate: Candidate, header: usize, candidates: &mut Candidates) {
        let inversion = if candidate.role == Role::Reply { 0xFF } else { 0 };
        let longest = header + LONGEST_PAYLOAD + 1;
        let mut sum = sum8(&bytes[..header.min(bytes.len())]);
        for at in header..longest.min(bytes.len()) {
            if bytes[at] == sum ^ inversion {
                candidates.valid(candidate.sized(at + 1), || bytes[..at].iter().any(|&byte| byte != 0));
            }
            sum = sum.wrapping_add(bytes[at]);
        }
        if bytes.len() < longest {
            candidates.valid(candidate.sized(bytes.len().max(header) + 1), || false);
        }
    }

    #[inline(always)]
    fn regular_request(&self, bytes: &[u8], wide: bool, context: &FramingContext, candidates: &mut Candidates) {
        let width = 1 + usize::from(wide);
        let (Some(address), Some(&function)) = (address_at(bytes, wide), bytes.get(width)) else {
            candidates
                .need(width + 1, address_at(bytes, wide).map_or(0.0, |address| context.priors.address_gain(address)));
            return;
        };
        match self.shape(function, wide).map(|shape| shape.request.extent(bytes, width + 1)) {
            Some(PayloadLen::Known(payload)) => {
                let len = width + payload + 2;
                if bytes.get(..len).is_some_and(|frame| !sum_holds(frame, false)) {
                    return;
                }
                let credit = if context.at_boundary && !context.priors.is_noisy() || context.priors.knows(address) {
                    bulk(payload)
                } else {
                    weights::STRANGER_IN_NOISE
                };
                let mut request = self.request(address, function, context).sized(len).plus(weights::CHECKSUM + credit);
                request.next.request.iter_mut().for_each(|pending| pending.detail = payload as u32);
                // A line stuck low sends this too. It beats a stray byte, but not a longer run of zeros.
                let all_zero = address.number == 0 && function == 0;
                candidates.valid(
                    if all_zero {
                        Candidate { gain: weights::ALL_ZERO_MARGIN - context.priors.stray_cost(), ..request }
                    } else {
                        request
                    },
                    || true,
                );
            }
            Some(PayloadLen::After(due)) => candidates.need(due, self.request(address, function, context).gain),
            Some(PayloadLen::Open) | None => {}
        }
    }

    fn irregular_reply(&self, bytes: &[u8], pending: PendingRequest, candidates: &mut Candidates) {
        let Some(address) = pending.address else { return };
        let header = &(address.number as u16).to_be_bytes().map(Some)[usize::from(!address.wide)..];
        let size = self.pending_shape(pending).map(|shape| shape.reply);
        let len = match size {
            Some(Some(Size::Fixed(payload))) => header.len() + payload + 1,
            _ => header.len(),
        };
        candidates.damaged(Candidate::reply(len, resemblance(bytes, header), pending), 1);
        if address_at(bytes, address.wide) == Some(address) {
            let surprise = if matches!(size, None | Some(Some(Size::Open))) {
                weights::OPEN_LENGTH
            } else {
                weights::ODD_REPLY_LENGTH
            };
            let gain = BYTE * header.len() as Bits + weights::CHECKSUM - surprise;
            // A read's reply with no payload is likelier one that lost a zero.
            Self::by_sum(bytes, Candidate::reply(0, gain, pending), header.len() + 1, candidates);
        }
    }

    #[inline(always)]
    fn irregular_at_width(&self, bytes: &[u8], wide: bool, context: &FramingContext, candidates: &mut Candidates) {
        let Some(address) = address_at(bytes, wide) else { return };
        let known = context.priors.knows(address);
        if !known && (!context.at_boundary || context.priors.is_noisy()) {
            return;
        }
        let (width, address_gain) = (width(address), context.priors.address_gain(address));
        if known && address.number != 0 {
            candidates.stub(width, address_gain.min(weights::STUB));
        }
        let mut lens = self.reply_lens[usize::from(wide)];
        while lens != 0 && address.number != 0 {
            let payload = lens.trailing_zeros() as usize;
            lens &= lens - 1;
            let rarity = if wide && payload == 1 {
                weights::BAY_STATE_ORPHAN
            } else {
                weights::OTHER_ORPHAN + weights::ORPHAN_BYTE * payload as Bits
            };
            let len = width + payload + 1;
            let orphan =
                Candidate::orphan(len, address_gain + weights::CHECKSUM - rarity, context, Some(address), None);
            candidates.valid(orphan, || sum_holds(&bytes[..len], true));
        }
        let Some(&function) = bytes.get(width).filter(|&&function| function != 0 || address.number != 0) else {
            return;
        };
        let request = self.request(address, function, context);
        let size = self.shape(function, wide).map(|shape| shape.request.extent(bytes, width + 1));
        if let Some(PayloadLen::Known(payload)) = size {
            candidates.damaged(request.sized(width + payload + 2), width + 1);
        } else if known {
            candidates.damaged(request.sized(width + 2), width + 1);
        }
        let surprise = if matches!(size, None | Some(PayloadLen::Open)) {
            weights::OPEN_LENGTH
        } else {
            weights::ODD_REQUEST_LENGTH
        };
        Self::by_sum(bytes, request.plus(weights::CHECKSUM - surprise), width + 1, candidates);
    }
}

impl Grammar for CpxbGrammar {
    fn regular(&self, bytes: &[u8], context: &FramingContext, candidates: &mut Candidates) {
        if let Some(pending) = context.turn.pending()
            && let Some(address) = pending.address
            && may_open_with(bytes, address)
        {
            let width = width(address);
            let vouches = if is_long(pending.detail as usize) { weights::LONG_PAYLOAD_ANSWERED } else { 0.0 };
            let reply = Candidate::reply(width, BYTE * width as Bits + vouches, pending);
            match self.pending_shape(pending).and_then(|shape| shape.reply).map(|size| size.extent(bytes, width)) {
                None => self.acknowledgements(bytes, pending, reply, candidates),
                Some(PayloadLen::Known(payload)) => {
                    let len = width + payload + 1;
                    candidates.valid(reply.sized(len).plus(weights::CHECKSUM + bulk(payload)), || {
                        sum_holds(&bytes[..len], true)
                            || function(pending) == Some(READ_PASSAGE_SENSORS) && sum_holds(&bytes[..len], false)
                    });
                }
                Some(PayloadLen::After(due)) => candidates.need(due, reply.gain),
                Some(PayloadLen::Open) => {}
            }
        }
        self.regular_request(bytes, false, context, candidates);
        self.regular_request(bytes, true, context, candidates);
    }

    fn irregular(&self, bytes: &[u8], context: &FramingContext, candidates: &mut Candidates) {
        if let Some(pending) = context.turn.pending() {
            self.irregular_reply(bytes, pending, candidates);
        }
        self.irregular_at_width(bytes, false, context, candidates);
        self.irregular_at_width(bytes, true, context, candidates);
    }

    fn header_len(&self) -> usize {
        3
    }

    fn sum_gain(&self) -> Bits {
        weights::CHECKSUM
    }

    fn flaw(&self, frame: &[u8], candidate: &Candidate) -> Flaw {
        let sum = sum8(&frame[..frame.len() - 1]);
        match candidate.role {
            Role::Request => Flaw::checksum(&[sum]),
            _ if candidate.address.is_some_and(|address| width(address) == frame.len()) => Flaw::Envelope,
            _ => Flaw::checksum(&[!sum]),
        }
    }

    fn reply_len(&self, request: &RequestView) -> Option<usize> {
        let Size::Fixed(payload) = self.shapes[request.code_byte()?]?.reply? else { return None };
        Some(width(request.address?) + payload + 1)
    }

    fn readdress(&self, frame: &Frame, address: Address) -> Option<Bytes> {
        let old = frame.address?;
        let number = if old.wide { address.number } else { u8::try_from(address.number).ok()?.into() };
        let mut bytes: Bytes = address_bytes(Address { number, ..old }).collect();
        if let Some((_, payload)) = frame.bytes.get(width(old)..)?.split_last() {
            bytes.extend_from_slice(payload);
            let sum = sum8(&bytes);
            bytes.push(if sum_holds(&frame.bytes, true) { !sum } else { sum });
        }
        Some(bytes)
    }

    fn learn(&mut self, frame: &[u8], candidate: &Candidate, _idle: Option<Duration>) {
        let Some(address) = candidate.address.filter(|_| candidate.paired && candidate.is_valid()) else { return };
        if frame.len() == width(address) {
            self.bare_acks = self.bare_acks.saturating_add(1);
        } else if frame.len() == width(address) + 1 && candidate.code != Some(Code::Number(SET_ZERO_SYMBOL.into())) {
            self.bare_acks = 0;
        }
    }
}

#[cfg(test)]
mod tests {
    use crate::line::text::bytes;
    use crate::protocol::Role::*;
    use crate::protocol::grammar::Quality::*;
    use crate::protocol::grammar::testing::Bench;

    #[test]
    fn a_poll_gains_more_once_its_sensor_is_known() {
        let poll = bytes("1C 27 10 53");
        // A new address -1, a listed function 2, the sum 8.
        assert_eq!(Bench::new("cpxb").best(&poll), Some((Request, Valid, 9.0)));
        // The one known address 16 - log2(1 + 3), the same function again 7, the sum 8.
        let warm = Bench::new("cpxb").after(&poll).after(&bytes("1C 27 01 BB"));
        assert_eq!(warm.best(&poll), Some((Request, Valid, 29.0)));
    }

    #[test]
    fn a_reply_is_weighed_by_its_request() {
        let asked = Bench::new("cpxb").after(&bytes("1C 27 10 53"));
        // The address 16, the sum 8, on cue 4.
        assert_eq!(asked.best(&bytes("1C 27 01 BB")), Some((Reply, Valid, 28.0)));
        // The address 16, on cue 4, damage -10.
        assert_eq!(asked.best(&bytes("1C 27 01 BA")), Some((Reply, Damaged, 10.0)));
    }

    #[test]
    fn a_write_is_acknowledged_by_the_bare_address() {
        let asked = Bench::new("cpxb").after(&bytes("1C 27 19 5C"));
        assert_eq!(asked.best(&bytes("1C 27")), Some((Reply, Valid, 20.0)));
    }
}
