//! Values as a table of their ranges, as one row a reading, or as one column a value.

use std::io::{self, BufReader, BufWriter, Seek, Write};

use anyhow::{Context, Result};
use chrono::SecondsFormat;
use compact_str::{CompactString, ToCompactString};
use rustc_hash::FxHashMap;
use serde_json::json;
use unicode_width::UnicodeWidthStr;

use super::json;
use super::lines::{Format, inert};
use crate::line::text::Printable;
use crate::line::{Calendar, Header};
use crate::protocol::Frame;
use crate::values::{Sample, Series, Update, Watch};

const ROW_COLUMNS: &str = "time,wall_time,frame,port,address,device,role,field,label,value,unit\n";
const RANGE_COLUMNS: [&str; 9] =
    ["Device", "Field", "First", "Last", "Least", "Greatest", "Unit", "Readings", "Changes"];
/// A longer text is cut short in the table.
const WIDEST_CELL: usize = 32;
const LAST_LATIN: char = '\u{2AF}';

fn push_cell(out: &mut Vec<u8>, text: &str) {
    let text = Printable(&inert(text)).to_string();
    // Many spreadsheets split at a semicolon too.
    if text.contains([',', '"', ';']) {
        out.extend_from_slice(format!("\"{}\"", text.replace('"', "\"\"")).as_bytes());
    } else {
        out.extend_from_slice(text.as_bytes());
    }
}

/// A flag is 1 or 0 in CSV, so that a spreadsheet can plot it.
#[inline]
fn push_sample(out: &mut Vec<u8>, sample: &Sample, format: Format) -> Result<()> {
    match sample {
        Sample::Integer(number) => out.extend_from_slice(itoa::Buffer::new().format(*number).as_bytes()),
        _ if format == Format::Json => json::write(out, &sample.value())?,
        Sample::Real(number) if number.is_finite() => write!(out, "{}", sample.value())?,
        Sample::Flag(set) => out.push(b'0' + u8::from(*set)),
        _ => push_cell(out, &sample.value().to_string()),
    }
    Ok(())
}

fn device(header: &Header, series: &Series) -> String {
    let port = if header.ports.len() > 1 { format!("port {}: ", series.port.0) } else { String::new() };
    format!("{port}{}", Printable(&series.device))
}

/// The id, and the label too where one device has two values of that id, or the id cannot spell it.
fn field_names(watch: &Watch) -> Vec<String> {
    let mut counts = FxHashMap::<_, usize>::default();
    for series in watch.series() {
        *counts.entry((series.port, series.address, series.role, &series.id)).or_default() += 1;
    }
    // An id has only Latin letters.
    let is_lost = |letter: char| letter.is_alphabetic() && letter > LAST_LATIN;
    let name = |series: &Series| match counts[&(series.port, series.address, series.role, &series.id)] {
        1 if !series.label.chars().any(is_lost) => [&series.id, series.suffix()].concat(),
        _ => [&series.id, " (", &series.label, series.suffix(), ")"].concat(),
    };
    watch.sorted().map(name).collect()
}

/// Each value's first, last, least and greatest.
pub fn ranges(watch: &Watch, header: &Header, format: Format) -> Result<Vec<u8>> {
    let mut out = Vec::new();
    if format == Format::Text {
        return Ok(range_table(watch, header));
    }
    if format == Format::Csv {
        out.extend_from_slice(
            b"port,address,device,role,field,label,first,last,least,greatest,unit,readings,changes\n",
        );
    }
    for series in watch.sorted() {
        let [least, greatest] = series.extremes().map_or([None, None], |both| both.map(Some));
        let samples = [Some(&series.first), Some(&series.last), least.as_ref(), greatest.as_ref()];
        let (before, behind) = Rows::around(series, header, format)?;
        out.extend_from_slice(if format == Format::Json { b"{" } else { b"" });
        out.extend_from_slice(&before);
        for (key, sample) in ["first", "last", "least", "greatest"].into_iter().zip(samples) {
            match (format, sample) {
                (Format::Json, Some(_)) => write!(out, ",\"{key}\":")?,
                (Format::Json, None) => {}
                _ => out.push(b','),
            }
            sample.iter().try_for_each(|sample| push_sample(&mut out, sample, format))?;
        }
        out.extend_from_slice(&behind);
        match format {
            Format::Json => writeln!(out, ",\"readings\":{},\"changes\":{}}}", series.count, series.changes)?,
            _ => writeln!(out, ",{},{}", series.count, series.changes)?,
        }
    }
    Ok(out)
}

