//! Each device's latest values, and the chosen one over time.

use ratatui::Frame as Screen;
use ratatui::layout::Constraint::{Fill, Length};
use ratatui::layout::{Layout, Rect};
use ratatui::style::Style;
use ratatui::symbols::Marker;
use ratatui::text::{Line, Span};
use ratatui::widgets::{Axis, Chart, Dataset, GraphType, Paragraph, Row, Table, Wrap};

use super::{fitted, safe, titled};
use crate::dissect::Value;
use crate::line::text::counted;
use crate::line::{Duration, Time};
use crate::values::{Sample, Series, Watch};
use crate::view::app::App;

/// A change stays highlighted for this long.
const FRESH: Duration = Duration::from_millis(3000);

fn now(app: &App) -> Time {
    Time::ZERO + app.status.report.duration.unwrap_or_default()
}

/// In a file, which stands still, that is any change.
fn has_just_changed(app: &App, series: &Series) -> bool {
    series.before.as_ref().is_some_and(|(_, when)| app.status.done || now(app) - *when <= FRESH)
}

/// The bytes, with those that changed last in brackets.
fn bytes_line(app: &App, series: &Series, bytes: &[u8]) -> Line<'static> {
    let look = if has_just_changed(app, series) { app.theme.warning().reversed() } else { Style::new() };
    let byte = |(at, byte): (usize, &u8)| match &series.before {
        Some((Sample::Bytes(old), _)) if old.get(at) != Some(byte) => {
            [Span::styled(format!("[{byte:02X}]"), look), Span::raw(" ")]
        }
        _ => [Span::raw(format!("{byte:02X}")), Span::raw(" ")],
    };
    bytes.iter().enumerate().flat_map(byte).collect()
}

fn row(app: &App, series: &Series, is_chosen: bool, columns: &[Rect]) -> Row<'static> {
    let is_fresh = has_just_changed(app, series);
    let unit = series.unit.as_ref().filter(|_| !matches!(series.last, Sample::Label(..)));
    let value = match &series.last {
        Sample::Bytes(bytes) => bytes_line(app, series, bytes),
        last => Line::styled(
            series.show(last) + &unit.map_or(String::new(), |unit| format!(" {unit}")),
            if is_fresh { app.theme.warning() } else { Style::new() },
        ),
    };
    let range = match series.extremes() {
        _ if series.changes == 0 => String::new(),
        Some([least, greatest]) => format!("{} to {}", series.show(&least), series.show(&greatest)),
        None => counted(series.changes, "change"),
    };
    let age = match (now(app) - series.seen).seconds() as u64 {
        _ if !app.header.timed => String::new(),
        seconds @ ..120 => format!("{seconds} s"),
        seconds @ ..7200 => format!("{} min", seconds / 60),
        seconds => format!("{} h", seconds / 3600),
    };
    let port = if app.status.report.buses.len() > 1 { format!("{}: ", series.port.0) } else { String::new() };
    let cells = [
        Line::raw(format!("{}{}", if is_chosen { '>' } else { ' ' }, if is_fresh { '*' } else { ' ' })),
        Line::raw(safe(port + &series.device)),
        Line::raw(safe(series.title())),
        value,
        Line::styled(range, app.theme.faint()),
        Line::styled(age, app.theme.faint()).right_aligned(),
    ];
    let row = Row::new(cells.into_iter().zip(columns).map(|(cell, column)| fitted(cell, column.width)));
    if is_chosen { row.style(app.theme.cursor()) } else { row }
}

/// What a register may mean, alone and with the one behind it.
fn readings(watch: &Watch, series: &Series) -> Vec<Line<'static>> {
    let Some(word) = series.bare_word() else { return Vec::new() };
    let text: String =
        word.to_be_bytes().map(|it| if it.is_ascii_graphic() { char::from(it) } else { '.' }).iter().collect();
    let mut lines = vec![Line::raw(format!(
        "16 bits  {word}  signed {}  0x{word:04X}  {word:016b}  \"{text}\"",
        word.cast_signed()
    ))];
    let follows =
        |next: &&Series| next.frame == series.frame && next.place == series.place.and_then(|at| at.checked_add(1));
    let Some(next) = watch.series().iter().find(follows).and_then(Series::bare_word) else { return lines };
    lines.push(Line::raw(format!("With the next      {:>11} {:>11}  float", "unsigned", "signed")));
    let (first, second) = (u32::from(word) << 16 | u32::from(next), u32::from(next) << 16 | u32::from(word));
    let orders = [
        ("ABCD, high first", first),
        ("CDAB, low first", second),
        ("BADC", second.swap_bytes()),
        ("DCBA", first.swap_bytes()),
    ];
    for (order, bits) in orders {
        // By way of its shortest digits, so that 23.14 does not become 23.139999389648438.
        let float = Value::Real(format!("{:e}", f32::from_bits(bits)).parse().unwrap_or(f64::NAN));
        lines.push(Line::raw(format!("{order:<18} {bits:>11} {:>11}  {float}", bits.cast_signed())));
    }
    lines
}

