//! For a person.

use std::io::Write;

use anstyle::{AnsiColor, Style};
use anyhow::Result;

use super::{Ending, Group, Tally, Writer};
use crate::line::text::counted;
use crate::replay::compare::{ComparedExchange, Verdict};

const MAX_LINES: usize = 12;

pub struct Text {
    /// The exchanges that differ have not been listed as they came.
    pub lists_groups: bool,
}

fn style(verdict: Verdict) -> Style {
    match verdict {
        Verdict::Same => AnsiColor::Green.on_default(),
        Verdict::Skipped => Style::new().dimmed(),
        Verdict::Slower | Verdict::New => AnsiColor::Yellow.on_default().bold(),
        Verdict::Changed | Verdict::Damaged | Verdict::Missing => AnsiColor::Red.on_default().bold(),
    }
}

fn write_entry(out: &mut dyn Write, judgement: &ComparedExchange) -> Result<()> {
    let (style, verdict) = (style(judgement.verdict), judgement.verdict.as_str());
    writeln!(out, "{style}{verdict:8}{style:#} {}, {}", judgement.place(), judgement.request.summary())?;
    for line in judgement.lines().take(MAX_LINES) {
        writeln!(out, "{:11}{line}", "")?;
    }
    if let more @ 1.. = judgement.differences.len().saturating_sub(MAX_LINES) {
        writeln!(out, "{:11}and {more} more; --format json lists all", "")?;
    }
    Ok(())
}

impl Writer for Text {
    fn judgement(&mut self, out: &mut dyn Write, judgement: &ComparedExchange) -> Result<()> {
        write_entry(out, judgement)
    }

    fn finish(&mut self, out: &mut dyn Write, tally: &Tally, groups: &[Group], ending: &Ending) -> Result<()> {
        for Group { first, count, last, has_other_values } in groups.iter().filter(|_| self.lists_groups) {
            write_entry(out, first)?;
            if *count > 1 {
                let values = if *has_other_values { ", not always with these values" } else { "" };
                writeln!(out, "{:11}{count} times, the last at {:.3} s{values}", "", last.seconds())?;
            }
        }
        write!(out, "{}", counted(tally.total(), "exchange"))?;
        for (place, verdict) in Verdict::ALL.into_iter().filter(|&verdict| tally.of(verdict) > 0).enumerate() {
            let (separator, style) = (if place == 0 { ':' } else { ',' }, style(verdict));
            write!(out, "{separator} {style}{} {}{style:#}", tally.of(verdict), verdict.as_str())?;
        }
        Ok(writeln!(out, "{}", if ending.cut_short.is_some() { " (cut short)" } else { "" })?)
    }
}
