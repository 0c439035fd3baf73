//! Modbus ASCII. It shares all but its envelope with Modbus RTU.

mod envelope;
mod grammar;
mod traffic;

use super::BuiltIn;
use super::modbus::{TCP, UnitStates};
use crate::dissect::model::BuiltInEnvelope;
use crate::line::{Bytes, Duration, LineSettings};
use crate::protocol::grammar::Grammar;
use crate::protocol::traffic::Site;
use crate::protocol::{DeviceState, Facts, Frame, LinkLayer, Protocol, StockDissector, TimingRules};

pub const BUILT_IN: BuiltIn = BuiltIn {
    name: "modbus_ascii",
    table: include_str!("../../../dissectors/modbus_ascii.toml"),
    envelope: BuiltInEnvelope {
        hex_between: Some((&[envelope::START], envelope::END)),
        ..BuiltInEnvelope::named("modbus_ascii")
    },
    link_layer: &Ascii,
    aliases: &[],
    sites: &[&SITE],
};

const SITE: Site = Site {
    name: "modbus-ascii",
    about: "Five Modbus ASCII units",
    protocol: "modbus_ascii",
    traffic: |settings, gentle, rng| Box::new(traffic::AsciiUnits::new(settings, gentle, rng)),
};

/// Modbus over Serial Line §2.5.2.1.
const PAUSE_LIMIT: Duration = Duration::from_millis(1_000);

#[derive(Debug)]
struct Ascii;

impl LinkLayer for Ascii {
    fn grammar(&self, protocol: &Protocol) -> Option<Box<dyn Grammar>> {
        Some(Box::new(grammar::AsciiGrammar::new(protocol)))
    }

    fn facts(&self, _protocol: &Protocol) -> Facts {
        Facts {
            replies_repeat_request: true,
            least_data_bits: 7,
            is_text: true,
            stock_dissector: Some(StockDissector::Network(&TCP)),
            ..Facts::COMMON
        }
    }

    fn timing(&self, _protocol: &Protocol, _settings: LineSettings) -> TimingRules {
        TimingRules { pause_limit: Some(PAUSE_LIMIT), ..TimingRules::default() }
    }

    fn device_state(&self) -> Option<Box<dyn DeviceState>> {
        Some(Box::new(UnitStates::new(|frame| envelope::message(frame).unwrap_or_default(), envelope::frame)))
    }

    fn stock_message(&self, frame: &Frame) -> Option<Bytes> {
        envelope::message(&frame.bytes)
    }
}
