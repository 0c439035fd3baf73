//! Bytes and foreign text, made safe to show.

use std::fmt::{self, Write};

/// Appends bytes as `1C 27 10 53`.
#[inline]
pub fn push_hex(out: &mut Vec<u8>, bytes: &[u8]) {
    const DIGITS: &[u8; 16] = b"0123456789ABCDEF";
    static SPELLINGS: [[u8; 2]; 256] = {
        let (mut spellings, mut byte) = ([[0; 2]; 256], 0);
        while byte < 256 {
            spellings[byte] = [DIGITS[byte >> 4], DIGITS[byte & 0x0F]];
            byte += 1;
        }
        spellings
    };
    out.extend(bytes.iter().map(|&byte| SPELLINGS[usize::from(byte)]).flat_map(|[high, low]| [high, low, b' ']));
    out.truncate(out.len() - usize::from(!bytes.is_empty()));
}

/// Shows bytes as `1C 27 10 53`.
pub struct Hex<'a>(pub &'a [u8]);

impl fmt::Display for Hex<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut text = Vec::new();
        push_hex(&mut text, self.0);
        f.pad(&String::from_utf8_lossy(&text))
    }
}

/// "1 byte", "3 bytes", "2 replies".
pub fn counted(count: impl TryInto<u64>, noun: &str) -> String {
    let count = count.try_into().unwrap_or(u64::MAX);
    let follows_consonant = |stem: &&str| !stem.ends_with(['a', 'e', 'i', 'o', 'u']);
    match noun.strip_suffix('y').filter(follows_consonant) {
        _ if count == 1 => format!("1 {noun}"),
        Some(stem) => format!("{count} {stem}ies"),
        None if noun.ends_with('s') => format!("{count} {noun}es"),
        None => format!("{count} {noun}s"),
    }
}

/// "once", "twice", "3 times".
pub fn times(count: u64) -> String {
    match count {
        1 => "once".into(),
        2 => "twice".into(),
        _ => format!("{count} times"),
    }
}

/// Control characters, and those that break a line or turn its direction.
pub fn is_unprintable(letter: char) -> bool {
    letter.is_control() || matches!(letter, '\u{2028}'..='\u{202E}' | '\u{2066}'..='\u{2069}')
}

/// Shows text with everything escaped that a terminal would obey instead of print.
pub struct Printable<'a>(pub &'a str);

impl fmt::Display for Printable<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.0.bytes().all(|byte| (0x20..0x7F).contains(&byte)) {
            return f.write_str(self.0);
        }
        self.0.chars().try_for_each(|c| match c {
            c if c.is_control() => write!(f, "\\x{:02X}", u32::from(c)),
            c if is_unprintable(c) => write!(f, "{}", c.escape_unicode()),
            c => f.write_char(c),
        })
    }
}

/// A small text file as people save it: UTF-8 or UTF-16, with or without a byte-order mark, else Windows-1252.
pub fn decode(file: &[u8]) -> String {
    let encoding = match file {
        [first, 0, _, 0, ..] if *first != 0 => encoding_rs::UTF_16LE,
        [0, first, 0, ..] if *first != 0 => encoding_rs::UTF_16BE,
        _ if str::from_utf8(file).is_ok() => encoding_rs::UTF_8,
        _ => encoding_rs::WINDOWS_1252,
    };
    // A byte-order mark overrules the guess.
    encoding.decode(file).0.replace("\r\n", "\n").replace('\r', "\n")
}

/// The first line for which [`decode`] has to guess the code page.
pub fn first_guessed_line(file: &[u8]) -> Option<usize> {
    let valid = str::from_utf8(file).err()?.valid_up_to();
    let is_marked = encoding_rs::Encoding::for_bom(file).is_some() || file.iter().take(2).any(|&byte| byte == 0);
    (!is_marked).then(|| 1 + memchr::memchr_iter(b'\n', &file[..valid]).count())
}

/// Bytes from spaced hex, for tests.
#[cfg(test)]
pub fn bytes(hex: &str) -> Vec<u8> {
    hex.split_whitespace().map(|pair| u8::from_str_radix(pair, 16).unwrap()).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn hex_is_spaced_and_upper_case() {
        assert_eq!(Hex(&[0x1C, 0x27, 0x00, 0xBC]).to_string(), "1C 27 00 BC");
        assert_eq!(Hex(&[]).to_string(), "");
    }

    #[test]
    fn nouns_agree_with_their_counts() {
        let all = [(1, "byte"), (0, "byte"), (2, "reply"), (2, "display"), (3, "address")];
        assert_eq!(
            all.map(|(count, noun)| counted(count, noun)),
            ["1 byte", "0 bytes", "2 replies", "2 displays", "3 addresses"]
        );
    }

    #[test]
    fn text_files_decode_however_they_were_saved() {
        let saved: [&[u8]; 5] = [
            b"a=\xC2\xB0\n",
            b"\xEF\xBB\xBFa=\xC2\xB0\r\n",
            b"a=\xB0\r",
            b"\xFF\xFEa\0=\0\xB0\0\n\0",
            b"\0a\0=\0\xB0\0\n",
        ];
        assert_eq!(saved.map(decode), ["a=°\n"; 5]);
    }

    #[test]
    fn escape_sequences_are_defused() {
        assert_eq!(Printable("a\x1b[2J\u{9b}ñ\u{202E}").to_string(), "a\\x1B[2J\\x9Bñ\\u{202e}");
    }
}
