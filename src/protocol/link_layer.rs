//! What general code may ask of a protocol beyond its table. Each folder in `protocols` answers for its own.

use std::fmt::Debug;
use std::sync::Arc;

use super::finding::{Finding, Kind};
use super::grammar::Grammar;
use super::interop::{Interop, StockDissector};
use super::procedure::ProcedureFinder;
use super::transfer::FileFinder;
use super::{Address, Code, Frame, Hazards, Protocol, Role};
use crate::line::text::Hex;
use crate::line::{Bytes, Duration, LineSettings};

/// The part of a protocol that is written in Rust: its envelope, its timing, and what spans several frames.
pub trait LinkLayer: Debug + Sync {
    /// None where there is no envelope to find.
    fn grammar(&self, protocol: &Protocol) -> Option<Box<dyn Grammar>>;

    fn facts(&self, _protocol: &Protocol) -> Facts {
        Facts::COMMON
    }

    fn timing(&self, _protocol: &Protocol, _settings: LineSettings) -> TimingRules {
        TimingRules::default()
    }

    fn follower(&self) -> Option<Box<dyn Follower>> {
        None
    }

    fn monitor(&self) -> Option<Box<dyn Monitor>> {
        None
    }

    fn procedure_finder(&self) -> Option<Box<dyn ProcedureFinder>> {
        None
    }

    fn file_finder(&self, _protocol: &Arc<Protocol>) -> Option<Box<dyn FileFinder>> {
        None
    }

    fn interop(&self) -> Interop {
        Interop::default()
    }

    fn device_state(&self) -> Option<Box<dyn DeviceState>> {
        None
    }

    /// Corrects what the table marks, where that depends on the values which the request carries. At least one stays.
    fn revise_hazards(&self, _request: &Frame, _hazards: &mut Hazards) {}

    /// A request's code, less any bits that only number the requests.
    fn service(&self, code: Code) -> Code {
        code
    }

    /// The kinds of finding that the monitor defines.
    fn own_kinds(&self) -> &'static [Kind] {
        &[]
    }

    /// Whether this valid request only looks for a station, so that silence is a normal answer.
    fn is_probe(&self, _request: &Frame) -> bool {
        false
    }

    /// What [`Facts::stock_dissector`] reads of a valid frame. None if the frame is nothing to it.
    fn stock_message(&self, _frame: &Frame) -> Option<Bytes> {
        None
    }
}

/// Properties of a protocol on which general rules depend.
#[derive(Clone, Copy, Debug)]
pub struct Facts {
    /// Nothing but silence tells where a frame ends.
    pub cut_at_gaps: bool,
    /// Frames say which device they concern. If not, the line has one device.
    pub addressed: bool,
    /// Events are readings that a device streams, and not tokens between masters.
    pub streams_readings: bool,
    /// Masters take turns by passing a token, in time that no recording can keep. An event's address is its sender's,
    /// and an event without one is padding.
    pub passes_token: bool,
    /// One byte of sum is all that vouches for a frame, so damage and foreign bytes pass for frames now and then.
    pub weak_checksum: bool,
    /// A refusal has no checksum, so damage can pose as one.
    pub unchecked_refusals: bool,
    /// A reply repeats values of its request, and so does not fit a request that is merely similar.
    pub replies_repeat_request: bool,
    /// The longest that a device may take to answer, where the manual says.
    pub reply_limit: Option<Duration>,
    /// The manual names no limit, but the devices are so simple that they answer at once.
    pub answers_promptly: bool,
    pub least_data_bits: u8,
    /// What the manual calls a further address that a device can be given, and at which it does not answer.
    pub group_address: Option<&'static str>,
    /// Frames are printable characters, and are shown as such.
    pub is_text: bool,
    /// Wireshark's own dissector that can read [`LinkLayer::stock_message`].
    pub stock_dissector: Option<StockDissector>,
}

impl Default for Facts {
    fn default() -> Self {
        Self::COMMON
    }
}

