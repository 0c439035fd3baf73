//! The `[wire]` section.

use anyhow::Result;
use strum::VariantArray;

use super::checksum::checksum;
use super::document::At;
use super::form::{DIRECTIONS, pattern};
use crate::dissect::wire::{Coding, Encoding, Escape, FrameShape, Framing, LengthField, Place, Slot, Wire};

const BUS_KEYS: &[&str] = &["shapes", "padding", "gap_ms", "broadcast", "master", "one_way", "reply_limit_ms"];
const SHAPE_KEYS: &[&str] = &[
    "framing",
    "role",
    "break",
    "preamble",
    "start",
    "reply_start",
    "end",
    "escape",
    "hex",
    "match",
    "reply_match",
    "address",
    "source",
    "code",
    "reply_flag",
    "length",
    "size",
    "checksum",
];

const MOST_SHAPES: usize = 16;
const MOST_CHECKSUMS: usize = 4;
const LONGEST_DELIMITER: usize = 16;
/// Six bytes, which a JSON number still holds exactly.
const HIGHEST_ADDRESS: u64 = (1 << 48) - 1;

pub(super) fn wire(section: At<'_>) -> Result<Wire> {
    section.only(&[BUS_KEYS, SHAPE_KEYS])?;
    let shapes = match section.get("shapes") {
        None => vec![Keys { own: section, shared: section }.shape()?],
        Some(list) => {
            let entries: Vec<_> = list.list()?.collect();
            let message = format!("give 1 to {MOST_SHAPES} shapes, each opened with [[wire.shapes]]");
            list.ensure((1..=MOST_SHAPES).contains(&entries.len()), message)?;
            let shape = |own: At<'_>| own.only(&[SHAPE_KEYS]).and_then(|()| Keys { own, shared: section }.shape());
            entries.into_iter().map(shape).collect::<Result<_>>()?
        }
    };
    let millis = |at: At<'_>| {
        let millis = at.real().ok().filter(|&millis| millis > 0.0 && millis <= 600_000.0);
        millis.ok_or_else(|| at.expected("above 0 and at most 600000"))
    };
    let wire = Wire {
        shapes,
        padding: section.optional("padding", byte_list)?.unwrap_or_default(),
        gap_ms: section.optional("gap_ms", millis)?,
        broadcast: section.optional("broadcast", |address| address.integer(0..=HIGHEST_ADDRESS))?,
        master: section.optional("master", |address| address.integer(0..=HIGHEST_ADDRESS))?,
        one_way: section.is_set("one_way")?,
        reply_limit_ms: section.optional("reply_limit_ms", millis)?,
    };
    if let Some(master) = section.get("master") {
        let has_address = wire.shapes.iter().any(|shape| shape.address.is_some());
        master.ensure(has_address, "`master` is an address; add its place, as in `address = { at = 0 }`")?;
    }
    Ok(wire)
}

/// A list of bytes, a single one, or ASCII text.
fn byte_list(at: At<'_>) -> Result<Vec<u8>> {
    let bytes = match at.as_str() {
        Some(text) if text.is_ascii() => text.into(),
        Some(_) => return Err(at.expected("ASCII characters, or a list of bytes such as [0xAA, 0x55]")),
        None => at.each(|byte| byte.integer(0..=u8::MAX))?,
    };
    let message = format!("`{}` holds at most {LONGEST_DELIMITER} bytes; shorten it", at.key);
    at.ensure(bytes.len() <= LONGEST_DELIMITER, message)?;
    Ok(bytes)
}

/// `widest` is its greatest size in bytes; twice as many digits fit.
fn slot(at: At<'_>, widest: usize, more_keys: &[&str]) -> Result<Slot> {
    at.only(&[&["at", "size", "encoding", "mask"], more_keys])?;
    let encoding = at.optional("encoding", |name| name.variant(Encoding::VARIANTS))?.unwrap_or_default();
    let widest = if encoding.is_text() { 2 * widest } else { widest };
    let size = at.optional("size", |size| size.integer(0..=255))?.unwrap_or(1);
    at.ensure((1..=widest).contains(&size), format_args!("`{}` has size {size}; give 1 to {widest}", at.key))?;
    let mask = at.optional("mask", |mask| {
        let is_binary = matches!(encoding, Encoding::BigEndian | Encoding::LittleEndian);
        mask.ensure(is_binary, "a mask picks bits of a binary number; for digits, change `at` and `size` instead")?;
        let bits = mask.integer(1..=(1u64 << (8 * size)) - 1)?;
        let is_run = ((bits >> bits.trailing_zeros()) + 1).is_power_of_two();
        mask.ensure(is_run, "the bits of a mask stand side by side, as in 0x7F or 0xF0").map(|()| bits)
    })?;
    Ok(Slot { at: at.required("at", "1")?.integer(0..=255)?, size, encoding, mask })
}

