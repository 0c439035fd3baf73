//! Reads the stream, and shares what has come of it with the screen.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use super::store::Store;
use crate::diagnosis::{DeviceNames, Diagnosis, Kind, Report};
use crate::framing::{Item, Notice, Stream};
use crate::line::text::Printable;
use crate::line::{EventKind, Header, PortId, WallTimes};
use crate::protocol::{Address, Frame};
use crate::values::{MapFit, Watch};

const REPORT_INTERVAL: Duration = Duration::from_millis(250);
/// Frames are stored this many at a time, to leave the store free for the screen in between.
const BATCH: usize = 256;
/// By then a master has asked for all that it usually does.
const MAP_PATIENCE: Duration = Duration::from_secs(30);

#[derive(Clone)]
pub struct Status {
    pub report: Arc<Report>,
    /// The share of a file that has been read.
    pub progress: Option<f64>,
    pub done: bool,
    /// The latest thing that the user should not have to open the log for.
    pub notice: Option<String>,
}

#[derive(Clone)]
pub struct Loaded {
    store: Arc<Mutex<Store>>,
    status: Arc<Mutex<Status>>,
    watch: Arc<Mutex<Watch>>,
    pub names: Arc<DeviceNames>,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Loaded {
    pub fn new(header: &Header, names: &Arc<DeviceNames>) -> Self {
        // Until something has been read, silence is no finding.
        let report = Report { findings: Vec::new(), ..Diagnosis::new(header).report() };
        let status = Status { report: Arc::new(report), progress: None, done: false, notice: None };
        let watch = Arc::new(Mutex::new(Watch::new(header, Arc::clone(names), Vec::new()).with_trends()));
        Self { store: Arc::default(), status: Arc::new(Mutex::new(status)), watch, names: Arc::clone(names) }
    }

    pub fn watch(&self) -> MutexGuard<'_, Watch> {
        lock(&self.watch)
    }

    pub fn store(&self) -> MutexGuard<'_, Store> {
        lock(&self.store)
    }

    pub fn status(&self) -> Status {
        lock(&self.status).clone()
    }

    pub fn fill(&self, mut stream: Stream) {
        let header = stream.header().clone();
        let mut diagnosis = Diagnosis::with_names(&header, Arc::clone(&self.names));
        let (mut fit, mut wall_times) = (Some(MapFit::default()), WallTimes::new(&header));
        let (mut batch, mut logged, began) = (Vec::new(), Vec::new(), Instant::now());
        let mut reported = began;
        while let Some(item) = stream.next() {
            let item = match item {
                Ok(item) => item,
                Err(error) => {
                    self.notify(log::Level::Error, format!("{error:#}"));
                    break;
                }
            };
            diagnosis.observe(&item);
            match item {
                Item::Frame(frame) => {
                    fit.iter_mut().for_each(|fit| fit.observe(&frame));
                    batch.push(frame);
                }
                Item::Notice(notice) => {
                    if let Notice::Line(event) = &notice {
                        wall_times.follow(event);
                    }
                    self.log(&notice, &header, &wall_times);
                }
                Item::Idle(_) => self.keep(&mut batch),
            }
            if batch.len() == BATCH {
                self.keep(&mut batch);
            }
            if batch.is_empty() && reported.elapsed() >= REPORT_INTERVAL {
                let mut report = diagnosis.report();
                let too_early = began.elapsed() < Duration::from_secs(3);
                report.findings.retain(|finding| !(too_early && finding.kind == Kind::NoTraffic));
                self.publish(report, stream.progress(), false, &mut logged);
                reported = Instant::now();
                self.warn_of(fit.take_if(|_| stream.progress().is_none() && began.elapsed() >= MAP_PATIENCE));
            }
        }
        self.keep(&mut batch);
        self.warn_of(fit);
        self.publish(diagnosis.report(), None, true, &mut logged);
    }

    fn warn_of(&self, fit: Option<MapFit>) {
        fit.iter().flat_map(MapFit::warnings).for_each(|warning| self.notify(log::Level::Warn, warning));
    }

    fn keep(&self, batch: &mut Vec<Frame>) {
        let mut watch = self.watch();
        batch.iter().for_each(|frame| watch.observe(frame, |_| {}));
        drop(watch);
        let mut store = self.store();
        batch.drain(..).for_each(|frame| store.push(frame));
    }

    fn log(&self, notice: &Notice, header: &Header, wall_times: &WallTimes) {
        let text = match notice {
            Notice::Line(event) if wall_times.is_dated() && !matches!(event.kind, EventKind::Missing(_)) => {
                let port = if header.ports.len() > 1 { format!("port {}: ", event.port.0) } else { String::new() };
                format!("at {}: {port}{}", wall_times.moment(event.time), event.kind)
            }
            _ => notice.describe(header),
        };
        match notice {
            Notice::Line(event) if !matches!(event.kind, EventKind::WallClock(_) | EventKind::Settings(_)) => {
                let calm = matches!(event.kind, EventKind::Mark(_) | EventKind::PortBack(_));
                self.notify(if calm { log::Level::Info } else { log::Level::Warn }, text);
            }
            _ => log::info!("{text}"),
        }
    }

    fn notify(&self, level: log::Level, text: String) {
        let text = Printable(&text).to_string();
        log::log!(level, "{text}");
        lock(&self.status).notice = Some(text);
    }

    /// `logged` holds the findings that the log has told of already.
    fn publish(
        &self,
        report: Report,
        progress: Option<f64>,
        done: bool,
        logged: &mut Vec<(PortId, Kind, Option<Address>)>,
    ) {
        for finding in &report.findings {
            if let Err(at) = logged.binary_search(&(finding.port, finding.kind, finding.address())) {
                logged.insert(at, (finding.port, finding.kind, finding.address()));
                log::warn!("{}", Printable(&finding.summary));
            }
        }
        let mut status = lock(&self.status);
        (status.report, status.progress, status.done) = (Arc::new(report), progress, done);
    }
}
