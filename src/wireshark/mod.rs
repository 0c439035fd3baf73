//! Wireshark's side: the plugin, the capture interface's dialog, and their installation.

pub mod colouring;
pub mod dialog;
pub mod install;
mod layouts;
mod lua;
pub mod plugin;
#[cfg(test)]
mod tests;
