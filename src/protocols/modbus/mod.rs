//! Modbus RTU.

pub mod crc;
mod grammar;
mod interop;
pub mod map;
mod state;
mod traffic;
mod weights;

pub(super) use self::grammar::RtuGrammar;
pub(super) use self::interop::TCP;
pub(super) use self::state::UnitStates;
pub(super) use self::traffic::Units;
use super::BuiltIn;
use crate::dissect::model::BuiltInEnvelope;
use crate::line::{Bytes, Duration, LineSettings};
use crate::protocol::grammar::Grammar;
use crate::protocol::interop::Interop;
use crate::protocol::traffic::Site;
use crate::protocol::{DeviceState, Facts, Frame, LinkLayer, Protocol, StockDissector, TimingRules};

pub const BUILT_IN: BuiltIn = BuiltIn {
    name: "modbus",
    table: include_str!("../../../dissectors/modbus.toml"),
    envelope: BuiltInEnvelope::named("modbus"),
    link_layer: &Rtu,
    aliases: &[],
    sites: &[&SITE],
};

const SITE: Site = Site {
    name: "modbus",
    about: "Five Modbus RTU units",
    protocol: "modbus",
    traffic: |settings, gentle, rng| Box::new(Units::new(settings, gentle, rng)),
};

#[derive(Debug)]
struct Rtu;

impl LinkLayer for Rtu {
    fn grammar(&self, protocol: &Protocol) -> Option<Box<dyn Grammar>> {
        Some(Box::new(RtuGrammar::new(protocol)))
    }

    fn facts(&self, _protocol: &Protocol) -> Facts {
        Facts { replies_repeat_request: true, stock_dissector: Some(StockDissector::Network(&TCP)), ..Facts::COMMON }
    }

    /// Modbus over Serial Line §2.5.1.1, which above 19200 baud fixes the times instead of counting characters.
    fn timing(&self, _protocol: &Protocol, settings: LineSettings) -> TimingRules {
        let (pause, silence) = match settings.baud.get() {
            ..=19_200 => (settings.char_time().scaled(1.5), settings.char_time().scaled(3.5)),
            _ => (Duration::from_micros(750), Duration::from_micros(1_750)),
        };
        TimingRules { pause_limit: Some(pause), before_request: silence, before_reply: silence }
    }

    fn interop(&self) -> Interop {
        interop::INTEROP
    }

    fn device_state(&self) -> Option<Box<dyn DeviceState>> {
        let unwrap = |frame: &[u8]| Bytes::from_slice(&frame[..frame.len().saturating_sub(2)]);
        Some(Box::new(UnitStates::new(unwrap, crc::with_crc)))
    }

    fn stock_message(&self, frame: &Frame) -> Option<Bytes> {
        frame.bytes.split_last_chunk::<2>().map(|(message, _crc)| Bytes::from_slice(message))
    }
}
