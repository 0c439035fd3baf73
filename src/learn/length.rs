//! Finds a length field.

use super::tally::{mode, tally};
use crate::dissect::wire::{Encoding, LengthField, Slot};
use crate::line::share;

/// A length field stands within this many bytes of a frame's start.
const REACH: usize = 20;

/// The field that gives the size of most of these distinct frames, and their share. It stands at `first` or later.
pub fn length_field(frames: &[&[u8]], first: usize) -> Option<(LengthField, f64)> {
    use Encoding::{BigEndian, Decimal, Hex, LittleEndian};
    let whole = [
        (1, BigEndian),
        (2, BigEndian),
        (2, LittleEndian),
        (2, Hex),
        (2, Decimal),
        (3, Hex),
        (3, Decimal),
        (4, Hex),
        (4, Decimal),
    ];
    let masks = [0x7F, 0x3F, 0x1F, 0x0F, 0x07, 0xF0, 0xFE, 0xFC, 0xF8, 0xE0].map(|mask| (1, BigEndian, Some(mask)));
    let forms: Vec<_> = whole.map(|(size, encoding)| (size, encoding, None)).into_iter().chain(masks).collect();
    let mut best: Option<(LengthField, usize)> = None;
    // The plainest reading comes first, and another must do clearly better to replace it.
    for (times, &(size, encoding, mask)) in
        [1, 2, 4].into_iter().flat_map(|times| forms.iter().map(move |form| (times, form)))
    {
        for at in first..REACH {
            let slot = Slot { at, size, encoding, mask };
            let uncounted = |frame: &&[u8]| frame.len().checked_sub(slot.read(frame)? as usize * times);
            let Some((plus, count)) = mode(frames.iter().filter_map(uncounted)) else { continue };
            if best.is_none_or(|best| count > best.1 + best.1 / 16) {
                // A constant byte gives the size of all frames of one size. The field must tell more than that.
                let lens = tally(frames.iter().filter(|frame| uncounted(frame) == Some(plus)).map(|frame| frame.len()));
                if lens.len() > 1 {
                    best = Some((LengthField { slot, times, plus }, count));
                }
            }
        }
    }
    best.map(|(field, count)| (field, share(count, frames.len())))
}
