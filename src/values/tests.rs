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
