//! The words and numbers in a register map's cells.

use std::ops::RangeInclusive;

use toml::Table;

use super::columns::{Columns, OrderHeading};
use crate::line::sheet::{Row, whole_number, words};

/// One of Modbus's four tables of data.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Area {
    Coils,
    DiscreteInputs,
    Input,
    Holding,
}

impl Area {
    pub const ALL: [Self; 4] = [Self::Coils, Self::DiscreteInputs, Self::Input, Self::Holding];

    /// By a name, a prefix such as `4x`, or the first of its function codes.
    pub fn parse(cell: &str) -> Option<Self> {
        let text = words(cell);
        let code = text.trim_start_matches("fc").trim_start().split(' ').next()?;
        Some(match (&*text.replace(' ', ""), whole_number(code)) {
            (name, _) if name.starts_with("hold") || matches!(name, "hr" | "4x" | "4xxxx" | "halteregister") => {
                Self::Holding
            }
            (name, _) if name.starts_with("coil") || matches!(name, "co" | "0x" | "0xxxx" | "discreteoutput") => {
                Self::Coils
            }
            (name, _) if name.starts_with("discrete") || matches!(name, "di" | "1x" | "1xxxx" | "inputstatus") => {
                Self::DiscreteInputs
            }
            (name, _) if name.starts_with("input") || matches!(name, "ir" | "3x" | "3xxxx") => Self::Input,
            (_, Some(1 | 5 | 15)) => Self::Coils,
            (_, Some(2)) => Self::DiscreteInputs,
            (_, Some(3 | 6 | 16 | 23)) => Self::Holding,
            (_, Some(4)) => Self::Input,
            _ => return None,
        })
    }

    /// The one kind that a title or a section's heading names, as in "Input registers (FC04)". `Some(None)` if it
    /// names several.
    pub fn named_in(title: &str) -> Option<Option<Self>> {
        let text = words(title);
        let is_plain = |word: &str| {
            word.contains(|it: char| it.is_ascii_digit())
                || ["coil", "coils", "status", "fc", "function", "code", "codes", "read", "write", "r", "w", "and"]
                    .contains(&word)
        };
        // In a heating system's map, "Coil temperatures" are registers.
        let names = [
            text.contains("coil")
                && (text.split(' ').all(is_plain) || text.contains("coils") && text.contains("regist")),
            text.contains("discrete input"),
            text.contains("input reg") || text.contains("input and holding reg"),
            text.contains("holding") && text.contains(" reg") || text.contains("halteregister"),
        ];
        let mut named = Self::ALL.into_iter().zip(names).filter_map(|(area, is_named)| is_named.then_some(area));
        let first = named.next()?;
        Some(named.next().is_none().then_some(first))
    }

    /// By the first digit of Modicon's numbers.
    pub fn of_prefix(digit: Option<u32>) -> Option<Self> {
        [0, 1, 3, 4].into_iter().zip(Self::ALL).find(|(known, _)| Some(*known) == digit).map(|(_, area)| area)
    }

    pub fn holds_bits(self) -> bool {
        matches!(self, Self::Coils | Self::DiscreteInputs)
    }

    pub fn map_name(self) -> &'static str {
        match self {
            Self::Coils => "coils",
            Self::DiscreteInputs => "discrete_inputs",
            Self::Input => "input_registers",
            Self::Holding => "holding_registers",
        }
    }
}

