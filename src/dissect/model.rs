//! A table as compiled: plain data, from which the decoder, the Wireshark plugin and the reference pages all work.

use std::fmt;
use std::ops::RangeInclusive;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::wire::Wire;
use super::{Direction, Meaning, RemarkKind};
use crate::line::{LineSettings, Span};

/// The Rust code that finds a protocol's frames.
#[derive(Clone, Debug, PartialEq)]
pub enum Envelope {
    Cpxb,
    Dtp,
    Fdl,
    Wenglor,
    Modbus,
    Raw,
    Custom(Box<Wire>),
}

#[derive(Debug)]
pub struct Table {
    pub name: String,
    pub title: String,
    pub about: String,
    /// Where the manual is silent or wrong, and the reading that we take.
    pub assumptions: Vec<String>,
    pub envelope: Envelope,
    pub settings: LineSettings,
    /// What a device is called, unless its command or its two-byte address says better.
    pub device: Option<String>,
    pub wide_device: Option<String>,
    pub broadcast: Option<u16>,
    /// The names of generations 1, 2, ...; generation 0 is "not known".
    pub generations: Vec<String>,
    /// The first that fits a frame is used.
    pub forms: Vec<Form>,
    pub commands: Vec<Command>,
    pub maps: Vec<Map>,
    /// Every field that a frame can yield, by [`Name`].
    pub catalogue: Vec<Entry>,
    /// Holds the bytes that no layout explains.
    pub undecoded: Spec,
    pub(super) by_code: FxHashMap<(Option<u16>, u8), usize>,
}

impl Table {
    /// The generation's own reading of a code, or else the common one.
    pub fn command(&self, code: Option<u16>, generation: u8) -> Option<&Command> {
        let own = if generation == 0 { None } else { self.by_code.get(&(code, generation)) };
        own.or_else(|| self.by_code.get(&(code, 0))).map(|&at| &self.commands[at])
    }
}

/// One outward shape of a frame: the envelope's fields around the payload.
#[derive(Debug, Default)]
pub struct Form {
    pub direction: Option<Direction>,
    /// The device's address has two bytes.
    pub wide: Option<bool>,
    /// The whole frame's size. A truncated frame never matches.
    pub size: Option<usize>,
    pub pattern: Option<Pattern>,
    pub head: Vec<Node>,
    /// Stands in the last `tail_size` bytes. A truncated frame has none.
    pub tail: Vec<Node>,
    pub tail_size: usize,
    /// Which of the command's layouts reads the payload; by default `request` for a request and `reply` for the rest.
    pub part: Option<Part>,
    /// Reads the payload when the command is unknown or lacks that part.
    pub body: Option<Layout>,
}

/// The frame's bytes from `at`, each under `mask`, equal `bytes`.
#[derive(Debug)]
pub struct Pattern {
    pub at: usize,
    pub mask: u8,
    pub bytes: Vec<u8>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Part {
    Request,
    Reply,
    Ack,
    /// Always the form's own layout.
    Own,
}

#[derive(Debug)]
pub struct Command {
    /// Empty in a protocol without codes. Characters count as a big-endian number.
    pub codes: Vec<u16>,
    /// 0 for the reading that holds until a device's generation is known.
    pub generation: u8,
    /// A device that carries it out is of this generation; 0 if it tells nothing.
    pub reveals: u8,
    pub name: String,
    /// What the manual calls it.
    pub alias: Option<String>,
    pub about: Option<String>,
    pub device: Option<String>,
    pub narrow: bool,
    pub wide: bool,
    /// None for a code that only devices send.
    pub request: Option<Layout>,
    /// None when no data comes back.
    pub reply: Option<Layout>,
    pub ack: Option<Layout>,
}

#[derive(Debug, Default)]
pub struct Layout {
    pub nodes: Vec<Node>,
    /// Some node refers to the request, which must therefore be read first.
    pub reads_request: bool,
}

#[derive(Debug)]
pub enum Node {
    Field(Box<Spec>),
    /// Bytes that mean nothing.
    Skip(usize),
    /// The nodes see only this many bytes, and must use them all.
    Sized(Amount, Vec<Node>),
    Repeat(Repeat),
    Switch(Switch),
    Mark(Mark),
}

/// Its fields' keys end in the round's number: `register_100`.
#[derive(Debug)]
pub struct Repeat {
    /// Without one, or when its source is missing: while another round fits.
    pub count: Option<Amount>,
    pub first: Amount,
    /// A place in [`Table::maps`]. An entry at the round's number is read instead of `body`, for as many rounds as it
    /// is long.
    pub map: Option<usize>,
    pub body: Vec<Node>,
    /// The size of a round, if it is fixed.
    pub bits: Option<usize>,
}

/// Named values at fixed places of a device's memory.
#[derive(Debug)]
pub struct Map {
    pub name: String,
    /// In order of `at`; at one place, those for certain devices come first.
    pub entries: Vec<MapEntry>,
}

#[derive(Debug)]
pub struct MapEntry {
    pub at: u32,
    pub bits: usize,
    /// The addresses for which it holds; empty for all.
    pub devices: Vec<u16>,
    pub nodes: Vec<Node>,
}

#[derive(Debug)]
pub struct Switch {
    pub on: Source,
    pub modulo: Option<i64>,
    pub cases: Vec<Case>,
    /// Also taken when the source is missing.
    pub default: Vec<Node>,
}

#[derive(Debug)]
pub struct Case {
    pub values: Values,
    pub nodes: Vec<Node>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Values(pub Vec<RangeInclusive<i64>>);

impl Values {
    pub fn contains(&self, value: i64) -> bool {
        self.0.iter().any(|range| range.contains(&value))
    }
}

/// A fact that holds for the frame once the walker has passed it. Of two of a kind the later wins.
#[derive(Debug)]
pub enum Mark {
    Summary(Template),
    Note(String),
    Hazard(Hazard),
    Replies(u8),
    ReplyLimit(Span),
    BytePause(Span),
}

/// Why a request must not be replayed unasked.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Hazard {
    Address,
    Baud,
    Erase,
    FactoryReset,
    Configuration,
    Calibration,
    Password,
    Programming,
    /// It restarts a device or silences it.
    Restart,
}

/// What the request does, as in "it erases stored data".
impl fmt::Display for Hazard {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Address => "changes a device's address",
            Self::Baud => "changes a device's baud rate",
            Self::Erase => "erases stored data",
            Self::FactoryReset => "restores factory settings",
            Self::Configuration => "overwrites a device's configuration",
            Self::Calibration => "changes a calibration",
            Self::Password => "sends or changes a password",
            Self::Programming => "reprograms a device",
            Self::Restart => "restarts or silences a device",
        })
    }
}

