//! `bustap detect`

use std::io::{self, Write};
use std::time::Instant;

use anyhow::Result;
use serde_json::{Value, json};

use super::Outcome;
use super::options::duration;
use super::output::tell;
use super::ports::{self, LevelOptions};
use super::progress::Bar;
use crate::line::{Baud, CharFormat, Duration, LineSettings, Time};
use crate::live::detect::{self, Detection, SweepPlan, Verdict};
use crate::port::{Listener, PortName};
use crate::protocol::Protocol;

pub const DEFAULT_LIMIT: Duration = Duration::from_millis(60_000);

#[derive(clap::Args)]
pub struct Args {
    /// A serial port, or rfc2217://HOST:PORT. Through tcp://HOST:PORT only the protocol can be found
    port: PortName,
    /// Try only this protocol, which may be your own FILE.toml
    #[arg(short, long, value_name = "NAME")]
    protocol: Option<String>,
    /// Try only this baud rate
    #[arg(short, long, value_name = "N")]
    baud: Option<Baud>,
    /// Try only these data bits, parity and stop bits
    #[arg(short, long, value_name = "8N1")]
    line: Option<CharFormat>,
    /// Give up after this long, or after a sixth of it on a silent bus [default: 60s]
    #[arg(short, long, value_name = "TIME", value_parser = duration)]
    duration: Option<Duration>,
    /// The capture command to run, or one JSON object
    #[arg(short, long, value_enum, default_value_t)]
    format: ports::Format,
    #[command(flatten)]
    levels: LevelOptions,
}

pub fn run(args: Args) -> Result<Outcome> {
    let chosen = args.protocol.as_deref().filter(|&name| name != "auto");
    let search = search(&args.port, chosen, args.baud, args.line, args.duration.unwrap_or(DEFAULT_LIMIT))?;
    let first = LineSettings::COMMON.overridden(args.baud, args.line);
    let mut listener = ports::listen(&args.port, first, args.levels.levels())?;
    listener.warnings().iter().for_each(|warning| tell(format_args!("warning: {warning}")));
    let detection = listen(&args.port, listener.as_mut(), &search)?;
    tell_trials(&detection, args.port.is_tunable());
    tell(explain(&detection, args.port.is_tunable()));
    let (kind, settings, protocol) = match &detection.verdict {
        Verdict::Found { settings, fit, .. } => ("found", Some(*settings), Some(chosen.unwrap_or(fit.protocol.name()))),
        Verdict::UnknownProtocol(settings) => ("unknown-protocol", Some(*settings), Some("raw")),
        Verdict::Swapped(_) => ("inverted-line", None, None),
        Verdict::Unclear => ("unclear", None, None),
        Verdict::Silent => ("silent", None, None),
    };
    let settings = settings.filter(|_| args.port.is_tunable());
    let command = protocol.map(|protocol| {
        let line = settings.map(|line| format!(" --baud {} --line {}", line.baud, line.format)).unwrap_or_default();
        let levels = args.levels.arguments();
        format!("bustap capture {}{line}{levels} --protocol {}", quoted(&args.port.to_string()), quoted(protocol))
    });
    let entries = [
        ("result", json!(kind)),
        ("baud", json!(settings.map(|settings| settings.baud.get()))),
        ("line", json!(settings.map(|settings| settings.format.to_string()))),
        ("protocol", json!(protocol)),
        ("command", json!(command)),
    ];
    let output = match args.format {
        ports::Format::Text => command,
        ports::Format::Json => {
            Some(Value::from_iter(entries.into_iter().filter(|entry| !entry.1.is_null())).to_string())
        }
    };
    output.iter().try_for_each(|line| writeln!(super::output::Unheeded(io::stdout()), "{line}"))?;
    Ok(if kind == "found" { Outcome::Done } else { Outcome::Different })
}

pub fn search(
    port: &PortName,
    protocol: Option<&str>,
    baud: Option<Baud>,
    format: Option<CharFormat>,
    limit: Duration,
) -> Result<SweepPlan> {
    let names = protocol.map_or(crate::protocols::names().collect(), |name| vec![name]);
    let protocols = names.into_iter().map(Protocol::load).collect::<Result<_>>()?;
    let fixed = Some(LineSettings::COMMON.overridden(baud, format)).filter(|_| !port.is_tunable());
    Ok(SweepPlan {
        baud: fixed.map(|fixed| fixed.baud).or(baud),
        format: fixed.map(|fixed| fixed.format).or(format),
        protocols,
        limit,
    })
}

