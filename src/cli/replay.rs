//! `bustap replay`

mod console;
mod input;
mod run;
mod safety;

use std::io::{BufWriter, Write};
use std::num::NonZeroU64;
use std::path::PathBuf;

use anyhow::{Result, bail};

use super::Outcome;
use super::diff::Comparison;
use super::options::{BusOptions, FilterOption, duration};
use super::output::{Unheeded, guard_verdict, tell};
use super::ports::SendOptions;
use crate::line::text::{Printable, counted};
use crate::line::{Duration, LineSettings, PortId, Time};
use crate::port::PortName;
use crate::protocol::Frame;
use crate::replay::play::{Echo, Part};
use crate::replay::report::Format;
use crate::replay::{AddressMap, Aside, Pace, Pinned, Procedures, RecordedTraffic, Risk, Selection, Survey};
pub use input::Input;
pub use run::{connect, ensure_no_master};
pub use safety::LISTEN;
use safety::Safety;

#[derive(clap::Args)]
#[command(after_help = "The exit status is 1 when an exchange differs, or when --as devices lacked an answer.")]
pub struct Args {
    /// The recording, in any format that bustap reads, or - for standard input
    file: PathBuf,
    /// The serial port, tcp://HOST:PORT or rfc2217://HOST:PORT
    #[arg(required_unless_present = "dry_run")]
    port: Option<PortName>,
    /// The part to play
    #[arg(long = "as", value_name = "PART", value_enum, default_value_t)]
    part: Part,
    /// As Modbus devices, answer any read within the recorded registers, and accept writes
    #[arg(long)]
    keep_state: bool,
    /// Record the run to this .btap file
    #[arg(short, long, value_name = "FILE")]
    write: Option<PathBuf>,
    #[command(flatten)]
    filter: FilterOption,
    #[command(flatten)]
    choice: Choice,
    #[command(flatten)]
    timing: Timing,
    #[command(flatten)]
    comparison: Comparison,
    #[command(flatten)]
    safety: Safety,
    #[command(flatten)]
    bus: BusOptions,
    /// Whether the adapter hears its own transmission
    #[arg(long, value_enum, default_value_t, help_heading = "Bus", num_args = 0..=1, default_missing_value = "yes")]
    echo: Echo,
    #[command(flatten)]
    send: SendOptions,
}

#[derive(clap::Args)]
#[command(next_help_heading = "What to play")]
struct Choice {
    /// Begin at this time of the recording
    #[arg(long, value_name = "TIME", value_parser = duration)]
    from: Option<Duration>,
    /// End at this time of the recording
    #[arg(long, value_name = "TIME", value_parser = duration)]
    to: Option<Duration>,
    /// Use the address TO for the recorded device FROM, with new checksums; may be repeated
    #[arg(long, value_name = "FROM=TO", value_delimiter = ',')]
    map: Vec<AddressMap>,
    /// The bus to play, in a capture of several ports, from 0
    #[arg(long, value_name = "N")]
    recorded_port: Option<u16>,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Timing")]
struct Timing {
    /// Play this many times as fast, or "max" for as fast as the protocol allows
    #[arg(long, value_name = "FACTOR", default_value = "1", value_parser = speed)]
    speed: f64,
    /// Shorten longer idle times to this
    #[arg(long, value_name = "TIME", value_parser = duration)]
    max_gap: Option<Duration>,
    /// Play N rounds, or until stopped; as devices, start each request's answers again after the last
    #[arg(long = "loop", value_name = "N")]
    rounds: Option<Option<NonZeroU64>>,
    /// Wait for Enter before each frame
    #[arg(long)]
    step: bool,
    /// Stop after this long
    #[arg(long, value_name = "TIME", value_parser = duration)]
    duration: Option<Duration>,
    /// How long to wait for a reply [default: 2s more than twice the recorded latency]
    #[arg(long, value_name = "TIME", value_parser = duration)]
    timeout: Option<Duration>,
}

fn speed(text: &str) -> Result<f64, String> {
    let factor = if text == "max" { Some(f64::INFINITY) } else { text.trim_end_matches('x').parse().ok() };
    factor.filter(|&factor| factor >= 0.001).ok_or_else(|| "give a factor such as 2 or 0.5, or max".into())
}

/// A replay that has been looked over.
struct Plan<'a> {
    recording: RecordedTraffic<'a>,
    survey: Survey,
    first: Frame,
    /// The port's.
    settings: LineSettings,
}

pub fn run(args: Args) -> Result<Outcome> {
    args.check()?;
    let input = Input::new(&args.file, &args.bus)?.for_a_port();
    let Some(plan) = args.plan(&input)? else {
        tell("Would send nothing, since nothing is left to play.");
        return Ok(Outcome::Done);
    };
    let objection = args.objection(&input, &plan);
    match (&args.port, objection) {
        (Some(_), Some(objection)) if !args.safety.dry_run => bail!("nothing was sent: {objection}"),
        (Some(port), None) if !args.safety.dry_run => guard_verdict(run::play(&args, &plan, port)),
        (_, objection) => {
            tell(format_args!("Would {}. Nothing was sent.", args.intent(&plan)));
            args.tell_writes(&plan);
            objection.into_iter().for_each(|objection| tell(format_args!("The replay would be refused: {objection}")));
            Ok(Outcome::Done)
        }
    }
}

impl Args {
    fn pace(&self) -> Pace {
        Pace { speed: self.timing.speed, max_gap: self.timing.max_gap }
    }

