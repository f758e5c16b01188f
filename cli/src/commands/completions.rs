//! `dblsh completions`.

use clap::CommandFactory;
use clap_complete::Shell;

use crate::failure::Outcome;
use crate::output::print;

#[derive(clap::Args)]
pub(crate) struct Completions {
    /// The shell
    shell: Shell,
}

impl Completions {
    pub(crate) fn run(self) -> Outcome {
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut crate::Cli::command(), "dblsh", &mut script);
        print(String::from_utf8_lossy(&script).trim_end())
    }
}