pub fn listen(port: &PortName, listener: &mut dyn Listener, search: &SweepPlan) -> Result<Detection> {
    tell(format_args!("Listening to {port} to find out what it carries. Nothing is sent."));
    let (start, bar) = (Instant::now(), Bar::open_ended("listening"));
    let now = || Time::ZERO + Duration::from(start.elapsed());
    detect::detect(listener, search, &now, &mut |settings| {
        if port.is_tunable() {
            bar.set_text(format!("trying {settings}"));
        }
    })
}

/// The best few, so that the user can see how clear the result is.
fn tell_trials(detection: &Detection, tunable: bool) {
    let mut trials: Vec<_> = detection.trials.iter().filter(|trial| tunable && trial.bytes > 0).collect();
    let score = |trial: &detect::SettingsTrial| {
        trial.fit.as_ref().map_or(0.0, |fit| fit.share * 2.0) - trial.error_share() + f64::from(trial.is_not_too_fast())
    };
    trials.sort_by(|one, other| score(other).total_cmp(&score(one)));
    if !trials.is_empty() {
        tell(format_args!("\n{:>12}  {:>6}  {:>11}  in valid frames", "setting", "bytes", "line errors"));
    }
    for trial in trials.iter().take(6) {
        let fit = trial
            .fit
            .as_ref()
            .map_or("none".into(), |fit| format!("{:.0}% as {}", fit.share * 100.0, fit.protocol.name()));
        let (settings, errors) = (trial.settings.to_string(), trial.error_share() * 100.0);
        tell(format_args!("{settings:>12}  {:>6}  {errors:>10.0}%  {fit}", trial.bytes));
    }
    if !trials.is_empty() {
        tell("");
    }
}

pub fn explain(detection: &Detection, tunable: bool) -> String {
    let took = detection.took;
    match &detection.verdict {
        Verdict::Found { fit, .. } if !tunable => {
            format!("Found {} in {took}. The baud rate is set at the other end.", fit.protocol.name())
        }
        Verdict::Found { settings, fit, alike } => {
            let others: Vec<_> = alike.iter().map(CharFormat::to_string).collect();
            let doubt = (!others.is_empty()).then(|| {
                format!(" It reads as well with {}, so this adapter cannot tell the parity.", others.join(" or "))
            });
            format!("Found {} at {settings} in {took}.{}", fit.protocol.name(), doubt.unwrap_or_default())
        }
        Verdict::UnknownProtocol(_) if !tunable => "Bytes arrive, but in no protocol that was tried. Check the baud \
            rate that is set at the other end; if it is right, capture the bus as raw."
            .into(),
        Verdict::UnknownProtocol(settings) => format!(
            "Unknown protocol: {settings} gives bytes without line errors, but no frames of a protocol that was tried. \
             Capture the bus as raw; `bustap learn` then works out its frames."
        ),
        Verdict::Swapped(baud) => format!(
            "A and B are probably swapped: the line rests low between frames (at roughly {baud} baud). Exchange the \
             two wires at the adapter and try again. If that is no better, the bus lacks bias resistors, or has \
             an unusual rate, which you can name with --baud."
        ),
        Verdict::Unclear => format!(
            "There is traffic, but in {took} no setting heard enough of it cleanly. If the bus is seldom used, allow \
             more time, as in `bustap detect --duration 10min`. Otherwise check that A, B and ground are all connected, \
             try exchanging A and B, or name an unusual rate with --baud."
        ),
        Verdict::Silent => format!(
            "The bus is silent: nothing was heard in {took}. Check that A and B are connected, that this is the right \
             port, and that the master is running. If it polls seldom, allow more time, as in \
             `bustap detect --duration 10min`."
        ),
    }
}

/// As a shell needs it.
pub fn quoted(word: &str) -> String {
    let is_plain = |c: char| c.is_alphanumeric() || "/-_.:=@+,".contains(c) || cfg!(windows) && c == '\\';
    match word.chars().all(is_plain) {
        true => word.into(),
        false if cfg!(windows) => format!("\"{word}\""),
        false => format!("'{}'", word.replace('\'', r"'\''")),
    }
}
