//! What every server offers beside its own work: health over HTTP and gRPC, and reflection.

use std::convert::Infallible;
use std::time::{Duration, Instant};

use axum::http::StatusCode;
use axum::routing::get;
use dblsh_common::{Error, Result};
use dblsh_proto::v1::{DESCRIPTORS, dblsh_service_server};
use tokio::sync::watch;
use tonic::service::Routes;
use tonic_health::ServingStatus;
use tonic_health::server::HealthReporter;

const LOOK_EVERY: Duration = Duration::from_millis(20);
const LOG_EVERY: Duration = Duration::from_secs(10);

pub(crate) struct Health {
    reporter: HealthReporter,
    pub(crate) ready: watch::Sender<bool>,
}

impl Health {
    /// Adds the health routes, which say "not ready" for now.
    pub(crate) async fn add_to(router: axum::Router) -> Result<(Self, Routes)> {
        let (reporter, service) = tonic_health::server::health_reporter();
        let health = Self { reporter, ready: watch::Sender::new(false) };
        health.set(false).await;
        let ready = health.ready.subscribe();
        let readiness = move || {
            let reply = if *ready.borrow() {
                (StatusCode::OK, "ready\n")
            } else {
                (StatusCode::SERVICE_UNAVAILABLE, "not ready\n")
            };
            async move { reply }
        };
        let reflection = || {
            tonic_reflection::server::Builder::configure()
                .register_encoded_file_descriptor_set(DESCRIPTORS)
                .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
        };
        let broken = |cause: tonic_reflection::server::Error| Error::internal(cause.to_string());
        let routes = Routes::from(
            router.route("/healthz", get(async || "ok\n")).route("/readyz", get(readiness)),
        )
        .add_service(service)
        .add_service(reflection().build_v1().map_err(broken)?)
        .add_service(reflection().build_v1alpha().map_err(broken)?);
        Ok((health, routes))
    }

    /// Keeps the routes in step with what is `awaited`, and logs that if it takes long.
    pub(crate) async fn follow(&self, awaited: impl Fn() -> Option<String>) -> Infallible {
        let mut logged = Instant::now();
        loop {
            let awaited = awaited();
            let (was, is) = (*self.ready.borrow(), awaited.is_none());
            if is != was {
                tracing::info!("{}", if is { "ready" } else { "no longer ready" });
                self.set(is).await;
            }
            if is || logged.elapsed() >= LOG_EVERY {
                awaited.iter().for_each(|what| tracing::info!("not ready: waiting for {what}"));
                logged = Instant::now();
            }
            tokio::time::sleep(if is { 10 * LOOK_EVERY } else { LOOK_EVERY }).await;
        }
    }

    pub(crate) async fn set(&self, ready: bool) {
        let status = if ready { ServingStatus::Serving } else { ServingStatus::NotServing };
        for service in ["", dblsh_service_server::SERVICE_NAME] {
            self.reporter.set_service_status(service, status).await;
        }
        self.ready.send_replace(ready);
    }
}
