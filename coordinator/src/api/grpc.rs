//! `dblsh.v1.DblshService`.

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use dblsh_common::{Error, Facet, Id, PayloadUpdate, Result};
use dblsh_proto::v1::dblsh_service_server::DblshService;
use dblsh_proto::v1::*;
use dblsh_proto::{Reply, read_ids, read_start, respond, to_status, write_ids, write_payloads};
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use tonic::{Request, Response, Status, Streaming};

use super::call::Call;
use super::search_replies::messages;
use super::{Grant, refuse_snapshot};
use crate::Coordinator;
use crate::cluster::{Asked, DEFAULT_TUNING_K, Origin, Search, Wanted, offload};

/// The size of one message of a stream.
const MESSAGE_BYTES: usize = 1 << 20;
/// What a neighbour takes in a message.
const NEIGHBOUR_BYTES: usize = 16;

#[derive(Clone)]
pub(super) struct Grpc(pub(super) Arc<Coordinator>);

impl Grpc {
    async fn write(
        &self,
        call: &Call,
        request: UpsertRequest,
        keeps_payloads: bool,
    ) -> Result<UpsertResponse> {
        let UpsertRequest { collection, points, request_id, first_sent_ms } = request;
        let origin = Origin::new(request_id, first_sent_ms)?;
        let texts = points.as_ref().map_or(0, |points| {
            points.payloads.iter().chain(&points.text_ids).map(String::len).sum()
        });
        let points = offload(texts, move || Points::unpack(points)).await?;
        self.0.charge_upsert(&call.ticket, &collection, &points)?;
        let upserted = match keeps_payloads {
            true => self.0.upsert_vectors(&collection, points, origin, call.deadline).await?,
            false => self.0.upsert(&collection, points, origin, call.deadline).await?,
        };
        Ok(UpsertResponse { upserted: upserted.rows, replaced: upserted.replaced })
    }

