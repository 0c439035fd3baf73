//! What every other module stands on: line settings, time, and the events that a port delivers.

mod calendar;
mod event;
mod histogram;
pub mod locale;
mod settings;
mod share;
pub mod sheet;
mod source;
pub mod text;
mod time;
mod wall_times;

pub use calendar::Calendar;
pub use event::{Bytes, Direction, Event, EventKind, Fault, FaultKind, PortId, Read};
pub use histogram::Histogram;
pub use settings::{Baud, CharFormat, LineSettings, Parity};
pub use share::share;
pub use source::{Header, Polled, PortInfo, Recorded, Source};
pub use time::{Duration, Time};
pub use wall_times::WallTimes;
