use super::*;
use crate::framing::Stream;
use crate::import;
use crate::line::text::bytes;
use crate::line::{Event, Header, PortId, Recorded, Time};
use crate::protocol::Protocol;
use crate::protocols::modbus::crc::crc16_modbus;
use crate::replay::report::{Ending, Format, Listing, Report};
use crate::replay::{RecordedTraffic, Selection};
use crate::simulate::{Adapter, Scenario, site};

fn exchanges_of(source: Box<dyn crate::line::Source>, protocol: &str) -> Vec<Exchange> {
    let choices = crate::framing::Choices { protocol: Some(Protocol::load(protocol).unwrap()), ..Default::default() };
    let recording = RecordedTraffic::once(Stream::new(source, &choices).unwrap(), Selection::default());
    recording.exchanges(drop).unwrap().map(Result::unwrap).collect()
}

fn from_hex(protocol: &str, hex: &str) -> Vec<Exchange> {
    exchanges_of(import::pasted_hex(hex).unwrap(), protocol)
}

/// Modbus frames, given without their checksums, 50 ms apart.
fn modbus<T: AsRef<str>>(frames: impl IntoIterator<Item = T>) -> Vec<Exchange> {
    let event = |(at, hex): (i64, T)| {
        let mut frame = bytes(hex.as_ref());
        frame.extend(crc16_modbus(&frame).to_le_bytes());
        Event::read(Time::ZERO + Duration::from_millis(50) * at, PortId(0), &frame)
    };
    let events: Vec<_> = (1..).zip(frames).map(event).collect();
    exchanges_of(Box::new(Recorded { header: Header::single(None), events: events.into_iter() }), "modbus")
}

fn judge(old: &[Exchange], new: &[Exchange], rules: &Rules) -> Vec<ComparedExchange> {
    let mut all = Vec::new();
    let keep = |judgement: &ComparedExchange| {
        all.push(judgement.clone());
        Ok(())
    };
    align(old.iter().cloned().map(Ok), new.iter().cloned().map(Ok), rules, keep).unwrap();
    all
}

fn verdicts(old: &[Exchange], new: &[Exchange], rules: &Rules) -> String {
    judge(old, new, rules).iter().map(|judgement| judgement.verdict.as_str()).collect::<Vec<_>>().join(" ")
}

fn differing(old: &[Exchange], new: &[Exchange]) -> Vec<(usize, Verdict)> {
    let all = judge(old, new, &Rules::DEFAULT).into_iter().map(|judgement| judgement.verdict).enumerate();
    all.filter(|(_, verdict)| verdict.is_difference()).collect()
}

const READ: &str = "01 03 00 07 00 01";

fn polls(values: impl IntoIterator<Item = u16>) -> Vec<Exchange> {
    let poll = |value: u16| [READ.into(), format!("01 03 02 {}", Hex(&value.to_be_bytes()))];
    modbus(values.into_iter().flat_map(poll))
}

#[test]
fn a_changed_register_is_named_with_both_values() {
    let [judgement] = &judge(&polls([1007]), &polls([77]), &Rules::DEFAULT)[..] else { panic!("one exchange") };
    let [Difference::Changed(Change { field, old, new, .. })] = &judgement.differences[..] else {
        panic!("{judgement:?}")
    };
    assert!(field.ends_with('7'), "{field}");
    assert_eq!((&old.value, &new.value), (&json!(1007), &json!(77)));
}

#[test]
fn fields_can_be_ignored_or_given_a_tolerance() {
    let (old, new) = (polls([1000]), polls([1010]));
    let within = |text: &str| Rules { tolerances: vec![text.parse().unwrap()], ..Rules::DEFAULT };
    assert_eq!(verdicts(&old, &new, &within("*7=10")), "same");
    assert_eq!(verdicts(&old, &new, &within("*7=0.5%")), "changed");
    let rules = Rules { ignored: vec!["*7".parse().unwrap(), "misspelt".parse().unwrap()], ..Rules::DEFAULT };
    assert_eq!(verdicts(&old, &new, &rules), "same");
    assert_eq!(rules.unused().collect::<Vec<_>>(), ["misspelt"]);
}

#[test]
fn a_clock_differs_only_when_strict() {
    let old = from_hex("dtp", "16 07 00 01 0B 29 00 06 00 16 0D 00 FE 0C 0E 03 02 0D 28 13 88 01");
    let new = from_hex("dtp", "16 07 00 01 0B 29 00 06 00 16 0D 00 FE 0C 0E 03 02 0D 28 14 89 01");
    assert_eq!(verdicts(&old, &new, &Rules::DEFAULT), "same");
    assert_eq!(verdicts(&old, &new, &Rules { strict: true, ..Rules::DEFAULT }), "changed");
}

