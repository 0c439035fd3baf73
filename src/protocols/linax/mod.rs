//! The LINAX 4000M chart recorder, and the PROFIBUS FDL (DIN 19245) that it speaks.

mod grammar;
mod monitor;
mod procedure;
mod settings;
mod traffic;
mod weights;

use super::BuiltIn;
use crate::dissect::model::BuiltInEnvelope;
use crate::line::{Duration, LineSettings};
use crate::protocol::grammar::Grammar;
use crate::protocol::interop::Interop;
use crate::protocol::procedure::{Pairs, ProcedureFinder};
use crate::protocol::traffic::Site;
use crate::protocol::{Code, Facts, Follower, Frame, Hazards, LinkLayer, Monitor, Protocol, TimingRules};

pub const BUILT_IN: BuiltIn = BuiltIn {
    name: "linax",
    table: include_str!("../../../dissectors/linax.toml"),
    envelope: BuiltInEnvelope::named("fdl"),
    link_layer: &Fdl,
    aliases: &[],
    sites: &[&SITE],
};

const SITE: Site = Site {
    name: "linax",
    about: "Four chart recorders",
    protocol: "linax",
    traffic: |settings, gentle, rng| Box::new(traffic::Recorders::new(settings, gentle, rng)),
};

/// LINAX manual §4.5.
const REPLY_LIMIT: Duration = Duration::from_millis(300);
/// With this, a PROFIBUS master looks for new stations at every free address.
const REQUEST_FDL_STATUS: Code = Code::Number(0x49);

/// Bits of the frame control byte. The two of the frame count tell a new request from a retry.
const IS_REQUEST: u16 = 0x40;
const FRAME_COUNT: u16 = 0x30;

#[derive(Debug)]
struct Fdl;

impl LinkLayer for Fdl {
    fn grammar(&self, _protocol: &Protocol) -> Option<Box<dyn Grammar>> {
        Some(Box::new(grammar::FdlGrammar::default()))
    }

    /// pcap's LINKTYPE_PROFIBUS_DL, for which Wireshark has no dissector.
    fn interop(&self) -> Interop {
        Interop { link_type: Some(257), ..Interop::default() }
    }

    fn facts(&self, _protocol: &Protocol) -> Facts {
        Facts { reply_limit: Some(REPLY_LIMIT), ..Facts::COMMON }
    }

    /// LINAX manual §4.5.
    fn timing(&self, _protocol: &Protocol, settings: LineSettings) -> TimingRules {
        TimingRules {
            pause_limit: Some(settings.char_time() * 3),
            before_request: settings.bit_times(33),
            before_reply: Duration::ZERO,
        }
    }

    fn monitor(&self) -> Option<Box<dyn Monitor>> {
        Some(Box::new(monitor::MasterMonitor::default()))
    }

    fn follower(&self) -> Option<Box<dyn Follower>> {
        Some(Box::new(settings::RateFollower::default()))
    }

    fn procedure_finder(&self) -> Option<Box<dyn ProcedureFinder>> {
        Some(Pairs::finder(procedure::step))
    }

    fn revise_hazards(&self, request: &Frame, hazards: &mut Hazards) {
        settings::drop_unchanged(request, hazards);
    }

    fn service(&self, code: Code) -> Code {
        match code {
            Code::Number(control) if control & IS_REQUEST != 0 => Code::Number(control & !FRAME_COUNT),
            _ => code,
        }
    }

    fn is_probe(&self, request: &Frame) -> bool {
        request.code == Some(REQUEST_FDL_STATUS)
    }
}
