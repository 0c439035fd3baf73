//! One bit for each frame.

#[derive(Clone, Default)]
pub struct Bits {
    words: Vec<u64>,
    len: u64,
    ones: u64,
}

impl Bits {
    pub fn push(&mut self, bit: bool) {
        if self.len.is_multiple_of(64) {
            self.words.push(0);
        }
        self.words[(self.len / 64) as usize] |= u64::from(bit) << (self.len % 64);
        self.len += 1;
        self.ones += u64::from(bit);
    }

    pub fn len(&self) -> u64 {
        self.len
    }

    pub fn ones(&self) -> u64 {
        self.ones
    }

    /// The first set bit at or after `from`.
    pub fn first_from(&self, from: u64) -> Option<u64> {
        let start = usize::try_from(from / 64).ok()?;
        self.words.get(start..)?.iter().enumerate().find_map(|(step, &word)| {
            let word = if step == 0 { word & u64::MAX << (from % 64) } else { word };
            (word != 0).then(|| (start + step) as u64 * 64 + u64::from(word.trailing_zeros()))
        })
    }

    /// The last set bit before `end`.
    pub fn last_before(&self, end: u64) -> Option<u64> {
        let last = end.min(self.len).checked_sub(1)?;
        let start = (last / 64) as usize;
        self.words[..=start].iter().enumerate().rev().find_map(|(at, &word)| {
            let word = if at == start { word & u64::MAX >> (63 - last % 64) } else { word };
            (word != 0).then(|| at as u64 * 64 + u64::from(word.ilog2()))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::Bits;

    #[test]
    fn neighbours_are_found_across_words() {
        let mut bits = Bits::default();
        (0..300).for_each(|at| bits.push([3, 63, 64, 200].contains(&at)));
        assert_eq!(
            [0, 4, 64, 65, 201].map(|from| bits.first_from(from)),
            [Some(3), Some(63), Some(64), Some(200), None]
        );
        assert_eq!(
            [3, 4, 64, 200, 999].map(|end| bits.last_before(end)),
            [None, Some(3), Some(63), Some(64), Some(200)]
        );
    }
}
