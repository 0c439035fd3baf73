//! Each finding, from traffic that should cause it, and none from traffic that should not.

use std::collections::BTreeSet;

use strum::VariantArray;

use super::{Cause, Diagnosis, Health, Report, Severity};
use crate::framing::tests::script::{Script, items};
use crate::framing::{Choices, Item};
use crate::line::text::bytes;
use crate::line::{Baud, CharFormat, Duration, Event, EventKind, Header, LineSettings, PortId, Time};
use crate::protocol::Address;
use crate::protocol::traffic::Site;
use crate::protocols::modbus::crc::crc16_modbus;
use crate::simulate::Planted;
use crate::simulate::uart::Receiver;
use crate::simulate::{Adapter, Plant, Scenario, site};

fn diagnose(header: Header, events: Vec<Event>, choices: &Choices) -> Report {
    let mut diagnosis = Diagnosis::new(&header);
    items(header, events, choices).iter().for_each(|item| diagnosis.observe(item));
    diagnosis.report()
}

fn simulated(scenario: &Scenario) -> Report {
    diagnose(scenario.header(), scenario.events().collect(), &Choices::default())
}

fn scripted(script: &Script, adapter: Adapter) -> Report {
    diagnose(script.header(), script.events(adapter), &script.choices())
}

/// Each finding as its kind, with its address if it has one.
fn found(report: &Report) -> Vec<String> {
    let word = |finding: &super::Finding| match finding.address() {
        Some(address) => format!("{} {}", finding.kind.id(), address.number),
        None => finding.kind.id().into(),
    };
    report.findings.iter().map(word).collect()
}

fn modbus(script: Script, pause: f64, body: &str) -> Script {
    let body = bytes(body);
    script.pause(pause).send(&[&body[..], &crc16_modbus(&body).to_le_bytes()].concat())
}

/// Polls a unit, which answers after this many ms or never.
fn poll(script: Script, unit: u8, latency: Option<f64>) -> Script {
    let asked = modbus(script, 10.0, &format!("{unit:02X} 03 00 00 00 01"));
    match latency {
        Some(latency) => modbus(asked, latency, &format!("{unit:02X} 03 02 00 2A")),
        None => asked.pause(200.0),
    }
}

/// Thirty rounds of units 1 to 3, whose latencies `answers` gives by round and unit.
fn rounds(answers: impl Fn(u8, u8) -> Option<f64>) -> Script {
    (0..90).fold(Script::new("modbus"), |script, at| poll(script, at % 3 + 1, answers(at / 3, at % 3 + 1)))
}

fn repeat(protocol: &str, count: usize, exchange: impl Fn(Script, usize) -> Script) -> Script {
    (0..count).fold(Script::new(protocol), exchange)
}

/// The finding's cause, or its kind where that is the plant's name, with its devices.
fn named(finding: &super::Finding, plants: &[Plant]) -> (&'static str, Vec<Address>) {
    let is_planted = plants.iter().any(|&plant| <&str>::from(plant) == finding.kind.id());
    let name = finding.cause.filter(|_| !is_planted).map_or(finding.kind.id(), Cause::id);
    (name, finding.devices.iter().flatten().copied().collect())
}

/// Whether the warnings are the planted faults and no more. None where the protocol cannot show one of them.
fn check_planted(site: &'static Site, plants: &[Plant], adapter: Adapter, seed: u64) -> Option<()> {
    let endless = Scenario { plants: plants.to_vec(), adapter, seed, gentle: true, ..Scenario::new(site) };
    if !endless.impossible_plants().is_empty() {
        return None;
    }
    let recurs = plants.iter().any(|plant| matches!(plant, Plant::Outages | Plant::PeriodicInterference));
    let comes_once = plants.iter().any(|plant| matches!(plant, Plant::SegmentLost | Plant::Jammed));
    let scenario = match (recurs, comes_once) {
        (false, false) => Scenario { exchanges: Some(600), ..endless },
        _ => Scenario {
            duration: Some(endless.period() * if recurs { 5 } else { 1 } + Duration::from_millis(12_000)),
            ..endless
        },
    };
    let expect = |planted: &Planted| match planted.plant {
        Plant::SegmentLost => (planted.plant.into(), scenario.segment()),
        plant => (plant.into(), Vec::from_iter(planted.device)),
    };
    let report = simulated(&scenario);
    let is_info = |plant: &Plant| matches!(plant, Plant::SlowDevice | Plant::AddressScan);
    let shown = report.findings.iter().filter(|it| it.severity > Severity::Info || plants.iter().any(is_info));
    let found: BTreeSet<_> = shown.map(|finding| named(finding, plants)).collect();
    let summaries: Vec<_> = report.findings.iter().map(|finding| &finding.summary).collect();
    assert_eq!(found, scenario.planted().iter().map(expect).collect(), "{site} through {adapter:?}: {summaries:#?}");
    Some(())
}

