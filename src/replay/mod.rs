//! Puts a recording back on a bus, and says how two runs of the same requests differ.
//!
//! The players in `play` know the world only through a [`Link`] and an [`Operator`], so they run in virtual time too.

mod compare;
mod exchange;
mod link;
mod pace;
pub mod play;
mod port_link;
mod procedures;
mod recording;
pub mod report;
mod risk;
mod survey;
mod tuning;

pub use compare::{ComparedExchange, Pattern, Rules, Tolerance, Varying, align};
pub use exchange::{Exchange, describe};
pub use link::{Link, Operator};
pub use pace::{Accuracy, Pace};
pub use port_link::PortLink;
pub use procedures::Procedures;
pub use recording::{AddressMap, Aside, RecordedTraffic, Selection};
pub use risk::{Risk, Skip};
pub use survey::Survey;
pub use tuning::Pinned;
