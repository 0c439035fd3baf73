//! The findings, and what to check for the chosen one.

use ratatui::Frame as Screen;
use ratatui::layout::Constraint::{Fill, Length};
use ratatui::layout::{Layout, Rect};
use ratatui::text::{Line, Span};
use ratatui::widgets::{List, ListState, Paragraph, Wrap};

use super::{fitted, safe, titled};
use crate::diagnosis::Finding;
use crate::view::app::App;

pub fn line(app: &App, finding: &Finding) -> Line<'static> {
    let port = if app.status.report.buses.len() > 1 { format!("port {}: ", finding.port.0) } else { String::new() };
    let severity = Span::styled(format!("{:<8}", finding.severity.as_str()), app.theme.severity(finding.severity));
    Line::from(vec![severity, Span::raw(port + &safe(&finding.summary))])
}

/// The first findings, a line each.
pub fn draw_brief(app: &App, screen: &mut Screen, area: Rect) {
    let mut lines: Vec<_> = app
        .status
        .report
        .findings
        .iter()
        .take(area.height.into())
        .map(|finding| fitted(line(app, finding), area.width))
        .collect();
    if lines.is_empty() {
        lines.push(Line::styled(
            if app.status.done { "No fault found." } else { "No fault found so far." },
            app.theme.good(),
        ));
    }
    screen.render_widget(Paragraph::new(lines), area);
}

pub fn draw(app: &App, screen: &mut Screen, area: Rect) {
    let findings = &app.status.report.findings;
    let [list, advice] = Layout::vertical([Fill(1), Length(9)]).areas(area);
    let list = titled(app, screen, list, "Findings");
    let chosen = app.finding.min(findings.len().saturating_sub(1));
    let Some(finding) = findings.get(chosen) else { return draw_brief(app, screen, list) };
    let lines = List::new(findings.iter().map(|finding| fitted(line(app, finding), list.width.saturating_sub(1))))
        .highlight_symbol(">")
        .highlight_style(app.theme.cursor());
    screen.render_stateful_widget(lines, list, &mut ListState::default().with_selected(Some(chosen)));

    let advice = titled(app, screen, advice, &finding.label());
    let frames: Vec<_> = finding.evidence.frames.iter().map(|frame| frame.0.to_string()).collect();
    let mut lines =
        vec![Line::styled(safe(&finding.summary), app.theme.title()), Line::default(), Line::raw(finding.check())];
    if !frames.is_empty() {
        lines.extend([Line::default(), Line::styled(format!("Frames: {}", frames.join(", ")), app.theme.faint())]);
    }
    screen.render_widget(Paragraph::new(lines).wrap(Wrap { trim: true }), advice);
}