fn escape(at: At<'_>, delimiters: &[u8]) -> Result<Coding> {
    if !at.is_table() {
        let presets = Coding::presets();
        return at.one_of(&presets.each_ref().map(|(name, coding)| (*name, coding))).cloned();
    }
    at.only(&[&["byte", "xor", "bytes", "codes"]])?;
    let byte = at.required("byte", "0x7D")?.integer(0..=u8::MAX)?;
    let each_byte = |list: At<'_>| list.each(|byte| byte.integer(0..=u8::MAX));
    let escape = match (at.get("xor"), at.get("codes")) {
        (Some(xor), None) => {
            let escaped = at.optional("bytes", each_byte)?.unwrap_or_else(|| delimiters.to_vec());
            Escape::by_xor(byte, xor.integer(0..=u8::MAX)?, escaped)
        }
        (None, Some(codes)) if !at.has("bytes") => {
            let pair = |entry: At<'_>| {
                let code = u8::try_from(entry.numeric_key()?).map_err(|_| entry.mistake("a code is one byte"))?;
                Ok((code, entry.integer(0..=u8::MAX)?))
            };
            Escape { byte, codes: codes.entries()?.map(pair).collect::<Result<_>>()?, xor: None }
        }
        _ => {
            return Err(at.mistake(
                "say what the byte behind an escape means: either `xor = 0x20`, perhaps with the `bytes` that are \
                 escaped, or `codes = { 0xDC = 0xC0 }`",
            ));
        }
    };
    Ok(Coding::Escape(escape))
}

/// A shape's own keys, and behind them those that `[wire]` gives every shape.
#[derive(Clone, Copy)]
struct Keys<'d> {
    own: At<'d>,
    shared: At<'d>,
}

impl<'d> Keys<'d> {
    fn get(self, key: &'d str) -> Option<At<'d>> {
        self.own.get(key).or(self.shared.get(key))
    }

    fn optional<T>(self, key: &'d str, read: impl FnOnce(At<'d>) -> Result<T>) -> Result<Option<T>> {
        self.get(key).map(read).transpose()
    }

    /// A mistake is shown at its key, or at the shape if the key is missing.
    fn ensure(self, key: &'d str, holds: bool, remedy: impl std::fmt::Display) -> Result<()> {
        self.get(key).unwrap_or(self.own).ensure(holds, format_args!("in [wire], {remedy}"))
    }

    fn shape(self) -> Result<FrameShape> {
        let framing = self.get("framing").map_or_else(|| self.own.required("framing", "\"gap\""), Ok)?;
        let framing = framing.variant(Framing::VARIANTS)?;
        let bytes = |key| Ok::<_, anyhow::Error>(self.optional(key, byte_list)?.unwrap_or_default());
        let mut shape = FrameShape {
            framing,
            role: self.optional("role", |role| role.one_of(&DIRECTIONS))?,
            after_break: framing == Framing::Break || self.optional("break", At::flag)?.unwrap_or(false),
            preamble: bytes("preamble")?,
            start: bytes("start")?,
            reply_start: self.optional("reply_start", byte_list)?,
            end: bytes("end")?,
            coding: None,
            patterns: self.optional("match", |list| list.each(pattern))?.unwrap_or_default(),
            reply_pattern: self.optional("reply_match", pattern)?,
            address: self.optional("address", |at| slot(at, 6, &[]))?,
            source: self.optional("source", |at| slot(at, 6, &[]))?,
            code: self.optional("code", |at| slot(at, 2, &[]))?,
            reply_flag: self.optional("reply_flag", |flag| flag.integer(0..=u16::MAX))?,
            length: self.optional("length", length)?,
            size: self.optional("size", |size| size.integer(0..=usize::from(u16::MAX)))?,
            checksums: self.optional("checksum", |list| list.each(checksum))?.unwrap_or_default(),
        };
        shape.coding = self.coding(&shape)?;
        shape.checksums.sort_by_key(|checksum| match checksum.place {
            Place::Header(at) => at,
            Place::BehindPayload => usize::MAX - 1,
            Place::AfterEnd => usize::MAX,
        });
        let overhead = shape.overhead();
        if let Some(length) = shape.length.as_mut().filter(|_| self.get("length").is_some_and(|at| !at.has("plus"))) {
            length.plus = overhead;
        }
        self.check_framing(&shape)?;
        self.check_places(&shape)?;
        self.check_direction(&shape)?;
        Ok(shape)
    }

