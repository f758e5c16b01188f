//! This worker's copy of one shard.

#[cfg(test)]
mod tests;

use std::path::Path;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use bytes::Bytes;
use dblsh_common::{Error, ErrorCode, NodeId, Result, record};
use dblsh_consensus::{Group, GroupError, GroupId, GroupOptions, Host, Member, Status};
use dblsh_index::{HashFamily, SegmentFormat};
use dblsh_proto::cluster::v1::{Assignment, PurgeResponse, ReplicaReport, WriteResponse};
use parking_lot::Mutex;

use crate::disk::Disk;
use crate::pool::{blocking, off_tokio};
use crate::probe::{Contact, Probe};
use crate::shard::{Backlog, Shard, View, decode_reply, frozen_error};

const GROUP_FOLDER: &str = "group";
/// The first founder gives the others a moment to open, so that it wins its first election.
const FIRST_FOUNDER_WAIT: Duration = Duration::from_millis(200);
const OTHER_FOUNDERS_WAIT: Duration = Duration::from_secs(3);
/// The longest that a write waits for a resize to catch up.
const WAIT_FOR_COPY: Duration = Duration::from_millis(500);
/// How often a replica's files are read through for damage.
const SCRUB_EVERY: Duration = Duration::from_secs(24 * 60 * 60);

pub(crate) struct Replica {
    pub(crate) group: Group,
    pub(crate) shard: Arc<Shard>,
    opened: Instant,
    probe: Probe,
    /// Damage found in its files while it was open.
    damage: OnceLock<Error>,
    next_scrub: Mutex<Instant>,
    /// The latest revision of the shard's placement that it has heard of.
    pub(crate) revision: AtomicU64,
    pub(crate) reshaping: tokio::sync::Mutex<()>,
}

impl Replica {
    /// Opens the replica in `folder`, or starts an empty one there.
    pub(crate) async fn open(
        host: &Host,
        folder: &Path,
        assignment: &Assignment,
        backlog: &Arc<Backlog>,
    ) -> Result<Self> {
        let (own_folder, own_assignment) = (folder.to_owned(), assignment.clone());
        let family = blocking(move || family(&own_folder, &own_assignment)).await?;
        let raft_folder = folder.join(GROUP_FOLDER);
        let shard = Arc::new(Shard::new(
            Arc::new(family),
            SegmentFormat::read_by(assignment.format),
            Group::files_folder(&raft_folder),
            backlog.clone(),
        ));
        let id = GroupId(assignment.group);
        let me = Some(NodeId(assignment.member)).filter(|me| me.0 != 0).unwrap_or(host.node_id());
        if let Some(address) = &assignment.recovered_at {
            Group::take_over(&raft_folder, id, &Member { id: me, address: address.clone() })
                .await?;
        }
        let joining = assignment.joining && me == host.node_id();
        let options = GroupOptions { joining, ..GroupOptions::default() };
        let group = Group::open_as(host, me, id, &raft_folder, shard.clone(), options).await?;
        Ok(Self {
            probe: Probe::start(group.clone()),
            group,
            shard,
            opened: Instant::now(),
            damage: OnceLock::new(),
            next_scrub: Mutex::new(Instant::now() + SCRUB_EVERY),
            revision: AtomicU64::new(assignment.revision),
            reshaping: tokio::sync::Mutex::default(),
        })
    }

    /// Why it must not be served any more, if it must not.
    pub(crate) fn failure(&self) -> Option<Error> {
        self.damage.get().cloned().or_else(|| self.group.status().failure)
    }

    /// Takes the replica out of service if `error` says that its files are damaged.
    pub(crate) fn note_damage(&self, error: &Error) {
        if error.code() == ErrorCode::DataLoss {
            self.damage.get_or_init(|| error.clone());
        }
    }

    pub(crate) fn scrub_soon(&self) {
        *self.next_scrub.lock() = Instant::now();
    }

    /// Returns true once each time that its files are due to be read through.
    pub(crate) fn begin_scrub(&self) -> bool {
        let mut next = self.next_scrub.lock();
        let is_due = *next <= Instant::now();
        if is_due {
            *next = Instant::now() + SCRUB_EVERY;
        }
        is_due
    }

    /// Whether it has a leader, but has not had all that it missed since it was opened.
    pub(crate) fn is_catching_up(&self) -> bool {
        self.probe.contact() == Contact::Unproven && self.group.status().leader.is_some()
    }

    /// Whether a replica has been opened in `folder`.
    pub(crate) fn exists(folder: &Path) -> bool {
        Group::files_folder(&folder.join(GROUP_FOLDER)).exists()
    }

    /// Takes over what may change in an assignment.
    pub(crate) async fn follow(&self, assignment: &Assignment) -> Result<()> {
        self.revision.fetch_max(assignment.revision, Relaxed);
        let (shard, format) = (self.shard.clone(), SegmentFormat::read_by(assignment.format));
        if format > shard.view().format {
            off_tokio(move || shard.write_in(format)).await?;
        }
        Ok(())
    }

