//! `bustap diff`, and the options that it shares with `replay`.

use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};

use anstream::AutoStream;
use anyhow::{Result, bail};

use super::options::{BusOptions, FilterOption, duration};
use super::output::{Unheeded, tell};
use super::replay::Input;
use super::{Outcome, progress};
use crate::line::text::counted;
use crate::line::{Duration, Header, PortId};
use crate::replay::report::{Ending, Format, Listing, Report};
use crate::replay::{
    AddressMap, Aside, Exchange, Pattern, RecordedTraffic, Rules, Selection, Tolerance, Varying, align,
};

#[derive(clap::Args)]
#[command(after_help = "The exit status is 1 when an exchange differs.")]
pub struct Args {
    /// The recording that is taken to be right
    old: PathBuf,
    /// The recording to check against it
    new: PathBuf,
    #[command(flatten)]
    filter: FilterOption,
    /// Compare OLD's device FROM with NEW's device TO; may be repeated
    #[arg(long, value_name = "FROM=TO", value_delimiter = ',')]
    map: Vec<AddressMap>,
    /// The bus to compare, in captures of several ports, from 0
    #[arg(long, value_name = "N", default_value_t = 0)]
    recorded_port: u16,
    #[command(flatten)]
    comparison: Comparison,
    #[command(flatten)]
    bus: BusOptions,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Comparison")]
pub struct Comparison {
    /// Count changes in clocks, readings and counters too
    #[arg(long)]
    strict: bool,
    /// Let the fields change that already change within the recording, such as a meter's readings
    #[arg(long)]
    ignore_varying: bool,
    /// Fields that may change freely: temperature, 'register_*', register_100-119, or for one device '7:*'
    #[arg(long, value_name = "FIELD", value_delimiter = ',')]
    ignore: Vec<Pattern>,
    /// How far a field may move, as in temperature=0.5 or flow=2%
    #[arg(long, value_name = "FIELD=AMOUNT", value_delimiter = ',')]
    tolerance: Vec<Tolerance>,
    /// The added latency that counts as slower [default: 50ms, and half the old latency]
    #[arg(long, value_name = "TIME", value_parser = duration)]
    slower_by: Option<Duration>,
    /// How to print the result
    #[arg(short, long, value_enum, default_value_t)]
    pub format: Format,
    /// List every exchange as it comes, also those that repeat a difference or are the same
    #[arg(short, long)]
    verbose: bool,
}

impl Comparison {
    /// `of_writes` lets the values that the master writes vary too.
    pub fn rules(&self, old: &RecordedTraffic, of_writes: bool) -> Result<Rules> {
        let varying = self.ignore_varying.then(|| Varying::learn(old.exchanges(drop)?, of_writes)).transpose()?;
        varying.iter().for_each(tell_varying);
        let (ignored, tolerances, map) = (self.ignore.clone(), self.tolerance.clone(), old.selection.map.clone());
        Ok(Rules { strict: self.strict, ignored, tolerances, slower_by: self.slower_by, varying, map })
    }

    pub fn prints_as_it_goes(&self) -> bool {
        self.verbose || self.format == Format::Json
    }

    /// `is_stepping` lists each difference at once.
    pub fn report(&self, title: &Path, is_stepping: bool) -> Report<Box<dyn Write>> {
        let out: Box<dyn Write> = match self.format {
            Format::Text => Box::new(BufWriter::new(Unheeded(AutoStream::auto(std::io::stdout())))),
            Format::Json | Format::Junit => Box::new(BufWriter::new(Unheeded(std::io::stdout()))),
        };
        let listing = match (self.verbose, is_stepping) {
            (true, _) => Listing::All,
            (false, true) => Listing::Differing,
            (false, false) => Listing::Grouped,
        };
        Report::new(out, self.format, &title.file_name().unwrap_or_default().to_string_lossy(), listing)
    }
}

/// What is no longer checked must not be a secret.
fn tell_varying(varying: &Varying) {
    const MAX_LISTED: usize = 40;
    let patterns = varying.patterns();
    let listed = patterns[..patterns.len().min(MAX_LISTED)].join(",");
    match patterns.len() {
        0 => tell("No field changes within the recording, beyond those that its table marks as varying."),
        1..=MAX_LISTED => tell(format_args!("Taken as varying: {listed}")),
        all => tell(format_args!("Taken as varying: {listed} and {}", counted(all - MAX_LISTED, "other"))),
    }
}

/// Ends a report, and says what it comes to.
pub fn conclude(report: &mut Report<impl Write>, rules: &Rules, ending: &Ending) -> Result<Outcome> {
    report.finish(ending)?;
    for pattern in rules.unused() {
        tell(format_args!(
            "warning: no compared field is called {pattern}; `bustap decode --format json` shows the ids"
        ));
    }
    Ok(if report.tally.differences() > 0 { Outcome::Different } else { Outcome::Done })
}

pub fn run(args: Args) -> Result<Outcome> {
    if args.old == Path::new("-") && args.new == Path::new("-") {
        bail!("standard input can be only one of the two recordings; name a file for the other");
    }
    if args.comparison.prints_as_it_goes() {
        progress::give_way_to_stdout();
    }
    // Finding what varies takes a pass of its own.
    let twice = args.comparison.ignore_varying.then(|| Input::new(&args.old, &args.bus)).transpose()?;
    let old = match &twice {
        Some(input) => {
            RecordedTraffic { open: Box::new(|| input.open()), selection: args.selection(&input.header, &args.map)? }
        }
        None => args.recording(&args.old, &args.map)?,
    };
    let (new, rules) = (args.recording(&args.new, &[])?, args.comparison.rules(&old, true)?);
    let (old_protocol, old) = exchanges(&old, &args.old)?;
    let (new_protocol, new) = exchanges(&new, &args.new)?;
    if old_protocol != new_protocol {
        let (old, new) = (args.old.display(), args.new.display());
        bail!("{old} is {old_protocol} and {new} is {new_protocol}; if they are the same, say which with --protocol");
    }
    let mut report = args.comparison.report(&args.old, false);
    let aligned = align(old, new, &rules, |judgement| report.add(judgement).map(drop));
    let cut_short = aligned.as_ref().err().map(|error| format!("{error:#}"));
    let outcome = conclude(&mut report, &rules, &Ending { accuracy: None, cut_short });
    aligned.and(outcome)
}

impl Args {
    fn selection(&self, header: &Header, map: &[AddressMap]) -> Result<Selection> {
        let filter = self.filter.parse(&self.bus, header)?;
        Ok(Selection { port: PortId(self.recorded_port), filter, map: map.into(), ..Selection::default() })
    }

    fn recording(&self, path: &Path, map: &[AddressMap]) -> Result<RecordedTraffic<'_>> {
        let stream = self.bus.open(path)?;
        let selection = self.selection(stream.header(), map)?;
        Ok(RecordedTraffic::once(stream, selection))
    }
}

/// A recording's protocol and its exchanges, of which there must be some.
fn exchanges(recording: &RecordedTraffic, path: &Path) -> Result<(String, impl Iterator<Item = Result<Exchange>>)> {
    let mut exchanges = recording.exchanges(move |aside| {
        if let Aside::Gap(gap) = aside {
            tell(format_args!("warning: {} {gap}", path.display()));
        }
    })?;
    let Some(first) = exchanges.next().transpose()? else {
        bail!("{} has no requests to compare; check --protocol and --filter with `bustap decode`", path.display());
    };
    Ok((first.request.protocol.name().into(), [Ok(first)].into_iter().chain(exchanges)))
}