    fn coding(self, shape: &FrameShape) -> Result<Option<Coding>> {
        let delimiters = [&shape.start[..], shape.reply_start.as_deref().unwrap_or_default(), &shape.end].concat();
        let escape = self.optional("escape", |at| escape(at, &delimiters))?;
        let is_hex = self.optional("hex", At::flag)?.unwrap_or(false);
        self.ensure("hex", !is_hex || escape.is_none(), "hex digits need no `escape`; remove one of the two")?;
        let is_delimited = shape.framing == Framing::Delimiters && shape.end == [0];
        let remedy = "COBS frames end with a zero; set framing = \"delimiters\" and `end = [0x00]`";
        self.ensure("escape", escape != Some(Coding::Cobs) || is_delimited, remedy)?;
        Ok(escape.or(is_hex.then_some(Coding::Hex)))
    }

    fn check_framing(self, shape: &FrameShape) -> Result<()> {
        let (framing, least) = (shape.framing, shape.overhead().max(1));
        let remedy = "framing = \"length\" needs the field's place; add `length = { at = 2 }`";
        self.ensure("length", framing != Framing::Length || shape.length.is_some(), remedy)?;
        let remedy = "framing = \"delimiters\" needs the closing bytes; add `end = [0x03]`";
        self.ensure("end", framing != Framing::Delimiters || !shape.end.is_empty(), remedy)?;
        let remedy = format!("framing = \"fixed\" needs the frame's size; add `size = N`, with N at least {least}");
        self.ensure("size", framing != Framing::Fixed || shape.size.is_some_and(|size| size >= least), remedy)?;
        let remedy = "`size` belongs to framing = \"fixed\"; remove it, or change the framing";
        self.ensure("size", framing == Framing::Fixed || shape.size.is_none(), remedy)
    }

    fn check_places(self, shape: &FrameShape) -> Result<()> {
        let remedy = format!("a frame has at most {MOST_CHECKSUMS} checksums; remove the others");
        self.ensure("checksum", shape.checksums.len() <= MOST_CHECKSUMS, remedy)?;
        let header = shape.header_len();
        let in_header = shape.checksum_ranges(shape.overhead()).filter(|(_, range)| range.start < header);
        let checksums = in_header.map(|(_, range)| ("checksum", range, None));
        let slots = shape.slots().map(|(key, slot)| (key, slot.range(), slot.mask.map(|mask| (mask, slot.encoding))));
        let mut taken = vec![("start", 0..shape.start.len(), None)];
        for (key, range, bits) in slots.chain(checksums) {
            for (other, used, used_bits) in &taken {
                let is_apart = used.end <= range.start || range.end <= used.start;
                let shares = bits
                    .zip(*used_bits)
                    .is_some_and(|(a, b): (_, (u64, Encoding))| *used == range && a.0 & b.0 == 0 && a.1 == b.1);
                let remedy = "`at` counts from the frame's first byte, which is 0, and numbers that share a byte need \
                              a `mask` each";
                self.ensure(key, is_apart || shares, format_args!("`{key}` overlaps `{other}`; {remedy}"))?;
            }
            taken.push((key, range, bits));
        }
        Ok(())
    }

    fn check_direction(self, shape: &FrameShape) -> Result<()> {
        self.ensure(
            "reply_start",
            shape.reply_start.as_ref().is_none_or(|reply| reply.len() == shape.start.len() && *reply != shape.start),
            "`reply_start` must differ from `start` and be as long; leave it out if both directions open alike",
        )?;
        self.ensure(
            "reply_flag",
            shape.reply_flag.is_none_or(|flag| flag != 0 && shape.code.is_some()),
            "`reply_flag` names bits of the code; give it a value other than 0, and add `code = { at = ... }`",
        )?;
        let remedy = "`source` is the sender; add the receiver's place, as in `address = { at = 0 }`";
        self.ensure("source", shape.source.is_none() || shape.address.is_some(), remedy)
    }
}

fn length(at: At<'_>) -> Result<LengthField> {
    Ok(LengthField {
        slot: slot(at, 4, &["times", "plus"])?,
        times: at.optional("times", |times| times.integer(1..=255))?.unwrap_or(1),
        plus: at.optional("plus", |plus| plus.integer(0..=usize::from(u16::MAX)))?.unwrap_or(0),
    })
}
