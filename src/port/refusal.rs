//! Why a serial port would not open, and what to do about it.

use std::io::ErrorKind;
use std::path::Path;

use anyhow::{Error, anyhow};

use super::adapters;

pub fn explain(path: &str, error: &serialport::Error) -> Error {
    let listed = || adapters().into_iter().map(|adapter| adapter.name).collect::<Vec<_>>();
    let found = Path::new(path).metadata();
    if found.as_ref().is_ok_and(|found| found.is_dir() || found.is_file() && cfg!(unix)) {
        return anyhow!(
            "{path} is not a serial port; read a recording with `bustap decode {path}` or `bustap view {path}`"
        );
    }
    // Windows gives one error for a port that is missing and for one that is busy.
    let exists = if cfg!(windows) {
        listed().iter().any(|name| name.eq_ignore_ascii_case(path.trim_start_matches(r"\\.\")))
    } else {
        !found.is_err_and(|error| error.kind() == ErrorKind::NotFound)
    };
    match error.kind() {
        _ if !exists => match &listed()[..] {
            [] => anyhow!("there is no port {path}; plug the adapter in, and find its name with `bustap ports`"),
            names => anyhow!("there is no port {path}; `bustap ports` lists {}", names.join(", ")),
        },
        serialport::ErrorKind::Io(ErrorKind::PermissionDenied) => {
            anyhow!("no permission to open {path}; {}", how_to_get_permission(path))
        }
        serialport::ErrorKind::NoDevice => {
            let user = other_user(path).unwrap_or_else(|| "another program".into());
            anyhow!("{path} is in use by {user}; close that, or listen through a second adapter on the same wires")
        }
        _ => anyhow!("cannot open {path} as a serial port ({error}); `bustap ports` lists the adapters"),
    }
}

#[cfg(unix)]
fn how_to_get_permission(path: &str) -> String {
    use std::os::unix::fs::MetadataExt;

    let device = Path::new(path).metadata().ok().filter(|device| device.gid() != 0 && device.mode() & 0o060 == 0o060);
    match device.and_then(|device| nix::unistd::Group::from_gid(device.gid().into()).ok()?) {
        Some(group) => format!("join its group with `sudo usermod -aG {} $USER`, then log in again", group.name),
        None => "run bustap with sudo, or give the port to a group that you are in, such as dialout".into(),
    }
}

#[cfg(not(unix))]
fn how_to_get_permission(_path: &str) -> String {
    "close any other program that uses it, or ask an administrator for access".into()
}

/// Another process that has the port open, where `/proc` tells. A pseudo-terminal's maker usually does, and means no harm.
pub fn other_user(path: &str) -> Option<String> {
    let device = Path::new(path).canonicalize().ok().filter(|device| !device.starts_with("/dev/pts"))?;
    Path::new("/proc").read_dir().ok()?.flatten().find_map(|process| {
        let pid = process.file_name().to_str()?.parse::<u32>().ok().filter(|&pid| pid != std::process::id())?;
        let mut descriptors = process.path().join("fd").read_dir().ok()?.flatten();
        descriptors.find(|descriptor| descriptor.path().read_link().is_ok_and(|target| target == device))?;
        let program = std::fs::read_to_string(process.path().join("comm")).ok()?;
        Some(format!("{} (process {pid})", crate::line::text::Printable(program.trim())))
    })
}

#[cfg(all(test, unix))]
mod tests {
    use super::*;

    #[test]
    fn a_missing_permission_comes_with_a_way_to_get_it() {
        let denied = serialport::Error::new(serialport::ErrorKind::Io(ErrorKind::PermissionDenied), "denied");
        let message = explain("/dev/null", &denied).to_string();
        assert!(message.starts_with("no permission to open /dev/null") && message.contains("sudo"), "{message}");
    }
}