fn range_table(watch: &Watch, header: &Header) -> Vec<u8> {
    let mut rows = vec![RANGE_COLUMNS.map(CompactString::from)];
    let mut latest_device = (None, CompactString::default());
    for (series, field) in watch.sorted().zip(field_names(watch)) {
        let show = |sample: &Sample| match series.show(sample) {
            long if long.len() > WIDEST_CELL && long.chars().count() > WIDEST_CELL => {
                long.chars().take(WIDEST_CELL - 3).chain(['.'; 3]).collect()
            }
            short => CompactString::from(short),
        };
        if latest_device.0 != Some((series.port, series.address)) {
            latest_device = (Some((series.port, series.address)), device(header, series).into());
        }
        let [least, greatest] = series.extremes().map_or(["-".into(), "-".into()], |both| both.each_ref().map(show));
        let [count, changes] = [series.count, series.changes].map(|number| number.to_compact_string());
        let (first, last, unit) = (show(&series.first), show(&series.last), series.unit.as_deref().unwrap_or_default());
        rows.push([latest_device.1.clone(), field.into(), first, last, least, greatest, unit.into(), count, changes]);
    }
    let width = |cell: &str| if cell.is_ascii() { cell.len() } else { cell.width() };
    let widths: [usize; 9] = std::array::from_fn(|at| rows.iter().map(|row| width(&row[at])).max().unwrap_or(0));
    let mut out = Vec::new();
    for row in &rows {
        for (at, cell) in row.iter().enumerate() {
            let (padding, is_text) = (widths[at] - width(cell), matches!(at, 0 | 1 | 6));
            let (start, gap) = (out.len(), if at == 0 { 0 } else { 2 });
            out.resize(start + gap + cell.len() + padding, b' ');
            out[start + gap + if is_text { 0 } else { padding }..][..cell.len()].copy_from_slice(cell.as_bytes());
        }
        out.push(b'\n');
    }
    out
}

/// What opens each of a frame's rows: its time, its date and its number, as far as they are known.
fn push_stamp(out: &mut Vec<u8>, frame: &Frame, calendar: Calendar, format: Format) -> io::Result<()> {
    let start = frame.timing.resolution.map(|_| frame.timing.start);
    let (time, date) = (start.map(|it| it.since_start().rounded_micros()), start.and_then(|it| calendar.date(it)));
    let time = time.map(|micros| format!("{:.6}", micros as f64 / 1e6));
    let wall_time = || date.map(|date| date.to_rfc3339_opts(SecondsFormat::Micros, true));
    match format {
        Format::Csv => {
            write!(out, "{},{},{}", time.unwrap_or_default(), wall_time().unwrap_or_default(), frame.index.0)
        }
        Format::Json => {
            out.push(b'{');
            time.iter().try_for_each(|time| write!(out, "\"time\":{time},"))?;
            wall_time().iter().try_for_each(|date| write!(out, "\"wall_time\":\"{date}\","))?;
            write!(out, "\"frame\":{}", frame.index.0)
        }
        Format::Text => match (date, time) {
            (Some(date), _) => write!(out, "{}", date.with_timezone(&chrono::Local).format("%F %T%.3f")),
            (_, Some(time)) => write!(out, "{time:>14}"),
            _ => write!(out, "{:>7}", frame.index.0),
        },
    }
}

/// One row a reading, written as it comes.
pub struct Rows {
    header: Header,
    format: Format,
    /// What stands before and behind each series' value.
    frames: Vec<Option<(Vec<u8>, Vec<u8>)>>,
    stamp: Vec<u8>,
    pub pending: Vec<u8>,
}

impl Rows {
    pub fn new(header: &Header, format: Format) -> Self {
        let pending = if format == Format::Csv { ROW_COLUMNS.into() } else { Vec::new() };
        Self { header: header.clone(), format, frames: Vec::new(), stamp: Vec::new(), pending }
    }

    fn around(series: &Series, header: &Header, format: Format) -> Result<(Vec<u8>, Vec<u8>)> {
        let (mut before, mut behind) = (Vec::new(), Vec::new());
        let (address, role) = (series.address.map(|address| address.number), series.role.as_str());
        match format {
            Format::Text => {
                write!(before, "  {}  {} =", device(header, series), series.title())?;
                series.unit.iter().try_for_each(|unit| write!(behind, " {unit}"))?;
            }
            Format::Csv => {
                write!(before, "{},{}", series.port.0, address.map_or(String::new(), |number| number.to_string()))?;
                for cell in [&series.device, role, &series.id, &series.label] {
                    before.push(b',');
                    push_cell(&mut before, cell);
                }
                behind.push(b',');
                push_cell(&mut behind, series.unit.as_deref().unwrap_or_default());
            }
            Format::Json => {
                let mut keys = json!({
                    "port": (header.ports.len() > 1).then_some(series.port.0),
                    "address": address,
                    "device": *series.device,
                    "role": role,
                    "field": series.id,
                    "label": series.label,
                    "unit": series.unit,
                });
                keys.as_object_mut().into_iter().for_each(|keys| keys.retain(|_, value| !value.is_null()));
                json::write(&mut before, &keys)?;
                before = before[1..before.len() - 1].to_vec();
            }
        }
        Ok((before, behind))
    }

