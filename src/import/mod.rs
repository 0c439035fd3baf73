//! Every kind of file that we read, known by its content.

mod calendar;
mod foreign;
mod hints;
mod input;
mod log;
mod pace;
pub mod pcap;
mod pipe;
mod raw;
mod recognise;
mod score;
mod sigrok;
mod spelling;
mod stamp;
mod tables;
#[cfg(test)]
mod tests;
mod text;
mod timeline;

use std::fs::File;
use std::io::{self, ErrorKind, IsTerminal};
use std::path::Path;

use anyhow::{Result, anyhow, bail};

use self::foreign::Foreign;
pub use self::hints::{DateOrder, Format, Hints, Polarity, Radix};
use self::input::Input;
use self::pipe::Pipe;
use self::raw::Raw;
use self::recognise::{Kind, recognise};
use self::spelling::any_hex;
use self::stamp::Stamp;
use self::text::{Text, utf16};
use crate::capture;
use crate::line::{Event, EventKind, Header, PortId, Recorded, Source, Time};

/// A format is recognised within this many bytes.
const HEAD: usize = 64 * 1024;
/// Compression and encodings around the content.
const MOST_LAYERS: usize = 4;

pub struct Opened {
    pub source: Box<dyn Source>,
    /// What was assumed in reading it, for the user.
    pub remarks: Vec<String>,
}

impl Opened {
    fn plainly(source: impl Source + 'static) -> Self {
        Self { source: Box::new(source), remarks: Vec::new() }
    }
}

/// Opens a file of any format, or standard input for `-`.
pub fn open_with(path: &Path, hints: &Hints) -> Result<Opened> {
    if let Some(set) = capture::open_set(path)? {
        return Ok(tables::resolve(Opened::plainly(set), hints));
    }
    let input = if path == Path::new("-") { standard_input()? } else { file(path)? };
    let live = input.is_live();
    let Opened { source, remarks } = tables::resolve(read(input, hints)?, hints);
    Ok(Opened { source: if live { Box::new(Pipe::new(source)) } else { source }, remarks })
}

/// Opens the content of a file.
pub fn from_bytes(name: &str, content: Vec<u8>, hints: &Hints) -> Result<Opened> {
    read(Input::of_bytes(name.into(), content.into()), hints).map(|opened| tables::resolve(opened, hints))
}

/// Bytes pasted on the command line. Each line is one read, unless they are lines of a log.
pub fn pasted_hex(text: &str) -> Result<Box<dyn Source>> {
    const EXAMPLE: &str = "write the bytes as in \"1C 27 10 53\"";
    let as_log = || from_bytes("the text", text.into(), &Hints { format: Some(Format::Log), ..Hints::default() });
    let mut events = Vec::new();
    for line in text.lines() {
        let read = match any_hex(line) {
            // A clock is hex too.
            Ok(read) if !(line.contains(' ') && Stamp::find(line.as_bytes()).is_some()) => read,
            Ok(read) => match as_log() {
                Ok(log) if log.source.header().timed => return Ok(log.source),
                _ => read,
            },
            // A digit too few or too many is a slip of the hand, not a label.
            Err(why)
                if line.bytes().all(|c| c.is_ascii_hexdigit() || c == b' ')
                    || line.split_whitespace().all(|word| word.len() <= 2) =>
            {
                bail!("{why}; {EXAMPLE}")
            }
            Err(why) => return as_log().map(|log| log.source).map_err(|_| anyhow!("{why}; {EXAMPLE}")),
        };
        if !read.bytes.is_empty() {
            events.push(Event { time: Time::ZERO, port: PortId(0), kind: EventKind::Read(read) });
        }
    }
    if events.is_empty() {
        bail!("no bytes were given; {EXAMPLE}");
    }
    Ok(Box::new(Recorded { header: Header { timed: false, ..Header::single(None) }, events: events.into_iter() }))
}

fn standard_input() -> Result<Input> {
    if io::stdin().is_terminal() {
        bail!("standard input is a terminal; name a file, pipe one in, or paste bytes with `decode --hex`");
    }
    Ok(Input::new("standard input".into(), io::stdin(), None))
}

