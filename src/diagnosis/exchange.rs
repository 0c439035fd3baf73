//! Follows the conversation: which request a reply belongs to, and how each exchange ended.

use super::bus::{BusStats, Changes};
use super::device::{self, Device};
use super::history::Outcome;
use super::spells::Owner;
use super::state::tells_state;
use super::timeline::Contact;
use crate::line::{Duration, Time};
use crate::protocol::grammar::{Examiner, RequestView, Turn};
use crate::protocol::{Address, Code, Frame, FrameIndex, Hazard, Hazards, Note, Role};

/// A late reply is looked for this many requests back.
const LATEST_REPLY: usize = 3;
/// No master gives up as soon as this, so a copy of a request that comes within it is no retry.
const ECHO_DELAY: Duration = Duration::from_millis(5);
/// Two devices that hear one request answer within this of each other, or the master would have moved on.
const SECOND_REPLY_DELAY: Duration = Duration::from_millis(100);
/// Coarser times cannot tell an echo from a retry.
const COARSEST_RESOLUTION: Duration = Duration::from_millis(32);

pub struct OpenExchange {
    pub request: Frame,
    /// A device should answer, and is judged by whether it does.
    pub counts: bool,
    pub is_retry: bool,
    /// The silence before the request.
    pub pause: Option<Duration>,
    /// The length of its longest reply; 0 while that is not known.
    pub reply_len: usize,
    /// What the request endangers.
    hazards: Hazards,
    /// It came when no reply was due and not behind damage, where damage could pose as it.
    in_turn: bool,
    /// The valid replies so far, and the length and the end of the last.
    pub replies: u8,
    last_reply: Option<(usize, Time)>,
    refused: bool,
    /// Its reply came right behind damage, and may be more of it.
    amid_damage: bool,
    /// The last reply announced another.
    owes_more: Option<FrameIndex>,
    pub garbled: Option<FrameIndex>,
    /// A valid reply came that is not this device's, or not to this request.
    pub stranger: Option<Stranger>,
    doubled: bool,
    /// A late reply to another request took its turn, so its own may have had no chance.
    disturbed: bool,
    /// When the damage in place of its reply ended, and how many bytes it had.
    pub damage: Option<(Time, usize)>,
    /// Something that is no frame has followed the reply.
    pub trailed: bool,
    copy: Repeat,
    /// The request before it, to another device, got no reply, which may yet come.
    pub follows_miss: bool,
}

/// Whether the request is, or has, a copy.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Repeat {
    None,
    /// Its echo has been heard.
    Echoed,
    /// It repeats an unanswered request once, and the times do not tell how soon.
    Untimed,
    /// Its reply repeated it.
    Mirrored,
    /// It repeats a mirrored exchange at once, and so may be a second reply.
    ThirdOfAKind,
}

pub struct Stranger {
    pub frame: FrameIndex,
    pub address: Option<Address>,
}

/// A request that got no reply before the next one.
pub struct Abandoned {
    device: Option<Address>,
    code: Option<Code>,
    end: Time,
    /// How long the master waited.
    waited: Duration,
    /// The number of the request that ended it.
    closed_by: u64,
    /// That request, if it came too soon for this to be a time-out.
    cut_short: Option<(FrameIndex, Time)>,
}

fn view(request: &Frame) -> RequestView<'_> {
    RequestView { bytes: &request.bytes, address: request.address, code: request.code }
}

/// Whether `frame` began within `delay` of `end`; None where the times cannot tell.
fn is_within(frame: &Frame, end: Time, delay: Duration) -> Option<bool> {
    let resolution = frame.timing.resolution.filter(|&resolution| resolution <= COARSEST_RESOLUTION)?;
    Some(frame.timing.start - end <= delay.max(frame.timing.settings.char_time() * 3) + resolution)
}

impl OpenExchange {
    pub fn device(&self) -> Option<Address> {
        self.request.address
    }

    pub fn is_reply_due(&self) -> bool {
        self.counts && (self.replies == 0 || self.owes_more.is_some())
    }

