//! A command that runs while the test goes on.

use std::os::unix::process::ExitStatusExt;
use std::process::{Child, ExitStatus};

use tempfile::NamedTempFile;

use crate::stories::eventually;
use crate::workspace::Workspace;

pub(crate) struct Background {
    line: String,
    child: Child,
    messages: NamedTempFile,
}

impl Background {
    pub(crate) fn start(workspace: &Workspace, line: &str) -> Self {
        let messages = NamedTempFile::new().unwrap();
        let child = workspace.command(line).stderr(messages.reopen().unwrap()).spawn().unwrap();
        Self { line: line.to_owned(), child, messages }
    }

    fn said(&self) -> String {
        std::fs::read_to_string(&self.messages).unwrap()
    }

    pub(crate) async fn await_saying(&mut self, words: &str) {
        eventually(&format!("dblsh {} says {words}", self.line), async || {
            assert!(self.child.try_wait().unwrap().is_none(), "{}: {}", self.line, self.said());
            self.said().contains(words)
        })
        .await;
    }

    /// Sends a signal, such as `STOP`.
    pub(crate) fn signal(&self, name: &str) {
        crate::processes::signal(&self.child, name);
    }

    /// Waits for the command to end by the signal with this number. Returns all that it said.
    pub(crate) async fn ends_by(mut self, signal: i32) -> String {
        let status = self.await_end().await;
        assert_eq!(status.signal(), Some(signal), "{}: {}", self.line, self.said());
        self.said()
    }

    async fn await_end(&mut self) -> ExitStatus {
        let what = format!("dblsh {} ends", self.line);
        eventually(&what, async || self.child.try_wait().unwrap().is_some()).await;
        self.child.wait().unwrap()
    }

    /// Waits for the command to exit with `code`, having said `words`. Returns all that it said.
    pub(crate) async fn ends(mut self, code: i32, words: &str) -> String {
        let (status, said) = (self.await_end().await, self.said());
        assert!(status.code() == Some(code) && said.contains(words), "{}: {said}", self.line);
        said
    }
}

impl Drop for Background {
    fn drop(&mut self) {
        self.child.kill().and_then(|()| self.child.wait()).unwrap();
    }
}
