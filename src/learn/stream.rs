//! The bytes to learn from, and what the line says of the places between them.

use std::ops::Range;

use crate::dissect::wire::Coding;

/// What comes just before a byte, or with it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Hints {
    /// A new read, or a new line of a file without times.
    pub read: bool,
    pub silence: bool,
    /// The byte is a break.
    pub is_break: bool,
}

impl Hints {
    pub const BOUNDARY: Self = Self { read: true, silence: true, is_break: false };

    pub fn is_boundary(self) -> bool {
        self.read || self.silence || self.is_break
    }
}

#[derive(Clone, Debug, Default)]
pub struct ByteStream {
    pub bytes: Vec<u8>,
    /// One for each byte.
    pub hints: Vec<Hints>,
    /// What was undone to get these bytes.
    pub coding: Option<Coding>,
}

impl ByteStream {
    pub fn len(&self) -> usize {
        self.bytes.len()
    }

    pub fn push(&mut self, byte: u8, hints: Hints) {
        self.bytes.push(byte);
        self.hints.push(hints);
    }

    /// Whether the line or the file shows an edge before this byte.
    pub fn is_boundary(&self, at: usize) -> bool {
        self.hints.get(at).is_some_and(|hints| hints.is_boundary())
    }

    /// The byte at a distance from `at`, if there is one.
    pub fn near(&self, at: usize, distance: isize) -> Option<u8> {
        self.bytes.get(at.checked_add_signed(distance)?).copied()
    }

    /// These stretches alone, with a boundary before each.
    pub fn excerpt(&self, stretches: impl Iterator<Item = Range<usize>>) -> Self {
        let mut excerpt = Self::default();
        for stretch in stretches {
            for at in stretch.clone() {
                let first = Hints { is_break: self.hints[at].is_break, ..Hints::BOUNDARY };
                excerpt.push(self.bytes[at], if at == stretch.start { first } else { self.hints[at] });
            }
        }
        excerpt
    }

    /// The stream with each coding undone of which it shows clear signs.
    pub fn decodings(&self) -> Vec<Self> {
        let presets = Coding::presets().into_iter().map(|preset| preset.1);
        [Coding::Hex].into_iter().chain(presets).filter_map(|coding| self.decoded(coding)).collect()
    }

    /// Bytes that the coding cannot have made stay as they are, since the delimiters are among them.
    fn decoded(&self, coding: Coding) -> Option<Self> {
        let is_foreign = |byte: u8| match coding {
            Coding::Hex => !byte.is_ascii_hexdigit(),
            Coding::Cobs => byte == 0,
            Coding::Escape(_) => false,
        };
        let (mut plain, mut at, mut coded, mut miscoded) = (Self::default(), 0, 0, 0);
        for piece in self.bytes.split_inclusive(|&byte| is_foreign(byte)) {
            let body = piece.split_last().filter(|last| is_foreign(*last.0)).map_or(piece, |last| last.1);
            let (mut decoding, mut from) = (coding.decode(body), 0);
            for decoded in decoding.by_ref() {
                let is_cobs_frame = from == 0 && coding == Coding::Cobs;
                plain.push(decoded.byte, if is_cobs_frame { Hints::BOUNDARY } else { self.hints[at + from] });
                coded += usize::from(decoded.end - from > 1);
                miscoded += usize::from(decoded.is_damaged);
                from = decoded.end;
            }
            miscoded += usize::from(!decoding.is_complete());
            (at + body.len()..at + piece.len()).for_each(|at| plain.push(self.bytes[at], self.hints[at]));
            at += piece.len();
        }
        let shows_signs = match &coding {
            Coding::Hex => coded * 4 > self.len(),
            Coding::Cobs => coded > 4 && miscoded * 3 < coded,
            // Rarer escapes leave enough frames untouched, and are found later. DLE also stands in delimiters.
            Coding::Escape(escape) => {
                let by_rule = |pair: &[u8]| pair[0] == escape.byte && escape.codes.iter().any(|code| code.0 == pair[1]);
                self.bytes.windows(2).filter(|pair| by_rule(pair)).count() * 200 > self.len()
            }
        };
        shows_signs.then_some(Self { coding: Some(coding), ..plain })
    }
}
