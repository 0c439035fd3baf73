//! `bustap learn`

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};

use super::Outcome;
use super::options::{BusOptions, InputOptions};
use super::output::{self, Unheeded, tell};
use super::progress::Bar;
use crate::learn::{self, Lesson, Sample};
use crate::line::text::{Printable, counted};
use crate::line::{Baud, CharFormat, PortId};
use crate::protocol::Protocol;

#[derive(clap::Args)]
pub struct Args {
    /// A recording or a log in any format that bustap reads, or - for standard input
    file: PathBuf,
    /// Write the table here, for use with --protocol
    #[arg(short, long, value_name = "TABLE.toml")]
    output: Option<PathBuf>,
    /// Replace the table if it exists
    #[arg(long)]
    force: bool,
    /// Work the envelope out even if the protocol is a built-in one
    #[arg(long)]
    anew: bool,
    /// Which of the recording's ports, counted from 0 [default: the first with traffic]
    #[arg(long, value_name = "N")]
    recorded_port: Option<u16>,
    /// Baud rate, for a file that does not give it
    #[arg(short, long, value_name = "N")]
    baud: Option<Baud>,
    /// Data bits, parity and stop bits, for a file that does not give them
    #[arg(short, long, value_name = "8N1")]
    line: Option<CharFormat>,
    #[command(flatten)]
    input: InputOptions,
}

/// The table's file name, as far as a protocol's name can hold it.
fn protocol_name(table: &Path) -> String {
    let stem = table.file_stem().unwrap_or_default().to_string_lossy().to_ascii_lowercase();
    let name: String = stem.chars().take(48).map(|c| if c.is_ascii_alphanumeric() { c } else { '_' }).collect();
    let is_usable = name.starts_with(|c: char| c.is_ascii_lowercase()) && Protocol::built_in(&name).is_none();
    if is_usable { name } else { format!("learned_{name}") }
}

pub fn run(args: Args) -> Result<Outcome> {
    if let Some(table) = &args.output {
        output::ensure_no_document(table, "toml")?;
        output::ensure_distinct(&args.file, table)?;
        let message = format!("{} exists already; choose another name, or add --force to replace it", table.display());
        ensure!(args.force || !table.is_file(), message);
    }
    let (baud, line, input) = (args.baud, args.line, args.input);
    let bus = BusOptions { protocol: vec!["auto".into()], baud, line, input, ..BusOptions::default() };
    let source = bus.source(&args.file)?;
    let (file, ports) = (args.file.display().to_string(), source.header().ports.len());
    let message = format!("{} has {}; they are counted from 0", Printable(&file), counted(ports, "port"));
    ensure!(args.recorded_port.is_none_or(|port| usize::from(port) < ports), message);

    let sample = Sample::read(source, &bus.choices()?, args.recorded_port.map(PortId))?;
    if sample.has_other_buses && args.recorded_port.is_none() {
        tell(format_args!("note: this is port {}; choose another with --recorded-port", sample.port.0));
    }
    if sample.recorded > sample.len as u64 {
        tell(format_args!("note: {} of the {} bytes are used, evenly spread", sample.len, sample.recorded));
    }
    let name = args.output.as_deref().map(protocol_name).unwrap_or_default();
    let bar = Bar::open_ended("looking for frames and a checksum");
    let lesson = learn::learn(&sample, args.anew)?;
    drop(bar);
    let (report, table) = match lesson {
        Lesson::Nothing(obstacle) => {
            writeln!(Unheeded(io::stdout()), "{obstacle}")?;
            args.output.iter().for_each(|_| tell("No table was written."));
            return Ok(Outcome::Different);
        }
        Lesson::Known(protocol, share) => {
            let (title, known, share) = (&protocol.table().title, protocol.name(), learn::percent(share));
            let report = format!(
                "This is {title}, which bustap knows as `{known}`. {share} of the bytes are its valid frames.\n"
            );
            let heading =
                format!("# Written by `bustap learn`. The bus speaks {title}; add your own names and commands here.");
            (report, format!("{heading}\n\nschema = 1\nextends = \"{known}\"\n"))
        }
        Lesson::Learned(learned) => (learned.to_string(), learned.table(&name)),
    };
    // The table comes first, so that a reader who stops early does not lose it.
    if let Some(path) = &args.output {
        output::save(path, args.force, table.as_bytes())?;
    }
    write!(Unheeded(io::stdout()), "{report}")?;
    match &args.output {
        Some(path) => {
            tell(format_args!("\nWrote {0}. Try: bustap decode {1} --protocol {0}", path.display(), Printable(&file)))
        }
        None => tell("\nAdd -o TABLE.toml to save this as a table."),
    }
    Ok(Outcome::Done)
}
