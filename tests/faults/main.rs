//! The fault suite: real processes, clients that record what they saw, and a checker of that
//! record. See `docs/faults.md`.

// The proxy tells callers apart through /proc, and the disks need seccomp.
#![cfg(target_os = "linux")]

mod alarms;
mod ambush;
mod callers;
mod checker;
mod cluster;
mod collections;
mod comeback;
mod damage;
mod disk;
mod faults;
mod history;
mod logs;
mod naming;
mod nemesis;
mod network;
mod replicas;
mod resizes;
mod rows;
mod schedule;
mod security;
mod server;
mod trial;
mod upgrade;
mod waiting;
mod workload;

use std::path::PathBuf;
use std::sync::Mutex;

use cluster::Setup;
use dblsh_client::IdKind;
use faults::Fault;
use schedule::Schedule;
use trial::Trial;

fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok().filter(|text| !text.is_empty())
}

fn number(name: &str) -> Option<u64> {
    let text = variable(name)?;
    Some(text.parse().unwrap_or_else(|_| panic!("{name} has to be a number, not {text:?}")))
}

fn binary() -> PathBuf {
    variable("DBLSH_BINARY").unwrap_or(env!("CARGO_BIN_EXE_dblsh").into()).into()
}

/// An even seed runs under TLS.
fn trial(seed: u64, ids: IdKind, creates_collections: bool) -> Trial {
    let setup = Setup { binary: binary(), workers: 5, has_tls: seed.is_multiple_of(2), ids };
    Trial { seed, setup, creates_collections }
}

/// Two clusters at once would starve each other on a small machine.
static TURN: Mutex<()> = Mutex::new(());

fn chosen_ids() -> IdKind {
    variable("DBLSH_FAULTS_IDS").map_or(IdKind::Number, |it| it.parse().unwrap())
}

fn short_run(ids: IdKind) {
    let _turn = TURN.lock();
    let mut kinds = Fault::all();
    kinds.retain(|kind| !Fault::LONG_RUN_ONLY.contains(kind));
    let schedule = Schedule { faults: 0, overlap: 0..=1, kinds };
    let trial = trial(number("DBLSH_FAULTS_SEED").unwrap_or(1), ids, false);
    trial.run(async |stage| schedule.play(stage).await);
}

#[test]
fn a_fault_of_each_kind_loses_nothing() {
    short_run(IdKind::Number);
}

#[test]
fn text_ids_and_updates_survive_a_fault_of_each_kind() {
    short_run(IdKind::Text);
}

#[test]
fn kills_in_the_middle_of_resizes_lose_nothing() {
    let (_turn, kills) = (TURN.lock(), number("DBLSH_FAULTS").unwrap_or(4));
    let trial = trial(number("DBLSH_FAULTS_SEED").unwrap_or(1), chosen_ids(), false);
    trial.run(async |stage| resizes::play(stage, kills).await);
}

#[test]
#[ignore = "takes many minutes; start it with tests/faults/run"]
fn hundreds_of_faults_lose_nothing() {
    let seed = number("DBLSH_FAULTS_SEED").unwrap_or_else(|| rand::random::<u32>().into());
    let (kinds, creates_collections) =
        faults::choose(&variable("DBLSH_FAULTS_KINDS").unwrap_or_default());
    let schedule =
        Schedule { faults: number("DBLSH_FAULTS").unwrap_or(500), overlap: 2..=5, kinds };
    trial(seed, chosen_ids(), creates_collections).run(async |stage| schedule.play(stage).await);
}

#[test]
#[ignore = "needs an earlier binary; start it with tests/faults/upgrade"]
fn a_rolling_upgrade_loses_nothing() {
    let old = PathBuf::from(variable("DBLSH_OLD_BINARY").expect("DBLSH_OLD_BINARY is not set"));
    let setup = Setup { binary: old.clone(), workers: 4, has_tls: false, ids: IdKind::Number };
    let seed = number("DBLSH_FAULTS_SEED").unwrap_or(1);
    let trial = Trial { seed, setup, creates_collections: false };
    trial.run(async |stage| upgrade::play(stage, &old, &binary()).await);
}
