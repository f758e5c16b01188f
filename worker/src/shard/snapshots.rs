//! The shard as it was at earlier moments, kept for scans. They are in memory only: a replica that has
//! lost one passes the call on to another.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use dblsh_common::{Error, Result};
use dblsh_proto::cluster::v1::{Held, Hold};

use super::View;

/// Each keeps the segments that have been merged since, and their room on disk.
const MOST: usize = 16;

/// By token, each with the time until which it is kept.
#[derive(Default)]
pub(crate) struct Snapshots(BTreeMap<u64, (Arc<View>, Instant)>);

impl Snapshots {
    /// Returns the writes of the shard that the token stands for.
    pub(super) fn hold(
        &mut self,
        Hold { token, seconds, is_renewal }: Hold,
        now: Arc<View>,
    ) -> u64 {
        let until = Instant::now() + Duration::from_secs(seconds.into());
        if is_renewal && !self.0.contains_key(&token) {
            return 0;
        }
        let held = self.0.entry(token).or_insert((now, until));
        held.1 = until;
        let writes = held.0.size.writes;
        if self.0.len() > MOST {
            let first_to_lapse = self.0.iter().min_by_key(|(_, it)| it.1).map(|(&token, _)| token);
            self.0.retain(|&token, _| Some(token) != first_to_lapse);
        }
        writes
    }

    /// A replica that restarted may have taken the token at a later moment than the others.
    pub(crate) fn get(&self, Held { token, writes }: Held) -> Result<Arc<View>> {
        let held = self.0.get(&token).filter(|(view, _)| view.size.writes == writes);
        held.map(|(view, _)| view.clone())
            .ok_or_else(|| Error::damaged("it does not hold the snapshot"))
    }

    /// Returns those that have lapsed, to be dropped off tokio's threads.
    pub(crate) fn take_lapsed(&mut self) -> Vec<Arc<View>> {
        let now = Instant::now();
        self.0.extract_if(.., |_, (_, until)| *until <= now).map(|(_, (view, _))| view).collect()
    }
}
