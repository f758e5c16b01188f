//! How a job tells its caller what it is doing.

use dblsh_common::Result;

/// Whoever follows a job: a terminal, say. `()` ignores everything.
pub trait Watcher {
    /// Something that the user should know, as one line.
    fn note(&self, _line: &str) {}

    /// A bad row was left out, after `earlier` others. The line names its place and the cause.
    fn skipped(&self, _earlier: u64, _line: &str) {}

    /// A stage begins that has `total` steps, if that is known. It ends when the result is dropped.
    fn stage(&self, _what: &str, _total: Option<u64>) -> Box<dyn Progress> {
        Box::new(())
    }
}

/// One stage of a job.
pub trait Progress {
    /// Counts steps that were just taken.
    fn advance(&mut self, _steps: u64) {}

    /// Counts steps that an earlier run took, which say nothing of the rate.
    fn skip(&mut self, _steps: u64) {}

    /// Asked between steps. An error stops the job, which can be resumed if it has a journal.
    fn go_on(&self) -> Result<()> {
        Ok(())
    }

    /// Runs something that may write to where the progress is shown.
    fn aside(&mut self, write: &mut dyn FnMut()) {
        write();
    }
}

impl Watcher for () {}

impl Progress for () {}
