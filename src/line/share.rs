//! A part of a whole.

/// A number of things.
pub trait Count: Copy {
    fn real(self) -> f64;
}

impl Count for usize {
    fn real(self) -> f64 {
        self as f64
    }
}

impl Count for u64 {
    fn real(self) -> f64 {
        self as f64
    }
}

/// Nothing of nothing is 0.
pub fn share<C: Count>(part: C, whole: C) -> f64 {
    part.real() / whole.real().max(1.0)
}
