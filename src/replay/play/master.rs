//! The master's part: send each request, wait for its replies, and judge them.

use std::collections::VecDeque;
use std::ops::Range;

use anyhow::{Result, bail};
use rustc_hash::FxHashMap;

use super::echo::{ECHO_WINDOW, EchoState};
use super::heard::Heard;
use super::progress::{Course, Progress};
use super::transceiver::Sent;
use super::{Echo, Transceiver};
use crate::line::text::Printable;
use crate::line::{Duration, Time};
use crate::protocol::{Address, Frame, FrameIndex, Hazard, Role};
use crate::replay::exchange::Exchange;
use crate::replay::pace::Schedule;
use crate::replay::{ComparedExchange, Operator, Pace, Rules, describe};

/// Far beyond the manuals' limits, so that a late reply is called slower and not missing.
const PATIENCE: Duration = Duration::from_millis(2_000);
/// The least wait for a device that has stopped answering, or that did not answer in the recording.
const SHORT_PATIENCE: Duration = Duration::from_millis(250);
const MISSES_OF_A_DEAD_DEVICE: u32 = 3;
const MISSES_OF_A_DEAD_BUS: u32 = 5;
/// The time that devices get to act on a broadcast.
const TURNAROUND: Duration = Duration::from_millis(100);
/// A reply that has begun gets this long for each further read.
const LINGER: Duration = Duration::from_millis(120);
/// A shorter hold-up is made up for. After a longer one the recorded gaps matter more than the recorded times.
const CATCH_UP: Duration = Duration::from_millis(50);
/// A bus that carries this much more than was recorded, with no silence, will not fall silent.
const BABBLE: usize = 8192;
/// How many exchanges may wait to learn whether the adapter echoes.
const MAX_UNDECIDED: usize = 3;

/// The most of a recorded pause that a device gets at any speed, to restart or to store its settings. A DTP display
/// restarts about 2 s after its acknowledgement.
const REST: Duration = Duration::from_millis(5_000);
/// The pause between the steps of a procedure that is only being finished. The DTP manual advises it for RS-485.
const WINDING_UP: Duration = Duration::from_millis(100);

/// A request that was sent, and what was heard until the next one.
struct Turn {
    recorded: Exchange,
    sent: Sent,
    heard: Heard,
}

/// Whether bytes that equal the request are its echo.
enum Likeness {
    Echo(Range<usize>),
    NoEcho,
    /// It is either the echo, or a reply that repeats the request, as a Modbus write's does.
    Undecided,
}

pub struct Master<'a> {
    pace: Pace,
    rules: &'a Rules,
    timeout: Option<Duration>,
    echo: EchoState,
    /// The latest request, while what is heard still belongs to it.
    open: Option<(Exchange, Sent)>,
    unjudged: VecDeque<Turn>,
    /// Misses in a row.
    misses: FxHashMap<Option<Address>, u32>,
    /// Misses so far, until anything is answered.
    misses_from_the_start: Option<u32>,
}

impl<'a> Master<'a> {
    pub fn new(pace: Pace, rules: &'a Rules, timeout: Option<Duration>, echo: Echo) -> Self {
        let (echo, unjudged, misses) = (EchoState::new(echo), VecDeque::new(), FxHashMap::default());
        Self { pace, rules, timeout, echo, open: None, unjudged, misses, misses_from_the_start: Some(0) }
    }

    pub fn nothing_answered(&self) -> bool {
        self.misses_from_the_start.is_some_and(|misses| misses > 0)
    }

    /// Plays one round. False when it was ended early.
    pub fn play(
        &mut self,
        bus: &mut Transceiver,
        operator: &mut dyn Operator,
        exchanges: impl Iterator<Item = Result<Exchange>>,
    ) -> Result<bool> {
        let mut progress = Progress::default();
        let played = self.play_round(bus, operator, exchanges, &mut progress);
        bus.is_committed = false;
        if progress.is_midway() {
            operator
                .tell("warning: the run ended in the middle of a procedure, so a device may hold only a part of it");
        }
        played
    }

