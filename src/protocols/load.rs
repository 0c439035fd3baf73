//! From a name, a path or a text to a [`Protocol`].

use std::path::Path;
use std::sync::{Arc, Once, OnceLock};

use anyhow::{Context as _, Result, bail, ensure};

use super::parts::{self, LARGEST_FILE, Part};
use super::{BuiltIn, REGISTRY, SCRIPTS, custom, raw};
use crate::dissect::model::Envelope;
use crate::dissect::{self, Library, suggest};
use crate::line::PortInfo;
use crate::line::text::{self, Printable};
use crate::protocol::Protocol;

fn all() -> impl Iterator<Item = &'static BuiltIn> {
    REGISTRY.iter().copied().chain([&raw::BUILT_IN])
}

/// What a table may build on.
pub fn library() -> Library {
    Library {
        tables: REGISTRY.iter().map(|built_in| (built_in.name, built_in.table)).collect(),
        envelopes: all().map(|built_in| (built_in.envelope.name, built_in.envelope)).collect(),
        scripts: SCRIPTS,
    }
}

impl Protocol {
    /// A built-in protocol by its name, or a user's by its path. Several maps or extensions are given with commas
    /// between them, each with its options behind it: `meter.csv:unit=1,pump.toml:unit=2`.
    pub fn load(name: &str) -> Result<Arc<Self>> {
        if let Some(protocol) = Self::built_in(name) {
            return Ok(protocol);
        }
        let path = Path::new(name);
        if path.extension().is_none() && path.components().count() < 2 && !path.is_file() {
            let known: Vec<_> = all().map(|built_in| built_in.name).chain(super::aliases()).collect();
            let remedy = match suggest::nearest(name, known.iter().copied()) {
                Some(meant) => format!("did you mean `{meant}`?"),
                None => format!("choose from {}, or give a table's path, such as my.toml", known.join(", ")),
            };
            bail!("there is no protocol `{}`; {remedy}", Printable(name));
        }
        let parts = Part::split(name);
        let mut protocol = match &parts[..] {
            [only] if only.is_plain() => {
                let bytes = only.read()?;
                let remedy = "it is read as Windows-1252; if names look wrong, save it as UTF-8";
                let remark = |line| format!("note: {}, line {line} is not UTF-8, so {remedy}", Printable(name));
                let remarks = Vec::from_iter(text::first_guessed_line(&bytes).map(remark));
                Self { remarks, ..Self::compile(&text::decode(&bytes), name)? }
            }
            _ => {
                let mut remarks = Vec::new();
                let tables = parts.iter().map(|part| Ok((Printable(part.path).to_string(), part.table(&mut remarks)?)));
                let joined = Self::join(tables.collect::<Result<_>>()?)?;
                Self { remarks, ..joined }
            }
        };
        // A capture stores the argument, and may be opened from another folder.
        protocol.argument = parts.iter().map(Part::absolute).collect::<Vec<_>>().join(",");
        Ok(Arc::new(protocol))
    }

    /// One protocol that does what all these extensions of one built-in protocol do.
    pub(crate) fn together(all: &[&Self]) -> Result<Self> {
        Self::join(
            all.iter().map(|it| Ok((Printable(&it.argument).to_string(), it.text.parse()?))).collect::<Result<_>>()?,
        )
    }

    fn join(tables: Vec<(String, toml::Table)>) -> Result<Self> {
        let origins: Vec<_> = tables.iter().map(|(origin, _)| origin.clone()).collect();
        let compiled = Self::compile(&parts::join(tables)?, &format!("{} as compiled", origins.join(" with ")));
        match &origins[..] {
            [first, _, ..] => compiled.with_context(|| {
                format!("these files do not fit together; if each is for its own unit, say so, as in {first}:unit=1")
            }),
            _ => compiled,
        }
    }

