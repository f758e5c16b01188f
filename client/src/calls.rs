//! The calls on collections, searches and the cluster, in dblsh's own types.

use std::collections::BTreeSet;
use std::time::Duration;

use dblsh_common::{
    CollectionInfo, CollectionOptions, Cursor, Error, ErrorCode, Explain, Id, IdKind, Ids,
    Neighbour, Payloads, Result, SearchOptions, ShardId, TextIds, Vectors,
};
use dblsh_proto::v1::{self, Collection, Neighbours};
use dblsh_proto::{to_status, write_ids};

use crate::{Client, ClusterStatus, LostShard};

/// Up to this many neighbours come in one reply; more come as a stream.
const UNARY_NEIGHBOURS: usize = 1 << 16;
const DRAIN_LOOK_EVERY: Duration = Duration::from_millis(300);

/// The answers to a batch of queries.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct SearchResults {
    /// For each query: nearest first, and the smaller id first among equals. Under
    /// [`SearchOptions::group_by`], the nearest group comes first, each with its nearest points.
    pub neighbours: Vec<Vec<Neighbour>>,
    /// Under [`SearchOptions::with_payload`], for each query the payloads of its neighbours.
    pub payloads: Vec<Payloads>,
    /// If the ids are text, for each query those of its neighbours, whose own `id` is then only a hash.
    /// It is empty if the ids are numbers, or if no query has found anything.
    pub text_ids: Vec<TextIds>,
    /// Under [`SearchOptions::with_vector`], for each query the vectors of its neighbours.
    pub vectors: Vec<Vectors>,
    /// Under [`SearchOptions::group_by`], for each query the value of each neighbour's group, as JSON.
    pub groups: Vec<Vec<String>>,
    /// Under [`SearchOptions::explain`].
    pub explain: Option<Explain>,
    /// The shards left out of some answer under [`SearchOptions::allow_partial`].
    pub missing_shards: BTreeSet<ShardId>,
    /// Rows whose distance was computed, over all queries.
    pub verified: u64,
    /// Rows looked at in any form, over all queries.
    pub scanned: u64,
    /// The kernels that the workers ran.
    pub kernels: BTreeSet<String>,
    /// In sentences: why the recall asked cannot be vouched for, each field that was named and that no
    /// row has, and each setting that does nothing.
    pub warnings: BTreeSet<String>,
    /// For a batch that checked itself, the recall that was measured.
    pub checked_recall: Option<f64>,
    /// The effort that `fast` searched with.
    pub effort: Option<f64>,
}

impl SearchResults {
    /// What [`PerQuery::after`](crate::PerQuery::after) has to be for each query's next page.
    pub fn cursors(&self) -> Vec<Option<Cursor>> {
        let cursor = |(query, found): (usize, &Vec<Neighbour>)| {
            let Some(last) = found.last() else { return Some(Cursor::END) };
            let text = self.text_ids.get(query).map(|ids| ids.get(found.len() - 1).to_owned());
            Some(Cursor { id: text.map_or(Id::Number(last.id), Id::Text), distance: last.distance })
        };
        self.neighbours.iter().enumerate().map(cursor).collect()
    }

    fn add(&mut self, reply: v1::SearchResponse, request: &v1::SearchRequest) -> Result<()> {
        if request.needs_per_query() && !reply.has_per_query {
            let message = "the server is too old for conditions for each query, pages, groups, \
                           min_similarity, with_vector or explain";
            return Err(Error::new(ErrorCode::FailedPrecondition, message));
        }
        if let Some(neighbours) = reply.neighbours.as_ref().filter(|_| request.with_vector) {
            self.vectors.extend(neighbours.read_vectors()?);
        }
        if let Some(neighbours) = reply.neighbours.as_ref().filter(|_| request.group_by.is_some()) {
            self.groups.extend(neighbours.read_groups()?);
        }
        Explain::add(&mut self.explain, reply.explain.map(Into::into));
        if let Some(neighbours) = reply.neighbours.as_ref().filter(|_| request.with_payload) {
            self.payloads.extend(neighbours.read_payloads()?);
        }
        if let Some(text_ids) =
            reply.neighbours.as_ref().map_or(Ok(None), Neighbours::read_text_ids)?
        {
            self.text_ids.resize(self.neighbours.len(), TextIds::default());
            self.text_ids.extend(text_ids);
        }
        self.neighbours.extend(Neighbours::read(reply.neighbours)?);
        if !self.text_ids.is_empty() {
            self.text_ids.resize(self.neighbours.len(), TextIds::default());
        }
        self.missing_shards.extend(reply.missing_shards.into_iter().map(ShardId));
        self.verified += reply.verified;
        self.scanned += reply.scanned;
        self.kernels.extend(reply.kernels);
        self.warnings.extend(reply.warnings);
        (self.checked_recall, self.effort) = (reply.checked_recall, reply.effort);
        Ok(())
    }
}

