//! Every kind of file that we read, known by its content.

use std::path::Path;

use anyhow::{Result, bail};

use crate::line::Source;

/// Opens a file of any format, or standard input for `-`.
pub fn open(path: &Path) -> Result<Box<dyn Source>> {
    bail!("cannot read {}", path.display())
}

/// Bytes pasted on the command line.
pub fn pasted_hex(_text: &str) -> Result<Box<dyn Source>> {
    bail!("cannot read hex")
}
