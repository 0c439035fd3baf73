//! The system calls that no safe crate offers. All of the project's `unsafe` is here.
#![allow(unsafe_code, reason = "this module exists to contain it")]

#[cfg(target_os = "linux")]
pub use linux::*;
#[cfg(all(unix, not(target_os = "linux")))]
pub use other_unix::*;
#[cfg(windows)]
pub use windows::*;

#[cfg(unix)]
pub fn descriptor(port: &serialport::TTYPort) -> std::os::fd::BorrowedFd<'_> {
    // SAFETY: the port keeps its descriptor open until it is dropped, and the result borrows the port.
    unsafe { std::os::fd::BorrowedFd::borrow_raw(std::os::fd::AsRawFd::as_raw_fd(port)) }
}

/// Runs `install`, which sets signal handlers, and leaves SIGHUP ignored if `nohup` had made it so.
#[cfg(unix)]
pub fn keeping_nohup<T>(install: impl FnOnce() -> T) -> T {
    use nix::sys::signal::{SigHandler, Signal, signal};

    // SAFETY: ignoring a signal runs no code of ours, and the previous handler is only compared, never called.
    let ignore = || unsafe { signal(Signal::SIGHUP, SigHandler::SigIgn) };
    let was_ignored = matches!(ignore(), Ok(SigHandler::SigIgn));
    let installed = install();
    if was_ignored {
        let _ = ignore();
    }
    installed
}

#[cfg(not(unix))]
pub fn keeping_nohup<T>(install: impl FnOnce() -> T) -> T {
    install()
}

#[cfg(target_os = "linux")]
mod linux {
    use std::io;
    use std::os::fd::AsRawFd;

    use serialport::TTYPort;

    /// Room for `serial_struct` (72 bytes), `serial_icounter_struct` (80) or `serial_rs485` (32). The fields that we
    /// use are 32-bit words before the first pointer, so they have the same place on every architecture.
    #[repr(C, align(8))]
    #[derive(Default)]
    struct Words([u32; 32]);

    #[derive(Clone, Copy)]
    enum Request {
        GetSerial,
        SetSerial,
        GetCounters,
        GetRs485,
        SetRs485,
    }

    fn ask(port: &TTYPort, request: Request, mut words: Words) -> io::Result<Words> {
        let code = match request {
            Request::GetSerial => libc::TIOCGSERIAL,
            Request::SetSerial => libc::TIOCSSERIAL,
            Request::GetCounters => libc::TIOCGICOUNT,
            Request::GetRs485 => libc::TIOCGRS485,
            Request::SetRs485 => libc::TIOCSRS485,
        };
        // SAFETY: each of these requests reads or writes one structure that is smaller than `words`, and any bit
        // pattern is a valid `Words`.
        nix::errno::Errno::result(unsafe { libc::ioctl(port.as_raw_fd(), code, &raw mut words) })?;
        Ok(words)
    }

    /// Cuts an FTDI's latency timer from 16 ms to 1 ms. Other drivers ignore or refuse it.
    pub fn request_low_latency(port: &TTYPort) {
        const FLAGS: usize = 4;
        const ASYNC_LOW_LATENCY: u32 = 1 << 13;
        if let Ok(mut serial) = ask(port, Request::GetSerial, Words::default()) {
            serial.0[FLAGS] |= ASYNC_LOW_LATENCY;
            let _ = ask(port, Request::SetSerial, serial);
        }
    }

    /// The overruns of the chip and of the driver's buffer, where the driver counts them.
    pub fn overrun_total(port: &TTYPort) -> Option<u32> {
        const OVERRUN: usize = 7;
        const BUF_OVERRUN: usize = 10;
        let counters = ask(port, Request::GetCounters, Words::default()).ok()?;
        Some(counters.0[OVERRUN].wrapping_add(counters.0[BUF_OVERRUN]))
    }

    /// Keeps the polarity and the delays that the board has configured.
    pub fn enable_rs485(port: &TTYPort) -> io::Result<()> {
        const ENABLED: u32 = 1;
        const RTS_ON_SEND: u32 = 1 << 1;
        const RTS_AFTER_SEND: u32 = 1 << 2;
        let mut mode = ask(port, Request::GetRs485, Words::default())?;
        let flags = &mut mode.0[0];
        *flags |= if *flags & RTS_AFTER_SEND == 0 { ENABLED | RTS_ON_SEND } else { ENABLED };
        ask(port, Request::SetRs485, mode).map(drop)
    }
}

#[cfg(all(unix, not(target_os = "linux")))]
mod other_unix {
    use std::io;

    use serialport::TTYPort;

    /// Asks macOS to hand bytes over within a microsecond. A driver may refuse.
    pub fn request_low_latency(port: &TTYPort) {
        if cfg!(target_os = "macos") {
            const IOSSDATALAT: libc::c_ulong = 0x8008_5400;
            let microseconds: libc::c_ulong = 1;
            // SAFETY: the request reads one unsigned long, which outlives the call.
            unsafe { libc::ioctl(std::os::fd::AsRawFd::as_raw_fd(port), IOSSDATALAT, &raw const microseconds) };
        }
    }

    pub fn overrun_total(_port: &TTYPort) -> Option<u32> {
        None
    }

    pub fn enable_rs485(_port: &TTYPort) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }
}

#[cfg(windows)]
mod windows {
    use std::io;
    use std::os::windows::io::AsRawHandle;

    use serialport::COMPort;
    use windows_sys::Win32::Devices::Communication::{
        COMSTAT, ClearCommError, DCB, GetCommState, SetCommState, SetupComm,
    };

    fn succeeded(result: i32) -> io::Result<()> {
        if result == 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
    }

    /// The usual 4 KiB last a third of a second at 115200 baud. A driver may ignore the request.
    pub fn request_large_queue(port: &COMPort) {
        // SAFETY: the handle is open while the port is borrowed.
        unsafe { SetupComm(port.as_raw_handle(), 1 << 18, 1 << 12) };
    }

    /// The error flags raised since the last call, and the number of bytes waiting.
    pub fn take_status(port: &COMPort) -> io::Result<(u32, u32)> {
        let (mut errors, mut status) = (0, COMSTAT::default());
        // SAFETY: the handle is open while the port is borrowed, and both pointers are to live values of their types.
        succeeded(unsafe { ClearCommError(port.as_raw_handle(), &raw mut errors, &raw mut status) })?;
        Ok((errors, status.cbInQue))
    }

    pub fn change_state(port: &COMPort, change: impl FnOnce(&mut DCB)) -> io::Result<()> {
        let mut state = DCB { DCBlength: size_of::<DCB>() as u32, ..DCB::default() };
        // SAFETY: the handle is open while the port is borrowed, and `state` is a DCB that states its own size.
        succeeded(unsafe { GetCommState(port.as_raw_handle(), &raw mut state) })?;
        change(&mut state);
        // SAFETY: as above.
        succeeded(unsafe { SetCommState(port.as_raw_handle(), &raw const state) })
    }

    pub fn enable_rs485(port: &COMPort) -> io::Result<()> {
        const RTS_CONTROL_TOGGLE: u32 = 0b11 << 12;
        change_state(port, |state| state._bitfield |= RTS_CONTROL_TOGGLE)
    }
}
