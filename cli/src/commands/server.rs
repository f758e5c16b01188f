//! `dblsh serve`, `coordinator` and `worker`.

use std::io::IsTerminal;
use std::num::NonZeroUsize;
use std::path::PathBuf;

use dblsh_common::Error;
use dblsh_index::Kernel;
use dblsh_node::{Node, NodeConfig, Role};
use tokio::signal::unix::{SignalKind, signal};
use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

use crate::failure::{Failure, Outcome};
use crate::remote::runtime;

/// Threads for the network at most. Searching and sealing have their own.
const NETWORK_THREADS: usize = 8;

#[derive(clap::Args)]
struct Server {
    /// The folder that holds this node's data
    #[arg(long, env = "DBLSH_DATA", value_name = "DIR")]
    data: PathBuf,
    /// The address for gRPC and HTTP alike
    #[arg(long, env = "DBLSH_LISTEN", value_name = "ADDR", default_value = "127.0.0.1:7700")]
    listen: String,
    /// The address at which other nodes reach this one [default: that of --listen]
    #[arg(long, env = "DBLSH_ADVERTISE", value_name = "HOST:PORT")]
    advertise: Option<String>,
    /// Threads for searching, and as many for sealing; 1 is one for both [default: one for each core]
    #[arg(long, env = "DBLSH_THREADS", value_name = "N")]
    threads: Option<NonZeroUsize>,
    /// What to log: error, warn, info or debug
    #[arg(long, env = "DBLSH_LOG", value_name = "LEVEL", default_value = "info")]
    log: LevelFilter,
}

impl Server {
    fn run(self, role: Role) -> Outcome {
        let mut config = NodeConfig::new(role, self.data, self.listen);
        (config.advertise, config.threads) = (self.advertise, self.threads);
        config.check().and(Kernel::detect()).map_err(Failure::Usage)?;
        // openraft reports each call to a node that is down, several times a second.
        let libraries =
            if self.log >= LevelFilter::DEBUG { LevelFilter::WARN } else { LevelFilter::OFF };
        let lines = tracing_subscriber::fmt::layer()
            .with_writer(std::io::stderr)
            .with_ansi(std::io::stderr().is_terminal());
        tracing_subscriber::registry()
            .with(lines)
            .with(Targets::new().with_default(libraries).with_target("dblsh", self.log))
            .init();

        let cores =
            self.threads.or(std::thread::available_parallelism().ok()).map_or(1, NonZeroUsize::get);
        let served = runtime(cores.min(NETWORK_THREADS))?.block_on(async {
            let listen = |kind| {
                signal(kind)
                    .map_err(|cause| Error::internal(format!("cannot listen for signals: {cause}")))
            };
            let (mut terminate, mut interrupt) =
                (listen(SignalKind::terminate())?, listen(SignalKind::interrupt())?);
            let stop = async move {
                tokio::select! { _ = terminate.recv() => {}, _ = interrupt.recv() => {} }
                tracing::info!("stopping");
            };
            Node::open(config).await?.run(stop).await
        });
        Ok(served?)
    }
}

#[derive(clap::Args)]
pub(crate) struct Serve {
    #[command(flatten)]
    server: Server,
}

impl Serve {
    pub(crate) fn run(self) -> Outcome {
        self.server.run(Role::Serve)
    }
}

#[derive(clap::Args)]
pub(crate) struct Coordinator {
    /// The addresses of all coordinators, this one included
    #[arg(long, env = "DBLSH_PEERS", value_name = "A,B,C", value_delimiter = ',', required = true)]
    peers: Vec<String>,
    #[command(flatten)]
    server: Server,
}

impl Coordinator {
    pub(crate) fn run(self) -> Outcome {
        self.server.run(Role::Coordinator(self.peers))
    }
}

#[derive(clap::Args)]
pub(crate) struct Worker {
    /// The addresses of the coordinators
    #[arg(long, env = "DBLSH_JOIN", value_name = "A,B,C", value_delimiter = ',', required = true)]
    join: Vec<String>,
    #[command(flatten)]
    server: Server,
}

impl Worker {
    pub(crate) fn run(self) -> Outcome {
        self.server.run(Role::Worker(self.join))
    }
}
