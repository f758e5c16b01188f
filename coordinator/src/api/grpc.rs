//! `dblsh.v1.DblshService`.

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use dblsh_common::{Error, Payloads, PointId, Result};
use dblsh_proto::v1::dblsh_service_server::DblshService;
use dblsh_proto::v1::*;
use dblsh_proto::{Reply, point_ids, read_filter, respond, to_status};
use futures::stream::{self, BoxStream};
use futures::{Stream, StreamExt, TryStreamExt};
use tokio::time::Instant;
use tonic::{Request, Response, Status, Streaming};

use super::meter::Meter;
use crate::Coordinator;
use crate::cluster::{DEFAULT_TUNING_K, Deadline, Found, Search, offload};

/// The size of one message of a stream.
const MESSAGE_BYTES: usize = 1 << 20;

#[derive(Clone)]
pub(super) struct Grpc(pub(super) Arc<Coordinator>);

impl Grpc {
    async fn write(&self, request: UpsertRequest, deadline: Deadline) -> Result<UpsertResponse> {
        let UpsertRequest { collection, points, request_id } = request;
        let texts =
            points.as_ref().map_or(0, |points| points.payloads.iter().map(String::len).sum());
        let points = offload(texts, move || Points::unpack(points)).await?;
        let upserted = self.0.upsert(&collection, points, request_id, deadline).await?;
        Ok(UpsertResponse { upserted })
    }

    fn begin_search(&self, request: SearchRequest, deadline: Deadline) -> Result<Search> {
        let options = request.options()?;
        Ok(self.0.search(request.collection, Vectors::read(request.queries)?, options, deadline))
    }
}

#[async_trait]
impl DblshService for Grpc {
    type ImportStream = BoxStream<'static, Result<UpsertResponse, Status>>;
    type SearchStreamStream = BoxStream<'static, Result<SearchResponse, Status>>;

    async fn create_collection(
        &self,
        request: Request<CreateCollectionRequest>,
    ) -> Reply<CreateCollectionResponse> {
        let request = request.into_inner();
        respond(async {
            Ok(CreateCollectionResponse {
                collection: Some(self.0.create(&request.name, &request.options()?).await?.into()),
            })
        })
        .await
    }

    async fn get_collection(
        &self,
        request: Request<GetCollectionRequest>,
    ) -> Reply<GetCollectionResponse> {
        respond(async {
            Ok(GetCollectionResponse {
                collection: Some(self.0.describe(&request.get_ref().name).await?.into()),
            })
        })
        .await
    }

    async fn list_collections(
        &self,
        _: Request<ListCollectionsRequest>,
    ) -> Reply<ListCollectionsResponse> {
        respond(async {
            Ok(ListCollectionsResponse {
                collections: self.0.list().await?.into_iter().map(Into::into).collect(),
            })
        })
        .await
    }

    async fn drop_collection(
        &self,
        request: Request<DropCollectionRequest>,
    ) -> Reply<DropCollectionResponse> {
        respond(async {
            Ok(DropCollectionResponse {
                collection: Some(self.0.drop_collection(&request.get_ref().name).await?.into()),
            })
        })
        .await
    }

    async fn upsert(&self, request: Request<UpsertRequest>) -> Reply<UpsertResponse> {
        let deadline = deadline(&request);
        respond(self.write(request.into_inner(), deadline)).await
    }

    async fn import(
        &self,
        request: Request<Streaming<UpsertRequest>>,
    ) -> Reply<Self::ImportStream> {
        let (grpc, deadline) = (self.clone(), deadline(&request));
        let write = move |request| {
            let grpc = grpc.clone();
            async move { grpc.write(request, deadline).await.map_err(to_status) }
        };
        Ok(Response::new(one_by_one(request).and_then(write).boxed()))
    }

    async fn delete(&self, request: Request<DeleteRequest>) -> Reply<DeleteResponse> {
        let (deadline, DeleteRequest { collection, ids, request_id, filter }) =
            (deadline(&request), request.into_inner());
        respond(async {
            let deleted = match read_filter(&filter)? {
                None => self.0.delete(&collection, &point_ids(&ids), request_id, deadline).await,
                Some(filter) if ids.is_empty() => {
                    self.0.delete_matching(&collection, &filter, request_id, deadline).await
                }
                Some(_) => Err(Error::invalid("give ids or a filter, not both")),
            };
            Ok(DeleteResponse { deleted: deleted? })
        })
        .await
    }

    async fn get(&self, request: Request<GetRequest>) -> Reply<GetResponse> {
        let (deadline, request) = (deadline(&request), request.into_inner());
        respond(async {
            let points =
                self.0.get(&request.collection, &point_ids(&request.ids), deadline).await?;
            Ok(GetResponse { points: Some(points.into()) })
        })
        .await
    }

    async fn scan(&self, request: Request<ScanRequest>) -> Reply<ScanResponse> {
        let (deadline, ScanRequest { collection, from_id, limit, filter }) =
            (deadline(&request), request.into_inner());
        respond(async {
            let (page, filter) = ((PointId(from_id), limit as usize), read_filter(&filter)?);
            let (points, next) = self.0.scan(&collection, page, filter.as_ref(), deadline).await?;
            Ok(ScanResponse { points: Some(points.into()), next_id: next.map(|id| id.0) })
        })
        .await
    }