/// The bits that moved in the latest change.
fn moved_bits(app: &App, series: &Series, bytes: &[u8]) -> Vec<Line<'static>> {
    let mut lines = vec![bytes_line(app, series, bytes)];
    let Some((Sample::Bytes(old), _)) = &series.before else { return lines };
    for (at, (old, new)) in old.iter().zip(bytes).enumerate().filter(|(_, (old, new))| old != new) {
        let bits: Vec<_> = (0..8).filter(|bit| (old ^ new) >> bit & 1 == 1).map(|bit| bit.to_string()).collect();
        let noun = if bits.len() == 1 { "bit" } else { "bits" };
        lines.push(Line::raw(format!("byte {at}: {old:08b} to {new:08b}, {noun} {}", bits.join(", "))));
    }
    lines
}

fn draw_chart(app: &App, screen: &mut Screen, area: Rect, series: &Series) {
    let Some(trend) = series.trend.as_ref().filter(|_| !series.band.is_empty() && area.height > 2) else { return };
    let slices = (0..).zip(&trend.slices).filter(|(_, band)| !band.is_empty());
    let points: Vec<_> = slices
        .flat_map(|(at, band)| [band.least, band.greatest].map(|it| ((trend.width * at).seconds(), it)))
        .collect();
    let (least, greatest, end) = (series.band.least, series.band.greatest, now(app).max(series.seen));
    let margin = if greatest > least { 0.0 } else { least.abs().max(1.0) };
    let levels = series.extremes().unwrap_or([least, greatest].map(Sample::Real)).map(|it| series.show(&it));
    let times = [Time::ZERO, end].map(|time| if app.header.timed { app.moment_text(time) } else { String::new() });
    let line = Dataset::default().marker(Marker::Braille).graph_type(GraphType::Line).style(app.theme.accent());
    let chart = Chart::new(vec![line.data(&points)])
        .x_axis(Axis::default().bounds([0.0, end.seconds().max(1e-3)]).labels(times).style(app.theme.faint()))
        .y_axis(Axis::default().bounds([least - margin, greatest + margin]).labels(levels).style(app.theme.faint()));
    screen.render_widget(chart, area);
}

fn draw_chosen(app: &App, screen: &mut Screen, area: Rect, watch: &Watch, series: &Series) {
    let change = series.before.as_ref().filter(|_| app.header.timed).map(|(_, when)| app.moment_text(*when));
    let change = change.map_or(String::new(), |when| format!(", the last at {when}"));
    let counts = format!("{}, {}{change}", counted(series.count, "reading"), counted(series.changes, "change"));
    let area = titled(app, screen, area, &format!("{}: {counts}", series.id));
    let lines = match &series.last {
        Sample::Bytes(bytes) => moved_bits(app, series, bytes),
        Sample::Text(text) => vec![Line::raw(safe(text))],
        _ => readings(watch, series),
    };
    let height = if series.band.is_empty() { area.height } else { lines.len() as u16 };
    let [words, chart] = Layout::vertical([Length(height), Fill(1)]).areas(area);
    screen.render_widget(Paragraph::new(lines).wrap(Wrap { trim: false }), words);
    draw_chart(app, screen, chart, series);
}

pub fn draw(app: &App, screen: &mut Screen, area: Rect) {
    let watch = app.loaded.watch();
    let (listed, place) = app.listed_values(&watch);
    let chosen = listed.get(place).map(|&number| &watch.series()[number]);
    let below = area.height / 2 + if chosen.is_some_and(|series| series.bare_word().is_some()) { 2 } else { 0 };
    let [list, detail] = Layout::vertical([Fill(1), Length(below.min(22))]).areas(area);
    let title = match app.only_changing {
        true => format!("{} of {} have changed", listed.len(), counted(watch.series().len(), "value")),
        false => counted(listed.len(), "value"),
    };
    let list = titled(app, screen, list, &title);
    let Some(chosen) = chosen else {
        return screen.render_widget(Line::styled("None so far.", app.theme.faint()), list);
    };
    let room = usize::from(list.height.saturating_sub(1));
    let top = place.saturating_sub(room / 2).min(listed.len().saturating_sub(room));
    let shown = listed.iter().enumerate().skip(top).take(room).map(|(at, &number)| (at, &watch.series()[number]));
    let widest = |width: fn(&Series) -> usize, most: u16| {
        let widest = shown.clone().map(|(_, series)| width(series)).max().unwrap_or(0);
        Length(u16::try_from(widest.max(6)).unwrap_or(most).min(most))
    };
    let device = widest(|series| series.device.len() + 3, list.width / 4);
    // Bytes need the room that numbers leave to their range.
    let now = if shown.clone().any(|(_, series)| matches!(series.last, Sample::Bytes(_))) { Fill(3) } else { Fill(2) };
    let widths = [Length(2), device, widest(|series| series.title().len(), list.width / 3), now, Fill(2), Length(7)];
    let headings = Row::new(["", "Device", "Value", "Now", "Range", "    Age"]).style(app.theme.title());
    let columns = Layout::horizontal(widths).spacing(1).split(list);
    let rows = shown.map(|(at, series)| row(app, series, at == place, &columns));
    screen.render_widget(Table::new(rows, widths).header(headings), list);
    draw_chosen(app, screen, detail, &watch, chosen);
}