    pub fn ends_just_before(&self, frame: &Frame) -> bool {
        self.last_reply.is_some_and(|(_, end)| is_within(frame, end, ECHO_DELAY) != Some(false))
    }

    /// Where the conversation stands for the grammar.
    pub fn turn(&self, examiner: &mut Examiner) -> Turn {
        let as_cut = examiner.any_valid(&self.request.bytes, Turn::default(), |candidate| {
            (candidate.role, candidate.address) == (Role::Request, self.request.address)
        });
        let mut turn = as_cut.map(|request| request.next).unwrap_or_default();
        turn.request.iter_mut().for_each(|pending| pending.awaited = pending.awaited.saturating_sub(self.replies));
        turn
    }

    pub fn foretold_len(&self, examiner: &Examiner) -> Option<usize> {
        examiner.grammar().reply_len(&view(&self.request))
    }
}

impl BusStats {
    /// Most requests so far were heard twice.
    pub fn has_echo(&self) -> bool {
        self.echoes.count >= 2 && self.echoes.count * 2 >= self.requests
    }

    /// Takes in a copy of the open exchange's request that is no new request.
    pub(super) fn take_as_echo(&mut self, frame: &Frame) -> bool {
        let has_echo = self.has_echo();
        let Some(exchange) = self.exchange.as_mut().filter(|exchange| exchange.request.bytes == frame.bytes) else {
            return false;
        };
        let prompt = is_within(frame, exchange.request.timing.end, ECHO_DELAY) == Some(true);
        match exchange.copy {
            Repeat::None if exchange.replies == 0 && exchange.garbled.is_none() && (prompt || has_echo) => {
                (exchange.request, exchange.copy) = (frame.clone(), Repeat::Echoed);
            }
            // The echo passed for the reply, and this is the reply.
            Repeat::Mirrored if has_echo => exchange.copy = Repeat::Echoed,
            _ => return false,
        }
        self.echoes.add_frame(frame);
        true
    }

    /// A reply that repeats its request under another address reads as a request to that address.
    fn take_as_misaddressed(&mut self, frame: &Frame) -> bool {
        let open = self
            .exchange
            .as_mut()
            .filter(|it| it.is_reply_due() && it.device() != frame.address && it.stranger.is_none());
        let (Some(exchange), Some(examiner), true) = (open, &self.examiner, self.facts.replies_repeat_request) else {
            return false;
        };
        let does_so = |device: &Device| device.misaddressed.count >= 2 && device.answers_as == frame.address;
        let is_reply = self.devices.get(&exchange.device()).is_some_and(does_so)
            && exchange.device().and_then(|asked| examiner.grammar().readdress(frame, asked)).as_ref()
                == Some(&exchange.request.bytes)
            && exchange.foretold_len(examiner) == Some(frame.bytes.len());
        exchange.stranger = is_reply.then_some(Stranger { frame: frame.index, address: frame.address });
        is_reply
    }