    fn check(&self) -> Result<()> {
        if self.choice.from.zip(self.choice.to).is_some_and(|(from, to)| from > to) {
            bail!("--from is later than --to; swap them");
        }
        if self.timing.step && self.part == Part::Devices {
            bail!("--step needs --as master or --as all: as devices, the live master sets the pace");
        }
        if self.timing.step && self.file.as_os_str() == "-" {
            bail!("--step reads the keyboard on standard input; give the recording as a file");
        }
        if self.keep_state && self.part != Part::Devices {
            bail!("--keep-state is for playing the devices; add --as devices");
        }
        if self.comparison.format == Format::Junit && self.part != Part::Master {
            bail!("only --as master makes test cases; choose --format text or json");
        }
        Ok(())
    }

    /// `None` for a dry run of which everything is left out.
    fn plan<'a>(&self, input: &'a Input) -> Result<Option<Plan<'a>>> {
        let (file, ports) = (self.file.display(), &input.header.ports);
        let buses = ports.len() - ports.iter().filter(|port| port.peer.is_some()).count() / 2;
        if buses > 1 && self.choice.recorded_port.is_none() {
            let names: Vec<_> =
                (0..).zip(ports).map(|(at, port)| format!("{at} for {}", Printable(&port.name))).collect();
            bail!("{file} holds several buses; choose one with --recorded-port: {}", names.join(", "));
        }
        let moment = |since_start: Option<Duration>| since_start.map(|duration| Time::ZERO + duration);
        let selection = Selection {
            port: PortId(self.choice.recorded_port.unwrap_or_default()),
            from: moment(self.choice.from),
            to: moment(self.choice.to),
            filter: self.filter.parse(&self.bus, &input.header)?,
            map: self.choice.map.clone(),
            skip: self.safety.skip(self.part),
            procedures: Procedures::default(),
            pinned: Pinned {
                baud: self.bus.baud,
                format: self.bus.line,
                is_remote: self.port.as_ref().is_some_and(|port| !port.is_tunable()),
            },
        };
        let mut recording = RecordedTraffic { open: Box::new(|| input.open()), selection };
        if self.part != Part::Devices && !self.safety.allow_incomplete {
            recording.selection.procedures = Procedures::settle(&recording, self.part)?;
        }
        if self.safety.dry_run {
            super::progress::give_way_to_stdout();
        }
        let mut out = BufWriter::new(Unheeded(std::io::stdout().lock()));
        let survey = Survey::take(&recording, self.part, self.pace(), |time, frame| {
            if self.safety.dry_run {
                let risk = Risk::of(frame).map(|risk| format!("  [destructive: {risk}]")).unwrap_or_default();
                let (time, index, what, bytes) = (time.seconds(), frame.index.0, frame.summary(), frame.spelling());
                writeln!(out, "{time:10.3} s  frame {index:<5} {what}  {bytes}{risk}")?;
            }
            Ok(())
        })?;
        out.flush()?;
        let is_any_withheld = self.tell_left_out(&survey, &recording.selection.procedures);
        let Some(first) = survey.first.clone() else {
            match self.part {
                _ if is_any_withheld && self.safety.dry_run => return Ok(None),
                _ if is_any_withheld => bail!("nothing is left of {file} to play"),
                Part::All => {
                    bail!("{file} has no frames to play; check --filter, --from and --to with `bustap decode`")
                }
                _ => bail!(
                    "{file} has no valid requests to play; check --protocol, --filter, --from and --to with \
                     `bustap decode`, or send its bytes with --as all"
                ),
            }
        };
        self.check_token_bus(&first)?;
        self.warn(&survey);
        if self.keep_state && first.protocol.link_layer().device_state().is_none() {
            bail!("--keep-state knows only Modbus devices, and {file} is {}; leave it out", first.protocol.name());
        }
        let settings = first.timing.settings;
        Ok(Some(Plan { recording, survey, first, settings }))
    }

    fn check_token_bus(&self, first: &Frame) -> Result<()> {
        if !first.protocol.facts().passes_token {
            return Ok(());
        }
        let why = format!(
            "{} is a token bus ({}), and a replay cannot join a ring: it neither waits for the token nor passes it on",
            self.file.display(),
            first.protocol.name()
        );
        if self.part != Part::All {
            bail!(
                "{why}, so it can play neither a master nor the devices. --as all sends every recorded byte, for a \
                 listener on a bus with no live master"
            );
        }
        tell(format_args!("warning: {why}. Its bytes are for a listener; a live master would collide with them"));
        Ok(())
    }

    fn warn(&self, survey: &Survey) {
        let warn = |text: String| tell(format_args!("warning: {text}"));
        for aside in &survey.asides {
            match aside {
                Aside::Gap(gap) => warn(format!("{} {gap}", self.file.display())),
                Aside::Retuned { time, recorded, port, why_not } => {
                    let change = format!("the recording changes to {recorded} at {:.3} s", time.seconds());
                    match why_not {
                        Some(reason) => warn(format!("{change}, and the port will be at {port}, since {reason}")),
                        None => tell(format_args!("The port will follow where {change}.")),
                    }
                }
                Aside::Skipped => {}
            }
        }
        for map in self.choice.map.iter().filter(|map| survey.addresses.iter().all(|address| address.number != map.to))
        {
            warn(format!("--map {}={} changes nothing: no such device is played", map.from, map.to));
        }
    }

    /// What the replay does, as a verb phrase.
    fn intent(&self, Plan { survey, first, settings, .. }: &Plan) -> String {
        let noun = if self.part == Part::All { "frame" } else { "request" };
        let count = counted(survey.count, &format!("{} {noun}", first.protocol.name()));
        let port = self.port.as_ref().map(|port| format!(" on {port}")).unwrap_or_default();
        match self.part {
            Part::Devices => format!("answer from {count}{port} at {settings}"),
            _ => format!("send {count}{port} at {settings}, in about {}", survey.lasts),
        }
    }
}