/// A field id: its place in [`Table::catalogue`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Name(pub usize);

/// Where a number comes from. Fields give their unscaled value; text of up to 7 bytes counts as a big-endian number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Source {
    /// The last field of this id in this frame.
    Field(Name),
    /// The same in the paired request.
    Request(Name),
    /// The bytes left in the payload, or in the enclosing [`Node::Sized`].
    Remaining,
    /// The number of the innermost repeat's round.
    Index,
    /// 1 or 2.
    AddressBytes,
    Generation,
    File,
    FileOffset,
}

/// `source * times + plus`, or `plus` alone.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Amount {
    pub source: Option<Source>,
    pub times: i64,
    pub plus: i64,
}

impl Amount {
    pub const fn of(number: i64) -> Self {
        Self { source: None, times: 1, plus: number }
    }

    pub fn fixed(self) -> Option<usize> {
        usize::try_from(self.plus).ok().filter(|_| self.source.is_none())
    }
}

/// One field of a layout.
#[derive(Debug)]
pub struct Spec {
    pub name: Name,
    pub id: String,
    pub label: String,
    /// The label as it stands inside a sentence.
    pub phrase: String,
    pub read: Read,
    pub scale: Option<Scale>,
    pub unit: Option<String>,
    /// By unscaled value, in order.
    pub labels: Vec<(i64, String)>,
    /// The valid scaled values, beside the labelled ones. Without it, a field with labels has no other valid value.
    pub range: Option<RangeInclusive<f64>>,
    /// The unscaled values that are a refusal or an alarm.
    pub verdict: Option<(RemarkKind, Values)>,
    pub format: Format,
    pub show: Show,
    pub meaning: Meaning,
    pub varies: bool,
    /// The payload may end before it.
    pub optional: bool,
    /// The next field reads the same bytes again.
    pub peek: bool,
    /// A group's fields, or an integer's bits.
    pub children: Vec<Node>,
}

impl Spec {
    pub fn label_of(&self, value: i64) -> Option<&str> {
        self.labels.binary_search_by_key(&value, |pair| pair.0).ok().map(|at| self.labels[at].1.as_str())
    }

    pub fn kind(&self) -> Kind {
        match self.read {
            Read::Group => Kind::Group,
            Read::Bytes(_) if self.format != Format::Ipv4 => Kind::Bytes,
            Read::Bytes(_) | Read::Text(..) | Read::Script(_) | Read::ScriptText(_) => Kind::Text,
            _ if self.scale.is_some() => Kind::Real,
            Read::Float { .. } | Read::PointedInteger => Kind::Real,
            _ if !self.labels.is_empty() => Kind::Enum,
            Read::Decimal(_) if self.meaning != Meaning::Envelope => Kind::Real,
            Read::Flag | Read::PackedBit | Read::Bits { width: 1, .. } => Kind::Flag,
            _ => Kind::Integer,
        }
    }
}

