//! The `dblsh` program, as a function: for the binary, and for the Python wheel.

mod allocator;
mod arguments;
mod backup;
mod commands;
mod failure;
mod file_index;
mod generated;
mod interrupt;
mod loader;
mod output;
mod progress;
mod queries;
mod remote;
mod results;
mod running;
mod summary;
mod whole_collection;

use std::ffi::OsString;

use clap::Parser;

/// Nearest-neighbour search built on DB-LSH: name the recall that you need, and tune nothing.
#[derive(Parser)]
#[command(name = "dblsh", version, arg_required_else_help = true)]
struct Cli {
    #[command(subcommand)]
    command: commands::Command,
    /// The exit code for a failure that no retry mends, such as missing or bad input or a wrong key
    #[arg(long, global = true, env = "DBLSH_PERMANENT_EXIT_CODE", value_name = "CODE", default_value_t = 1, value_parser = clap::value_parser!(u8).range(1..), hide_short_help = true)]
    permanent_exit_code: u8,
}

/// Runs a command line, whose first word is the program's name, and returns the exit code. It takes over the
/// process's signals, and may end the process.
pub fn run(arguments: impl IntoIterator<Item = OsString>) -> u8 {
    let Cli { command, permanent_exit_code } = Cli::parse_from(arguments);
    if command.is_job() {
        interrupt::listen();
    }
    let code = command.run().map_or_else(|it| it.report(permanent_exit_code), |()| 0);
    interrupt::end_if_signalled();
    code
}
