//! Which column holds what, by the headings that vendors use.

use anyhow::{Result, bail};

use super::cells::{Area, Type, power_of_ten};
use crate::line::sheet::{Sheet, column, whole_number, words};

const NAME: &str = "name|register name|parameter name|variable name|signal name|point name|tag name|tag|parameter|\
    variable|signal|label|point|data point|datapoint|field|id|key|measurement|item|bezeichnung|nom|nombre|datenpunkt|\
    quantity";
const ABOUT: &str = "description|desc|meaning|content|contents|beschreibung|bedeutung|designation|descripcion|comment";
const TYPE: &str = "data type|datatype|data format|value type|dtype|datentyp|type|typ|format|tipo|encoding";
const AREA: &str = "register type|reg type|object type|modbus type|table|area|register table|registertyp|function code|\
    function codes|read function|fc|func|function|funktionscode|funktion|kind|type|typ";
const SCALE: &str = "scale|scale factor|scaling|scaling factor|factor|multiplier|multiply|resolution|coefficient|\
    res|sf|faktor|skalierung|aufloesung|facteur|echelle|escala";
/// Some vendors multiply by these, and others divide.
const GAIN: &str = "gain|times|ratio|weight|magnification";
const DIVISOR: &str = "divisor|divider|divide by|division|teiler";
const DECIMALS: &str = "decimals|decimal places|nachkommastellen";
const UNIT: &str = "units|engineering unit|engineering units|eng unit|eng units|uom|unit of measure|einheit|unite|\
    unidad|unit";
const DEVICE: &str = "unit id|slave id|slave address|slave addr|slave|device id|device address|server id|modbus id|\
    unit address|station|node|device|unit";
const LENGTH: &str = "length|len|size|words|word count|registers|register count|number of registers|no of registers|\
    count|quantity|qty|laenge|anzahl|bytes";
const ORDER: &str = "word order|byte order|order|endianness|endian|word swap|swap|wortreihenfolge|reihenfolge";
const LABELS: &str = "values|enum|enumeration|states|options|value map|labels|werte|value";
const ACCESS: &str = "access|r w|rw|read write|writable|zugriff|mode";

const ADDRESS_WORDS: &str = "address|addr|adr|adresse|direccion|register|reg|registre|registro|registeradresse|\
    registeraddress|registernummer|startaddress|modbusaddress|offset|hex|dec|decimal|modicon|start";
/// A heading with one of these is about something else, as in "register type" or "slave address".
const OTHER_WORDS: &str =
    "type|typ|name|count|of|slave|unit|device|server|end|last|value|size|length|description|table|bit";

#[derive(Clone, Copy)]
pub struct Columns {
    pub address: usize,
    /// Its heading says that the numbers are in hex, or that they are those on the wire.
    pub is_hex: bool,
    pub is_wire: bool,
    pub counts_from_one: bool,
    pub name: Option<usize>,
    pub about: Option<usize>,
    pub kind: Option<usize>,
    pub area: Option<usize>,
    pub scale: Option<usize>,
    pub divisor: Option<usize>,
    /// The scale's heading leaves no doubt that it multiplies.
    pub multiplies: bool,
    /// One that was not understood, and holds powers of ten.
    pub stray_scale: Option<usize>,
    pub range: Option<usize>,
    pub gain: Option<usize>,
    pub decimals: Option<usize>,
    pub offset: Option<usize>,
    pub unit: Option<usize>,
    pub device: Option<usize>,
    pub length: Option<usize>,
    length_in_bytes: bool,
    pub order: Option<usize>,
    pub order_heading: OrderHeading,
    pub bit: Option<usize>,
    pub labels: Option<usize>,
    pub access: Option<usize>,
}

/// "Little" under "word order" is not what it is under "byte order".
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum OrderHeading {
    Words,
    Other,
}

fn has_word(heading: &str, list: &str) -> bool {
    heading.split(' ').any(|word| list.split('|').any(|known| known == word))
}

fn address_columns(headings: &[String]) -> Vec<usize> {
    let is_address = |heading: &str| has_word(heading, ADDRESS_WORDS) && !has_word(heading, OTHER_WORDS);
    (0..headings.len()).filter(|&at| is_address(&headings[at]) && headings[at] != "decimal places").collect()
}

