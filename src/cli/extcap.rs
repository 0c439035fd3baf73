//! Wireshark's capture interface.

use anyhow::Result;

use super::Outcome;

pub fn run_if_called_by_wireshark() -> Option<Result<Outcome>> {
    None
}
