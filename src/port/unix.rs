//! Receiving on Linux and macOS, with every error kept.

use std::io::{self, Read as _};
use std::time::Duration;

use anyhow::Result;
use nix::sys::termios::{self, InputFlags, SetArg, SpecialCharacterIndices, Termios};
use serialport::SerialPort;
pub use serialport::TTYPort as Native;

use super::marks::Unmarker;
use super::sys;
use crate::line::{LineSettings, Parity, Read};

/// The driver's own time-out for a read, which it counts in tenths of a second.
const DRIVER_PATIENCE: Duration = Duration::from_millis(100);

pub struct Receiver {
    unmarker: Unmarker,
    /// The driver's count when we last asked. None if it keeps none.
    overruns: Option<u32>,
}

impl Receiver {
    pub fn new(port: &Native) -> Self {
        sys::request_low_latency(port);
        Self { unmarker: Unmarker::default(), overruns: sys::overrun_total(port) }
    }

    /// Comes after every other setting, because serialport's own calls switch the error marks off.
    pub fn start(&mut self, port: &mut Native, settings: LineSettings) -> Result<()> {
        // The rate changes before the input is discarded, so that nothing heard at the old one is left.
        port.set_baud_rate(settings.baud.get())?;
        let mut mode = termios::tcgetattr(sys::descriptor(port))?;
        mode.input_flags = InputFlags::INPCK | InputFlags::PARMRK;
        set_patience(&mut mode, true);
        set_constant_parity(&mut mode, matches!(settings.format.parity, Parity::Mark | Parity::Space))?;
        // macOS refuses a mode that holds an unusual rate; the real one follows by another call.
        #[cfg(target_os = "macos")]
        termios::cfsetspeed(&mut mode, termios::BaudRate::B9600)?;
        termios::tcsetattr(sys::descriptor(port), SetArg::TCSAFLUSH, &mode)?;
        #[cfg(target_os = "macos")]
        port.set_baud_rate(settings.baud.get())?;
        self.unmarker = Unmarker::default();
        Ok(())
    }

    pub fn read(&mut self, port: &mut Native, buffer: &mut [u8], patience: Duration) -> io::Result<Read> {
        // At a thousand reads a second, polling before each is a good part of a capture's whole cost.
        let driver_waits = patience >= DRIVER_PATIENCE;
        let mut count = if driver_waits { nix::unistd::read(sys::descriptor(port), buffer)? } else { 0 };
        if count == 0 {
            // Only a poll tells a silent port from one that has gone.
            port.set_timeout(if driver_waits { Duration::ZERO } else { patience })?;
            count = port.read(buffer)?;
        }
        if count == 0 { Err(io::Error::other("end of input")) } else { Ok(self.unmarker.unmark(&buffer[..count])) }
    }

    pub fn overruns(&mut self, port: &Native) -> u32 {
        let Some(before) = self.overruns else { return 0 };
        let total = sys::overrun_total(port).unwrap_or(before);
        self.overruns = Some(total);
        total.wrapping_sub(before)
    }

    /// A second handle on the port, for transmitting.
    pub fn share(&mut self, port: &Native) -> serialport::Result<Native> {
        port.try_clone_native()
    }
}

/// The next program would take our time-out for the end of its input. The rest stays, because echo would transmit.
pub fn leave(port: &Native) {
    if let Ok(mut mode) = termios::tcgetattr(sys::descriptor(port)) {
        set_patience(&mut mode, false);
        let _ = termios::tcsetattr(sys::descriptor(port), SetArg::TCSANOW, &mode);
    }
}

/// A read returns with the first byte, and if `limited` after [`DRIVER_PATIENCE`] without one.
fn set_patience(mode: &mut Termios, limited: bool) {
    mode.control_chars[SpecialCharacterIndices::VMIN as usize] = (!limited).into();
    mode.control_chars[SpecialCharacterIndices::VTIME as usize] = limited.into();
}

#[cfg(target_os = "linux")]
fn set_constant_parity(mode: &mut Termios, constant: bool) -> Result<()> {
    mode.control_flags.set(termios::ControlFlags::from_bits_retain(libc::CMSPAR), constant);
    Ok(())
}

#[cfg(not(target_os = "linux"))]
fn set_constant_parity(_mode: &mut Termios, constant: bool) -> Result<()> {
    anyhow::ensure!(!constant, "this system has no mark or space parity");
    Ok(())
}
