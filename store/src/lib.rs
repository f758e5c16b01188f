//! Objects in S3, which the usual `AWS_` variables set up. `docs/object-storage.md` lists them.
//!
//! [`Bucket`] moves whole objects for async code. An [`Address`] leads to the blocking calls, which
//! work from any thread: listing, [`ObjectReader`] and [`Upload`]. Every transfer waits out an
//! outage, and says so on standard error. Errors name the cause, and leave the address to the caller.

mod address;
mod background;
mod bucket;
mod causes;
mod credentials;
mod listing;
mod outage;
mod read_ahead;
mod reader;
mod settings;
mod transport;
mod upload;

pub use address::Address;
pub use bucket::Bucket;
pub use listing::{Names, Object, Version};
pub use outage::Patience;
pub use reader::ObjectReader;
pub use upload::Upload;