#[test]
fn a_planted_fault_is_the_one_finding_and_names_its_device() {
    let mut adapters = Adapter::VARIANTS.iter().copied().cycle();
    for &plant in Plant::VARIANTS {
        let shown = crate::protocols::main_sites().zip(1..).filter_map(|(site, seed)| {
            let is_misheard = matches!(plant, Plant::WrongBaud | Plant::InvertedLine);
            check_planted(site, &[plant], adapters.next().filter(|_| !is_misheard).unwrap_or(Adapter::Usb16ms), seed)
        });
        assert!(shown.count() >= 3, "{plant:?}");
        adapters.next();
    }
}

#[test]
fn two_faults_at_once_are_two_findings() {
    use Plant::*;
    for plants in [
        [DriverOffEarly, ChecksumOrder],
        [SharedAddress, FloatingLine],
        [WrongAddress, Echo],
        [BadRequest, DriverOnLate],
        [Outages, ReplyMismatch],
        [NeedsPause, GarbledDevice],
        [TimeoutTooShort, Jammed],
        [LengthLimit, PeriodicInterference],
    ] {
        assert!(check_planted(site("modbus"), &plants, Adapter::Usb1ms, 3).is_some());
    }
}

#[test]
fn every_cause_can_be_planted() {
    let plants: Vec<&str> = Plant::VARIANTS.iter().map(|&plant| plant.into()).collect();
    assert_eq!(Cause::VARIANTS.iter().find(|cause| !plants.contains(&cause.id())), None);
}

#[test]
fn a_healthy_bus_has_no_warning_through_any_adapter() {
    for bus in crate::protocols::main_sites() {
        for &adapter in Adapter::VARIANTS {
            let report = simulated(&Scenario { exchanges: Some(600), adapter, gentle: true, ..Scenario::new(bus) });
            assert!(report.worst() < Some(Severity::Warning), "{bus}, {adapter:?}: {:#?}", report.findings);
            assert!(report.devices.iter().all(|device| device.health == Health::Good));
        }
    }
}

#[test]
fn the_demo_makes_its_point_within_ten_seconds() {
    let scenario = Scenario { duration: Some(Duration::from_millis(9_000)), ..Scenario::car_park() };
    let planted: Vec<_> = scenario.planted().iter().map(|planted| planted.device).collect();
    assert_eq!(simulated(&scenario).findings.iter().map(|finding| finding.address()).collect::<Vec<_>>(), planted);
}

#[test]
fn a_device_has_its_counts_and_the_bus_its_load_and_cycle() {
    let script = poll(
        poll(rounds(|round, unit| Some(if unit == 2 { 5.0 + f64::from(round) / 10.0 } else { 5.0 })), 2, None),
        2,
        Some(20.0),
    );
    let report = scripted(&script, Adapter::Exact);
    let unit = &report.devices[1];
    assert_eq!((unit.requests, unit.replies, unit.missed, unit.retries, unit.damaged), (32, 31, 1, 1, 0));
    let latency = unit.latency.unwrap();
    assert!(
        (latency.median.millis() - 6.5).abs() < 0.15 && (latency.worst.millis() - 20.0).abs() < 0.002,
        "{latency:?}"
    );
    // A poll is 15 characters of 0.573 ms and 15 ms of silence; unit 2 adds 1.45 ms on average.
    assert!((report.buses[0].cycle.unwrap().millis() - 72.2).abs() < 1.0);
    let busy = (91.0 * 15.0 + 8.0) * 11.0 / 19_200.0;
    assert!((report.buses[0].load.unwrap() - busy / script.now.seconds()).abs() < 0.001);
}

