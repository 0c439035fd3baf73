use super::{Series, Wanted, Watch};
use crate::framing::tests::script::Script;
use crate::protocols::modbus::crc::crc16_modbus;

/// Each message gets its CRC, unless it ends in `!`.
fn watch(messages: &[&str], wanted: &[&str]) -> Watch {
    let script = messages.iter().fold(Script::new("modbus"), |script, message| {
        let bytes = crate::line::text::bytes(message.trim_end_matches('!'));
        let crc = crc16_modbus(&bytes) ^ u16::from(message.ends_with('!'));
        script.pause(20.0).send(&[&bytes[..], &crc.to_le_bytes()].concat())
    });
    let mut watch = Watch::new(&script.header(), Default::default(), wanted.iter().map(|it| Wanted::new(it)).collect());
    script.through(crate::simulate::Adapter::Exact).iter().for_each(|frame| watch.observe(frame, |_| {}));
    watch
}

fn lines(watch: &Watch) -> Vec<String> {
    let line = |it: &Series| {
        let (first, last, band) = (it.show(&it.first), it.show(&it.last), it.band);
        format!("{} {}: {first} {last} {}..{} x{}", it.device, it.title(), band.least, band.greatest, it.count)
    };
    watch.sorted().map(line).collect()
}

const READ: &str = "01 03 00 09 00 02";

#[test]
fn readings_are_summed_up_and_damage_is_left_out() {
    let replies = ["01 03 04 00 05 00 01", "01 03 04 00 09 00 01", "01 03 04 7F FF 00 01!", "01 03 04 00 07 00 01"];
    let messages: Vec<_> = replies.into_iter().flat_map(|reply| [READ, reply]).collect();
    assert_eq!(lines(&watch(&messages, &[])), ["unit 1 Register 9: 5 7 5..9 x3", "unit 1 Register 10: 1 1 1..1 x3"]);
    assert_eq!(
        ["register", "1:register_10", "2:register", "reg*"].map(|it| watch(&messages, &[it]).series().len()),
        [2, 1, 0, 2]
    );
}

#[test]
fn input_registers_and_refused_writes_are_kept_apart_from_holding_registers() {
    let messages =
        ["01 03 00 09 00 01", "01 03 02 00 05", "01 04 00 09 00 01", "01 04 02 00 06", "01 06 00 09 00 63", "01 86 03"];
    assert_eq!(
        lines(&watch(&messages, &[])),
        [
            "unit 1 Input register 9: 6 6 6..6 x1",
            "unit 1 Register 9: 5 5 5..5 x1",
            "unit 1 Register 9 (sent): 99 99 99..99 x1"
        ]
    );
}

#[test]
fn blocks_that_overlap_meet_in_the_same_registers_and_coils() {
    let messages = [
        ["01 03 00 0E 00 03", "01 03 06 00 01 00 02 00 03"],
        ["01 03 00 10 00 02", "01 03 04 00 04 00 05"],
        // Coils 7 to 16, of which the first is the lowest bit: only 8 and 16 are on.
        ["01 01 00 07 00 0A", "01 01 02 02 02"],
        ["01 01 00 10 00 01", "01 01 01 00"],
    ];
    let lines = lines(&watch(messages.as_flattened(), &["register", "coil_8", "coil_15", "coil_16"]));
    let expected = [
        "Coil 8: yes yes 1..1 x1",
        "Coil 15: no no 0..0 x1",
        "Coil 16: yes no 0..1 x2",
        "Register 14: 1 1 1..1 x1",
        "Register 15: 2 2 2..2 x1",
        "Register 16: 3 4 3..4 x2",
        "Register 17: 5 5 5..5 x1",
    ];
    assert_eq!(lines, expected.map(|line| format!("unit 1 {line}")));
}
