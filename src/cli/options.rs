//! Options that several commands share.

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};

use anyhow::Result;

use super::output::tell;
use super::progress;
use crate::export::lines::{Style, TimeStyle};
use crate::filter::Filter;
use crate::framing::{Choices, Stream};
use crate::import;
use crate::line::{Baud, CharFormat, Duration, Header, Source};
use crate::protocol::Protocol;

/// The help of `--protocol`.
pub fn protocol_help(default: &str) -> String {
    let names: Vec<_> = crate::protocols::names().map(|name| name.replace('_', "-")).collect();
    format!(
        "auto, {}, raw, your own FILE.toml, or a Modbus register map as FILE.csv; several maps go together as in -p a.csv:unit=1 -p b.csv:unit=2 [default: {default}]",
        names.join(", ")
    )
}

/// How to read a bus's bytes.
#[derive(Clone, Default, clap::Args)]
#[command(next_help_heading = "Bus")]
pub struct BusOptions {
    #[arg(short, long, value_name = "NAME", help = protocol_help("what the file says, or auto"))]
    pub protocol: Vec<String>,
    /// Baud rate [default: what the file says, or the protocol's usual one]
    #[arg(short, long, value_name = "N")]
    pub baud: Option<Baud>,
    /// Data bits, parity and stop bits [default: what the file says, or the protocol's usual ones]
    #[arg(short, long, value_name = "8N1")]
    pub line: Option<CharFormat>,
    /// The silence that ends a frame with --protocol raw, such as 5ms [default: 3.5 characters]
    #[arg(long, value_name = "TIME", value_parser = duration)]
    pub gap: Option<Duration>,
    /// One more address that no device answers, such as 7 or 0xF8; may be repeated
    #[arg(long, value_name = "ADDRESS", value_delimiter = ',', value_parser = address)]
    pub broadcast: Vec<u64>,
    #[command(flatten)]
    pub input: InputOptions,
}

/// What to take in place of what is worked out from a file.
#[derive(Clone, Default, clap::Args)]
pub struct InputOptions {
    /// Read an input file as this, whatever it looks like
    #[arg(long, value_enum, value_name = "FORMAT", hide_short_help = true)]
    input_format: Option<import::Format>,
    /// How a log writes its bytes [default: whichever makes their checksums hold]
    #[arg(long = "bytes", value_enum, value_name = "RADIX", hide_short_help = true)]
    radix: Option<import::Radix>,
    /// The order of day, month and year in a log [default: what all its dates show]
    #[arg(long, value_enum, value_name = "ORDER", hide_short_help = true)]
    date_order: Option<import::DateOrder>,
    /// What a log's stamps count if they are bare numbers, such as 1us
    #[arg(long, value_name = "TIME", value_parser = time_unit, hide_short_help = true)]
    time_unit: Option<Duration>,
    /// The one or two channels of a sigrok file to read, the sending one first [default: those that carry bytes]
    #[arg(long, value_name = "NAMES", value_delimiter = ',', hide_short_help = true)]
    channels: Vec<String>,
    /// The level at which a sigrok file's channels rest [default: what the samples show]
    #[arg(long, value_enum, value_name = "POLARITY", hide_short_help = true)]
    polarity: Option<import::Polarity>,
}

pub fn address(text: &str) -> Result<u64, String> {
    let number = match text.strip_prefix("0x").or(text.strip_prefix("0X")) {
        Some(digits) => u64::from_str_radix(digits, 16),
        None => text.parse(),
    };
    number.map_err(|_| "give an address as a whole number, as in 7 or 0xF8".into())
}

/// A length of time above zero, or a bare unit such as `ms`.
fn time_unit(text: &str) -> Result<Duration, String> {
    let unit = duration(text).or_else(|error| duration(&format!("1{text}")).map_err(|_| error))?;
    if unit > Duration::ZERO { Ok(unit) } else { Err("it must be more than zero; try 1ms or 250ns".into()) }
}

impl BusOptions {
    /// Every --protocol, as [`Protocol::load`] takes them.
    pub fn protocol_argument(&self) -> Option<String> {
        (!self.protocol.is_empty()).then(|| self.protocol.join(","))
    }

    pub fn choices(&self) -> Result<Choices> {
        let detect = self.protocol == ["auto"];
        let protocol = self.protocol_argument().as_deref().filter(|_| !detect).map(load_protocol).transpose()?;
        Ok(Choices {
            protocol,
            detect,
            baud: self.baud,
            format: self.line,
            gap: self.gap,
            broadcasts: self.broadcast.clone(),
        })
    }

