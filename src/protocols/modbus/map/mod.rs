//! A register map in CSV, as vendors and spreadsheets save it, compiled to a table that extends Modbus.

mod cells;
mod columns;
mod doubts;
mod numbering;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;

use anyhow::{Result, bail, ensure};
use toml::{Table, Value};

use self::cells::{Area, Order, Type};
use self::columns::Columns;
pub use self::columns::score;
use self::doubts::{Doubt, Doubts};
use self::numbering::Numbering;
use crate::dissect::model::{Entry as CatalogueEntry, Kind};
use crate::line::sheet::{Row, Sheet, whole_number, words};
use crate::line::text::Printable;

/// The fields that stand in a frame beside its registers.
const TAKEN_IDS: &str =
    "address code checksum start quantity byte_count write_start write_quantity output_value register word";

/// What the user says about a map, behind its file's name.
#[derive(Default)]
pub struct MapOptions {
    base: Option<u32>,
    area: Option<Area>,
    /// For rows that give none.
    kind: Option<String>,
    order: Option<Order>,
    is_ascii: bool,
}

impl MapOptions {
    pub const KEYS: [&str; 5] = ["base", "table", "type", "order", "mode"];

    /// Gives what the value should have been, if it is wrong.
    pub fn set(&mut self, key: &str, value: &str) -> Result<(), &'static str> {
        match key {
            "base" => {
                let known = whole_number(value).filter(|base| [0, 1, 40_000, 40_001, 400_000, 400_001].contains(base));
                self.base = Some(known.ok_or("0, 1, 40000 or 40001")?);
            }
            "table" => self.area = Some(Area::parse(value).ok_or("holding, input, coils or discrete")?),
            "type" => {
                self.kind = Some(Type::parse(value, None).map(|_| value.into()).or(Err("a type, such as float32"))?)
            }
            "mode" => {
                self.is_ascii = ["rtu", "ascii"].iter().position(|mode| *mode == value).ok_or("rtu or ascii")? == 1
            }
            _ => self.order = Some(Order::parse(value).ok_or("abcd, cdab, badc or dcba")?),
        }
        Ok(())
    }
}

/// One row, understood.
struct Entry<'s> {
    row: &'s Row,
    areas: Vec<Area>,
    devices: Vec<u32>,
    at: u32,
    kind: Type,
    /// The bits of the register that it stands for, if not all.
    bits: Option<RangeInclusive<u32>>,
    /// The field's keys in the table.
    keys: Table,
}

struct Compiler<'s> {
    doubts: Doubts<'s>,
    columns: Columns,
    numbering: Numbering,
    options: &'s MapOptions,
    /// The built-in table's fields.
    catalogue: &'s [CatalogueEntry],
    ids: BTreeSet<(Vec<u32>, String)>,
    /// One id is of one kind in a whole table.
    kinds: BTreeMap<String, Kind>,
    assumed_order: bool,
}

impl<'s> Compiler<'s> {
    fn id(&mut self, name: &str, at: u32, devices: &[u32], kind: Kind) -> String {
        let mut stem: String = words(name).replace(' ', "_").chars().take(48).collect();
        let clashes = |entry: &CatalogueEntry| {
            let is_number = matches!(entry.kind, Kind::Integer | Kind::Enum | Kind::Real);
            entry.id == stem && !(is_number && kind == Kind::Real)
        };
        if TAKEN_IDS.split(' ').any(|id| id == stem) || self.catalogue.iter().any(clashes) {
            stem += "_value";
        } else if !stem.starts_with(|letter: char| letter.is_ascii_lowercase()) {
            stem = if stem.is_empty() { format!("value_{at}") } else { format!("value_{stem}") };
        }
        let spares = (2..).map(|number| format!("{stem}_{at}_{number}"));
        let mut candidates = [stem.clone(), format!("{stem}_{at}")].into_iter().chain(spares);
        let is_free = |id: &String| {
            *self.kinds.entry(id.clone()).or_insert(kind) == kind && self.ids.insert((devices.to_vec(), id.clone()))
        };
        candidates.find(is_free).unwrap_or_default()
    }