fn file(path: &Path) -> Result<Input> {
    let name = path.display().to_string();
    let refusal = |error: io::Error| {
        let message = match error.kind() {
            ErrorKind::NotFound => format!("cannot open {name}: there is no such file; check its name and folder"),
            _ => format!("cannot open {name}: {error}"),
        };
        io::Error::new(error.kind(), message)
    };
    let found = path.metadata().map_err(refusal)?;
    if found.is_dir() {
        bail!("{name} is a folder; name a file in it");
    }
    // Merely opening a serial port makes it echo what it hears.
    #[cfg(unix)]
    if std::os::unix::fs::FileTypeExt::is_char_device(&found.file_type()) && path != Path::new("/dev/stdin") {
        bail!("{name} is a device, not a file; to listen to a port, run `bustap capture {name}`");
    }
    let file = File::open(path).map_err(refusal)?;
    Ok(if found.is_file() {
        Input::of_file(name, file, path.into(), found.len())
    } else {
        Input::new(name, file, None)
    })
}

/// A live input is judged on what has come so far.
fn kind_of(input: &mut Input) -> Kind {
    input.need(if input.is_live() { 1 } else { HEAD + 1 });
    loop {
        let head = input.buffered();
        if let Some(kind) = recognise(&head[..head.len().min(HEAD)], input.has_ended() && head.len() <= HEAD) {
            return kind;
        }
        input.read_more();
    }
}

fn read(mut input: Input, hints: &Hints) -> Result<Opened> {
    if hints.format == Some(Format::Raw) {
        return Ok(Opened::plainly(Raw::new(input)));
    }
    for _ in 0..=MOST_LAYERS {
        let kind = kind_of(&mut input);
        let name = &input.name.clone();
        if input.buffered().is_empty() {
            input.ending()?.map_or(Ok(()), |damage| Err(anyhow!("{damage}")))?;
            bail!("{name} is empty");
        }
        input = match (kind, hints.format) {
            (Kind::Capture, _) => {
                let size = input.size();
                return capture::Reader::new(input, name, size).map(Opened::plainly);
            }
            (Kind::Pcap, _) => return pcap::Packets::open(input, hints),
            (Kind::Zip, _) => return sigrok::SigrokSource::open(input, hints),
            (Kind::Gzip, _) => input.unpacked(|packed| Ok(flate2::bufread::MultiGzDecoder::new(packed)))?,
            (Kind::Zstd, _) => input.unpacked(zstd::Decoder::with_buffer)?,
            (Kind::Lz4, _) => input.unpacked(|packed| Ok(lz4_flex::frame::FrameDecoder::new(packed)))?,
            (Kind::Utf16(encoding), _) => input.through(move |units| Ok(utf16::Transcoder::new(units, encoding)))?,
            (Kind::Plain(Format::Raw), None) => return Ok(unknown_bytes(input)),
            (Kind::Foreign(Foreign { what, remedy }), None) => bail!("{name} is {what}; {remedy}"),
            (_, format) => {
                let evident = if let Kind::Plain(format) = kind { Some(format) } else { None };
                // Frames of text have no spaces between them, and a log has.
                let is_dump = format.is_none() && evident.is_none() && has_raw_extension(name);
                if is_dump && !input.buffered().contains(&b' ') {
                    return Ok(Opened::plainly(Raw::new(input)));
                }
                return match text::choose(&mut input, format.or(evident), hints) {
                    Ok(choice) => Text::open(input, &choice, hints),
                    Err(_) if is_dump || kind == Kind::TextOrRaw && format.is_none() => Ok(unknown_bytes(input)),
                    Err(refusal) => Err(refusal),
                };
            }
        };
    }
    bail!("{} is packed more than {MOST_LAYERS} times over; unpack it first", input.name)
}

fn has_raw_extension(name: &str) -> bool {
    Path::new(name)
        .extension()
        .is_some_and(|extension| ["bin", "raw"].iter().any(|raw| extension.eq_ignore_ascii_case(raw)))
}

fn unknown_bytes(input: Input) -> Opened {
    let remarks = vec![format!("{} is in no format that bustap knows, so it is read as raw bytes", input.name)];
    Opened { source: Box::new(Raw::new(input)), remarks }
}
