//! The three lines on top: what is being read, how the bus is doing, and the tabs.

use bytesize::ByteSize;
use ratatui::Frame as Screen;
use ratatui::layout::Constraint::{Fill, Length};
use ratatui::layout::{Layout, Rect};
use ratatui::style::Style;
use ratatui::text::{Line, Span};

use super::safe;
use crate::diagnosis::BusReport;
use crate::view::app::{App, Tab};

/// The live load is taken over this many of the timeline's latest whole slices.
const RECENT_SLICES: usize = 4;

fn activity(app: &App) -> Span<'static> {
    let Some(capture) = &app.live else {
        return match (app.status.done, app.status.progress) {
            (true, _) => Span::raw(app.status.report.duration.map_or(String::new(), |duration| duration.to_string())),
            (false, Some(share)) => Span::styled(format!("loading {:.0}%", 100.0 * share), app.theme.warning()),
            (false, None) => Span::styled("loading", app.theme.warning()),
        };
    };
    let totals = capture.totals();
    let seconds = totals.elapsed.seconds() as u64;
    let elapsed = format!("{}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60);
    if capture.is_recording() {
        Span::styled(format!("● REC {}  {elapsed}", ByteSize(totals.recorded).display().si()), app.theme.error())
    } else {
        Span::raw(format!("not recording  {elapsed}"))
    }
}

fn load(app: &App, bus: &BusReport) -> Option<f64> {
    let whole = &bus.timeline.slices[..bus.timeline.slices.len().saturating_sub(1)];
    let recent = &whole[whole.len().saturating_sub(RECENT_SLICES)..];
    if app.live.is_none() || recent.is_empty() {
        return bus.load;
    }
    Some(recent.iter().map(|slice| slice.load(bus.timeline.width)).sum::<f64>() / recent.len() as f64)
}

fn figures(app: &App, bus: &BusReport) -> Line<'static> {
    let alarming = |count: u64| if count > 0 { app.theme.error() } else { Style::new() };
    let figures = [
        ("frames", Some(bus.total.frames.to_string()), Style::new()),
        ("errors", Some(bus.total.errors().to_string()), alarming(bus.total.errors())),
        ("load", load(app, bus).map(|load| format!("{:.0}%", 100.0 * load)), Style::new()),
        ("cycle", bus.cycle.map(|cycle| cycle.to_string()), Style::new()),
        ("resolution", bus.resolution.map(|resolution| resolution.to_string()), Style::new()),
    ];
    let spans = figures.into_iter().filter_map(|(label, value, style)| {
        Some([Span::styled(format!("{label} "), app.theme.faint()), Span::styled(value? + "  ", style)])
    });
    spans.flatten().collect()
}

fn tabs(app: &App) -> Line<'static> {
    let report = &app.status.report;
    let tab = |(number, tab): (u8, Tab)| {
        let (count, style) = match tab {
            Tab::Devices => (report.devices.len(), Style::new()),
            Tab::Findings => {
                (report.findings.len(), report.worst().map_or(Style::new(), |worst| app.theme.severity(worst)))
            }
            _ => (0, Style::new()),
        };
        let count = if count > 0 { format!(" ({count})") } else { String::new() };
        match format!("{number} {tab:?}{count}") {
            name if tab == app.tab => Span::styled(format!("[{name}]"), style.patch(app.theme.cursor())),
            name => Span::styled(format!(" {name} "), style),
        }
    };
    (1..).zip(Tab::ALL).map(tab).collect()
}

pub fn draw(app: &App, screen: &mut Screen, area: Rect) {
    let [first, second, third] = Layout::vertical([Length(1); 3]).areas(area);
    screen.render_widget(tabs(app), third);
    let Some(bus) = app.bus() else { return };
    let buses = app.status.report.buses.len();
    let title = if buses > 1 { format!("{} ({} of {buses})", bus.name, app.bus + 1) } else { app.title.clone() };
    let settings = bus.settings.map_or(String::new(), |settings| format!("  {settings}"));
    let setup = format!("{settings}  {}", safe(bus.protocol.as_deref().unwrap_or("detecting")));
    let activity = activity(app);
    let [left, right] = Layout::horizontal([Fill(1), Length(activity.width() as u16)]).spacing(1).areas(first);
    // A long path gives way from its front, so that the settings stay in sight.
    let title: Vec<_> = safe(title).chars().collect();
    let cut = title.len().saturating_sub(usize::from(left.width).saturating_sub(setup.len() + "bustap  ".len()));
    let title: String =
        if cut > 0 { ['…'].iter().chain(title.iter().skip(cut + 1)).collect() } else { title.iter().collect() };
    let name = Span::styled("bustap  ", app.theme.accent().bold());
    screen.render_widget(Line::from(vec![name, Span::styled(title, app.theme.title()), Span::raw(setup)]), left);
    screen.render_widget(activity, right);
    screen.render_widget(figures(app, bus), second);
}
