//! The fields of a collection's payloads, and how many points have each value of one.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use dblsh_common::limits::{self, MAX_FIELD_BYTES, MAX_LISTED};
use dblsh_common::{Error, ErrorCode, Facet, FacetValue, Field, Fields, Filter, Result, fields};
use dblsh_index::{FieldUse, ValueCounts};
use dblsh_proto::cluster::v1::read_request::{Values, Which};
use dblsh_proto::write_filter;
use futures::future::try_join_all;

use super::points::filter_bytes;
use super::{Coordinator, Deadline, Ticket};
use crate::merge::{absent_from_all, warnings_beside};

/// The size of the values that all shards together send at a time, and the least that one does.
const PAGE_BYTES: (usize, usize) = (4 << 20, 16 << 10);
/// The shards that are asked for their fields at a time.
const SHARDS_AT_ONCE: usize = 8;

impl Coordinator {
    pub(crate) async fn fields(
        &self,
        ticket: &Ticket,
        name: &str,
        deadline: Deadline,
    ) -> Result<Fields> {
        self.require_format_5("listing fields").await?;
        self.on_collection("count", name, deadline, |_, shards| async move {
            let lists = shards.len().min(SHARDS_AT_ONCE) + 1;
            let _reading = ticket.take(lists * MAX_LISTED * MAX_FIELD_BYTES / 2)?;
            // One more than are listed tells whether there are more.
            let (which, mut all) =
                (Which::Fields(MAX_LISTED as u32 + 1), BTreeMap::<_, FieldUse>::new());
            for shards in shards.chunks(SHARDS_AT_ONCE) {
                let replies =
                    try_join_all(shards.iter().map(|it| it.ask_to_read(which.clone()))).await?;
                for it in replies.into_iter().flat_map(|reply| reply.fields) {
                    all.entry(it.name)
                        .or_default()
                        .add(FieldUse { types: it.types, rows: it.rows });
                }
                while all.len() > MAX_LISTED + 1 {
                    all.pop_last();
                }
            }
            Ok(describe(&all))
        })
        .await
    }

    /// Goes through all values in their order, a page at a time, so the counts are exact in bounded memory.
    pub(crate) async fn facet(
        &self,
        ticket: &Ticket,
        name: &str,
        (field, limit): (&str, usize),
        filter: Option<&Filter>,
        deadline: Deadline,
    ) -> Result<Facet> {
        fields::check_name("field", field)?;
        limits::check("limit", limit, 1..=MAX_LISTED)?;
        self.require_format_5("a facet").await?;
        self.on_collection("count", name, deadline, |_, shards| async move {
            let bytes = (PAGE_BYTES.0 / shards.len()).max(PAGE_BYTES.1);
            let reading = ticket.take(4 * bytes * shards.len() + filter_bytes(filter, &shards))?;
            let (mut facet, mut best) =
                (Facet::default(), Commonest { limit, ..Commonest::default() });
            let mut from = Some(fields::LEAST_VALUE.to_vec());
            while let Some(key) = from {
                let (field, filter) = (field.to_owned(), write_filter(filter));
                let asked = Values { field, filter, from_key: key.into(), bytes: bytes as u64 };
                let ask = shards.iter().map(|it| it.ask_to_read(Which::Values(asked.clone())));
                let (replies, mut page) = (try_join_all(ask).await?, ValueCounts::default());
                let absent = absent_from_all(replies.iter().map(|it| &it.absent_fields[..]));
                facet.warnings = warnings_beside(&absent, "field", Some(&asked.field));
                for reply in replies {
                    let counts = reply.keys.into_iter().map(Vec::from).zip(reply.counts).collect();
                    page.add(ValueCounts { counts, next: reply.next_key.map(Vec::from) });
                }
                facet.distinct += page.counts.len() as u64;
                let before = best.bytes;
                page.counts.into_iter().try_for_each(|(key, count)| best.offer(key, count))?;
                reading.grow(2 * best.bytes.saturating_sub(before))?;
                from = page.next;
            }
            let value = |(Reverse(count), key): (_, Vec<u8>)| {
                Some(FacetValue { value: fields::json_of(&key)?, count })
            };
            Ok(Facet { values: best.values.into_iter().filter_map(value).collect(), ..facet })
        })
        .await
    }
}

/// The commonest values so far.
#[derive(Default)]
struct Commonest {
    limit: usize,
    values: BTreeSet<(Reverse<u64>, Vec<u8>)>,
    /// The size of their keys.
    bytes: usize,
}

impl Commonest {
    fn offer(&mut self, key: Vec<u8>, count: u64) -> Result<()> {
        self.bytes += key.len();
        self.values.insert((Reverse(count), key));
        if self.values.len() > self.limit {
            self.bytes -= self.values.pop_last().map_or(0, |last| last.1.len());
        }
        if self.bytes > limits::MAX_ANSWER_BYTES {
            return Err(Error::new(
                ErrorCode::TooLarge,
                "these values take more than 32 MiB; lower the limit",
            ));
        }
        Ok(())
    }
}

fn describe(all: &BTreeMap<String, FieldUse>) -> Fields {
    let field = |(name, used): (&String, &FieldUse)| {
        let within = format!("{name}.");
        let has_fields =
            all.range(within.clone()..).next().is_some_and(|it| it.0.starts_with(&within));
        let types =
            fields::TYPES.iter().enumerate().rev().filter(|(bit, _)| used.types >> bit & 1 == 1);
        // Columns have one key for an object and for an empty array.
        let types = types.map(|(_, &it)| if it == "object" && !has_fields { "empty" } else { it });
        Field { name: name.clone(), types: types.map(str::to_owned).collect(), count: used.rows }
    };
    let more = format!("there are more than {MAX_LISTED} fields; these are the first by name");
    Fields {
        fields: all.iter().take(MAX_LISTED).map(field).collect(),
        warnings: Vec::from_iter((all.len() > MAX_LISTED).then_some(more)),
    }
}