    fn play_round(
        &mut self,
        bus: &mut Transceiver,
        operator: &mut dyn Operator,
        exchanges: impl Iterator<Item = Result<Exchange>>,
        progress: &mut Progress,
    ) -> Result<bool> {
        let mut schedule = Schedule::new(self.pace);
        // When the wait for the last replies was meant to end. Waking later than that is our own error.
        let mut ready = bus.now();
        for recorded in exchanges {
            let recorded = recorded?;
            let request = &recorded.request;
            if !request.is_valid() {
                continue;
            }
            if progress.is_abandoned(&recorded) {
                self.settle(bus, operator)?;
                operator.advanced();
                operator.judged(&ComparedExchange::skipped(request))?;
                continue;
            }
            let is_retuned = request.timing.settings != bus.settings;
            if operator.is_stepping() || self.unjudged.len() >= MAX_UNDECIDED || is_retuned {
                self.settle(bus, operator)?;
                bus.retune(request.timing.settings)?;
                ready = ready.max(bus.now());
            }
            if operator.is_stepping() {
                if !operator.allows(request) {
                    return Ok(false);
                }
                schedule = Schedule::new(self.pace);
            }
            // Nothing that takes time may stand between the wait and the write.
            let pause = request.byte_pause().unwrap_or_default();
            let now = bus.now();
            let is_paced = self.pace.speed.is_finite();
            let due = if is_paced { schedule.due(request.timing.start, recorded.end(), now) } else { now };
            let due = match progress.course(bus, operator, &recorded, due)? {
                Course::AsRecorded => due,
                Course::WindUp => bus.now() + WINDING_UP,
                Course::PassOver => continue,
            };
            let Some(start) = wait_for_silence(bus, due.max(ready))? else { return Ok(false) };
            bus.accuracy.held_up += u64::from(is_paced && start > due + bus.chars(1));
            if start - due > CATCH_UP {
                schedule.postpone(start - due);
            }
            self.close(bus)?;
            let sent = bus.send(start, &request.bytes, pause)?;
            progress.sent(bus, &recorded);
            // Judging takes time, and now is when there is some.
            self.judge(bus, operator)?;
            operator.advanced();
            let Some(waited_until) = self.await_replies(bus, &recorded, sent.end)? else {
                bus.record_sent(sent, bus.heard.time_of(0))?;
                return Ok(false);
            };
            let failure = self.failure_of_step(bus, &recorded, sent.end)?;
            if let Some(failure) = failure {
                let (index, what) = (request.index.0, describe(request));
                operator.tell(&format!(
                    "frame {index}, {}, {failure}, so the rest of its procedure is not sent",
                    Printable(&what)
                ));
            }
            progress.answered(bus, &recorded, failure.is_some());
            ready = waited_until.max(sent.end + self.rest_after(&recorded));
            self.open = Some((recorded, sent));
        }
        Ok(true)
    }

