//! `dblsh serve`, `coordinator` and `worker`.

use std::io::IsTerminal;
use std::net::IpAddr;
use std::num::{NonZeroU64, NonZeroUsize};
use std::path::PathBuf;
use std::time::Duration;

use dblsh_common::Error;
use dblsh_index::Kernel;
use dblsh_node::{Node, NodeConfig, Role, Security};
use tokio::signal::unix::{SignalKind, signal};
use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

use crate::arguments::key;
use crate::failure::{Failure, Outcome};
use crate::remote::runtime;

/// Threads for the network at most. Searching and sealing have their own.
const NETWORK_THREADS: usize = 8;
/// How long a server that has stopped waits for threads that hang on a disk or a name server.
const EXIT_TIME: Duration = Duration::from_secs(5);

#[derive(clap::Args)]
struct Server {
    /// The folder that holds this node's data
    #[arg(long, env = "DBLSH_DATA", value_name = "DIR")]
    data: PathBuf,
    /// The address for gRPC and HTTP alike; [::]:PORT is all addresses, of IPv6 and IPv4
    #[arg(long, env = "DBLSH_LISTEN", value_name = "ADDR", default_value = "127.0.0.1:7700")]
    listen: String,
    /// The address at which other nodes reach this one [default: that of --listen]
    #[arg(long, env = "DBLSH_ADVERTISE", value_name = "HOST:PORT")]
    advertise: Option<String>,
    /// The IP address behind that name, so that others need not wait for DNS when it changes
    #[arg(long, env = "DBLSH_ADVERTISE_IP", value_name = "IP")]
    advertise_ip: Option<IpAddr>,
    /// Threads for searching, and as many for sealing; 1 is one for both [default: one for each core]
    #[arg(long, env = "DBLSH_THREADS", value_name = "N")]
    threads: Option<NonZeroUsize>,
    /// What to log: error, warn, info or debug
    #[arg(long, env = "DBLSH_LOG", value_name = "LEVEL", default_value = "info")]
    log: LevelFilter,
    /// How to log: as text, or as one JSON object a line
    #[arg(long, env = "DBLSH_LOG_FORMAT", value_name = "FORMAT", default_value = "text")]
    log_format: LogFormat,
    /// For a coordinator: how long a worker may be down before its replicas are rebuilt elsewhere
    #[arg(long, env = "DBLSH_REPLACE_AFTER", value_name = "SECONDS", default_value_t = NodeConfig::DEFAULT_REPLACE_AFTER.as_secs())]
    replace_after: u64,
    /// For a worker: its zone, rack or host; a shard's replicas are spread over as many as there are
    #[arg(long, env = "DBLSH_ZONE", value_name = "NAME")]
    zone: Option<String>,
    /// For a worker: the machine that it runs on; within the zones, replicas are spread over machines
    #[arg(long, env = "DBLSH_MACHINE", value_name = "NAME")]
    machine: Option<String>,
    /// For a worker: the space that upserts leave free on its disk
    #[arg(long, env = "DBLSH_DISK_RESERVE", value_name = "MIB", default_value_t = NodeConfig::DEFAULT_DISK_RESERVE >> 20)]
    disk_reserve: u64,
    /// How much a worker sends in a second to replicas that are being built, or a coordinator copies for a resize
    #[arg(long, env = "DBLSH_MOVE_RATE", value_name = "MIB", default_value_t = NodeConfig::DEFAULT_MOVE_RATE.get() >> 20, value_parser = clap::value_parser!(u64).range(1..=1 << 20))]
    move_rate: u64,
    /// The memory that the node has; below 2048, it bounds its buffers to fit [default: its cgroup's limit]
    #[arg(long, env = "DBLSH_MEMORY", value_name = "MIB")]
    memory: Option<u64>,
    /// For tests: a smaller limit than usual to the size of a segment, so that few rows make regions
    #[arg(long, env = "DBLSH_SEGMENT_BYTES", value_name = "BYTES", hide = true)]
    segment_bytes: Option<usize>,
    #[command(flatten)]
    security: SecurityArguments,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Security")]
struct SecurityArguments {
    /// The key with which clients read and write; its variable keeps it out of process lists
    #[arg(
        long,
        env = "DBLSH_API_KEY",
        value_name = "KEY",
        hide_env_values = true,
        allow_hyphen_values = true
    )]
    api_key: Option<String>,
    /// The key with which clients only read
    #[arg(
        long,
        env = "DBLSH_READ_KEY",
        value_name = "KEY",
        hide_env_values = true,
        allow_hyphen_values = true
    )]
    read_key: Option<String>,
    /// The key with which nodes call each other
    #[arg(
        long,
        env = "DBLSH_CLUSTER_KEY",
        value_name = "KEY",
        hide_env_values = true,
        allow_hyphen_values = true
    )]
    cluster_key: Option<String>,
    /// A folder with keys as files, which may change while the node runs: api-key, read-key, cluster-key, collection-keys
    #[arg(long, env = "DBLSH_KEYS_DIR", value_name = "DIR")]
    keys_dir: Option<PathBuf>,
    /// This node's certificate chain, as PEM; with it, all connections use TLS
    #[arg(long, env = "DBLSH_TLS_CERT", value_name = "FILE")]
    tls_cert: Option<PathBuf>,
    /// Its private key, as PEM
    #[arg(long, env = "DBLSH_TLS_KEY", value_name = "FILE")]
    tls_key: Option<PathBuf>,
    /// The authority of all nodes' certificates; without --cluster-key, it turns mutual TLS on
    #[arg(long, env = "DBLSH_TLS_CA", value_name = "FILE")]
    tls_ca: Option<PathBuf>,
    /// Listen beyond loopback even without keys
    #[arg(long, env = "DBLSH_INSECURE", value_parser = clap::builder::BoolishValueParser::new())]
    insecure: bool,
}