/// As the table format names it.
#[derive(Clone, Copy)]
pub struct Order(&'static str);

impl Order {
    pub fn parse(cell: &str) -> Option<Self> {
        Self::parse_under(cell, OrderHeading::Other)
    }

    pub fn parse_under(cell: &str, heading: OrderHeading) -> Option<Self> {
        Some(Self(match &*words(cell).replace(' ', "").replace("endian", "").replace("first", "") {
            "abcd" | "abcdefgh" | "big" | "be" | "msw" | "msb" | "high" | "highword" | "hl" | "highlow" | "normal"
            | "no" | "none" | "false" | "0" => "abcd",
            "little" | "le" if heading == OrderHeading::Words => "cdab",
            "cdab" | "ghefcdab" | "lsw" | "low" | "lowword" | "lh" | "lowhigh" | "sw" | "swap" | "swapped"
            | "wordswap" | "wordswapped" | "swappedwords" | "word" | "inverse" | "yes" | "true" | "1"
            | "littlebyteswap" => "cdab",
            "badc" | "badcfehg" | "byteswap" | "byteswapped" | "byte" | "bigbyteswap" => "badc",
            "dcba" | "hgfedcba" | "little" | "le" | "lsb" | "wordbyte" => "dcba",
            _ => return None,
        }))
    }

    pub fn name(self) -> &'static str {
        self.0
    }
}

/// With its length in registers.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Type {
    Unsigned(u32),
    Signed(u32),
    Float(u32),
    Text(u32),
    Flag,
}

impl Type {
    /// `length` is the row's own count of registers. A type may bring its order, as in "float32 CDAB".
    pub fn parse(cell: &str, length: Option<u32>) -> Result<(Self, Option<Order>), String> {
        let text = words(cell);
        let spelled = |word: &str| Order::parse(word).filter(|_| word.len() > 1 && !matches!(word, "word" | "byte"));
        let joined = text.replace(' ', "");
        let suffixes = ["abcd", "cdab", "badc", "dcba", "wordswapped", "wordswap", "swapped", "swap", "sw", "inverse"];
        let suffix = suffixes.into_iter().find(|suffix| joined.ends_with(suffix));
        let suffix = suffix.or(["be", "le"]
            .into_iter()
            .find(|it| text.ends_with(&format!(" {it}")) || text.ends_with(&format!("2{it}"))));
        let name = joined[..joined.len() - suffix.map_or(0, str::len)].replace("ieee754", "").replace("ieee", "");
        let digits: String =
            name.chars().skip_while(|it| !it.is_ascii_digit()).take_while(char::is_ascii_digit).collect();
        let (number, letters) = (digits.parse::<u32>().ok(), name.replace(|it: char| it.is_ascii_digit(), ""));
        let letters = if letters.len() > 4 { letters.replace("bits", "").replace("bit", "") } else { letters };
        let width =
            |default: u32| number.map(|bits| bits.div_ceil(16)).or(length.filter(|&it| it <= 4)).unwrap_or(default);
        let kind = match letters.replace("integer", "int").trim_end_matches("value") {
            "bool" | "boolean" | "coil" | "flag" | "digital" | "discrete" => Self::Flag,
            "bit" if number.is_none() => Self::Flag,
            "" | "u" | "ui" | "uint" | "uintt" | "intu" | "unsigned" | "unsignedint" | "word" | "uword" | "enum"
            | "field" | "map" | "mask" | "bit" | "bits" | "hex" | "acc" | "register" | "na" => Self::Unsigned(width(1)),
            "ushort" | "unsignedshort" | "byte" | "usint" => Self::Unsigned(1),
            "short" | "signedshort" | "sunssf" => Self::Signed(1),
            "i" | "s" | "si" | "int" | "intt" | "sint" | "ints" | "signed" | "signedint" | "sword" => {
                Self::Signed(width(1))
            }
            "dword" | "udint" | "ulong" | "unsignedlong" => Self::Unsigned(width(2)),
            "dint" | "long" | "slong" | "signedlong" => Self::Signed(width(2)),
            "qword" | "lword" | "ulint" => Self::Unsigned(4),
            "lint" => Self::Signed(4),
            "f" | "fp" | "float" | "real" | "single" | "floatingpoint" => Self::Float(width(2)),
            "double" | "lreal" => Self::Float(4),
            "string" | "str" | "ascii" | "text" | "char" | "utf" | "asciistring" => {
                let characters = number.filter(|_| letters != "utf");
                let missing = || format!("`{cell}` needs a length; write it as string(16), or add a column `length`");
                Self::Text(length.or(characters.map(|count| count.div_ceil(2))).ok_or_else(missing)?)
            }
            _ => Self::Unsigned(0),
        };
        match kind {
            Self::Unsigned(1..=4) | Self::Signed(1..=4) | Self::Float(2 | 4) | Self::Text(1..=125) | Self::Flag => {
                Ok((kind, suffix.and_then(spelled)))
            }
            _ => Err(format!(
                "`{cell}` is no type that bustap knows; write uint16, int16, uint32, int32, float32, float64, string or bool"
            )),
        }
    }

