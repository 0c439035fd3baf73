//! The adapters on this computer, and finding one again after it was unplugged.

use std::path::Path;

use serialport::{SerialPortType, UsbPortInfo};

use super::PortName;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Adapter {
    pub name: String,
    pub usb: Option<UsbPortInfo>,
    /// A name that follows the adapter from socket to socket.
    pub stable_name: Option<String>,
    /// A name for the socket that it is in.
    socket: Option<String>,
}

impl Adapter {
    /// The chip's family, known by its maker's USB ids.
    pub fn chip(&self) -> Option<&'static str> {
        match self.usb.as_ref().map(|usb| (usb.vid, usb.pid))? {
            (0x0403, _) => Some("FTDI"),
            (0x10C4, 0xEA60..=0xEA7F) => Some("CP210x"),
            (0x1A86, 0x5523 | 0x7522 | 0x7523) => Some("CH340"),
            (0x067B, _) => Some("PL2303"),
            _ => None,
        }
    }

    fn place(&self) -> &str {
        self.socket.as_deref().unwrap_or(&self.name)
    }
}

/// USB adapters first, and `COM2` before `COM10`.
pub fn adapters() -> Vec<Adapter> {
    // Containers may lack the folder that serialport looks in.
    if cfg!(target_os = "linux") && !Path::new("/sys/class/tty").is_dir() {
        return Vec::new();
    }
    let ports = serialport::available_ports().unwrap_or_default().into_iter();
    let mut found: Vec<_> = ports
        // macOS lists each port twice, and this twin waits for a modem's carrier.
        .filter(|port| !port.port_name.starts_with("/dev/tty."))
        .map(|port| Adapter {
            usb: if let SerialPortType::UsbPort(usb) = port.port_type { Some(usb) } else { None },
            stable_name: link_to(&port.port_name, "/dev/serial/by-id"),
            socket: link_to(&port.port_name, "/dev/serial/by-path"),
            name: port.port_name,
        })
        .collect();
    found.sort_by_key(|adapter| (adapter.usb.is_none(), adapter.name.len(), adapter.name.clone()));
    found
}

fn link_to(device: &str, folder: &str) -> Option<String> {
    let links = Path::new(folder).read_dir().ok()?.flatten().map(|entry| entry.path());
    let link = links.filter(|link| link.canonicalize().is_ok_and(|target| target == Path::new(device))).min()?;
    link.into_os_string().into_string().ok()
}

/// What is needed to find a port again.
pub struct Whereabouts {
    name: PortName,
    /// The USB adapter behind the name, if there is one.
    adapter: Option<Adapter>,
    /// The adapters that were there beside it. Cheap ones have no serial number, and these must not be taken for it.
    others: Vec<Adapter>,
}

impl Whereabouts {
    /// To be asked while the port is there.
    pub fn of(name: &PortName) -> Self {
        let PortName::Serial(path) = name else { return Self::among(name, "", Vec::new()) };
        let device = Path::new(path).canonicalize().ok().filter(|_| cfg!(unix));
        Self::among(name, device.as_deref().and_then(Path::to_str).unwrap_or(path), adapters())
    }

    fn among(name: &PortName, device: &str, mut others: Vec<Adapter>) -> Self {
        let ours = others.iter().position(|adapter| adapter.usb.is_some() && adapter.name.eq_ignore_ascii_case(device));
        Self { name: name.clone(), adapter: ours.map(|index| others.remove(index)), others }
    }

    /// The name under which the port may be back.
    pub fn find(&self) -> Option<PortName> {
        match &self.name {
            _ if self.adapter.is_some() => self.find_among(&adapters()),
            #[cfg(unix)]
            PortName::Serial(path) if is_strange_terminal(Path::new(path)) => None,
            name => Some(name.clone()),
        }
    }

    fn find_among(&self, present: &[Adapter]) -> Option<PortName> {
        let ours = self.adapter.as_ref()?;
        let alike = || present.iter().filter(|adapter| adapter.usb == ours.usb);
        let is_known = |adapter: &&Adapter| {
            self.others.iter().any(|other| other.usb == adapter.usb && other.place() == adapter.place())
        };
        let newcomers: Vec<_> = alike().filter(|adapter| !is_known(adapter)).collect();
        let only_newcomer = if let [only] = newcomers[..] { Some(only) } else { None };
        let found = alike().find(|adapter| adapter.place() == ours.place()).or(only_newcomer)?;
        Some(PortName::Serial(found.name.clone()))
    }
}

/// A closed pseudo-terminal's name goes to the next that anyone opens, perhaps for a shell. It is ours only if a link
/// has been made to it.
#[cfg(unix)]
fn is_strange_terminal(path: &Path) -> bool {
    use std::os::unix::fs::MetadataExt;

    let device = path.canonicalize().unwrap_or_default();
    let is_pseudo = device.to_str().is_some_and(|name| name.starts_with("/dev/pts/") || name.starts_with("/dev/ttys"));
    let found = path.symlink_metadata().ok().zip(device.metadata().ok());
    // Its maker may change its permissions just after making the link.
    is_pseudo && !found.is_some_and(|(link, terminal)| link.is_symlink() && link.ctime() + 2 >= terminal.ctime())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn adapter(name: &str, serial: Option<&str>, socket: &str) -> Adapter {
        let serial_number = serial.map(String::from);
        let usb = UsbPortInfo { vid: 1, pid: 2, serial_number, manufacturer: None, product: None, interface: Some(0) };
        Adapter { name: name.into(), usb: Some(usb), stable_name: None, socket: Some(socket.into()) }
    }

    /// Where `usb0` of the first list is found in the second.
    fn found(before: &[Adapter], after: &[Adapter]) -> Option<String> {
        let whereabouts = Whereabouts::among(&PortName::Serial("usb0".into()), "usb0", before.to_vec());
        whereabouts.find_among(after).map(|name| name.to_string())
    }

    #[test]
    fn a_serial_number_is_followed_to_a_new_name_and_socket() {
        let before = [adapter("usb0", Some("A"), "left")];
        let stranger = adapter("usb0", Some("B"), "left");
        assert_eq!(found(&before, &[stranger.clone(), adapter("usb1", Some("A"), "right")]).unwrap(), "usb1");
        assert_eq!(found(&before, &[stranger]), None);
    }

    #[test]
    fn twins_without_serial_numbers_are_told_apart_by_their_sockets() {
        let before = [adapter("usb0", None, "left"), adapter("usb1", None, "right")];
        let twin = || adapter("usb0", None, "right");
        assert_eq!(found(&before, &[twin(), adapter("usb1", None, "left")]).unwrap(), "usb1");
        assert_eq!(found(&before, &[twin()]), None);
        assert_eq!(found(&before, &[twin(), adapter("usb2", None, "rear")]).unwrap(), "usb2");
        assert_eq!(found(&before, &[adapter("usb0", None, "front"), adapter("usb1", None, "rear")]), None);
    }

    #[test]
    #[cfg(target_os = "linux")]
    fn a_pseudo_terminal_is_taken_up_again_only_through_a_link() {
        let terminal = nix::pty::openpty(None, None).unwrap();
        let (device, folder) = (nix::unistd::ttyname(&terminal.slave).unwrap(), tempfile::tempdir().unwrap());
        let link = folder.path().join("port");
        std::os::unix::fs::symlink(&device, &link).unwrap();
        let is_found = |path: &Path| Whereabouts::of(&PortName::Serial(path.display().to_string())).find().is_some();
        assert!(is_found(&link) && !is_found(&device));
    }
}
