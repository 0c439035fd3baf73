//! The ways in which bytes and seconds are written.

use std::borrow::Cow;

use crate::line::{Duration, Fault, FaultKind, Read};

const NOT_HEX: u8 = 0xFF;
const NIBBLES: [u8; 256] = {
    let mut table = [NOT_HEX; 256];
    let mut value = 0;
    while value < 16 {
        table[b"0123456789ABCDEF"[value] as usize] = value as u8;
        table[b"0123456789abcdef"[value] as usize] = value as u8;
        value += 1;
    }
    table
};

/// One line as text. A line that is not UTF-8 is in a Windows code page, of which only the ASCII part matters here.
pub fn decoded(line: &[u8]) -> Cow<'_, str> {
    match str::from_utf8(line) {
        Ok(text) => text.into(),
        Err(_) => encoding_rs::WINDOWS_1252.decode_without_bom_handling(line).0,
    }
}

#[inline]
pub fn hex_pair(high: u8, low: u8) -> Option<u8> {
    let (high, low) = (NIBBLES[usize::from(high)], NIBBLES[usize::from(low)]);
    (high | low != NOT_HEX).then_some(high << 4 | low)
}

/// Reads ` 1C 27 00! BC`, exactly as we write it, and returns what follows.
#[inline]
pub fn spaced_hex<'a>(mut text: &'a [u8], read: &mut Read) -> &'a [u8] {
    loop {
        // Room for all is made first, since growing by one byte costs more than reading it.
        let (cells, before) = (text.as_chunks::<3>().0, read.bytes.len());
        let cells = &cells[..cells.len().min(32)];
        read.bytes.extend_from_slice(&[0; 32][..cells.len()]);
        let mut count = 0;
        for (slot, &[space, high, low]) in read.bytes[before..].iter_mut().zip(cells) {
            let (b' ', Some(byte)) = (space, hex_pair(high, low)) else { break };
            (*slot, count) = (byte, count + 1);
        }
        read.bytes.truncate(before + count);
        text = &text[3 * count..];
        match text {
            [b'!', rest @ ..] if count > 0 => {
                flag_last(read);
                text = rest;
            }
            [_, ..] if count == 32 => {}
            _ => return text,
        }
    }
}

/// The byte that a word of exactly two hex digits stands for.
pub fn hex_word(word: &str) -> Option<u8> {
    let &[high, low] = word.as_bytes() else { return None };
    hex_pair(high, low)
}

pub fn flag_last(read: &mut Read) {
    read.faults.push(Fault { at: read.bytes.len() as u32 - 1, kind: FaultKind::BadChar });
}

/// Reads hex however it is written: `1C 27`, `1c27`, `0x1C, 0x7`, `1C-27`, `[1C][27]`, `\x1c\x27`, `1Ch`, `$1C`.
/// The error names the first word that is none of these.
pub fn any_hex(text: &str) -> Result<Read, String> {
    let is_separator = |c: char| c.is_whitespace() || ",;:-–|\"'[]{}<>()\\\u{FEFF}\u{200B}".contains(c);
    let mut read = Read::default();
    for word in text.split(is_separator).filter(|word| !word.is_empty()) {
        let unflagged = word.strip_suffix('!').unwrap_or(word);
        if push_word(unflagged, &mut read).is_none() {
            let shown: String = word.chars().take(24).collect();
            return Err(if unflagged.bytes().all(|c| c.is_ascii_hexdigit()) {
                format!("{shown:?} has an odd number of hex digits; a byte takes two")
            } else {
                format!("{shown:?} is not hex")
            });
        }
        if unflagged.len() < word.len() {
            flag_last(&mut read);
        }
    }
    Ok(read)
}

fn push_word(word: &str, read: &mut Read) -> Option<()> {
    let marked = ["0x", "0X", "x", "$"].iter().find_map(|prefix| word.strip_prefix(prefix));
    let marked = marked.or_else(|| word.strip_suffix(['h', 'H']));
    match (marked.unwrap_or(word).as_bytes(), marked) {
        ([], _) => return None,
        ([digit], Some(_)) => read.bytes.push(hex_pair(b'0', *digit)?),
        (digits, _) => {
            for pair in digits.chunks(2) {
                read.bytes.push(hex_pair(pair[0], *pair.get(1)?)?);
            }
        }
    }
    Some(())
}

/// Reads `12.345` without going through a float, and returns what follows. Digits beyond nanoseconds are dropped.
#[inline]
pub fn plain_seconds(text: &[u8]) -> Option<(Duration, &[u8])> {
    const SCALE: [i64; 10] = [1_000_000_000, 100_000_000, 10_000_000, 1_000_000, 100_000, 10_000, 1_000, 100, 10, 1];
    let (mut whole, mut rest) = (0i64, text);
    while let [digit @ b'0'..=b'9', after @ ..] = rest {
        whole = whole.checked_mul(10)?.checked_add(i64::from(digit - b'0'))?;
        rest = after;
    }
    let [b'.', after_point @ ..] = rest else { return None };
    let (mut fraction, mut places) = (0, 0);
    rest = after_point;
    while let [digit @ b'0'..=b'9', after @ ..] = rest {
        if places < 9 {
            (fraction, places) = (fraction * 10 + i64::from(digit - b'0'), places + 1);
        }
        rest = after;
    }
    let nanos = whole.checked_mul(SCALE[0])?.checked_add(fraction * SCALE[places])?;
    (text.len() - rest.len() > 1).then_some((Duration::from_nanos(nanos), rest))
}

/// Seconds with a sign, a decimal comma, an exponent or their unit.
pub fn any_seconds(text: &str) -> Option<Duration> {
    let text = text.strip_suffix('s').map_or(text, str::trim_end).replace(',', ".").replace('−', "-");
    match plain_seconds(text.as_bytes()) {
        Some((span, [])) => Some(span),
        _ => text.parse().ok().filter(|seconds: &f64| seconds.abs() < 9e9).map(Duration::from_seconds),
    }
}

/// None unless all are digits, and their number fits.
pub fn decimal(word: &[u8]) -> Option<u64> {
    let digit = |c: &u8| c.is_ascii_digit().then(|| u64::from(c - b'0'));
    word.iter().try_fold(0u64, |number, c| number.checked_mul(10)?.checked_add(digit(c)?))
}
