//! Drops a reply that its client does not read, so that what it holds is freed.
//!
//! hyper asks a body for more only when the client has made room, so a body cannot time itself out.
//! It notes its deadline in its task instead, and the task ends there. That resets the stream under
//! HTTP/2, and closes the connection under HTTP/1.

use std::cell::Cell;
use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use axum::body::{Body, Bytes, HttpBody};
use http_body::{Frame, SizeHint};
use tokio::time::{Instant, Sleep, sleep_until};

use super::pace::Pace;

/// A reply is handed over in pieces of this size, so that its progress shows.
const PIECE_BYTES: usize = 256 << 10;

tokio::task_local! {
    /// While the task's reply waits for its client: when that wait ends.
    static DEADLINE: Cell<Option<Instant>>;
}

/// Runs a task that sends replies. Returns `None` if one of them was not read in time.
pub(super) async fn watched<T>(task: impl Future<Output = T>) -> Option<T> {
    let (mut task, mut alarm) = (pin!(task), None::<Pin<Box<Sleep>>>);
    let watching = poll_fn(|context| {
        if let Poll::Ready(outcome) = task.as_mut().poll(context) {
            return Poll::Ready(Some(outcome));
        }
        let Some(deadline) = DEADLINE.with(Cell::get) else { return Poll::Pending };
        let alarm = alarm.get_or_insert_with(|| Box::pin(sleep_until(deadline)));
        alarm.as_mut().reset(deadline);
        ready!(alarm.as_mut().poll(context));
        tracing::debug!("a client did not read its reply");
        Poll::Ready(None)
    });
    DEADLINE.scope(Cell::new(None), watching).await
}

/// Gives each HTTP/2 stream a task that is [`watched`].
#[derive(Clone, Copy)]
pub(super) struct WatchedStreams;

impl<F: Future<Output = ()> + Send + 'static> hyper::rt::Executor<F> for WatchedStreams {
    fn execute(&self, stream: F) {
        tokio::spawn(watched(Box::pin(stream)));
    }
}

pub(super) fn paced(body: Body, stall_timeout: Duration) -> Body {
    Body::new(Download { body, rest: Bytes::new(), pace: Pace::new(stall_timeout), last_piece: 0 })
}

struct Download {
    body: Body,
    /// What is left of a large frame.
    rest: Bytes,
    pace: Pace,
    /// The size of the piece that was handed over last.
    last_piece: usize,
}

fn set_deadline(deadline: Option<Instant>) {
    // A body may be dropped outside its task.
    let _ = DEADLINE.try_with(|cell| cell.set(deadline));
}

impl Download {
    fn hand_over(&mut self, piece: Bytes) -> Frame<Bytes> {
        let now = Instant::now();
        self.last_piece = piece.len();
        set_deadline(now.checked_add(self.pace.wait(now)));
        Frame::data(piece)
    }
}

impl HttpBody for Download {
    type Data = Bytes;
    type Error = axum::Error;

    fn poll_frame(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, axum::Error>>> {
        let this = self.get_mut();
        this.pace.moved(std::mem::take(&mut this.last_piece), Instant::now());
        set_deadline(None);
        if this.rest.is_empty() {
            let Some(frame) = ready!(Pin::new(&mut this.body).poll_frame(context)?) else {
                return Poll::Ready(None);
            };
            match frame.into_data() {
                Ok(data) if data.len() > PIECE_BYTES => this.rest = data,
                Ok(data) => return Poll::Ready(Some(Ok(this.hand_over(data)))),
                Err(trailers) => return Poll::Ready(Some(Ok(trailers))),
            }
        }
        // A copy, since the last pieces outlive this body, and a slice would keep the whole frame.
        let piece = Bytes::copy_from_slice(&this.rest.split_to(PIECE_BYTES.min(this.rest.len())));
        Poll::Ready(Some(Ok(this.hand_over(piece))))
    }

    fn is_end_stream(&self) -> bool {
        self.rest.is_empty() && self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        let exact = self.body.size_hint().exact().map(|bytes| bytes + self.rest.len() as u64);
        exact.map_or_else(SizeHint::new, SizeHint::with_exact)
    }
}

impl Drop for Download {
    fn drop(&mut self) {
        set_deadline(None);
    }
}
