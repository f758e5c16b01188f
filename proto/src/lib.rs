//! The gRPC interfaces of dblsh, and conversions between their messages and dblsh's own types.

mod convert;
mod explain;
mod framing;
mod ids;
mod neighbours;
mod outline;
mod per_query;
mod points;
mod status;
mod survey;

pub use convert::{read_filter, write_filter};
pub use framing::{Framing, TIMEOUT_HEADER, read_timeout};
pub use ids::{point_ids, raw_ids, read_ids, read_start, write_ids, write_start};
pub use points::{read_payloads, write_payloads};
pub use status::{Reply, from_status, is_from_dblsh, respond, to_status};

/// The public API, `dblsh.v1`.
#[allow(missing_docs, reason = "generated")]
pub mod v1 {
    include!(concat!(env!("OUT_DIR"), "/dblsh.v1.rs"));

    /// The encoded descriptors of the public API, for reflection.
    pub const DESCRIPTORS: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/dblsh.v1.bin"));
}

/// The calls between nodes.
pub mod cluster {
    /// `dblsh.cluster.v1`.
    #[allow(missing_docs, reason = "generated")]
    pub mod v1 {
        include!(concat!(env!("OUT_DIR"), "/dblsh.cluster.v1.rs"));
    }
}
