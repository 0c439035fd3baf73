//! A small CSV file as spreadsheets and vendors save it: any usual encoding and separator, under any title.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use anyhow::{Context, Error, Result, anyhow, ensure};

use super::text::{self, Printable};

const LARGEST_FILE: u64 = 4 << 20;
const SEPARATORS: [u8; 4] = *b",;\t|";
/// The headings are looked for among this many rows.
const MOST_TITLE_ROWS: usize = 100;

pub struct Row {
    pub line: usize,
    pub cells: Vec<String>,
}

impl Row {
    /// Empty where the row or the sheet has no such column.
    pub fn cell(&self, column: impl Into<Option<usize>>) -> &str {
        column.into().and_then(|column| self.cells.get(column)).map_or("", String::as_str)
    }
}

pub struct Sheet {
    /// The file's name, safe to print.
    pub origin: String,
    /// The rows above the headings.
    pub titles: Vec<Row>,
    /// Each as [`words`]. Empty if no row was taken for the headings.
    pub headings: Vec<String>,
    /// Those below the headings that hold anything.
    pub rows: Vec<Row>,
    /// The first line that was not Unicode.
    pub guessed_line: Option<usize>,
}

/// Lower-case words without accents, joined by single spaces: "Größe (hex)" gives "groesse hex".
pub fn words(text: &str) -> String {
    const PLAIN: [(&str, &str); 11] = [
        ("äæ", "ae"),
        ("öøœ", "oe"),
        ("ü", "ue"),
        ("ß", "ss"),
        ("àáâãå", "a"),
        ("ç", "c"),
        ("èéêë", "e"),
        ("ìíîï", "i"),
        ("ñ", "n"),
        ("òóôõ", "o"),
        ("ùúû", "u"),
    ];
    let mut plain = String::new();
    for letter in text.chars().flat_map(char::to_lowercase) {
        match PLAIN.iter().find(|(accented, _)| accented.contains(letter)) {
            Some((_, letters)) => plain.push_str(letters),
            // macOS writes an accent behind its letter.
            None if letter == '\u{308}' && plain.ends_with(['a', 'o', 'u']) => plain.push('e'),
            None if ('\u{300}'..='\u{36F}').contains(&letter) => {}
            None => plain.push(if letter.is_ascii_alphanumeric() { letter } else { ' ' }),
        }
    }
    plain.split_whitespace().collect::<Vec<_>>().join(" ")
}

/// A whole number in decimal, as `0x1F` or as `1Fh`. A spreadsheet may have added `.0`.
pub fn whole_number(cell: &str) -> Option<u32> {
    long_number(cell)?.try_into().ok()
}

/// The same, for addresses of up to eight bytes.
pub fn long_number(cell: &str) -> Option<u64> {
    let cell = cell.to_ascii_lowercase();
    let hex = ["0x", "$", "16#", "&h"].iter().find_map(|mark| cell.strip_prefix(mark)).or(cell.strip_suffix('h'));
    let zeros = |(_, fraction): &(&str, &str)| matches!(*fraction, "0" | "00");
    match hex {
        Some(digits) => u64::from_str_radix(digits.trim(), 16).ok(),
        None => cell.split_once(['.', ',']).filter(zeros).map_or(&*cell, |(whole, _)| whole).parse().ok(),
    }
}

/// East Asian keyboards type ASCII in wide forms.
fn narrow(letter: char) -> char {
    match letter {
        '\u{FF01}'..='\u{FF5E}' => char::from_u32(u32::from(letter) - 0xFEE0).unwrap_or(letter),
        _ => letter,
    }
}

fn tidy(cell: &str) -> String {
    // Spreadsheets keep leading zeros with ="0001" or '0001.
    let cell = cell.trim_matches(|letter: char| letter.is_whitespace() || letter == '\u{FEFF}');
    let quoted = cell.strip_prefix("=\"").or(cell.strip_prefix('"')).and_then(|rest| rest.strip_suffix('"'));
    let cell = quoted.or(cell.strip_prefix('\'').map(|rest| rest.trim_end_matches('\''))).unwrap_or(cell);
    let parts = cell.split(|letter: char| letter.is_whitespace() || text::is_unprintable(letter));
    parts.filter(|part| !part.is_empty()).collect::<Vec<_>>().join(" ").chars().map(narrow).collect()
}