impl SecurityArguments {
    fn read(self) -> Outcome<Security> {
        let mut security = Security::default();
        security.api_key = key("--api-key", self.api_key.as_deref())?;
        security.read_key = key("--read-key", self.read_key.as_deref())?;
        security.cluster_key = key("--cluster-key", self.cluster_key.as_deref())?;
        (security.tls_cert, security.tls_key, security.tls_ca) =
            (self.tls_cert, self.tls_key, self.tls_ca);
        (security.keys_dir, security.insecure) = (self.keys_dir, self.insecure);
        Ok(security)
    }
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum LogFormat {
    Text,
    Json,
}

impl Server {
    fn run(self, role: Role) -> Outcome {
        crate::allocator::return_memory_promptly();
        let mut config = NodeConfig::new(role, self.data, self.listen);
        (config.advertise, config.threads) = (self.advertise, self.threads);
        (config.zone, config.replace_after) = (self.zone, Duration::from_secs(self.replace_after));
        (config.advertise_ip, config.machine) = (self.advertise_ip, self.machine);
        config.disk_reserve = self.disk_reserve.saturating_mul(1 << 20);
        config.move_rate = NonZeroU64::new(self.move_rate << 20).unwrap_or(config.move_rate);
        config.segment_bytes = self.segment_bytes;
        config.memory = self.memory.map(|mebibytes| mebibytes.saturating_mul(1 << 20));
        config.security = self.security.read()?;
        config.check().and(Kernel::detect()).map_err(Failure::Usage)?;
        // openraft reports each call to a node that is down, several times a second.
        let libraries =
            if self.log >= LevelFilter::DEBUG { LevelFilter::WARN } else { LevelFilter::OFF };
        let lines = tracing_subscriber::fmt::layer().with_writer(std::io::stderr);
        let lines = match self.log_format {
            LogFormat::Text => lines.with_ansi(std::io::stderr().is_terminal()).boxed(),
            LogFormat::Json => lines.json().flatten_event(true).with_span_list(false).boxed(),
        };
        tracing_subscriber::registry()
            .with(lines)
            .with(Targets::new().with_default(libraries).with_target("dblsh", self.log))
            .init();

        let cores =
            self.threads.or(std::thread::available_parallelism().ok()).map_or(1, NonZeroUsize::get);
        let runtime = runtime(cores.min(NETWORK_THREADS))?;
        let served = runtime.block_on(async {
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
        runtime.shutdown_timeout(EXIT_TIME);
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
