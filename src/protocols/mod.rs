//! The built-in protocols, one folder each, and the registry through which general code reaches them.
//!
//! `docs/adding-a-protocol.md` walks through adding one.

pub mod cpxb;
mod custom;
pub mod dtp;
pub mod linax;
mod load;
pub mod modbus;
pub mod modbus_ascii;
pub mod mstp;
mod parts;
mod raw;
pub mod wenglor;

#[cfg(test)]
pub use load::library;

use self::modbus::map as sheet;
use crate::dissect::model::BuiltInEnvelope;
use crate::dissect::script::Syntax;
use crate::protocol::LinkLayer;
use crate::protocol::finding::Kind;
use crate::protocol::interop::{Interop, NetworkForm};
use crate::protocol::traffic::Site;

/// Detection chooses from these, and the manual lists them in this order.
const REGISTRY: &[&BuiltIn] = &[
    &cpxb::BUILT_IN,
    &dtp::BUILT_IN,
    &linax::BUILT_IN,
    &wenglor::BUILT_IN,
    &modbus::BUILT_IN,
    &modbus_ascii::BUILT_IN,
    &mstp::BUILT_IN,
];

/// The installation that `bustap demo` shows.
pub const DEMO: &Site = &cpxb::CAR_PARK;

/// What a table in a spreadsheet extends; [`sheet`] reads it.
const SHEET_BASE: &BuiltIn = &modbus::BUILT_IN;

/// How a table's fields of scripts are cut into tokens.
const SCRIPTS: &Syntax = &dtp::SCRIPT_SYNTAX;

/// All that makes a built-in protocol.
pub struct BuiltIn {
    /// As for `--protocol`, and as in its table.
    name: &'static str,
    table: &'static str,
    /// What a table's `envelope` key calls the link layer, and what the table's loader must know of it.
    envelope: BuiltInEnvelope,
    link_layer: &'static dyn LinkLayer,
    /// Further names, each with the generation that it forces on every device, or 0.
    aliases: &'static [(&'static str, u8)],
    /// The first is the one that the project's tests and figures use.
    sites: &'static [&'static Site],
}

/// The protocols that detection chooses from. `raw` is built in too.
pub fn names() -> impl Iterator<Item = &'static str> + Clone {
    REGISTRY.iter().map(|built_in| built_in.name)
}

/// Names such as `dtpm`, which choose a protocol and say more.
pub fn aliases() -> impl Iterator<Item = &'static str> + Clone {
    REGISTRY.iter().flat_map(|built_in| built_in.aliases).map(|alias| alias.0)
}

/// Every kind of finding: the general ones, and those of single protocols.
pub fn finding_kinds() -> impl Iterator<Item = Kind> {
    Kind::GENERAL.iter().chain(REGISTRY.iter().flat_map(|built_in| built_in.link_layer.own_kinds())).copied()
}

/// How other tools show each protocol, with its name.
pub fn interops() -> impl Iterator<Item = (&'static str, Interop)> + Clone {
    REGISTRY.iter().map(|built_in| (built_in.name, built_in.link_layer.interop()))
}

pub fn network_forms() -> impl Iterator<Item = &'static NetworkForm> {
    interops().filter_map(|(_, interop)| interop.network)
}

/// Every installation that can be simulated.
pub fn sites() -> impl Iterator<Item = &'static Site> {
    REGISTRY.iter().flat_map(|built_in| built_in.sites).copied()
}

/// One installation for each protocol.
#[cfg(test)]
pub fn main_sites() -> impl Iterator<Item = &'static Site> {
    REGISTRY.iter().map(|built_in| built_in.sites[0])
}

/// Those of which a replay can play the master or the devices.
#[cfg(test)]
pub fn replayable_sites() -> impl Iterator<Item = &'static Site> {
    let passes_token = |site: &Site| crate::protocol::Protocol::load(site.protocol).unwrap().facts().passes_token;
    main_sites().filter(move |site| !passes_token(site))
}
