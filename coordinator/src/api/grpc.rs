//! `dblsh.v1.DblshService`.

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use dblsh_common::{Error, PointId, Result};
use dblsh_proto::v1::dblsh_service_server::DblshService;
use dblsh_proto::v1::*;
use dblsh_proto::{Reply, point_ids, respond, to_status};
use futures::stream::{self, BoxStream};
use futures::{Stream, StreamExt, TryStreamExt};
use tokio::time::Instant;
use tonic::{Request, Response, Status, Streaming};

use super::meter::Meter;
use crate::Coordinator;
use crate::cluster::{DEFAULT_TUNING_K, Deadline, Found, Search};

/// Neighbours in one message of a stream: 1 MiB.
const NEIGHBOURS_PER_MESSAGE: usize = 1 << 16;

#[derive(Clone)]
pub(super) struct Grpc(pub(super) Arc<Coordinator>);

impl Grpc {
    async fn write(&self, request: UpsertRequest, deadline: Deadline) -> Result<UpsertResponse> {
        let upserted = self
            .0
            .upsert(
                &request.collection,
                Points::read(request.points)?,
                request.request_id,
                deadline,
            )
            .await?;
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
        let (deadline, request) = (deadline(&request), request.into_inner());
        let ids = point_ids(&request.ids);
        respond(async {
            Ok(DeleteResponse {
                deleted: self
                    .0
                    .delete(&request.collection, &ids, request.request_id, deadline)
                    .await?,
            })
        })
        .await
    }

    async fn get(&self, request: Request<GetRequest>) -> Reply<GetResponse> {
        let (deadline, request) = (deadline(&request), request.into_inner());
        respond(async {
            let (ids, vectors) =
                self.0.get(&request.collection, &point_ids(&request.ids), deadline).await?;
            Ok(GetResponse { points: Some(Points::new(&ids, vectors)) })
        })
        .await
    }

    async fn scan(&self, request: Request<ScanRequest>) -> Reply<ScanResponse> {
        let (deadline, ScanRequest { collection, from_id, limit }) =
            (deadline(&request), request.into_inner());
        respond(async {
            let ((ids, vectors), next) =
                self.0.scan(&collection, PointId(from_id), limit as usize, deadline).await?;
            Ok(ScanResponse {
                points: Some(Points::new(&ids, vectors)),
                next_id: next.map(|id| id.0),
            })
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
            .map_ok(|found| {
                stream::iter(messages(found, NEIGHBOURS_PER_MESSAGE).map(Ok::<_, Status>))
            })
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

/// The answers in at least one message, each with about `most` neighbours at most.
fn messages(mut found: Found, most: usize) -> impl Iterator<Item = SearchResponse> {
    let lists = &found.answers.neighbours;
    let step = (most / lists.iter().map(Vec::len).max().unwrap_or(0).max(1)).max(1);
    (0..lists.len().max(1)).step_by(step).map(move |first| {
        // Moves all of `found` in, so that its tickets last as long as its answers.
        let Found { answers, missing, kernels, tickets: _tickets } = &mut found;
        let (lists, work) = (&answers.neighbours[first..], std::mem::take(&mut answers.work));
        SearchResponse {
            neighbours: Some(Neighbours::new(&lists[..step.min(lists.len())])),
            missing_shards: missing.iter().map(|shard| shard.0).collect(),
            first_query: 0,
            verified: work.verified,
            scanned: work.scanned,
            kernels: kernels.iter().cloned().collect(),
        }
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
