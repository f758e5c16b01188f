//! A real S3 server, a proxy before it, and the jobs whose files are there.

mod jobs;
pub(crate) mod proxy;
pub(crate) mod seaweed;