    pub fn hints(&self) -> Result<import::Hints> {
        let protocol = self.choices()?.protocol;
        let InputOptions { input_format: format, radix, date_order, time_unit, channels, polarity } =
            self.input.clone();
        Ok(import::Hints {
            format,
            baud: self.baud,
            line: self.line,
            protocol,
            radix,
            date_order,
            time_unit,
            channels,
            polarity,
        })
    }

    /// The frames of a file of any format.
    pub fn open(&self, path: &Path) -> Result<Stream> {
        let choices = self.choices()?;
        Stream::new(self.source(path)?, &choices)
    }

    /// The events of a file of any format. The user is told what had to be assumed.
    pub fn source(&self, path: &Path) -> Result<Box<dyn Source>> {
        let hints = self.hints()?;
        let opened = open_watched(path, &hints)?;
        opened.remarks.iter().for_each(tell);
        hints.protocol.and_then(|chosen| base_mismatch(&chosen, opened.source.header())).into_iter().for_each(tell);
        Ok(opened.source)
    }
}

/// Opens a file, with a bar for each pass over it that takes long.
pub fn open_watched(path: &Path, hints: &import::Hints) -> Result<import::Opened> {
    let _bar = progress::surveying(path);
    import::open_with(path, hints)
        .map(|opened| import::Opened { source: progress::watched(opened.source, path), ..opened })
}

/// A map or an extension brings its own base, which the user may not have meant to choose.
fn base_mismatch(chosen: &Protocol, header: &Header) -> Option<String> {
    let base = Protocol::built_in(chosen.name()).filter(|_| !chosen.is_built_in())?;
    let [port] = &header.ports[..] else { return None };
    let recorded =
        Protocol::built_in(port.protocol.as_deref()?).filter(|it| !it.is_raw() && it.name() != base.name())?;
    Some(format!(
        "warning: this was recorded as {}, but your file is for {}; change its `extends`, or give a register map \
         :mode=ascii or :mode=rtu behind its name",
        recorded.name(),
        base.name()
    ))
}

/// Tells the user, once, what had to be assumed about the table's file.
pub fn load_protocol(name: &str) -> Result<Arc<Protocol>> {
    static TOLD: Mutex<BTreeSet<String>> = Mutex::new(BTreeSet::new());
    let protocol = Protocol::load(name)?;
    let mut told = TOLD.lock().unwrap_or_else(PoisonError::into_inner);
    protocol.remarks.iter().filter(|remark| told.insert((*remark).clone())).for_each(tell);
    Ok(protocol)
}

#[derive(Clone, Default, clap::Args)]
pub struct FilterOption {
    /// Only the frames that match, as in 'address == 7 && status != ok'
    #[arg(short = 'Y', long, value_name = "EXPR", help_heading = None)]
    pub filter: Option<String>,
}

impl FilterOption {
    /// Field ids are checked against the protocol that the user or the capture names, if it is the only one.
    pub fn parse(&self, bus: &BusOptions, header: &Header) -> Result<Option<Filter>> {
        let Some(text) = &self.filter else { return Ok(None) };
        let recorded = match &header.ports[..] {
            [only] if bus.protocol.is_empty() => Protocol::recorded(only).ok().flatten(),
            _ => None,
        };
        Filter::parse_for(text, bus.choices()?.protocol.or(recorded).as_deref(), header).map(Some)
    }
}

#[derive(Clone, Copy, Default, clap::Args)]
#[command(next_help_heading = "Text output")]
pub struct TextOptions {
    /// How times are shown
    #[arg(short, long, value_enum, default_value_t)]
    pub time: TimeStyle,
    /// Show all of each frame's bytes and its fields
    #[arg(short, long)]
    pub verbose: bool,
}

impl From<TextOptions> for Style {
    fn from(TextOptions { time, verbose }: TextOptions) -> Self {
        Self { time, verbose }
    }
}

/// A length of time: `10s`, `1.5ms`, `2h 30min`, or a bare number of seconds.
pub fn duration(text: &str) -> Result<Duration, String> {
    match text.parse::<f64>() {
        Ok(seconds) if seconds.is_finite() && seconds >= 0.0 => Ok(Duration::from_seconds(seconds)),
        _ => humantime::parse_duration(text)
            .map(Duration::from)
            .map_err(|error| format!("{error}; try 10s, 1.5ms or 2h")),
    }
}
