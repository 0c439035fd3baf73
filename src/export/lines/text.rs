//! Frames as aligned columns: number, time, port, role, latency, bytes, summary.

use std::io::{self, Write};

use anstyle::{AnsiColor, Style as Look};
use chrono::Local;

use super::{Style, TimeStyle};
use crate::dissect::Value;
use crate::line::text::{Hex, Printable, push_hex};
use crate::line::{Calendar, Header, Span, Time};
use crate::protocol::{Envelope, Frame, Role, Status};

/// A longer frame's bytes are cut short, unless they are all there is to show.
const BYTES_SHOWN: usize = 9;
const FAINT: Look = Look::new().dimmed();

pub struct Text {
    style: Style,
    coloured: bool,
    shows_port: bool,
    previous: Option<Time>,
    summary: String,
}

/// Appends `value` over 10 to the power of `decimals`, right-aligned in `width` columns.
fn push_number(out: &mut Vec<u8>, value: i64, decimals: usize, width: usize) {
    let mut cells = [b' '; 32];
    let (mut rest, mut at, mut digits) = (value.unsigned_abs(), cells.len(), 0);
    while rest > 0 || digits <= decimals {
        if digits == decimals && decimals > 0 {
            at -= 1;
            cells[at] = b'.';
        }
        at -= 1;
        cells[at] = b'0' + (rest % 10) as u8;
        (rest, digits) = (rest / 10, digits + 1);
    }
    if value < 0 {
        at -= 1;
        cells[at] = b'-';
    }
    out.extend_from_slice(&cells[at.min(cells.len() - width)..]);
}

fn push_latency(out: &mut Vec<u8>, latency: Option<Span>, resolution: Span) {
    let Some(latency) = latency else { return out.extend_from_slice(&[b' '; 10]) };
    let (step, decimals) = match resolution.nanos() {
        ..1_000_000 => (10, 2),
        1_000_000..2_000_000 => (100, 1),
        _ => (1_000, 0),
    };
    push_number(out, (latency.rounded_micros() + step / 2) / step, decimals, 7);
    out.extend_from_slice(b" ms");
}

impl Text {
    pub fn new(header: &Header, style: Style, coloured: bool) -> Self {
        Self { style, coloured, shows_port: header.ports.len() > 1, previous: None, summary: String::new() }
    }

    fn switch_to(&self, look: Look, out: &mut Vec<u8>) -> io::Result<()> {
        if self.coloured { write!(out, "{}{look}", anstyle::Reset) } else { Ok(()) }
    }

    pub fn write(&mut self, frame: &Frame, calendar: Calendar, out: &mut Vec<u8>) -> io::Result<()> {
        let (role, look) = match frame.role {
            Role::Request => ("  request", AnsiColor::Cyan.on_default()),
            Role::Reply => ("  reply  ", AnsiColor::Green.on_default()),
            Role::Event => ("  event  ", AnsiColor::Magenta.on_default()),
            Role::Noise => ("  noise  ", AnsiColor::Yellow.on_default()),
        };
        let damaged = !matches!(frame.status, Status::Ok | Status::Noise);
        let look = if damaged { AnsiColor::Red.on_default().bold() } else { look };

        self.switch_to(FAINT, out)?;
        push_number(out, frame.index.0 as i64, 0, 7);
        if frame.timing.resolution.is_some() {
            self.push_time(frame.timing.start, calendar, out)?;
        }
        if self.shows_port {
            write!(out, "  port {:<2}", frame.port.0)?;
        }
        self.switch_to(look, out)?;
        out.extend_from_slice(role.as_bytes());
        self.switch_to(FAINT, out)?;
        if let Some(resolution) = frame.timing.resolution {
            push_latency(out, frame.latency(), resolution);
        }
        push_bytes(frame, out);

        self.switch_to(if frame.is_sound() { Look::new() } else { look }, out)?;
        self.summary.clear();
        frame.write_summary(&mut self.summary);
        out.extend_from_slice(self.summary.as_bytes());
        if damaged || !frame.notes.is_empty() {
            self.switch_to(if damaged { look } else { AnsiColor::Yellow.on_default() }, out)?;
            let status = damaged.then(|| frame.status.as_str().to_owned());
            let notes: Vec<_> = status.into_iter().chain(frame.notes.iter().map(ToString::to_string)).collect();
            write!(out, "  [{}]", notes.join("; "))?;
        }
        self.switch_to(Look::new(), out)?;
        out.push(b'\n');
        if self.style.verbose { write_details(frame, out) } else { Ok(()) }
    }

    fn push_time(&mut self, start: Time, calendar: Calendar, out: &mut Vec<u8>) -> io::Result<()> {
        let previous = self.previous.replace(start).unwrap_or(start);
        match (self.style.time, calendar) {
            (TimeStyle::Wall, calendar) if let Some(date) = calendar.date(start) => {
                return write!(out, "  {}", date.with_timezone(&Local).format("%F %T%.6f"));
            }
            (TimeStyle::Delta, _) => push_number(out, (start - previous).rounded_micros(), 6, 14),
            _ => push_number(out, start.since_start().rounded_micros(), 6, 14),
        }
        Ok(())
    }
}

fn push_bytes(frame: &Frame, out: &mut Vec<u8>) {
    out.extend_from_slice(b"  ");
    let column_end = out.len() + 3 * BYTES_SHOWN - 1;
    let unexplained = frame.role == Role::Noise || matches!(frame.protocol.envelope(), Envelope::Raw);
    if frame.bytes.len() <= BYTES_SHOWN || unexplained {
        push_hex(out, &frame.bytes);
    } else {
        push_hex(out, &frame.bytes[..BYTES_SHOWN - 2]);
        out.extend_from_slice(b" +");
        push_number(out, (frame.bytes.len() - (BYTES_SHOWN - 2)) as i64, 0, 0);
    }
    out.resize(out.len().max(column_end) + 2, b' ');
}

fn write_details(frame: &Frame, out: &mut Vec<u8>) -> io::Result<()> {
    const MARGIN: usize = 9;
    for (row, bytes) in frame.bytes.chunks(16).enumerate().filter(|_| frame.bytes.len() > BYTES_SHOWN) {
        writeln!(out, "{:MARGIN$}{:04X}  {}", "", row * 16, Hex(bytes))?;
    }
    let dissection = frame.dissect();
    for field in &dissection.fields {
        write!(out, "{:1$}{2}", "", MARGIN + 2 * usize::from(field.depth), Printable(&field.label))?;
        match field.value {
            Value::Group => writeln!(out)?,
            _ => writeln!(out, ": {}", Printable(&field.to_string()))?,
        }
    }
    dissection.remarks.iter().try_for_each(|remark| writeln!(out, "{:MARGIN$}Note: {}", "", Printable(&remark.text)))
}

#[cfg(test)]
mod tests {
    use super::push_number;

    #[test]
    fn numbers_are_aligned_with_their_decimals() {
        let shown = [(0, 0, 3), (16_000, 6, 10), (-45, 1, 6), (1_234_567, 0, 3)].map(|(value, decimals, width)| {
            let mut out = Vec::new();
            push_number(&mut out, value, decimals, width);
            String::from_utf8(out).unwrap()
        });
        assert_eq!(shown, ["  0", "  0.016000", "  -4.5", "1234567"]);
    }
}
