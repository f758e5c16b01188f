//! `dblsh`: the one binary.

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

use std::process::ExitCode;

use clap::Parser;

/// Nearest-neighbour search built on DB-LSH: name the recall that you need, and tune nothing.
#[derive(Parser)]
#[command(name = "dblsh", version, arg_required_else_help = true)]
struct Cli {
    #[command(subcommand)]
    command: commands::Command,
}

fn main() -> ExitCode {
    let command = Cli::parse().command;
    if command.is_job() {
        interrupt::listen();
    }
    let code = command.run().map_or_else(failure::Failure::report, |()| ExitCode::SUCCESS);
    interrupt::end_if_signalled();
    code
}
