//! Raft over gRPC: one service and one pool of connections for all the groups of a node.

mod channels;
mod locations;
mod peer;
mod receive_checkpoint;
mod request_id;
mod send_checkpoint;
mod service;
mod wire;

pub use self::channels::{Channels, Lane, Link, MAX_MESSAGE_BYTES, Stamp, check_address};
pub(crate) use self::peer::{Network, Peer};
pub use self::request_id::RequestId;
pub(crate) use self::service::routes;

#[allow(unreachable_pub, clippy::all, reason = "generated code")]
mod proto {
    tonic::include_proto!("dblsh.raft.v1");
}
