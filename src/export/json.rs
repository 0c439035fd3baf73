//! JSON whose strings can neither steer a terminal nor pass for the end of a line.

use std::io::{self, Write};

use serde::Serialize;
use serde_json::ser::{Formatter, Serializer};

use crate::line::text::is_unprintable;

struct Guarded;

impl Formatter for Guarded {
    fn write_string_fragment<W: ?Sized + Write>(&mut self, out: &mut W, fragment: &str) -> io::Result<()> {
        if fragment.bytes().all(|byte| byte < 0x7F) {
            out.write_all(fragment.as_bytes())
        } else {
            out.write_all(guarded(fragment).as_bytes())
        }
    }
}

/// JSON itself has only the first 32 control characters escaped.
fn guarded(json: &str) -> String {
    let mut out = String::with_capacity(json.len());
    for letter in json.chars() {
        if letter > ' ' && is_unprintable(letter) {
            out += &format!("\\u{:04x}", u32::from(letter))
        } else {
            out.push(letter)
        }
    }
    out
}

/// Appends a value on one line.
pub fn write(out: &mut Vec<u8>, value: &impl Serialize) -> serde_json::Result<()> {
    value.serialize(&mut Serializer::with_formatter(out, Guarded))
}

pub fn pretty(value: &serde_json::Value) -> String {
    guarded(&format!("{value:#}"))
}

#[cfg(test)]
mod tests {
    #[test]
    fn every_control_character_is_escaped() {
        let (text, mut line) = ("é\u{1b}\u{7f}\u{85}\u{9b}\u{2028}", Vec::new());
        super::write(&mut line, &text).unwrap();
        assert_eq!(line, r#""é\u001b\u007f\u0085\u009b\u2028""#.as_bytes());
        assert_eq!(super::pretty(&text.into()).as_bytes(), line);
    }
}
