//! What earlier frames tell about a later one, beyond its request.

use super::Frame;

/// The state that a frame needs to be read alone.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Context {}

impl Context {
    /// For exports and frame stores.
    pub fn to_bytes(self) -> [u8; 8] {
        [0; 8]
    }

    pub fn from_bytes(_bytes: [u8; 8]) -> Self {
        Self {}
    }
}

/// Follows one bus's frames, in order, and gives each its [`Context`].
#[derive(Debug, Default)]
pub struct Follower {}

impl Follower {
    pub fn follow(&mut self, _frame: &mut Frame) {}
}
