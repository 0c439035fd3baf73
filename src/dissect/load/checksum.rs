//! A `checksum` of the `[wire]` section.

use anyhow::Result;

use super::document::At;
use crate::dissect::suggest::nearest;
use crate::dissect::wire::{Algorithm, Checksum, CrcParameters, Encoding, Fletcher, Place, Sum};

const KEYS: &[&str] = &["kind", "from", "except_last", "at", "after_end", "encoding", "as_sent"];
const ENCODINGS: &[Encoding] = &[Encoding::BigEndian, Encoding::LittleEndian, Encoding::Hex];

pub(super) fn checksum(at: At<'_>) -> Result<Checksum> {
    let default = Checksum::new(algorithm(at)?);
    let place = match (at.optional("at", |place| place.integer(0..=255))?, at.is_set("after_end")?) {
        (Some(_), true) => return Err(at.mistake("a checksum stands either `at` a byte or `after_end`; remove one")),
        (Some(place), false) => Place::Header(place),
        (None, true) => Place::AfterEnd,
        (None, false) => Place::BehindPayload,
    };
    let checksum = Checksum {
        place,
        from: at.optional("from", |from| from.integer(0..=255))?.unwrap_or(0),
        except_last: at.optional("except_last", |count| count.integer(0..=255))?.unwrap_or(0),
        encoding: at.optional("encoding", |name| name.variant(ENCODINGS))?.unwrap_or(default.encoding),
        as_sent: at.is_set("as_sent")?,
        ..default
    };
    if let Place::Header(place) = place {
        let covers_itself = (place..place + checksum.size()).contains(&checksum.from);
        at.ensure(
            !covers_itself,
            "the checksum would cover itself; give a `from` before `at`, or behind the checksum",
        )?;
    }
    Ok(checksum)
}

/// A named algorithm with any of its parameters changed, or a CRC by its parameters alone.
fn algorithm(at: At<'_>) -> Result<Algorithm> {
    at.entries().map(drop)?;
    let kind = at.required("kind", "\"crc16-modbus\"")?;
    let number = |key, width: u8, default: u64| {
        let read = |number: At<'_>| match number.as_str() {
            // TOML's integers end at 63 bits.
            Some(text) if width == 64 => u64::from_str_radix(text.trim_start_matches("0x"), 16)
                .map_err(|_| number.expected("up to 16 hex digits, as in \"0xFFFFFFFFFFFFFFFF\"")),
            _ => number.integer(0..=u64::MAX >> (64 - width)),
        };
        Ok::<_, anyhow::Error>(at.optional(key, read)?.unwrap_or(default))
    };
    let modulus = |width: u8, default: u64| {
        Ok::<_, anyhow::Error>(at.optional("modulus", |modulus| modulus.integer(2..=1 << width))?.unwrap_or(default))
    };
    let crc = |default: CrcParameters| {
        let refin = at.optional("refin", At::flag)?;
        Ok::<_, anyhow::Error>(Algorithm::from(CrcParameters {
            width: default.width,
            poly: number("poly", default.width, default.poly)?,
            init: number("init", default.width, default.init)?,
            refin: refin.unwrap_or(default.refin),
            refout: at.optional("refout", At::flag)?.or(refin).unwrap_or(default.refout),
            xorout: number("xorout", default.width, default.xorout)?,
        }))
    };
    const CRC_KEYS: &[&str] = &["poly", "init", "refin", "refout", "xorout"];
    match Algorithm::named(kind.str()?) {
        None if kind.str()? == "crc" => {
            at.only(&[KEYS, CRC_KEYS, &["width"]])?;
            let width = at.required("width", "16")?.integer(1..=64)?;
            at.required("poly", "0x1021")?;
            crc(CrcParameters { width, poly: 0, init: 0, refin: false, refout: false, xorout: 0 })
        }
        None => Err(unknown(kind)),
        Some(Algorithm::Crc(named)) => at.only(&[KEYS, CRC_KEYS]).and_then(|()| crc(named.parameters)),
        Some(Algorithm::Sum(sum)) => {
            at.only(&[KEYS, &["init", "modulus", "xorout"]])?;
            let (init, xorout) = (number("init", sum.width, 0)?, number("xorout", sum.width, sum.xorout)?);
            Ok(Algorithm::Sum(Sum { init, xorout, modulus: modulus(sum.width, sum.modulus)?, ..sum }))
        }
        Some(Algorithm::Xor { .. }) => {
            at.only(&[KEYS, &["init"]])?;
            Ok(Algorithm::Xor { init: number("init", 8, 0)? as u8 })
        }
        Some(Algorithm::Fletcher(Fletcher { width, modulus: default, .. })) => {
            at.only(&[KEYS, &["init", "modulus"]])?;
            let (init, modulus) = (number("init", width, 0)?, modulus(width / 2, default)?);
            Ok(Algorithm::Fletcher(Fletcher { width, init, modulus }))
        }
    }
}

fn unknown(kind: At<'_>) -> anyhow::Error {
    const CHOICES: &str = "choose from sum8, sum8-inverted, sum8-negated, sum16, xor8, fletcher16, any CRC by its \
                           catalogue name (crc8-maxim, crc16-modbus, crc16-xmodem, crc32), or \"crc\" with its `width` \
                           and `poly`";
    let (typed, names) = (kind.as_str().unwrap_or_default(), Algorithm::names());
    // Manuals mean several different CRCs by "CRC-16" and by "CCITT", so no guess is offered for those.
    let is_vague = |meant: &&str| meant.len() > typed.len() + 2 || typed.len() < 7;
    match nearest(typed, names.iter().map(String::as_str)).filter(|meant| !is_vague(meant)) {
        Some(meant) => kind.mistake(format_args!("there is no checksum `{typed}`; did you mean `{meant}`?")),
        None => kind.mistake(format_args!("there is no checksum `{typed}`; {CHOICES}")),
    }
}
