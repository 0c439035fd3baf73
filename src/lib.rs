//! A passive RS-485 bus analyzer and replay recorder.

mod capture;
mod cli;
mod diagnosis;
mod dissect;
mod export;
mod filter;
mod framing;
mod import;
mod line;
mod live;
mod port;
mod protocol;
mod replay;
mod simulate;
mod view;
mod wireshark;

pub use cli::run_command_line;
