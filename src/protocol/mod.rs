//! The protocols: where their frames begin and end, and what the frames say.

pub mod checksum;
mod context;
mod explain;
mod frame;
pub mod grammar;
pub mod reference;
mod registry;
pub mod transfer;

pub use context::*;
pub use explain::*;
pub use frame::{Address, Code, Frame, FrameIndex, Note, Request, Role, Status, Timing};
pub use registry::*;
