//! Damage costs the frame that it hits, and no other.

use super::script::{Script, spelled};
use super::{Example, examples};
use crate::line::text::bytes;
use crate::protocol::checksum::{sum8, sum16, xor8};
use crate::protocol::{Frame, Note, Role, Status};
use crate::protocols::modbus::crc::crc16_modbus;
use crate::simulate::Adapter;

/// The one frame that is not valid.
#[track_caller]
fn only_casualty(frames: &[Frame]) -> &Frame {
    let hit: Vec<_> = frames.iter().filter(|frame| !frame.is_valid()).collect();
    assert_eq!(hit.len(), 1, "{:#?}", spelled(frames));
    hit[0]
}

pub fn with_crc(body: &[u8]) -> Vec<u8> {
    [body, &crc16_modbus(body).to_le_bytes()].concat()
}

/// The example's reply, with its length field changed.
pub fn with_length(example: &Example, length: u8) -> Option<Vec<u8>> {
    let mut reply = example.reply.clone();
    match example.protocol {
        "dtp" | "linax" => reply[1] = length,
        "modbus" => reply[2] = length,
        "wenglor" => reply[1..3].copy_from_slice(format!("{length:02X}").as_bytes()),
        _ => return None,
    }
    Some(reply)
}

#[test]
fn a_damaged_length_costs_that_frame_only() {
    for example in examples() {
        for reply in [0x00, 0x01, 0x08, 0x2A, 0xF0].into_iter().filter_map(|length| with_length(&example, length)) {
            for frames in example.repeated(example.answered_with(example.warm(), &reply), 2).cut_as_sent() {
                let hit = only_casualty(&frames);
                assert_eq!((hit.role, hit.address.map(|address| address.number)), (Role::Reply, example.address));
            }
        }
    }
}

#[test]
fn a_bad_checksum_names_the_device_and_the_right_value() {
    for example in examples() {
        let mut reply = example.reply.clone();
        reply[example.checksum.start] ^= 0x03;
        for frames in example.repeated(example.answered_with(example.warm(), &reply), 1).cut_as_sent() {
            let hit = only_casualty(&frames);
            assert_eq!((hit.status, hit.address.map(|address| address.number)), (Status::BadChecksum, example.address));
            assert_eq!(hit.notes, [Note::ExpectedChecksum(example.reply[example.checksum.clone()].into())]);
            assert!(hit.request.is_some());
        }
    }
}

#[test]
fn any_flipped_bit_leaves_a_frame_its_role_and_device() {
    for example in examples() {
        for (frame, role) in [(&example.request, Role::Request), (&example.reply, Role::Reply)] {
            for bit in 0..8 * frame.len() {
                let mut flipped = frame.clone();
                flipped[bit / 8] ^= 1 << (bit % 8);
                let script = match role {
                    Role::Request => example.warm().pause(120.0).send(&flipped).pause(300.0),
                    _ => example.answered_with(example.warm(), &flipped),
                };
                let script = example.repeated(script, 1);
                let frames = script.through(Adapter::Usb16ms);
                let hit = only_casualty(&frames);
                let found = (&hit.bytes[..], hit.role, hit.address.map(|address| address.number));
                assert_eq!(found, (&flipped[..], role, example.address), "{}, bit {bit}", example.protocol);
            }
        }
    }
}

#[test]
fn a_reply_that_breaks_off_is_truncated() {
    for example in examples() {
        for kept in 2..example.reply.len() {
            for frames in
                example.repeated(example.answered_with(example.warm(), &example.reply[..kept]), 1).cut_as_sent()
            {
                let hit = only_casualty(&frames);
                assert_eq!((hit.role, hit.status), (Role::Reply, Status::Truncated), "{}, {kept}", example.protocol);
            }
        }
    }
}

#[test]
fn a_stray_byte_stays_outside_the_frames_around_it() {
    for example in examples() {
        for stray in [[0x00], [0xFF]] {
            let mut script = example.warm().pause(120.0).send(&stray).send(&example.request).send(&stray).pause(20.0);
            if example.protocol == "dtp" {
                script = script.hex("06 00").send(&stray);
            }
            for frames in example.repeated(script.send(&example.reply).send(&stray), 1).cut_as_sent() {
                assert!(frames.iter().all(|frame| (frame.role == Role::Noise) == (frame.bytes[..] == stray)));
                assert!(frames.iter().all(|frame| frame.role != Role::Reply || frame.request.is_some()));
            }
        }
    }
}