/// Makes a unary call, with retries.
macro_rules! call {
    ($client:ident.$method:ident($request:expr)) => {{
        let request = &$request;
        $client.retry(|mut stub| async move { Ok(stub.$method(Clone::clone(request)).await?.into_inner()) }).await
    }};
}

pub(crate) use call;

impl Client {
    /// Creates a collection, or returns the one of that name if it agrees with `options`.
    pub async fn create(&self, name: &str, options: &CollectionOptions) -> Result<CollectionInfo> {
        let request = v1::CreateCollectionRequest::new(name, options);
        let info = Collection::read(call!(self.create_collection(request))?.collection)?;
        if options.ids == Some(IdKind::Text) && info.settings.ids != IdKind::Text {
            let message =
                format!("the server is too old for text ids, and {name} has numbers instead");
            return Err(Error::new(ErrorCode::FailedPrecondition, message));
        }
        Ok(info)
    }

    /// Describes a collection.
    pub async fn describe(&self, name: &str) -> Result<CollectionInfo> {
        Collection::read(
            call!(self.get_collection(v1::GetCollectionRequest { name: self.named(name) }))?
                .collection,
        )
    }

    /// The same connection, on which this collection's name stands for it alone. If it is dropped and
    /// another takes the name, calls fail with `NotFound`. A server of an earlier release cannot tell.
    pub async fn bound_to(&self, info: &CollectionInfo) -> Result<Self> {
        self.bound_by(&info.name, info).await
    }

    /// [`Self::bound_to`] for a collection that was found by `name`. If that is an alias, it goes on standing
    /// for this collection when it is switched.
    pub async fn bound_by(&self, name: &str, info: &CollectionInfo) -> Result<Self> {
        let (mut bound, name) = (self.clone(), name.split('@').next().unwrap_or(name));
        bound.bound = Some((name.to_owned(), info.name.clone(), info.id));
        match bound.describe(name).await {
            Ok(_) => Ok(bound),
            Err(error) if error.is_transient() => Err(error),
            Err(_) if self.describe(name).await?.id == info.id => Ok(self.clone()),
            Err(error) => Err(error),
        }
    }

    /// Describes all collections, by name.
    pub async fn list(&self) -> Result<Vec<CollectionInfo>> {
        let collections = call!(self.list_collections(v1::ListCollectionsRequest {}))?.collections;
        collections.into_iter().map(Some).map(Collection::read).collect()
    }

    /// Removes a collection and its rows for good, and returns it as it last was.
    pub async fn drop_collection(&self, name: &str) -> Result<CollectionInfo> {
        Collection::read(
            call!(self.drop_collection(v1::DropCollectionRequest { name: name.into() }))?
                .collection,
        )
    }

    /// Says that a collection which is [`CollectionInfo::restoring`] is whole, and may be read.
    pub async fn finish_restore(&self, name: &str) -> Result<CollectionInfo> {
        let request = v1::FinishRestoreRequest { collection: self.named(name) };
        Collection::read(call!(self.finish_restore(request))?.collection)
    }

    /// Finds the nearest points for up to 64 MiB of queries. Without any, it waits for calibration.
    pub async fn search(
        &self,
        name: &str,
        queries: Vectors,
        options: &SearchOptions,
    ) -> Result<SearchResults> {
        let count = queries.len();
        self.send_search(
            &v1::SearchRequest::new(&self.named(name), queries, options),
            count,
            options,
        )
        .await
    }

