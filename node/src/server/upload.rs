//! Ends a request whose body stalls or trickles, so that what it holds is freed.

use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use axum::BoxError;
use axum::body::{Body, Bytes, HttpBody};
use axum::extract::Request;
use axum::http::Version;
use dblsh_proto::Framing;
use futures::FutureExt;
use futures::future::BoxFuture;
use http_body::{Frame, SizeHint};
use hyper::body::Incoming;
use tokio::time::{Instant, sleep};
use tokio_util::sync::CancellationToken;

use super::Server;
use super::pace::Pace;

/// The calls whose clients may rest between messages. Pings show that they are still there.
const STREAMS: [&str; 3] = ["/Import", "/SearchStream", "/ServerReflectionInfo"];
/// How long they may rest once the node is leaving.
const LAST_REST: Duration = Duration::from_secs(1);

pub(super) fn paced(server: &Server, request: Request<Incoming>) -> Request {
    if request.body().is_end_stream() {
        return request.map(Body::new);
    }
    let path = request.uri().path();
    let is_stream =
        request.version() == Version::HTTP_2 && STREAMS.iter().any(|call| path.ends_with(call));
    let stream = is_stream.then(|| (Framing::default(), server.leaving.clone()));
    let pace = Pace::new(server.stall_timeout);
    request.map(|body| Body::new(Upload { body, pace, stream, alarm: None }))
}

struct Upload {
    body: Incoming,
    pace: Pace,
    /// For a stream: where its messages end, and whether the node is leaving.
    stream: Option<(Framing, CancellationToken)>,
    /// Ends the present wait, with the reason.
    alarm: Option<BoxFuture<'static, &'static str>>,
}

impl Upload {
    fn new_alarm(&mut self) -> BoxFuture<'static, &'static str> {
        match &self.stream {
            Some((framing, leaving)) if framing.is_between_messages() => {
                let rest = leaving.clone().cancelled_owned().then(|()| sleep(LAST_REST));
                rest.map(|()| "this node is shutting down").boxed()
            }
            _ => sleep(self.pace.wait(Instant::now())).map(|()| "its body came too slowly").boxed(),
        }
    }

    fn arrived(&mut self, mut bytes: &[u8]) {
        self.alarm = None;
        self.pace.moved(bytes.len(), Instant::now());
        while let Some((framing, _)) = self.stream.as_mut().filter(|_| !bytes.is_empty()) {
            bytes = &bytes[framing.advance(bytes)..];
            if framing.is_between_messages() {
                self.pace.restart();
            }
        }
    }
}

impl HttpBody for Upload {
    type Data = Bytes;
    type Error = BoxError;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, BoxError>>> {
        if let Poll::Ready(frame) = Pin::new(&mut self.body).poll_frame(context) {
            let frame = frame.transpose()?;
            self.arrived(frame.as_ref().and_then(Frame::data_ref).map_or(&[], |data| data));
            return Poll::Ready(frame.map(Ok));
        }
        let alarm = self.alarm.take().unwrap_or_else(|| self.new_alarm());
        let reason = ready!(self.alarm.insert(alarm).poll_unpin(context));
        self.alarm = None;
        Poll::Ready(Some(Err(reason.into())))
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}
