//! Follows the servers' logs as they are written, for the moments that the suite acts on.

use std::fs::File;
use std::io::{BufRead, BufReader, Write};
use std::process::ChildStderr;
use std::thread::JoinHandle;
use std::time::Duration;

use tokio::sync::watch;

use crate::rows::COLLECTION;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Sign {
    Listening {
        id: u64,
    },
    Sealing,
    Merging,
    MergingIntoRegion,
    Splitting,
    Compacted,
    SendingFiles,
    Moving {
        shard: u64,
        to: Option<String>,
    },
    MoveEnded {
        shard: u64,
    },
    /// The catalog's leader has heard that a replica of the worker at this address is damaged.
    ReplacingDamaged {
        from: String,
    },
    /// An error of dblsh's own.
    Error(String),
    Panic(String),
}

impl Sign {
    fn read(line: &str) -> Option<Self> {
        if line.contains("panicked") {
            return Some(Self::Panic(line.into()));
        }
        // Nearly all lines are of these two sorts.
        if line.contains(r#""message":"answered""#) || !line.contains(r#""target":"dblsh"#) {
            return None;
        }
        let entry: serde_json::Value = serde_json::from_str(line).ok()?;
        let shard = entry["shard"].as_u64().filter(|_| entry["collection"] == COLLECTION);
        Some(match entry["message"].as_str()? {
            "listening" => Self::Listening { id: entry["node"].as_str()?.parse().ok()? },
            "sealing" => Self::Sealing,
            "merging" => Self::Merging,
            "merging into a region" => Self::MergingIntoRegion,
            "splitting a region" => Self::Splitting,
            "compacted" => Self::Compacted,
            "sending a checkpoint" if entry["files"] != 0 => Self::SendingFiles,
            "moving a replica" if entry["because"] == "a replica is damaged" => {
                Self::ReplacingDamaged { from: entry["from"].as_str()?.into() }
            }
            "moving a replica" => {
                Self::Moving { shard: shard?, to: entry["to"].as_str().map(str::to_owned) }
            }
            "a move is done" | "a move is undone" => Self::MoveEnded { shard: shard? },
            _ if entry["level"] == "ERROR" => Self::Error(line.into()),
            _ => return None,
        })
    }
}

/// A sign, and the node that gave it.
pub(crate) type Sighting = (usize, Sign);

/// All sightings so far, in order. Clones share them.
#[derive(Clone, Default)]
pub(crate) struct Logs(watch::Sender<Vec<Sighting>>);

impl Logs {
    /// Copies a server's log to `file`. The thread ends with the server.
    pub(crate) fn follow(&self, node: usize, log: ChildStderr, mut file: File) -> JoinHandle<()> {
        let sightings = self.0.clone();
        std::thread::spawn(move || {
            for line in BufReader::new(log).lines().map_while(Result::ok) {
                if let Some(sign) = Sign::read(&line) {
                    sightings.send_modify(|sightings| sightings.push((node, sign)));
                }
                file.write_all((line + "\n").as_bytes()).unwrap();
            }
        })
    }

    /// The place of the next sighting.
    pub(crate) fn mark(&self) -> usize {
        self.0.borrow().len()
    }

    pub(crate) fn since(&self, mark: usize) -> Vec<Sighting> {
        self.0.borrow()[mark..].to_vec()
    }

    /// The first wanted sighting from `mark` on, and its place.
    pub(crate) async fn await_sighting(
        &self,
        mark: usize,
        patience: Duration,
        is_wanted: impl Fn(&Sighting) -> bool,
    ) -> Option<(usize, Sighting)> {
        let mut changes = self.0.subscribe();
        let arrival = changes.wait_for(|sightings| sightings[mark..].iter().any(&is_wanted));
        let sightings = tokio::time::timeout(patience, arrival).await.ok()?.ok()?;
        let place = mark + sightings[mark..].iter().position(&is_wanted)?;
        Some((place, sightings[place].clone()))
    }

    /// The id with which a node last started.
    pub(crate) fn id_of(&self, node: usize) -> Option<u64> {
        self.0.borrow().iter().rev().find_map(|sighting| match *sighting {
            (from, Sign::Listening { id }) if from == node => Some(id),
            _ => None,
        })
    }
}