    /// A type that vendors use, and that no table can state.
    pub fn is_unreadable(cell: &str) -> bool {
        const STEMS: [&str; 10] = ["date", "time", "bcd", "mod10", "4qfp", "ipaddr", "ipv", "eui", "pad", "struct"];
        let name = words(cell).replace(' ', "");
        STEMS.iter().any(|stem| name.contains(stem))
    }

    pub fn registers(self) -> u32 {
        match self {
            Self::Unsigned(count) | Self::Signed(count) | Self::Float(count) | Self::Text(count) => count,
            Self::Flag => 1,
        }
    }

    /// In the table format. A flag in a register takes all of it.
    pub fn name(self) -> String {
        let letter = match self {
            Self::Text(_) => return "text".into(),
            Self::Unsigned(_) | Self::Flag => 'u',
            Self::Signed(_) => 'i',
            Self::Float(_) => 'f',
        };
        format!("{letter}{}", 16 * self.registers())
    }
}

pub fn is_blank(cell: &str) -> bool {
    matches!(&*cell.to_lowercase(), "" | "-" | "--" | "---" | "–" | "—" | "/" | "n/a" | "na" | "none" | "null")
}

/// With a decimal point or comma.
pub fn real(cell: &str) -> Result<Option<f64>, String> {
    if is_blank(cell) {
        return Ok(None);
    }
    let digits = cell.replace([' ', '\''], "").replace('−', "-");
    if let Some((whole @ ("1" | "10" | "100"), "000")) = digits.split_once(',') {
        return Err(format!("`{cell}` may be {whole} or {whole}000; write it without the comma"));
    }
    let number = digits.replace(',', ".").parse().ok().filter(|number: &f64| number.is_finite());
    number.map(Some).ok_or_else(|| format!("`{cell}` is no number; write it as 0.1 or 0,1"))
}

/// How many places a scale such as 100 or 0.01 moves the point.
pub fn power_of_ten(cell: &str) -> Option<u32> {
    let places = real(cell).ok()?.filter(|&number| number > 0.0)?.log10().abs();
    ((places - places.round()).abs() < 1e-9).then_some(places.round() as u32)
}

/// Whether a range such as "0 to 6553.5" is that of the type once it is divided by `scale`.
pub fn range_shows_divisor(range: &str, kind: Type, scale: f64) -> bool {
    let bits = 16 * kind.registers() - u32::from(matches!(kind, Type::Signed(_)));
    let top = range.rsplit([' ', '~', '…']).next().and_then(|top| real(top).ok()?);
    scale != 1.0 && top.is_some_and(|top| (top * scale + 1.0 - f64::from(bits).exp2()).abs() < 0.5)
}

/// SunSpec gives the name of the register that holds the scale, as in `W_SF`.
pub fn names_register(scale: &str) -> bool {
    scale.to_ascii_lowercase().ends_with("_sf")
}

/// `0.1`, `x0.1`, `/10`, `1/10` or `10^-1`.
fn factor(cell: &str) -> Result<Option<f64>, String> {
    let bare = cell.trim_start_matches(['x', 'X', '×', '*']);
    let factor = match (bare.split_once(['/', '÷']), bare.strip_prefix("10^")) {
        _ if is_blank(cell) => None,
        (Some((above, below)), _) => Some(real(above.trim())?.unwrap_or(1.0) / real(below)?.unwrap_or(1.0)),
        (_, Some(power)) => {
            real(power)?.map(|power| if power < 0.0 { 1.0 / 10f64.powf(-power) } else { 10f64.powf(power) })
        }
        _ => real(bare)?,
    };
    match factor {
        Some(factor) if !factor.is_normal() => {
            Err(format!("a scale of `{cell}` would hide the value; write 1 for none"))
        }
        factor => Ok(factor),
    }
}

