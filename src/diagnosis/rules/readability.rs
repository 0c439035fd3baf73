//! Whether the bytes make sense at all, and if not, why.

use super::{Judgement, LEAST_FAILURES, line, percent, share};
use crate::diagnosis::bus::BusStats;
use crate::diagnosis::pattern::{LEAST_BYTES, LineMismatch};
use crate::line::{Baud, LineSettings, Parity};
use crate::protocol::finding::{Finding, Kind, Severity};

/// With less than this share of the bytes in valid frames, chance explains those that are.
const READABLE: f64 = 0.3;
/// So many answered requests are no chance, however much garbage surrounds them.
const CONVERSATION: u64 = 20;

fn decodes(bus: &BusStats, mismatch: Option<LineMismatch>) -> bool {
    let (bytes, understood) = (bus.pattern.bytes(), bus.valid_bytes + bus.repaired_bytes);
    // Repeating garbage can pass a one-byte sum again and again, but it holds no conversation.
    let converses = bus.worked * 10 > bus.valid_frames;
    let flagged = bus.pattern.fault_share() > 0.1;
    let is_proven =
        converses && bus.worked >= CONVERSATION || !bus.facts.weak_checksum && bus.requests >= LEAST_FAILURES;
    // An undriven line's runs say nothing about the settings, once some frames have shown them to be right.
    let idle = if understood * 2 >= LEAST_BYTES && (converses || !bus.facts.weak_checksum || !flagged) {
        bus.idle_bytes
    } else {
        0
    };
    let valid = share(understood, bytes - idle);
    // Bits heard twice leave so few byte values that a weak checksum passes even question and answer by chance.
    let is_mimicked = bus.facts.weak_checksum && matches!(mismatch, Some(LineMismatch::TooFast(_)));
    bytes < LEAST_BYTES
        || is_proven && valid >= if is_mimicked { 0.5 } else { 0.02 }
        || match mismatch {
            Some(LineMismatch::TooFast(_) | LineMismatch::OnlyZeros) => valid >= 0.95 && !flagged,
            _ => valid >= 0.8 || valid >= READABLE && (converses || !flagged),
        }
}

/// False when nothing can be said about the conversation.
pub fn is_readable(judgement: &mut Judgement) -> bool {
    let bus = judgement.bus;
    let bytes = bus.pattern.bytes();
    let mut fail = |kind, summary: String| {
        judgement.add(Finding::new(kind, Severity::Error, &bus.undecoded, &summary));
        false
    };
    if bytes == 0 {
        return fail(Kind::NoTraffic, "not one byte was heard".into());
    }
    let name = bus.protocol_name.as_deref().unwrap_or_default();
    let mismatch = bus.pattern.verdict();
    // One frame in 256 passes a wrong one-byte checksum too.
    let never_holds = bus.bad_checksums >= 3 && (bus.valid_frames * 20).max(bus.repaired_bytes) < bus.bad_checksums;
    let is_shaped = share(bus.bad_checksum_bytes, bytes);
    if never_holds && is_shaped >= if mismatch.is_some() { 0.9 } else { 0.6 } {
        let (count, all) = (bus.bad_checksums, bus.frames);
        let summary =
            format!("the checksum never holds: {count} of {all} frames have the shape of {name}, and fail only that");
        return fail(Kind::WrongChecksum, summary);
    }
    if !bus.is_raw && decodes(bus, mismatch) {
        return true;
    }
    let LineSettings { baud, format } = bus.settings.unwrap_or(LineSettings::COMMON);
    let nothing = format!("nothing decodes at {baud} {format}");
    match mismatch {
        Some(LineMismatch::TooFast(ratio)) => {
            let likely = baud.get() / ratio;
            fail(
                Kind::WrongBaud,
                format!("{nothing}, and every bit is heard several times over: the bus likely runs at {likely} baud"),
            )
        }
        Some(LineMismatch::OnlyZeros) => fail(
            Kind::WrongBaud,
            format!(
                "{nothing}, and all {bytes} bytes are 00: the bus likely runs at {} baud or slower, unless something holds the line low",
                baud.get() / 12
            ),
        ),
        Some(LineMismatch::TooSlow) => {
            let typical = bus.protocol.as_ref().map(|protocol| protocol.default_settings().baud);
            let typical = typical.filter(|&typical| typical > baud && !bus.is_raw && !bus.detected);
            let likely = typical.map_or(baud.get().saturating_mul(2), Baud::get);
            let parity = if format.parity == Parity::None { "" } else { ", or without parity" };
            fail(
                Kind::WrongBaud,
                format!(
                    "{nothing}, and bytes run into one another: the bus likely runs at {likely} baud or faster{parity}"
                ),
            )
        }
        Some(LineMismatch::Inverted) => fail(
            Kind::InvertedLine,
            format!("{nothing}, and every burst ends like a break: A and B are likely swapped"),
        ),
        Some(LineMismatch::MostlyOnes) => fail(
            Kind::InvertedLine,
            format!(
                "{nothing}, and {} of the bits are ones, where real traffic has more zeros: A and B are likely swapped",
                percent(bus.pattern.one_share())
            ),
        ),
        Some(LineMismatch::SevenBits(likely)) => fail(
            Kind::WrongParity,
            format!("{nothing}, and the bytes are text with a parity or stop bit on top: the bus likely uses {likely}"),
        ),
        Some(LineMismatch::Floating) => {
            let summary =
                format!("nothing decodes, and nearly all of the {bytes} bytes are FF or FE: nobody drives the line");
            judgement.add(line::floating(Severity::Error, &bus.undecoded, &summary));
            false
        }
        None if bus.is_raw && !bus.detected => false,
        None if bus.is_raw => {
            fail(Kind::UnknownProtocol, format!("the bytes at {baud} {format} fit no protocol that bustap knows"))
        }
        None => fail(Kind::UnknownProtocol, format!("{nothing} as {name}, though the bytes look well received")),
    }
}
