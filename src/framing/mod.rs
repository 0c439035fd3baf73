//! From reads to frames, paired with their requests. Nothing here has a clock or does I/O of its own.
//!
//! An [`Analyzer`] has a `bus` for each port or link. A bus first `detect`s its protocol. Its `decoder` then has a
//! `framer` for each wire, which cuts a `window` of bytes: straight on while frames are beyond doubt (`fast_path`), and
//! by a beam `search` where they are not. The `conversation` pairs what comes out.

mod ahead;
mod analyzer;
mod bus;
mod conversation;
mod cut;
mod decoder;
mod detect;
mod evidence;
mod fast_path;
mod framer;
mod frontier;
mod link;
mod outlet;
mod resolution;
mod search;
mod stream;
#[cfg(test)]
pub mod tests;
mod untangle;
mod weights;
mod window;

pub use analyzer::{Analyzer, Choices, Item, Notice};
pub use evidence::Support;
pub use stream::Stream;
