//! Puts files where Wireshark looks for them, and keeps a list of those, so that nothing else is ever replaced or removed.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::{env, fs};

use anyhow::{Context, Result, bail};
use serde::{Deserialize, Serialize};

use super::colouring;

/// The folders of this user's Wireshark.
pub struct Places {
    plugins: PathBuf,
    /// Wireshark 4.2 moved it, and either version may be installed, now or later.
    extcap: Vec<PathBuf>,
    /// Ours, among Wireshark's settings.
    own: PathBuf,
    colouring: PathBuf,
}

impl Places {
    /// By the rules that Wireshark follows.
    pub fn of_user() -> Result<Self> {
        let variable = |name| env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from);
        let chosen = variable("WIRESHARK_CONFIG_DIR");
        if cfg!(windows) {
            let default = variable("APPDATA").or_else(dirs::config_dir).map(|data| data.join("Wireshark"));
            let settings = chosen.or(default).context("cannot find Wireshark's folder; set APPDATA")?;
            let (plugins, extcap) = (settings.join("plugins"), vec![settings.join("extcap")]);
            return Ok(Self::new(plugins, extcap, &settings));
        }
        let home = dirs::home_dir().context("cannot find your home folder; set HOME")?;
        let modern = variable("XDG_CONFIG_HOME").unwrap_or_else(|| home.join(".config")).join("wireshark");
        // Making the modern folder would hide the settings in the old one from Wireshark.
        let old = Some(home.join(".wireshark")).filter(|old| old.is_dir() && !modern.is_dir());
        let (settings, library) = (chosen.or(old).unwrap_or(modern), home.join(".local/lib/wireshark"));
        let extcap = vec![settings.join("extcap"), library.join("extcap")];
        Ok(Self::new(library.join("plugins"), extcap, &settings))
    }

    fn new(plugins: PathBuf, extcap: Vec<PathBuf>, settings: &Path) -> Self {
        Self { plugins, extcap, own: settings.join("bustap"), colouring: settings.join(colouring::FILE_NAME) }
    }

    pub fn plugin(&self) -> PathBuf {
        self.plugins.join("bustap.lua")
    }

    /// The list of what was installed.
    pub fn list(&self) -> PathBuf {
        self.own.join("installed.json")
    }

    fn table(&self, protocol: &str) -> PathBuf {
        self.own.join(format!("{protocol}.toml"))
    }

    /// The copies of the user's own tables that earlier installations made.
    pub fn tables(&self) -> Vec<PathBuf> {
        let files = Installed::read(self).unwrap_or_default().files.into_iter();
        files.filter(|file| file.extension().is_some_and(|it| it == "toml") && file.is_file()).collect()
    }
}

#[derive(Default, Serialize, Deserialize)]
struct Installed {
    files: Vec<PathBuf>,
    /// Those that did not exist before, each after its parent.
    folders: Vec<PathBuf>,
    /// The colouring rules as they were written.
    colouring: Option<String>,
}

impl Installed {
    fn read(places: &Places) -> Result<Self> {
        let list = places.list();
        let parsed = match fs::read(&list) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(Self::default()),
            read => read.map_err(anyhow::Error::from).and_then(|text| Ok(serde_json::from_slice(&text)?)),
        };
        let mut installed: Self = parsed
            .with_context(|| format!("cannot read {}; delete it and install again with --force", list.display()))?;
        // Rules that were changed since are the user's.
        if fs::read_to_string(&places.colouring).ok() != installed.colouring {
            installed.files.retain(|file| *file != places.colouring);
        }
        Ok(installed)
    }

    fn make_folder(&mut self, folder: &Path) -> Result<()> {
        let missing: Vec<_> = folder.ancestors().take_while(|it| !it.exists() && it.file_name().is_some()).collect();
        fs::create_dir_all(folder).with_context(|| format!("cannot make the folder {}", folder.display()))?;
        self.folders.extend(missing.into_iter().rev().map(PathBuf::from));
        Ok(())
    }
}

/// A file to install.
pub struct File {
    pub path: PathBuf,
    pub purpose: String,
    content: Vec<u8>,
    #[cfg_attr(not(unix), expect(dead_code, reason = "only Unix marks programs"))]
    is_program: bool,
}

