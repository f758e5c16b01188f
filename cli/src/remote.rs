//! The cluster, for commands that are otherwise plain sequential code.

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::time::Duration;

use dblsh_client::{Client, Credentials};
use dblsh_common::{CollectionInfo, Error, Filter, Id, Points, Result};
use dblsh_job::{Progress, RemoteCollection};
use tokio::runtime::Runtime;
use tokio::task::JoinHandle;

use crate::arguments::key;
use crate::failure::{Failure, Outcome};
use crate::output::{note, warn};
use crate::progress;

const LOOK_EVERY: Duration = Duration::from_millis(100);

/// Where the cluster is.
#[derive(clap::Args)]
#[command(next_help_heading = "Cluster")]
pub(crate) struct ClusterArguments {
    /// The coordinators, separated by commas
    #[arg(long, env = "DBLSH_URL", value_name = "URLS", default_value = "http://127.0.0.1:7700")]
    pub(crate) url: String,
    /// The write key, or the read key
    #[arg(
        long,
        env = "DBLSH_API_KEY",
        value_name = "KEY",
        hide_env_values = true,
        allow_hyphen_values = true
    )]
    api_key: Option<String>,
    /// The authority that signed the servers' certificates [default: those that the system trusts]
    #[arg(long, env = "DBLSH_TLS_CA", value_name = "FILE")]
    tls_ca: Option<PathBuf>,
    /// How long to keep trying while the cluster is busy or failing over
    #[arg(long, env = "DBLSH_RETRY_FOR", value_name = "SECONDS", default_value_t = 60)]
    pub(crate) retry_for: u64,
}

impl ClusterArguments {
    pub(crate) fn connect(&self) -> Outcome<Remote> {
        Remote::connect(&self.url, &self.credentials()?, Duration::from_secs(self.retry_for))
    }

    pub(crate) fn credentials(&self) -> Outcome<Credentials> {
        let mut credentials = Credentials::default();
        credentials.api_key =
            key("--api-key", self.api_key.as_deref().filter(|key| !key.is_empty()))?;
        credentials.tls_ca.clone_from(&self.tls_ca);
        Ok(credentials)
    }
}

pub(crate) struct Remote {
    pub(crate) client: Client,
    runtime: Runtime,
}

impl Remote {
    pub(crate) fn connect(
        url: &str,
        credentials: &Credentials,
        patience: Duration,
    ) -> Outcome<Self> {
        let runtime = runtime(1)?;
        let client = runtime
            .block_on(Client::connect_with(url, credentials))
            .map_err(Failure::Usage)?
            .with_patience(patience);
        Ok(Self { client, runtime })
    }

    /// From now on, calls on this collection fail if it is dropped, even if another takes its name.
    pub(crate) fn bind(&mut self, name: &str, info: &CollectionInfo) -> Result<()> {
        self.client = self.wait(self.client.bound_by(name, info))?;
        Ok(())
    }

    /// Describes a collection, and binds to it.
    pub(crate) fn open(&mut self, name: &str) -> Result<CollectionInfo> {
        let info = self.wait(self.client.describe(name))?;
        self.bind(name, &info).map(|()| info)
    }

    pub(crate) fn collection<'a>(&'a self, info: &'a CollectionInfo) -> RemoteCollection<'a> {
        RemoteCollection { client: &self.client, runtime: &self.runtime, info }
    }

    pub(crate) fn wait<T>(&self, call: impl Future<Output = T>) -> T {
        self.runtime.block_on(call)
    }

    /// Starts a call, for [`Self::finish`] to wait for.
    pub(crate) fn start<T: Send + 'static>(
        &self,
        call: impl Future<Output = Result<T>> + Send + 'static,
    ) -> JoinHandle<Result<T>> {
        self.runtime.spawn(call)
    }

    pub(crate) fn finish<T>(&self, call: JoinHandle<Result<T>>) -> Result<T> {
        self.wait(call).map_err(|cause| Error::internal(cause.to_string()))?
    }

    /// Hands over the points that match in the order of their ids, fetching each page while the last is used.
    /// `as_of_now` reads each shard as of one instant.
    pub(crate) fn for_each_page(
        &self,
        info: &CollectionInfo,
        (filter, as_of_now): (Option<&Filter>, bool),
        what: &str,
        mut take: impl FnMut(Points) -> Result<()>,
    ) -> Result<u64> {
        let fetch = |from: Option<Id>, snapshot: Option<String>| {
            let (client, name, filter) = (self.client.clone(), info.name.clone(), filter.cloned());
            self.start(async move {
                client
                    .scan_snapshot(&name, from.as_ref(), filter.as_ref(), snapshot.as_deref())
                    .await
            })
        };
        let (mut progress, mut next) = (
            progress::Logged::new(what, filter.is_none().then_some(info.rows)),
            Some(fetch(None, as_of_now.then(|| "new".to_owned()))),
        );
        let mut warnings = BTreeSet::new();
        while let Some(call) = next {
            progress.go_on()?;
            let page = self.finish(call)?;
            next = page.next_id.clone().map(|from| fetch(Some(from), page.snapshot.clone()));
            if as_of_now && page.snapshot.is_none() && next.is_some() {
                warnings.insert("until the cluster is upgraded, it cannot keep its shards as of one instant, so this may hold later writes".to_owned());
            }
            warnings.extend(page.warnings.iter().cloned());
            progress.advance(page.ids.len() as u64);
            take(page.into_points())?;
        }
        progress.aside(&mut || warn(&warnings));
        // A cluster of an earlier release goes by the name alone.
        if self.wait(self.client.describe(&info.name))?.id != info.id {
            return Err(Error::invalid(format!(
                "{} was dropped and created again meanwhile",
                info.name
            )));
        }
        Ok(progress.bar.position())
    }

    /// Waits until sealing and merging are done, unless others keep writing. Returns the collection.
    pub(crate) fn await_indexed(&self, name: &str) -> Result<CollectionInfo> {
        let wait = || -> Result<CollectionInfo> {
            let first = self.wait(self.client.describe(name))?;
            let mut now = first.clone();
            while !now.indexed && now.rows == first.rows && now.missing_shards.is_empty() {
                std::thread::sleep(LOOK_EVERY);
                now = self.wait(self.client.describe(name))?;
            }
            Ok(now)
        };
        let info = progress::timed("indexing", wait).0?;
        if !info.indexed {
            note(format_args!(
                "note: indexing goes on in the background; {name} can be searched meanwhile"
            ));
        }
        Ok(info)
    }
}

pub(crate) fn runtime(threads: usize) -> Result<Runtime> {
    let runtime =
        tokio::runtime::Builder::new_multi_thread().worker_threads(threads).enable_all().build();
    runtime.map_err(|cause| Error::internal(format!("cannot start threads: {cause}")))
}
