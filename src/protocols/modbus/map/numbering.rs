//! From a map's register numbers to those on the wire.

use super::cells::Area;
use super::columns::Columns;
use crate::line::sheet::whole_number;

/// A cell of the address column, taken apart.
struct Written {
    number: u32,
    /// How many decimal digits it has; 0 for hex.
    digits: usize,
    /// As in 4x0001 and 4:0001.
    prefix: Option<Area>,
    /// As in 40001.3.
    bit: Option<u32>,
    /// As in 40001-40002.
    length: Option<u32>,
}

impl Written {
    fn parse(cell: &str, is_hex: bool) -> Option<Self> {
        let mut cell = cell.replace([' ', '\''], "").to_ascii_lowercase();
        // A spreadsheet may have grouped the digits: 40,001.
        if let Some((high, low)) = cell.split_once([',', '.'])
            && (1..=3).contains(&high.len())
            && low.len() == 3
        {
            cell = format!("{high}{low}");
        }
        let (first, last) = cell.split_once("..").or(cell.split_once(['-', '–', '~', '/'])).unzip();
        let first = first.unwrap_or(&cell);
        let prefixed = first.split_once(['x', ':']).filter(|(digit, _)| matches!(*digit, "1" | "3" | "4"));
        let (prefix, first) =
            prefixed.map_or((None, first), |(digit, rest)| (Area::of_prefix(digit.parse().ok()), rest));
        let (first, bit) = first.split_once(['.', ':']).map_or((first, None), |(number, bit)| (number, Some(bit)));
        let number = |text: &str| u32::from_str_radix(text, 16).ok().filter(|_| is_hex).or_else(|| whole_number(text));
        let is_decimal = !is_hex && first.bytes().all(|byte| byte.is_ascii_digit());
        let start = number(first)?;
        Some(Self {
            number: start,
            digits: if is_decimal { first.len() } else { 0 },
            prefix,
            bit: match bit {
                Some(bit) => Some(bit.parse().ok()?),
                None => None,
            },
            length: last.and_then(number).and_then(|last| last.checked_sub(start)?.checked_add(1)),
        })
    }

    /// Its first digit names the kind of register, and the others count within that.
    fn as_modicon(&self) -> Option<(Area, u32)> {
        let span = match self.digits {
            _ if self.prefix.is_some() => return Some((self.prefix?, self.number)),
            // A spreadsheet drops the zeros of coil 00001.
            1..=5 => 10_000,
            6 => 100_000,
            _ => return None,
        };
        Some((Area::of_prefix(Some(self.number / span))?, self.number % span))
    }
}

pub struct Place {
    pub area: Option<Area>,
    pub at: u32,
    pub bit: Option<u32>,
    pub length: Option<u32>,
}

pub struct Numbering {
    is_hex: bool,
    is_modicon: bool,
    /// The number of the first register: 0 or 1.
    first: u32,
    is_certain: bool,
    /// Every number has a bit behind it, and all are 0: a spreadsheet has made floats of them.
    has_idle_fractions: bool,
}

impl Numbering {
    pub fn of<'c>(cells: impl Iterator<Item = &'c str> + Clone, columns: &Columns, base: Option<u32>) -> Self {
        let is_bare_hex =
            |cell: &str| whole_number(cell).is_none() && cell.len() == 4 && u16::from_str_radix(cell, 16).is_ok();
        let is_hex = columns.is_hex || cells.clone().any(is_bare_hex);
        let all: Vec<_> = cells.filter_map(|cell| Written::parse(cell, is_hex)).collect();
        let is_padded = |it: &Written| it.digits >= 5 && it.number < 10_000;
        let is_marked = |it: &Written| it.prefix.is_some() || is_padded(it) || it.digits >= 5 && it.number > 10_000;
        let seems_modicon = all.iter().any(is_marked)
            && all.iter().all(|it| it.as_modicon().is_some_and(|(_, number)| number > 0))
            && !columns.is_wire;
        let (is_modicon, first) = match base {
            Some(base) => (base > 1, base % 2),
            None => (seems_modicon, u32::from(seems_modicon || columns.counts_from_one)),
        };
        // No number on the wire has six digits or a prefix, and whoever has a register 0 counts from there.
        let leaves_no_doubt = |it: &Written| match is_modicon {
            true => it.digits == 6 || it.prefix.is_some(),
            false => it.number == 0 || it.digits == 0,
        };
        let is_certain =
            base.is_some() || columns.is_wire || columns.counts_from_one || all.iter().any(leaves_no_doubt);
        Self { is_hex, is_modicon, first, is_certain, has_idle_fractions: all.iter().all(|it| it.bit == Some(0)) }
    }

    pub fn place(&self, cell: &str) -> Result<Place, String> {
        let unknown = || format!("`{cell}` is no register number; write it as 100, 0x0064, 40101 or 400101");
        let written = Written::parse(cell, self.is_hex).ok_or_else(unknown)?;
        let (area, number) = match self.is_modicon {
            true => written.as_modicon().map(|(area, number)| (Some(area), number)).ok_or_else(unknown)?,
            false => (written.prefix, written.number),
        };
        let at = number.checked_sub(self.first).filter(|&at| at <= 0xFFFF).ok_or_else(|| {
            format!("`{cell}` lies outside the registers; say how the map counts with :base=0, :base=1, :base=40000 or :base=40001 behind its name")
        })?;
        Ok(Place { area, at, bit: written.bit.filter(|_| !self.has_idle_fractions), length: written.length })
    }

    /// Which reading was taken, if there is another. `example` is a cell, and `at` its place on the wire.
    pub fn remark(&self, example: &str, at: u32) -> Option<String> {
        let other = match self.is_modicon {
            true => "if the numbers are sent as they stand, add :base=0",
            false if at >= 30_000 => "if its first digit is the kind of register, add :base=40000 or :base=40001",
            false => "if the map counts from 1, add :base=1",
        };
        (!self.is_certain)
            .then(|| format!("{example} is taken as address {at} on the wire; {other} behind the file's name"))
    }
}