    async fn begin_search(&self, call: &Call, mut request: SearchRequest) -> Result<Search> {
        call.ticket.grow_for_filter(&request.filter)?;
        if let Some(own) = &request.per_query {
            own.filters.iter().try_for_each(|json| call.ticket.grow_for_filter(json))?;
            let entries =
                own.filter_numbers.len() + own.exclude_counts.len() + own.after_distances.len();
            call.ticket.grow_for_conditions(entries, own.filters.len())?;
            call.ticket.grow_for_ids(own.exclude_ids.len() + own.exclude_text_ids.len())?;
        }
        let (options, queries) = (request.options()?, request.queries.take());
        let asked = match (queries, read_ids(request.query_ids, request.query_text_ids)?) {
            (queries, ids) if ids.is_empty() => Asked::Vectors(Vectors::read(queries)?),
            (None, ids) => Asked::Stored(ids),
            _ => return Err(Error::invalid("give either queries or query_ids")),
        };
        self.0.search(call.ticket.clone(), request.collection, asked, options, call.deadline).await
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
        request: Request<ListCollectionsRequest>,
    ) -> Reply<ListCollectionsResponse> {
        respond(async {
            let visible = Grant::visible(request.extensions(), self.0.list().await?);
            Ok(ListCollectionsResponse {
                collections: visible.into_iter().map(Into::into).collect(),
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

    async fn finish_restore(
        &self,
        request: Request<FinishRestoreRequest>,
    ) -> Reply<FinishRestoreResponse> {
        respond(async {
            let info = self.0.finish_restore(&request.get_ref().collection).await?;
            Ok(FinishRestoreResponse { collection: Some(info.into()) })
        })
        .await
    }

    async fn resize(&self, request: Request<ResizeRequest>) -> Reply<ResizeResponse> {
        let ResizeRequest { collection, shards, replicas, cancel } = request.into_inner();
        respond(async {
            let info = self.0.resize(&collection, Wanted { shards, replicas, cancel }).await?;
            Ok(ResizeResponse { collection: Some(info.into()) })
        })
        .await
    }

    async fn set_alias(&self, request: Request<SetAliasRequest>) -> Reply<SetAliasResponse> {
        let SetAliasRequest { name, collection } = request.into_inner();
        respond(async {
            Ok(SetAliasResponse { alias: Some(self.0.set_alias(&name, given(&collection)).await?) })
        })
        .await
    }

    async fn list_aliases(&self, _: Request<ListAliasesRequest>) -> Reply<ListAliasesResponse> {
        respond(async { Ok(ListAliasesResponse { aliases: self.0.aliases().await? }) }).await
    }

    async fn upsert(&self, request: Request<UpsertRequest>) -> Reply<UpsertResponse> {
        let (call, request) = Call::open(request)?;
        respond(self.write(&call, request, false)).await
    }

    async fn upsert_vectors(&self, request: Request<UpsertRequest>) -> Reply<UpsertResponse> {
        let (call, request) = Call::open(request)?;
        respond(self.write(&call, request, true)).await
    }

    async fn purge(&self, request: Request<PurgeRequest>) -> Reply<PurgeResponse> {
        let PurgeRequest { collection, patience_ms, positions } = request.into_inner();
        let patience = patience_ms.map(|it| Duration::from_millis(it.into()));
        respond(self.0.purge(&collection, &positions, patience)).await
    }

    async fn list_fields(&self, request: Request<ListFieldsRequest>) -> Reply<ListFieldsResponse> {
        let (call, it) = Call::open(request)?;
        respond(async {
            let fields = self.0.fields(&call.ticket, &it.collection, call.deadline).await?;
            call.reply(ListFieldsResponse::from(fields))
        })
        .await
    }

    async fn facet(&self, request: Request<FacetRequest>) -> Reply<FacetResponse> {
        let (call, it) = Call::open(request)?;
        respond(async {
            let (filter, limit) =
                (call.filter(&it.filter)?, it.limit.map_or(Facet::DEFAULT_LIMIT, |it| it as usize));
            let (ticket, asked) = (&call.ticket, (it.field.as_str(), limit));
            let facet =
                self.0.facet(ticket, &it.collection, asked, filter.as_ref(), call.deadline).await?;
            call.reply(FacetResponse::from(facet))
        })
        .await
    }

    async fn import(
        &self,
        request: Request<Streaming<UpsertRequest>>,
    ) -> Reply<Self::ImportStream> {
        let (grpc, (call, messages)) = (self.clone(), Call::open(request)?);
        let requests = call.one_by_one(messages);
        let write = move |request| {
            let (grpc, call) = (grpc.clone(), call.clone());
            async move { grpc.write(&call, request, false).await.map_err(to_status) }
        };
        Ok(Response::new(requests.and_then(write).boxed()))
    }

    async fn delete(&self, request: Request<DeleteRequest>) -> Reply<DeleteResponse> {
        let (call, it) = Call::open(request)?;
        respond(async {
            let origin = Origin::new(it.request_id, it.first_sent_ms)?;
            let which = call.selector(it.ids, it.text_ids, &it.filter)?;
            let deleted = self.0.delete(&it.collection, &which, origin, call.deadline).await?;
            Ok(DeleteResponse { deleted: deleted.rows, warnings: deleted.warnings() })
        })
        .await
    }

    async fn update(&self, request: Request<UpdateRequest>) -> Reply<UpdateResponse> {
        let (call, it) = Call::open(request)?;
        respond(async {
            let origin = Origin::new(it.request_id, it.first_sent_ms)?;
            let which = call.selector(it.ids, it.text_ids, &it.filter)?;
            let update = PayloadUpdate::new(&it.set, it.unset)?;
            let updated =
                self.0.update(&it.collection, (&which, &update), origin, call.deadline).await?;
            Ok(UpdateResponse { updated: updated.rows, warnings: updated.warnings() })
        })
        .await
    }

    async fn get(&self, request: Request<GetRequest>) -> Reply<GetResponse> {
        let (call, GetRequest { collection, ids, text_ids }) = Call::open(request)?;
        respond(async {
            call.ticket.grow(text_ids.iter().map(String::len).sum())?;
            let ids = read_ids(ids, text_ids)?;
            let points = self.0.get(&call.ticket, &collection, &ids, call.deadline).await?;
            call.reply(GetResponse { points: Some(points.into()) })
        })
        .await
    }

    async fn scan(&self, request: Request<ScanRequest>) -> Reply<ScanResponse> {
        let (call, it) = Call::open(request)?;
        respond(async {
            let (from, filter) =
                (read_start(it.from_id, it.from_text_id)?, call.filter(&it.filter)?);
            let bounds = (from.as_ref(), it.limit as usize);
            let page = self
                .0
                .scan(
                    &call.ticket,
                    &it.collection,
                    bounds,
                    (filter.as_ref(), given(&it.snapshot)),
                    call.deadline,
                )
                .await?;
            let (next_id, next_text_id) = write_next(page.next);
            let (points, warnings) = (Some(page.points.into()), page.warnings);
            let snapshot = page.snapshot.unwrap_or_default();
            call.reply(ScanResponse { points, next_id, next_text_id, warnings, snapshot })
        })
        .await
    }

    async fn list_ids(&self, request: Request<ScanRequest>) -> Reply<ListIdsResponse> {
        let (
            call,
            ScanRequest {
                collection,
                from_id,
                from_text_id,
                limit,
                filter,
                with_payload,
                snapshot,
            },
        ) = Call::open(request)?;
        respond(async {
            refuse_snapshot(given(&snapshot))?;
            let (from, filter) = (read_start(from_id, from_text_id)?, call.filter(&filter)?);
            let (ticket, bounds) = (&call.ticket, (from.as_ref(), limit as usize));
            let page = self
                .0
                .list_ids(
                    ticket,
                    &collection,
                    bounds,
                    (filter.as_ref(), with_payload),
                    call.deadline,
                )
                .await?;
            let ((ids, text_ids), (next_id, next_text_id)) =
                (write_ids(&page.ids), write_next(page.next));
            call.reply(ListIdsResponse {
                payloads: write_payloads(&page.payloads, page.ids.len()),
                ids,
                text_ids,
                next_id,
                next_text_id,
                warnings: page.warnings,
            })
        })
        .await
    }

    async fn outline(&self, request: Request<OutlineRequest>) -> Reply<OutlineResponse> {
        let (call, request) = Call::open(request)?;
        respond(async {
            let (name, (ids, options)) = (request.collection.clone(), request.read()?);
            let outline =
                self.0.outline(&call.ticket, &name, (&ids, &options), call.deadline).await?;
            call.reply(OutlineResponse::from(outline))
        })
        .await
    }

    async fn count(&self, request: Request<CountRequest>) -> Reply<CountResponse> {
        let (call, CountRequest { collection, filter }) = Call::open(request)?;
        respond(async {
            let filter = call.filter(&filter)?;
            let counted =
                self.0.count(&call.ticket, &collection, filter.as_ref(), call.deadline).await?;
            Ok(CountResponse { count: counted.rows, warnings: counted.warnings() })
        })
        .await
    }

    async fn search(&self, request: Request<SearchRequest>) -> Reply<SearchResponse> {
        let (call, request) = Call::open(request)?;
        respond(async {
            let search = self.begin_search(&call, request).await?;
            let bytes = search.most_neighbours() * NEIGHBOUR_BYTES;
            let reply = messages(search.whole(bytes).await?, usize::MAX).next();
            call.reply(reply.ok_or_else(|| Error::internal("a search had no reply"))?)
        })
        .await
    }

    async fn search_stream(
        &self,
        request: Request<Streaming<SearchRequest>>,
    ) -> Reply<Self::SearchStreamStream> {
        let (grpc, (call, requests)) = (self.clone(), Call::open(request)?);
        let searches = call.one_by_one(requests).and_then(move |request| {
            let (grpc, call) = (grpc.clone(), call.clone());
            async move { grpc.begin_search(&call, request).await.map_err(to_status) }
        });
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

    async fn recover(&self, request: Request<RecoverRequest>) -> Reply<RecoverResponse> {
        respond(self.0.recover(&request.get_ref().collection, &request.get_ref().shards)).await
    }

    async fn drain(&self, request: Request<DrainRequest>) -> Reply<DrainResponse> {
        respond(self.0.drain(&request.get_ref().address, request.get_ref().cancel)).await
    }
}

fn given(text: &str) -> Option<&str> {
    Some(text).filter(|it| !it.is_empty())
}

/// The fields `next_id` and `next_text_id` of a page.
fn write_next(next: Option<Id>) -> (Option<u64>, Option<String>) {
    match next {
        Some(Id::Number(id)) => (Some(id.0), None),
        Some(Id::Text(id)) => (None, Some(id)),
        None => (None, None),
    }
}