    /// Why a procedure must not go on behind this request: its next steps would meet a device that is not ready.
    fn failure_of_step(
        &mut self,
        bus: &Transceiver,
        recorded: &Exchange,
        sent_end: Time,
    ) -> Result<Option<&'static str>> {
        if recorded.membership.is_none_or(|membership| membership.is_last) || recorded.is_refused() {
            return Ok(None);
        }
        let skipped = if let Likeness::Echo(echo) = self.find_echo(bus, recorded, &bus.heard)? { echo.end } else { 0 };
        let live = live_exchange(bus, recorded, &bus.heard, skipped, sent_end)?;
        let is_unconfirmed = recorded.is_answered() && !live.is_answered();
        Ok(if live.is_refused() { Some("was refused") } else { is_unconfirmed.then_some("was not confirmed") })
    }

    /// The part of the recorded pause behind a request that a faster replay keeps.
    fn rest_after(&self, recorded: &Exchange) -> Duration {
        use Hazard::{Address, Baud, Configuration, Erase, FactoryReset, Restart};
        let is_hurried = self.pace.speed > 1.0 || self.pace.max_gap.is_some();
        let upsets =
            |hazard: &Hazard| matches!(hazard, Address | Baud | Configuration | Erase | FactoryReset | Restart);
        let pause = recorded.until_next.filter(|_| is_hurried && recorded.request.hazards().iter().any(upsets));
        pause.map_or(Duration::ZERO, |pause| pause.min(REST))
    }

    /// Judges all that has been sent.
    pub fn settle(&mut self, bus: &mut Transceiver, operator: &mut dyn Operator) -> Result<()> {
        if self.open.is_some() {
            // A port that goes away now takes nothing from what it has delivered.
            let _ = bus.wait_until(bus.last_heard + LINGER);
        }
        self.close(bus)?;
        self.judge(bus, operator)?;
        if let Some(undecided) = self.unjudged.front().filter(|_| !bus.is_over()) {
            operator.tell(
                "sending one request with a spoilt checksum, to see whether the adapter echoes; --echo avoids that",
            );
            if let Some(echoes) = probe(bus, &undecided.recorded.request)? {
                self.echo.learn(echoes);
            }
            self.judge(bus, operator)?;
        }
        // The run ended before it was clear who sent these bytes.
        self.unjudged.drain(..).try_for_each(|turn| bus.record_sent(turn.sent, None))
    }

    fn close(&mut self, bus: &mut Transceiver) -> Result<()> {
        let heard = std::mem::take(&mut bus.heard);
        match self.open.take() {
            Some((recorded, sent)) => self.unjudged.push_back(Turn { recorded, sent, heard }),
            None => bus.record_heard(&heard)?,
        }
        Ok(())
    }

    /// How long after its end a request is waited for.
    fn patience(&self, recorded: &Exchange) -> Duration {
        let request = &recorded.request;
        let limit = request.reply_limit().or(request.protocol.reply_limit()).unwrap_or_default();
        let expected = expected_replies(recorded);
        let (Some(first), Some(last)) = (expected.first(), expected.last()) else {
            let most =
                if request.expects_reply { self.timeout.unwrap_or(limit.max(SHORT_PATIENCE)) } else { TURNAROUND };
            // Less than the recorded master waited, so that waiting does not make the next request late.
            return recorded.until_next.map_or(most, |gap| gap.scaled(0.8).min(most));
        };
        let latency = first.latency().unwrap_or_default();
        let is_dead = self.misses.get(&request.address).is_some_and(|&misses| misses >= MISSES_OF_A_DEAD_DEVICE)
            || self.misses_from_the_start.is_some_and(|misses| misses >= MISSES_OF_A_DEAD_BUS);
        let typical = latency * 2 + limit.max(if is_dead { SHORT_PATIENCE } else { PATIENCE });
        self.timeout.unwrap_or(typical) + (last.timing.start - first.timing.start) * 2
    }

    /// Listens until all that was recorded has come back, or its time is up, and returns that moment.
    /// None when the run is over instead.
    fn await_replies(&mut self, bus: &mut Transceiver, recorded: &Exchange, sent_end: Time) -> Result<Option<Time>> {
        let limit = sent_end + self.patience(recorded);
        self.await_echo(bus, &recorded.request, sent_end)?;
        let expected = expected_replies(recorded);
        let most = BABBLE + expected.iter().map(|reply| reply.bytes.len()).sum::<usize>();
        let (mut examined, mut replies, mut is_unfinished) = (0, 0, false);
        let ended = loop {
            let has_news = bus.heard.bytes.len() > examined;
            let until = match has_news {
                true => bus.last_heard + bus.chars(2),
                false if is_unfinished => limit.max(bus.last_heard + LINGER),
                false => limit,
            };
            if bus.listen(until, false)? && bus.heard.bytes.len() < most {
                continue;
            }
            if bus.is_over() {
                return Ok(None);
            }
            if !has_news || bus.heard.bytes.len() >= most {
                break until;
            }
            examined = bus.heard.bytes.len();
            let skipped = match self.find_echo(bus, recorded, &bus.heard)? {
                Likeness::Echo(echo) => echo.end,
                Likeness::NoEcho => 0,
                Likeness::Undecided => continue,
            };
            let live = live_exchange(bus, recorded, &bus.heard, skipped, sent_end)?;
            replies = live.replies.len();
            is_unfinished = !live.replies.iter().all(Frame::is_valid) || (replies == 0 && !live.debris.is_empty());
            let has_readings = !recorded.streams() || !live.readings.is_empty();
            if !expected.is_empty() && live.is_answered() && replies >= expected.len() && has_readings {
                break until;
            }
        };
        if replies > 0 {
            self.misses.remove(&recorded.request.address);
            self.misses_from_the_start = None;
        } else if !expected.is_empty() {
            self.count_miss(bus, recorded)?;
        }
        Ok(Some(ended.min(bus.now())))
    }

    /// An echo must not slip into the next exchange, however little time the recording leaves after a broadcast.
    fn await_echo(&self, bus: &mut Transceiver, request: &Frame, sent_end: Time) -> Result<()> {
        let is_first = bus.accuracy.frames() == 1;
        let patience = match self.echo.known() {
            Some(true) => SHORT_PATIENCE,
            None if is_first => ECHO_WINDOW,
            _ => return Ok(()),
        };
        while bus.heard.bytes.len() < request.bytes.len() && bus.listen(sent_end + patience, false)? {}
        Ok(())
    }

    fn count_miss(&mut self, bus: &Transceiver, recorded: &Exchange) -> Result<()> {
        if bus.heard.bytes.is_empty() {
            self.echo.learn(false);
        }
        if !matches!(self.find_echo(bus, recorded, &bus.heard)?, Likeness::Undecided) {
            *self.misses.entry(recorded.request.address).or_default() += 1;
            self.misses_from_the_start = self.misses_from_the_start.map(|misses| misses + 1);
        }
        Ok(())
    }

    fn find_echo(&mut self, bus: &Transceiver, recorded: &Exchange, heard: &Heard) -> Result<Likeness> {
        let request = &recorded.request.bytes;
        let is_reply = |bytes: &[u8]| -> Result<bool> {
            Ok(bus.cut(request, bytes)?.first().is_some_and(|frame| frame.role == Role::Reply && frame.is_valid()))
        };
        let Some(copy) = heard.find(request).filter(|_| !self.echo.is_ruled_out()) else {
            // An echo that is still coming in may look like a short reply.
            let is_partial = request.starts_with(&heard.bytes);
            if is_partial && self.echo.known() == Some(true) {
                return Ok(Likeness::Echo(0..heard.bytes.len()));
            }
            if !is_partial && self.echo.known().is_none() && is_reply(&heard.bytes)? {
                self.echo.learn(false);
            }
            return Ok(Likeness::NoEcho);
        };
        if self.echo.known() != Some(true) {
            let is_in_reply = |reply: &Frame| memchr::memmem::find(&reply.bytes, request).is_some();
            let may_be_reply = expected_replies(recorded).iter().any(is_in_reply) || is_reply(&heard.bytes)?;
            if may_be_reply && !is_reply(&heard.bytes[copy.end..])? {
                return Ok(if self.echo.known().is_none() { Likeness::Undecided } else { Likeness::NoEcho });
            }
            self.echo.learn(true);
        }
        Ok(Likeness::Echo(copy))
    }

    /// Judges the closed turns, as far as their echoes are beyond doubt.
    fn judge(&mut self, bus: &mut Transceiver, operator: &mut dyn Operator) -> Result<()> {
        while let Some(mut turn) = self.unjudged.pop_front() {
            let echo = match self.find_echo(bus, &turn.recorded, &turn.heard)? {
                Likeness::Echo(echo) => echo,
                Likeness::NoEcho => 0..0,
                Likeness::Undecided => {
                    self.unjudged.push_front(turn);
                    break;
                }
            };
            bus.record_heard(&turn.heard.take_front(echo.start))?;
            turn.heard.take_front(echo.len());
            let live = live_exchange(bus, &turn.recorded, &turn.heard, 0, turn.sent.end)?;
            bus.record_sent(turn.sent, turn.heard.time_of(0))?;
            bus.record_heard(&turn.heard)?;
            operator.judged(&ComparedExchange::of(&turn.recorded, &live, self.rules))?;
        }
        Ok(())
    }
}