    /// Founds the group if nobody has and it is this replica's turn. Returns whether it is founded.
    pub(crate) async fn found(&self, me: NodeId, assignment: &Assignment) -> Result<bool> {
        let founders = assignment.founders.iter();
        let founders: Vec<Member> =
            founders.map(|it| Member { id: NodeId(it.id), address: it.address.clone() }).collect();
        let wait = match &founders[..] {
            [_] => Duration::ZERO,
            [first, ..] if first.id == me => FIRST_FOUNDER_WAIT,
            _ => OTHER_FOUNDERS_WAIT,
        };
        let founded = founders.is_empty() || !self.group.status().voters.is_empty();
        if !founded && self.opened.elapsed() >= wait {
            self.group.initialize(&founders).await?;
        }
        Ok(founded)
    }

    /// Logs a command, and returns the rows that it changed.
    pub(crate) async fn write(&self, command: Bytes, disk: &Arc<Disk>) -> Result<WriteResponse> {
        if let Status { is_leader: false, failure: None, leader, .. } = self.group.status() {
            return Err(GroupError::NotLeader { leader }.into());
        }
        let (shard, disk) = (self.shard.clone(), disk.clone());
        let (command, is_of_a_client) = blocking(move || shard.admit(command, &disk)).await?;
        let start = Instant::now();
        while is_of_a_client && self.shard.outruns_copy() && start.elapsed() < WAIT_FOR_COPY {
            tokio::time::sleep(WAIT_FOR_COPY / 50).await;
        }
        decode_reply(&self.group.write(command).await?)
    }

    /// The shard, with every write acknowledged before this call.
    pub(crate) async fn read(&self) -> Result<Arc<View>> {
        self.group.read_barrier().await?;
        Some(self.shard.view()).filter(|view| !view.is_frozen).ok_or_else(frozen_error)
    }

    /// Starts or goes on with a purge up to `index`, and tells how far it is.
    pub(crate) async fn purge(
        &self,
        index: Option<u64>,
        is_applied_by_all: bool,
    ) -> Result<PurgeResponse> {
        if index.is_none() {
            self.group.read_barrier().await?;
        }
        let applied = self.group.applied_index();
        let mut reply = PurgeResponse { applied_index: applied.unwrap_or(0), ..Default::default() };
        if let Some(index) = index.filter(|_| applied >= index) {
            self.shard.ask_to_purge(index, is_applied_by_all);
            // A checkpoint that is on its way here may have been taken before its sender's purge.
            let is_done = || self.shard.purge.lock().is_done(index);
            reply.done = is_done() && self.group.discard_incoming().await? && is_done();
            reply.segments_left = self.shard.purge.lock().segments_left() as u32;
        }
        Ok(reply)
    }

    pub(crate) fn report(&self) -> ReplicaReport {
        let (status, contact) = (self.group.status(), self.probe.contact());
        let problem = match (&status.failure, &status.leader) {
            (Some(failure), _) => format!("it has stopped: {failure}"),
            _ if status.is_stalled => "a write to its disk hangs".to_owned(),
            (None, None) => "it knows of no leader".to_owned(),
            (None, Some(_)) => match contact {
                Contact::UpToDate => "",
                Contact::Unproven => "it is catching up",
                Contact::Lost => "it is far behind, or cut off from most of the other replicas",
            }
            .to_owned(),
        };
        ReplicaReport {
            group: self.group.id().0,
            problem,
            is_leader: status.is_leader && contact != Contact::Lost,
            is_unreached: !status.is_reached,
            term: status.term,
            applied_index: status.applied_index.unwrap_or(0),
            last_log_term: status.last_log_term,
            last_log_index: status.last_log_index.unwrap_or(0),
            size: Some(self.shard.view().size),
            ..ReplicaReport::default()
        }
    }
}

/// The projections stored with the replica, or else those that its seed gives. Either way they must
/// be the ones that the coordinator drew.
fn family(folder: &Path, assignment: &Assignment) -> Result<HashFamily> {
    let (path, settings) = (folder.join("family"), assignment.settings()?);
    let stored = HashFamily::load(&path)?;
    let is_new = stored.is_none();
    let family = stored.map_or_else(|| HashFamily::new(settings), Ok)?.with_ids(settings.ids);
    if (family.settings(), family.checksum()) != (&settings, assignment.family_checksum) {
        let message = format!(
            "this worker's projections for seed {} differ from the coordinator's",
            settings.seed
        );
        return Err(Error::new(ErrorCode::FailedPrecondition, message));
    }
    if is_new {
        record::create_folder(folder)?;
        family.save(&path)?;
    }
    Ok(family)
}
