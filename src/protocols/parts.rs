//! Several files as one table: register maps in CSV and extensions in TOML, each with options behind its name.

use std::collections::BTreeSet;
use std::fs::File;
use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result, anyhow, bail, ensure};
use toml::{Table, Value};

use super::SHEET_BASE;
use super::sheet::{self, MapOptions};
use crate::dissect::suggest::remedy;
use crate::line::sheet::{Sheet, whole_number};
use crate::line::text::Printable;
use crate::protocol::Protocol;

pub const LARGEST_FILE: u64 = 4 << 20;
const SHEETS: [&str; 4] = [".csv", ".tsv", ".xlsx", ".xls"];

/// One file of an argument such as `meter.csv:unit=1,pump.toml:unit=2`.
pub struct Part<'a> {
    pub path: &'a str,
    options: Vec<&'a str>,
}

fn ends_in(name: &str, extensions: &[&str]) -> bool {
    extensions.iter().any(|extension| name.to_ascii_lowercase().ends_with(extension))
}

impl<'a> Part<'a> {
    /// A comma or a colon counts only behind a file's extension, so that a path may hold them.
    pub fn split(argument: &'a str) -> Vec<Self> {
        let (mut parts, mut rest) = (Vec::new(), argument);
        while !rest.is_empty() {
            let is_end = |&at: &usize| ends_in(&rest[..at], &SHEETS) || ends_in(&rest[..at], &[".toml"]);
            let end = rest.match_indices([',', ':']).map(|(at, _)| at).find(is_end);
            let (path, behind) = rest.split_at(end.filter(|_| !Path::new(rest).is_file()).unwrap_or(rest.len()));
            let (options, next) = behind.split_once(',').unwrap_or((behind, ""));
            parts.push(Self { path, options: options.split(':').skip(1).collect() });
            rest = next;
        }
        parts
    }

    /// It is a table as it stands.
    pub fn is_plain(&self) -> bool {
        self.options.is_empty() && !ends_in(self.path, &SHEETS)
    }

    pub fn read(&self) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        File::open(self.path)
            .and_then(|file| file.take(LARGEST_FILE + 1).read_to_end(&mut bytes))
            .with_context(|| format!("cannot read the protocol table {}; check its path", Printable(self.path)))?;
        Ok(bytes)
    }

    /// The same from any folder.
    pub fn absolute(&self) -> String {
        let path = std::path::absolute(self.path).ok().and_then(|path| path.into_os_string().into_string().ok());
        [&[path.as_deref().unwrap_or(self.path)], &self.options[..]].concat().join(":")
    }

    pub fn table(&self, remarks: &mut Vec<String>) -> Result<Table> {
        let (origin, is_sheet) = (Printable(self.path).to_string(), ends_in(self.path, &SHEETS));
        let (mut of_map, mut devices, mut shift) = (MapOptions::default(), Vec::new(), 0);
        for option in &self.options {
            let (key, value) = option.split_once('=').unwrap_or((option, ""));
            let wrong = |what: &str| anyhow!("behind {origin}, `{}` must be {what}", Printable(key));
            match key {
                "unit" => {
                    for range in value.split('+') {
                        let (first, last) = range.split_once('-').unwrap_or((range, range));
                        let range =
                            whole_number(first).zip(whole_number(last)).filter(|it| it.0 <= it.1 && it.1 <= 0xFFFF);
                        let (first, last) =
                            range.ok_or_else(|| wrong("addresses, as in unit=3, unit=1-4 or unit=1+7"))?;
                        devices.extend(first..=last);
                    }
                }
                "shift" => shift = value.parse::<i32>().map_err(|_| wrong("a whole number, as in shift=-1"))?,
                _ if is_sheet && MapOptions::KEYS.contains(&key) => of_map.set(key, value).map_err(wrong)?,
                _ => {
                    let known = [&["unit", "shift"][..], if is_sheet { &MapOptions::KEYS } else { &[] }].concat();
                    bail!("{origin} has no option `{}`; {}", Printable(key), remedy(key, &known));
                }
            }
        }
        let mut table = if is_sheet {
            let base = Protocol::load(SHEET_BASE.name)?;
            let sheet = Sheet::read(Path::new(self.path), sheet::score)?;
            let (table, said) = sheet::compile(&sheet, &of_map, &base.table().catalogue)?;
            remarks.extend(said);
            table
        } else {
            // Loaded alone first, so that a mistake is shown on its own line.
            let alone = Protocol::load(self.path)?;
            remarks.extend_from_slice(&alone.remarks);
            alone.text.parse()?
        };
        for entry in entries(&mut table) {
            if !devices.is_empty() {
                entry.insert("device".into(), devices.clone().into());
            }
            if let Some(Value::Integer(at)) = entry.get_mut("at") {
                ensure!(*at + i64::from(shift) >= 0, "shift={shift} moves the entry at {at} of {origin} below 0");
                *at += i64::from(shift);
            }
        }
        Ok(table)
    }
}