/// A scale may stand in the unit's cell, and a unit in the scale's, as in "0.1 V".
pub fn scale_and_unit(row: &Row, columns: &Columns) -> Result<(Option<f64>, Option<String>), String> {
    fn split(cell: &str) -> Option<(f64, &str)> {
        let (number, unit) = cell.split_at(cell.find(|it: char| !it.is_ascii_digit() && !".,".contains(it))?);
        let is_unit = !unit.starts_with(['/', '^', 'e', 'E', '=', ':'])
            && !unit.trim().starts_with(|it: char| it.is_ascii_digit());
        Some((factor(number).ok()??, unit.trim())).filter(|_| is_unit)
    }
    let (scale, unit) = (row.cell(columns.scale), row.cell(columns.unit));
    let (mut scale, unit) = match (split(scale), split(unit)) {
        (Some((scale, own)), _) => (Some(scale), if is_blank(unit) { own } else { unit }),
        (None, Some((own, unit))) => (factor(scale)?.filter(|&scale| scale != 1.0).or(Some(own)), unit),
        (None, None) => (factor(scale)?, unit),
    };
    let gain = factor(row.cell(columns.gain))?;
    if gain.is_some_and(|gain| gain > 1.0) {
        return Err(format!(
            "some vendors divide by this `{}`, and others multiply by it; head its column `divisor` or `multiplier`",
            row.cell(columns.gain)
        ));
    }
    let decimals = whole_number(row.cell(columns.decimals).trim_start_matches("FIX"));
    let decimals = decimals.filter(|&places| places < 10 && scale.is_none());
    let divisor = factor(row.cell(columns.divisor))?.or(decimals.map(|places| 10f64.powi(places as i32)));
    scale = scale.or(gain);
    if let Some(divisor) = divisor {
        scale = Some(scale.unwrap_or(1.0) / divisor);
    }
    Ok((scale, (!is_blank(unit) && labels(unit).is_none()).then(|| unit.to_owned())))
}

/// `3`, or `0-3`.
pub fn bits(cell: &str) -> Result<Option<RangeInclusive<u32>>, String> {
    let (first, last) = cell.split_once("..").or(cell.split_once(['-', ':'])).unwrap_or((cell, cell));
    match whole_number(first.trim()).zip(whole_number(last.trim())) {
        _ if is_blank(cell) => Ok(None),
        Some((first, last)) => Ok(Some(first.min(last)..=first.max(last))),
        None => Err(format!("`{cell}` is no bit; write it as 3 or 0-3")),
    }
}

/// `3`, `1, 2` or `1-4`; nothing for every unit.
pub fn devices(cell: &str) -> Result<Vec<u32>, String> {
    let mut devices = Vec::new();
    for part in cell.split([',', ';', '+', ' ']).filter(|part| !is_blank(part) && !matches!(*part, "*" | "all")) {
        let units = bits(part).ok().flatten().filter(|units| *units.end() <= 255);
        devices.extend(units.ok_or_else(|| format!("`{cell}` is no unit's address; write it as 3, or as 1-4"))?);
    }
    Ok(devices)
}

/// `0=off; 1=on`. Anything else in such a column is prose, such as a range.
pub fn labels(cell: &str) -> Option<Table> {
    let pair = |part: &str| {
        let (number, label) = part.split_once(['=', ':']).filter(|(_, label)| !label.trim().is_empty())?;
        Some((whole_number(number.trim())?.to_string(), label.trim().into()))
    };
    let parts = cell.split([';', ',', '|']).filter(|part| !part.trim().is_empty());
    parts.map(pair).collect::<Option<Table>>().filter(|labels| !labels.is_empty())
}
