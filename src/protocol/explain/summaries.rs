//! Summaries of recent frames. A master polls in rounds, so most frames have been seen before.

use std::hash::BuildHasher;
use std::sync::Arc;

use rustc_hash::FxBuildHasher;

use crate::protocol::Frame;

const SLOTS: usize = 4096;
/// A longer frame is seldom the same twice.
const LONGEST: usize = 32;

pub struct Summaries {
    /// The hash of the latest frame that fell into each slot. A frame is kept only when it comes again, so that
    /// traffic that never repeats pays for nothing but its hashes.
    hashes: Box<[u32; SLOTS]>,
    kept: Vec<Option<Box<(Frame, String)>>>,
    latest: String,
}

impl Default for Summaries {
    fn default() -> Self {
        Self { hashes: Box::new([0; SLOTS]), kept: vec![None; SLOTS], latest: String::new() }
    }
}

impl Summaries {
    /// The same as [`Frame::summary`].
    pub fn of(&mut self, frame: &Frame) -> &str {
        if frame.bytes.len() <= LONGEST {
            let hash = FxBuildHasher.hash_one((&frame.bytes[..], frame.role, frame.code));
            let (slot, hash) = (hash as usize % SLOTS, (hash >> 32) as u32);
            if std::mem::replace(&mut self.hashes[slot], hash) == hash {
                let kept = &mut self.kept[slot];
                kept.take_if(|kept| !reads_alike(&kept.0, frame));
                return &kept.get_or_insert_with(|| Box::new((frame.clone(), frame.summary()))).1;
            }
        }
        self.latest.clear();
        frame.write_summary(&mut self.latest);
        &self.latest
    }
}

/// They agree in all that [`Frame::message`] takes from them. Each field is named, so that a new one is not forgotten.
fn reads_alike(known: &Frame, frame: &Frame) -> bool {
    let Frame {
        bytes,
        protocol,
        role,
        status,
        address,
        code,
        request,
        context,
        index: _,
        port: _,
        offset: _,
        timing: _,
        direction: _,
        expects_reply: _,
        ends_in_fault: _,
        notes: _,
        plain: _,
    } = known;
    Arc::ptr_eq(protocol, &frame.protocol)
        && (*role, *status, *address, *code, *context)
            == (frame.role, frame.status, frame.address, frame.code, frame.context)
        && *bytes == frame.bytes
        && request.as_ref().map(|it| &it.bytes) == frame.request.as_ref().map(|it| &it.bytes)
}

#[cfg(test)]
mod tests {
    use super::Summaries;
    use crate::framing::{Choices, Stream};
    use crate::import;
    use crate::protocol::Protocol;

    #[test]
    fn one_reply_to_two_requests_is_read_by_each() {
        let [first, second, reply] = ["01 03 00 00 00 01 84 0A", "01 03 00 01 00 01 D5 CA", "01 03 02 00 07 F9 86"];
        let rounds =
            [first, first, first, second, first, second, second].map(|request| format!("{request}\n{reply}\n"));
        let choices = Choices { protocol: Protocol::load("modbus").ok(), ..Choices::default() };
        let frames = Stream::new(import::pasted_hex(&rounds.concat()).unwrap(), &choices).unwrap().frames();
        let mut summaries = Summaries::default();
        let lines: Vec<_> = frames.map(|frame| summaries.of(&frame.unwrap()).to_owned()).collect();
        let replies: Vec<_> = lines.into_iter().skip(1).step_by(2).collect();
        assert_eq!(replies, [0, 0, 0, 1, 0, 1, 1].map(|register| format!("unit 1: register {register} = 7")));
    }
}