/// What a healthy device would say, as far as the recording shows.
fn expected_replies(recorded: &Exchange) -> &[Frame] {
    if recorded.is_answered() { &recorded.replies } else { &[] }
}

/// The exchange that `heard`, less its first `skipped` bytes, makes with the recorded request.
fn live_exchange(
    bus: &Transceiver,
    recorded: &Exchange,
    heard: &Heard,
    skipped: usize,
    sent_end: Time,
) -> Result<Exchange> {
    let frames_from = |first: usize| -> Result<Vec<Frame>> {
        let mut frames = bus.cut(&recorded.request.bytes, &heard.bytes[first..])?;
        for frame in &mut frames {
            frame.offset += first as u64;
            if let Some(request) = &mut frame.request {
                request.latency =
                    Some((heard.start_of(frame.offset as usize, bus.chars(1)) - sent_end).max(Duration::ZERO));
            }
        }
        Ok(frames)
    };
    let exchange_of = |frames: Vec<Frame>| {
        let mut live = Exchange::new(Frame { index: FrameIndex(0), ..recorded.request.clone() });
        frames.into_iter().for_each(|frame| live.add(frame));
        live
    };
    let frames = frames_from(skipped)?;
    // Damage before a full set of valid replies is something else: noise, or the tail of a streamed reading.
    let first_valid = frames.iter().position(|frame| frame.is_valid() && frame.role == Role::Reply);
    if let Some(first) = first_valid.filter(|&first| !frames[..first].iter().all(Frame::is_valid)) {
        let rest = exchange_of(frames_from(frames[first].offset as usize)?);
        if rest.is_answered() && rest.replies.len() >= recorded.replies.len() {
            return Ok(rest);
        }
    }
    Ok(exchange_of(frames))
}

