//! What a server is started with.

use std::net::{IpAddr, SocketAddr};
use std::num::{NonZeroU64, NonZeroUsize};
use std::path::PathBuf;
use std::time::Duration;

use dblsh_common::{Error, Result};
use dblsh_consensus::check_address;

use crate::Security;

/// What a server does. Addresses are host:port.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Role {
    /// Coordinator and worker in one: a whole cluster.
    Serve,
    /// A coordinator, given the addresses of all coordinators, its own included.
    Coordinator(Vec<String>),
    /// A worker, given the addresses of coordinators to join through.
    Worker(Vec<String>),
}

impl Role {
    /// The command that starts such a server.
    pub fn name(&self) -> &'static str {
        match self {
            Self::Serve => "serve",
            Self::Coordinator(_) => "coordinator",
            Self::Worker(_) => "worker",
        }
    }
}

/// A server's settings. Start from [`NodeConfig::new`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct NodeConfig {
    /// What it does.
    pub role: Role,
    /// Its data folder, which is created if it is missing.
    pub data: PathBuf,
    /// The host:port to listen on, for gRPC and HTTP alike. `[::]` is all addresses of IPv6 and IPv4,
    /// or of the one that the machine has.
    pub listen: String,
    /// The host:port at which other nodes reach it. Default: the one it listens on.
    pub advertise: Option<String>,
    /// The IP address behind the advertised name. For the node's first two minutes, others call it
    /// there, so that they need not wait for name servers to forget an earlier one.
    pub advertise_ip: Option<IpAddr>,
    /// Threads for searching, and for sealing. Default: one for each core.
    pub threads: Option<NonZeroUsize>,
    /// A worker's zone. A shard's replicas are spread over as many zones as there are.
    pub zone: Option<String>,
    /// The machine that a worker runs on. Within the zones, replicas are spread over machines.
    pub machine: Option<String>,
    /// How long a coordinator lets a worker be down before its replicas are rebuilt elsewhere.
    pub replace_after: Duration,
    /// The bytes that a worker's upserts leave free on its disk.
    pub disk_reserve: u64,
    /// The bytes a second in which a worker sends segments to replicas that are being filled.
    pub move_rate: NonZeroU64,
    /// The bytes of memory that the node has. Default: the lowest limit on its cgroup and that
    /// group's parents, if there is one.
    pub memory: Option<u64>,
    /// A smaller limit than usual to the size of a segment, so that a test gets regions from few rows.
    pub segment_bytes: Option<usize>,
    /// How long a client may keep the node waiting for headers, for more of a body, or for room to
    /// send more of a reply.
    pub stall_timeout: Duration,
    /// Who may call it.
    pub security: Security,
}

impl NodeConfig {
    /// The default of [`Self::replace_after`].
    pub const DEFAULT_REPLACE_AFTER: Duration = dblsh_coordinator::DEFAULT_REPLACE_AFTER;
    /// The default of [`Self::disk_reserve`].
    pub const DEFAULT_DISK_RESERVE: u64 = dblsh_worker::DEFAULT_DISK_RESERVE;
    /// The default of [`Self::move_rate`].
    pub const DEFAULT_MOVE_RATE: NonZeroU64 = NonZeroU64::new(100 << 20).unwrap();
    /// The default of [`Self::stall_timeout`].
    pub const DEFAULT_STALL_TIMEOUT: Duration = Duration::from_secs(30);

    /// A server with default settings.
    pub fn new(role: Role, data: impl Into<PathBuf>, listen: impl Into<String>) -> Self {
        Self {
            role,
            data: data.into(),
            listen: listen.into(),
            advertise: None,
            advertise_ip: None,
            threads: None,
            zone: None,
            machine: None,
            replace_after: Self::DEFAULT_REPLACE_AFTER,
            disk_reserve: Self::DEFAULT_DISK_RESERVE,
            move_rate: Self::DEFAULT_MOVE_RATE,
            memory: None,
            segment_bytes: None,
            stall_timeout: Self::DEFAULT_STALL_TIMEOUT,
            security: Security::default(),
        }
    }

    /// Refuses addresses that cannot work and keys that leave a door open, naming the flag.
    pub fn check(&self) -> Result<()> {
        let (flag, others) = match &self.role {
            Role::Serve => ("", &[][..]),
            Role::Coordinator(peers) => ("--peers", &peers[..]),
            Role::Worker(coordinators) => ("--join", &coordinators[..]),
        };
        check_address(&self.listen).map_err(|error| error.context("--listen"))?;
        self.advertise
            .iter()
            .try_for_each(|address| check_address(address))
            .map_err(|error| error.context("--advertise"))?;
        others
            .iter()
            .try_for_each(|address| check_address(address))
            .map_err(|error| error.context(flag))?;
        for (flag, name) in [("--zone", &self.zone), ("--machine", &self.machine)] {
            if name.as_ref().is_some_and(|it| it.len() > 253 || it.contains(char::is_control)) {
                return Err(Error::invalid(format!("{flag} takes up to 253 bytes of plain text")));
            }
        }
        if self.advertise_ip.is_some_and(|ip| ip.is_unspecified()) {
            return Err(Error::invalid(
                "--advertise-ip takes an address that other nodes can call",
            ));
        }
        if self.stall_timeout.is_zero() || self.stall_timeout > Duration::from_secs(86_400) {
            return Err(Error::invalid("the stall timeout must be above zero, and a day at most"));
        }
        let doors = self.security.check(&self.role)?;
        // A host name is checked once it has been looked up.
        if let Ok(listen) = self.listen.parse() {
            doors.check_exposure(&self.role, listen)?;
        }
        if self.role == Role::Serve {
            return Ok(());
        }
        if others.is_empty() {
            return Err(Error::invalid(format!("{flag} names no coordinator")));
        }
        if self.advertise.is_none()
            && self.listen.parse::<SocketAddr>().is_ok_and(|listen| listen.ip().is_unspecified())
        {
            return Err(Error::invalid(format!(
                "other nodes cannot reach {}; add --advertise HOST:PORT",
                self.listen
            )));
        }
        Ok(())
    }

    /// The address to advertise, once the listener is `bound`. A host name is kept as a name.
    pub(crate) fn address(&self, bound: SocketAddr) -> String {
        let host = match self.listen.rsplit_once(':') {
            Some((host, _)) if !bound.ip().is_unspecified() => host,
            _ => "localhost",
        };
        self.advertise.clone().unwrap_or_else(|| format!("{host}:{}", bound.port()))
    }
}
