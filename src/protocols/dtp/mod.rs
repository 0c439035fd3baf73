//! DTP and DTPM: two generations of LED displays, with one envelope.

mod download;
mod follower;
mod grammar;
mod monitor;
mod packet;
mod procedure;
mod traffic;
mod transfer;
mod upload;
mod weights;

use std::sync::Arc;

use super::BuiltIn;
use crate::dissect::model::BuiltInEnvelope;
use crate::dissect::script::Syntax;
use crate::line::{Duration, LineSettings};
use crate::protocol::finding::Kind;
use crate::protocol::grammar::Grammar;
use crate::protocol::procedure::ProcedureFinder;
use crate::protocol::traffic::Site;
use crate::protocol::transfer::FileFinder;
use crate::protocol::{Facts, Follower, LinkLayer, Monitor, Protocol, TimingRules};

pub const BUILT_IN: BuiltIn = BuiltIn {
    name: "dtp",
    table: include_str!("../../../dissectors/dtp.toml"),
    envelope: BuiltInEnvelope::named("dtp"),
    link_layer: &Dtp,
    aliases: &[("dtp-2002", DTP_2002), ("dtpm", DTPM)],
    sites: &[&SITE],
};

const SITE: Site = Site {
    name: "dtp",
    about: "Four LED displays of both generations",
    protocol: "dtp",
    traffic: |settings, gentle, rng| Box::new(traffic::Displays::new(settings, gentle, rng)),
};

/// The generations, numbered as in the table.
const DTP_2002: u8 = 1;
const DTPM: u8 = 2;

/// The 2002 manual, in its paragraphs on timing.
const REPLY_LIMIT: Duration = Duration::from_millis(1_000);

/// The token table of the 2002 manual, and DTPM manual §3 for the prefixes.
pub const SCRIPT_SYNTAX: Syntax = Syntax {
    first_token: 0x96,
    escape: 0xAE,
    prefixes: [0x03, 0x04],
    bare_generation: DTP_2002,
    prefixed_generation: DTPM,
    // Colours, blinking and inversion.
    within_words: &[0xA0..=0xA2, 0xC0..=0xC3],
};

#[derive(Debug)]
struct Dtp;

impl LinkLayer for Dtp {
    fn grammar(&self, protocol: &Protocol) -> Option<Box<dyn Grammar>> {
        Some(Box::new(grammar::DtpGrammar::new(protocol)))
    }

    fn facts(&self, _protocol: &Protocol) -> Facts {
        Facts {
            unchecked_refusals: true,
            group_address: Some("LocalCast"),
            reply_limit: Some(REPLY_LIMIT),
            ..Facts::COMMON
        }
    }

    /// The 2002 manual, in its paragraphs on timing.
    fn timing(&self, _protocol: &Protocol, _settings: LineSettings) -> TimingRules {
        let turnaround = Duration::from_millis(16);
        TimingRules {
            pause_limit: Some(Duration::from_millis(100)),
            before_request: turnaround,
            before_reply: turnaround,
        }
    }

    fn follower(&self) -> Option<Box<dyn Follower>> {
        Some(Box::new(follower::DisplayFollower::default()))
    }

    fn procedure_finder(&self) -> Option<Box<dyn ProcedureFinder>> {
        Some(Box::new(procedure::UploadFinder::new()))
    }

    fn file_finder(&self, protocol: &Arc<Protocol>) -> Option<Box<dyn FileFinder>> {
        Some(Box::new(transfer::Transfers::new(protocol)))
    }

    fn own_kinds(&self) -> &'static [Kind] {
        &[monitor::DUPLICATE_SEND, monitor::DUPLICATE_SUM]
    }

    fn monitor(&self) -> Option<Box<dyn Monitor>> {
        Some(Box::new(monitor::SendMonitor::default()))
    }
}
