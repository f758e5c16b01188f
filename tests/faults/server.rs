//! One server's process, through all its lives.

use std::collections::BTreeSet;
use std::fs::{self, DirEntry, File};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::Arc;
use std::thread::JoinHandle;

use dblsh_node::ReservedPort;

use crate::disk::{Disk, Library};
use crate::logs::Logs;
use crate::security::Security;

/// What all servers of a cluster are started with.
pub(crate) struct Surroundings {
    pub(crate) folder: PathBuf,
    pub(crate) library: Library,
    pub(crate) security: Security,
}

pub(crate) struct Server {
    pub(crate) name: String,
    /// Where other nodes reach it, through its proxy.
    pub(crate) advertised: String,
    /// What its next start runs.
    pub(crate) binary: PathBuf,
    pub(crate) disk: Disk,
    port: ReservedPort,
    role: String,
    surroundings: Arc<Surroundings>,
    running: Option<(Child, JoinHandle<()>)>,
}

impl Server {
    /// `role` is the command and its own flags.
    pub(crate) fn new(
        name: String,
        binary: &Path,
        role: String,
        (port, advertised): (ReservedPort, String),
        surroundings: Arc<Surroundings>,
    ) -> Self {
        let (binary, disk) = (binary.to_owned(), Disk::new(surroundings.folder.join(&name)));
        Self { name, advertised, binary, disk, port, role, surroundings, running: None }
    }

    fn command(&self) -> Command {
        let mut command = Command::new(&self.binary);
        command.args(self.role.split_whitespace()).arg("--data").arg(&self.disk.data);
        command.args(["--listen", self.address(), "--advertise", &self.advertised]);
        command.args(["--threads", "2", "--log", "debug", "--log-format", "json"]);
        command.env_clear().envs(self.surroundings.security.variables());
        // As a variable, it is ignored by the releases that lack the flag.
        command.env("DBLSH_SEGMENT_BYTES", "1000000");
        self.disk.attach(&self.surroundings.library, &mut command);
        command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::piped());
        command
    }

    /// Where the test reaches it, whatever links are cut.
    pub(crate) fn address(&self) -> &str {
        self.port.address()
    }

    /// Returns the process's id.
    pub(crate) fn start(&mut self, node: usize, logs: &Logs) -> u32 {
        assert!(self.running.is_none(), "{} runs already", self.name);
        let file =
            File::options().create(true).append(true).open(self.disk.data.with_extension("log"));
        let mut child = self.command().spawn().unwrap();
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

    pub(crate) fn replica_folders(&self) -> impl Iterator<Item = PathBuf> {
        inside(self.disk.data.join("shards")).map(|folder| folder.path())
    }

    /// The files of checkpoints that it has begun to receive, and not finished.
    pub(crate) fn partial_files(&self) -> BTreeSet<PathBuf> {
        self.replica_folders()
            .flat_map(|folder| inside(folder.join("group/incoming")))
            .filter(|file| file.file_name().to_string_lossy().starts_with(".tmp"))
            .map(|file| file.path())
            .collect()
    }
}

fn inside(folder: PathBuf) -> impl Iterator<Item = DirEntry> {
    fs::read_dir(folder).into_iter().flatten().flatten()
}

impl Drop for Server {
    fn drop(&mut self) {
        self.kill();
    }
}
