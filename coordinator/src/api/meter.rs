//! Charges each request's body to the coordinator's memory budget as it arrives, so that a flood
//! is refused before it is read.

use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::extract::{Request, State};
use axum::middleware::Next;
use axum::response::Response;
use dblsh_common::{Error, Result};
use dblsh_proto::to_status;
use futures::StreamExt;
use parking_lot::Mutex;

use super::refusal::refuse;
use crate::Coordinator;
use crate::cluster::{Admission, Ticket};

/// What any request is charged, which bounds their number too.
const LEAST_CHARGE: usize = 64 << 10;

/// One request's charges. They end when the request and its handler have let go of it.
#[derive(Clone)]
pub(super) struct Meter(Arc<Charges>);

struct Charges {
    admission: Admission,
    _request: Ticket,
    body: Mutex<Vec<Ticket>>,
}

impl Meter {
    /// For a stream, when it is done with a message.
    pub(super) fn release(&self) {
        self.0.body.lock().clear();
    }

    fn charge(&self, bytes: usize) -> Result<()> {
        self.0.body.lock().push(self.0.admission.take(bytes)?);
        Ok(())
    }
}

pub(super) async fn measure(
    State(coordinator): State<Arc<Coordinator>>,
    mut request: Request,
    next: Next,
) -> Response {
    let admission = coordinator.admission.clone();
    let meter = match admission.take(LEAST_CHARGE) {
        Ok(ticket) => {
            Meter(Arc::new(Charges { admission, _request: ticket, body: Mutex::default() }))
        }
        Err(error) => {
            coordinator.traffic.record("unread", Duration::ZERO, Some(&error));
            return refuse(&request, error);
        }
    };
    request.extensions_mut().insert(meter.clone());
    let charged = meter.clone();
    let request = request.map(|body| {
        Body::from_stream(body.into_data_stream().map(move |chunk| {
            let chunk = chunk.map_err(|cause| {
                to_status(Error::unavailable(format!("the request broke off: {cause}")))
            })?;
            charged.charge(chunk.len()).map(|()| chunk).map_err(to_status)
        }))
    });
    let response = next.run(request).await;
    drop(meter);
    response
}
