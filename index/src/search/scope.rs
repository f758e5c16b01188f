//! Searching only some rows, and returning their payloads from the same snapshot.

use std::collections::HashMap;

use dblsh_common::{Error, ErrorCode, Filter, PointId, Result, Vectors};

use super::{Answers, Plan};
use crate::ShardIndex;

/// The payloads of the rows that a search found, for those that have one.
pub type PayloadsById = HashMap<PointId, String>;

/// Which rows a search may return, and what it tells of them. The default is all, and no payloads.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Scope {
    /// Only rows that match.
    pub filter: Option<Filter>,
    /// Only rows this near.
    pub max_distance: Option<f64>,
    /// If set, payloads are wanted, and the search fails with `TooLarge` if they take more.
    pub payload_bytes: Option<usize>,
}

impl ShardIndex {
    /// [`Self::search`] within a scope.
    pub fn search_within(
        &self,
        scope: &Scope,
        queries: &Vectors,
        k: usize,
        plan: &Plan,
    ) -> Result<(Answers, PayloadsById)> {
        let filtered = scope.filter.as_ref().map(|filter| self.filtered(filter)).transpose()?;
        let mut answers = filtered.as_ref().unwrap_or(self).search(queries, k, plan)?;
        if let Some(farthest) = scope.max_distance {
            for found in &mut answers.neighbours {
                found.truncate(found.partition_point(|found| found.distance <= farthest));
            }
        }
        let of_rows = |most| self.guarded(|| self.payloads_found(&answers, most));
        let payloads = scope.payload_bytes.map(of_rows).transpose()?;
        Ok((answers, payloads.unwrap_or_default()))
    }

    fn payloads_found(&self, answers: &Answers, most_bytes: usize) -> Result<PayloadsById> {
        let (mut payloads, mut bytes) = (PayloadsById::new(), 0);
        for found in answers.neighbours.iter().flatten() {
            if !payloads.contains_key(&found.id)
                && let Some(payload) = self.payload(found.id)
            {
                bytes += payload.len();
                if bytes > most_bytes {
                    return Err(Error::new(
                        ErrorCode::TooLarge,
                        "the payloads found are too large",
                    ));
                }
                payloads.insert(found.id, payload.to_owned());
            }
        }
        Ok(payloads)
    }
}