/// The columns under any of the headings, the likeliest first. "Length (words)" counts as "length".
fn columns(headings: &[String], list: &str) -> Vec<usize> {
    let exact = list.split('|').filter_map(|name| column(headings, &[name]));
    let opens = |name: &str, heading: &String| {
        let rest = heading.strip_prefix(name).and_then(|rest| rest.strip_prefix(' '));
        rest.is_some_and(|rest| !has_word(rest, "id|address|addr|order|code|type") && name != "unit")
    };
    exact.chain(list.split('|').filter_map(|name| headings.iter().position(|it| opens(name, it)))).collect()
}

/// For [`Sheet::read`].
pub fn score(headings: &[String]) -> usize {
    let known = [NAME, ABOUT, TYPE, SCALE, UNIT].map(|list| columns(headings, list).first().copied());
    let addresses = address_columns(headings);
    let is_named = known[..2].iter().flatten().any(|name| addresses.iter().any(|address| address != name));
    if is_named { 1 + known.iter().flatten().count() } else { 0 }
}

/// Where a heading spans several columns, theirs stand in a second row.
fn innermost_headings(sheet: &Sheet) -> Vec<String> {
    let below: Vec<_> = sheet.rows.iter().take(1).flat_map(|row| &row.cells).map(|cell| words(cell)).collect();
    let is_heading = |cell: &String| {
        [NAME, ABOUT, TYPE, SCALE, UNIT, ADDRESS_WORDS].iter().any(|list| list.split('|').any(|it| it == cell))
    };
    let is_second = below.iter().filter(|cell| is_heading(cell)).count() > 1
        && !below.iter().any(|cell| whole_number(cell).is_some());
    let inner = |at: usize| below.get(at).filter(|cell| is_second && !cell.is_empty());
    sheet.headings.iter().enumerate().map(|(at, outer)| inner(at).unwrap_or(outer).clone()).collect()
}

