//! `bustap simulate`

use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};

use super::Outcome;
use super::options::duration;
use super::output::{self, tell};
use super::ports::SendOptions;
use super::progress::{self, Bar};
use super::replay::{LISTEN, connect, ensure_no_master};
use crate::capture;
use crate::export::trace::TraceWriter;
use crate::line::text::Hex;
use crate::line::text::counted;
use crate::line::{self, Baud, Bytes, CharFormat, Duration, EventKind, Time};
use crate::port::PortName;
use crate::protocol::Protocol;
use crate::protocol::traffic::Site;
use crate::protocols;
use crate::replay::play;
use crate::simulate::{Adapter, Plant, Planted, Scenario};

const DEFAULT_EXCHANGES: u64 = 200;
const SAMPLED_EXCHANGES: u64 = 5000;

#[derive(clap::Args)]
#[command(mut_args(|arg| if arg.get_help_heading() == Some("Adapter") { arg.requires("port") } else { arg }))]
pub struct Args {
    /// The bus to simulate
    #[arg(value_name = "PROTOCOL", value_parser = site())]
    site: &'static Site,
    /// Write to this .btap or .trace file [default: a trace on standard output]
    #[arg(short, long, short_alias = 'w', value_name = "FILE", conflicts_with = "port")]
    output: Option<PathBuf>,
    /// Transmit on this port, in real time
    #[arg(long)]
    port: Option<PortName>,
    /// The same seed gives the same traffic
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    /// Stop after this many exchanges, retries aside [default: 200; on a port, at Ctrl-C]
    #[arg(short = 'n', long, value_name = "N")]
    exchanges: Option<u64>,
    /// Stop after this much bus time
    #[arg(long, value_name = "TIME", value_parser = duration)]
    duration: Option<Duration>,
    /// The share of exchanges that meet a random fault, as in 0.05 or 5%
    #[arg(long, value_name = "SHARE", default_value = "0", value_parser = parse_share)]
    faults: f64,
    /// Build a fault into the installation; may be repeated
    #[arg(long, value_name = "FAULT", value_delimiter = ',')]
    plant: Vec<Plant>,
    /// How the bytes are batched into reads
    #[arg(long, value_enum, default_value = "exact")]
    adapter: Adapter,
    /// Also write the frames that were really sent to this file, as JSON Lines
    #[arg(long, value_name = "FILE", conflicts_with = "port")]
    truth: Option<PathBuf>,
    /// Baud rate [default: the protocol's usual one]
    #[arg(short, long, value_name = "N")]
    baud: Option<Baud>,
    /// Data bits, parity and stop bits [default: the protocol's usual ones]
    #[arg(short, long, value_name = "8N1")]
    line: Option<CharFormat>,
    #[command(flatten)]
    send: SendOptions,
    /// How long to listen for other traffic before transmitting
    #[arg(long, value_name = "TIME", value_parser = duration, default_value = LISTEN, requires = "port")]
    listen: Duration,
    /// Replace the file, or transmit although the port has traffic
    #[arg(long)]
    force: bool,
}

fn site() -> impl TypedValueParser<Value = &'static Site> {
    let names = protocols::sites().map(|site| PossibleValue::new(site.name).help(site.about));
    PossibleValuesParser::new(names)
        .try_map(|name| protocols::sites().find(|site| site.name == name).ok_or("no such bus"))
}

fn parse_share(text: &str) -> Result<f64, String> {
    let number = match text.strip_suffix('%') {
        Some(percent) => percent.parse().map(|percent: f64| percent / 100.0),
        None => text.parse(),
    };
    number
        .ok()
        .filter(|share| (0.0..=1.0).contains(share))
        .ok_or_else(|| "give a share from 0 to 1, or up to 100%".into())
}

pub fn run(args: Args) -> Result<Outcome> {
    let default = Scenario::new(args.site);
    let is_bounded = args.duration.is_some() || args.port.is_some();
    let scenario = Scenario {
        settings: default.settings.overridden(args.baud, args.line),
        seed: args.seed,
        exchanges: args.exchanges.or((!is_bounded).then_some(DEFAULT_EXCHANGES)),
        duration: args.duration,
        faults: args.faults,
        plants: args.plant.clone(),
        adapter: args.adapter,
        gentle: args.port.is_some(),
        ..default
    };
    let needed_bits = Protocol::load(args.site.protocol)?.facts().least_data_bits;
    if scenario.settings.format.data_bits < needed_bits {
        bail!("{} needs {needed_bits} data bits; choose a --line such as 8N1", args.site.protocol);
    }
    if let Some(&plant) = scenario.impossible_plants().first() {
        bail!("the traffic of {} cannot show {}; plant it in another protocol's", args.site.name, <&str>::from(plant));
    }
    args.truth.iter().try_for_each(|path| output::ensure_no_document(path, "jsonl"))?;
    scenario.planted().into_iter().for_each(|planted| tell_planted(planted, &scenario));
    match (&args.port, args.output.as_deref().filter(|path| path.as_os_str() != "-")) {
        (Some(name), _) => transmit(&scenario, name, &args)?,
        (None, Some(path)) => write_file(&scenario, path, args.force)?,
        (None, None) => {
            let gauge =
                if progress::stdout_may_show() { Gauge::default() } else { Gauge::new(&scenario, "simulating") };
            write_trace(&scenario, std::io::stdout().lock(), &gauge)?
        }
    }
    if let Some(path) = &args.truth {
        write_truth(&scenario, output::create(path, args.force)?)
            .with_context(|| format!("cannot write {}", path.display()))?;
    }
    Ok(Outcome::Done)
}