impl File {
    /// Whole or not at all, since Wireshark may be starting.
    fn write(&self, folder: &Path) -> Result<()> {
        let draft = tempfile::NamedTempFile::new_in(folder)?;
        fs::write(&draft, &self.content)?;
        #[cfg(unix)]
        fs::set_permissions(
            &draft,
            std::os::unix::fs::PermissionsExt::from_mode(if self.is_program { 0o755 } else { 0o644 }),
        )?;
        draft.persist(&self.path)?;
        Ok(())
    }
}

/// `tables` are the names and texts of the user's own protocols.
pub fn files(places: &Places, plugin: String, tables: Vec<(String, Vec<u8>)>) -> Result<Vec<File>> {
    let mut files =
        vec![File { path: places.plugin(), purpose: "the plugin".into(), content: plugin.into(), is_program: false }];
    let (name, launcher) = launcher().context("cannot find the bustap program itself")?;
    let versions: &[&str] =
        if places.extcap.len() == 1 { &[""] } else { &[", for Wireshark 4.0", ", for 4.2 and later"] };
    for (folder, version) in places.extcap.iter().zip(versions) {
        let purpose = format!("the capture interface{version}");
        files.push(File { path: folder.join(name), purpose, content: launcher.clone(), is_program: true });
    }
    for (protocol, content) in tables {
        let purpose = format!("a copy of your protocol {protocol}");
        files.push(File { path: places.table(&protocol), purpose, content, is_program: false });
    }
    Ok(files)
}

/// None if the user has rules of their own, which even `--force` leaves alone, or if Wireshark's were not found.
pub fn colouring(places: &Places) -> Result<Option<File>> {
    let path = places.colouring.clone();
    let is_free = path.symlink_metadata().is_err() || Installed::read(places)?.files.contains(&path);
    let purpose = "Wireshark's colouring rules, with one for damaged frames".into();
    let rules = is_free.then(colouring::rules).flatten();
    Ok(rules.map(|rules| File { path, purpose, content: rules.into(), is_program: false }))
}

/// A script that runs this program. On Windows it is a copy, because Wireshark would stop a script but not its child.
fn launcher() -> Result<(&'static str, Vec<u8>)> {
    let program = env::current_exe()?;
    if cfg!(windows) {
        return Ok(("bustap.exe", fs::read(program)?));
    }
    let words: Vec<_> = program.as_os_str().as_encoded_bytes().split(|c| *c == b'\'').collect();
    let opening = "#!/bin/sh\n# Written by `bustap wireshark install`.\nexec '";
    Ok(("bustap", [opening.as_bytes(), &words.join(&b"'\\''"[..]), b"' \"$@\"\n"].concat()))
}

pub fn install(places: &Places, files: &[File], force: bool) -> Result<()> {
    let mut installed = Installed::read(places)?;
    let is_foreign = |file: &&File| {
        let exists = file.path.symlink_metadata().is_ok();
        exists && !installed.files.contains(&file.path) && !fs::read(&file.path).is_ok_and(|old| old == file.content)
    };
    if let Some(file) = files.iter().find(is_foreign).filter(|_| !force) {
        bail!(
            "{} exists and was not installed by bustap; move it away, or add --force to replace it",
            file.path.display()
        );
    }
    installed.make_folder(&places.own)?;
    let written = files.iter().try_for_each(|file| {
        let folder = file.path.parent().unwrap_or(&file.path);
        installed.make_folder(folder)?;
        file.write(folder).with_context(|| format!("cannot write {}", file.path.display()))?;
        installed.files.retain(|path| *path != file.path);
        installed.files.push(file.path.clone());
        if file.path == places.colouring {
            installed.colouring = Some(String::from_utf8_lossy(&file.content).into());
        }
        Ok(())
    });
    // Also after a failure, so that the part that was written can be uninstalled.
    let list = places.list();
    fs::write(&list, serde_json::to_vec_pretty(&installed)?)
        .with_context(|| format!("cannot write {}", list.display()))?;
    written
}

/// Gives the files that were removed. A folder that was made for them goes too, unless it has gained others.
pub fn uninstall(places: &Places) -> Result<Vec<PathBuf>> {
    let Installed { files, folders, .. } = Installed::read(places)?;
    let mut removed = Vec::new();
    for file in files.into_iter().chain([places.list()]) {
        match fs::remove_file(&file) {
            Ok(()) => removed.push(file),
            Err(error) if error.kind() == ErrorKind::NotFound => {}
            Err(error) => bail!("cannot remove {}: {error}; close Wireshark and try again", file.display()),
        }
    }
    for folder in folders.iter().rev() {
        let _ = fs::remove_dir(folder);
    }
    Ok(removed)
}
