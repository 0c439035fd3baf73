//! Files that travel over a bus.

use super::{Frame, FrameIndex};
use crate::line::PortId;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Way {
    ToDevice,
    FromDevice,
}

#[derive(Clone, Debug)]
pub struct Transfer {
    pub address: u64,
    pub way: Way,
    /// The frame that began it.
    pub opened: FrameIndex,
    /// As it stood on the bus: not safe as a path.
    pub name: Vec<u8>,
    /// The name without an extension of the protocol's own, and no safer.
    pub stem: Vec<u8>,
    /// Always one of the protocol's own, so that no file opens as a program.
    pub extension: String,
    pub content: Vec<u8>,
    /// The content as readable text, where it has such a form.
    pub listing: Option<String>,
    /// Why the content is not, or may not be, the whole file.
    pub flaws: Vec<String>,
    /// What the recording leaves open, although nothing shows that the content is wrong.
    pub doubts: Vec<String>,
}

/// Takes a capture's frames of one protocol in order, and gives each file once the next one begins.
pub trait FileFinder {
    /// `bus` is the same for the two ports of a four-wire link.
    fn feed(&mut self, bus: PortId, frame: &Frame) -> Option<Transfer>;

    /// Traffic was missed, on any bus.
    fn interrupt(&mut self);

    /// The files still open at the end, in the order of their beginnings.
    fn finish(&mut self) -> Vec<Transfer>;

    /// What was seen of files that cannot be put together, as a phrase.
    fn leftovers(&self) -> Option<String>;
}
