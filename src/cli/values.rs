//! `bustap values`

use std::io::{self, BufWriter, Write};
use std::path::PathBuf;

use anyhow::{Result, ensure};

use super::names::NamesOption;
use super::options::{BusOptions, FilterOption};
use super::output::{self, tell};
use super::{Outcome, progress};
use crate::export::lines::Format;
use crate::export::values::{self, Columns, Rows};
use crate::framing::{Item, Notice};
use crate::line::{Calendar, locale};
use crate::values::{MapFit, Wanted, Watch};

/// Rows are handed to the system in pieces of this size.
const PIECE: usize = 64 * 1024;

#[derive(clap::Args)]
pub struct Args {
    /// A recording or a log in any format that bustap reads, or - for standard input
    file: PathBuf,
    /// Text is a table of each value's range; CSV and JSON have one row a reading [default: by the extension of
    /// --output, or text]
    #[arg(short, long, value_enum)]
    format: Option<Format>,
    /// Only these values, as in voltage, register_100, 'temp*', or 3:voltage for one device's; may be repeated
    #[arg(long, visible_alias = "fields", value_name = "NAME", value_delimiter = ',')]
    field: Vec<String>,
    /// Only a value's first reading and its changes; as text, a line for each as it comes
    #[arg(long)]
    changes: bool,
    /// One column a value, in CSV or JSON
    #[arg(long)]
    wide: bool,
    /// The table of ranges, in CSV or JSON too
    #[arg(long, conflicts_with_all = ["changes", "wide"])]
    summary: bool,
    /// Write to this file instead of standard output
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Replace the output file if it exists
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    names: NamesOption,
    #[command(flatten)]
    filter: FilterOption,
    #[command(flatten)]
    bus: BusOptions,
}

enum Layout {
    Ranges,
    Rows(Rows),
    Columns(Columns),
}

pub fn run(args: Args) -> Result<Outcome> {
    let extensions = [("csv", Format::Csv), ("json", Format::Json), ("jsonl", Format::Json), ("txt", Format::Text)];
    let format = output::format_for(args.output.as_deref(), args.format, &extensions)?;
    let format = format.unwrap_or(if args.wide { Format::Csv } else { Format::Text });
    ensure!(!args.wide || format != Format::Text, "--wide is for CSV and JSON; add --format csv");
    args.output.iter().try_for_each(|path| output::ensure_distinct(&args.file, path))?;
    let has_rows = !args.summary && !args.wide && (args.changes || format != Format::Text);
    if has_rows && args.output.is_none() {
        progress::give_way_to_stdout();
    }
    let names = args.names.load()?;
    let stream = args.bus.open(&args.file)?;
    let header = stream.header().clone();
    let filter = args.filter.parse(&args.bus, &header)?;
    let mut out: Box<dyn Write> = match &args.output {
        Some(path) => Box::new(output::create(path, args.force)?),
        None => Box::new(io::stdout()),
    };
    let mut layout = match (has_rows, args.wide) {
        (true, _) => Layout::Rows(Rows::new(&header, format)),
        (_, true) => Layout::Columns(Columns::new(format)?),
        _ => Layout::Ranges,
    };
    let mut watch = Watch::new(&header, names, args.field.iter().map(|text| Wanted::new(text)).collect());
    let (mut calendar, mut fit) = (Calendar::new(&header), MapFit::default());

    let read = stream.for_each_item(|item| {
        filter.iter().for_each(|filter| filter.follow(item));
        let mut written = Ok(());
        match item {
            Item::Frame(frame) if filter.as_ref().is_none_or(|filter| filter.matches(frame)) => {
                fit.observe(frame);
                match &mut layout {
                    Layout::Ranges => watch.observe(frame, |_| {}),
                    Layout::Rows(rows) => {
                        rows.begin_frame();
                        watch.observe(frame, |update| {
                            if (update.is_news || !args.changes) && written.is_ok() {
                                written = rows.write(frame, calendar, &update);
                            }
                        });
                    }
                    Layout::Columns(columns) => {
                        watch.observe(frame, |update| {
                            if (update.is_news || !args.changes) && written.is_ok() {
                                written = columns.write(&update);
                            }
                        });
                        columns.end_frame(frame, calendar)?;
                    }
                }
            }
            Item::Notice(notice) => {
                if let Notice::Line(event) = notice {
                    calendar.follow(event);
                }
                tell(notice.describe(&header));
            }
            _ => {}
        }
        if let Layout::Rows(rows) = &mut layout
            && (rows.pending.len() >= PIECE || matches!(item, Item::Idle(_)))
        {
            out.write_all(&rows.pending).and_then(|()| out.flush())?;
            rows.pending.clear();
        }
        written
    });
    let mut out = BufWriter::new(out);
    match layout {
        Layout::Ranges if watch.series().is_empty() && format == Format::Text => {}
        Layout::Ranges if args.output.is_none() && format == Format::Text => {
            out.write_all(&locale::for_stdout(&values::ranges(&watch, &header, format)?))?
        }
        Layout::Ranges => out.write_all(&values::ranges(&watch, &header, format)?)?,
        Layout::Rows(rows) => out.write_all(&rows.pending)?,
        Layout::Columns(columns) => {
            let is_hidden = args.output.is_some() || !progress::stdout_may_show();
            let _bar = is_hidden.then(|| progress::Bar::open_ended("writing the columns"));
            columns.finish(&watch, &header, &mut out)?
        }
    }
    out.flush()?;
    read?;
    watch.remarks().into_iter().chain(fit.warnings()).for_each(tell);
    if watch.series().is_empty() && args.field.is_empty() {
        tell("No valid frame holds a value; `bustap decode` shows what there is.");
    }
    // Freeing many values one by one takes a noticeable time, and the program is about to end.
    std::mem::forget(watch);
    Ok(Outcome::Done)
}
