//! The report as one page that needs no script and no other file.

use super::evidence::evidence;
use super::plot::{self, Bars};
use super::{
    DEVICE_COLUMNS, NUMERIC_COLUMNS, SiteNotes, bus_facts, device_cells, devices_by_health, evidence_line, mark_lines,
    port_prefix, recording_facts,
};
use crate::diagnosis::{BusReport, Exhibits, Finding, Report, Slice};
use crate::line::text::Printable;
use crate::values::Series;

/// More values than this are not plotted.
const MOST_PLOTS: usize = 48;

/// What a page shows beyond the report.
pub struct Page<'a> {
    /// The recording's name.
    pub subject: &'a str,
    pub site: &'a SiteNotes,
    pub exhibits: &'a Exhibits,
    pub plotted: Vec<&'a Series>,
}

pub(super) fn escaped(text: &str) -> String {
    html_escape::encode_quoted_attribute(&Printable(text).to_string()).into_owned()
}

fn finding(report: &Report, finding: &Finding, exhibits: &Exhibits) -> String {
    let (severity, summary) =
        (finding.severity.as_str(), escaped(&(port_prefix(report, finding.port) + &finding.summary)));
    let frames = evidence_line(finding).map_or(String::new(), |frames| format!(" · frames {frames}"));
    format!(
        "<article class=\"{severity}\"><p><b><span class=\"severity\">{severity}</span>{summary}</b></p><p>{}</p>\
         {}<p class=\"faint\">{}{frames}</p></article>\n",
        escaped(finding.check()),
        evidence(report, &exhibits.of(finding)),
        finding.label(),
    )
}

fn row(tag: &str, class: &str, cells: impl IntoIterator<Item = impl AsRef<str>>) -> String {
    let cells = cells.into_iter().enumerate().map(|(column, cell)| {
        let class = if NUMERIC_COLUMNS.contains(&column) { r#" class="number""# } else { "" };
        format!("<{tag}{class}>{}</{tag}>", escaped(cell.as_ref()))
    });
    format!("<tr class=\"{class}\">{}</tr>\n", cells.collect::<String>())
}

fn devices(report: &Report) -> String {
    if report.devices.is_empty() {
        return String::new();
    }
    let rows = devices_by_health(report)
        .into_iter()
        .map(|device| row("td", device.health.as_str(), device_cells(report, device)));
    format!(
        "<h2>Devices</h2>\n<p class=\"faint\">Median, p99 and worst are the time from a request's end to its reply.</p>\
         <div class=\"scroll\"><table><thead>{}</thead><tbody>{}</tbody></table></div>\n",
        row("th", "", DEVICE_COLUMNS),
        rows.collect::<String>()
    )
}

fn plots(report: &Report, bus: &BusReport) -> String {
    let width = bus.timeline.width;
    let series = |class, label, value: &dyn Fn(&Slice) -> f64| Bars {
        class,
        label,
        values: bus.timeline.slices.iter().map(value).collect(),
    };
    let load = [series("blue", "share of the time that the wire is busy", &|slice| 100.0 * slice.load(width))];
    let errors = [
        series("red", "replies missed", &|slice| slice.errors() as f64),
        series("violet", "damaged frames and noise", &|slice| slice.damaged as f64),
    ];
    let latency = [
        series("pale", "worst", &|slice| slice.worst_latency.millis()),
        series("blue", "mean", &|slice| slice.mean_latency().map_or(0.0, |mean| mean.millis())),
    ];
    plot::bars(report, "Activity", "%", width, &load)
        + &plot::bars(report, &format!("Errors in each {width}"), "", width, &errors)
        + &plot::bars(report, "Latency", " ms", width, &latency)
}

fn bus(report: &Report, bus: &BusReport) -> String {
    let facts: String =
        bus_facts(bus).iter().map(|(label, value)| format!("<dt>{label}</dt><dd>{}</dd>", escaped(value))).collect();
    let heading = if report.buses.len() > 1 { format!("Port {}", bus.port.0) } else { "The bus".into() };
    format!("<h2>{heading}</h2>\n<dl>{facts}</dl>\n{}", bus.resolution.map_or(String::new(), |_| plots(report, bus)))
}

fn over_time(report: &Report, plotted: &[&Series]) -> String {
    let marks = mark_lines(report).into_iter().map(|(moment, text)| format!("<li>{moment}: {}</li>", escaped(&text)));
    let marks = if marks.len() > 0 {
        format!("<ol class=\"marks\">{}</ol>\n", marks.collect::<String>())
    } else {
        String::new()
    };
    let mut values: Vec<_> =
        plotted.iter().filter_map(|series| plot::value(report, series)).take(MOST_PLOTS + 1).collect();
    if let Some(spare) = values.get_mut(MOST_PLOTS) {
        *spare = format!("<p class=\"faint\">Only the first {MOST_PLOTS} of the chosen values are plotted.</p>");
    }
    let section =
        |title, content: String| if content.is_empty() { content } else { format!("<h2>{title}</h2>\n{content}") };
    section("Over time", plot::devices(report)) + &section("Marks", marks) + &section("Values", values.concat())
}

pub fn html(report: &Report, page: &Page<'_>) -> String {
    let Page { subject, site, exhibits, plotted } = page;
    let name = site.name.iter().map(|name| format!("<div class=\"site\">{}</div>", escaped(name)));
    let notes = site.notes.iter().flat_map(|note| note.lines()).map(|line| format!("<p>{}</p>", escaped(line)));
    let about: Vec<_> = [(*subject).to_owned()].into_iter().chain(recording_facts(report)).collect();
    format!(
        r#"<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"/><meta name="viewport" content="width=device-width, initial-scale=1"/>
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'"/>
<title>Bus report: {title}</title>
<style>{style}</style></head><body>
{name}<div class="faint">Bus report: {about}</div>
<h1 class="{worst}">{verdict}</h1>
{notes}{findings}{over_time}{buses}{devices}<footer>Made with bustap {version}, by listening only.</footer></body></html>
"#,
        title = escaped(site.name.as_deref().unwrap_or(subject)),
        name = name.collect::<String>(),
        notes = notes.collect::<String>(),
        over_time = over_time(report, plotted),
        style = include_str!("page.css"),
        about = escaped(&about.join(", ")),
        worst = report.tone().as_str(),
        verdict = escaped(report.verdict()),
        findings = report.findings.iter().map(|each| finding(report, each, exhibits)).collect::<String>(),
        buses = report.buses.iter().map(|each| bus(report, each)).collect::<String>(),
        devices = devices(report),
        version = env!("CARGO_PKG_VERSION"),
    )
}
