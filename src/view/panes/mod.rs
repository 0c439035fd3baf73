//! Draws the screen: one file a pane.

mod detail;
mod device;
mod findings;
mod footer;
mod frames;
mod grid;
mod header;
mod timeline;
mod values;

use ratatui::Frame as Screen;
use ratatui::layout::Constraint::{Fill, Length, Max};
use ratatui::layout::{Layout, Rect};
use ratatui::text::{Line, Span};
use ratatui::widgets::{Block, Borders};
use tui_logger::TuiLoggerWidget;

use super::app::{App, Tab};
use crate::line::locale;
use crate::line::text::Printable;

/// Text that may hold bytes from the bus or from a file.
fn safe(text: impl AsRef<str>) -> String {
    Printable(text.as_ref()).to_string()
}

/// Ends a line that is too long in `…`, since a number that is cut short reads as another.
fn fitted(line: Line<'static>, width: u16) -> Line<'static> {
    if line.width() <= usize::from(width) {
        return line;
    }
    let (mut room, mut spans) = (usize::from(width.saturating_sub(1)), Vec::new());
    for span in line.spans {
        let kept: String = span.content.chars().take(room).collect();
        room -= kept.chars().count();
        spans.push(Span::styled(kept, span.style));
    }
    spans.push(Span::raw("…"));
    Line { spans, ..line }
}

/// Draws a rule with a title across the top of `area`, and gives the rest.
fn titled(app: &App, screen: &mut Screen, area: Rect, title: &str) -> Rect {
    let block = Block::new().borders(Borders::TOP).border_style(app.theme.faint()).title_style(app.theme.title());
    let block = block.title(format!(" {} ", safe(title)));
    let inner = block.inner(area);
    screen.render_widget(block, area);
    inner
}

pub fn draw(app: &mut App, screen: &mut Screen) {
    let [top, body, bottom] = Layout::vertical([Length(3), Fill(1), Length(1)]).areas(screen.area());
    header::draw(app, screen, top);
    match app.tab {
        Tab::Frames => frames_tab(app, screen, body),
        Tab::Devices => devices_tab(app, screen, body),
        Tab::Findings => findings::draw(app, screen, body),
        Tab::Timeline => timeline::draw(app, screen, body),
        Tab::Log => log_tab(app, screen, body),
        Tab::Values => values::draw(app, screen, body),
    }
    footer::draw(app, screen, body, bottom);
    for cell in screen.buffer_mut().content.iter_mut().filter(|cell| app.theme.is_ascii && !cell.symbol().is_ascii()) {
        cell.set_char(cell.symbol().chars().next().map_or(' ', locale::ascii));
    }
}

fn frames_tab(app: &mut App, screen: &mut Screen, area: Rect) {
    let report = app.report();
    let device = report.devices.iter().find(|device| Some((device.port, device.address)) == app.selection.device);
    let above = if device.is_some() { device::HEIGHT } else { u16::from(!report.findings.is_empty()) };
    let below =
        (area.height.saturating_sub(above) * 2 / 5).min(18) + u16::from(app.field.is_some()) * (area.height / 5);
    let [above, list, below] = Layout::vertical([Length(above), Fill(1), Length(below)]).areas(area);
    match device {
        Some(device) => device::draw(app, screen, above, device),
        None => findings::draw_brief(app, screen, above),
    }
    frames::draw(app, screen, list);
    detail::draw(app, screen, below);
}

fn devices_tab(app: &mut App, screen: &mut Screen, area: Rect) {
    let findings = app.status.report.findings.len().clamp(1, 4) as u16 + 1;
    let [rest, brief] = Layout::vertical([Fill(1), Max(findings)]).areas(area);
    let used = grid::draw(app, screen, rest);
    let [_, brief, latest] = Layout::vertical([Length(used), Length(brief.height), Fill(1)]).areas(area);
    let brief = titled(app, screen, brief, "Findings");
    findings::draw_brief(app, screen, brief);
    if latest.height > 1 {
        frames::draw(app, screen, latest);
    }
}

fn log_tab(app: &App, screen: &mut Screen, area: Rect) {
    let area = titled(app, screen, area, "Log");
    let log =
        TuiLoggerWidget::default().output_separator(' ').output_target(false).output_file(false).output_line(false);
    // When a file's lines were logged says nothing about the bus.
    let log = if app.live.is_some() { log } else { log.output_timestamp(None) };
    screen.render_widget(log.style_warn(app.theme.warning()).style_error(app.theme.error()).state(&app.log), area);
}
