//! The capture file (`.btap`), as `docs/capture-format.md` describes it.
//!
//! A file is a row of checksummed blocks. A chain is a start block, which describes the capture, and the event blocks
//! after it, which share their compression context. Each chain can be read without anything that came before.

mod block;
mod columns;
mod compression;
mod description;
mod reader;
mod set;
#[cfg(test)]
mod tests;
mod writer;

pub use columns::Columns;
pub use reader::Reader;
pub use set::{Set, open_set};
pub use writer::Writer;

const SIGNATURE: [u8; 8] = *b"\x89BTAP\r\n\x1A";
const VERSION: u16 = 1;

/// Whether a file that begins with these bytes is a capture. Given 64 KiB or so, it knows one whose start is lost too.
pub fn recognises(head: &[u8]) -> bool {
    head.starts_with(&SIGNATURE[..5]) || block::any_in(head)
}
