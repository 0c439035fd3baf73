//! Where the commands write.

use std::fmt::Display;
use std::fs::File;
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::{Context, Result, anyhow, ensure};
use tempfile::TempPath;

use super::progress;
use crate::port::pipe;

/// Writes a line to standard error. Unlike `eprintln!`, it survives a closed terminal.
pub fn tell(message: impl Display) {
    let _ = progress::suspend(|| writeln!(io::stderr().lock(), "{message}"));
}

/// The reader of our output has seen enough, as `head` does.
pub fn is_closed_pipe(error: &anyhow::Error) -> bool {
    error.downcast_ref::<io::Error>().is_some_and(pipe::is_broken)
}

/// For a command whose exit status is a verdict: any pipe that closes under it is then an error, and no success.
pub fn guard_verdict<T>(result: Result<T>) -> Result<T> {
    result.map_err(|error| if is_closed_pipe(&error) { anyhow!("{error:#}") } else { error })
}

static READER_HAS_GONE: AtomicBool = AtomicBool::new(false);

/// Standard output for a command whose exit status is a verdict, or whose job is not its output. When the reader has
/// gone, the rest is dropped and the command goes on, so that its status is the same behind `| head`.
pub struct Unheeded<W>(pub W);

/// Whether that has happened.
pub fn reader_has_gone() -> bool {
    READER_HAS_GONE.load(Ordering::Relaxed)
}

fn unless_closed<T>(result: io::Result<T>, instead: T) -> io::Result<T> {
    match result {
        Err(error) if pipe::is_broken(&error) => {
            READER_HAS_GONE.store(true, Ordering::Relaxed);
            Ok(instead)
        }
        result => result,
    }
}

impl<W: Write> Write for Unheeded<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        unless_closed(progress::suspend(|| self.0.write(bytes)), bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        unless_closed(self.0.flush(), ())
    }
}

fn is_pipe_or_device(path: &Path) -> bool {
    pipe::is_named(path) || path.metadata().is_ok_and(|found| !found.is_file() && !found.is_dir())
}

fn refusal(path: &Path, error: &io::Error) -> anyhow::Error {
    match error.kind() {
        ErrorKind::AlreadyExists => {
            anyhow!("{} exists already; choose another name, or add --force to replace it", path.display())
        }
        ErrorKind::NotFound => anyhow!("cannot create {}: its folder does not exist; make it first", path.display()),
        _ => anyhow!("cannot create {}: {error}; choose a place that you may write to", path.display()),
    }
}

/// Whether its name promises a document or a picture, which no command writes.
fn is_document(path: &Path) -> bool {
    const NEVER_WRITTEN: [&str; 8] = ["pdf", "doc", "docx", "odt", "xls", "xlsx", "ods", "png"];
    path.extension().is_some_and(|it| NEVER_WRITTEN.iter().any(|known| it.eq_ignore_ascii_case(known)))
}

/// `default` is the extension to suggest in its place.
pub fn ensure_no_document(path: &Path, default: &str) -> Result<()> {
    ensure!(!is_document(path), "bustap cannot write {}; end its name in .{default}", path.display());
    Ok(())
}

/// Creates an output file. One that exists is replaced only with `force`; pipes and devices are simply opened.
pub fn create(path: &Path, force: bool) -> Result<File> {
    if pipe::is_named(path) {
        return pipe::create(path)
            .map_err(|error| anyhow!("cannot open the pipe {}: {error}; start its reader first", path.display()));
    }
    let created = if force || is_pipe_or_device(path) { File::create(path) } else { File::create_new(path) };
    created.map_err(|error| refusal(path, &error))
}

/// An output file that takes its name only when it is whole. Dropping it removes what was written.
pub struct Draft {
    /// None for a pipe or a device, which is written as it is.
    temporary: Option<TempPath>,
    path: PathBuf,
    force: bool,
}

impl Draft {
    /// Refuses what [`create`] refuses.
    pub fn create(path: &Path, force: bool) -> Result<(Self, File)> {
        if is_pipe_or_device(path) || path.is_dir() {
            return Ok((Self { temporary: None, path: path.into(), force }, create(path, force)?));
        }
        if !force && path.symlink_metadata().is_ok() {
            return Err(refusal(path, &ErrorKind::AlreadyExists.into()));
        }
        // A link stays a link, and what it points to is replaced.
        let target = path.canonicalize().unwrap_or_else(|_| path.into());
        let name = target.file_name().unwrap_or_default().to_string_lossy();
        let prefix = format!("{}.", &name[..name.floor_char_boundary(200)]);
        let folder = target.parent().unwrap_or(Path::new("."));
        let made =
            tempfile::Builder::new().prefix(&prefix).suffix(".partial").make_in(folder, |path| File::create_new(path));
        let (file, temporary) = made.map_err(|error| refusal(path, &error))?.into_parts();
        if let Ok(old) = target.metadata() {
            File::options().write(true).open(&target).map_err(|error| refusal(path, &error))?;
            let _ = file.set_permissions(old.permissions());
        }
        Ok((Self { temporary: Some(temporary), path: target, force }, file))
    }

    /// Gives the file its name. It must have been closed.
    pub fn finish(self) -> Result<()> {
        let Some(temporary) = self.temporary else { return Ok(()) };
        let renamed = if self.force { temporary.persist(&self.path) } else { temporary.persist_noclobber(&self.path) };
        renamed.map_err(|failure| refusal(&self.path, &failure.error))
    }

    /// Leaves what was written under its temporary name, and gives that.
    pub fn keep(self) -> Option<PathBuf> {
        self.temporary?.keep().ok()
    }
}

/// Writes a file whole or not at all.
pub fn save(path: &Path, force: bool, content: &[u8]) -> Result<()> {
    let (draft, mut file) = Draft::create(path, force)?;
    file.write_all(content).with_context(|| format!("cannot write {}", path.display()))?;
    drop(file);
    draft.finish()
}

/// The chosen format, or else the one that the output's extension stands for. Any other extension is refused, since
/// the file would not be what its name says.
pub fn format_for<F: Copy>(path: Option<&Path>, chosen: Option<F>, extensions: &[(&str, F)]) -> Result<Option<F>> {
    let Some((path, extension)) = path.and_then(|path| Some((path, path.extension()?.to_ascii_lowercase()))) else {
        return Ok(chosen);
    };
    let named = extensions.iter().find(|(known, _)| extension == *known).map(|(_, format)| *format);
    if chosen.or(named).is_some() && !is_document(path) || is_pipe_or_device(path) {
        return Ok(chosen.or(named));
    }
    let known: Vec<_> = extensions.iter().map(|(known, _)| format!(".{known}")).collect();
    let hint = if extension == "pdf" && known.contains(&".html".into()) {
        ". For a PDF, print the page from a browser"
    } else {
        ""
    };
    Err(anyhow!("bustap cannot write {}; end its name in one of {}{hint}", path.display(), known.join(", ")))
}

/// Refuses an output that would destroy its own input, even with `--force`.
pub fn ensure_distinct(input: &Path, output: &Path) -> Result<()> {
    if pipe::is_named(output) {
        return Ok(());
    }
    match (input.canonicalize(), output.canonicalize()) {
        (Ok(read), Ok(written)) if read == written => {
            Err(anyhow!("{} is also the input; write to another file", output.display()))
        }
        _ => Ok(()),
    }
}
