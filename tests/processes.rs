//! Servers as real processes, for tests in which a kill matters.

use std::fs::File;
use std::path::PathBuf;
use std::process::{Child, Command};

use dblsh_client::Client;
use dblsh_node::ReservedPort;

use crate::stories::{HUNG, eventually};
use crate::workspace::Workspace;

pub(crate) fn signal(child: &Child, name: &str) {
    let line = format!("kill -s {name} {}", child.id());
    assert!(Command::new("sh").args(["-c", &line]).status().unwrap().success());
}

pub(crate) struct Server {
    command: Command,
    child: Option<Child>,
    port: ReservedPort,
    log: PathBuf,
}

impl Server {
    /// `role` is the command and its own flags; the data is in the workspace's folder `data`.
    pub(crate) fn new(workspace: &Workspace, role: &str, data: &str, port: ReservedPort) -> Self {
        let log = workspace.path(&format!("{data}.log"));
        let mut command =
            workspace.command(&format!("{role} --data {data} --listen {}", port.address()));
        command.stderr(File::create(&log).unwrap());
        Self { command, child: None, port, log }
    }

    /// A running `dblsh serve`.
    pub(crate) async fn serve(workspace: &Workspace, data: &str) -> Self {
        let mut server = Self::new(workspace, "serve", data, ReservedPort::new().unwrap());
        server.start();
        server.await_ready().await;
        server
    }

    pub(crate) fn address(&self) -> &str {
        self.port.address()
    }

    pub(crate) async fn client(&self) -> Client {
        Client::connect(self.address()).await.unwrap()
    }

    pub(crate) fn start(&mut self) {
        self.child.get_or_insert_with(|| self.command.spawn().unwrap());
    }

    /// Starts it from a shell that first runs `setup`, such as a `ulimit`.
    pub(crate) fn start_after(&mut self, setup: &str) {
        let mut shell = Command::new("sh");
        shell.args(["-c", &format!(r#"{setup}; exec "$0" "$@""#)]);
        shell.arg(self.command.get_program()).args(self.command.get_args()).env_clear();
        shell.current_dir(self.command.get_current_dir().unwrap());
        self.child = Some(shell.stderr(File::create(&self.log).unwrap()).spawn().unwrap());
    }

    pub(crate) fn log(&self) -> String {
        std::fs::read_to_string(&self.log).unwrap_or_default()
    }

    /// One of its files under `/proc`.
    pub(crate) fn process_file(&self, name: &str) -> String {
        let id = self.child.as_ref().unwrap().id();
        std::fs::read_to_string(format!("/proc/{id}/{name}")).unwrap()
    }

    pub(crate) async fn await_ready(&mut self) {
        let url = format!("http://{}/readyz", self.address());
        eventually("the server is ready", async || {
            assert!(
                self.child.as_mut().unwrap().try_wait().unwrap().is_none(),
                "the server has exited"
            );
            crate::http::agent().get(&url).call().is_ok_and(|reply| reply.status() == 200)
        })
        .await;
    }

    /// `kill -9`.
    pub(crate) fn kill(&mut self) {
        if let Some(mut child) = self.child.take() {
            child.kill().unwrap();
            child.wait().unwrap();
        }
    }

    /// Sends a signal, such as `STOP`.
    pub(crate) fn signal(&self, name: &str) {
        signal(self.child.as_ref().unwrap(), name);
    }

    /// Waits for it to end by itself, and returns its exit code and its log.
    pub(crate) async fn await_exit(&mut self) -> (Option<i32>, String) {
        let mut child = self.child.take().unwrap();
        eventually("the server exits", async || child.try_wait().unwrap().is_some()).await;
        (child.wait().unwrap().code(), self.log())
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.kill();
        if std::thread::panicking() {
            eprintln!("--- {}\n{}", self.log.display(), self.log());
        }
    }
}

/// Three coordinators, then three workers.
pub(crate) struct Processes {
    pub(crate) servers: Vec<Server>,
    pub(crate) workspace: Workspace,
}

impl Processes {
    /// Starts the workers before the coordinators, as any order has to work.
    pub(crate) async fn start() -> Self {
        let (workspace, ports) = (Workspace::new(), [(); 6].map(|()| ReservedPort::new().unwrap()));
        let peers = ports[..3].iter().map(ReservedPort::address).collect::<Vec<_>>().join(",");
        let server = |(index, port)| {
            let role = if index < 3 { "coordinator --peers" } else { "worker --join" };
            Server::new(&workspace, &format!("{role} {peers}"), &format!("node-{index}"), port)
        };
        let mut cluster =
            Self { servers: ports.into_iter().enumerate().map(server).collect(), workspace };
        cluster.start_all().await;
        cluster
    }

    pub(crate) async fn start_all(&mut self) {
        self.servers.iter_mut().rev().for_each(Server::start);
        for server in &mut self.servers {
            server.await_ready().await;
        }
    }

    pub(crate) fn at(&mut self, address: &str) -> &mut Server {
        self.servers.iter_mut().find(|server| server.address() == address).unwrap()
    }

    pub(crate) fn url(&self) -> String {
        self.servers[..3].iter().map(Server::address).collect::<Vec<_>>().join(",")
    }

    pub(crate) async fn client(&self) -> Client {
        Client::connect(&self.url()).await.unwrap().with_patience(HUNG)
    }
}
