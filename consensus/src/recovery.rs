//! Making a new group of the one replica that is left of a group.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use dblsh_common::{Error, NodeId, Result};
use openraft::storage::{RaftLogStorage, RaftLogStorageExt};
use openraft::{EntryPayload, LogIdOptionExt, RaftLogReader};

use crate::folder::Folder;
use crate::lifecycle::Lifecycle;
use crate::log::Log;
use crate::raft_config::{self, Entry, LogId, Membership};
use crate::state::SavedCheckpoint;
use crate::{Group, GroupId, Member, check_address};

impl Group {
    /// The id of the member whose folder this is, if a replica has been opened in it.
    pub fn owner(folder: &Path) -> Result<Option<NodeId>> {
        Ok(Folder(folder.to_owned()).claimant()?.map(|(member, _)| member))
    }

    /// Makes the closed replica in `folder` the only member of group `id`, unless it is `member` of
    /// that group already. Opening it then commits its whole log.
    ///
    /// **Writes that this replica lacks are lost**, even if they were acknowledged. `id` or the
    /// member's id has to be new, so that the former members cannot reach it if they return.
    pub async fn take_over(folder: &Path, id: GroupId, member: &Member) -> Result<()> {
        check_address(&member.address)?;
        let (folder, lifecycle, owner) =
            (Folder(folder.to_owned()), Lifecycle::default(), (member.id, id));
        let (own_folder, own_lifecycle) = (folder.clone(), lifecycle.clone());
        let open = move || {
            let unclaimed =
                || Error::damaged("the folder names no owner").context(own_folder.0.display());
            if own_folder.claimant()?.ok_or_else(unclaimed)? == owner {
                return Ok(None);
            }
            own_folder.check_log()?;
            let saved = SavedCheckpoint::load(&own_folder.checkpoint())?;
            let applied = saved.and_then(|saved| saved.position.last_log_id);
            Ok(Some((Log::open(&own_folder, own_lifecycle)?, applied)))
        };
        let Some((mut log, applied)) = lifecycle.blocking(open).await? else { return Ok(()) };
        let appended = append_sole_voter(&mut log, applied, member).await;
        let appended = appended.map_err(|cause| {
            lifecycle.failure().unwrap_or_else(|| Error::internal(cause.to_string()))
        });
        // The folder changes hands last, so that a crash leaves all of this to be done again.
        let finish = move || {
            log.close();
            appended.and_then(|()| folder.claim(owner.0, owner.1))
        };
        Lifecycle::default().blocking(finish).await
    }
}

async fn append_sole_voter(
    log: &mut Log,
    applied: Option<LogId>,
    member: &Member,
) -> Result<(), Box<dyn std::error::Error + Send + Sync>> {
    // A replica that stopped just after it was sent a checkpoint has a log that ends before it.
    if let Some(applied) = applied.filter(|&applied| Some(applied) > log.last()) {
        log.truncate_after(log.purged()).await?;
        log.purge(applied).await?;
    }
    let (me, last) = (member.id.0, log.last());
    let voted = log.read_vote().await?.map_or(0, |vote| vote.leader_id.term);
    let term = voted.max(last.map_or(0, |last| last.leader_id.term)) + 1;
    let members = Membership::new(
        vec![BTreeSet::from([me])],
        BTreeMap::from([(me, member.address.clone())]),
    )?;
    log.save_vote(&raft_config::vote(term, me, true)).await?;
    let log_id = raft_config::log_id(term, me, last.next_index());
    Ok(log.blocking_append([Entry { log_id, payload: EntryPayload::Membership(members) }]).await?)
}
