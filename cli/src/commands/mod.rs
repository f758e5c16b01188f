//! The subcommands.

mod demo;
mod knn;

use crate::failure::Outcome;

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Search generated data, and compare recall and speed with the exact scan
    Demo(demo::Demo),
    /// Find the nearest rows of one file for each row of another, without a server
    #[command(
        after_help = "Example:\n  dblsh knn base.npy queries.npy -k 10 --recall 0.99 -o neighbours.csv"
    )]
    Knn(knn::Knn),
}

impl Command {
    pub(crate) fn run(self) -> Outcome {
        match self {
            Self::Demo(command) => command.run(),
            Self::Knn(command) => command.run(),
        }
    }
}