#[test]
fn a_sensor_has_its_model_firmware_and_state() {
    let script = Script::new("cpxb")
        .hex("1C 27 05 48")
        .pause(4.0)
        .hex("1C 27 2B 16 7B")
        .pause(4.0)
        .hex("1C 27 10 53")
        .pause(4.0)
        .hex("1C 27 01 BB");
    let sensor = &scripted(&script, Adapter::Exact).devices[0];
    assert_eq!((&*sensor.name, &*sensor.identity(), sensor.occupied), ("sensor 7207", "SP3 2.2", Some(true)));
    assert!(sensor.state_line(3).contains("occupied"));
}

#[test]
fn a_device_that_stops_is_silent_from_that_time() {
    let report = scripted(&rounds(|round, unit| (unit != 2 || round < 20).then_some(5.0)), Adapter::Exact);
    assert_eq!((found(&report), report.findings[0].evidence.count), (vec!["silent-device 2".into()], 10));
    // 61 polls of 23.6 ms and a pause come before the first that is missed.
    assert!(report.findings[0].summary.contains("stopped answering at 1.4 s"), "{}", report.findings[0].summary);
}

#[test]
fn many_silent_devices_are_one_finding() {
    let script = repeat("modbus", 100, |script, at| poll(script, at as u8 % 20 + 1, (at % 20 < 10).then_some(5.0)));
    let report = scripted(&script, Adapter::Usb16ms);
    assert_eq!((found(&report), report.findings[0].devices.len()), (vec!["silent-device".into()], 10));
}

#[test]
fn a_scan_of_the_addresses_accuses_nobody() {
    let script = (10..60).fold(rounds(|_, _| Some(5.0)), |script, unit| poll(script, unit, None));
    let report = scripted(&script, Adapter::Usb16ms);
    assert_eq!(
        (report.worst(), report.findings[0].cause, report.devices.len()),
        (Some(Severity::Info), Some(Cause::AddressScan), 3)
    );
}

#[test]
fn a_reply_after_the_time_out_is_slow_and_not_missing() {
    let late = |script| modbus(poll(poll(script, 2, None), 3, None).pause(-195.0), 0.0, "02 03 02 00 2A");
    let script = repeat("modbus", 10, |script, _| late(poll(script, 1, Some(5.0))).pause(200.0));
    assert_eq!(found(&scripted(&script, Adapter::Exact)), ["slow-device 2"]);
}

#[test]
fn one_side_alone_is_one_finding() {
    assert_eq!(found(&scripted(&rounds(|_, _| None), Adapter::Usb16ms)), ["requests-only"]);
    let replies = repeat("modbus", 20, |script, _| modbus(script, 30.0, "01 03 02 00 2A"));
    assert_eq!(found(&scripted(&replies, Adapter::Usb16ms)), ["replies-only"]);
    assert_eq!(found(&scripted(&Script::new("modbus"), Adapter::Exact)), ["no-traffic"]);
}

fn heard_wrongly(
    bus: &'static crate::protocol::traffic::Site,
    listener: impl Fn(LineSettings) -> LineSettings,
) -> Report {
    let scenario = Scenario { exchanges: Some(200), gentle: true, ..Scenario::new(bus) };
    let settings = listener(scenario.settings);
    let chars = Receiver { settings, inverted: false }.hear(scenario.chars(), scenario.settings);
    let events = Adapter::Usb16ms.deliver(chars, settings, fastrand::Rng::with_seed(1)).collect();
    diagnose(Header::single(Some(settings)), events, &Choices::default())
}

