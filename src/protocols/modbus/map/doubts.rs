//! What a map says that is not followed, or may be meant otherwise. The user must not take such values on trust.

use std::collections::BTreeMap;

use super::cells;
use super::columns::Columns;
use crate::line::sheet::{Row, Sheet};
use crate::line::text::counted;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Doubt {
    UnreadType,
    Untyped,
    ScaleInRegister,
    StrayScale,
    MayDivide,
    Overlap,
}

/// Each is told once, by its first row.
pub struct Doubts<'s> {
    sheet: &'s Sheet,
    found: BTreeMap<Doubt, BTreeMap<usize, String>>,
}

impl<'s> Doubts<'s> {
    pub fn new(sheet: &'s Sheet) -> Self {
        Self { sheet, found: BTreeMap::new() }
    }

    pub fn add(&mut self, doubt: Doubt, row: &Row, message: impl AsRef<str>) {
        self.found.entry(doubt).or_default().insert(row.line, self.sheet.mistake(row, message).to_string());
    }

    pub fn warnings(self) -> impl Iterator<Item = String> {
        self.found.into_values().filter_map(|mut rows| {
            let (_, first) = rows.pop_first()?;
            let more = (!rows.is_empty()).then(|| format!(" (and {})", counted(rows.len(), "more row")));
            Some(format!("warning: {first}{}", more.unwrap_or_default()))
        })
    }

    /// For a row without a scale: one may stand in a column that was not understood, or in its prose.
    pub fn look_for_scale(&mut self, row: &Row, columns: &Columns) {
        let is_bare = |at: usize, cell: &str| columns.stray_scale == Some(at) && cells::power_of_ten(cell) > Some(0);
        if let Some((_, cell)) =
            row.cells.iter().enumerate().find(|(at, cell)| is_bare(*at, cell) || mentions_scale(cell))
        {
            let remedy = "put it in a column `multiplier` or `divisor`";
            self.add(Doubt::StrayScale, row, format!("`{cell}` looks like a scale, but is not applied; {remedy}"));
        }
    }
}

/// As in "Volt*10", "x 0.1" and "value/100", but not "0x10", "03/10" or "Aux 10".
fn mentions_scale(text: &str) -> bool {
    text.match_indices(['*', '×', '/', '÷', 'x', 'X']).any(|(at, sign)| {
        let is_letter = sign.eq_ignore_ascii_case("x");
        let is_joined = text[..at].ends_with(|it: char| it.is_ascii_digit() || is_letter && it.is_alphabetic());
        let rest = text[at + sign.len()..].trim_start();
        let number = rest.split(|it: char| !it.is_ascii_digit() && !".,".contains(it)).next().unwrap_or_default();
        !is_joined && cells::power_of_ten(number.trim_end_matches(['.', ','])) > Some(0)
    })
}
