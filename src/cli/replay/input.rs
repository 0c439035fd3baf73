//! A recording that can be read more than once: first to look it over, then for each round.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use tempfile::NamedTempFile;

use crate::cli::options::{BusOptions, open_watched};
use crate::framing::{Choices, Stream};
use crate::import::Hints;
use crate::line::Header;

pub struct Input {
    path: PathBuf,
    hints: Hints,
    choices: Choices,
    pub header: Header,
    /// A pipe's content.
    _copy: Option<NamedTempFile>,
}

impl Input {
    pub fn new(path: &Path, bus: &BusOptions) -> Result<Self> {
        let copy = copy_of_pipe(path).with_context(|| format!("cannot keep a copy of {}", path.display()))?;
        let path = copy.as_ref().map_or(path, NamedTempFile::path).to_owned();
        let header = bus.source(&path)?.header().clone();
        Ok(Self { path, hints: bus.hints()?, choices: bus.choices()?, header, _copy: copy })
    }

    /// Takes --baud and --line as the port's. A recording that knows its own settings is still read with those.
    pub fn for_a_port(mut self) -> Self {
        if self.header.ports.iter().all(|port| port.settings.is_some()) {
            (self.choices.baud, self.choices.format) = (None, None);
        }
        self
    }

    /// What had to be assumed about the file has been said once, and is not said again.
    pub fn open(&self) -> Result<Stream> {
        Stream::new(open_watched(&self.path, &self.hints)?.source, &self.choices)
    }
}

fn copy_of_pipe(path: &Path) -> io::Result<Option<NamedTempFile>> {
    let mut pipe: Box<dyn io::Read> = match path.metadata() {
        _ if path.as_os_str() == "-" => Box::new(io::stdin()),
        Ok(found) if is_pipe(&found) => Box::new(File::open(path)?),
        _ => return Ok(None),
    };
    let mut copy = NamedTempFile::new()?;
    io::copy(&mut pipe, &mut copy)?;
    Ok(Some(copy))
}

#[cfg(unix)]
fn is_pipe(found: &std::fs::Metadata) -> bool {
    std::os::unix::fs::FileTypeExt::is_fifo(&found.file_type())
}

#[cfg(not(unix))]
fn is_pipe(_found: &std::fs::Metadata) -> bool {
    false
}
