//! The tables, and the walker that turns a payload into fields.

mod field;
pub mod wire;

pub use field::*;
