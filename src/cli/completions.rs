//! `bustap completions` and `bustap man`

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use clap::CommandFactory;
use clap_complete::Shell;
use clap_mangen::Man;

use super::{Cli, Outcome, output};

#[derive(clap::Args)]
pub struct Args {
    #[arg(value_enum)]
    shell: Shell,
}

pub fn run(args: Args) -> Result<Outcome> {
    // Written through a buffer, since the generator panics on a closed pipe.
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut Cli::command(), "bustap", &mut script);
    io::stdout().write_all(&script)?;
    Ok(Outcome::Done)
}

#[derive(clap::Args)]
pub struct ManArgs {
    /// Write a page for each command into this folder, instead of printing the main page
    #[arg(short, long, value_name = "FOLDER")]
    output: Option<PathBuf>,
    /// Replace pages that exist
    #[arg(long)]
    force: bool,
}

fn write_pages(command: &clap::Command, folder: &Path, force: bool) -> Result<()> {
    let page = Man::new(command.clone());
    page.render(&mut output::create(&folder.join(page.get_filename()), force)?)?;
    command.get_subcommands().try_for_each(|inner| write_pages(inner, folder, force))
}

pub fn run_man(args: ManArgs) -> Result<Outcome> {
    let mut command = Cli::command().disable_help_subcommand(true);
    command.build();
    match args.output {
        None => Man::new(command).render(&mut io::stdout())?,
        Some(folder) => {
            std::fs::create_dir_all(&folder).with_context(|| format!("cannot create {}", folder.display()))?;
            write_pages(&command, &folder, args.force)?;
        }
    }
    Ok(Outcome::Done)
}
