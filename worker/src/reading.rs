//! Answering a coordinator's reads of points.

use bytes::Bytes;
use dblsh_common::{Error, ErrorCode, Id, Result, limits};
use dblsh_index::ShardIndex;
use dblsh_proto::cluster::v1::read_request::{Page, Values, Which};
use dblsh_proto::cluster::v1::{FieldUse, Ids, ReadResponse};
use dblsh_proto::{read_filter, read_start, v1, write_payloads};

pub(crate) fn read(index: &ShardIndex, which: Option<Which>) -> Result<ReadResponse> {
    let mut reply = ReadResponse::default();
    match which.ok_or_else(|| Error::invalid("the read names no rows"))? {
        Which::Ids(ids) => {
            let message = "these points take more than 64 MiB; ask for fewer at a time";
            let points = index.points_by_ids(&Ids::read(Some(ids))?, limits::MAX_REQUEST_BYTES)?;
            reply.points =
                Some(points.ok_or_else(|| Error::new(ErrorCode::TooLarge, message))?.into());
        }
        Which::Sample(sample) => {
            let (ids, vectors) = index.sample(sample.count as usize, sample.seed)?;
            reply.points = Some(v1::Points::new(&ids, vectors));
        }
        Which::Page(page) => {
            let (rows, absent_fields) = matching(index, &page.filter)?;
            let (from, limit, bytes) = bounds(page)?;
            let points = rows.page_from(from.as_ref(), limit, bytes)?;
            reply.is_full = points.len() == limit || points.bytes() >= bytes;
            (reply.points, reply.absent_fields) = (Some(points.into()), absent_fields);
        }
        Which::IdPage(page) => {
            let (rows, absent_fields) = matching(index, &page.filter)?;
            let payload_bytes = Some(page.bytes as usize).filter(|&bytes| bytes > 0);
            let (from, limit, _) = bounds(page)?;
            let (ids, payloads, next) = rows.ids_from((from.as_ref(), limit), payload_bytes)?;
            (reply.ids, reply.next) = (Some((&ids).into()), next.map(Into::into));
            (reply.payloads, reply.absent_fields) =
                (write_payloads(&payloads, ids.len()), absent_fields);
        }
        Which::Fields(most) => {
            let field = |(name, it): (String, dblsh_index::FieldUse)| FieldUse {
                name,
                types: it.types,
                rows: it.rows,
            };
            reply.fields = index.fields(most as usize)?.into_iter().map(field).collect();
        }
        Which::Values(Values { field, filter, from_key, bytes }) => {
            let (rows, mut absent_fields) = matching(index, &filter)?;
            absent_fields.extend(index.absent_among([field.as_str()].into())?);
            let page = rows.value_counts(&field, &from_key, bytes as usize)?;
            (reply.keys, reply.counts) =
                page.counts.into_iter().map(|(key, rows)| (Bytes::from(key), rows)).unzip();
            (reply.next_key, reply.absent_fields) = (page.next.map(Into::into), absent_fields);
        }
        Which::Vectors(ids) => {
            reply.vectors = Some(index.vectors_of(&Ids::read(Some(ids))?)?.into())
        }
        Which::Outline(request) => {
            let (ids, options) = request.read()?;
            reply.outline = Some(index.outline(&ids, &options)?.into());
        }
        Which::Export(_) => return Err(Error::internal("an export takes more than the index")),
        Which::PageEnd(page) => {
            let (rows, _) = matching(index, &page.filter)?;
            let (from, limit, bytes) = bounds(page)?;
            reply.next = rows.id_after_page(from.as_ref(), limit, bytes)?.map(Into::into);
        }
    }
    Ok(reply)
}

/// The rows that match, or all if the filter is empty, and the filter's fields that no row has.
pub(crate) fn matching(index: &ShardIndex, filter: &str) -> Result<(ShardIndex, Vec<String>)> {
    match read_filter(filter)? {
        Some(filter) => Ok((index.filtered(&filter)?, index.absent_fields(&filter)?)),
        None => Ok((index.clone(), Vec::new())),
    }
}

fn bounds(
    Page { from_id, from_text_id, limit, bytes, .. }: Page,
) -> Result<(Option<Id>, usize, usize)> {
    let bytes = if bytes == 0 { usize::MAX } else { bytes as usize };
    Ok((read_start(from_id, from_text_id)?, limit as usize, bytes))
}