/// A bar that goes by the bus's time.
#[derive(Default)]
struct Gauge {
    bar: Bar,
    end: Option<Duration>,
}

impl Gauge {
    fn new(scenario: &Scenario, what: &str) -> Self {
        if scenario.duration.is_none() && scenario.exchanges.is_none() {
            return Self { bar: Bar::open_ended(what), end: None };
        }
        let bar = Bar::measured(what);
        // The first exchanges tell how long all will take.
        let by_count = scenario.exchanges.filter(|_| bar.is_watched()).and_then(|all| {
            let some = all.min(SAMPLED_EXCHANGES);
            let last = Scenario { exchanges: Some(some), duration: None, ..scenario.clone() }.frames().last()?;
            Some(Duration::from_seconds(last.start.seconds() / line::share(some, all)))
        });
        Self { bar, end: by_count.into_iter().chain(scenario.duration).min() }
    }

    fn reach(&self, time: Time) {
        self.end.iter().for_each(|end| self.bar.set_share(time.seconds() / end.seconds()));
    }

    fn follow<T>(&self, items: impl Iterator<Item = T>, time: fn(&T) -> Time) -> impl Iterator<Item = T> {
        items.enumerate().map(move |(count, item)| {
            if count.is_multiple_of(progress::STRIDE) {
                self.reach(time(&item));
            }
            item
        })
    }
}

fn write_truth(scenario: &Scenario, out: impl Write) -> std::io::Result<()> {
    let (mut out, gauge) = (BufWriter::new(out), Gauge::new(scenario, "writing the truth"));
    for frame in gauge.follow(scenario.frames(), |frame| frame.start) {
        let row = serde_json::json!({
            "offset": frame.offset,
            "hex": Hex(&frame.bytes).to_string(),
            "role": frame.role.as_str(),
            "address": frame.address.map(|address| address.number),
            "intact": frame.intact,
        });
        writeln!(out, "{row}")?;
    }
    out.flush()
}

fn tell_planted(Planted { plant, device }: Planted, scenario: &Scenario) {
    let name = <&str>::from(plant);
    match device {
        Some(address) => tell(format_args!("Planted {name} at address {}.", address.number)),
        None if plant == Plant::SegmentLost => {
            let addresses: Vec<_> = scenario.segment().iter().map(|address| address.number.to_string()).collect();
            tell(format_args!("Planted {name} at addresses {}.", addresses.join(", ")))
        }
        None if plant == Plant::WrongBaud => {
            tell(format_args!("Planted {name}: the bus runs at {}.", scenario.bus_settings()))
        }
        None => tell(format_args!("Planted {name}.")),
    }
}

fn write_file(scenario: &Scenario, path: &Path, force: bool) -> Result<()> {
    let gauge = Gauge::new(scenario, "simulating");
    let written = match path.extension().map(|extension| extension.to_ascii_lowercase()) {
        Some(extension) if extension == "trace" => write_trace(scenario, output::create(path, force)?, &gauge),
        Some(extension) if extension == "btap" => write_capture(scenario, output::create(path, force)?, &gauge),
        _ => bail!(
            "cannot tell the format of {}; end it in .btap or .trace (`bustap export` makes the others)",
            path.display()
        ),
    };
    written.with_context(|| format!("cannot write {}", path.display()))
}

fn write_trace(scenario: &Scenario, out: impl Write, gauge: &Gauge) -> std::io::Result<()> {
    let mut writer = TraceWriter::new(BufWriter::with_capacity(1 << 16, out), &scenario.header())?;
    gauge.follow(scenario.events(), |event| event.time).try_for_each(|event| writer.write(&event))?;
    writer.flush()
}

fn write_capture(scenario: &Scenario, out: impl Write, gauge: &Gauge) -> std::io::Result<()> {
    let mut writer = capture::Writer::new(BufWriter::with_capacity(1 << 16, out), &scenario.header())?;
    gauge.follow(scenario.events(), |event| event.time).try_for_each(|event| writer.write(&event))?;
    writer.finish()?.flush()
}

fn transmit(scenario: &Scenario, name: &PortName, args: &Args) -> Result<()> {
    let mut link = connect(name, scenario.settings, args.send)?;
    let mut bus = play::Transceiver::new(&mut link, Protocol::load(scenario.site.protocol)?, scenario.settings);
    ensure_no_master(&mut bus, name, args.listen, args.force)?;
    tell(format_args!(
        "Transmitting simulated {} on {name} at {}. Ctrl-C stops.",
        scenario.site.protocol, scenario.settings
    ));
    // A frame goes out in one write, so that a busy host cannot tear it, unless the listener is to get it otherwise.
    let writes: Box<dyn Iterator<Item = (Time, Bytes, Duration)>> = if scenario.is_heard_as_sent() {
        Box::new(scenario.frames().map(|frame| (frame.start, frame.bytes, frame.spacing)))
    } else {
        Box::new(scenario.events().filter_map(|event| match event.kind {
            EventKind::Read(read) => Some((event.time, read.bytes, Duration::ZERO)),
            _ => None,
        }))
    };
    let gauge = Gauge::new(scenario, "transmitting");
    let (start, mut sent) = (bus.now(), 0);
    for (time, bytes, spacing) in writes {
        let pause = if spacing > scenario.settings.char_time() { spacing } else { Duration::ZERO };
        if !bus.send_at(start + time.since_start(), &bytes, pause)? {
            break;
        }
        sent += bytes.len() as u64;
        gauge.reach(time);
    }
    drop(gauge);
    tell(format_args!("Sent {}; {}.", counted(sent, "byte"), bus.accuracy));
    Ok(())
}
