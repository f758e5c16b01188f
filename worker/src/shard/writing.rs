//! Applying a client's write exactly once.

use bytes::Bytes;
use dblsh_common::{ErrorCode, Result};
use dblsh_index::SegmentFormat;
use dblsh_proto::cluster::v1::Applied;
use dblsh_proto::cluster::v1::command::Change as Logged;

use super::change::Change;
use super::command::LoggedWrite;
use super::remembered::Verdict;
use super::{Shard, State, reply};

impl Shard {
    pub(super) fn apply_write(&self, state: &mut State, write: LoggedWrite) -> Result<Bytes> {
        let LoggedWrite { request_id, change, stamp, unstamped } = write;
        let sent = (request_id, crc32fast::hash(&unstamped));
        let timed = stamp.map(|it| ((request_id, it.checksum), it.first_sent_ms, it.logged_ms));
        let is_upsert = matches!(change, Logged::Upsert(_) | Logged::UpsertVectors(_));
        let is_update = matches!(change, Logged::Update(_));
        state.inflow.note_write(stamp.map(|it| it.logged_ms));
        let earlier = timed.map_or(Vec::new(), |it| state.inflow.earlier(it.0).to_vec());
        let answer = |packed| Ok(reply::changed(packed, is_upsert, &earlier));
        if let Some(packed) = state.recent.reply(sent) {
            return answer(packed);
        }
        if let Some((request, first_sent, now)) = timed {
            // A horizon ahead of the clock is that of a clock which was wrong.
            let was_forgotten = (first_sent..=now).contains(&state.inflow.horizon_ms);
            match state.remembered.judge(request, first_sent, now) {
                Verdict::Repeated(packed) => return answer(packed),
                Verdict::New if !was_forgotten => {}
                Verdict::New | Verdict::TooOld => return Ok(reply::too_old()),
            }
        }

        let (mut change, mut ids) = (Change::read(change, state.index.family().settings())?, None);
        if state.outflow.is_copying() || !earlier.is_empty() {
            let (spelled_out, its_ids) = change.by_ids(&state.index, &earlier)?;
            (change, ids) = (spelled_out, Some(its_ids));
        }
        let mut changed = match change.apply(&mut state.index) {
            Err(error) if is_update && error.code() == ErrorCode::InvalidArgument => {
                return Ok(reply::refused(&error));
            }
            outcome => outcome?,
        };
        changed.replaced.take_if(|_| self.view().format < SegmentFormat::Five);
        let reply = changed.packed();
        state.writes += changed.rows;
        state.recent.remember(sent, reply);
        if let Some((request, first_sent, now)) = timed {
            state.remembered.remember(request, first_sent, now, reply);
        }
        if let Some(ids) = ids.filter(|_| state.outflow.is_copying()) {
            let (shard, shards) = (state.outflow.phase.shard, state.outflow.phase.shards);
            let applied = timed.map(|((request_id, checksum), first_sent, now)| Applied {
                request_id,
                checksum,
                time_ms: first_sent.max(now),
                shard,
                shards,
                reply,
            });
            state.outflow.note_write(&ids, applied);
        }
        self.publish_write(state);
        answer(reply)
    }
}