    pub(super) fn add_request(&mut self, frame: &Frame, pause: Option<Duration>) {
        if self.take_as_misaddressed(frame) {
            return;
        }
        let earlier = self.exchange.as_ref();
        let moved_on = earlier.is_none_or(|earlier| earlier.device() != frame.address);
        let reply_was_due = earlier.is_some_and(OpenExchange::is_reply_due);
        let copy = match earlier.filter(|earlier| earlier.request.bytes == frame.bytes) {
            Some(earlier @ OpenExchange { copy: Repeat::Mirrored, last_reply: Some((_, end)), .. })
                if earlier.counts && is_within(frame, *end, SECOND_REPLY_DELAY / 4) != Some(false) =>
            {
                Repeat::ThirdOfAKind
            }
            Some(OpenExchange { copy: Repeat::None, replies: 0, garbled: None, .. })
                if is_within(frame, Time::ZERO, ECHO_DELAY).is_none() =>
            {
                Repeat::Untimed
            }
            _ => Repeat::None,
        };
        let is_retry = frame.notes.contains(&Note::Retry);
        self.close_exchange(Some(frame));
        self.requests += 1;
        self.request_bytes += frame.bytes.len() as u64;
        let counts = frame.expects_reply && !frame.protocol.link_layer().is_probe(frame);
        let mut exchange = OpenExchange {
            request: frame.clone(),
            counts,
            is_retry,
            pause,
            reply_len: 0,
            hazards: frame.hazards(),
            in_turn: !reply_was_due && !self.behind_damage,
            replies: 0,
            last_reply: None,
            refused: false,
            amid_damage: false,
            owes_more: None,
            garbled: None,
            stranger: None,
            doubled: false,
            disturbed: false,
            damage: None,
            trailed: false,
            copy,
            follows_miss: reply_was_due && moved_on,
        };
        let foretold = self.examiner.as_ref().and_then(|examiner| exchange.foretold_len(examiner));
        exchange.reply_len = foretold.unwrap_or(0);
        for changes in self.changes(&exchange.hazards, frame.address) {
            changes.commands.add(frame, frame.summary());
            changes.confirmed |= exchange.in_turn && !counts;
        }
        self.exchange = Some(exchange);
        if !counts {
            return;
        }
        let alone = self.devices.len() <= 1;
        let device = self.device(frame);
        device.requests += 1;
        device.retries += u64::from(is_retry);
        device.visits += u64::from(moved_on);
        device.first_asked.get_or_insert(frame.index);
        if (moved_on || alone && !is_retry)
            && let Some(earlier) = device.last_polled.replace(frame.timing.start)
        {
            self.cycle.add(frame.timing.start - earlier);
        }
    }

    fn changes(&mut self, hazards: &Hazards, device: Option<Address>) -> impl Iterator<Item = &mut Changes> {
        let kinds = [(Hazard::Address, &mut self.address_changes), (Hazard::Baud, &mut self.baud_changes)];
        let made = kinds.into_iter().filter(|(hazard, _)| hazards.contains(hazard));
        made.map(move |(_, changes)| changes.entry(device).or_default())
    }

    /// `next` is the request that ends it, if that is valid.
    pub(super) fn close_exchange(&mut self, next: Option<&Frame>) {
        let requests = self.requests;
        self.abandoned.retain(|abandoned| requests - abandoned.closed_by < LATEST_REPLY as u64);
        let Some(exchange) = self.exchange.take().filter(|exchange| exchange.counts) else { return };
        let Some(device) = self.devices.get_mut(&exchange.device()) else { return };
        let (index, start) = (exchange.request.index, exchange.request.timing.start);
        if let Some(damaged) = exchange.garbled {
            device.answered -= u64::from(exchange.replies > 0);
            device.garbled.add(damaged, start);
            device.contacts.add(start, Contact::GARBLED);
            return device.history.add(&exchange, Outcome::Garbled);
        }
        if exchange.replies > 0 {
            if let Some(reply) = exchange.owes_more.filter(|_| next.is_some()) {
                device.unfinished.add(reply, start);
            }
            // Garbage often opens like a refusal that has no checksum.
            let may_be_garbage = exchange.refused && exchange.trailed && self.facts.unchecked_refusals;
            if !exchange.amid_damage && !may_be_garbage {
                self.spells.add_success();
            }
            return device.history.add(&exchange, if exchange.refused { Outcome::Refused } else { Outcome::Accepted });
        }
        if let Some(Stranger { frame, address }) = exchange.stranger {
            device.silence = Default::default();
            return match address.filter(|_| address != exchange.device()) {
                Some(address) => {
                    device.misaddressed.add(frame, start);
                    device.answers_as = Some(address);
                }
                None => device.misfits.note(frame, start, "a reply to another command".into()),
            };
        }
        if exchange.disturbed {
            return;
        }
        if exchange.copy == Repeat::ThirdOfAKind {
            device.requests -= 1;
            device.mirrored_twice += 1;
            return device.doubled.add(index, start);
        }
        // A master that has asked waits at least as long as devices usually take.
        let waited = next.map(|next| next.timing.start - exchange.request.timing.end);
        let typical = self.latency.median().filter(|_| self.latency.count() >= 4 && device.answered > 0);
        let too_soon = |factor: i64, doubt: Duration| {
            next.filter(|_| typical.zip(waited).is_some_and(|(typical, waited)| waited + doubt <= typical * factor))
        };
        if let Some(next) = exchange.request.timing.resolution.and_then(|resolution| too_soon(1, resolution)) {
            return self.interruptions.add_frame(next);
        }
        device.missed.add(index, start);
        device.contacts.add(start, Contact::MISSED);
        device.silence.add(index, start);
        device.history.add(&exchange, Outcome::Missed);
        self.timeline.at(start).missed += 1;
        self.spells.add_miss(exchange.device());
        self.abandoned.push(Abandoned {
            device: exchange.device(),
            code: exchange.request.code,
            end: exchange.request.timing.end,
            waited: waited.unwrap_or_default(),
            closed_by: requests,
            cut_short: too_soon(2, Duration::ZERO).map(|next| (next.index, next.timing.start)),
        });
    }