#[derive(Debug)]
pub enum Read {
    Group,
    Integer {
        size: usize,
        signed: bool,
        order: Order,
    },
    Float {
        size: usize,
        order: Order,
    },
    /// One byte: 0 or 1.
    Flag,
    /// Of the enclosing integer.
    Bits {
        shift: u8,
        width: u8,
    },
    /// The next bit, lowest first. Its repeat ends on a byte's boundary.
    PackedBit,
    /// Two digits a byte, highest first.
    Bcd {
        size: usize,
    },
    /// ASCII hex digits.
    Hex(Extent),
    /// ASCII digits, with an optional sign and point, between optional spaces.
    Decimal(Extent),
    /// A little-endian i32, then a byte that counts its decimal places.
    PointedInteger,
    /// Ends at a NUL and loses its trailing spaces, unless the format says otherwise.
    Text(Extent, Arc<Charset>),
    Bytes(Extent),
    /// Takes no bytes. Left out when the source is missing.
    Copy(Source),
    /// The rest, as a DTP script: `<line 1><scroll>MP`.
    Script(Box<Script>),
    /// The rest, as the words that a DTP script shows.
    ScriptText(Arc<Dialect>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Extent {
    Rest,
    /// The rest when the source is missing.
    Size(Amount),
    /// Up to this byte, which is consumed, or else the rest.
    Until(u8),
}

/// The order of a number's bytes, where A is the highest.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Order {
    Abcd,
    Dcba,
    /// Big-endian words, lowest word first.
    Cdab,
    /// Little-endian words, highest word first.
    Badc,
}

/// `value * times + plus`, rounded to `decimals` places if there is such a number.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Scale {
    pub times: f64,
    pub plus: f64,
    pub decimals: Option<u8>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Format {
    #[default]
    Plain,
    /// An integer, shown in hex.
    Hex,
    /// Four bytes, as dotted text.
    Ipv4,
    /// Text with its NULs and trailing spaces.
    Exact,
    /// The runs of three or more printable ASCII characters, joined by ", ".
    Words,
}

/// How a field stands in a summary's list of fields.
#[derive(Debug)]
pub enum Show {
    /// Its label and value; a flag's label if it is set.
    Usual,
    Hidden,
    As(Template),
}

#[derive(Debug)]
pub struct Template(pub Vec<Piece>);

#[derive(Debug)]
pub enum Piece {
    Literal(String),
    /// With its unit; an integer is padded with zeros to `digits`.
    Value {
        name: Name,
        digits: u8,
    },
    /// The command's name.
    Command,
    /// The list of fields.
    Fields,
}

/// The character of each byte.
#[derive(Debug)]
pub struct Charset(pub [char; 256]);

/// The tokens and characters of DTP scripts.
#[derive(Debug)]
pub struct Dialect {
    pub charset: Arc<Charset>,
    pub tokens: Vec<Token>,
}

#[derive(Debug)]
pub struct Token {
    /// One byte, two as 0xAEnn, or as 0x03nn a token that exists only behind DTPM's prefix.
    pub code: u16,
    pub name: String,
    pub parameter: Parameter,
    /// It stands for something that the display shows, such as the time.
    pub shown: bool,
}

/// What follows a token.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Parameter {
    None,
    /// One digit.
    Digit,
    /// Digits and commas.
    Numbers,
    /// An optional format such as `+9.2`, then one character.
    Variable,
    /// A capital letter or a number, then digits and commas.
    Window,
    /// Everything up to the next token.
    Rest,
}

/// A script's fields: each token or run of text takes the next number.
#[derive(Debug)]
pub struct Script {
    pub dialect: Arc<Dialect>,
    pub token: Spec,
    pub parameter: Spec,
    pub text: Spec,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Group,
    Integer,
    /// An integer with labels.
    Enum,
    Real,
    Flag,
    Text,
    Bytes,
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Group => "a group",
            Self::Integer | Self::Real => "a number",
            Self::Enum => "a choice",
            Self::Flag => "a flag",
            Self::Text => "text",
            Self::Bytes => "bytes",
        })
    }
}

/// What all the fields of one id have in common. Where they differ, the first gives the label and the unit.
#[derive(Debug)]
pub struct Entry {
    pub id: String,
    pub label: String,
    /// The widest: an integer may stand for an enum, and either for a real.
    pub kind: Kind,
    pub unit: Option<String>,
    /// Every label, in order. A number can have several: DTP's two error tables disagree.
    pub labels: Vec<(i64, String)>,
    pub format: Format,
    /// Its keys may end in numbers.
    pub repeated: bool,
    /// Some [`Source`] names it.
    pub referenced: bool,
}