fn entries(table: &mut Table) -> impl Iterator<Item = &mut Table> {
    let maps = table.get_mut("maps").and_then(Value::as_table_mut).into_iter().flatten();
    maps.filter_map(|(_, list)| list.as_array_mut()).flatten().filter_map(Value::as_table_mut)
}

/// Writes a file's `byte_order` into its numbers, since the other files may have another.
fn spell_out_order(value: &mut Value, order: &Value) {
    match value {
        Value::Array(list) => list.iter_mut().for_each(|value| spell_out_order(value, order)),
        Value::Table(keys) => {
            let width = keys.get("type").and_then(Value::as_str).and_then(|name| name.strip_prefix(['u', 'i', 'f']));
            if width.is_some_and(|width| width.parse::<u8>().is_ok()) {
                keys.entry("order").or_insert(order.clone());
            }
            keys.iter_mut().for_each(|(_, value)| spell_out_order(value, order));
        }
        _ => {}
    }
}

/// Lists are appended. Gives the key under which the two disagree.
fn merge(into: &mut Table, from: Table) -> Result<(), String> {
    for (key, new) in from {
        match (into.get_mut(&key), new) {
            (None, new) => drop(into.insert(key, new)),
            (Some(old), new) if *old == new => {}
            (Some(Value::Table(old)), Value::Table(new))
                if ["maps", "enums", "layouts", "charsets"].contains(&&*key) =>
            {
                for (name, new) in new {
                    match (old.get_mut(&name), new) {
                        (Some(Value::Array(old)), Value::Array(new)) if key == "maps" => {
                            let known: BTreeSet<_> = old.iter().map(Value::to_string).collect();
                            old.extend(new.into_iter().filter(|entry| !known.contains(&entry.to_string())));
                        }
                        (Some(old), new) if *old != new => return Err(format!("{key}.{name}")),
                        (_, new) => drop(old.insert(name, new)),
                    }
                }
            }
            (Some(Value::Array(old)), Value::Array(new)) => old.extend(new),
            (Some(_), _) if key == "extends" => return Err(key),
            // Of two titles or usual line settings, the first stands.
            (Some(_), _) => {}
        }
    }
    Ok(())
}

/// The text of one table that says what all of these do. Each comes with its file's name.
pub fn join(tables: Vec<(String, Table)>) -> Result<String> {
    let (mut joined, is_alone) = (Table::new(), tables.len() == 1);
    for (origin, mut table) in tables {
        ensure!(is_alone || table.contains_key("extends"), "{origin} is a protocol of its own, so give it alone");
        if let Some(order) = table.get("byte_order").cloned().filter(|_| !is_alone) {
            table.remove("byte_order");
            table.iter_mut().for_each(|(_, value)| spell_out_order(value, &order));
            // A register without a type is a number too.
            let maps = table.get_mut("maps").and_then(Value::as_table_mut).into_iter().flatten();
            let registers = maps.filter(|(name, _)| name.ends_with("registers")).filter_map(|it| it.1.as_array_mut());
            for entry in registers.flatten().filter_map(Value::as_table_mut).filter(|it| !it.contains_key("type")) {
                entry.entry("order").or_insert(order.clone());
            }
        }
        merge(&mut joined, table)
            .map_err(|key| anyhow!("{origin} and a file before it differ in `{}`; make them agree", Printable(&key)))?;
    }
    Ok(toml::to_string(&joined)?)
}
