//! A replay, from opening the port to the verdict.

use std::io::Write;
use std::sync::atomic::{AtomicU32, Ordering};

use anyhow::{Result, bail};
use serde_json::json;

use super::console::Console;
use super::{Args, Plan};
use crate::cli::diff::conclude;
use crate::cli::output::{self, Unheeded, tell};
use crate::cli::ports::SendOptions;
use crate::cli::{Outcome, progress};
use crate::line::text::counted;
use crate::line::{Duration, Header, LineSettings};
use crate::port::{self, PortName};
use crate::replay::play::{All, Answers, Devices, Master, Part, Transceiver};
use crate::replay::report::{Ending, Format, timing_json};
use crate::replay::{Link, PortLink, Rules};
use crate::{capture, live};

/// How often the user has asked the run to end.
static INTERRUPTS: AtomicU32 = AtomicU32::new(0);

/// Opens a port for a run that Ctrl-C ends between two frames.
pub fn connect(name: &PortName, settings: LineSettings, send: SendOptions) -> Result<PortLink> {
    live::on_interrupt(|| _ = INTERRUPTS.fetch_add(1, Ordering::Relaxed))?;
    let (listener, transmitter) = port::connect(name, settings, send.levels()?, send.direction)?;
    listener.warnings().iter().for_each(|warning| tell(format_args!("warning: {warning}")));
    PortLink::new(listener, transmitter, live::interrupted)
}

pub fn ensure_no_master(bus: &mut Transceiver, name: &PortName, listen: Duration, force: bool) -> Result<()> {
    match bus.other_master(listen)? {
        Some(evidence) if force => tell(format_args!("warning: {name} seems to have a master already: {evidence}")),
        Some(evidence) => bail!(
            "nothing was sent: {name} seems to have a master already: {evidence}; disconnect it, or add --force to \
             play in spite of it"
        ),
        None => {}
    }
    Ok(())
}

pub fn play(args: &Args, plan: &Plan, name: &PortName) -> Result<Outcome> {
    // Learnt before the port opens, so that no request waits for it.
    let state = || plan.first.protocol.link_layer().device_state().filter(|_| args.keep_state);
    let answers = (args.part == Part::Devices)
        .then(|| Answers::learn(plan.recording.exchanges(drop)?, args.timing.rounds.is_some(), state()))
        .transpose()?;
    let rules = (args.part == Part::Master).then(|| args.comparison.rules(&plan.recording, false)).transpose()?;
    // From here on the file is read at the bus's pace, and the console shows how far that is.
    progress::read_quietly(true);
    let mut link = connect(name, plan.settings, args.send)?;
    if args.part != Part::Devices {
        let mut bus = Transceiver::new(&mut link, plan.first.protocol.clone(), plan.settings);
        ensure_no_master(&mut bus, name, args.safety.listen, args.safety.force)?;
    }
    // A file left by a refused run would invite --force, which lifts the refusal too.
    if let Some(path) = &args.write {
        output::ensure_distinct(&args.file, path)?;
        let mut header = Header {
            started: Some(chrono::Utc::now() - link.now().since_start().to_std()),
            ..Header::single(Some(plan.settings))
        };
        header.ports[0].name = name.to_string();
        plan.first.protocol.record_in(&mut header.ports[0]);
        link.record_to(capture::Writer::new(output::create(path, args.safety.force)?, &header)?);
    }
    let mut bus = Transceiver::new(&mut link, plan.first.protocol.clone(), plan.settings);
    bus.is_aborted = || INTERRUPTS.load(Ordering::Relaxed) > 1;
    if let Some(duration) = args.timing.duration {
        bus.deadline = bus.now() + duration;
    }
    tell(format_args!("Ready to {}. Ctrl-C stops.", args.intent(plan)));
    let total = (args.part != Part::Devices).then_some(plan.survey.count);
    let console = Console::new(args.comparison.report(&args.file, args.timing.step), total, args.timing.step);
    let mut run = Run { args, plan, bus, console };
    let outcome = match (answers, rules) {
        (Some(answers), _) => run.devices(answers),
        (_, Some(rules)) => run.master(&rules),
        (None, None) => run.all(),
    };
    link.finish().and(outcome)
}

