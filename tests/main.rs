//! dblsh as its users meet it: the binary, the APIs, and clusters of threads or of processes.

mod backups;
mod failover;
mod folders;
mod grpc;
mod http;
mod jobs;
mod kills;
mod knn;
mod processes;
mod stories;
mod workspace;