    /// The protocol that a capture names for a port, if it names one. No file is opened.
    pub fn recorded(port: &PortInfo) -> Result<Option<Arc<Self>>> {
        let Some(name) = port.protocol.as_deref().filter(|&name| name != "auto") else { return Ok(None) };
        match &port.table {
            Some(text) => Self::from_toml(text, name).map(Some),
            None => Self::built_in(name).map(Some).with_context(|| format!("the table {} is missing", Printable(name))),
        }
    }

    /// Makes this the port's protocol, with all that it takes to load it again.
    pub fn record_in(&self, port: &mut PortInfo) {
        port.protocol = Some(self.argument.clone());
        port.table = (!self.is_built_in).then(|| Arc::clone(&self.text));
    }

    /// Reads the table that a port names by its path alone, as older captures do, so that the port carries it.
    pub fn resolve(port: &mut PortInfo) -> Result<()> {
        match (Self::recorded(port), &port.protocol) {
            (Err(_), Some(path)) if port.table.is_none() => port.table = Some(Arc::clone(&Self::load(path)?.text)),
            (recorded, _) => drop(recorded?),
        }
        Ok(())
    }

    /// A protocol from a table's text. `origin` names the text in error messages.
    pub fn from_toml(text: &str, origin: &str) -> Result<Arc<Self>> {
        Self::compile(text.trim_start_matches('\u{FEFF}'), origin).map(Arc::new)
    }

    fn compile(text: &str, origin: &str) -> Result<Self> {
        let largest = LARGEST_FILE >> 20;
        ensure!(text.len() as u64 <= LARGEST_FILE, "{origin} is over {largest} MiB, too large for a protocol table");
        let table = Arc::new(dissect::load(text, origin, &library())?);
        let owner = all().find(|built_in| table.envelope == Envelope::BuiltIn(built_in.envelope));
        Ok(Self {
            table,
            link_layer: owner.map_or(&custom::Described, |built_in| built_in.link_layer),
            facts: OnceLock::new(),
            text: text.into(),
            argument: origin.to_owned(),
            is_built_in: false,
            generation: 0,
            remarks: Vec::new(),
        })
    }

    /// A built-in protocol by its name, in which `-` may stand for `_`. Each is parsed once, and no file is opened.
    pub fn built_in(name: &str) -> Option<Arc<Self>> {
        static LOADED: [OnceLock<Arc<Protocol>>; REGISTRY.len() + 1] = [const { OnceLock::new() }; REGISTRY.len() + 1];
        all().zip(&LOADED).find_map(|(built_in, loaded)| {
            let plain = || {
                let compiled = || Self::compile(built_in.table, built_in.name).expect("built-in tables are tested");
                loaded.get_or_init(|| Arc::new(Self { is_built_in: true, ..compiled() }))
            };
            match built_in.aliases.iter().find(|alias| alias.0.eq_ignore_ascii_case(name)) {
                Some(&(alias, generation)) => {
                    Some(Arc::new(Self { argument: alias.to_owned(), generation, ..Self::clone(plain()) }))
                }
                None => built_in.name.eq_ignore_ascii_case(&name.replace('-', "_")).then(|| Arc::clone(plain())),
            }
        })
    }

    /// The protocols that detection chooses from.
    pub fn detectable() -> impl Iterator<Item = Arc<Self>> {
        // Compiling the tables is most of a short run's time, so two threads start from the two ends.
        static COMPILED: Once = Once::new();
        COMPILED.call_once(|| {
            let from_behind = || REGISTRY.iter().rev().for_each(|built_in| drop(Self::built_in(built_in.name)));
            // Without a second thread, this one compiles them all.
            let _ = std::thread::Builder::new().spawn(from_behind);
        });
        super::names().filter_map(Self::built_in)
    }

    /// What the bytes are shown as when no protocol fits.
    pub fn raw() -> Arc<Self> {
        Self::built_in(raw::BUILT_IN.name).expect("raw is built in")
    }
}