#[test]
fn a_wrong_rate_is_found_at_any_ratio_and_the_right_one_named() {
    for bus in crate::protocols::main_sites() {
        let real = Scenario::new(bus).settings.baud.get();
        for baud in [real / 4, real / 2, real * 2, real * 3, real * 6] {
            let report = heard_wrongly(bus, |settings| settings.overridden(Baud::new(baud), None));
            assert_eq!(found(&report), ["wrong-baud"], "{bus} at {baud}");
            assert!(
                baud < real / 2 || report.findings[0].summary.contains(&format!("runs at {real} baud")),
                "{:?}",
                report.findings
            );
        }
    }
}

#[test]
fn bits_heard_twice_are_no_conversation_even_where_their_sums_hold() {
    for first in [0x0401u16, 0x1C21] {
        let script = repeat("cpxb", 600, |script, at| {
            let [high, low] = (first + at as u16 % 20).to_be_bytes();
            let (sum, state) = (high.wrapping_add(low), u8::from(low % 3 == 0));
            script.pause(4.0).send(&[high, low, 0x10, sum + 0x10]).pause(3.0).send(&[high, low, state, !(sum + state)])
        });
        let settings = script.settings.overridden(Baud::new(script.settings.baud.get() * 2), None);
        let chars = Receiver { settings, inverted: false }.hear(script.chars.iter().copied(), script.settings);
        let events = Adapter::Usb1ms.deliver(chars, settings, fastrand::Rng::with_seed(1)).collect();
        assert_eq!(found(&diagnose(Header::single(Some(settings)), events, &script.choices())), ["wrong-baud"]);
    }
}

#[test]
fn garbage_that_opens_like_a_refusal_does_not_end_a_jam() {
    let mut rng = fastrand::Rng::with_seed(1);
    let script = (0..200u8).fold(Script::new("dtp"), |script, at| {
        // STOP has no data, and the sum is sent low byte first.
        let display = 1 + at % 5;
        let asked = script.pause(30.0).send(&[0x16, 0x07, 0x00, display, 0x03, 0x20 + display, 0x00]);
        let garbage: Vec<u8> = std::iter::repeat_with(|| rng.u8(0x20..)).take(60).collect();
        match at {
            100..124 if at % 4 == 0 => asked.pause(20.0).send(&[0x06, 0x50]).send(&garbage).pause(300.0),
            100..124 => asked.pause(20.0).send(&garbage).pause(300.0),
            _ => asked.pause(20.0).hex("06 00"),
        }
    });
    let report = scripted(&script, Adapter::Exact);
    let warnings = report.findings.iter().filter(|finding| finding.severity > Severity::Info);
    assert_eq!(warnings.map(|finding| finding.cause).collect::<Vec<_>>(), [Some(Cause::Jammed)]);
}

#[test]
fn text_of_seven_bits_heard_as_eight_names_its_format() {
    for format in ["7E1", "7O1", "7N2"] {
        let mut scenario = Scenario { exchanges: Some(40), ..Scenario::new(site("modbus-ascii")) };
        scenario.settings = scenario.settings.overridden(None, format.parse().ok());
        let settings = scenario.settings.overridden(None, "8N1".parse().ok());
        let chars = Receiver { settings, inverted: false }.hear(scenario.chars(), scenario.settings);
        let events = Adapter::Usb16ms.deliver(chars, settings, fastrand::Rng::with_seed(1)).collect();
        let report = diagnose(Header::single(Some(settings)), events, &Choices::default());
        assert_eq!(found(&report), ["wrong-parity"], "{format}");
        assert!(report.findings[0].summary.contains(&format!("likely uses {format}")), "{:?}", report.findings);
    }
}

#[test]
fn valid_frames_full_of_line_errors_mean_wrong_parity() {
    for format in ["8O1", "8N1"] {
        let report =
            heard_wrongly(site("modbus"), |settings| settings.overridden(None, format.parse::<CharFormat>().ok()));
        assert_eq!(found(&report)[0], "wrong-parity", "{format}");
    }
}

#[test]
fn well_received_bytes_of_no_known_protocol_are_not_blamed_on_the_line() {
    let script = repeat("raw", 40, |script, at| script.pause(50.0).send(format!("$GPGLL,{at:04},N*7F\r\n").as_bytes()));
    assert_eq!(
        found(&diagnose(script.header(), script.events(Adapter::Usb16ms), &Choices::default())),
        ["unknown-protocol"]
    );
    assert_eq!(scripted(&script, Adapter::Usb16ms).worst(), None);
}

