//! Each part of a learned envelope: as a table states it, in words, and how far it can be trusted.

use super::Confidence::{self, Guess, Likely, Sure};
use super::best::LearnedShape;
use super::header::Trust;
use crate::dissect::MessageKind;
use crate::dissect::model::Pattern;
use crate::dissect::wire::{Algorithm, Checksum, Coding, Encoding, FrameShape, Framing, Place, Slot, Sum, Wire};
use crate::line::text::{Hex, counted};

pub struct Claim {
    pub part: &'static str,
    pub words: String,
    pub confidence: Confidence,
    /// The lines of TOML that state it; none for a part that was not found.
    pub keys: Vec<String>,
}

/// How a shape fared when the whole sample was decoded with it.
#[derive(Clone, Copy, Debug, Default)]
pub struct Record {
    /// The distinct valid frames to which the checksum was fitted, and the others.
    pub fitted: usize,
    pub unseen: usize,
    pub sizes: usize,
    /// The distinct valid frames that hold an escape.
    pub escaped: usize,
    /// The last bytes of the payload vary as a checksum's do.
    pub ends_at_random: bool,
}

fn list(bytes: &[u8]) -> String {
    format!("[{}]", bytes.iter().map(|byte| format!("0x{byte:02X}")).collect::<Vec<_>>().join(", "))
}

/// "byte 3" or "bytes 3-4".
pub fn place(range: std::ops::Range<usize>) -> String {
    if range.len() == 1 { format!("byte {}", range.start) } else { format!("bytes {}-{}", range.start, range.end - 1) }
}

fn slot_keys(slot: Slot) -> String {
    let mut keys = format!("at = {}", slot.at);
    keys.extend((slot.size > 1).then(|| format!(", size = {}", slot.size)));
    keys.extend((slot.encoding != Encoding::BigEndian).then(|| format!(", encoding = \"{}\"", slot.encoding.name())));
    keys.extend(slot.mask.map(|mask| format!(", mask = 0x{mask:02X}")));
    keys
}

fn slot_words(slot: Slot) -> String {
    let bits = slot.mask.map_or(String::new(), |mask| format!("the bits {mask:02X} of "));
    let order = if slot.size > 1 { format!(", {}", slot.encoding.name()) } else { String::new() };
    format!("{bits}{}{order}", place(slot.range()))
}

fn pattern_keys(pattern: &Pattern) -> String {
    let mask = if pattern.mask == 0xFF { String::new() } else { format!(", mask = 0x{:02X}", pattern.mask) };
    format!("{{ at = {}{mask}, is = {} }}", pattern.at, list(&pattern.bytes))
}

fn pattern_words(pattern: &Pattern) -> String {
    match (pattern.mask, &pattern.bytes[..]) {
        (0xFF, bytes) => format!("{} at {}", Hex(bytes), place(pattern.range())),
        (mask, bytes) => {
            format!("bit {} of byte {} {}", mask.ilog2(), pattern.at, if bytes == [0] { "clear" } else { "set" })
        }
    }
}

