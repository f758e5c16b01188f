//! What a worker tells Prometheus.

use dblsh_proto::cluster::v1::ShardSize;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::{ConstGauge, Gauge};
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;

use crate::Worker;

/// A clone counts on the same counters.
#[derive(Clone)]
pub(crate) struct Counters {
    pub(crate) scanned: Counter,
    pub(crate) verified: Counter,
    pub(crate) refused: Counter,
    pub(crate) seals: Counter,
    pub(crate) merges: Counter,
    pub(crate) region_splits: Counter,
    pub(crate) read_seconds: Histogram,
}

impl Default for Counters {
    fn default() -> Self {
        let (scanned, verified, refused, seals, merges, region_splits) = Default::default();
        Self {
            scanned,
            verified,
            refused,
            seals,
            merges,
            region_splits,
            read_seconds: Histogram::new(exponential_buckets(0.0005, 2.0, 18)),
        }
    }
}

/// What each replica reports, in the order of [`Worker::add_replica_metrics`]'s values.
const REPLICA_GAUGES: [(&str, &str); 8] = [
    ("replica_serving", "1 if the replica can serve"),
    ("replica_leader", "1 if the replica leads its shard"),
    ("replica_rows", "Live rows"),
    ("replica_unsealed_rows", "Rows that are scanned exactly until they are sealed"),
    ("replica_segments", "Sealed segments"),
    ("replica_outdated_rows", "Rows in segments of an earlier format, which await rewriting"),
    ("raft_apply_lag", "Log entries that the replica has but has not applied"),
    ("raft_replication_lag", "On a leader, the entries that its slowest member lacks"),
];

impl Worker {
    /// Adds this worker's metrics, as they are now.
    pub fn add_metrics(&self, registry: &mut Registry) {
        let Counters { scanned, verified, refused, seals, merges, region_splits, read_seconds } =
            &self.counters;
        for (name, help, counter) in [
            ("rows_scanned", "Rows that searches looked at in any form", scanned),
            ("rows_verified", "Rows whose distance searches computed", verified),
            ("worker_refusals", "Calls refused for a full queue, backlog or disk", refused),
            ("seals", "Compactions of unsealed rows alone", seals),
            ("merges", "Compactions that rewrote sealed segments", merges),
            ("region_splits", "Regions built from a part of rows too many for one", region_splits),
        ] {
            registry.register(name, help, counter.clone());
        }
        registry.register(
            "worker_read_seconds",
            "Searches and reads, waiting included",
            read_seconds.clone(),
        );
        let (disk, mut gauge) = (&self.replicas.disk, |name: &str, help: &str, value: u64| {
            registry.register(name, help, ConstGauge::new(value));
        });
        gauge(
            "search_queue_jobs",
            "Searches and reads that wait or run",
            self.searches.jobs() as u64,
        );
        gauge(
            "unsealed_bytes",
            "Memory held by rows that await sealing",
            self.replicas.backlog.bytes() as u64,
        );
        gauge("disk_full", "1 while upserts are refused for lack of room", disk.is_full().into());
        if let Some((free, all)) = disk.space() {
            gauge("disk_free_bytes", "Free space on the data folder's file system", free);
            gauge("disk_size_bytes", "The size of that file system", all);
        }
        self.add_replica_metrics(registry);
    }

    fn add_replica_metrics(&self, registry: &mut Registry) {
        let families = REPLICA_GAUGES.map(|_| Family::<[(&str, String); 2], Gauge>::default());
        for assigned in &self.replicas.current().replicas {
            let values = self.replicas.of(assigned).map_or([0; 8], |replica| {
                let (report, status) = (replica.report(), replica.group.status());
                let ShardSize { rows, unsealed_rows, segments, outdated_rows, .. } =
                    report.size.unwrap_or_default();
                let behind = |index: Option<u64>| {
                    status.last_log_index.unwrap_or(0).saturating_sub(index.unwrap_or(0))
                };
                let slowest =
                    status.progress.values().map(|member| behind(member.matched_index)).max();
                let (serving, leader) = (report.problem.is_empty().into(), report.is_leader.into());
                [
                    serving,
                    leader,
                    rows,
                    unsealed_rows,
                    segments.into(),
                    outdated_rows,
                    behind(status.applied_index),
                    slowest.unwrap_or(0),
                ]
            });
            let labels = [
                ("collection", assigned.collection.clone()),
                ("shard", assigned.shard.to_string()),
            ];
            for (family, value) in families.iter().zip(values) {
                family.get_or_create(&labels).set(value as i64);
            }
        }
        for ((name, help), family) in REPLICA_GAUGES.into_iter().zip(families) {
            registry.register(name, help, family);
        }
    }
}
