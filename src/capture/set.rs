//! A rotated set: `site.btap` is recorded as `site.000001.btap`, `site.000002.btap` and so on.

use std::collections::VecDeque;
use std::ffi::OsStr;
use std::fs::File;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};

use super::Reader;

/// The files that go by one name.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Set {
    /// The name without its extension.
    stem: PathBuf,
}

impl Set {
    pub fn named(name: &Path) -> Self {
        let has_extension = name.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("btap"));
        Self { stem: if has_extension { name.with_extension("") } else { name.into() } }
    }

    /// The set that a file belongs to, with its number there.
    fn of_member(path: &Path) -> Option<(Self, u64)> {
        let numbered = path.extension().filter(|&extension| extension == "btap").map(|_| path.with_extension(""))?;
        let digits = numbered.extension().and_then(OsStr::to_str)?;
        let number = digits.parse().ok().filter(|number: &u64| format!("{number:06}") == digits)?;
        Some((Self { stem: numbered.with_extension("") }, number))
    }

    pub fn member(&self, number: u64) -> PathBuf {
        self.stem.with_added_extension(format!("{number:06}.btap"))
    }

    /// The numbers of the files that exist, oldest first.
    pub fn numbers(&self) -> Vec<u64> {
        let members = members_in(self.stem.parent().unwrap_or(Path::new("")));
        let ours = members.into_iter().filter(|(set, _)| set.stem.file_name() == self.stem.file_name());
        ours.map(|(_, number)| number).collect()
    }
}

fn members_in(folder: &Path) -> Vec<(Set, u64)> {
    let entries = Path::new(".").join(folder).read_dir().into_iter().flatten().flatten();
    let mut members: Vec<_> = entries.filter_map(|entry| Set::of_member(&folder.join(entry.file_name()))).collect();
    members.sort();
    members
}

/// Reads a rotated set as one capture, given its folder or the name that it was recorded under.
/// None if `path` is a file, or stands for no set.
pub fn open_set(path: &Path) -> Result<Option<Reader>> {
    let set = if path.is_dir() {
        let mut sets: Vec<_> = members_in(path).into_iter().map(|(set, _)| set).collect();
        sets.dedup();
        if sets.len() > 1 {
            let names: Vec<_> = sets.iter().map(|set| format!("{}.btap", set.stem.display())).collect();
            bail!("{} holds several rotated sets; name one of {}", path.display(), names.join(", "));
        }
        sets.pop()
    } else {
        (!path.exists()).then(|| Set::named(path))
    };
    let Some(set) = set else { return Ok(None) };
    let mut files: VecDeque<_> = set.numbers().into_iter().map(|number| set.member(number)).collect();
    let size = files.iter().filter_map(|file| file.metadata().ok()).map(|found| found.len()).sum();
    let Some(first) = files.pop_front() else { return Ok(None) };
    let name = first.display().to_string();
    let input = File::open(first).with_context(|| format!("cannot read {name}"))?;
    Reader::followed_by(Box::new(input), &name, files, Some(size)).map(Some)
}
