//! Each kind of framing that a user's table can choose.

use super::damage::with_crc;
use super::script::{Script, roles};
use crate::line::text::bytes;
use crate::protocol::{Address, Note, Protocol};
use crate::simulate::Adapter;

fn speaking(wire: &str) -> Script {
    let table = format!("schema = 1\nname = 'mine'\nline = '9600 8N1'\n[wire]\n{wire}");
    Script::speaking(Protocol::from_toml(&table, "mine.toml").unwrap())
}

fn sending(script: Script, frames: &[Vec<u8>]) -> Script {
    frames.iter().fold(script, |script, frame| script.pause(20.0).send(frame))
}

#[test]
fn by_a_length_field() {
    let wire = "framing = 'length'\nstart = [2]\naddress = { at = 1 }\ncode = { at = 2 }\nlength = { at = 3 }\n\
                checksum = { kind = 'sum8', from = 1 }\nend = [3]\nreply_flag = 0x80\nbroadcast = 0";
    let [ask, answer, all] = ["02 07 01 00 08 03", "02 07 81 02 02 03 8F 03", "02 00 02 01 01 04 03"].map(bytes);
    let [wrong_sum, wrong_length] = ["02 07 81 02 02 03 8C 03", "02 07 81 72 02 03 8F 03"].map(bytes);
    let frames =
        [ask.clone(), answer.clone(), all, vec![0xFF], ask.clone(), wrong_sum, ask.clone(), wrong_length, ask, answer];
    let script = sending(speaking(wire), &frames);
    script.reads_as("request reply request noise request reply:bad-checksum request reply:truncated request reply");
    let frames = script.untimed();
    assert_eq!((frames[1].code, frames[2].expects_reply), (frames[0].code, false));
    assert_eq!(frames[5].notes, [Note::ExpectedChecksum([0x8F][..].into())]);
    assert_eq!(frames[0].readdressed(Address::narrow(9)).unwrap()[..], bytes("02 09 01 00 0A 03"));
}

#[test]
fn by_delimiters() {
    let wire = "framing = 'delimiters'\nstart = [0x23]\nreply_start = [0x3E]\nend = [0x0D]\naddress = { at = 1, size = 2, encoding = 'decimal' }";
    let script = sending(speaking(wire), &["#12T\r", ">1221.5\r", "#13T\r", "#12T\r", ">1221.6\r"].map(Vec::from));
    script.reads_as("request reply request request reply");
    assert_eq!(script.untimed()[2].address, Some(Address::narrow(13)));
}

#[test]
fn a_checksum_shows_a_delimiter_to_be_payload() {
    let wire = "framing = 'delimiters'\nstart = [2]\nend = [3]\nchecksum = { kind = 'xor8', from = 1 }\none_way = true";
    sending(speaking(wire), &["02 41 42 03 03", "02 10 03 20 33 03", "02 55 55 03"].map(bytes))
        .reads_as("event event event");
}

#[test]
fn by_a_fixed_size() {
    let wire = "framing = 'fixed'\nsize = 4\nstart = [0xAA]\nchecksum = { kind = 'sum8' }\none_way = true";
    let frames = ["AA 01 02 AD", "AA AA 01 55", "AA 01", "AA 01 03 AE", "AA 01 04 AF"].map(bytes);
    sending(speaking(wire), &frames).reads_as("event event event:truncated event event");
}

#[test]
fn by_gaps_with_a_checksum_to_undo_an_adapter_s_batching() {
    let wire = "framing = 'gap'\naddress = { at = 0 }\nchecksum = { kind = 'crc16-modbus' }";
    let frames =
        ["05 01", "05 10 20 30 40", "06 01 02", "06 77", "05 01", "05 11 21 31 41"].map(|body| with_crc(&bytes(body)));
    let script = frames.iter().fold(speaking(wire), |script, frame| script.pause(4.0).send(frame));
    script.reads_as("request reply request reply request reply");
}

#[test]
fn by_gaps_alone() {
    let script = sending(
        speaking("framing = 'gap'\ngap_ms = 10\naddress = { at = 0 }"),
        &["05 01", "05 10 20", "06 01"].map(bytes),
    );
    let frames = script.pause(5.0).hex("02").through(Adapter::Exact);
    assert_eq!((&*roles(&frames), &frames[2].bytes[..]), ("request reply request", &[6, 1, 2][..]));
}
