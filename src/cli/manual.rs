//! Shell completions and the manual page, both made from the definitions of the flags.

use clap::CommandFactory;
use clap_mangen::Man;

use super::commands::Cli;
use super::exit::Exit;
use super::help::with_help_flag;
use super::output;
use crate::error::Result;

pub fn completions(shell: clap_complete::Shell) -> Result<Exit> {
    // The generator panics if a write fails, so it writes to memory.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut with_help_flag(Cli::command()), "qnsolve", &mut script);
    output::list(|out| out.write_all(&script)).map(|()| Exit::Success)
}

/// One page, with a section for each command that has flags of its own.
pub fn page() -> Result<Exit> {
    let command = Cli::command().disable_help_subcommand(true);
    output::list(|out| {
        let page = Man::new(with_help_flag(command.clone()));
        page.render_title(out)?;
        page.render_name_section(out)?;
        page.render_synopsis_section(out)?;
        page.render_options_section(out)?;
        for subcommand in command.get_subcommands().filter(|subcommand| subcommand.get_name() != "solve") {
            writeln!(
                out,
                ".SH \"QNSOLVE {}\"\n{}",
                subcommand.get_name().to_uppercase(),
                subcommand.get_about().unwrap_or_default()
            )?;
            let mut options = Vec::new();
            Man::new(with_help_flag(subcommand.clone())).render_options_section(&mut options)?;
            out.write_all(String::from_utf8_lossy(&options).replace(".SH ", ".SS ").as_bytes())?;
        }
        writeln!(
            out,
            ".SH EXAMPLES\n.nf\n{}\n.fi",
            command.get_after_help().unwrap_or_default().to_string().trim_start_matches("Examples:\n")
        )
    })?;
    Ok(Exit::Success)
}
