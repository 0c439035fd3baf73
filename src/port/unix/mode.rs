//! Terminal modes: the one for listening, and the one that is left for the next program.

use std::fs::File;
use std::io;
use std::time::Duration;

use rustix::termios::{self, ControlModes, InputModes, LocalModes, OptionalActions, SpecialCodeIndex, Termios};

use crate::line::{Baud, CharFormat, LineSettings, Parity};
use crate::port::{Level, Levels};

/// The driver's own time-out for a read, which it counts in tenths of a second.
pub const DRIVER_PATIENCE: Duration = Duration::from_millis(100);

/// Either sends what is received back to the bus.
pub const ECHOES: LocalModes = LocalModes::ECHO.union(LocalModes::ECHONL);
/// Damaged bytes and breaks are kept, and marked.
const MARKS: InputModes = InputModes::INPCK.union(InputModes::PARMRK);
/// Turns odd and even parity into mark and space. Only Linux has it.
#[cfg(target_os = "linux")]
const CONSTANT_PARITY: ControlModes = ControlModes::CMSPAR;
#[cfg(not(target_os = "linux"))]
const CONSTANT_PARITY: ControlModes = ControlModes::empty();

const SIZES: [(u8, ControlModes); 4] =
    [(5, ControlModes::CS5), (6, ControlModes::CS6), (7, ControlModes::CS7), (8, ControlModes::CS8)];
const PARITIES: [(Parity, ControlModes); 4] = [
    (Parity::Even, ControlModes::PARENB),
    (Parity::Odd, ControlModes::PARENB.union(ControlModes::PARODD)),
    (Parity::Space, ControlModes::PARENB.union(CONSTANT_PARITY)),
    (Parity::Mark, ControlModes::PARENB.union(ControlModes::PARODD).union(CONSTANT_PARITY)),
];

pub fn listening(found: &Termios, settings: LineSettings, levels: Levels) -> io::Result<Termios> {
    let CharFormat { data_bits, parity, stop_bits } = settings.format;
    if CONSTANT_PARITY.is_empty() && matches!(parity, Parity::Mark | Parity::Space) {
        return Err(io::Error::other("this system has no mark or space parity"));
    }
    let mut mode = found.clone();
    mode.make_raw();
    mode.input_modes = MARKS;
    // A read returns with the first byte, or after `DRIVER_PATIENCE` without one.
    (mode.special_codes[SpecialCodeIndex::VMIN], mode.special_codes[SpecialCodeIndex::VTIME]) = (0, 1);

    // Of the old flags only this one stays, so flow control is off. It lowers RTS and DTR when the port is closed,
    // which would make an inverted adapter transmit.
    let hangs_up = if levels.rts == Level::Low { ControlModes::HUPCL } else { ControlModes::empty() };
    let mut control = (found.control_modes & hangs_up) | ControlModes::CREAD | ControlModes::CLOCAL;
    control.extend(SIZES.iter().filter(|size| size.0 == data_bits).map(|size| size.1));
    control.extend(PARITIES.iter().filter(|known| known.0 == parity).map(|known| known.1));
    control.set(ControlModes::CSTOPB, stop_bits == 2);
    mode.control_modes = control;
    // On Linux the input then follows the output's rate, also for the next program, which may set only that.
    #[cfg(target_os = "linux")]
    mode.set_output_speed(settings.baud.get())?;
    #[cfg(not(target_os = "linux"))]
    mode.set_speed(settings.baud.get())?;
    Ok(mode)
}

/// What was found, without anything that transmits. The rate and format stay ours, as after any serial program.
pub fn parting(found: &Termios, ours: &Termios) -> Termios {
    let mut mode = ours.clone();
    (mode.output_modes, mode.special_codes) = (found.output_modes, found.special_codes.clone());
    mode.local_modes = found.local_modes - ECHOES;
    mode.input_modes = found.input_modes - InputModes::IXOFF;
    // A bustap that was killed has left its own mode, in which a reader gets doubled FF bytes and false ends of file.
    if found.input_modes == MARKS {
        mode.input_modes = InputModes::empty();
        (mode.special_codes[SpecialCodeIndex::VMIN], mode.special_codes[SpecialCodeIndex::VTIME]) = (1, 0);
    }
    mode
}

