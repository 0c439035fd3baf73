//! Ctrl-C, SIGTERM and SIGHUP.

use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::{Context, Result};

static INTERRUPTED: AtomicBool = AtomicBool::new(false);

/// Runs `action` on a thread of its own when the user or the system asks the process to end, which it then no longer
/// does by itself. A process may call this once.
pub fn on_interrupt(mut action: impl FnMut() + Send + 'static) -> Result<()> {
    let handler = move || {
        INTERRUPTED.store(true, Ordering::Relaxed);
        action();
    };
    crate::port::keeping_nohup(|| ctrlc::set_handler(handler)).context("cannot watch for Ctrl-C")
}

/// Whether that has happened.
pub fn interrupted() -> bool {
    INTERRUPTED.load(Ordering::Relaxed)
}
