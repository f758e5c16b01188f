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
}

/// Runs a command line, whose first word is the program's name, and returns the exit code. It takes over the
/// process's signals, and may end the process.
pub fn run(arguments: impl IntoIterator<Item = OsString>) -> u8 {
    let command = Cli::parse_from(arguments).command;
    if command.is_job() {
        interrupt::listen();
    }
    let code = command.run().map_or_else(failure::Failure::report, |()| 0);
    interrupt::end_if_signalled();
    code
}
