//! `/metrics`, for Prometheus.

use std::sync::Arc;

use axum::http::{StatusCode, header};
use axum::routing::{MethodRouter, get};
use dblsh_coordinator::Coordinator;
use dblsh_worker::Worker;
use prometheus_client::encoding::text::encode;
use prometheus_client::metrics::info::Info;
use prometheus_client::registry::Registry;

const CONTENT_TYPE: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

pub(crate) fn route(
    role: &'static str,
    coordinator: Option<Arc<Coordinator>>,
    worker: Option<Arc<Worker>>,
) -> MethodRouter {
    get(move || {
        let (mut registry, mut text) = (Registry::with_prefix("dblsh"), String::new());
        let about = Info::new([("role", role), ("version", env!("CARGO_PKG_VERSION"))]);
        registry.register("node", "This node's role and release", about);
        coordinator.iter().for_each(|coordinator| coordinator.add_metrics(&mut registry));
        worker.iter().for_each(|worker| worker.add_metrics(&mut registry));
        let encoded = encode(&mut text, &registry).map_err(|_| StatusCode::INTERNAL_SERVER_ERROR);
        std::future::ready(encoded.map(|()| ([(header::CONTENT_TYPE, CONTENT_TYPE)], text)))
    })
}
