//! What a coordinator tells Prometheus.

use std::sync::atomic::AtomicU64;

use dblsh_proto::v1::Recall;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::{ConstGauge, Gauge};
use prometheus_client::registry::Registry;

use super::Coordinator;
use crate::placement::Shard;

type Reading = fn(&Recall) -> f64;

impl Coordinator {
    /// Adds this coordinator's metrics, as they are now.
    pub fn add_metrics(&self, registry: &mut Registry) {
        self.traffic.add_metrics(registry);
        let catalog = self.catalog.cached();
        let (layout, status) =
            (self.layout(&catalog), self.known_status(&catalog).unwrap_or_default());
        let shards =
            |test: fn(&Shard) -> bool| layout.shards.iter().filter(|shard| test(shard)).count();
        let down = |nodes: &[dblsh_proto::v1::Node]| {
            nodes.iter().filter(|node| !node.up && !node.draining).count()
        };
        let gauges = [
            ("request_memory_bytes", "Request bodies and results in hand", self.admission.taken()),
            (
                "catalog_has_leader",
                "1 if the catalog has a leader",
                usize::from(!status.leader.is_empty()),
            ),
            ("coordinators_down", "Coordinators that do not answer", down(&status.coordinators)),
            ("workers", "Workers in the catalog", status.workers.len()),
            (
                "workers_down",
                "Workers that do not answer, drained ones aside",
                down(&status.workers),
            ),
            ("shards", "Shards of all collections", layout.shards.len()),
            (
                "shards_without_leader",
                "Shards that cannot be searched or written",
                shards(|it| it.leader.is_none()),
            ),
            (
                "shards_short_of_replicas",
                "Shards with too few replicas that can serve",
                shards(|it| it.serving.len() < it.wanted),
            ),
            ("shards_moving", "Shards with a move under way", shards(Shard::is_moving)),
        ];
        for (name, help, value) in gauges {
            registry.register(name, help, ConstGauge::new(value as u64));
        }
        let recalls: [(_, _, Reading); 3] = [
            ("recall_asked", "The mean recall that the latest audited queries asked for", |it| {
                it.asked
            }),
            ("recall_delivered", "The mean recall that they got", |it| it.delivered),
            ("recall_audited_queries", "How many queries those are", |it| it.audited.into()),
        ];
        for (name, help, value) in recalls {
            let family = Family::<[(&str, String); 1], Gauge<f64, AtomicU64>>::default();
            for name in catalog.collections.keys() {
                let none = Recall { asked: f64::NAN, delivered: f64::NAN, ..Recall::default() };
                let recall = status.recalls.iter().find(|it| it.collection == *name);
                let gauge = family.get_or_create(&[("collection", name.clone())]);
                gauge.set(value(recall.unwrap_or(&none)));
            }
            registry.register(name, help, family);
        }
    }
}