    pub(super) fn add_reply(&mut self, frame: &Frame) {
        match (&frame.request, &self.exchange) {
            (None, _) => self.add_orphan(frame),
            (Some(request), Some(exchange)) if request.index == exchange.request.index => self.add_answer(frame),
            // Its request was damaged.
            (Some(_), _) => {}
        }
    }

    /// A valid reply to the open exchange's request.
    fn add_answer(&mut self, frame: &Frame) {
        let has_echo = self.has_echo();
        let Some(exchange) = self.exchange.as_mut() else { return };
        let is_first = exchange.replies == 0;
        exchange.replies = exchange.replies.saturating_add(1);
        exchange.last_reply = Some((frame.bytes.len(), frame.timing.end));
        exchange.reply_len = exchange.reply_len.max(frame.bytes.len());
        self.worked += u64::from(is_first);
        let device = match self.devices.get_mut(&exchange.device()) {
            Some(device) => device,
            None => self.devices.entry(exchange.device()).or_default(),
        };
        device.name_after(&exchange.request, self.port, &self.names);
        let refused = device.hear(frame, self.behind_damage);
        exchange.amid_damage |= self.behind_damage;
        exchange.refused |= refused && !self.behind_damage;
        if let Some(grammar) = self.examiner.as_ref().map(Examiner::grammar) {
            let request = view(&exchange.request);
            exchange.owes_more = (!refused && grammar.announces_more(&request, &frame.bytes)).then_some(frame.index);
            // Right behind damage, the reply may be to a request that the damage hid.
            if !refused && !self.behind_damage && !grammar.fits(&request, &frame.bytes) {
                let text = match grammar.reply_len(&request).filter(|&len| len != frame.bytes.len()) {
                    Some(len) => format!("{} bytes where {len} are due", frame.bytes.len()),
                    None => "it does not repeat what was asked".into(),
                };
                device.misfits.add(frame, text);
            }
        }
        if !exchange.counts || !is_first {
            return;
        }
        device.answered += 1;
        self.answered_codes.extend(exchange.request.code.filter(|_| self.facts.weak_checksum));
        if exchange.copy == Repeat::Untimed {
            // Without times, an echo shows as a miss and a retry that is answered, every single time.
            self.answered_copies += 1;
            if self.answered_copies >= 2 && self.answered_copies * 10 >= self.worked * 9 && !has_echo {
                self.echoes.add_frame(&exchange.request);
                self.echoes.count = self.answered_copies;
                self.requests -= self.answered_copies.min(self.requests / 2);
            }
        }
        let is_mirror = frame.bytes == exchange.request.bytes;
        if is_mirror && exchange.copy != Repeat::Echoed {
            exchange.copy = Repeat::Mirrored;
        }
        if !refused && tells_state(&exchange.request.highlights()) {
            device.state.keep(exchange.request.clone());
        }
        if let Some(latency) = frame.latency().filter(|_| !(is_mirror && has_echo)) {
            device.time(frame, latency, device::reply_limit(&exchange.request));
            self.latency.add(latency);
            let slice = self.timeline.at(frame.timing.start);
            slice.replies += 1;
            slice.total_latency += latency;
            slice.worst_latency = slice.worst_latency.max(latency);
        }
        let (hazards, address, in_turn) = (std::mem::take(&mut exchange.hazards), exchange.device(), exchange.in_turn);
        for changes in self.changes(&hazards, address) {
            changes.confirmed |= in_turn && !refused;
            if refused {
                changes.commands.evidence.retract();
            }
        }
    }