impl Columns {
    pub fn of(sheet: &Sheet) -> Result<Self> {
        let headings = &innermost_headings(sheet);
        // Whether a column has cells, and most of them pass a test.
        let mostly = |at: usize, test: &dyn Fn(&str) -> bool| {
            let cells = sheet.rows.iter().map(|row| row.cell(at)).filter(|cell| !cell.is_empty());
            let (passed, all) = cells.fold((0, 0), |(passed, all), cell| (passed + usize::from(test(cell)), all + 1));
            2 * passed > all
        };
        let is_modicon = |cell: &str| matches!(cell.len(), 5 | 6) && cell.starts_with(['3', '4']);
        let is_hex = |at: usize| has_word(&headings[at], "hex|hexadecimal");
        let counts_from_one = |at: usize| ["1 based", "one based", "base 1"].iter().any(|it| headings[at].contains(it));
        let is_wire = |at: usize| has_word(&headings[at], "offset|pdu|protocol|wire|0|zero") && !counts_from_one(at);
        // Modicon's numbers say the most, and numbers on the wire leave no doubt. "Offset" may also be the value's.
        let rank = |&at: &usize| match () {
            () if !is_hex(at) && mostly(at, &is_modicon) => 0,
            () if headings[at] == "offset" => 4,
            () if is_wire(at) || is_hex(at) || mostly(at, &|cell| cell.starts_with("0x")) => 1,
            () if has_word(&headings[at], "address|addr|adresse") => 2,
            () => 3,
        };
        let numbers =
            |cell: &str| cell.starts_with(|it: char| it.is_ascii_digit() || it == '$') || whole_number(cell).is_some();
        let candidates = address_columns(headings);
        let numbered = candidates.iter().copied().filter(|&at| is_hex(at) || mostly(at, &numbers));
        let Some(address) = numbered.min_by_key(rank).or(candidates.first().copied()) else {
            bail!(
                "{} has no row of headings that names an address and a name; begin it with: address,name,type,scale,unit",
                sheet.origin
            );
        };
        let find = |list, test: &dyn Fn(usize) -> bool| {
            columns(headings, list).into_iter().find(|&at| at != address && test(at))
        };
        let any = |list| find(list, &|_| true);
        let area = find(AREA, &|at| mostly(at, &|cell| Area::parse(cell).is_some()));
        let device = find(DEVICE, &|at| mostly(at, &|cell| super::cells::devices(cell).is_ok_and(|it| !it.is_empty())));
        let is_whole = |at: usize| mostly(at, &|cell| whole_number(cell).is_some());
        let (name, length, order) = (find(NAME, &|at| !is_whole(at)), find(LENGTH, &is_whole), any(ORDER));
        // SMA's "format" gives the decimals, as in FIX2.
        let fixed = find("format", &|at| sheet.rows.iter().any(|row| row.cell(at).starts_with("FIX")));
        let (kind, scale) = (find(TYPE, &|at| Some(at) != area && Some(at) != fixed), any(SCALE));
        let is_other = |at: usize| ![Some(address), name, device].contains(&Some(at));
        let ends_in_unit = (0..headings.len()).find(|&at| headings[at].ends_with(" unit") && is_other(at));
        // The types that give their own width show what the lengths count.
        let widths = sheet.rows.iter().filter(|row| row.cell(kind).ends_with(['6', '2', '4'])).filter_map(|row| {
            let (kind, _) = Type::parse(row.cell(kind), None).ok().filter(|it| !matches!(it.0, Type::Text(_)))?;
            Some(whole_number(row.cell(length))? == 2 * kind.registers())
        });
        let widths: Vec<_> = widths.collect();
        let has_byte_lengths = widths.len() > 1 && !widths.contains(&false);
        // Beside the register's number, an offset is its number on the wire if it rises with every row.
        let repeats_address = |at: usize| {
            let pairs =
                sheet.rows.iter().filter_map(|row| whole_number(row.cell(address)).zip(whole_number(row.cell(at))));
            let pairs: Vec<_> = pairs.collect();
            pairs.iter().any(|pair| pair.1 != pairs[0].1)
                && pairs
                    .iter()
                    .all(|&(number, offset)| [number, number % 10_000].iter().any(|it| it.abs_diff(offset) <= 1))
        };
        let mut found = Self {
            address,
            is_hex: is_hex(address),
            is_wire: is_wire(address),
            counts_from_one: counts_from_one(address),
            name,
            about: any(ABOUT),
            kind,
            area,
            scale,
            multiplies: scale
                .is_some_and(|at| has_word(&headings[at], "multiplier|multiply|resolution|res|aufloesung")),
            stray_scale: None,
            range: any("range|value range"),
            divisor: any(DIVISOR),
            gain: find(GAIN, &|at| mostly(at, &numbers)),
            decimals: any(DECIMALS).or(fixed),
            offset: find("value offset|offset|bias", &|at| !repeats_address(at)),
            unit: find(UNIT, &|at| Some(at) != device).or(ends_in_unit),
            device,
            length,
            length_in_bytes: has_byte_lengths || length.is_some_and(|at| has_word(&headings[at], "byte|bytes")),
            order,
            order_heading: match order {
                Some(at) if headings[at].contains("word") || headings[at].contains("wort") => OrderHeading::Words,
                _ => OrderHeading::Other,
            },
            bit: any("bit|bit number|bit position|bit offset|bit no"),
            labels: any(LABELS),
            access: any(ACCESS),
        };
        let Self { divisor, gain, decimals, offset, bit, .. } = found;
        let known = [scale, divisor, gain, decimals, offset, bit, length, area];
        let is_bookkeeping = |at: usize| has_word(&headings[at], "no|number|index|default|min|max|minimum|maximum");
        let is_stray = |&at: &usize| {
            is_other(at) && !known.contains(&Some(at)) && !candidates.contains(&at) && !is_bookkeeping(at)
        };
        found.stray_scale =
            (0..headings.len()).filter(is_stray).find(|&at| mostly(at, &|cell| power_of_ten(cell).is_some()));
        Ok(found)
    }

    pub fn in_registers(&self, length: u32) -> u32 {
        if self.length_in_bytes { length.div_ceil(2) } else { length }
    }
}
