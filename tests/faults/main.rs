//! The fault suite: real processes, clients that record what they saw, and a checker of that
//! record. See `docs/faults.md`.

// The proxy tells callers apart through /proc.
#![cfg(target_os = "linux")]

mod ambush;
mod callers;
mod checker;
mod cluster;
mod faults;
mod history;
mod logs;
mod nemesis;
mod network;
mod replicas;
mod rows;
mod server;
mod trial;
mod waiting;
mod workload;

use trial::Trial;

fn number(variable: &str) -> Option<u64> {
    let text = std::env::var(variable).ok().filter(|text| !text.is_empty())?;
    Some(text.parse().unwrap_or_else(|_| panic!("{variable} has to be a number, not {text:?}")))
}

#[test]
fn every_kind_of_fault_loses_nothing() {
    Trial { seed: number("DBLSH_FAULTS_SEED").unwrap_or(1), faults: 0, overlap: 0..=1 }.run();
}

#[test]
#[ignore = "takes many minutes; start it with tests/faults/run"]
fn hundreds_of_faults_lose_nothing() {
    let seed = number("DBLSH_FAULTS_SEED").unwrap_or_else(|| rand::random::<u32>().into());
    Trial { seed, faults: number("DBLSH_FAULTS").unwrap_or(500), overlap: 2..=5 }.run();
}