#[test]
fn a_second_master_shows_by_its_interruptions_or_its_address() {
    let crossed = |script| {
        modbus(
            modbus(poll(poll(script, 1, None).pause(-207.0), 2, None), -197.0, "01 03 02 00 2A"),
            3.0,
            "02 03 02 00 2A",
        )
    };
    let script = (0..5).fold(rounds(|_, _| Some(15.0)), |script, _| poll(crossed(script), 3, Some(15.0)));
    assert_eq!(found(&scripted(&script, Adapter::Exact)), ["second-master"]);

    let ask = |script: Script, request, reply| script.pause(5.0).hex(request).pause(5.0).hex(reply);
    let both = ask(
        ask(Script::new("linax"), "10 05 01 01 07 16", "10 01 05 10 16 16"),
        "10 05 02 01 08 16",
        "10 02 05 10 17 16",
    );
    assert_eq!(found(&scripted(&both, Adapter::Usb16ms)), ["second-master"]);
    assert_eq!(scripted(&both.pause(5.0).hex("DC 01 02"), Adapter::Exact).worst(), None);
}

#[test]
fn timing_rules_are_judged_only_where_the_times_prove_a_breach() {
    let cpxb = |silence, latency| {
        repeat("cpxb", 40, move |script, _| script.pause(silence).hex("1C 27 10 53").pause(latency).hex("1C 27 00 BC"))
    };
    let dtp = |latency| {
        repeat("dtp", 20, move |script, _| script.pause(120.0).hex("16 07 00 01 03 21 00").pause(latency).hex("06 00"))
    };
    let linax = |silence, pause, latency| {
        repeat("linax", 40, move |script, _| {
            script.pause(silence).hex("10 05 02").pause(pause).hex("01 08 16").pause(latency).hex("10 02 05 10 17 16")
        })
    };
    for (script, finding) in [
        (cpxb(5.0, 2.5), "early-reply 7207"),
        (cpxb(0.4, 4.0), "short-silence"),
        (dtp(12.0), "early-reply 1"),
        (dtp(1001.0), "slow-device 1"),
        (linax(1.5, 0.0, 5.0), "short-silence"),
        (linax(5.0, 2.5, 5.0), "pause-in-frame"),
    ] {
        assert_eq!(found(&scripted(&script, Adapter::Exact)), [finding]);
        assert_eq!(scripted(&script, Adapter::Usb16ms).worst(), None, "{finding}");
    }
    assert_eq!(found(&scripted(&dtp(8.0), Adapter::Usb1ms)), ["early-reply 1"]);
    assert_eq!(found(&scripted(&linax(5.0, 0.0, 350.0), Adapter::Usb16ms)), ["slow-device 5"]);
}

#[test]
fn the_minute_that_a_dtp_format_may_take_is_no_fault() {
    let script = Script::new("dtp").hex("16 07 00 01 9E BC 00").pause(40_000.0).hex("06 00");
    assert_eq!(scripted(&script, Adapter::Exact).worst(), None);
}

#[test]
fn refusals_and_alarms_are_reported_in_the_device_s_words() {
    let exception = modbus(modbus(Script::new("modbus"), 0.0, "07 03 00 00 00 01"), 5.0, "07 83 02");
    let busy = Script::new("dtp").hex("16 07 00 01 03 21 00").pause(20.0).hex("06 1C");
    let status = Script::new("linax").hex("A2 05 02 15 1E 00 14 04 00 00 00 00 52 16").pause(5.0);
    let jammed = status.hex("68 0B 0B 68 02 05 15 1E 00 14 04 00 00 20 00 72 16");
    for (script, finding, words) in
        [(exception, "refusal 7", "address"), (busy, "refusal 1", "busy"), (jammed, "alarm 5", "print head")]
    {
        let report = scripted(&script, Adapter::Exact);
        assert_eq!(found(&report), [finding]);
        assert!(report.findings[0].summary.to_lowercase().contains(words), "{}", report.findings[0].summary);
    }
}

