//! What all protocols have in common: frames, what a frame says, and the traits that each one implements.

pub mod checksum;
mod definition;
mod explain;
pub mod finding;
mod frame;
pub mod grammar;
pub mod interop;
mod link_layer;
pub mod procedure;
pub mod reference;
pub mod traffic;
pub mod transfer;

pub use definition::{Protocol, Shape};
pub use explain::*;
pub use frame::{Address, Code, Frame, FrameIndex, Note, Request, Role, Status, Timing};
pub use interop::StockDissector;
pub use link_layer::{DeviceState, Facts, Figure, FigureValue, Follower, LinkLayer, Monitor, Served, TimingRules};

pub use crate::dissect::{Context, Size};