/// The nearest algorithm that has a name, and the parameters in which this one differs.
fn algorithm(algorithm: Algorithm) -> (String, Vec<(&'static str, String)>) {
    if let Some(name) = algorithm.name() {
        return (name, Vec::new());
    }
    let hex = |value: u64| format!("0x{value:00$X}", usize::from(algorithm.width()).div_ceil(4));
    let unless = |key, value: u64, default: u64| (value != default).then(|| (key, hex(value)));
    let modulus = |modulus: u64, default: u64| (modulus != default).then(|| ("modulus", modulus.to_string()));
    let (name, parameters) = match algorithm {
        Algorithm::Crc(crc) => {
            let crc = crc.parameters;
            let always = [
                ("width", crc.width.to_string()),
                ("poly", hex(crc.poly)),
                ("init", hex(crc.init)),
                ("refin", crc.refin.to_string()),
                ("xorout", hex(crc.xorout)),
            ];
            ("crc".into(), always.map(Some).to_vec())
        }
        Algorithm::Sum(Sum { width, init, modulus: own, negated, xorout }) => {
            let name = format!("sum{width}{}", if negated { "-negated" } else { "" });
            (name, vec![unless("init", init, 0), modulus(own, 1 << width), unless("xorout", xorout, 0)])
        }
        Algorithm::Xor { init } => ("xor8".into(), vec![unless("init", init.into(), 0)]),
        Algorithm::Fletcher(it) => (
            format!("fletcher{}", it.width),
            vec![unless("init", it.init, 0), modulus(it.modulus, (1 << (it.width / 2)) - 1)],
        ),
    };
    (name, parameters.into_iter().flatten().collect())
}

fn checksum_keys(checksum: &Checksum) -> String {
    let (name, parameters) = algorithm(checksum.algorithm);
    let mut keys = format!("{{ kind = \"{name}\"");
    keys.extend(parameters.iter().map(|(key, value)| format!(", {key} = {value}")));
    keys += &format!(", from = {}", checksum.from);
    keys.extend((checksum.except_last > 0).then(|| format!(", except_last = {}", checksum.except_last)));
    keys.extend((checksum.size() > 1).then(|| format!(", encoding = \"{}\"", checksum.encoding.name())));
    keys.extend(checksum.as_sent.then_some(", as_sent = true"));
    match checksum.place {
        Place::Header(at) => format!("{keys}, at = {at} }}"),
        Place::BehindPayload => keys + " }",
        Place::AfterEnd => keys + ", after_end = true }",
    }
}

fn checksum_words(checksum: &Checksum) -> String {
    let (name, parameters) = algorithm(checksum.algorithm);
    let parameters: Vec<_> = parameters.iter().map(|(key, value)| format!("{key} {value}")).collect();
    let parameters = if parameters.is_empty() { String::new() } else { format!(" ({})", parameters.join(", ")) };
    let place = match checksum.place {
        Place::Header(at) => format!(" at {}", place(at..at + checksum.size())),
        Place::BehindPayload => String::new(),
        Place::AfterEnd => " behind the end".into(),
    };
    let order = if checksum.size() > 1 { format!(", {}", checksum.encoding.name()) } else { String::new() };
    format!("{name}{parameters}{place}, from byte {}{order}", checksum.from)
}

fn coding(coding: &Coding) -> (String, String) {
    let preset = Coding::presets()
        .into_iter()
        .find(|preset| preset.1 == *coding)
        .map(|preset| format!("escape = \"{}\"", preset.0));
    let escape = match coding {
        Coding::Hex => return ("each byte is sent as two hex digits".into(), "hex = true".into()),
        Coding::Cobs => return ("COBS".into(), preset.unwrap_or_default()),
        Coding::Escape(escape) => escape,
    };
    let words =
        escape.codes.iter().map(|(code, plain)| format!("{plain:02X} is sent as {:02X} {code:02X}", escape.byte));
    let rule = match escape.xor {
        Some(xor) => {
            format!("xor = 0x{xor:02X}, bytes = {}", list(&escape.codes.iter().map(|code| code.1).collect::<Vec<_>>()))
        }
        None => {
            let codes: Vec<_> =
                escape.codes.iter().map(|(code, plain)| format!("0x{code:02X} = 0x{plain:02X}")).collect();
            format!("codes = {{ {} }}", codes.join(", "))
        }
    };
    (
        words.collect::<Vec<_>>().join(", "),
        preset.unwrap_or(format!("escape = {{ byte = 0x{:02X}, {rule} }}", escape.byte)),
    )
}

struct Claims(Vec<Claim>);

impl Claims {
    fn add(
        &mut self,
        part: &'static str,
        confidence: Confidence,
        words: impl Into<String>,
        keys: impl IntoIterator<Item = String>,
    ) {
        self.0.push(Claim { part, words: words.into(), confidence, keys: keys.into_iter().collect() });
    }
}

/// `shape` is `learned` with its header filled in.
pub fn of_shape(shape: &FrameShape, learned: &LearnedShape, record: Record, trust: Trust) -> Vec<Claim> {
    let mut claims = Claims(Vec::new());
    envelope(&mut claims, shape, learned, record);
    if shape.size != Some(shape.start.len()) {
        checksums(&mut claims, shape, learned, record);
    }
    header(&mut claims, shape, trust);
    claims.0
}

fn envelope(claims: &mut Claims, shape: &FrameShape, learned: &LearnedShape, record: Record) {
    let is_checked = learned.located.is_some() && record.sizes > 0;
    let proven = |is_clear: bool| [Guess, Likely, Sure][usize::from(is_checked) + usize::from(is_clear)];
    let mut keys = vec![format!("framing = \"{}\"", shape.framing.name())];
    keys.extend(shape.size.map(|size| format!("size = {size}")));
    keys.extend((shape.after_break && shape.framing != Framing::Break).then(|| "break = true".into()));
    let (is_clear, words) = match shape.framing {
        Framing::Gap => (learned.edges_are_shown, "a silence ends each frame".into()),
        Framing::Length => (record.sizes > 2, "a field gives each frame's length".into()),
        Framing::Delimiters => {
            // With end bytes alone, the first byte of the next frame may pass for one.
            let is_clear = !shape.start.is_empty() || shape.coding.is_some() || learned.edges_are_shown;
            (is_clear, "the end bytes close each frame".into())
        }
        Framing::Fixed => {
            (learned.edges_are_shown, format!("every frame has {}", counted(shape.size.unwrap_or(0), "byte")))
        }
        Framing::Break => (true, "a break opens each frame".into()),
    };
    let doubt = match &learned.first_part {
        Some(first) => Some(format!(
            "; but {} may hold a frame of their own, such as a request before its reply. Only a recording that shows \
             the silences between frames can tell",
            place(first.clone())
        )),
        None => (shape.framing == Framing::Gap && shape.start.is_empty() && !is_clear).then(|| {
            "; but the recording shows too few silences, so these may be blocks of longer frames, each with a checksum".into()
        }),
    };
    let cut = |is_clear| match doubt {
        None => proven(is_clear),
        Some(_) if shape.length.is_some() && shape.checksums.len() > 1 => Likely,
        Some(_) => Guess,
    };
    let words = words + doubt.as_deref().unwrap_or_default();
    claims.add("Framing", if shape.framing == Framing::Break { Sure } else { cut(is_clear) }, words, keys);

    // Only a silence shows whether a constant byte closes one frame or opens the next.
    let edge = proven(learned.edges_are_shown);
    if !shape.preamble.is_empty() {
        claims.add(
            "Preamble",
            edge,
            format!("any number of {}", Hex(&shape.preamble)),
            [format!("preamble = {}", list(&shape.preamble))],
        );
    }
    if !shape.start.is_empty() {
        let may_be_address = shape.start.len() == 1
            && shape.start[0] < 0x20
            && shape.checksums.iter().any(|it| it.from == 0)
            && shape.end.is_empty();
        let doubt = if may_be_address { "; or it is the address of the only device" } else { "" };
        let words = format!("{}{doubt}", Hex(&shape.start));
        claims.add(
            "Start",
            if may_be_address { Guess } else { edge },
            words,
            [format!("start = {}", list(&shape.start))],
        );
    }
    if !shape.end.is_empty() {
        claims.add("End", edge, Hex(&shape.end).to_string(), [format!("end = {}", list(&shape.end))]);
    }
    if let Some(own) = &shape.coding {
        let (words, key) = coding(own);
        claims.add(if *own == Coding::Hex { "Digits" } else { "Escaping" }, proven(record.escaped > 2), words, [key]);
    }
    if let Some(length) = shape.length {
        let (times, times_key) = if length.times > 1 {
            (format!(" times {}", length.times), format!(", times = {}", length.times))
        } else {
            Default::default()
        };
        let words =
            format!("{}{times}, plus {}; {} seen", slot_words(length.slot), length.plus, counted(record.sizes, "size"));
        let key = format!("length = {{ {}{times_key}, plus = {} }}", slot_keys(length.slot), length.plus);
        claims.add("Length", cut(record.sizes > 2), words, [key]);
    }
    if !shape.patterns.is_empty() {
        let words: Vec<_> = shape.patterns.iter().map(pattern_words).collect();
        let keys: Vec<_> = shape.patterns.iter().map(pattern_keys).collect();
        claims.add("Only with", Likely, words.join(" and "), [format!("match = [{}]", keys.join(", "))]);
    }
}

fn checksums(claims: &mut Claims, shape: &FrameShape, learned: &LearnedShape, record: Record) {
    let Some(located) = &learned.located else {
        let words = match record.ends_at_random {
            true => "the last bytes look like one, but no algorithm that bustap knows fits, so damage goes unseen",
            false => "none was found, so damage goes unseen",
        };
        return claims.add("Checksum", Guess, words, []);
    };
    let words: Vec<_> = shape.checksums.iter().map(checksum_words).collect();
    let keys: Vec<_> = shape.checksums.iter().map(checksum_keys).collect();
    let key = if let [only] = &keys[..] { only.clone() } else { format!("[\n  {},\n]", keys.join(",\n  ")) };
    let proof = match record.fitted {
        0 => format!("holds in {}", counted(record.unseen, "distinct frame")),
        fitted => format!("fitted to {}, and holds in {} more", counted(fitted, "distinct frame"), record.unseen),
    };
    // A start value and a final XOR can only be told apart on frames of several lengths.
    let is_ambiguous = record.sizes == 1
        && shape.checksums.iter().any(|it| matches!(it.algorithm, Algorithm::Crc(_)) && it.algorithm.name().is_none());
    let caveat = if is_ambiguous { "; frames of another length may need another init and xorout" } else { "" };
    let confidence = if located.evidence >= 2.0 * super::fit::CONVINCING && !is_ambiguous { Sure } else { Likely };
    claims.add(
        "Checksum",
        confidence,
        format!("{}; {proof}{caveat}", words.join(", and ")),
        [format!("checksum = {key}")],
    );
}

fn header(claims: &mut Claims, shape: &FrameShape, trust: Trust) {
    let slots = [
        ("Address", "address", shape.address, trust.address),
        ("Sender", "source", shape.source, trust.address),
        ("Command", "code", shape.code, trust.code),
    ];
    for (part, key, slot, confidence) in slots {
        slot.into_iter().for_each(|slot| {
            claims.add(part, confidence, slot_words(slot), [format!("{key} = {{ {} }}", slot_keys(slot))])
        });
    }
    let role = shape.role.map(|role| match role {
        MessageKind::Request => ("these frames are requests".into(), "role = \"request\"".into()),
        MessageKind::Reply => ("these frames are replies".into(), "role = \"reply\"".into()),
        _ => ("these frames are sent unasked".into(), "role = \"event\"".into()),
    });
    let start = shape
        .reply_start
        .as_ref()
        .map(|start| (format!("a reply starts with {}", Hex(start)), format!("reply_start = {}", list(start))));
    let flag = shape.reply_flag.map(|flag| {
        (format!("a reply sets bit {} of the command", flag.ilog2()), format!("reply_flag = 0x{flag:02X}"))
    });
    let pattern = shape
        .reply_pattern
        .as_ref()
        .map(|it| (format!("a reply has {}", pattern_words(it)), format!("reply_match = {}", pattern_keys(it))));
    for (words, key) in [role, start, flag, pattern].into_iter().flatten() {
        claims.add("Direction", trust.direction, words, [key]);
    }
}

/// What holds for all shapes.
pub fn of_bus(wire: &Wire, trust: Trust) -> Vec<Claim> {
    let mut claims = Claims(Vec::new());
    let is_marked = |it: &FrameShape| {
        it.role.is_some() || it.reply_start.is_some() || it.reply_flag.is_some() || it.reply_pattern.is_some()
    };
    if wire.one_way {
        claims.add(
            "Direction",
            Guess,
            "no requests and replies could be told apart, so each frame stands alone",
            ["one_way = true".into()],
        );
    } else if let Some(master) = wire.master {
        claims.add(
            "Direction",
            trust.direction,
            format!("replies go to the master, 0x{master:02X}"),
            [format!("master = 0x{master:02X}")],
        );
    } else if !wire.shapes.iter().any(is_marked) {
        claims.add("Direction", trust.direction, "a reply follows its request, and repeats a part of its header", []);
    }
    if let Some(broadcast) = wire.broadcast {
        claims.add(
            "Broadcast",
            Guess,
            format!("nobody answers address 0x{broadcast:02X}"),
            [format!("broadcast = 0x{broadcast:02X}")],
        );
    }
    if !wire.padding.is_empty() {
        let words =
            format!("{} stands between frames; if the protocol has no padding, the line makes it", Hex(&wire.padding));
        claims.add("Padding", Guess, words, [format!("padding = {}", list(&wire.padding))]);
    }
    claims.0
}