fn rows(text: &str, separator: u8) -> impl Iterator<Item = Row> {
    let reader =
        csv::ReaderBuilder::new().has_headers(false).flexible(true).delimiter(separator).from_reader(text.as_bytes());
    let rows = reader.into_records().flatten().map(move |record| {
        // A record's position is that of the blank lines before it.
        let (line, byte) = record.position().map_or((1, 0), |place| (place.line() as usize, place.byte() as usize));
        let blank = text.as_bytes()[byte..].iter().take_while(|&&byte| byte == b'\n').count();
        Row { line: line + blank, cells: record.iter().map(tidy).collect() }
    });
    rows.filter(|row| row.cells.iter().any(|cell| !cell.is_empty()))
}

impl Sheet {
    /// `score` says how much a row of [`words`] looks like the headings; 0 if it cannot be them.
    pub fn read(path: &Path, score: impl Fn(&[String]) -> usize) -> Result<Self> {
        let (origin, mut bytes) = (Printable(&path.to_string_lossy()).to_string(), Vec::new());
        File::open(path)
            .and_then(|file| file.take(LARGEST_FILE + 1).read_to_end(&mut bytes))
            .with_context(|| format!("cannot read {origin}; check its path"))?;
        Self::parse(&bytes, origin, score)
    }

    pub fn parse(bytes: &[u8], origin: String, score: impl Fn(&[String]) -> usize) -> Result<Self> {
        ensure!(bytes.len() as u64 <= LARGEST_FILE, "{origin} is over {} MiB; split it", LARGEST_FILE >> 20);
        let is_workbook = bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"\xD0\xCF\x11\xE0");
        ensure!(!is_workbook, "{origin} is a workbook; save its sheet as CSV");
        let text = text::decode(bytes);
        let headings = |row: &Row| row.cells.iter().map(|cell| words(cell)).collect::<Vec<_>>();
        let candidates = SEPARATORS.into_iter().rev().map(|separator| {
            let top: Vec<_> = rows(&text, separator).take(MOST_TITLE_ROWS).collect();
            let scores = top.iter().enumerate().rev().map(|(place, row)| (score(&headings(row)), place));
            let (score, place) = scores.max_by_key(|found| found.0).unwrap_or_default();
            (score, top.iter().filter(|row| row.cells.len() > 1).count(), place, separator)
        });
        let (score, _, place, separator) = candidates.max_by_key(|found| (found.0, found.1)).unwrap_or_default();
        let mut rows = rows(&text, separator);
        let mut titles: Vec<_> = rows.by_ref().take(if score > 0 { place + 1 } else { 0 }).collect();
        let headings = titles.pop().as_ref().map(headings).unwrap_or_default();
        // Printed lists repeat their headings on every page.
        let rows = rows.filter(|row| !row.cells.iter().map(|cell| words(cell)).eq(headings.iter().cloned())).collect();
        Ok(Self { origin, titles, headings, rows, guessed_line: text::first_guessed_line(bytes) })
    }

    pub fn mistake(&self, row: &Row, message: impl AsRef<str>) -> Error {
        anyhow!("{}, line {}: {}", self.origin, row.line, Printable(message.as_ref()))
    }

    /// What to tell the user if the encoding had to be guessed.
    pub fn encoding_remark(&self) -> Option<String> {
        let remedy = "it is read as Windows-1252; if names look wrong, save it as UTF-8";
        self.guessed_line.map(|line| format!("note: {}, line {line} is not UTF-8, so {remedy}", self.origin))
    }
}

/// The column under the first of `names` that a heading has.
pub fn column(headings: &[String], names: &[&str]) -> Option<usize> {
    names.iter().find_map(|name| headings.iter().position(|heading| heading.replace(' ', "") == name.replace(' ', "")))
}
