//! A colouring rule for damaged frames. Wireshark has one list of rules, and a user's list replaces its own.

use std::path::PathBuf;
use std::{env, fs};

pub const FILE_NAME: &str = "colorfilters";
/// For a user to type.
pub const SHORT_FILTER: &str = r#"bustap.status != "ok""#;
/// It names no field of the plugin's, so that Wireshark does not complain where that is not loaded.
const FILTER: &str = r#"frame.protocols matches ":bustap(:|$)" && _ws.expert.group in {"Checksum", "Malformed"}"#;
/// Those of Wireshark's rule for bad checksums.
const COLOURS: &str = "[4718,10030,11796][63479,34695,34695]";

/// Where Wireshark may keep the files that it came with.
fn data_folders() -> Vec<PathBuf> {
    if let Some(chosen) = env::var_os("WIRESHARK_DATA_DIR") {
        return vec![chosen.into()];
    }
    let on_unix = [
        "/usr/local/share/wireshark",
        "/usr/share/wireshark",
        "/opt/homebrew/share/wireshark",
        "/Applications/Wireshark.app/Contents/Resources/share/wireshark",
    ];
    let on_windows = env::var_os("ProgramFiles").map(|programs| PathBuf::from(programs).join("Wireshark"));
    on_windows.into_iter().chain(on_unix.map(PathBuf::from)).collect()
}

/// Our rule above Wireshark's own. None if those cannot be found, since the user would lose them.
pub fn rules() -> Option<String> {
    let own = data_folders().into_iter().find_map(|folder| fs::read_to_string(folder.join(FILE_NAME)).ok())?;
    let own: String = own.lines().filter(|line| !line.starts_with('#')).flat_map(|line| [line, "\n"]).collect();
    Some(format!("# Written by `bustap wireshark install`.\n@Damaged RS-485 frame (bustap)@{FILTER}@{COLOURS}\n{own}"))
}