#[test]
fn a_bay_that_changes_faster_than_cars_is_flapping() {
    let bay = |pause| {
        repeat("cpxb", 12, move |script, at| {
            script.pause(pause).hex("1C 27 10 53").pause(4.0).hex(["1C 27 00 BC", "1C 27 01 BB"][at % 2])
        })
    };
    let report = scripted(&bay(1000.0), Adapter::Exact);
    assert_eq!((found(&report), report.findings[0].evidence.count), (vec!["flapping-sensor 7207".into()], 11));
    assert_eq!(scripted(&bay(120_000.0), Adapter::Exact).worst(), None);
}

#[test]
fn a_send_repeated_without_asking_may_double_the_text() {
    let send = "16 09 00 01 0C 4D 50 C9 00";
    let lost = Script::new("dtp").hex(send).pause(2000.0);
    assert_eq!(
        found(&scripted(&lost.clone().hex(send).pause(20.0).hex("06 00"), Adapter::Exact)),
        ["duplicate-send 1"]
    );
    let asked = lost.hex("16 07 00 01 21 3F 00").pause(20.0).hex("06 00").pause(120.0);
    assert_eq!(scripted(&asked.hex(send).pause(20.0).hex("06 00"), Adapter::Exact).worst(), None);
}

#[test]
fn changes_of_address_and_baud_rate_are_pointed_out() {
    let script =
        Script::new("cpxb").hex("1C 27 51 94").pause(4.0).hex("1C 27").pause(9.0).hex("04 00 04").pause(4.0).hex("04");
    assert_eq!(found(&scripted(&script, Adapter::Exact)), ["address-change 4", "baud-change 7207"]);
}

#[test]
fn damage_that_reads_as_a_change_of_address_is_not_reported_as_one() {
    let polls = repeat("cpxb", 60, |script, _| {
        script.pause(9.0).hex("1C 27 10 53").pause(4.0).hex("1C 27 01 BB").pause(2.0).hex("FF")
    });
    let after_polls = |rest: &[&str]| {
        let script = rest.iter().fold(polls.clone(), |script, piece| script.pause(9.0).hex(piece));
        found(&scripted(&script.pause(60.0).hex("1C 27 10 53").pause(4.0).hex("1C 27 01 BB"), Adapter::Exact))
    };
    // The poll 01 00 10 11 has lost a byte and a bit, and nobody answers.
    assert_eq!(after_polls(&["01 00 01"]), ["stray-bytes"]);
    assert_eq!(after_polls(&["04 00 04", "04"]), ["stray-bytes", "address-change 4"]);
}

#[test]
fn losses_on_our_side_are_not_held_against_the_bus() {
    let script = rounds(|_, _| Some(5.0));
    for (kind, finding) in [
        (EventKind::Overrun(2), "bytes-lost"),
        (EventKind::PortLost("unplugged".into()), "port-lost"),
        (EventKind::Missing("a damaged block".into()), "missing-data"),
    ] {
        let mut events = script.events(Adapter::Exact);
        // Each loss takes most of a reply from unit 1 with it.
        for at in (0..10).rev().map(|round| 45 * round + 10) {
            events.splice(at..at + 5, [Event { time: events[at].time, port: PortId(0), kind: kind.clone() }]);
        }
        assert_eq!(found(&diagnose(script.header(), events, &script.choices())), [finding]);
    }
}

#[test]
fn a_quiet_live_capture_lasts_until_now() {
    let mut diagnosis = Diagnosis::new(&Header::single(None));
    diagnosis.observe(&Item::Idle(Time::ZERO + Duration::from_millis(9_000)));
    assert_eq!(diagnosis.report().duration, Some(Duration::from_millis(9_000)));
}

#[test]
fn the_manual_explains_every_kind() {
    let manual = include_str!("../../docs/diagnosis.md");
    assert_eq!(crate::protocols::finding_kinds().find(|kind| !manual.contains(&format!("`{}`", kind.id()))), None);
    assert_eq!(Cause::VARIANTS.iter().find(|cause| !manual.contains(&format!("`{}`", cause.id()))), None);
}