    /// The row's scale and unit.
    fn scaling(&mut self, row: &Row, kind: Type) -> Result<(Option<f64>, Option<String>), String> {
        let (columns, cell) = (&self.columns, row.cell(self.columns.scale));
        if cells::names_register(cell) {
            let message = format!("the scale is in another register, `{cell}`, so the bare number is shown");
            self.doubts.add(Doubt::ScaleInRegister, row, message);
            return Ok((None, None));
        }
        let (scale, unit) = cells::scale_and_unit(row, columns)?;
        let is_bare = cells::real(cell).is_ok_and(|it| it.is_some() && it == scale) && !columns.multiplies;
        match scale {
            Some(scale) if is_bare && cells::range_shows_divisor(row.cell(columns.range), kind, scale) => {
                return Ok((Some(1.0 / scale), unit));
            }
            Some(10.0..) if is_bare => {
                let remedy = "head the column `divisor` if its vendor means that, or else `multiplier`";
                self.doubts.add(Doubt::MayDivide, row, format!("the value is multiplied by {cell}; {remedy}"));
            }
            Some(_) => {}
            None => self.doubts.look_for_scale(row, columns),
        }
        Ok((scale, unit))
    }

    /// `section` is the kind of register that the heading above the row names.
    fn entry(&mut self, row: &'s Row, section: Option<Area>) -> Result<Entry<'s>, String> {
        let columns = self.columns;
        let place = self.numbering.place(row.cell(columns.address))?;
        let cell = row.cell(columns.area);
        let unknown = || format!("`{cell}` is no kind of register; write holding, input, coil or discrete input");
        let stated = (!cell.is_empty()).then(|| Area::parse(cell).ok_or_else(unknown)).transpose()?;
        let length = place.length.or(whole_number(row.cell(columns.length)).map(|length| columns.in_registers(length)));
        let kind = Some(row.cell(columns.kind)).filter(|cell| !cell.is_empty()).or(self.options.kind.as_deref());
        let (kind, own_order) = Type::parse(kind.unwrap_or_default(), length)?;
        let may_be_bit = kind == Type::Flag || row.cell(columns.kind).is_empty();
        let section = section.filter(|section| may_be_bit || !section.holds_bits());
        let area = place.area.or(stated).or(self.options.area).or(section);
        let mut bits = place.bit.map(|bit| bit..=bit).or(cells::bits(row.cell(columns.bit))?);
        let areas = match area {
            Some(area) => vec![area],
            None if kind == Type::Flag && bits.is_none() => vec![Area::Coils, Area::DiscreteInputs],
            None => vec![Area::Holding, Area::Input],
        };
        let kind = if areas[0].holds_bits() { Type::Flag } else { kind };
        bits = bits.filter(|_| !areas[0].holds_bits());
        if bits.as_ref().is_some_and(|bits| *bits.end() > 15) {
            return Err("a register has the bits 0 to 15; give a higher one under the next register".into());
        }
        let devices = cells::devices(row.cell(columns.device))?;

        let mut keys = Table::new();
        let mut set = |key: &str, value: Value| keys.insert(key.into(), value);
        let is_number = !matches!(kind, Type::Text(_) | Type::Flag);
        let (scale, unit) = if is_number { self.scaling(row, kind)? } else { (None, None) };
        let offset = if is_number { cells::real(row.cell(columns.offset))? } else { None };
        let labels = [columns.labels, columns.unit].into_iter().find_map(|column| cells::labels(row.cell(column)));
        let labels = labels.filter(|_| !matches!(kind, Type::Text(_) | Type::Float(_)));
        let is_flag = areas[0].holds_bits() || bits.as_ref().is_some_and(|bits| bits.start() == bits.end());
        let shown = match kind {
            Type::Text(_) if bits.is_none() => Kind::Text,
            _ if is_flag && labels.is_none() => Kind::Flag,
            _ => Kind::Real,
        };
        let name = Some(row.cell(columns.name)).filter(|name| !name.is_empty()).unwrap_or(row.cell(columns.about));
        set("id", self.id(name, place.at, &devices, shown).into());
        if !name.is_empty() {
            set("label", name.into());
        }
        if is_number && !is_flag {
            scale.filter(|&scale| scale != 1.0).map(|scale| set("scale", scale.into()));
            offset.filter(|&offset| offset != 0.0).map(|offset| set("offset", offset.into()));
            unit.map(|unit| set("unit", unit.into()));
        }
        if let Some(labels) = labels {
            set("values", labels.into());
            // A vendor's list is seldom complete, so other numbers are no mistake.
            if scale.is_some() || !row.cell(columns.unit).is_empty() {
                set("range", vec![f64::from(f32::MIN), f64::from(f32::MAX)].into());
            }
        }
        let access = words(row.cell(columns.access));
        let is_writable =
            access.contains('w') && !access.contains("only") || access.contains("write") || access == "yes";
        if !is_writable && shown != Kind::Text {
            set("varies", true.into());
        }
        if bits.is_none() && !areas[0].holds_bits() {
            let cell = row.cell(columns.order);
            let unknown = || format!("`{cell}` is no word order; write ABCD, CDAB, BADC or DCBA");
            let is_wide = kind.registers() > 1 && is_number;
            let stated = (is_wide && !cells::is_blank(cell)).then(|| Order::parse_under(cell, columns.order_heading));
            let order = stated.map(|order| order.ok_or_else(unknown)).transpose()?.or(own_order).or(self.options.order);
            self.assumed_order |= is_wide && order.is_none();
            set("type", kind.name().into());
            order.filter(|_| is_wide).map(|order| set("order", order.name().into()));
            if let Type::Text(registers) = kind {
                set("size", (2 * registers).into());
            }
        }
        Ok(Entry { row, areas, devices, at: place.at, kind, bits, keys })
    }

    /// Rows for single bits become the fields of their register.
    fn list(&mut self, entries: &[Entry<'_>], area: Area) -> Vec<Value> {
        let mut sorted: Vec<_> = entries.iter().filter(|entry| entry.areas.contains(&area)).collect();
        sorted.sort_by_key(|entry| (&entry.devices, entry.at, entry.bits.is_some()));
        let mut list: Vec<(&Entry<'_>, Table)> = Vec::new();
        for entry in sorted {
            let width = |entry: &Entry<'_>| if entry.bits.is_some() { 1 } else { entry.kind.registers() };
            let covers =
                |(it, _): &&mut (&Entry<'_>, Table)| it.devices == entry.devices && entry.at < it.at + width(it);
            let mut keys = entry.keys.clone();
            let bit_field = entry.bits.as_ref().map(|bits| {
                keys.insert("bits".into(), vec![*bits.start(), *bits.end()].into());
                Value::from(std::mem::take(&mut keys))
            });
            match (list.last_mut().filter(covers), bit_field) {
                (Some((owner, keys)), Some(field)) if width(owner) == 1 && !matches!(owner.kind, Type::Text(_)) => {
                    let fields = keys.entry("fields").or_insert(Value::Array(Vec::new()));
                    fields.as_array_mut().into_iter().for_each(|fields| fields.push(field.clone()));
                }
                (Some((owner, _)), _) => {
                    let message = format!("left out, because it overlaps line {}", owner.row.line);
                    self.doubts.add(Doubt::Overlap, entry.row, message);
                }
                (None, field) => {
                    if let Some(field) = field {
                        keys.insert("id".into(), format!("bits_{}", entry.at).into());
                        keys.insert("show".into(), false.into());
                        keys.insert("fields".into(), vec![field].into());
                    }
                    keys.insert("at".into(), entry.at.into());
                    if !entry.devices.is_empty() {
                        keys.insert("device".into(), entry.devices.clone().into());
                    }
                    list.push((entry, keys));
                }
            }
        }
        list.into_iter().map(|(_, keys)| keys.into()).collect()
    }

    /// Meters' lists often say only in their prose that every value takes two registers.
    fn check_steps(&mut self, entries: &[Entry<'_>]) {
        let is_untyped = |entry: &Entry<'_>| entry.row.cell(self.columns.kind).is_empty() && entry.bits.is_none();
        let are_untyped = self.options.kind.is_none() && entries.iter().all(is_untyped);
        let [first, ..] = entries else { return };
        let steps: Vec<_> = entries.windows(2).map(|pair| pair[0].at.abs_diff(pair[1].at)).collect();
        let are_wide = entries.iter().all(|entry| entry.kind == Type::Unsigned(2))
            || steps.iter().all(|step| step.is_multiple_of(2)) && steps.iter().filter(|&&step| step == 2).count() > 1;
        if are_untyped && are_wide && first.kind != Type::Flag {
            let message = format!(
                "no type is given, so it is read as uint{}, though the values seem to take two registers; if they are \
                 floats, add :type=float32 behind the file's name",
                16 * first.kind.registers()
            );
            self.doubts.add(Doubt::Untyped, first.row, message);
        }
    }
}

/// Gives the table, and what the user should know of how the map was read.
pub fn compile(sheet: &Sheet, options: &MapOptions, catalogue: &[CatalogueEntry]) -> Result<(Table, Vec<String>)> {
    let origin = &sheet.origin;
    let columns = Columns::of(sheet)?;
    let is_entry = |row: &&Row| {
        let (address, name) = (row.cell(columns.address), words(row.cell(columns.name)));
        // Headings of sections, notes and totals have no number, or nothing beside it.
        (address.contains(|it: char| it.is_ascii_digit()) || columns.is_hex && u32::from_str_radix(address, 16).is_ok())
            && !row.cell(0).starts_with('#')
            && row.cells.iter().filter(|cell| !cell.is_empty()).count() > 1
            && !matches!(&*name, "reserved" | "reserviert" | "reserve" | "unused" | "not used" | "spare")
    };
    let rows: Vec<_> = sheet.rows.iter().filter(is_entry).collect();
    ensure!(!rows.is_empty(), "{origin} has no register below its headings; write one a line, as in: 40001,Voltage");
    let numbering = Numbering::of(rows.iter().map(|row| row.cell(columns.address)), &columns, options.base);
    let ((ids, kinds, assumed_order), doubts) = (Default::default(), Doubts::new(sheet));
    let mut compiler = Compiler { doubts, columns, numbering, options, catalogue, ids, kinds, assumed_order };
    let named = |row: &Row| Area::named_in(&row.cells.join(" "));
    let (mut entries, mut section) = (Vec::new(), sheet.titles.iter().filter_map(named).next_back().flatten());
    for row in &sheet.rows {
        let kind = row.cell(columns.kind);
        if !is_entry(&row) {
            let is_heading = row.cells.iter().filter(|cell| !cell.is_empty()).count() == 1;
            section = named(row).filter(|_| is_heading).unwrap_or(section);
        } else if Type::is_unreadable(kind) {
            compiler.doubts.add(
                Doubt::UnreadType,
                row,
                format!("left out, because bustap cannot read the type `{kind}`"),
            );
        } else {
            entries.push(compiler.entry(row, section).map_err(|message| sheet.mistake(row, message))?);
        }
    }
    let Some(first) = entries.first() else {
        bail!("{origin} has no type that bustap reads; write uint16, int32, float32 or the like")
    };
    compiler.check_steps(&entries);

    let lists = Area::ALL.map(|area| (area.map_name().to_owned(), compiler.list(&entries, area).into()));
    let extends = if options.is_ascii { "modbus_ascii" } else { "modbus" };
    let table = [("schema", 1.into()), ("extends", extends.into()), ("maps", Table::from_iter(lists).into())];
    let example = Printable(first.row.cell(columns.address)).to_string();
    let numbering = compiler.numbering.remark(&example, first.at).map(|remark| format!("note: {origin}: {remark}"));
    let order = compiler.assumed_order.then(|| {
        format!("note: {origin}: 32-bit values are taken high word first; for low word first, give {origin}:order=cdab")
    });
    let remarks = sheet.encoding_remark().into_iter().chain(numbering).chain(order).chain(compiler.doubts.warnings());
    Ok((table.into_iter().map(|(key, value)| (key.to_owned(), value)).collect(), remarks.collect()))
}
