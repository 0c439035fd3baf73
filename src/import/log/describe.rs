//! Says in one line how a log was understood.

use super::clock::LogClock;
use super::layout::LogLayout;
use super::line::LogLine;
use super::survey::{ListPlace, LogSurvey};
use super::token::Class;
use crate::import::stamp::Stamp;
use crate::line::text::Printable;
use crate::line::{Direction, Duration};

pub fn describe(layout: &LogLayout, survey: &LogSurvey, lines: &[LogLine], first_stamp: Option<&Stamp>) -> String {
    let label = |&(line, list): &ListPlace| {
        let label = lines[line].label_of(&lines[line].lists[list]);
        (!label.is_empty()).then(|| format!("\"{}\"", Printable(&label)))
    };
    let mut notations: Vec<String> = Vec::new();
    for (&(line, list), row) in &survey.rows {
        let name = match lines[line].lists[list].style.class {
            Class::Quoted if layout.syntax.ends_in_text => "ASCII".into(),
            Class::Quoted => "escaped strings".into(),
            _ => row.reading.notation.to_string(),
        };
        if !notations.contains(&name) {
            notations.push(name);
        }
    }
    let mut parts = vec![format!("read as a log of bytes in {}", notations.join(" and "))];
    let first = |direction| survey.rows.iter().find(|(_, row)| layout.direction(row.cue) == Some(direction));
    let directions =
        [Direction::Sent, Direction::Received].into_iter().filter(|_| layout.has_sent).filter_map(|direction| {
            let (place, row) = first(direction)?;
            let sign = label(place).filter(|_| lines[place.0].lists[place.1].cue == row.cue);
            Some(sign.map_or(direction.as_str().into(), |sign| format!("{} ({sign})", direction.as_str())))
        });
    let directions: Vec<_> = directions.collect();
    parts.push(if directions.is_empty() { "without directions".into() } else { directions.join(" and ") });
    let resolution = layout.resolution.unwrap_or_default();
    parts.push(match layout.clock {
        LogClock::Absent => "without times".into(),
        LogClock::UnknownUnit => "without times (if its growing numbers are times, give --time-unit, as in 1us)".into(),
        LogClock::Number(column) if column.is_assumed => {
            "timed by a count taken as milliseconds (else give --time-unit)".into()
        }
        LogClock::Number(column) if column.is_delta => {
            format!("with the time since the last line, good to {}", step(resolution))
        }
        LogClock::Deltas => format!("with the time since the last line, good to {}", step(resolution)),
        LogClock::TimeOfDay if first_stamp.is_some_and(|stamp| stamp.date.is_some()) => {
            format!("with dates and times good to {}", step(resolution))
        }
        LogClock::Number(_) | LogClock::TimeOfDay => format!("with times good to {}", step(resolution)),
    });
    let mut description = parts.join(", ");
    if let Some(form) = layout.unchecked {
        description += &format!("; it shows {}, which is added, so damage cannot be seen", form.title);
    } else if !layout.is_proven {
        description += "; no checksum of a known protocol confirms this";
    }
    if let Some(label) = survey.repeated.iter().find_map(label) {
        description += &format!("; the bytes after {label} are repeats");
    }
    if layout.has_only_replies {
        description += "; this client of pymodbus does not log its requests, as the asyncio one does";
    }
    if let Some(form) = layout.network {
        description += &format!("; its {} is left out", form.title);
    }
    if let Some(&(line, _)) = survey.left_out.first() {
        let text: String = String::from_utf8_lossy(lines[line].text.trim_ascii()).chars().take(60).collect();
        description += &format!("; lines such as \"{}\" are not taken as traffic", Printable(&text));
    }
    description
}

fn step(resolution: Duration) -> String {
    match resolution.nanos() {
        ..1_000 => format!("{} ns", resolution.nanos()),
        _ => resolution.to_string().replace(".0 ", " "),
    }
}
