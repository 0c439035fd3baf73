//! The tables, and the walker that turns a frame's bytes into fields.
//!
//! `load` compiles a TOML file into a [`model::Table`]. `walk` reads a [`Message`] by that table and hands each value
//! to a [`Sink`], which builds only what its caller wants: the tree, the summary, JSON or a filter's verdict.

mod context;
mod field;
mod item;
mod load;
mod message;
pub mod model;
pub mod script;
mod size;
pub mod suggest;
mod summary;
mod tree;
mod unwrapped;
mod walk;
pub mod wire;

pub use context::Context;
pub use field::*;
pub use item::{Index, Item};
pub use load::{Library, load};
pub use message::{Message, MessageKind};
pub use model::Hazard;
pub use size::Size;
pub use unwrapped::PlainStore;
pub use walk::{Concern, PlainList, Sink};
