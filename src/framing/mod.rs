//! From reads to frames, paired with their requests. Nothing here has a clock or does I/O of its own.

mod analyzer;
mod stream;

pub use analyzer::{Analyzer, Choices, Item, Notice};
pub use stream::Stream;
