//! The debug log of pymodbus: `… SEND: 0x1 0x3 0x0`, behind whatever prefix the application chose.

use memchr::memmem;

use super::{Dialect, Line, Timeline};
use crate::import::calendar::Stamp;
use crate::import::spelling::{any_hex, any_seconds, decoded};

/// The words for sending and receiving: those of the blocking client, and those of servers and the asyncio client.
const WORDS: [[&str; 2]; 2] = [["SEND:", "RECV:"], ["send:", "recv:"]];
/// What may follow the bytes.
const TAILS: [&str; 3] = ["old_data", "extra data", "addr="];

pub struct Pymodbus {
    words: [&'static str; 2],
}

impl Pymodbus {
    /// A program that is both client and server logs the same bytes under both kinds of words, so one kind counts.
    pub fn new(sample: &[&[u8]]) -> Self {
        let occurs = |word: &&str| sample.iter().any(|line| memmem::find(line, word.as_bytes()).is_some());
        Self { words: WORDS.into_iter().find(|words| words.iter().any(occurs)).unwrap_or(WORDS[0]) }
    }
}

impl Dialect for Pymodbus {
    fn begin(&mut self, timeline: &mut Timeline) {
        let [send, receive] = self.words.map(|word| word.trim_end_matches(':'));
        timeline.remarks.push(format!("of a pymodbus log, only the {send} and {receive} lines are read"));
    }

    fn read(&mut self, line: &[u8], timeline: &mut Timeline) -> Result<Line, String> {
        let line = decoded(line);
        let found = self.words.iter().find_map(|word| Some((word, line.split_once(word)?)));
        let Some((word, (prefix, data))) = found.filter(|_| !line.starts_with('#')) else {
            return Ok(Line::Understood);
        };
        let data = TAILS.iter().fold(data, |data, tail| data.split(tail).next().unwrap_or(data));
        let read = any_hex(data.split('"').next().unwrap_or(data))?;
        if read.bytes.is_empty() {
            return Ok(Line::Understood);
        }
        let stamp = stamp(prefix).map(|stamp| timeline.elapsed(stamp));
        if *word == self.words[0] {
            timeline.push_begun(stamp, read);
        } else {
            timeline.push_ended(stamp, read);
        }
        Ok(if data.contains("0x") { Line::Traffic } else { Line::Understood })
    }
}

/// A time of day, or the seconds since 1970 that `%(created)f` writes.
fn stamp(prefix: &str) -> Option<Stamp> {
    let epoch = || {
        let first = prefix.split(|c: char| !c.is_ascii_digit() && c != '.').find(|word| !word.is_empty())?;
        any_seconds(first).filter(|since| since.seconds() > 1e9).map(Stamp::from_epoch)
    };
    Stamp::find(prefix).map(|(stamp, _)| stamp).or_else(epoch)
}
