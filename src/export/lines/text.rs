//! Frames as aligned columns: number, time, port, role, latency, bytes, summary.

use std::io::{self, Write};

use anstyle::{AnsiColor, Style as Look};
use chrono::Local;

use super::{Style, TimeStyle};
use crate::dissect::Value;
use crate::line::text::{Hex, Printable, push_hex};
use crate::line::{Calendar, Duration, Header, Time};
use crate::protocol::{Frame, Role, Status, Summaries};

/// A longer frame's bytes are cut short, unless they are all there is to show.
const BYTES_SHOWN: usize = 9;
const FAINT: Look = Look::new().dimmed();

pub struct Text {
    style: Style,
    coloured: bool,
    shows_port: bool,
    previous: Option<Time>,
    summaries: Summaries,
}

/// Appends `value` over 10 to the power of `DECIMALS`, right-aligned in `WIDTH` columns. `DECIMALS` is 1 or even.
#[inline(always)]
fn push_number<const DECIMALS: usize, const WIDTH: usize>(out: &mut Vec<u8>, value: i64) {
    const ROOM: usize = 24;
    static PAIRS: [[u8; 2]; 100] = {
        let (mut pairs, mut number) = ([[0; 2]; 100], 0);
        while number < 100 {
            pairs[number as usize] = [b'0' + number / 10, b'0' + number % 10];
            number += 1;
        }
        pairs
    };
    // The cells are filled from the right.
    let (mut cells, mut at, mut rest) = ([b' '; ROOM], ROOM, value.unsigned_abs());
    let mut put = |text: &[u8]| {
        at -= text.len();
        cells[at..][..text.len()].copy_from_slice(text);
    };
    let take = |rest: &mut u64, unit: u64| PAIRS[(std::mem::replace(rest, *rest / unit) % unit) as usize];
    (0..DECIMALS / 2).for_each(|_| put(&take(&mut rest, 100)));
    (0..DECIMALS % 2).for_each(|_| put(&take(&mut rest, 10)[1..]));
    put(if DECIMALS > 0 { b"." } else { b"" });
    while rest >= 100 {
        put(&take(&mut rest, 100));
    }
    if rest >= 10 {
        put(&PAIRS[rest as usize])
    } else {
        put(&[b'0' + rest as u8])
    }
    if value < 0 {
        put(b"-");
    }
    // A piece of fixed size is copied faster.
    if at >= ROOM - WIDTH { out.extend_from_slice(&cells[ROOM - WIDTH..]) } else { out.extend_from_slice(&cells[at..]) }
}

fn push_latency(out: &mut Vec<u8>, latency: Option<Duration>, resolution: Duration) {
    let Some(latency) = latency else { return out.extend_from_slice(&[b' '; 10]) };
    let micros = latency.rounded_micros();
    match resolution.nanos() {
        ..1_000_000 => push_number::<2, 7>(out, (micros + 5) / 10),
        1_000_000..2_000_000 => push_number::<1, 7>(out, micros / 100),
        _ => push_number::<0, 7>(out, micros / 1000),
    }
    out.extend_from_slice(b" ms");
}

impl Text {
    pub fn new(header: &Header, style: Style, coloured: bool) -> Self {
        Self { style, coloured, shows_port: header.ports.len() > 1, previous: None, summaries: Summaries::default() }
    }

    #[inline(always)]
    fn switch_to(&self, look: Look, out: &mut Vec<u8>) -> io::Result<()> {
        if self.coloured { write!(out, "{}{look}", anstyle::Reset) } else { Ok(()) }
    }

    pub fn write(&mut self, frame: &Frame, calendar: Calendar, out: &mut Vec<u8>) -> io::Result<()> {
        let (role, look) = match frame.role {
            Role::Request => (b"  request", AnsiColor::Cyan.on_default()),
            Role::Reply => (b"  reply  ", AnsiColor::Green.on_default()),
            Role::Event => (b"  event  ", AnsiColor::Magenta.on_default()),
            Role::Noise => (b"  noise  ", AnsiColor::Yellow.on_default()),
        };
        let damaged = !matches!(frame.status, Status::Ok | Status::Noise);
        let look = if damaged { AnsiColor::Red.on_default().bold() } else { look };

        self.switch_to(FAINT, out)?;
        push_number::<0, 7>(out, frame.index.0 as i64);
        if frame.timing.resolution.is_some() {
            self.push_time(frame.timing.start, calendar, out)?;
        }
        if self.shows_port {
            write!(out, "  port {:<2}", frame.port.0)?;
        }
        self.switch_to(look, out)?;
        out.extend_from_slice(role);
        self.switch_to(FAINT, out)?;
        if let Some(resolution) = frame.timing.resolution {
            push_latency(out, frame.latency(), resolution);
        }
        push_bytes(frame, out);

        self.switch_to(if frame.is_valid() { Look::new() } else { look }, out)?;
        out.extend_from_slice(self.summaries.of(frame).as_bytes());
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
            (TimeStyle::Delta, _) => push_number::<6, 14>(out, (start - previous).rounded_micros()),
            _ => push_number::<6, 14>(out, start.since_start().rounded_micros()),
        }
        Ok(())
    }
}

fn push_bytes(frame: &Frame, out: &mut Vec<u8>) {
    const WIDTH: usize = 3 * BYTES_SHOWN - 1;
    out.extend_from_slice(b"  ");
    let column_end = out.len() + WIDTH;
    let unexplained = frame.role == Role::Noise || frame.protocol.is_raw();
    if frame.protocol.facts().is_text {
        let text = frame.spelling();
        let is_cut = text.len() > WIDTH && !unexplained;
        out.extend_from_slice(&text.as_bytes()[..if is_cut { WIDTH - 3 } else { text.len() }]);
        out.extend_from_slice(if is_cut { b"..." } else { b"" });
    } else if frame.bytes.len() <= BYTES_SHOWN || unexplained {
        push_hex(out, &frame.bytes);
    } else {
        push_hex(out, &frame.bytes[..BYTES_SHOWN - 2]);
        out.extend_from_slice(b" +");
        push_number::<0, 0>(out, (frame.bytes.len() - (BYTES_SHOWN - 2)) as i64);
    }
    let end = out.len().max(column_end) + 2;
    out.extend_from_slice(&[b' '; WIDTH + 2]);
    out.truncate(end);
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
        let mut out = Vec::new();
        push_number::<0, 3>(&mut out, 0);
        push_number::<6, 10>(&mut out, 16_000);
        push_number::<1, 6>(&mut out, -45);
        push_number::<6, 3>(&mut out, i64::MIN);
        assert_eq!(String::from_utf8(out).unwrap(), "  0  0.016000  -4.5-9223372036854.775808");
    }
}
