//! What the user sees of a capture in progress, and how it ends.

use std::io::{self, IsTerminal};
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, ensure};
use bytesize::ByteSize;

use super::WriteOptions;
use crate::cli::Outcome;
use crate::cli::detect::quoted;
use crate::cli::options::{BusOptions, FilterOption};
use crate::cli::output::{is_closed_pipe, tell};
use crate::export::Sink;
use crate::filter::Filter;
use crate::framing::{Choices, Item, Stream};
use crate::line::Header;
use crate::live::{self, Feed, Handle, Session, Totals};

/// After a request to end, how long the output may take once the recording is safe.
const OUTPUT_PATIENCE: Duration = Duration::from_secs(5);

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Format {
    Text,
    Json,
    Csv,
    Pcapng,
}

#[derive(clap::Args)]
pub struct ShowOptions {
    /// Print frames in this format [default: the live view on a terminal, otherwise text]
    #[arg(short, long, value_enum)]
    format: Option<Format>,
    #[command(flatten)]
    filter: FilterOption,
    /// Show no frames, only events and the summary
    #[arg(short, long, conflicts_with_all = ["format", "filter"])]
    quiet: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Mode {
    View,
    Print(Format),
    Quiet,
}

pub struct Show {
    mode: Mode,
    filter: Option<Filter>,
    choices: Choices,
    /// The name by which the recording can be read afterwards.
    recording: Option<PathBuf>,
}

impl Show {
    pub fn new(options: &ShowOptions, write: &WriteOptions, bus: &BusOptions, header: &Header) -> Result<Self> {
        let on_terminal = io::stdout().is_terminal();
        let has_keyboard = io::stdin().is_terminal() && std::env::var_os("TERM").is_none_or(|term| term != "dumb");
        let mode = match options.format {
            Some(format) => {
                ensure!(
                    !write.is_standard_output(),
                    "-w - and --format both need standard output; give -w a file's name"
                );
                ensure!(format != Format::Pcapng || !on_terminal, "pcapng is binary; send it to a file or a pipe");
                Mode::Print(format)
            }
            None if options.quiet || write.is_standard_output() => Mode::Quiet,
            None if on_terminal && has_keyboard => Mode::View,
            None => Mode::Print(Format::Text),
        };
        let recording = write.path().filter(|_| !write.is_standard_output()).map(PathBuf::from);
        Ok(Self { mode, filter: options.filter.parse(bus, header)?, choices: bus.choices()?, recording })
    }

    pub fn is_view(&self) -> bool {
        self.mode == Mode::View
    }

    pub fn run(
        self,
        title: &str,
        greetings: &[String],
        start: impl FnOnce() -> Result<(Session, Feed)>,
    ) -> Result<Outcome> {
        // The handler comes first, so that no signal finds a file open and nobody to close it.
        let (sender, receiver) = crossbeam_channel::bounded(1);
        live::on_interrupt(move || receiver.recv().into_iter().for_each(|handle| wind_up(&handle)))?;
        let (session, feed) = start()?;
        let handle = session.handle();
        sender.send(handle.clone()).ok();
        drop(sender);
        greetings.iter().for_each(tell);
        if let Some(file) = handle.totals().file {
            tell(format_args!("Recording to {}.", file.display()));
        }

        let stream = Stream::new(Box::new(feed), &self.choices)?;
        let _ = title;
        let shown = self.print(stream, &handle);
        let totals = session.finish()?;
        self.sum_up(&totals);
        shown.map(|()| Outcome::Done)
    }

    fn sink(&self, header: &Header) -> Result<Option<Box<dyn Sink>>> {
        Ok(None)
    }

    fn print(&self, stream: Stream, handle: &Handle) -> Result<()> {
        let mut sink = self.sink(stream.header())?;
        let mut outcome = Ok(());
        for item in stream {
            let item = item?;
            let is_wanted = match (&item, &self.filter) {
                (Item::Frame(frame), Some(filter)) => filter.matches(frame),
                _ => true,
            };
            if let Some(Err(error)) = sink.as_mut().filter(|_| is_wanted).map(|sink| sink.write(&item)) {
                if !handle.is_recording() {
                    return Err(error);
                }
                tell(format_args!("The output has ended ({error:#}); the recording goes on."));
                sink = None;
                outcome = if is_closed_pipe(&error) { Ok(()) } else { Err(error) };
            }
        }
        sink.map_or(outcome, |mut sink| sink.finish())
    }

    fn sum_up(&self, totals: &Totals) {
        tell(format_args!("Heard {} bytes in {}.", totals.bytes, totals.elapsed));
        if let Some(path) = &self.recording {
            let (size, name) = (ByteSize(totals.recorded).display().si(), quoted(&path.display().to_string()));
            tell(format_args!("Recorded {size}. Next: `bustap report {name}` or `bustap view {name}`."));
        }
    }
}

/// Stops the capture, and the process too if a stalled terminal or pipe keeps it from ending by itself.
fn wind_up(handle: &Handle) {
    handle.stop();
    while handle.is_recording() {
        std::thread::sleep(Duration::from_millis(50));
    }
    std::thread::sleep(OUTPUT_PATIENCE);
    std::process::exit(0);
}