#[test]
fn a_zero_behind_a_modbus_frame_is_told_from_a_crc_that_ends_in_zero() {
    let ending_in_zero = |head: &[u8]| {
        let mut frames = (0..=u16::MAX).map(|value| with_crc(&[head, &value.to_be_bytes()].concat()));
        frames.find(|frame| frame.ends_with(&[0])).unwrap()
    };
    let (one, two) = (with_crc(&bytes("01 03 00 05 00 01")), with_crc(&bytes("01 03 00 05 00 02")));
    // Seven bytes and a zero pass for a request; so do the first eight of nine that end in zero.
    let short = Script::new("modbus").send(&one).pause(5.0).send(&with_crc(&bytes("01 03 02 00 07"))).hex("00");
    let long = short.pause(9.0).send(&two).pause(5.0).send(&ending_in_zero(&bytes("01 03 04 12 00")));
    long.pause(9.0).send(&one).hex("00").reads_as("request reply noise request reply request noise");
}

#[test]
fn long_runs_of_one_level_are_noise() {
    for example in examples() {
        for (level, len) in [(0x00, 6), (0x00, 60), (0xFF, 6), (0xFF, 60)] {
            for frames in example.repeated(example.warm().pause(50.0).send(&vec![level; len]), 1).cut_as_sent() {
                assert_eq!(only_casualty(&frames).role, Role::Noise);
            }
        }
        let stuck = Script::new(example.protocol).send(&[0; 5000]).untimed();
        assert!(stuck.iter().all(|frame| frame.role == Role::Noise));
    }
    Script::new("cpxb")
        .hex("1C 27 DB 1E")
        .pause(4.0)
        .hex("1C 27")
        .pause(9.0)
        .hex("00 00 00")
        .reads_as("request reply request");
}

#[test]
fn a_capture_may_start_and_end_within_a_frame() {
    for example in examples() {
        for cut in 1..example.request.len() {
            let start = Script::new(example.protocol).send(&example.reply[cut.min(example.reply.len() - 1)..]);
            let script = example.repeated(start, 2).pause(120.0).send(&example.request[..cut]);
            for frames in [script.through(Adapter::Usb16ms), script.untimed()] {
                let valid: Vec<_> =
                    frames.iter().filter(|frame| frame.is_valid()).map(|frame| frame.bytes.to_vec()).collect();
                assert_eq!(valid, script.pieces[1..script.pieces.len() - 1], "{:#?}", spelled(&frames));
            }
        }
    }
}

#[test]
fn a_payload_may_hold_valid_frames() {
    for example in examples() {
        let inner = [&example.request[..], &example.reply].concat();
        let len = inner.len() as u8;
        let outer = match example.protocol {
            "cpxb" => {
                let body = [&[0x04, 0x57, 0x04][..], &inner, &[0; 7]].concat();
                [&body[..], &[sum8(&body)]].concat()
            }
            "dtp" => {
                let body = [&[0x16, len + 7, 0x00, 0x01, 0x35][..], &inner].concat();
                [&body[..], &sum16(&body).to_le_bytes()].concat()
            }
            "linax" => {
                let body = [&[0x05, 0x02, 0x16, 0x17, 0x00, 0x00, len][..], &inner].concat();
                [&[0x68, len + 7, len + 7, 0x68][..], &body, &[sum8(&body), 0x16]].concat()
            }
            "wenglor" => {
                let body = [format!("/{len:02X}0Z").as_bytes(), &inner].concat();
                [&body[..], format!("{:02X}.", xor8(&body)).as_bytes()].concat()
            }
            _ => with_crc(&[&[0x11, 0x10, 0x00, 0x00, 0x00, 10, 20][..], &inner, &[0]].concat()),
        };
        for before in [Script::new(example.protocol), example.warm(), example.warm().pause(9.0).hex("FF")] {
            let sent = before.pause(120.0).send(&outer);
            // One byte of sum cannot outweigh two valid frames inside, but the acknowledgement can.
            let sent = if example.protocol == "cpxb" { sent.pause(4.0).hex("04") } else { sent };
            for frames in example.repeated(sent, 1).cut_as_sent() {
                assert!(frames.iter().all(|frame| frame.is_valid() || frame.bytes[..] == [0xFF]));
            }
        }
    }
}

#[test]
fn an_error_code_that_a_send_packet_belies_is_a_flipped_bit() {
    let [_, dtp, ..] = examples();
    let asked = Script::new("dtp").send(&dtp.request).pause(20.0).hex("06 04");
    asked.clone().pause(2.0).send(&dtp.reply).reads_as("request reply:malformed reply");
    asked.pause(120.0).send(&dtp.request).reads_as("request reply request");
}

#[test]
fn a_nak_aborts_a_wenglor_frame() {
    let script = Script::new("wenglor").send(b"/0E0D01").hex("15").pause(9.0).send(b"/000V49.");
    script.reads_as("orphan:truncated event request");
}
