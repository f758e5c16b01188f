//! dblsh as its users meet it: the binary, the APIs, and clusters of threads or of processes.

mod backups;
mod connections;
mod failover;
mod folders;
mod frames;
mod grpc;
mod healing;
mod http;
mod imports;
mod jobs;
mod kills;
mod knn;
mod large_requests;
mod manual;
mod payloads;
mod processes;
mod recall;
mod recovery;
mod releases;
mod security;
mod stories;
mod text_id_jobs;
mod text_ids;
mod updates;
mod watching;
mod workspace;
