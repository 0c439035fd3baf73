//! Finds an escaping from the frames that fail without it.

use super::scan::{Scan, frame_at};
use super::stream::ByteStream;
use super::tally::{mode, tally};
use crate::dissect::wire::{Coding, Escape, FrameShape, Framing};

/// Bytes that many protocols escape with. One mended frame is enough to believe in these.
const COMMON: [u8; 5] = [0x10, 0x1B, 0x5C, 0x7D, 0xDB];
/// How many failed frames are tried.
const TRIED: usize = 48;

struct EscapeTrial<'a> {
    stream: &'a ByteStream,
    shape: &'a FrameShape,
    /// Where distinct frames begin that are not valid as they stand.
    failed: Vec<usize>,
    /// The bytes that an escaping is there to hide.
    delimiters: Vec<u8>,
}

/// The shape with each escaping that mends frames which fail without it.
pub fn proposals(stream: &ByteStream, shape: &FrameShape, scan: &Scan) -> Vec<FrameShape> {
    let leftovers: Vec<_> =
        scan.leftovers().map(|leftover| leftover.0).filter(|it| it.len() > shape.overhead()).collect();
    let mut failed: Vec<_> = leftovers.iter().filter(|it| shape.open(&stream.bytes[it.start..]).is_some()).collect();
    failed.sort_by_key(|stretch| (stretch.len(), &stream.bytes[(*stretch).clone()]));
    failed.dedup_by_key(|stretch| &stream.bytes[(*stretch).clone()]);
    let failed: Vec<_> = failed.iter().step_by(failed.len().div_ceil(TRIED).max(1)).collect();

    // An escape byte stands in the failed frames, and hardly ever in the others.
    let body = |frame: &std::ops::Range<usize>| {
        let bytes = &stream.bytes[frame.clone()];
        let lead = shape.open(bytes).map_or(0, |opening| opening.lead);
        let inner = bytes.get(lead + shape.start.len()..bytes.len().saturating_sub(shape.closing_len()));
        tally(inner.unwrap_or_default().iter().copied()).into_iter().map(|byte| byte.0)
    };
    let mut in_valid = [0usize; 256];
    scan.frames.iter().take(2000).flat_map(|frame| body(&frame.0)).for_each(|byte| in_valid[usize::from(byte)] += 1);
    let is_rare = |byte: u8| in_valid[usize::from(byte)] * 100 <= scan.frames.len().min(2000);
    let suspects = tally(failed.iter().flat_map(|stretch| body(stretch))).into_iter().filter(|byte| is_rare(byte.0));

    let delimiters = [&shape.start[..], &shape.end, &shape.preamble].concat();
    let trial = EscapeTrial { stream, shape, failed: failed.iter().map(|stretch| stretch.start).collect(), delimiters };
    let likely = |&(rank, (byte, _)): &(usize, (u8, usize))| {
        rank < 3 || COMMON.contains(&byte) || trial.delimiters.contains(&byte)
    };
    let mut shapes = Vec::new();
    for (_, (byte, _)) in suspects.enumerate().filter(likely) {
        let pairs = failed.iter().flat_map(|stretch| stream.bytes[(**stretch).clone()].windows(2));
        let codes: Vec<_> = tally(pairs.filter(|pair| pair[0] == byte).map(|pair| pair[1]))
            .into_iter()
            .take(8)
            .map(|it| it.0)
            .collect();
        for variant in trial.variants() {
            shapes.extend(trial.escape(&variant, byte, &codes).map(|escape| with(&variant, escape)));
        }
    }
    shapes
}

fn with(shape: &FrameShape, escape: Escape) -> FrameShape {
    FrameShape { coding: Some(Coding::Escape(escape)), ..shape.clone() }
}

impl EscapeTrial<'_> {
    /// A length may count the bytes before they are escaped or after, and a checksum may cover either.
    fn variants(&self) -> Vec<FrameShape> {
        let mut variants = vec![self.shape.clone()];
        if !self.shape.end.is_empty() {
            variants[0] = FrameShape { framing: Framing::Delimiters, size: None, ..self.shape.clone() };
            variants.extend(self.shape.length.map(|_| FrameShape { length: None, ..variants[0].clone() }));
        }
        let mut as_sent = variants[variants.len() - 1].clone();
        as_sent.checksums.iter_mut().for_each(|checksum| checksum.as_sent = true);
        variants.push(as_sent);
        variants
    }

    fn mended(&self, shape: &FrameShape, among: &[usize]) -> usize {
        among.iter().filter(|&&at| frame_at(self.stream, shape, at).is_some()).count()
    }

    /// Learns what each code stands for from the frames in which it is the only one.
    fn escape(&self, variant: &FrameShape, byte: u8, codes: &[u8]) -> Option<Escape> {
        let is_hidden = |plain: u8| plain == byte || self.delimiters.contains(&plain);
        let is_common = COMMON.contains(&byte) || self.delimiters.contains(&byte);
        let mut meanings = Vec::new();
        for &code in codes {
            let meaning = |plain| with(variant, Escape { byte, codes: vec![(code, plain)], xor: None });
            // The envelope alone shows which frames hold this code and no other.
            let unchecked = FrameShape { length: None, ..meaning(byte) };
            let holds_code = |&at: &usize| {
                let len = meaning(byte).open(&self.stream.bytes[at..]).and_then(|opening| opening.framed_len(1024));
                let frame = &self.stream.bytes[at..self.stream.len().min(at + len.unwrap_or(64).min(1024))];
                frame[unchecked.start.len().min(frame.len())..].windows(2).any(|pair| pair == [byte, code])
            };
            let among: Vec<_> = self.failed.iter().copied().filter(holds_code).take(8).collect();
            let best_of = |plains: &mut dyn Iterator<Item = u8>| {
                plains.map(|plain| (self.mended(&meaning(plain), &among), is_hidden(plain), plain)).max()
            };
            let hidden =
                best_of(&mut self.delimiters.iter().copied().chain([byte])).filter(|best| best.0 * 2 > among.len());
            // With a short checksum some byte mends any one frame.
            if let Some((count, hidden, plain)) =
                hidden.or_else(|| best_of(&mut (0..=u8::MAX).filter(|_| among.len() >= 3)))
                && count
                    >= if hidden && is_common {
                        1
                    } else if hidden {
                        2
                    } else {
                        3
                    }
            {
                meanings.push((code, plain));
            }
        }
        meanings.sort_unstable();
        let (xor, agreeing) = mode(meanings.iter().map(|(code, plain)| code ^ plain))?;
        let listed = Escape { byte, codes: meanings.clone(), xor: None };
        let by_xor = Escape::by_xor(byte, xor, meanings.iter().map(|meaning| meaning.1));
        let preset = Coding::presets().into_iter().find_map(|preset| match preset.1 {
            Coding::Escape(known) if known.byte == byte && meanings.iter().all(|it| known.codes.contains(it)) => {
                Some(known)
            }
            _ => None,
        });
        // A rule also covers the codes that the recording happens to lack.
        let is_rule = agreeing == meanings.len() && (agreeing > 1 || ![0, byte].contains(&xor));
        let escape = preset.unwrap_or(if is_rule { by_xor } else { listed });
        (self.mended(&with(variant, escape.clone()), &self.failed) > 0).then_some(escape)
    }
}