    async fn count(&self, request: Request<CountRequest>) -> Reply<CountResponse> {
        let (deadline, CountRequest { collection, filter }) =
            (deadline(&request), request.into_inner());
        respond(async {
            let filter = read_filter(&filter)?;
            Ok(CountResponse { count: self.0.count(&collection, filter.as_ref(), deadline).await? })
        })
        .await
    }

    async fn search(&self, request: Request<SearchRequest>) -> Reply<SearchResponse> {
        let deadline = deadline(&request);
        respond(async {
            let found = self.begin_search(request.into_inner(), deadline)?.whole().await?;
            messages(found, usize::MAX)
                .next()
                .ok_or_else(|| Error::internal("a search had no reply"))
        })
        .await
    }

    async fn search_stream(
        &self,
        request: Request<Streaming<SearchRequest>>,
    ) -> Reply<Self::SearchStreamStream> {
        let (grpc, deadline) = (self.clone(), deadline(&request));
        let searches = one_by_one(request)
            .map(move |request| grpc.begin_search(request?, deadline).map_err(to_status));
        let chunks = |search: Search| {
            stream::try_unfold(search, |mut search| async move {
                Ok::<_, Status>(
                    search.next_chunk().await.map_err(to_status)?.map(|found| (found, search)),
                )
            })
        };
        let replies = searches.map_ok(chunks).try_flatten();
        let replies = replies
            .map_ok(|found| stream::iter(messages(found, MESSAGE_BYTES).map(Ok::<_, Status>)))
            .try_flatten();
        let mut answered = 0;
        let number = move |mut reply: SearchResponse| {
            reply.first_query = answered;
            answered +=
                reply.neighbours.as_ref().map_or(0, |neighbours| neighbours.counts.len() as u64);
            reply
        };
        Ok(Response::new(replies.map_ok(number).boxed()))
    }

    async fn tune(&self, request: Request<TuneRequest>) -> Reply<TuneResponse> {
        let TuneRequest { collection, queries, k } = request.into_inner();
        let k = k.map_or(DEFAULT_TUNING_K, |k| k as usize);
        respond(async {
            Ok(TuneResponse {
                highest_recall: self.0.tune(&collection, Vectors::read(queries)?, k).await?,
            })
        })
        .await
    }

    async fn get_cluster(&self, _: Request<GetClusterRequest>) -> Reply<GetClusterResponse> {
        respond(self.0.status()).await
    }

    async fn drain(&self, request: Request<DrainRequest>) -> Reply<DrainResponse> {
        respond(self.0.drain(&request.get_ref().address, request.get_ref().cancel)).await
    }
}

/// A stream's messages. Asking for the next says that the last is done with, and frees its memory.
fn one_by_one<T: Send + 'static>(
    request: Request<Streaming<T>>,
) -> impl Stream<Item = Result<T, Status>> {
    let meter = request.extensions().get::<Meter>().cloned();
    stream::try_unfold((request.into_inner(), meter), |(mut messages, meter)| async move {
        meter.iter().for_each(Meter::release);
        Ok(messages.message().await?.map(|message| (message, (messages, meter))))
    })
}

/// The answers in at least one message, each of about `bytes` at most, or else of one query.
fn messages(mut found: Found, bytes: usize) -> impl Iterator<Item = SearchResponse> {
    let mut next = Some(0);
    std::iter::from_fn(move || {
        // Moves all of `found` in, so that its tickets last as long as its answers.
        let Found { answers, payloads, missing, kernels, assurance, tickets: _tickets } =
            &mut found;
        let (first, lists, mut taken) = (next?, &answers.neighbours, 0);
        let fits = |&query: &usize| {
            taken +=
                size_of_val(&lists[query][..]) + payloads.get(query).map_or(0, Payloads::bytes);
            taken <= bytes || query == first
        };
        let queries = first..first + (first..lists.len()).take_while(fits).count();
        next = Some(queries.end).filter(|&end| end < lists.len());
        let neighbours = Neighbours::new(&lists[queries.clone()]);
        let work = std::mem::take(&mut answers.work);
        Some(SearchResponse {
            neighbours: Some(neighbours.with_payloads(payloads.get(queries).unwrap_or_default())),
            missing_shards: missing.iter().map(|shard| shard.0).collect(),
            first_query: 0,
            verified: work.verified,
            scanned: work.scanned,
            kernels: kernels.iter().cloned().collect(),
            warnings: assurance.warnings.clone(),
            checked_recall: assurance.checked_recall,
            effort: assurance.effort,
        })
    })
}

/// A little before the caller's deadline, so that the reply can still say which shard was late.
fn deadline<T>(request: &Request<T>) -> Deadline {
    let header = request.metadata().get("grpc-timeout")?.to_str().ok()?;
    let (count, unit) = header.split_at_checked(header.len().checked_sub(1)?)?;
    let units = [("H", 3600.0), ("M", 60.0), ("S", 1.0), ("m", 1e-3), ("u", 1e-6), ("n", 1e-9)];
    let seconds =
        f64::from(count.parse::<u32>().ok()?) * units.iter().find(|known| known.0 == unit)?.1;
    Instant::now().checked_add(Duration::from_secs_f64(seconds - (seconds / 5.0).min(1.0)))
}