impl Facts {
    pub const COMMON: Self = Self {
        cut_at_gaps: false,
        addressed: true,
        streams_readings: false,
        passes_token: false,
        weak_checksum: false,
        unchecked_refusals: false,
        replies_repeat_request: false,
        reply_limit: None,
        answers_promptly: false,
        least_data_bits: 8,
        group_address: None,
        is_text: false,
        stock_dissector: None,
    };
}

#[derive(Clone, Copy, Debug, Default)]
pub struct TimingRules {
    /// The longest pause allowed inside a frame.
    pub pause_limit: Option<Duration>,
    /// The least silence before a request.
    pub before_request: Duration,
    /// The least silence before a reply.
    pub before_reply: Duration,
}

/// Remembers a conversation, so that each frame can be read alone afterwards.
pub trait Follower: Send {
    /// Takes one bus's frames in order, already paired, and sets [`Frame::context`].
    fn follow(&mut self, frame: &mut Frame);
}

/// Makes the findings that only one protocol has. Its memory must stay bounded.
pub trait Monitor: Send {
    /// Takes one bus's frames in order, damaged ones too.
    fn observe(&mut self, frame: &Frame);

    /// Traffic was missed.
    fn interrupt(&mut self) {}

    /// How often the bus was seen to work in a way that is no request with its reply, as when a token is passed on.
    fn signs_of_life(&self) -> u64 {
        0
    }

    /// `name` gives a device as a person would call it.
    fn findings(&self, name: &dyn Fn(Option<Address>) -> String) -> Vec<Finding>;

    /// Takes all of the bus's findings. Where a general one and one of its own tell of one fault, it removes the worse.
    fn reconcile(&self, _findings: &mut Vec<Finding>) {}

    /// What it has counted of one device, to be shown with that device's state.
    fn figures(&self, _device: Address) -> Vec<Figure> {
        Vec::new()
    }
}

/// A count or a time that a [`Monitor`] keeps of a device.
#[derive(Clone, Copy, Debug)]
pub struct Figure {
    /// The key in JSON, where a duration is in milliseconds.
    pub id: &'static str,
    pub label: &'static str,
    pub value: FigureValue,
}

#[derive(Clone, Copy, Debug)]
pub enum FigureValue {
    Count(u64),
    Duration(Duration),
}

/// What the recorded devices hold, so that a replay can answer requests that the recording lacks. It works on whole,
/// valid frames.
pub trait DeviceState {
    /// Takes the recording's answered requests in order.
    fn learn(&mut self, request: &[u8], reply: &[u8]);

    /// A live master has sent a recorded request, whose recorded reply is due. Gives that reply as the master's own
    /// writes have changed it, or None if it stands.
    fn revise(&mut self, request: &[u8], reply: &[u8]) -> Option<Bytes>;

    /// Carries out a request that has no recorded reply. None if the recording does not tell what the device would do.
    fn serve(&mut self, request: &[u8]) -> Option<Served>;
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Served {
    Reply(Bytes),
    /// The request reaches beyond what was recorded, and this reply tells the master so.
    Refusal(Bytes),
    /// It was carried out, and gets no reply.
    Broadcast,
}

impl Protocol {
    /// Bytes as people know them: in hex, or as text if the protocol is written in characters. Safe to print.
    pub fn spelling(&self, bytes: &[u8]) -> String {
        let is_text = self.facts().is_text && bytes.iter().any(u8::is_ascii_graphic);
        if is_text { bytes.escape_ascii().to_string() } else { Hex(bytes).to_string() }
    }

    #[inline]
    pub fn facts(&self) -> Facts {
        *self.facts.get_or_init(|| self.link_layer().facts(self))
    }

    pub fn timing(&self, settings: LineSettings) -> TimingRules {
        self.link_layer().timing(self, settings)
    }

    /// The silence that a sender must leave before a frame. For a reply, this is before the first one.
    pub fn silence_before(&self, role: Role, settings: LineSettings) -> Duration {
        let rules = self.timing(settings);
        match role {
            Role::Request => rules.before_request,
            Role::Reply => rules.before_reply,
            Role::Event | Role::Noise => Duration::ZERO,
        }
    }

    pub fn reply_limit(&self) -> Option<Duration> {
        self.facts().reply_limit
    }
}
