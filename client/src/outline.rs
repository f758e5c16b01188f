//! The calls that go through a collection without reading its vectors.

use dblsh_common::{Filter, Id, Ids, Outline, OutlineOptions, Payloads, PointId, Result};
use dblsh_proto::{read_ids, v1, write_filter, write_start};

use crate::Client;
use crate::calls::call;

/// Ids in their order.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct IdPage {
    /// The ids. Without any, their kind says nothing.
    pub ids: Ids,
    /// Their payloads, from [`Client::scan_payloads`].
    pub payloads: Payloads,
    /// Where the next page starts, unless this is the last.
    pub next_id: Option<Id>,
    /// Each field of the filter that no row has, in a sentence.
    pub warnings: Vec<String>,
}

impl Client {
    /// [`Self::scan_from`] for the ids alone.
    pub async fn list_ids(
        &self,
        name: &str,
        from: Option<&Id>,
        filter: Option<&Filter>,
    ) -> Result<IdPage> {
        self.id_page(name, from, (filter, false)).await
    }

    /// [`Self::scan_from`] without the vectors.
    pub async fn scan_payloads(
        &self,
        name: &str,
        from: Option<&Id>,
        filter: Option<&Filter>,
    ) -> Result<IdPage> {
        self.id_page(name, from, (filter, true)).await
    }

    async fn id_page(
        &self,
        name: &str,
        from: Option<&Id>,
        (filter, with_payload): (Option<&Filter>, bool),
    ) -> Result<IdPage> {
        let ((from_id, from_text_id), filter) = (write_start(from), write_filter(filter));
        let request = v1::ScanRequest {
            snapshot: String::new(),
            collection: self.named(name),
            from_id,
            from_text_id,
            filter,
            limit: 0,
            with_payload,
        };
        let reply = call!(self.list_ids(request))?;
        let next_id =
            reply.next_id.map(|id| Id::Number(PointId(id))).or(reply.next_text_id.map(Id::Text));
        let (ids, payloads) =
            (read_ids(reply.ids, reply.text_ids)?, Payloads::from_json(reply.payloads)?);
        Ok(IdPage { ids, payloads, next_id, warnings: reply.warnings })
    }

    /// The outline of points that all have to exist.
    pub async fn outline(
        &self,
        name: &str,
        ids: &Ids,
        options: &OutlineOptions,
    ) -> Result<Outline> {
        call!(self.outline(v1::OutlineRequest::new(&self.named(name), ids, options)))?
            .read(ids.len())
    }
}
