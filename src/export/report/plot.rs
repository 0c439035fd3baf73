//! Pictures against time, as inline SVG. All share one axis, so that they can be read against each other.

use super::html::escaped;
use super::port_prefix;
use crate::diagnosis::{Contact, DeviceReport, Health, Report};
use crate::line::{Duration, Time};
use crate::values::{Sample, Series};

const LEFT: f64 = 150.0;
/// Room for the marks' numbers.
const TOP: f64 = 16.0;
const WIDTH: f64 = 740.0;
const HEIGHT: f64 = 90.0;
/// The picture of the devices stays within one printed page.
const TALLEST: f64 = 1000.0;
/// What a line of text takes.
const LINE: f64 = 12.0;
/// Fewer slices than this without a reading are drawn as no gap.
const LEAST_GAP: usize = 4;
const LONGEST_LABEL: usize = 24;

/// One value a slice. Later ones are drawn over earlier ones.
pub struct Bars {
    pub class: &'static str,
    pub label: &'static str,
    pub values: Vec<f64>,
}

/// The smallest of 1, 2 and 5 times a power of ten that is at least `value`.
fn round_up(value: f64) -> f64 {
    let decade = 10f64.powf(value.max(1.0).log10().floor());
    [1.0, 2.0, 5.0].map(|step| step * decade).into_iter().find(|&top| top >= value).unwrap_or(10.0 * decade)
}

fn x(report: &Report, since_start: Duration) -> f64 {
    LEFT + WIDTH * (since_start.seconds() / report.duration.unwrap_or_default().seconds().max(1e-9)).clamp(0.0, 1.0)
}

/// The left edge and the width of some slices.
fn extent(report: &Report, slice: Duration, first: usize, count: usize) -> (f64, f64) {
    let [left, right] = [first, first + count].map(|number| x(report, slice * number as i64));
    (left, (right - left).max(1.0))
}

fn side_label(class: &str, y: f64, text: &str) -> String {
    let cut = text.chars().count() > LONGEST_LABEL;
    let text: String = text.chars().take(LONGEST_LABEL - usize::from(cut)).chain(cut.then_some('…')).collect();
    format!(
        r#"<text class="{class}" x="{}" y="{:.1}" text-anchor="end">{}</text>"#,
        LEFT - 6.0,
        y + 4.0,
        escaped(&text)
    )
}