    /// [`Self::search`] with stored points as the queries, each of which is left out of its own results.
    pub async fn search_stored(
        &self,
        name: &str,
        ids: &Ids,
        options: &SearchOptions,
    ) -> Result<SearchResults> {
        if ids.is_empty() {
            return Ok(SearchResults::default());
        }
        let mut request =
            v1::SearchRequest::new(&self.named(name), Vectors::from_f32(1, &[])?, options);
        (request.queries, (request.query_ids, request.query_text_ids)) = (None, write_ids(ids));
        self.send_search(&request, ids.len(), options).await
    }

    async fn send_search(
        &self,
        request: &v1::SearchRequest,
        count: usize,
        options: &SearchOptions,
    ) -> Result<SearchResults> {
        let attempt = |mut stub: crate::connection::Stub| async move {
            let mut results = SearchResults::default();
            if count.saturating_mul(options.rows_per_query()) <= UNARY_NEIGHBOURS
                && (count <= 1
                    || !(options.with_payload || options.with_vector || options.group_by.is_some()))
            {
                let reply = stub.search(request.clone()).await?.into_inner();
                results.add(reply, request).map_err(to_status)?;
            } else {
                let requests = tonic::codegen::tokio_stream::once(request.clone());
                let mut replies = stub.search_stream(requests).await?.into_inner();
                while let Some(reply) = replies.message().await? {
                    results.add(reply, request).map_err(to_status)?;
                }
            }
            let cut_short = || to_status(Error::unavailable("the reply ended early"));
            if results.neighbours.len() == count { Ok(results) } else { Err(cut_short()) }
        };
        self.retry(attempt).await
    }

    /// From now on calibrates on `queries`, or on stored rows again if there are none. Returns the
    /// highest recall at `k` that they vouch for; above it, searches are exact.
    pub async fn tune(&self, name: &str, queries: Vectors, k: usize) -> Result<f64> {
        let k = Some(u32::try_from(k).unwrap_or(u32::MAX));
        Ok(call!(self.tune(v1::TuneRequest {
            collection: name.into(),
            queries: Some(queries.into()),
            k
        }))?
        .highest_recall)
    }

    /// Describes the nodes and shards.
    pub async fn status(&self) -> Result<ClusterStatus> {
        call!(self.get_cluster(v1::GetClusterRequest {}))
    }

    /// Moves all replicas off the worker at `address`, or removes the coordinator there, and returns
    /// once every shard has all its replicas elsewhere. `waiting` is told what is being waited for.
    pub async fn drain(&self, address: &str, mut waiting: impl FnMut(&str)) -> Result<()> {
        let request = v1::DrainRequest { address: address.into(), cancel: false };
        let mut reply = call!(self.drain(request))?;
        while !reply.done {
            waiting(&reply.waiting_for);
            tokio::time::sleep(DRAIN_LOOK_EVERY).await;
            reply = match call!(self.drain(request)) {
                // The cluster forgets a node that is gone and holds nothing.
                Err(error) if error.code() == ErrorCode::NotFound => return Ok(()),
                reply => reply?,
            };
        }
        Ok(())
    }

    /// The shards of a collection that have lost their majority.
    pub async fn lost_shards(&self, name: &str) -> Result<Vec<LostShard>> {
        self.recover(name, &[]).await
    }

    /// Brings back those of `shards` that have lost their majority, each from one surviving replica,
    /// and returns all that had. **Acknowledged writes that the survivor lacks are lost for good.**
    pub async fn recover(&self, name: &str, shards: &[ShardId]) -> Result<Vec<LostShard>> {
        let shards = shards.iter().map(|shard| shard.0).collect();
        Ok(call!(self.recover(v1::RecoverRequest { collection: name.into(), shards }))?.shards)
    }

    /// Lets a worker that is being drained, or has been, hold replicas again.
    pub async fn cancel_drain(&self, address: &str) -> Result<()> {
        call!(self.drain(v1::DrainRequest { address: address.into(), cancel: true })).map(drop)
    }
}