    /// A valid reply that the framer did not pair. It may be late, a second one, or under another address.
    fn add_orphan(&mut self, frame: &Frame) {
        self.orphans.add_frame(frame);
        let is_from = |device| frame.address.is_none() || frame.address == device;
        let answers = |code| frame.code.is_none() || frame.address.is_none() || frame.code == code;
        let open = self.exchange.as_ref().filter(|exchange| exchange.counts);
        let own = open.filter(|exchange| is_from(exchange.device()));
        // A late reply before it has made the framer forget the request.
        if own.is_some_and(|own| own.replies == 0 && answers(own.request.code)) && self.follows_orphan {
            return self.add_answer(frame);
        }
        // A reply that names nobody is late only for the request just before, and not where a device often answers twice.
        let is_doubler = |device: &Device| device.doubled.count >= 2 && device.doubled.count * 4 >= device.answered;
        let has_twin = own.and_then(|own| self.devices.get(&own.device())).is_some_and(is_doubler);
        let may_be_late = |old: &Abandoned| frame.address.is_some() || self.requests - old.closed_by <= 1 && !has_twin;
        if let Some(at) =
            self.abandoned.iter().position(|old| is_from(old.device) && answers(old.code) && may_be_late(old))
        {
            return self.add_belated(at, frame);
        }
        let is_own = own.is_some();
        match self.exchange.as_mut().filter(|exchange| exchange.counts && !self.behind_damage) {
            Some(exchange) if exchange.replies == 0 => {
                exchange.stranger.get_or_insert(Stranger { frame: frame.index, address: frame.address });
            }
            Some(exchange @ OpenExchange { last_reply: Some(_), .. }) if is_own && answers(exchange.request.code) => {
                let (len, end) = exchange.last_reply.unwrap_or_default();
                let is_second = is_within(frame, end, SECOND_REPLY_DELAY).unwrap_or(len == frame.bytes.len());
                if is_second && !exchange.disturbed && !std::mem::replace(&mut exchange.doubled, true) {
                    self.devices.entry(exchange.device()).or_default().doubled.add_frame(frame);
                }
            }
            _ if frame.address.is_some() || !self.facts.addressed => self.hear(frame),
            _ => {}
        }
    }

    fn add_belated(&mut self, at: usize, frame: &Frame) {
        let abandoned = self.abandoned.remove(at);
        self.exchange.iter_mut().for_each(|exchange| exchange.disturbed = true);
        let Some(device) = self.devices.get_mut(&abandoned.device) else { return };
        device.hear(frame, self.behind_damage);
        device.missed.retract();
        match abandoned.cut_short {
            Some((index, time)) => self.interruptions.add(index, time),
            None => {
                device.belated.add_frame(frame);
                device.belated_by.add(frame.timing.start - abandoned.end);
                device.master_waited = abandoned.waited;
            }
        }
    }

    /// The owner of damage that stands where a reply was due.
    pub(super) fn blame_device(&mut self, frame: FrameIndex) -> Option<Owner> {
        let exchange = self.exchange.as_mut()?;
        exchange.garbled.get_or_insert(frame);
        self.devices.get_mut(&exchange.device())?.damaged_frames += 1;
        Some(Owner::Device(exchange.device()))
    }
}
