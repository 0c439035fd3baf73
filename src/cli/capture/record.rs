//! The options that say what is recorded, and where.

use std::fs::File;
use std::io::{self, IsTerminal};
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use anyhow::{Result, bail, ensure};
use bytesize::ByteSize;

use crate::cli::detect::quoted;
use crate::cli::options::{BusOptions, FilterOption, duration};
use crate::cli::output;
use crate::framing::Choices;
use crate::line::{Duration, Header};
use crate::live::{Destination, Encoding, RecorderPlan, Rotation, Trigger, Wanted};
use crate::port::pipe;

#[derive(clap::Args)]
pub struct WriteOptions {
    /// Record everything that arrives to a .btap file, or to standard output with -. A .pcapng or .pcap file gets
    /// frames for Wireshark
    #[arg(short, long, value_name = "FILE")]
    write: Option<PathBuf>,
    /// Replace the file if it exists
    #[arg(long, requires = "write")]
    force: bool,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Long captures")]
#[command(group(clap::ArgGroup::new("rotation").multiple(true).requires("write")))]
#[command(group(clap::ArgGroup::new("triggers").multiple(true).requires("write")))]
pub struct KeepOptions {
    /// Record to numbered files, and begin the next at this size, such as 100MB
    #[arg(long, value_name = "SIZE", group = "rotation", value_parser = size)]
    rotate_size: Option<u64>,
    /// Record to numbered files, and begin the next after this long, such as 1h
    #[arg(long, value_name = "TIME", group = "rotation", value_parser = period)]
    rotate_time: Option<Duration>,
    /// Delete the oldest numbered files, those of earlier runs too, so that N are left
    #[arg(long, value_name = "N", requires = "rotation")]
    keep: Option<NonZeroUsize>,
    /// Record only the traffic around frames that match this filter
    #[arg(long, value_name = "EXPR", group = "triggers")]
    trigger: Option<String>,
    /// Record only the traffic around new findings of these kinds, such as silent-device, or any
    #[arg(long, value_name = "KINDS", group = "triggers", value_delimiter = ',')]
    trigger_finding: Vec<Wanted>,
    /// How much to keep before a trigger [default: 2min]
    #[arg(long, value_name = "TIME", requires = "triggers", value_parser = duration)]
    before: Option<Duration>,
    /// How much to keep after a trigger [default: 2min]
    #[arg(long, value_name = "TIME", requires = "triggers", value_parser = duration)]
    after: Option<Duration>,
}

const AROUND_A_TRIGGER: Duration = Duration::from_millis(120_000);

fn size(text: &str) -> Result<u64, String> {
    let size = text.parse::<ByteSize>().ok().filter(|&size| size >= ByteSize::kb(1));
    size.map(|size| size.as_u64()).ok_or_else(|| "give a size of 1kB or more, with its unit, such as 100MB".into())
}

fn period(text: &str) -> Result<Duration, String> {
    Some(duration(text)?)
        .filter(|&duration| duration >= Duration::from_millis(1000))
        .ok_or_else(|| "give 1s or more, such as 1h".into())
}

impl KeepOptions {
    pub fn rotation(&self) -> Option<Rotation> {
        let rotation = Rotation { size: self.rotate_size, duration: self.rotate_time, keep: self.keep };
        (rotation.size.is_some() || rotation.duration.is_some()).then_some(rotation)
    }

    pub fn trigger(&self, bus: &BusOptions, header: &Header) -> Result<Option<Trigger>> {
        let filter = FilterOption { filter: self.trigger.clone() }.parse(bus, header)?;
        let (before, after) = (self.before.unwrap_or(AROUND_A_TRIGGER), self.after.unwrap_or(AROUND_A_TRIGGER));
        let trigger =
            Trigger { filter, findings: self.trigger_finding.clone(), choices: bus.choices()?, before, after };
        Ok((trigger.filter.is_some() || !trigger.findings.is_empty()).then_some(trigger))
    }
}

impl WriteOptions {
    pub fn path(&self) -> Option<&Path> {
        self.write.as_deref()
    }

    pub fn is_standard_output(&self) -> bool {
        self.path() == Some(Path::new("-"))
    }

    /// Refuses what can be refused without touching anything.
    pub fn check(&self, rotates: bool) -> Result<()> {
        let Some(path) = self.path() else { return Ok(()) };
        if self.is_standard_output() {
            ensure!(!rotates, "standard output cannot be rotated; give -w a file's name");
            ensure!(!io::stdout().is_terminal(), "a recording is binary; send standard output to a file or a pipe");
            return Ok(());
        }
        if pipe::is_named(path) {
            ensure!(!rotates, "a pipe cannot be rotated; give -w a file's name");
            return Ok(());
        }
        output::ensure_no_document(path, "btap")?;
        let [given, ours] = [path, &path.with_extension("btap")].map(|path| quoted(&path.display().to_string()));
        match extension(path).as_deref() {
            Some("pcapng" | "pcap") if rotates => {
                bail!("only .btap files are rotated; record with -w {ours}, then run `bustap export {ours} -o {given}`")
            }
            Some("trace") => {
                bail!("-w cannot write a trace; record with -w {ours}, then run `bustap export {ours} -o {given}`")
            }
            Some("json" | "jsonl" | "csv" | "txt") => bail!(
                "-w writes .btap, .pcapng or .pcap; use -w {ours}. For decoded frames, use --format text, json or \
                 csv, and redirect the output with > {given}"
            ),
            _ if path.is_dir() => {
                bail!("{given} is a folder; name a file, such as {}", path.join("site.btap").display())
            }
            _ if rotates && !Path::new(".").join(path.parent().unwrap_or(path)).is_dir() => {
                bail!("cannot create {given}: its folder does not exist; make it first")
            }
            _ if rotates && path.exists() => {
                bail!("{given} exists, and would hide the numbered files that go by its name; choose another name")
            }
            _ if path.is_file() && !self.force => output::create(path, false).map(drop),
            _ => Ok(()),
        }
    }

    pub fn recording(
        &self,
        choices: Choices,
        rotation: Option<Rotation>,
        trigger: Option<Trigger>,
    ) -> Result<Option<RecorderPlan>> {
        let Some(path) = self.write.clone() else { return Ok(None) };
        let encoding = match extension(&path).as_deref() {
            Some("pcapng") => Encoding::Pcapng(choices),
            Some("pcap") => Encoding::Pcap(choices),
            _ => Encoding::Btap,
        };
        let destination = match rotation {
            Some(rotation) => Destination::Rotated { name: path, rotation },
            None if self.is_standard_output() => {
                Destination::File { file: standard_output()?, path: "standard output".into(), encoding }
            }
            None => Destination::File { file: output::create(&path, self.force)?, path, encoding },
        };
        Ok(Some(RecorderPlan { destination, trigger }))
    }
}

fn extension(path: &Path) -> Option<String> {
    path.extension().map(|extension| extension.to_string_lossy().to_lowercase())
}

fn standard_output() -> io::Result<File> {
    #[cfg(unix)]
    let copy = std::os::fd::AsFd::as_fd(&io::stdout()).try_clone_to_owned();
    #[cfg(windows)]
    let copy = std::os::windows::io::AsHandle::as_handle(&io::stdout()).try_clone_to_owned();
    copy.map(File::from)
}
