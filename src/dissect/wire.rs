//! The `[wire]` section of a user's table: how its frames are cut and checked.

use std::ops::Range;

use serde::Deserialize;

#[derive(Clone, Debug, PartialEq, Deserialize)]
pub struct Wire {}

/// Where the parts of one frame stand.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Parts {
    pub address: Option<Range<usize>>,
    pub code: Option<Range<usize>>,
    pub length: Option<Range<usize>>,
    pub payload: Range<usize>,
    pub checksum: Option<Range<usize>>,
}

impl Wire {
    /// A mistake that the types cannot catch, with its remedy.
    pub fn check(&self) -> Result<(), String> {
        Ok(())
    }

    /// None when `length` bytes are too few for the envelope.
    pub fn parts(&self, _length: usize) -> Option<Parts> {
        None
    }
}
