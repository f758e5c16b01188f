//! A command that runs while the test goes on.

use std::process::Child;

use tempfile::NamedTempFile;

use crate::stories::eventually;
use crate::workspace::Workspace;

pub(super) struct Background {
    line: String,
    child: Child,
    messages: NamedTempFile,
}

impl Background {
    pub(super) fn start(workspace: &Workspace, line: &str) -> Self {
        let messages = NamedTempFile::new().unwrap();
        let child = workspace.command(line).stderr(messages.reopen().unwrap()).spawn().unwrap();
        Self { line: line.to_owned(), child, messages }
    }

    fn said(&self) -> String {
        std::fs::read_to_string(&self.messages).unwrap()
    }

    pub(super) async fn await_saying(&mut self, words: &str) {
        eventually(&format!("dblsh {} says {words}", self.line), async || {
            assert!(self.child.try_wait().unwrap().is_none(), "{}: {}", self.line, self.said());
            self.said().contains(words)
        })
        .await;
    }

    /// Waits for the command to exit with `code`, having said `words`. Returns all that it said.
    pub(super) async fn ends(mut self, code: i32, words: &str) -> String {
        let what = format!("dblsh {} ends", self.line);
        eventually(&what, async || self.child.try_wait().unwrap().is_some()).await;
        let (status, said) = (self.child.wait().unwrap(), self.said());
        assert!(status.code() == Some(code) && said.contains(words), "{}: {said}", self.line);
        said
    }
}

impl Drop for Background {
    fn drop(&mut self) {
        self.child.kill().and_then(|()| self.child.wait()).unwrap();
    }
}