/// Waits until `due` and for the protocol's silence, and returns the moment at which both were met.
fn wait_for_silence(bus: &mut Transceiver, due: Time) -> Result<Option<Time>> {
    let silence = bus.protocol.silence_before(Role::Request, bus.settings).max(bus.chars(2));
    let give_up = due + bus.chars(BABBLE).max(PATIENCE);
    loop {
        let start = due.max(bus.last_heard.max(bus.last_sent) + silence);
        if start > give_up {
            bail!("the bus never falls silent; look for another master, a babbling device or a wrong baud rate");
        }
        if !bus.listen(start, true)? {
            return Ok((!bus.is_over()).then_some(start));
        }
    }
}

/// Whether a request comes back that no device may answer. None when the run is over first.
fn probe(bus: &mut Transceiver, request: &Frame) -> Result<Option<bool>> {
    let mut spoilt = request.bytes.clone();
    spoilt.iter_mut().rev().take(2).for_each(|byte| *byte = !*byte);
    let Some(start) = wait_for_silence(bus, bus.now())? else { return Ok(None) };
    let limit = bus.send(start, &spoilt, Duration::ZERO)?.end + SHORT_PATIENCE;
    while bus.heard.find(&spoilt).is_none() && bus.listen(limit, false)? {}
    let echoes = std::mem::take(&mut bus.heard).find(&spoilt).is_some();
    Ok((echoes || !bus.is_over()).then_some(echoes))
}
