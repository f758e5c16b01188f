//! Updating payloads.
//!
//! An updated row is written anew, and stays in memory until it is sealed. So each shard gets its share
//! of an update in parts of bounded size, one after the other, and may make a part wait for room.

use std::time::Duration;

use dblsh_common::{ErrorCode, Filter, Ids, PayloadUpdate, Result, Selector};
use dblsh_index::SegmentFormat;
use dblsh_proto::cluster::v1::command::Change;
use dblsh_proto::cluster::v1::read_request::Which;
use dblsh_proto::cluster::v1::{LoggedFilter, Update};
use futures::future::join_all;
use prost::Message;
use tokio::time::{Instant, sleep};

use super::origin::Origin;
use super::points::{Counted, check_ids, ids_by_shard};
use super::replica_set::ReplicaSet;
use super::writes::check_filter;
use super::{Coordinator, Deadline, scan};

/// The rows of one part, as they are and again as what is set in them.
const PART_BYTES: usize = 4 << 20;
/// Nobody knows the size of the payloads that ids stand for. This many take 64 MiB at most.
const IDS_IN_A_PART: usize = 1024;
/// How long a part waits for room. Failing at once would have the client start over, and never finish.
const PATIENCE: Duration = Duration::from_secs(120);
const RETRY_DELAY: Duration = Duration::from_millis(200);

/// One shard's share of an update.
struct Share<'a> {
    shard: &'a ReplicaSet,
    update: &'a PayloadUpdate,
    origin: Origin,
    /// The most rows in a part.
    rows: usize,
}

impl Coordinator {
    /// Counts the points that existed.
    pub(crate) async fn update(
        &self,
        name: &str,
        (which, update): (&Selector, &PayloadUpdate),
        origin: Origin,
        deadline: Deadline,
    ) -> Result<Counted> {
        self.require_format_5("an update").await?;
        self.on_collection("update", name, deadline, |collection, shards| async move {
            let settings = &collection.settings;
            let rows = PART_BYTES.div_ceil(settings.row_bytes() + update.set().len() + 32);
            let shares = shards.iter().map(|shard| Share { shard, update, origin, rows });
            // Every shard is waited for even if one fails, so that no write is left in flight.
            let (counts, absent_fields) = match which {
                Selector::Ids(ids) => {
                    check_ids(settings, ids)?;
                    let shares = shares.zip(ids_by_shard(ids, shards.len()));
                    (
                        join_all(shares.map(|(share, ids)| share.of_ids(ids.distinct()))).await,
                        Vec::new(),
                    )
                }
                Selector::Filter(filter) => {
                    let absent_fields = check_filter(settings, &shards, filter).await?;
                    (join_all(shares.map(|share| share.of_matching(filter))).await, absent_fields)
                }
            };
            Ok(Counted { rows: counts.into_iter().sum::<Result<u64>>()?, absent_fields })
        })
        .await
    }
}

impl Share<'_> {
    async fn of_ids(mut self, ids: Ids) -> Result<u64> {
        let (step, mut updated) = (self.rows.min(IDS_IN_A_PART), 0);
        for first in (0..ids.len()).step_by(step) {
            let ids = Some((&ids.select(first..ids.len().min(first + step))).into());
            updated += self.write(Update { ids, ..Update::default() }).await?;
        }
        Ok(updated)
    }

    /// The parts are ranges of ids. Each changes the rows that match when it is applied.
    async fn of_matching(mut self, filter: &Filter) -> Result<u64> {
        let (mut from, mut updated) = (None, 0);
        loop {
            let page = scan::request(from.as_ref(), Some(filter), self.rows, PART_BYTES);
            let until = self.shard.read(Which::PageEnd(page)).await?.next;
            let part = Update {
                filter: Some(LoggedFilter::new(filter)),
                from: from.map(Into::into),
                until: until.clone().map(Into::into),
                ..Update::default()
            };
            updated += self.write(part).await?;
            from = until;
            if from.is_none() {
                return Ok(updated);
            }
        }
    }

    async fn write(&mut self, rows: Update) -> Result<u64> {
        let (set, unset) = (self.update.set().to_owned(), self.update.unset().to_vec());
        let part = Update { set, unset, ..rows };
        let encode = self.origin.commands(SegmentFormat::Five, &[b"update", &part.encode_to_vec()]);
        let (command, give_up) = (encode(Change::Update(part)), Instant::now() + PATIENCE);
        loop {
            self.shard.check_room()?;
            match self.shard.write(command.clone()).await {
                Err(error)
                    if error.code() == ErrorCode::ResourceExhausted && Instant::now() < give_up =>
                {
                    sleep(RETRY_DELAY).await;
                }
                outcome => {
                    self.origin = self.origin.renewed();
                    return outcome.map(|reply| reply.rows);
                }
            }
        }
    }
}