    /// Must come before a frame's updates.
    pub fn begin_frame(&mut self) {
        self.stamp.clear();
    }

    pub fn write(&mut self, frame: &Frame, calendar: Calendar, update: &Update<'_>) -> Result<()> {
        if self.stamp.is_empty() {
            push_stamp(&mut self.stamp, frame, calendar, self.format)?;
            self.stamp.extend((self.format != Format::Text).then_some(b','));
        }
        if self.frames.len() <= update.number {
            self.frames.resize(update.number + 1, None);
        }
        let (before, behind) = match &mut self.frames[update.number] {
            Some(known) => known,
            unknown => unknown.insert(Self::around(update.series, &self.header, self.format)?),
        };
        let out = &mut self.pending;
        out.extend_from_slice(&self.stamp);
        out.extend_from_slice(before);
        match self.format {
            Format::Text => write!(out, " {}", update.series.show(&update.series.last))?,
            format => {
                out.extend_from_slice(if format == Format::Json { b",\"value\":" } else { b"," });
                push_sample(out, &update.series.last, format)?;
            }
        }
        out.extend_from_slice(behind);
        out.extend_from_slice(if self.format == Format::Json { b"}\n" } else { b"\n" });
        Ok(())
    }
}

/// One column a value, and a row for each frame that brings any. The columns are known only at the end, so the rows
/// wait in a temporary file.
pub struct Columns {
    format: Format,
    spool: BufWriter<std::fs::File>,
    /// The present frame's readings: the series' number, a space and the cell, each on a line.
    cells: Vec<u8>,
}

impl Columns {
    pub fn new(format: Format) -> Result<Self> {
        let spool = BufWriter::new(tempfile::tempfile().context("cannot create a temporary file")?);
        Ok(Self { format, spool, cells: Vec::new() })
    }

    pub fn write(&mut self, update: &Update<'_>) -> Result<()> {
        write!(self.cells, "{} ", update.number)?;
        push_sample(&mut self.cells, &update.series.last, self.format)?;
        self.cells.push(b'\n');
        Ok(())
    }

    /// Closes the row with a line of `@` and its stamp.
    pub fn end_frame(&mut self, frame: &Frame, calendar: Calendar) -> Result<()> {
        if !self.cells.is_empty() {
            self.cells.push(b'@');
            push_stamp(&mut self.cells, frame, calendar, self.format)?;
            self.cells.push(b'\n');
            self.spool.write_all(&self.cells).context("cannot write the temporary file")?;
            self.cells.clear();
        }
        Ok(())
    }

    /// In CSV a cell keeps its value until the next reading, so that every row is whole.
    pub fn finish(self, watch: &Watch, header: &Header, out: &mut impl Write) -> Result<()> {
        let is_csv = self.format == Format::Csv;
        let (mut keys, order) = (vec![Vec::new(); watch.series().len()], Vec::from_iter(watch.order()));
        for (&number, field) in order.iter().zip(field_names(watch)) {
            let series = &watch.series()[number];
            let unit = series.unit.as_ref().map_or(String::new(), |unit| format!(" [{unit}]"));
            let heading = format!("{} {field}{unit}", device(header, series));
            if is_csv { push_cell(&mut keys[number], &heading) } else { json::write(&mut keys[number], &heading)? }
        }
        let whole_row = |out: &mut dyn Write, opening: &[u8], cells: &[Vec<u8>]| {
            let cells = order.iter().map(|&number| &cells[number][..]);
            out.write_all(&std::iter::once(opening).chain(cells).collect::<Vec<_>>().join(&b','))?;
            out.write_all(b"\n")
        };
        if is_csv {
            whole_row(out, b"time,wall_time,frame", &keys)?;
        }
        let mut spool = self.spool.into_inner().context("cannot write the temporary file")?;
        spool.rewind()?;
        let (mut cells, mut members) = (vec![Vec::new(); keys.len()], Vec::new());
        for line in io::BufRead::lines(BufReader::new(spool)) {
            let line = line?;
            match line.strip_prefix('@') {
                Some(stamp) if is_csv => whole_row(out, stamp.as_bytes(), &cells)?,
                Some(stamp) => out.write_all(&[stamp.as_bytes(), &std::mem::take(&mut members), b"}\n"].concat())?,
                None => {
                    let (number, cell) = line.split_once(' ').context("the temporary file is damaged")?;
                    let number: usize = number.parse()?;
                    cells[number] = cell.into();
                    if !is_csv {
                        members.extend([b",", &keys[number][..], b":", cell.as_bytes()].concat());
                    }
                }
            }
        }
        Ok(())
    }
}