fn level(y: f64, label: &str) -> String {
    format!(r#"<path class="grid" d="M{LEFT} {y}h{WIDTH}"/>{}"#, side_label("", y, label))
}

/// Puts the time axis below `drawing`, and the user's marks over it.
fn figure(report: &Report, title: &str, legend: &[(&str, &str)], height: f64, drawing: &str) -> String {
    let (title, floor) = (escaped(title), TOP + height);
    let legend: String = legend.iter().map(|(class, label)| format!(r#" <i class="{class}"></i>{label}"#)).collect();
    let mut svg = format!(
        r#"<figure><figcaption><b>{title}</b>{legend}</figcaption><svg viewBox="0 0 900 {}" role="img" aria-label="{title}">{drawing}"#,
        floor + 24.0
    );
    for (quarter, anchor) in (0u8..).zip(["start", "middle", "middle", "middle", "end"]) {
        let since_start = report.duration.unwrap_or_default() / 4 * quarter.into();
        let (x, label) = (x(report, since_start), report.wall_times.moment(Time::ZERO + since_start));
        svg += &format!(r#"<path class="grid" d="M{x:.1} {floor}v5"/>"#);
        svg += &format!(r#"<text x="{x:.1}" y="{}" text-anchor="{anchor}">{label}</text>"#, floor + 18.0);
    }
    let mut free_from = 0.0;
    for (number, mark) in (1..).zip(&report.marks.listed) {
        let x = x(report, mark.time.since_start());
        svg += &format!(r#"<path class="pin" d="M{x:.1} {}V{floor}"/>"#, TOP - 4.0);
        if x >= free_from {
            let tip = escaped(&mark.text);
            svg += &format!(
                r#"<text class="pin" x="{x:.1}" y="10" text-anchor="middle">{number}<title>{tip}</title></text>"#
            );
            free_from = x + 1.5 * LINE;
        }
    }
    svg + "</svg></figure>\n"
}

pub fn bars(report: &Report, title: &str, unit: &str, slice: Duration, all: &[Bars]) -> String {
    let top = round_up(all.iter().flat_map(|bars| &bars.values).copied().fold(0.0, f64::max));
    let floor = TOP + HEIGHT;
    let mut drawing = level(floor, &format!("0{unit}")) + &level(TOP, &format!("{top}{unit}"));
    for Bars { class, values, .. } in all {
        let bars = values.iter().enumerate().filter(|(_, value)| **value > 0.0).map(|(at, value)| {
            let (height, (left, width)) = ((HEIGHT * value / top).max(1.0), extent(report, slice, at, 1));
            format!("M{left:.1} {floor}v-{height:.1}h{:.1}V{floor}z", width * 0.85)
        });
        drawing += &format!(r#"<path class="{class}" d="{}"/>"#, bars.collect::<String>());
    }
    figure(report, title, &all.iter().map(|bars| (bars.class, bars.label)).collect::<Vec<_>>(), HEIGHT, &drawing)
}

const CONTACTS: [(&str, &str); 4] =
    [("green", "answers"), ("amber", "over 2% fail"), ("violet", "mostly damaged"), ("red", "mostly silent")];

/// A place in [`CONTACTS`], or None where the device was neither asked nor heard.
fn shade(contact: &Contact) -> Option<usize> {
    let [heard, missed, garbled] = [contact.heard, contact.missed, contact.garbled].map(u64::from);
    match missed + garbled {
        0 if heard == 0 => None,
        failed if failed * 50 <= heard + failed => Some(0),
        failed if failed <= heard => Some(1),
        _ => Some(if garbled > missed { 2 } else { 3 }),
    }
}

/// Runs of one shade: the shade, the first slice and their number. A pause within the polling cycle is no gap.
fn runs(device: &DeviceReport, cycle: Duration) -> Vec<(usize, usize, usize)> {
    let bridged = LEAST_GAP.max((3 * cycle.nanos() / device.contacts.width.nanos()) as usize);
    let mut runs: Vec<(usize, usize, usize)> = Vec::new();
    for (at, shade) in device.contacts.slices.iter().enumerate().filter_map(|(at, it)| Some((at, shade(it)?))) {
        match runs.last_mut().filter(|(_, first, count)| at - (*first + *count) <= bridged) {
            Some((known, first, count)) if *known == shade => *count = at + 1 - *first,
            near => {
                near.into_iter().for_each(|(_, first, count)| *count = at - *first);
                runs.push((shade, at, 1));
            }
        }
    }
    runs
}

/// A row for every device. Where the rows are thinner than a line of text, those in trouble are named first.
pub fn devices(report: &Report) -> String {
    let count = report.devices.len();
    if count == 0 || report.duration.is_none() {
        return String::new();
    }
    let is_troubled = |device: &DeviceReport| device.health >= Health::Warning;
    let troubled = report.devices.iter().filter(|device| is_troubled(device)).count();
    let even = (TALLEST / count as f64).min(18.0);
    let tall = even.max(LINE.min(TALLEST * 0.75 / troubled.max(1) as f64));
    let thin = even.min((TALLEST - tall * troubled as f64) / (count - troubled).max(1) as f64);
    let (mut paths, mut labels, mut y) = (CONTACTS.map(|_| String::new()), Vec::new(), TOP);
    for device in &report.devices {
        let height = if is_troubled(device) { tall } else { thin };
        let cycle = report.buses.iter().find(|bus| bus.port == device.port).and_then(|bus| bus.cycle);
        for (shade, first, count) in runs(device, cycle.unwrap_or_default()) {
            let (left, width) = extent(report, device.contacts.width, first, count);
            let filled = if height > 5.0 { height - 2.0 } else { height };
            paths[shade] += &format!("M{left:.1} {y:.2}h{width:.1}v{filled:.2}h-{width:.1}z");
        }
        labels.push((device, y + height / 2.0 - 1.0));
        y += height;
    }
    let mut drawing: String =
        CONTACTS.iter().zip(paths).map(|((class, _), path)| format!(r#"<path class="{class}" d="{path}"/>"#)).collect();
    labels.sort_by_key(|(device, _)| std::cmp::Reverse(device.health));
    let mut taken: Vec<f64> = Vec::new();
    for (device, y) in labels {
        if taken.iter().all(|other| (other - y).abs() >= LINE - 0.1) {
            taken.push(y);
            drawing += &side_label(device.health.as_str(), y, &(port_prefix(report, device.port) + &device.name));
        }
    }
    figure(report, "Devices against time", &CONTACTS, (y - TOP).ceil(), &drawing)
}

/// Each slice spans its least and its greatest reading, so that no spike is lost. None for a value that is no number.
pub fn value(report: &Report, series: &Series) -> Option<String> {
    let trend = series.trend.as_ref().filter(|_| !series.band.is_empty())?;
    let (least, greatest) = (series.band.least, series.band.greatest);
    let y = |number: f64| TOP + HEIGHT * if greatest > least { (greatest - number) / (greatest - least) } else { 0.5 };
    let unit = series.unit.as_ref().map_or(String::new(), |unit| format!(" {unit}"));
    let extremes = series.extremes().unwrap_or([least, greatest].map(Sample::Real));
    let mut drawing: String = [least, greatest]
        .iter()
        .zip(&extremes)
        .map(|(at, it)| level(y(*at).round(), &(series.show(it) + &unit)))
        .collect();
    let read: Vec<_> = trend.slices.iter().enumerate().filter(|(_, band)| !band.is_empty()).collect();
    // The line breaks where readings are missing for much longer than usual.
    let mut steps: Vec<_> = read.windows(2).map(|pair| pair[1].0 - pair[0].0).collect();
    steps.sort_unstable();
    let (longest_step, mut path) = (2 * LEAST_GAP * steps.get(steps.len() / 2).copied().unwrap_or(1), String::new());
    let mut before: Option<(usize, f64)> = None;
    for (at, band) in read {
        let ((left, width), mut ends) = (extent(report, trend.width, at, 1), [y(band.least), y(band.greatest)]);
        if before.is_some_and(|(_, last)| (last - ends[1]).abs() < (last - ends[0]).abs()) {
            ends.reverse();
        }
        let pen = if before.is_some_and(|(last, _)| at - last <= longest_step) { 'L' } else { 'M' };
        path += &format!("{pen}{:.1} {:.1}V{:.1}", left + width / 2.0, ends[0], ends[1]);
        before = Some((at, ends[1]));
    }
    drawing += &format!(r#"<path class="trend" d="{path}"/>"#);
    let title = format!("{}{}: {}", port_prefix(report, series.port), series.device, series.title());
    Some(figure(report, &title, &[], HEIGHT, &drawing))
}

#[cfg(test)]
mod tests {
    #[test]
    fn axes_end_at_round_numbers() {
        assert_eq!([0.0, 1.0, 1.1, 37.0, 50.0, 700.0].map(super::round_up), [1.0, 1.0, 2.0, 50.0, 50.0, 1000.0]);
    }
}
