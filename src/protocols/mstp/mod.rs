//! BACnet MS/TP (ASHRAE 135, clause 9): masters that pass a token, and ask one another and slaves while they hold it.

mod envelope;
mod findings;
mod grammar;
mod ring;
#[cfg(test)]
mod tests;
mod traffic;

use super::BuiltIn;
use crate::dissect::model::BuiltInEnvelope;
use crate::line::{Bytes, Duration, LineSettings};
use crate::protocol::finding::Kind;
use crate::protocol::grammar::Grammar;
use crate::protocol::interop::Interop;
use crate::protocol::traffic::Site;
use crate::protocol::{Facts, Frame, LinkLayer, Monitor, Protocol, StockDissector, TimingRules};

pub const BUILT_IN: BuiltIn = BuiltIn {
    name: "mstp",
    table: include_str!("../../../dissectors/mstp.toml"),
    envelope: BuiltInEnvelope::named("mstp"),
    link_layer: &Mstp,
    aliases: &[],
    sites: &[&SITE],
};

const SITE: Site = Site {
    name: "mstp",
    about: "Three BACnet masters in a ring, and five slaves",
    protocol: "mstp",
    traffic: |settings, gentle, rng| Box::new(traffic::Building::new(settings, gentle, rng)),
};

/// The standard's Treply_delay, within which a station must answer or postpone its answer.
const REPLY_LIMIT: Duration = Duration::from_millis(250);

/// Wireshark's, and pcap's LINKTYPE_BACNET_MS_TP.
const DISSECTOR: &str = "mstp";
const LINK_TYPE: u32 = 165;

#[derive(Debug)]
struct Mstp;

impl LinkLayer for Mstp {
    fn grammar(&self, _protocol: &Protocol) -> Option<Box<dyn Grammar>> {
        Some(Box::new(grammar::MstpGrammar))
    }

    fn facts(&self, _protocol: &Protocol) -> Facts {
        Facts {
            passes_token: true,
            reply_limit: Some(REPLY_LIMIT),
            stock_dissector: Some(StockDissector::Link { name: DISSECTOR, link_type: LINK_TYPE }),
            ..Facts::COMMON
        }
    }

    /// The standard's Tframe_gap.
    fn timing(&self, _protocol: &Protocol, settings: LineSettings) -> TimingRules {
        TimingRules { pause_limit: Some(settings.bit_times(20)), ..TimingRules::default() }
    }

    fn monitor(&self) -> Option<Box<dyn Monitor>> {
        Some(Box::new(ring::Ring::default()))
    }

    fn interop(&self) -> Interop {
        Interop { link_type: Some(LINK_TYPE), dissector: Some(DISSECTOR), ..Interop::default() }
    }

    fn own_kinds(&self) -> &'static [Kind] {
        findings::KINDS
    }

    fn stock_message(&self, frame: &Frame) -> Option<Bytes> {
        (frame.bytes[..] != [envelope::PADDING]).then(|| frame.bytes.clone())
    }
}
