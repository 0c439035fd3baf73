//! What the user sees of a capture in progress, and how it ends.

use std::io::{self, IsTerminal};
use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use bytesize::ByteSize;

use super::WriteOptions;
use crate::cli::Outcome;
use crate::cli::detect::quoted;
use crate::cli::options::{BusOptions, FilterOption};
use crate::cli::output::{is_closed_pipe, tell};
use crate::export::Sink;
use crate::export::lines::{self, Lines};
use crate::export::pcap::{self, PcapSink};
use crate::filter::Filter;
use crate::framing::{Choices, Item, Stream};
use crate::line::{Header, Span};
use crate::live::{self, Feed, Handle, Session, Totals};

/// After a request to end, how long the output may take once the recording is safe.
const OUTPUT_PATIENCE: Duration = Duration::from_secs(5);
const DISK_PATIENCE: Duration = Duration::from_secs(30);
/// After this long without a byte, the user is probably wondering.
const SILENCE: Span = Span::from_millis(5000);
const CHECK_WIRING: &str = "Check that A and B are connected, that this is the right port, and that the master runs.";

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
    #[command(flatten)]
    style: lines::Style,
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
    style: lines::Style,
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
        Ok(Self {
            mode,
            filter: options.filter.parse(bus, header)?,
            choices: bus.choices()?,
            style: options.style,
            recording,
        })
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
        let format = match self.mode {
            Mode::Print(Format::Text) => lines::Format::Text,
            Mode::Print(Format::Json) => lines::Format::Json,
            Mode::Print(Format::Csv) => lines::Format::Csv,
            Mode::Print(Format::Pcapng) => {
                let out = io::BufWriter::new(io::stdout());
                return Ok(Some(Box::new(PcapSink::pcapng(out, header, pcap::Style::Plugin)?)));
            }
            Mode::View => lines::Format::Text,
            Mode::Quiet => return Ok(None),
        };
        Ok(Some(Box::new(Lines::to_stdout(header, format, self.style)?)))
    }

    /// A failing output ends the capture, unless there is a recording to go on with.
    fn print(&self, stream: Stream, handle: &Handle) -> Result<()> {
        let header = stream.header().clone();
        let mut sink = self.sink(&header)?;
        let (mut outcome, mut was_silent) = (Ok(()), false);
        for item in stream {
            let item = item?;
            match &item {
                Item::Frame(frame) if self.filter.as_ref().is_some_and(|filter| !filter.matches(frame)) => continue,
                // Lines come with their notices.
                Item::Notice(notice) if sink.is_none() || self.mode == Mode::Print(Format::Pcapng) => {
                    tell(notice.describe(&header));
                }
                Item::Idle(now) if !was_silent && now.since_start() >= SILENCE && handle.totals().bytes == 0 => {
                    was_silent = true;
                    tell(format_args!("Nothing heard yet. {CHECK_WIRING}"));
                }
                _ => {}
            }
            if let Some(Err(error)) = sink.as_mut().map(|sink| sink.write(&item)) {
                if !handle.is_recording() {
                    return Err(error);
                }
                tell(format_args!("The output has ended ({error:#}); the recording goes on until Ctrl-C."));
                sink = None;
                outcome = if is_closed_pipe(&error) { Ok(()) } else { Err(error) };
            }
        }
        sink.map_or(outcome, |mut sink| sink.finish())
    }

    fn sum_up(&self, totals: &Totals) {
        match totals.bytes {
            0 => tell(format_args!("Nothing was heard in {}. {CHECK_WIRING}", totals.elapsed)),
            bytes => tell(format_args!("Heard {} in {}.", ByteSize(bytes).display().si(), totals.elapsed)),
        }
        if let Some(path) = &self.recording {
            let (size, name) = (ByteSize(totals.recorded).display().si(), quoted(&path.display().to_string()));
            let triggered = totals.triggered.map(|count| format!(" (stretches kept by the trigger: {count})"));
            let triggered = triggered.unwrap_or_default();
            tell(format_args!("Recorded {size}{triggered}. Next: `bustap report {name}` or `bustap view {name}`."));
        }
    }
}

/// Stops the capture, and the process too if a stalled terminal or pipe keeps it from ending by itself.
fn wind_up(handle: &Handle) {
    handle.stop();
    let limit = Instant::now() + DISK_PATIENCE;
    while handle.is_recording() && Instant::now() < limit {
        std::thread::sleep(Duration::from_millis(50));
    }
    std::thread::sleep(OUTPUT_PATIENCE);
    std::process::exit(if handle.is_recording() { 2 } else { 0 });
}
