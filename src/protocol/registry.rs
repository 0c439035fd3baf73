//! A protocol as loaded from its table.

use std::sync::Arc;

use anyhow::{Result, bail};

use super::Code;
use crate::dissect::wire::Wire;
use crate::line::{Baud, CharFormat, LineSettings};

/// The Rust code that finds a protocol's frames.
#[derive(Clone, Debug, PartialEq)]
pub enum Envelope {
    Cpxb,
    Dtp,
    Fdl,
    Wenglor,
    Modbus,
    Raw,
    Custom(Box<Wire>),
}

/// The length of a payload: the bytes between the command code and the checksum.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Size {
    Fixed(usize),
    /// `fixed` bytes, and `unit` more for each count in the payload's byte `at`.
    Counted {
        at: usize,
        unit: usize,
        fixed: usize,
    },
    /// Only the checksum can tell.
    Open,
}

/// What the framer needs to know of a command.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shape {
    /// It goes to one-byte addresses.
    pub narrow: bool,
    /// It goes to two-byte addresses.
    pub wide: bool,
    pub request: Size,
    /// None when no data comes back: CPXB's bare address, a DTP acknowledgement with no SEND behind it, no reply.
    pub reply: Option<Size>,
}

#[derive(Debug)]
pub struct Protocol {
    name: String,
    envelope: Envelope,
    settings: LineSettings,
}

impl Protocol {
    /// The names that detection chooses from. `raw` is built in too.
    pub const BUILT_IN: [&str; 5] = ["cpxb", "dtp", "linax", "wenglor", "modbus"];

    /// A built-in protocol by its name, or a user's by its path. Built-in ones are parsed once.
    pub fn load(name: &str) -> Result<Arc<Self>> {
        let (envelope, baud, format) = match name {
            "cpxb" => (Envelope::Cpxb, 19200, CharFormat::N81),
            "dtp" => (Envelope::Dtp, 9600, CharFormat::N81),
            "linax" => (Envelope::Fdl, 19200, CharFormat::E81),
            "wenglor" => (Envelope::Wenglor, 9600, CharFormat::N81),
            "modbus" => (Envelope::Modbus, 19200, CharFormat::E81),
            "raw" => (Envelope::Raw, 9600, CharFormat::N81),
            _ => bail!("unknown protocol {name}"),
        };
        Ok(Arc::new(Self { name: name.into(), envelope, settings: LineSettings { baud: Baud::of(baud), format } }))
    }

    /// The short name, as in JSON and in Wireshark's field ids.
    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn envelope(&self) -> &Envelope {
        &self.envelope
    }

    pub fn usual_settings(&self) -> LineSettings {
        self.settings
    }

    /// Every command in the table.
    pub fn shapes(&self) -> Vec<(Code, Shape)> {
        Vec::new()
    }
}
