//! `bustap export`

use std::io::{self, BufWriter, IsTerminal, Write};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use anyhow::{Result, anyhow, bail};
use clap::ValueEnum;

use super::options::{BusOptions, FilterOption};
use super::output::{self, Draft};
use super::{Outcome, progress};
use crate::export::convert::{Conversion, Copied, Format, Out};
use crate::export::pcap::Style;
use crate::line::text::counted;
use crate::line::{Event, LineSettings};
use crate::live;

const BUFFER: usize = 256 * 1024;
/// What a shell reports for a program that Ctrl-C has ended.
const INTERRUPTED: i32 = 130;

/// The output file until it is finished or given up, which either thread may do.
#[derive(Clone, Default)]
struct Unfinished(Arc<Mutex<Option<Draft>>>);

impl Unfinished {
    fn with<T>(&self, action: impl FnOnce(&mut Option<Draft>) -> T) -> T {
        action(&mut self.0.lock().unwrap_or_else(PoisonError::into_inner))
    }
}

/// A pipe cannot be read again, so what came through it is kept.
fn give_up(draft: Option<Draft>, keeps: bool) {
    if let Some(path) = draft.filter(|_| keeps).and_then(Draft::keep) {
        output::tell(format_args!("What was written so far is in {}.", path.display()));
    }
}

#[derive(clap::Args)]
#[command(after_help = "Examples:
  bustap export site.btap -o site.pcapng
  bustap export site.btap -o sensor.trace --filter 'address == 7207'
  bustap export meter.log -o meter.pcapng --plain")]
pub struct Args {
    /// A recording or a log in any format, or - for standard input
    file: PathBuf,
    /// The file to write, or - for standard output
    #[arg(short, long, value_name = "OUT")]
    output: PathBuf,
    /// What to write [default: by the extension of OUT]
    #[arg(long, value_enum)]
    format: Option<Format>,
    /// Write Modbus and BACnet frames so that Wireshark decodes them without bustap's plugin
    #[arg(long)]
    plain: bool,
    /// Replace OUT if it exists
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    filter: FilterOption,
    #[command(flatten)]
    bus: BusOptions,
}

pub fn run(args: Args) -> Result<Outcome> {
    let format = args.format.map_or_else(|| format_of(&args.output), Ok)?;
    if args.plain && matches!(format, Format::Btap | Format::Trace) {
        bail!("--plain is for .pcapng and .pcap; leave it out, or choose one of those");
    }
    output::ensure_no_document(
        &args.output,
        &format.to_possible_value().map_or(String::new(), |it| it.get_name().into()),
    )?;
    output::ensure_distinct(&args.file, &args.output)?;
    if args.output == Path::new("-") {
        progress::give_way_to_stdout();
    }
    let choices = args.bus.choices()?;
    let source = args.bus.source(&args.file)?;
    let filter = args.filter.parse(&args.bus, source.header())?;
    let mut header = source.header().clone();
    for port in &mut header.ports {
        let default = choices.protocol.as_ref().map(|protocol| protocol.default_settings());
        let base = port.settings.or(default).or(choices.baud.map(|_| LineSettings::COMMON));
        port.settings = base.map(|base| base.overridden(choices.baud, choices.format));
        if !args.bus.protocol.is_empty() {
            (port.protocol, port.table) = (None, None);
            choices.protocol.iter().for_each(|protocol| protocol.record_in(port));
        }
    }

    let style = if args.plain { Style::Plain } else { Style::Plugin };
    let conversion = Conversion { format, style, header, filter: filter.as_ref(), choices: &choices };
    let warn = |event: &Event| output::tell(format_args!("warning: {}", event.kind));
    let (unfinished, is_piped) = (Unfinished::default(), !args.file.is_file() && !args.file.is_dir());
    let watched = unfinished.clone();
    live::on_interrupt(move || {
        watched.with(|draft| {
            progress::hide_all();
            output::tell("The export was interrupted.");
            give_up(draft.take(), is_piped);
            live::exit(INTERRUPTED)
        })
    })?;
    let copied = conversion.run(source, || unfinished.with(|draft| create(&args, format, draft)), &warn);
    unfinished.with(|draft| match (draft.take(), &copied) {
        (Some(draft), Ok(_)) => draft.finish(),
        // What could be read of a broken input is worth having, but not what a full disk has cut off.
        (draft, _) => {
            give_up(draft, is_piped || copied.as_ref().is_err_and(|error| !is_disk_full(error)));
            Ok(())
        }
    })?;
    let count = match copied? {
        Copied::Reads(reads) => counted(reads, "read"),
        Copied::Frames { kept, all } if filter.is_some() => format!("{kept} of {}", counted(all, "frame")),
        Copied::Frames { all, .. } => counted(all, "frame"),
    };
    if args.output != Path::new("-") {
        output::tell(format_args!("wrote {count} to {}", args.output.display()));
    }
    Ok(Outcome::Done)
}

fn format_of(path: &Path) -> Result<Format> {
    let extension = path.extension().unwrap_or_default().to_string_lossy();
    Format::from_str(&extension, true).map_err(|_| {
        anyhow!(
            "cannot tell what to write to {}; end its name in .pcapng, .pcap, .btap or .trace, or add --format. \
             For JSON or CSV, use `bustap decode --format`",
            path.display()
        )
    })
}

fn create(args: &Args, format: Format, unfinished: &mut Option<Draft>) -> Result<Out> {
    let out: Box<dyn Write> = if args.output != Path::new("-") {
        let (draft, file) = Draft::create(&args.output, args.force)?;
        *unfinished = Some(draft);
        Box::new(Named(file, args.output.clone()))
    } else if format != Format::Trace && io::stdout().is_terminal() {
        bail!("this format is not for a terminal; pipe it to a program, or name a file with -o");
    } else {
        Box::new(io::stdout())
    };
    Ok(BufWriter::with_capacity(BUFFER, out))
}

fn is_disk_full(error: &anyhow::Error) -> bool {
    let is_full = |error: &io::Error| matches!(error.kind(), io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded);
    error.downcast_ref().is_some_and(is_full)
}

/// A file whose errors say which it is.
struct Named<W>(W, PathBuf);

impl<W: Write> Write for Named<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0
            .write(bytes)
            .map_err(|error| io::Error::new(error.kind(), format!("cannot write {}: {error}", self.1.display())))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}
