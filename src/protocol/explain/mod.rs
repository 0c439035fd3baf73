//! What a frame says.

use super::Frame;
use crate::dissect::Dissection;

impl Frame {
    /// The command's name.
    pub fn name(&self) -> Option<&str> {
        None
    }

    /// Appends the one-line summary, safe to print. The framer's notes are not part of it.
    pub fn write_summary(&self, _out: &mut String) {}

    pub fn summary(&self) -> String {
        let mut summary = String::new();
        self.write_summary(&mut summary);
        summary
    }

    pub fn dissect(&self) -> Dissection<'_> {
        Dissection::default()
    }

    /// Why this request must not be replayed unasked.
    pub fn hazard(&self) -> Option<Hazard> {
        None
    }

    /// The device as a person would call it: "sensor 7207", "display 4", "unit 1".
    pub fn device_noun(&self) -> &str {
        "device"
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Hazard {
    Address,
    Baud,
    Erase,
    FactoryReset,
    Configuration,
    Calibration,
    Password,
    Programming,
}
