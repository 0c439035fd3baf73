//! Which dialect a text is in, or why it is in none.

use anyhow::{Error, Result, anyhow};
use memchr::memmem;

use super::lines::{number_of, sample};
use super::{Probe, TextFormat, frames};
use crate::import::input::Input;
use crate::import::log::{LogLayout, Refusal};
use crate::import::spelling::decoded;
use crate::import::{Format, Hints};
use crate::line::text::Printable;
use crate::protocol::interop::NetworkForm;

/// A log's layout is worked out from this much of it.
const WINDOW: usize = 128 * 1024;
/// So much chatter may come before the first traffic.
const LONGEST_SEARCH: usize = 8 << 20;
/// A pipe is waited on for so many lines of traffic, or for the second number if no checksum holds.
const ROWS_FROM_A_PIPE: [usize; 2] = [8, 48];

/// The lines in the input's buffer from a place on.
pub fn window(input: &Input, start: usize) -> Vec<&[u8]> {
    let rest = &input.buffered()[start..];
    sample(&rest[..rest.len().min(WINDOW)], input.has_ended() && rest.len() <= WINDOW)
}

/// The format of a text whose first lines leave no doubt of it.
pub fn evident_format(sample: &[&[u8]]) -> Option<Format> {
    const COMMENTS: [&[u8]; 6] =
        [b"# line ", b"# port 0 \"", b"# protocol ", b"# started ", b"# simulated", b"# breaks "];
    let sample = &sample[..sample.len().min(200)];
    let probe = |choice| Probe::run(&choice, sample, &Hints::default());
    let is_ours = sample
        .iter()
        .any(|line| COMMENTS.iter().any(|comment| line.starts_with(comment)) || line.ends_with(b" # sent"));
    let is_evident = |probe: Probe| is_ours && probe.traffic > 0 && probe.traffic >= probe.skipped;
    if frames::recognises(sample) {
        Some(Format::Frames)
    } else if probe(TextFormat::Saleae).traffic > 0 || sample.iter().any(|line| line.ends_with(b",Framing Error")) {
        Some(Format::Saleae)
    } else if is_evident(probe(TextFormat::Trace)) {
        Some(Format::Trace)
    } else {
        is_evident(probe(TextFormat::Hex)).then_some(Format::Hex)
    }
}

/// A trace or plain hex, if the lines could be that, and whether all of them are.
fn plain(sample: &[&[u8]], hints: &Hints) -> Option<(TextFormat, bool)> {
    [TextFormat::Trace, TextFormat::Hex].into_iter().find_map(|choice| {
        let Probe { traffic, chatter, skipped, .. } = Probe::run(&choice, sample, hints);
        // A few lines of a title are no doubt; a line of hex in a page of prose is no proof.
        (traffic > skipped && chatter <= traffic * 2 + 4).then_some((choice, chatter + skipped == 0))
    })
}

/// Buffers as much of the input as it takes to tell.
pub fn choose(input: &mut Input, format: Option<Format>, hints: &Hints) -> Result<TextFormat> {
    match format {
        Some(Format::Trace) => return Ok(TextFormat::Trace),
        Some(Format::Hex | Format::Raw) => return Ok(TextFormat::Hex),
        Some(Format::Saleae) => return Ok(TextFormat::Saleae),
        Some(Format::Frames) => return Ok(TextFormat::Frames),
        _ => {}
    }
    let (mut start, mut wanted) = (0, if input.is_live() { 1 } else { WINDOW + 1 });
    let (mut fallback, mut refusal) = (None, None);
    loop {
        input.need(start + wanted);
        let rest = input.buffered().len() - start;
        let (is_full, is_last) = (rest > WINDOW, input.has_ended() && rest <= WINDOW || start > LONGEST_SEARCH);
        let sample = window(input, start);
        let layout = LogLayout::of(&sample, hints);
        if start == 0 && format.is_none() {
            if !sample.is_empty() && is_last && Probe::run(&TextFormat::Trace, &sample, hints).has_only_comments() {
                return Ok(TextFormat::Trace);
            }
            // Only a trace and plain hex have these.
            let has_marks = sample
                .iter()
                .filter(|line| !line.starts_with(b"#"))
                .any(|line| memchr::memchr2(b'#', b'!', line).is_some() || memmem::find(line, b" //").is_some());
            let has_marks = has_marks && layout.as_ref().is_ok_and(|layout| !layout.has_time_of_day());
            match (plain(&sample, hints), &layout) {
                (Some((choice, true)), _) if has_marks => return Ok(choice),
                (_, Err(Refusal::Network(..))) | (None, _) => {}
                (Some(_), Err(Refusal::Ambiguous(_))) if hints.radix.is_some() => {}
                (Some((TextFormat::Trace, is_all)), Ok(layout))
                    if layout.is_more_than_trace || layout.has_sent && !is_all => {}
                (Some((TextFormat::Hex, is_all)), Ok(layout))
                    if layout.is_more_than_hex || layout.is_proven && !is_all => {}
                (Some((choice, _)), _) => return Ok(choice),
            }
        }
        if !is_full && !is_last {
            match layout {
                Ok(layout) if layout.rows >= ROWS_FROM_A_PIPE[usize::from(!layout.is_proven)] => {
                    return Ok(TextFormat::Log(Box::new(layout), start));
                }
                _ => wanted = rest + 1 + rest / 16 * usize::from(rest > WINDOW / 8),
            }
            continue;
        }
        match layout {
            Ok(layout) => {
                let is_convincing = layout.is_proven || layout.has_sent || layout.rows * 4 >= sample.len();
                let is_well_inside = is_last || layout.first_line <= sample.len() * 3 / 4;
                let choice = TextFormat::Log(Box::new(layout), start);
                if is_convincing && is_well_inside {
                    return Ok(choice);
                }
                fallback = if is_convincing { Some(choice) } else { fallback.or(Some(choice)) };
            }
            Err(why @ Refusal::Network(..)) if fallback.is_none() => return Err(refuse(input, &sample, &why)),
            Err(Refusal::NoBytes) => {}
            Err(why) => refusal = refusal.or_else(|| Some(refuse(input, &sample, &why))),
        }
        if is_last {
            return fallback
                .ok_or_else(|| refusal.unwrap_or_else(|| refuse(input, &window(input, 0), &Refusal::NoBytes)));
        }
        let middle = start + WINDOW / 2;
        start =
            memchr::memchr2(b'\n', b'\r', &input.buffered()[middle..start + WINDOW]).map_or(middle, |at| middle + at);
        wanted = if input.is_live() { 1 } else { WINDOW + 1 };
    }
}

