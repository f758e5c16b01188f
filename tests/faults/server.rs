//! One server's process, through all its lives.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::thread::JoinHandle;

use dblsh_node::ReservedPort;

use crate::logs::Logs;

/// Leads the servers' process group, and kills it when its input closes. The servers thus end with
/// the test even if that is itself killed.
pub(crate) struct Warden(Child);

impl Warden {
    pub(crate) fn start() -> Self {
        let mut shell = Command::new("sh");
        shell.args(["-c", "read line; kill -s KILL -- -$$"]).stdin(Stdio::piped());
        Self(shell.process_group(0).spawn().unwrap())
    }
}

impl Drop for Warden {
    fn drop(&mut self) {
        // This closes its input first.
        self.0.wait().ok();
    }
}

pub(crate) struct Server {
    pub(crate) name: String,
    /// Where other nodes reach it, through its proxy.
    pub(crate) advertised: String,
    port: ReservedPort,
    data: PathBuf,
    command: Command,
    running: Option<(Child, JoinHandle<()>)>,
}

impl Server {
    /// `role` is the command and its own flags.
    pub(crate) fn new(
        folder: &Path,
        name: String,
        role: &str,
        (port, advertised): (ReservedPort, String),
        warden: &Warden,
    ) -> Self {
        let binary = std::env::var_os("DBLSH_BINARY").filter(|path| !path.is_empty());
        let mut command = Command::new(binary.unwrap_or(env!("CARGO_BIN_EXE_dblsh").into()));
        let data = folder.join(&name);
        command.args(role.split_whitespace()).arg("--data").arg(&data);
        command.args(["--listen", port.address(), "--advertise", &advertised]);
        command.args(["--threads", "2", "--log", "debug", "--log-format", "json"]);
        command.env_clear().stdin(Stdio::null()).stderr(Stdio::piped());
        command.process_group(warden.0.id() as i32);
        Self { name, advertised, port, data, command, running: None }
    }

    /// Where the test reaches it, whatever links are cut.
    pub(crate) fn address(&self) -> &str {
        self.port.address()
    }

    /// Returns the process's id.
    pub(crate) fn start(&mut self, node: usize, logs: &Logs) -> u32 {
        assert!(self.running.is_none(), "{} runs already", self.name);
        let file = File::options().create(true).append(true).open(self.data.with_extension("log"));
        let mut child = self.command.spawn().unwrap();
        let follower = logs.follow(node, child.stderr.take().unwrap(), file.unwrap());
        self.running.insert((child, follower)).0.id()
    }

    /// How it ended, if it has ended by itself.
    pub(crate) fn exit(&mut self) -> Option<ExitStatus> {
        self.running.as_mut()?.0.try_wait().unwrap()
    }

    /// `kill -9`. Returns once its log has been read to the end.
    pub(crate) fn kill(&mut self) {
        if let Some((mut child, follower)) = self.running.take() {
            child.kill().and_then(|()| child.wait()).ok();
            follower.join().ok();
        }
    }

    /// Sends a signal, such as `STOP`.
    pub(crate) fn signal(&self, name: &str) {
        let line = format!("kill -s {name} {}", self.running.as_ref().unwrap().0.id());
        assert!(Command::new("sh").args(["-c", &line]).status().unwrap().success());
    }

    pub(crate) fn wipe(&self) {
        fs::remove_dir_all(&self.data).unwrap();
    }

    /// The files of checkpoints that it has begun to receive, and not finished.
    pub(crate) fn partial_files(&self) -> BTreeSet<PathBuf> {
        let inside = |folder: PathBuf| fs::read_dir(folder).into_iter().flatten().flatten();
        inside(self.data.join("shards"))
            .flat_map(|shard| inside(shard.path().join("group/incoming")))
            .filter(|file| file.file_name().to_string_lossy().starts_with(".tmp"))
            .map(|file| file.path())
            .collect()
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.kill();
    }
}