struct Run<'a> {
    args: &'a Args,
    plan: &'a Plan<'a>,
    bus: Transceiver<'a>,
    console: Console,
}

impl Run<'_> {
    /// False when a run that has an end did not get there.
    fn rounds(&mut self, mut round: impl FnMut(&mut Self) -> Result<bool>) -> Result<bool> {
        let rounds = self.args.timing.rounds.map_or(Some(1), |rounds| rounds.map(u64::from));
        for _ in 0..rounds.unwrap_or(u64::MAX) {
            // A loop without an end has nobody left to stop it.
            if rounds.is_none() && output::reader_has_gone() {
                break;
            }
            if !round(self)? {
                return Ok(rounds.is_none() || self.bus.now() >= self.bus.deadline);
            }
        }
        Ok(true)
    }

    fn master(&mut self, rules: &Rules) -> Result<Outcome> {
        let args = self.args;
        let mut master = Master::new(args.pace(), rules, args.timing.timeout, args.echo);
        let played =
            self.rounds(|run| master.play(&mut run.bus, &mut run.console, run.plan.recording.exchanges(drop)?));
        let settled = master.settle(&mut self.bus, &mut self.console);
        let played = played.and_then(|is_whole| settled.map(|()| is_whole));
        self.console.end_progress();
        let cut_short = match &played {
            Ok(is_whole) => (!is_whole).then(|| "stopped by the user".into()),
            Err(error) => Some(format!("{error:#}")),
        };
        let outcome =
            conclude(&mut self.console.report, rules, &Ending { accuracy: Some(&self.bus.accuracy), cut_short });
        self.tell_timing("request");
        if master.nothing_answered() {
            tell("Nothing answered at all: check the wiring, the baud rate and the address (--map).");
        }
        played.and(outcome)
    }

    fn all(&mut self) -> Result<Outcome> {
        let mut all = All::new(self.args.pace(), self.args.echo);
        let played = self.rounds(|run| all.play(&mut run.bus, &mut run.console, run.plan.recording.frames(drop)?));
        let played = played.and(all.finish(&mut self.bus));
        self.console.end_progress();
        self.tell_timing("frame");
        if all.foreign > 0 {
            tell(format_args!("warning: heard {} that we did not send", counted(all.foreign, "byte")));
        }
        if self.args.comparison.format == Format::Json {
            writeln!(Unheeded(std::io::stdout()), "{}", json!({"timing": timing_json(&self.bus.accuracy)}))?;
        }
        played.map(|()| Outcome::Done)
    }

    fn devices(&mut self, answers: Answers) -> Result<Outcome> {
        let mut devices = Devices::new(answers, self.args.pace(), self.args.echo);
        let served = devices.play(&mut self.bus, &mut self.console);
        self.console.end_progress();
        let Devices { answered, silent, unknown, unreadable, .. } = devices;
        let requests = answered + silent + unknown;
        let summary = if self.args.comparison.format == Format::Json {
            let counts = json!({"requests": requests, "answered": answered, "silent": silent, "unknown": unknown});
            json!({"summary": counts, "timing": timing_json(&self.bus.accuracy)}).to_string()
        } else {
            let requests = counted(requests, "request");
            format!("{requests}: {answered} answered, {silent} left silent as recorded, {unknown} not in the recording")
        };
        writeln!(Unheeded(std::io::stdout()), "{summary}")?;
        self.tell_timing("frame");
        if unknown > 0 && !self.args.keep_state && self.plan.first.protocol.link_layer().device_state().is_some() {
            tell("With --keep-state, any read within the recorded registers is answered, and writes are accepted.");
        }
        if unreadable > 0 {
            tell(format_args!(
                "warning: {} made no valid frame; if all did, check the baud rate",
                counted(unreadable, "byte")
            ));
        }
        served.map(|()| if unknown > 0 { Outcome::Different } else { Outcome::Done })
    }

    fn tell_timing(&self, noun: &str) {
        let accuracy = &self.bus.accuracy;
        let held_up = match accuracy.held_up {
            0 => String::new(),
            count => format!(" ({count} had to wait for the bus)"),
        };
        if accuracy.frames() > 0 {
            tell(format_args!("Sent {}{held_up}; {accuracy}.", counted(accuracy.frames(), noun)));
        }
    }
}
