//! Who speaks, to whom, and in answer to what.

use super::damage::with_crc;
use super::examples;
use super::script::{Script, roles};
use crate::line::text::bytes;
use crate::protocol::{Address, Code, Note, Role};
use crate::simulate::Adapter;

#[test]
fn a_retry_is_a_request_and_gets_the_reply() {
    for example in examples() {
        let script = example.repeated(Script::new(example.protocol).send(&example.request).pause(300.0), 1);
        for frames in script.cut_as_sent() {
            assert_eq!((frames[1].role, &frames[1].notes[..]), (Role::Request, &[Note::Retry][..]));
            let reply = frames.last().unwrap();
            assert_eq!((reply.request.as_ref().unwrap().index.0, reply.code), (1, frames[1].code));
        }
    }
}

#[test]
fn a_modbus_reply_may_equal_its_request() {
    let write = with_crc(&bytes("11 06 00 01 00 03"));
    let after =
        |script: Script, pauses: &[f64]| pauses.iter().fold(script, |script, &pause| script.pause(pause).send(&write));
    after(Script::new("modbus"), &[0.0, 5.0, 9.0, 5.0]).reads_as("request reply request reply");
    for adapter in [Adapter::Exact, Adapter::Usb16ms] {
        let heard = |pauses| roles(&after(Script::new("modbus"), pauses).through(adapter));
        assert_eq!(heard(&[0.0, 1000.0, 1000.0]), "request request request");
        assert_eq!(heard(&[0.0, 200.0, 5.0]), "request request reply");
        assert_eq!(heard(&[0.0, 150.0, 1000.0, 150.0]), "request reply request reply");
    }
}

#[test]
fn modbus_exceptions_broadcasts_and_unknown_functions() {
    let frames = ["11 03 00 6B 00 03", "11 83 02", "00 06 00 01 00 03", "11 41 01 02 03", "11 41 09", "11 2B 0E 01 00"];
    let script =
        frames.iter().fold(Script::new("modbus"), |script, body| script.pause(9.0).send(&with_crc(&bytes(body))));
    script.reads_as("request reply request request reply request");
    let frames = script.untimed();
    assert_eq!((frames[1].code, frames[2].expects_reply), (Some(Code::Number(3)), false));
}

#[test]
fn cpxb_sensor_5_and_display_5_are_two_devices() {
    let script = Script::new("cpxb")
        .hex("00 05 05 0A")
        .pause(4.0)
        .hex("00 05 2B 16 B9")
        .pause(4.0)
        .hex("05 05 0A")
        .pause(4.0)
        .hex("05 1E 14 C8");
    for frames in script.cut_as_sent() {
        let addresses: Vec<_> = frames.iter().map(|frame| frame.address.unwrap()).collect();
        assert_eq!(addresses, [Address::wide(5), Address::wide(5), Address::narrow(5), Address::narrow(5)]);
    }
}

#[test]
fn a_cpxb_write_is_acknowledged_with_or_without_a_checksum() {
    for request in ["01 44 01 46", "01 4B 41 8D"] {
        for ack in ["01", "01 FE"] {
            let exchange = |script: Script| script.pause(5.0).hex(request).pause(4.0).hex(ack);
            exchange(exchange(Script::new("cpxb"))).reads_as("request reply request reply");
        }
    }
}

#[test]
fn an_undocumented_cpxb_function_is_cut_by_its_sum() {
    let script =
        Script::new("cpxb").hex("1C 27 77 01 02 BD").pause(4.0).hex("1C 27 09 08 AB").pause(4.0).hex("1C 27 10 53");
    script.reads_as("request reply request");
}

#[test]
fn replies_alone_are_still_frames() {
    for example in examples() {
        let script = (0..6).fold(Script::new(example.protocol), |script, _| script.pause(30.0).send(&example.reply));
        script.reads_as(&["orphan"; 6].join(" "));
    }
}

#[test]
fn profibus_stations_share_the_bus_with_recorders() {
    let frames = [
        "DC 02 01",
        "68 05 05 68 88 82 6D 3C 3E F1 16",
        "E5",
        "10 08 02 49 53 16",
        "10 02 08 00 0A 16",
        "68 04 04 68 7F 02 44 01 C6 16",
        "10 05 02 01 08 16",
        "10 02 05 10 17 16",
        "68 08 08 68 84 02 16 10 00 02 01 04 B3 16",
        "DC 01 02",
    ];
    let script = frames.iter().fold(Script::new("linax"), |script, frame| script.pause(3.0).hex(frame));
    script.reads_as("event request reply request reply request request reply request event");
    let found: Vec<_> =
        script.untimed().iter().map(|frame| (frame.address.unwrap().number, frame.expects_reply)).collect();
    assert_eq!(
        found[1..9],
        [(8, true), (8, false), (8, true), (8, false), (127, false), (5, true), (5, false), (132, false)]
    );
}

#[test]
fn a_wenglor_reset_has_three_replies_and_readings_answer_nothing() {
    let frames =
        ["/000R4D.", "/070V81:080174.", "/050ROK0007C.", "/030MR4D73.", "/020D025B.", "/040K012350.", "/030MD0217."];
    let script = frames.iter().fold(Script::new("wenglor"), |script, frame| script.pause(5.0).send(frame.as_bytes()));
    script.reads_as("request reply reply reply request event reply");
    assert_eq!(script.untimed()[3].request.as_ref().unwrap().earlier_replies, 2);
}