#[test]
fn data_that_should_follow_an_acknowledgement_is_missed_but_not_after_a_refusal() {
    let old = from_hex("dtp", "16 07 00 01 C2 E0 00 06 00 16 0B 00 FE 0C 0B 01 F1 00 28 02");
    assert_eq!(verdicts(&old, &from_hex("dtp", "16 07 00 01 C2 E0 00 06 00"), &Rules::DEFAULT), "missing");
    assert_eq!(verdicts(&old, &from_hex("dtp", "16 07 00 01 C2 E0 00 06 07"), &Rules::DEFAULT), "changed");
}

#[test]
fn damage_counts_only_on_the_new_side() {
    let valid = from_hex("wenglor", &Hex(b"/020D0158./030MD0114.").to_string());
    let damaged = from_hex("wenglor", &Hex(b"/020D0158./030MD0115.").to_string());
    assert_eq!(verdicts(&valid, &damaged, &Rules::DEFAULT), "damaged");
    assert_eq!(verdicts(&damaged, &valid, &Rules::DEFAULT), "skipped");
    assert_eq!(verdicts(&damaged, &damaged, &Rules::DEFAULT), "same");
}

#[test]
fn a_retry_that_is_no_longer_needed_is_no_difference_and_one_that_is_new_is() {
    let (retried, plain) = (modbus([READ, READ, "01 03 02 00 05"]), polls([5]));
    assert_eq!(differing(&retried, &plain), []);
    assert_eq!(differing(&plain, &retried), [(0, Verdict::Missing)]);
}

#[test]
fn a_reply_that_the_recording_ended_too_soon_for_is_not_new() {
    let cut_off = modbus([READ, "01 03 02 00 05", READ]);
    assert_eq!(verdicts(&cut_off, &polls([5, 5]), &Rules::DEFAULT), "same skipped");
}

#[test]
fn a_change_in_a_repeating_poll_stays_one_change() {
    assert_eq!(differing(&polls([5; 8]), &polls([5, 5, 5, 9, 5, 5, 5, 5])), [(3, Verdict::Changed)]);
}

#[test]
fn a_lost_poll_does_not_shift_the_rest() {
    assert_eq!(differing(&polls(1..9), &polls([1, 2, 4, 5, 6, 7, 8])), [(2, Verdict::Missing)]);
    assert_eq!(differing(&polls([1, 2, 4, 5, 6, 7, 8]), &polls(1..9)), [(2, Verdict::New)]);
}

#[test]
fn another_value_written_is_a_changed_request() {
    let write = |value| modbus([format!("01 06 00 01 00 {value}"), format!("01 06 00 01 00 {value}")]);
    let judgements = judge(&write("01"), &write("02"), &Rules::DEFAULT);
    assert!(
        matches!(judgements[0].differences[0], Difference::Changed(Change { role: Role::Request, .. })),
        "{judgements:?}"
    );
}

#[test]
fn long_recordings_stay_aligned_across_a_long_hole() {
    let old = polls(0..3500);
    let new: Vec<_> = old[..300].iter().chain(&old[1200..3000]).chain(&old[3001..]).cloned().collect();
    let expected: Vec<_> = (300..1200).chain([3000]).map(|at| (at, Verdict::Missing)).collect();
    assert_eq!(differing(&old, &new), expected);
}

#[test]
fn the_same_bus_through_another_adapter_is_the_same() {
    for bus in [site("cpxb"), site("dtp"), site("linax"), site("wenglor"), site("modbus")] {
        let [old, new] = [Adapter::Exact, Adapter::Usb16ms].map(|adapter| {
            exchanges_of(Scenario { exchanges: Some(150), adapter, ..Scenario::new(bus) }.source(), bus.protocol)
        });
        assert_eq!((old.len(), differing(&old, &new)), (150, Vec::new()), "{bus}");
    }
}

#[test]
fn text_from_the_bus_stays_text_in_every_format() {
    let hostile = "</failure>&\"\x1b[2J\u{FFFF}]]>";
    let [old, new] = ["a", hostile].map(|text| FieldValue { value: json!(text), text: text.into() });
    let difference = Difference::Changed(Change { role: Role::Reply, field: "text".into(), unit: None, old, new });
    let judgement = ComparedExchange::new(&polls([1])[0].request, Some(vec![difference]));
    let written = |format| {
        let mut out = Vec::new();
        let mut report = Report::new(&mut out, format, hostile, Listing::Grouped);
        report.add(&judgement).unwrap();
        report.finish(&Ending::default()).unwrap();
        String::from_utf8(out).unwrap()
    };
    assert!(!written(Format::Text).contains("\x1b[2J"));
    let json: Json = serde_json::from_str(&written(Format::Json)).unwrap();
    assert_eq!(json["exchanges"][0]["differences"][0]["new"], hostile);
    let xml = written(Format::Junit);
    let document = roxmltree::Document::parse(&xml).unwrap();
    let failure = document.descendants().find(|node| node.has_tag_name("failure")).unwrap();
    assert!(failure.text().unwrap().contains("</failure>&"));
}