/// A driver takes out of the mode what its chip cannot do.
pub fn settings_of(mode: &Termios) -> Option<LineSettings> {
    let control = mode.control_modes;
    let data_bits = SIZES.iter().find(|size| size.1 == control & ControlModes::CSIZE)?.0;
    let parity_flags = control & (ControlModes::PARENB | ControlModes::PARODD | CONSTANT_PARITY);
    let parity = PARITIES.iter().find(|known| known.1 == parity_flags).map_or(Parity::None, |known| known.0);
    let stop_bits = if control.contains(ControlModes::CSTOPB) { 2 } else { 1 };
    Some(LineSettings { baud: Baud::new(mode.output_speed())?, format: CharFormat { data_bits, parity, stop_bits } })
}

pub fn is_same(one: &Termios, other: &Termios) -> bool {
    let essence = |mode: &Termios| {
        let patience = (mode.special_codes[SpecialCodeIndex::VMIN], mode.special_codes[SpecialCodeIndex::VTIME]);
        (mode.input_modes, mode.output_modes, mode.control_modes, mode.local_modes, mode.output_speed(), patience)
    };
    essence(one) == essence(other)
}

pub fn apply(file: &File, mode: &Termios) -> io::Result<()> {
    // A real port on macOS refuses a mode that holds an unusual rate, and takes any rate through a call of its own.
    // A pseudo-terminal lacks that call, and takes any mode.
    #[cfg(target_os = "macos")]
    {
        let mut standard = mode.clone();
        standard.set_speed(9600)?;
        termios::tcsetattr(file, OptionalActions::Now, &standard)?;
        match crate::port::sys::set_rate(std::os::fd::AsFd::as_fd(file), mode.output_speed()) {
            Err(error) if error.raw_os_error() == Some(libc::ENOTTY) => {}
            outcome => return outcome,
        }
    }
    Ok(termios::tcsetattr(file, OptionalActions::Now, mode)?)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn fresh() -> Termios {
        termios::tcgetattr(nix::pty::openpty(None, None).unwrap().slave).unwrap()
    }

    #[test]
    fn settings_are_read_back_from_a_mode() {
        let constant = if cfg!(target_os = "linux") { &["300 8M1", "1200 8S2"][..] } else { &[] };
        for text in ["9600 8N1", "93750 8E1", "19200 7O2", "50 5N2"].iter().chain(constant) {
            let mode = listening(&fresh(), text.parse().unwrap(), Levels::default()).unwrap();
            assert_eq!(settings_of(&mode).unwrap().to_string(), *text);
        }
    }

    #[test]
    fn nothing_that_transmits_is_restored() {
        let mut found = fresh();
        found.input_modes |= InputModes::IXOFF | InputModes::ICRNL;
        found.local_modes |= ECHOES | LocalModes::ICANON;
        found.control_modes |= ControlModes::CRTSCTS | ControlModes::HUPCL;
        for (rts, hangs_up) in [(Level::Low, true), (Level::High, false)] {
            let ours = listening(&found, LineSettings::COMMON, Levels { rts, ..Levels::default() }).unwrap();
            let left = parting(&found, &ours);
            assert!(left.input_modes.contains(InputModes::ICRNL) && left.local_modes.contains(LocalModes::ICANON));
            assert!(!left.input_modes.intersects(InputModes::IXOFF | InputModes::PARMRK));
            assert!(!left.local_modes.intersects(ECHOES) && !left.control_modes.contains(ControlModes::CRTSCTS));
            assert_eq!(left.control_modes.contains(ControlModes::HUPCL), hangs_up);
        }
    }

    #[test]
    fn the_mode_of_a_killed_capture_is_not_restored() {
        let ours = listening(&fresh(), LineSettings::COMMON, Levels::default()).unwrap();
        let left = parting(&ours, &ours);
        assert_eq!((left.input_modes, left.special_codes[SpecialCodeIndex::VMIN]), (InputModes::empty(), 1));
    }
}