impl Probe {
    fn has_only_comments(&self) -> bool {
        self.traffic + self.chatter + self.skipped == 0
    }
}

fn refuse(input: &Input, sample: &[&[u8]], why: &Refusal) -> Error {
    let name = &input.name;
    let quote = |index: usize| {
        let line = sample.get(index).copied().unwrap_or(&input.buffered()[..0]);
        let text: String = decoded(line).trim().chars().take(120).collect();
        format!("line {}, \"{}\"", number_of(line, input.buffered()), Printable(&text))
    };
    match *why {
        Refusal::Network(line, &NetworkForm { title, .. }) => anyhow!(
            "{name} is a log of {title}, not of a serial line: its messages have the network's header and no CRC \
             ({}). Log the serial side of the gateway, or capture the network with Wireshark, which decodes it. To see \
             the bare bytes, add --protocol raw",
            quote(line)
        ),
        Refusal::Ambiguous(line) => anyhow!(
            "{name} has numbers that could be bytes in hex or in decimal, and no checksum tells which ({}); add \
             --bytes hex or --bytes decimal",
            quote(line)
        ),
        Refusal::Doubtful(line) => anyhow!(
            "{name} has few bytes, and no direction or checksum shows them to be traffic ({}); if they are, add \
             --input-format log",
            quote(line)
        ),
        Refusal::NoBytes => {
            let searched =
                if input.has_ended() { String::new() } else { format!(" in its first {} MiB", LONGEST_SEARCH >> 20) };
            let (what, remedy) = what_it_is(sample).unwrap_or_else(|| {
                let remedy = "have the program log the bytes that it sends and receives, or if these characters are \
                              themselves what was on the bus, add --input-format raw";
                (format!("text with no list of bytes{searched} (it begins with {})", quote(0)), remedy.into())
            });
            anyhow!("{name} is {what}; {remedy}")
        }
    }
}

/// For a text without bytes that bears the marks of a program: what it is, and what to do.
fn what_it_is(sample: &[&[u8]]) -> Option<(String, String)> {
    const MARKS: [(&str, &str, &str); 8] = [
        ("X] - ", "a log of Docklight in ASCII, which loses bytes", "have Docklight log in HEX"),
        ("  length=", "a log of socat without hex", "run socat with -x"),
        ("] tio v", "a log of tio without hex", "run tio in its hex output mode"),
        (
            "pymodbus",
            "a log of pymodbus without the bytes",
            "call pymodbus_apply_logging_config(\"DEBUG\"), or set the logger pymodbus to debug",
        ),
        ("-- Polling slave", "the output of mbpoll without the bytes", "run mbpoll with -v"),
        ("][modbus", "a log of ESPHome without the bytes", "add \"debug:\" to its uart, with \"direction: BOTH\""),
        ("$timescale", "a logic analyser's samples as VCD", "convert it: sigrok-cli -I vcd -i FILE -o FILE.sr"),
        ("generated by libsigrok", "a logic analyser's samples as text", "save the session as .sr instead"),
    ];
    let find = |mark: &str| sample.iter().position(|line| memmem::find(line, mark.as_bytes()).is_some());
    if let Some(heading) = find("Time [s]").or(find("start_time")) {
        let why = Probe::run(&TextFormat::Saleae, &sample[heading..], &Hints::default()).first_complaint;
        let remedy = why.unwrap_or_else(|| "export the table of the Async Serial analyzer, in hex".into());
        return Some(("an export of Saleae Logic in which no byte can be read".into(), remedy));
    }
    MARKS.into_iter().find(|(mark, ..)| find(mark).is_some()).map(|(_, what, remedy)| (what.into(), remedy.into()))
}
