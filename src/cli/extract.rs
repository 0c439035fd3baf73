//! `bustap extract`

use std::collections::{BTreeMap, HashMap};
use std::io::{self, IsTerminal, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow};

use super::Outcome;
use super::options::BusOptions;
use super::output::{self, Unheeded, tell};
use crate::framing::{Item, Notice};
use crate::line::EventKind;
use crate::line::text::{Printable, counted};
use crate::protocol::Protocol;
use crate::protocol::transfer::{FileFinder, Transfer, Way};

#[derive(clap::Args)]
pub struct Args {
    /// A recording or a log in any format that bustap reads, or - for standard input
    file: PathBuf,
    /// The folder to save the files in; it is made if it is missing
    #[arg(short, long, value_name = "DIR", default_value = ".")]
    output: PathBuf,
    /// Only list the files
    #[arg(long)]
    list: bool,
    /// Replace files that exist
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    bus: BusOptions,
}

/// A stem from the bus, as one that can do no harm on any system.
fn safe_stem(transfer: &Transfer, device: &str) -> String {
    const LONGEST: usize = 32;
    let clean = |part: &[u8]| {
        let keep = |&byte: &u8| if byte.is_ascii_alphanumeric() || byte == b'-' { char::from(byte) } else { '_' };
        part.iter().take(LONGEST).map(keep).collect::<String>().trim_matches('_').to_owned()
    };
    let stem = Some(clean(&transfer.stem)).filter(|stem| !stem.is_empty()).unwrap_or_else(|| "unnamed".into());
    format!("{}{}-{stem}", clean(device.as_bytes()), transfer.address)
}

fn device_noun(protocol: &Protocol) -> &str {
    protocol.table().device.as_deref().unwrap_or("device")
}

/// The advice for a recording in which no protocol carries files.
fn no_files(file: &Path) -> anyhow::Error {
    let able: Vec<_> = Protocol::detectable().filter(|it| it.link_layer().file_finder(it).is_some()).collect();
    let either = |word: fn(&Protocol) -> String| able.iter().map(|it| word(it)).collect::<Vec<_>>().join(" or ");
    anyhow!(
        "{} holds no {} frames; if it is a {}'s traffic, add --protocol {}",
        file.display(),
        either(|it| it.name().to_uppercase()),
        either(|it| device_noun(it).into()),
        either(|it| it.name().into()),
    )
}

struct Saver<'a> {
    args: &'a Args,
    /// By lower-case name, since some file systems ignore case: how many files had it, and the last one's content.
    seen: HashMap<String, (u32, Vec<u8>)>,
    saved: u64,
    repeats: u64,
    incomplete: u64,
}

impl Saver<'_> {
    fn write(&self, name: &str, content: &[u8]) -> Result<()> {
        let (folder, path) = (&self.args.output, self.args.output.join(name));
        std::fs::create_dir_all(folder)
            .with_context(|| format!("cannot make the folder {}; choose another with -o", folder.display()))?;
        output::ensure_distinct(&self.args.file, &path)?;
        output::save(&path, self.args.force, content)
    }

    fn save(&mut self, transfer: &Transfer, device: &str) -> Result<()> {
        let (stem, extension) = (safe_stem(transfer, device), &transfer.extension);
        let (count, last) = self.seen.entry(format!("{stem}.{extension}").to_lowercase()).or_default();
        if *last == transfer.content {
            self.repeats += 1;
            return Ok(());
        }
        last.clone_from(&transfer.content);
        *count += 1;
        // No stem has a full stop, so a version's name cannot be another file's.
        let name = if *count == 1 { format!("{stem}.{extension}") } else { format!("{stem}.{count}.{extension}") };
        if !self.args.list {
            self.write(&name, &transfer.content)?;
            if let Some(listing) = &transfer.listing {
                self.write(&format!("{name}.txt"), format!("{}\n", Printable(listing)).as_bytes())?;
            }
        }
        self.saved += 1;
        let way = if transfer.way == Way::ToDevice { "sent to" } else { "read from" };
        let listed = |word: &str, reasons: &[String]| match reasons {
            [] => String::new(),
            _ => format!("; {word}: {}", reasons.join("; ")),
        };
        let caveats = listed("incomplete", &transfer.flaws) + &listed("unconfirmed", &transfer.doubts);
        self.incomplete += u64::from(!transfer.flaws.is_empty());
        let Transfer { address, opened, content, .. } = transfer;
        let (size, original) = (counted(content.len(), "byte"), transfer.name.escape_ascii());
        let line = format!("{name}  {size}, \"{original}\" {way} {device} {address} at frame {}{caveats}", opened.0);
        writeln!(Unheeded(io::stdout()), "{line}")?;
        // A list that goes to a file or a pipe may never be read.
        if !caveats.is_empty() && !io::stdout().is_terminal() {
            tell(format_args!("warning: {name} is {}", caveats.trim_start_matches("; ")));
        }
        Ok(())
    }
}

pub fn run(args: Args) -> Result<Outcome> {
    let mut saver = Saver { args: &args, seen: HashMap::new(), saved: 0, repeats: 0, incomplete: 0 };
    // By protocol, each with its word for a device.
    let (mut finders, mut unread) = (BTreeMap::<String, (Box<dyn FileFinder>, String)>::new(), Ok(()));
    let stream = args.bus.open(&args.file)?;
    let header = stream.header().clone();
    for item in stream {
        match item {
            Ok(Item::Frame(frame)) => {
                let protocol = &frame.protocol;
                if !finders.contains_key(protocol.name())
                    && let Some(finder) = protocol.link_layer().file_finder(protocol)
                {
                    finders.insert(protocol.name().into(), (finder, device_noun(protocol).into()));
                }
                if let Some((finder, device)) = finders.get_mut(protocol.name())
                    && let Some(transfer) = finder.feed(header.bus_of(frame.port), &frame)
                {
                    saver.save(&transfer, device)?;
                }
            }
            Ok(Item::Notice(Notice::Line(event)))
                if matches!(event.kind, EventKind::Missing(_) | EventKind::Overrun(_) | EventKind::PortLost(_)) =>
            {
                finders.values_mut().for_each(|(finder, _)| finder.interrupt());
            }
            Ok(_) => {}
            Err(error) => {
                finders.values_mut().for_each(|(finder, _)| finder.interrupt());
                unread = Err(error);
            }
        }
    }
    for (finder, device) in finders.values_mut() {
        finder.finish().iter().try_for_each(|transfer| saver.save(transfer, device))?;
    }
    unread?;
    if finders.is_empty() {
        return Err(no_files(&args.file));
    }

    let mut line = match saver.saved {
        0 => "no file transfer was found".to_owned(),
        count if args.list => counted(count, "file"),
        count => format!("{} saved in {}", counted(count, "file"), args.output.display()),
    };
    if saver.repeats > 0 {
        line += &format!("; {} left out", counted(saver.repeats, "identical repeat"));
    }
    if saver.incomplete > 0 {
        line += &format!("; {} incomplete", saver.incomplete);
    }
    for leftovers in finders.values().filter_map(|(finder, _)| finder.leftovers()) {
        line += &format!("; {leftovers}");
    }
    tell(line);
    Ok(Outcome::Done)
}
