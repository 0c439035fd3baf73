//! From counts to findings. A cause is named only where it beats its look-alikes and chance.
//!
//! One fault gives one finding, so the rules run from the most specific to the vaguest, and each marks the failures
//! that it has explained.

mod conduct;
mod defects;
mod devices;
mod disturbances;
mod line;
mod odds;
mod period;
mod readability;
mod replies;
mod requests;
mod scan;
mod silences;

use std::collections::{BTreeMap, BTreeSet};

use super::bus::BusStats;
use super::device::Device;
use super::spells::{Losses, Owner};
use crate::line::{Time, WallTimes, share};
use crate::protocol::Address;
use crate::protocol::finding::{Cause, Evidence, Finding, Kind, Severity};

/// Fewer failures than this are no pattern.
const LEAST_FAILURES: u64 = 3;
/// More devices than this with one symptom get one finding.
const MOST_NAMED: usize = 6;

/// The findings of one bus, as they are made.
pub struct Judgement<'a> {
    bus: &'a BusStats,
    wall_times: &'a WallTimes,
    pub findings: Vec<Finding>,
    /// The failures that a finding accounts for.
    explained: BTreeMap<Owner, Losses>,
    /// The addresses that were only tried in a scan, or that damage made up. No device is there.
    pub vacant: BTreeSet<Option<Address>>,
}

impl<'a> Judgement<'a> {
    pub fn of(bus: &'a BusStats, wall_times: &'a WallTimes) -> Self {
        let mut judgement =
            Self { bus, wall_times, findings: Vec::new(), explained: BTreeMap::new(), vacant: BTreeSet::new() };
        if readability::is_readable(&mut judgement) {
            scan::judge(&mut judgement);
            scan::drop_phantoms(&mut judgement);
            defects::judge(&mut judgement);
            replies::judge(&mut judgement);
            disturbances::judge_period(&mut judgement);
            disturbances::judge_jam(&mut judgement);
            if line::hears_both_sides(&mut judgement) {
                requests::judge(&mut judgement);
                silences::judge(&mut judgement);
                devices::judge(&mut judgement);
            }
            // A garbling device may have hidden the period.
            disturbances::judge_period(&mut judgement);
            line::judge_quality(&mut judgement);
            conduct::judge(&mut judgement);
            bus.monitor.iter().for_each(|monitor| monitor.reconcile(&mut judgement.findings));
        }
        line::judge_listener(&mut judgement);
        judgement
    }

    fn add(&mut self, finding: Finding) {
        // One cause can show in two ways, as when two replies overlap at times and follow one another at others.
        let is_same = |known: &Finding| {
            known.cause.is_some() && (known.cause, &known.devices) == (finding.cause, &finding.devices)
        };
        if self.findings.iter().any(is_same) {
            return;
        }
        self.findings.push(Finding { port: self.bus.port, ..finding });
    }

    /// Adds findings of one sort, each about one device. What most devices show is the master's or the line's fault
    /// where `may_be_common`, and many alike are one finding in any case.
    fn add_each(&mut self, each: Vec<Finding>, may_be_common: bool) {
        let is_common = each.len() >= 3 && each.len() * 4 >= self.devices().count() * 3;
        let Some(worst) = each.iter().max_by_key(|finding| finding.severity) else { return };
        if !is_common && each.len() <= MOST_NAMED {
            return each.into_iter().for_each(|finding| self.add(finding));
        }
        let summary =
            format!("{} {} of the {} devices show the same.", worst.summary, each.len(), self.devices().count());
        let evidence = Evidence::joined(each.iter().map(|finding| &finding.evidence));
        let named = each.iter().filter(|_| !(is_common && may_be_common)).flat_map(|finding| finding.devices.clone());
        self.add(Finding { summary, evidence, ..worst.clone() }.about(named));
    }

    fn devices(&self) -> impl Iterator<Item = (Option<Address>, &'a Device)> + use<'a> {
        let devices = self.bus.devices.iter().filter(|(address, _)| !self.vacant.contains(address));
        devices.map(|(&address, device)| (address, device)).collect::<Vec<_>>().into_iter()
    }

    fn has(&self, kind: Kind) -> bool {
        self.findings.iter().any(|finding| finding.kind == kind)
    }

    fn has_cause(&self, cause: Cause) -> bool {
        self.findings.iter().any(|finding| finding.cause == Some(cause))
    }

    fn explain(&mut self, owner: Owner, damaged: u64, missed: u64) {
        let losses = self.explained.entry(owner).or_default();
        (losses.damaged, losses.missed) =
            (losses.damaged.saturating_add(damaged), losses.missed.saturating_add(missed));
    }

    fn explain_damage(&mut self, address: Option<Address>) {
        self.explain(Owner::Device(address), u64::MAX, 0);
    }

    fn explain_misses(&mut self, address: Option<Address>) {
        self.explain(Owner::Device(address), 0, u64::MAX);
    }

    /// The failures that no finding accounts for yet.
    fn unexplained(&self, owner: Owner) -> Losses {
        let (damaged, missed) = match owner {
            Owner::Line => (self.bus.line_damage.count, 0),
            Owner::Device(address) => {
                self.bus.devices.get(&address).map_or((0, 0), |it| (it.garbled.count, it.missed.count))
            }
        };
        let explained = self.explained.get(&owner).copied().unwrap_or_default();
        Losses { damaged: damaged.saturating_sub(explained.damaged), missed: missed.saturating_sub(explained.missed) }
    }

    /// The exchanges that failed and the frames that were damaged, vacant addresses aside.
    pub fn failures(&self) -> u64 {
        let failed = |(_, device): (_, &Device)| {
            device.exchanges() - device.answered
                + device.misfits.evidence.count
                + device.unfinished.count
                + device.doubled.count
        };
        self.devices().map(failed).sum::<u64>() + self.bus.line_damage.count
    }

    /// A moment as people say it.
    fn clock(&self, time: Time) -> String {
        self.wall_times.moment(time)
    }

    /// " at 03:12:07", or nothing for a source without times.
    fn at(&self, time: Option<Time>) -> String {
        time.filter(|_| self.bus.resolution.is_some()).map_or(String::new(), |time| format!(" at {}", self.clock(time)))
    }
}

/// A share, with decimals where it is small.
fn percent(share: f64) -> String {
    let decimals = usize::from(share > 0.0 && share < 0.0995) + usize::from(share > 0.0 && share < 0.000_995);
    format!("{:.decimals$}%", 100.0 * share)
}

/// How much it matters that this share of the exchanges fails, however long the capture.
fn severity(share: f64) -> Severity {
    match share {
        0.1.. => Severity::Error,
        odds::BACKGROUND.. => Severity::Warning,
        _ => Severity::Info,
    }
}

/// The same for trouble that a retry gets past, or that loses nothing.
fn mild(share: f64) -> Severity {
    severity(share).min(Severity::Warning)
}

fn total(bus: &BusStats, count: impl Fn(&Device) -> u64) -> u64 {
    bus.devices.values().map(count).sum()
}

/// The first few, and how many more there are.
fn listed(names: impl ExactSizeIterator<Item = String>) -> String {
    let count = names.len();
    let mut names: Vec<_> = names.take(MOST_NAMED).collect();
    names.extend((count > MOST_NAMED).then(|| format!("{} more", count - MOST_NAMED)));
    match names.split_last() {
        Some((last, rest @ [_, ..])) => format!("{} and {last}", rest.join(", ")),
        _ => names.concat(),
    }
}
