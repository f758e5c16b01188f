//! Groups on real loopback servers. One binary, since each would link all of tonic again.

mod checkpoints;
mod cluster;
mod identity;
mod ledger;
mod load;
mod members;
mod refusals;
mod replication;
