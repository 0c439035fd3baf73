//! `bustap wireshark`

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, bail};

use super::Outcome;
use super::options::load_protocol;
use super::output::tell;
use crate::line::sheet::words;
use crate::protocol::Protocol;
use crate::wireshark::install::{self, Places};
use crate::wireshark::{colouring, plugin};

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Install or update the plugin and the capture interface, for this user
    Install {
        #[command(flatten)]
        tables: Tables,
        /// Replace files of the same names that bustap did not install, and maps that clash with these
        #[arg(long)]
        force: bool,
    },
    /// Remove all that was installed
    Uninstall,
    /// Print the plugin, for a computer without bustap or a Wireshark in an unusual place
    Plugin(Tables),
}

#[derive(clap::Args)]
struct Tables {
    /// Your own protocols and register maps, to be decoded as well
    #[arg(value_name = "FILE.toml")]
    files: Vec<PathBuf>,
    /// The same, as other commands take them
    #[arg(short, long, value_name = "FILE.toml")]
    protocol: Vec<PathBuf>,
}

/// A user's protocol, and the file that it came from.
type Own = (Arc<Protocol>, PathBuf);

impl Tables {
    fn load(self) -> Result<Vec<Own>> {
        let mut own: Vec<Own> = Vec::new();
        for path in self.files.into_iter().chain(self.protocol) {
            let protocol = load_protocol(&path.to_string_lossy())?;
            if protocol.is_built_in() {
                continue;
            }
            let clashes = |(known, _): &&Own| known.name() == protocol.name() && protocol.wire().is_some();
            if let Some((_, other)) = own.iter().find(clashes) {
                bail!(
                    "{} and {} are both called {}; give one another `name`",
                    other.display(),
                    path.display(),
                    protocol.name()
                );
            }
            own.push((protocol, path));
        }
        Ok(own)
    }
}

/// Wireshark knows a protocol by its name, so the extensions that share one are joined.
fn joined(own: &[Own]) -> Result<Vec<Arc<Protocol>>> {
    let mut by_name = std::collections::BTreeMap::<_, Vec<_>>::new();
    own.iter().for_each(|(protocol, _)| by_name.entry(protocol.name()).or_default().push(protocol));
    let join = |all: Vec<&Arc<Protocol>>| match all[..] {
        [only] => Ok(Arc::clone(only)),
        _ => Protocol::together(&all.iter().map(|protocol| &***protocol).collect::<Vec<_>>()).map(Arc::new),
    };
    by_name.into_values().map(join).collect()
}

fn generate(own: &[Own]) -> Result<String> {
    plugin::generate(&joined(own)?)
}

/// Several maps may go by their built-in protocol's name, so their copies are told apart by their files' names.
fn copy_name(protocol: &Protocol, path: &Path) -> String {
    let file = words(&path.file_name().unwrap_or_default().to_string_lossy()).replace(' ', "-");
    let is_shared = Protocol::built_in(protocol.name()).is_some();
    if is_shared { format!("{}-{}", protocol.name(), file.trim_end_matches("-toml")) } else { protocol.name().into() }
}

pub fn run(args: Args) -> Result<Outcome> {
    match args.action {
        Action::Install { tables, force } => install(tables.load()?, force)?,
        Action::Uninstall => uninstall()?,
        Action::Plugin(tables) => io::stdout().write_all(generate(&tables.load()?)?.as_bytes())?,
    }
    Ok(Outcome::Done)
}

/// What was installed before stays, unless it is given again or cannot stand beside what is.
fn install(mut own: Vec<Own>, force: bool) -> Result<()> {
    let places = Places::of_user()?;
    joined(&own)?;
    let mut copies: Vec<(String, Vec<u8>)> = Vec::new();
    for (protocol, path) in &own {
        let name = copy_name(protocol, path);
        if copies.iter().any(|(known, _)| *known == name) {
            bail!("{} has the name of another of these files; rename it", path.display());
        }
        copies.push((name, protocol.text.as_bytes().into()));
    }
    let mut replaced = Vec::new();
    for path in places.tables() {
        let name = path.file_stem().unwrap_or_default().to_string_lossy().into_owned();
        if copies.iter().any(|(given, _)| *given == name) {
            continue;
        }
        let advice = || format!("cannot keep the protocol in {}; mend that copy or delete it", path.display());
        let protocol = Protocol::load(&path.to_string_lossy()).with_context(advice)?;
        own.push((Arc::clone(&protocol), path.clone()));
        match joined(&own) {
            Ok(_) => copies.push((name, protocol.text.as_bytes().into())),
            Err(_) if force => replaced.extend(own.pop().map(|(_, path)| path)),
            Err(error) => return Err(error.context(format!("{name} is installed already; to replace it, add --force"))),
        }
    }
    let (mut files, rules) = (install::files(&places, generate(&own)?, copies)?, install::colouring(&places)?);
    let colours_by_itself = rules.is_some();
    files.extend(rules);
    install::install(&places, &files, force)?;
    for path in replaced {
        std::fs::remove_file(&path).with_context(|| format!("cannot remove {}", path.display()))?;
        tell(format_args!("removed {}, which did not fit beside the new files", path.display()));
    }
    let mut out = io::stdout().lock();
    for file in &files {
        writeln!(out, "wrote {} ({})", file.path.display(), file.purpose)?;
    }
    writeln!(out, "wrote {} (the list of these, for uninstall)", places.list().display())?;
    tell("Restart Wireshark. It then decodes bustap's exports, and lists \"RS-485 bus\" among its interfaces.");
    if !colours_by_itself {
        tell(format_args!(
            "Your colouring rules are left as they are. To see damaged frames in colour, add this one at the top of \
             View > Coloring Rules: {}",
            colouring::SHORT_FILTER
        ));
    }
    #[cfg(unix)]
    tell(match nix::unistd::geteuid().is_root() {
        true => {
            "warning: this installed for root, but Wireshark 4.4 and later skip the plugin when run as root. Install \
             and run both as an ordinary user, without sudo."
        }
        false => "Do not start it with sudo: as root, Wireshark 4.4 and later skip the plugin.",
    });
    Ok(())
}

fn uninstall() -> Result<()> {
    let removed = install::uninstall(&Places::of_user()?)?;
    if removed.is_empty() {
        tell("Nothing of bustap's is installed in Wireshark for this user.");
    }
    let mut out = io::stdout().lock();
    Ok(removed.iter().try_for_each(|path| writeln!(out, "removed {}", path.display()))?)
}
