//! The HTTP routes.

use std::sync::Arc;

use axum::extract::{Request, State};
use axum::http::{Extensions, StatusCode};
use axum::response::{IntoResponse, Response};
use axum::{Extension, Json, Router, routing};
use dblsh_common::{Error, ErrorCode, Filter, Ids, PayloadUpdate, PerQuery, Result, Selector};
use serde_json::value::RawValue;
use utoipa::OpenApi;

use super::Grant;
use super::extract::{Body, BodyOfIds, Name};
use super::json::{
    self, Cluster, Drain, Drained, Failure, Id, IdList, PointList, Recover, Recovered,
};
use super::meter::Meter;
use super::refusal::{Refusal, is_grpc};
use super::reply::large;
use crate::Coordinator;
use crate::cluster::{Asked, DEFAULT_TUNING_K, Origin, Ticket, Wanted};

/// About the least that a neighbour takes as JSON.
const NEIGHBOUR_BYTES: usize = 32;

type Api = State<Arc<Coordinator>>;
type Answer<T> = Result<Json<T>, Refusal>;

#[derive(OpenApi)]
#[openapi(
    info(
        title = "dblsh",
        description = "Nearest-neighbour search. A reply of 429 or 503 means that a retry may succeed."
    ),
    paths(
        list,
        create,
        describe,
        remove,
        resize,
        aliases,
        set_alias,
        remove_alias,
        upsert,
        delete,
        update,
        get,
        scan,
        count,
        fields,
        facet,
        purge,
        search,
        tune,
        cluster,
        drain,
        recover,
        finish_restore
    )
)]
struct Document;

pub(super) fn routes(coordinator: Arc<Coordinator>) -> Router {
    Router::new()
        .route(
            "/openapi.json",
            routing::get(async || Json(super::schema::with_limits(&Document::openapi()))),
        )
        .route("/v1/cluster", routing::get(cluster))
        .route("/v1/cluster/drain", routing::post(drain))
        .route("/v1/cluster/recover", routing::post(recover))
        .route("/v1/aliases", routing::get(aliases))
        .route("/v1/aliases/{name}", routing::put(set_alias).delete(remove_alias))
        .route("/v1/collections", routing::get(list))
        .route(
            "/v1/collections/{name}",
            routing::put(create).get(describe).patch(resize).delete(remove),
        )
        .route("/v1/collections/{name}/upsert", routing::post(upsert))
        .route("/v1/collections/{name}/delete", routing::post(delete))
        .route("/v1/collections/{name}/update", routing::post(update))
        .route("/v1/collections/{name}/get", routing::post(get))
        .route("/v1/collections/{name}/scan", routing::post(scan))
        .route("/v1/collections/{name}/count", routing::post(count))
        .route("/v1/collections/{name}/fields", routing::get(fields))
        .route("/v1/collections/{name}/facet", routing::post(facet))
        .route("/v1/collections/{name}/purge", routing::post(purge))
        .route("/v1/collections/{name}/search", routing::post(search))
        .route("/v1/collections/{name}/tune", routing::post(tune))
        .route("/v1/collections/{name}/finish_restore", routing::post(finish_restore))
        .merge(super::page::routes())
        .method_not_allowed_fallback(async |request: Request| {
            let message =
                format!("this route does not take {}; see /openapi.json", request.method());
            (StatusCode::METHOD_NOT_ALLOWED, Refusal(Error::invalid(message)))
        })
        .with_state(coordinator)
}

pub(super) async fn no_route(request: Request) -> Response {
    if is_grpc(&request) {
        return tonic::Status::unimplemented("").into_http();
    }
    Refusal(Error::new(ErrorCode::NotFound, "there is no such route; see /openapi.json"))
        .into_response()
}

/// Defines a route's handler together with its entry in the OpenAPI document.
macro_rules! route {
    ($(#[doc = $doc:literal])+ $method:ident $path:literal $(, $request:ident)? => $reply:ident; async fn $($handler:tt)+) => {
        $(#[doc = $doc])+
        #[utoipa::path(
            $method,
            path = $path,
            params(("name" = String, Path, description = "The collection, or an alias")),
            $(request_body = json::$request,)?
            responses((status = 200, description = "Done", body = json::$reply), (status = "default", description = "Refused or failed", body = Failure))
        )]
        async fn $($handler)+
    };
}

/// Describes the nodes and shards.
#[utoipa::path(get, path = "/v1/cluster", responses((status = 200, description = "Done", body = Cluster)))]
async fn cluster(api: Api) -> Answer<Cluster> {
    Ok(Json(api.status().await?.into()))
}

/// Has a worker give up all its replicas, or removes a coordinator. Call it again until it is done.
#[utoipa::path(post, path = "/v1/cluster/drain", request_body = Drain, responses((status = 200, description = "Begun or done", body = Drained), (status = "default", description = "Refused or failed", body = Failure)))]
async fn drain(api: Api, Body(body): Body<Drain>) -> Answer<Drained> {
    Ok(Json(api.drain(&body.address, body.cancel.unwrap_or_default()).await?.into()))
}

/// Lists a collection's shards that have lost their majority, and brings back those that are named.
/// Acknowledged writes that the surviving replica lacks are lost.
#[utoipa::path(post, path = "/v1/cluster/recover", request_body = Recover, responses((status = 200, description = "Done", body = Recovered), (status = "default", description = "Refused or failed", body = Failure)))]
async fn recover(api: Api, Body(body): Body<Recover>) -> Answer<Recovered> {
    Ok(Json(api.recover(&body.collection, &body.shards.unwrap_or_default()).await?.into()))
}

/// Describes all collections.
#[utoipa::path(get, path = "/v1/collections", responses((status = 200, description = "Done", body = json::Collections)))]
async fn list(api: Api, request: Extensions) -> Answer<json::Collections> {
    Ok(Json(Grant::visible(&request, api.list().await?).into()))
}

route! {
    /// Creates a collection, unless one that agrees exists already.
    put "/v1/collections/{name}", NewCollection => Collection;
    async fn create(api: Api, Name(name): Name, Body(body): Body<json::NewCollection>) -> Answer<json::Collection> {
        Ok(Json(api.create(&name, &body.options()?).await?.into()))
    }
}

route! {
    /// Describes a collection.
    get "/v1/collections/{name}" => Collection;
    async fn describe(api: Api, Name(name): Name) -> Answer<json::Collection> {
        Ok(Json(api.describe(&name).await?.into()))
    }
}

route! {
    /// Removes a collection and its rows for good.
    delete "/v1/collections/{name}" => Collection;
    async fn remove(api: Api, Name(name): Name) -> Answer<json::Collection> {
        Ok(Json(api.drop_collection(&name).await?.into()))
    }
}

route! {
    /// Begins to change the number of shards or replicas, or cancels that. `resizing` is true until it is done.
    patch "/v1/collections/{name}", Resize => Collection;
    async fn resize(api: Api, Name(name): Name, Body(body): Body<json::Resize>) -> Answer<json::Collection> {
        let wanted = Wanted { shards: body.shards, replicas: body.replicas, cancel: body.cancel.unwrap_or_default() };
        Ok(Json(api.resize(&name, wanted).await?.into()))
    }
}

/// Lists the aliases.
#[utoipa::path(get, path = "/v1/aliases", responses((status = 200, description = "Done", body = json::Aliases)))]
async fn aliases(api: Api) -> Answer<json::Aliases> {
    Ok(Json(api.aliases().await?.into()))
}

route! {
    /// Creates an alias, or switches it to another collection in one step.
    put "/v1/aliases/{name}", NewAlias => Alias;
    async fn set_alias(api: Api, Name(name): Name, Body(body): Body<json::NewAlias>) -> Answer<json::Alias> {
        Ok(Json(api.set_alias(&name, Some(&body.collection)).await?.into()))
    }
}

route! {
    /// Removes an alias, and leaves its collection.
    delete "/v1/aliases/{name}" => Alias;
    async fn remove_alias(api: Api, Name(name): Name) -> Answer<json::Alias> {
        Ok(Json(api.set_alias(&name, None).await?.into()))
    }
}

route! {
    /// Says that a collection which was created as `restoring` is whole, and may be read.
    post "/v1/collections/{name}/finish_restore" => Collection;
    async fn finish_restore(api: Api, Name(name): Name) -> Answer<json::Collection> {
        Ok(Json(api.finish_restore(&name).await?.into()))
    }
}

route! {
    /// Adds or replaces points, durably. A batch with a bad row is refused whole.
    post "/v1/collections/{name}/upsert", Upsert => Upserted;
    async fn upsert(api: Api, Name(name): Name, Extension(ticket): Meter, Body(body): Body<json::Upsert>) -> Answer<json::Upserted> {
        let origin = origin(body.request_id, body.first_sent_ms)?;
        let dim = api.dim(&name, body.points.vectors.dim()).await?;
        let kind = api.id_kind(&name, |kind| body.points.ids.fit(kind)).await?;
        let points = body.points.into_points(dim, kind)?;
        api.charge_upsert(&ticket, &name, &points)?;
        let upserted = match body.keep_payloads {
            Some(true) => api.upsert_vectors(&name, points, origin, None).await?,
            _ => api.upsert(&name, points, origin, None).await?,
        };
        Ok(Json(json::Upserted { upserted: upserted.rows, replaced: upserted.replaced.filter(|&rows| rows > 0) }))
    }
}

route! {
    /// Deletes points by id or by filter, durably.
    post "/v1/collections/{name}/delete", Delete => Deleted;
    async fn delete(api: Api, Name(name): Name, Extension(ticket): Meter, Body(body): BodyOfIds<json::Delete>) -> Answer<json::Deleted> {
        let origin = origin(body.request_id, body.first_sent_ms)?;
        let which = selector(&api, &ticket, &name, body.ids, body.filter).await?;
        let deleted = api.delete(&name, &which, origin, None).await?;
        Ok(Json(json::Deleted { deleted: deleted.rows, warnings: deleted.warnings() }))
    }
}

route! {
    /// Sets and removes fields of points' payloads, by id or by filter, durably.
    post "/v1/collections/{name}/update", Update => Updated;
    async fn update(api: Api, Name(name): Name, Extension(ticket): Meter, Body(body): BodyOfIds<json::Update>) -> Answer<json::Updated> {
        let origin = origin(body.request_id, body.first_sent_ms)?;
        let update = PayloadUpdate::new(json::text(body.set.as_deref()), body.unset.unwrap_or_default().0)?;
        let which = selector(&api, &ticket, &name, body.ids, body.filter).await?;
        let updated = api.update(&name, (&which, &update), origin, None).await?;
        Ok(Json(json::Updated { updated: updated.rows, warnings: updated.warnings() }))
    }
}

route! {
    /// Reads the points that exist, in the order asked.
    post "/v1/collections/{name}/get", Get => Points;
    async fn get(api: Api, Name(name): Name, Extension(ticket): Meter, Body(body): BodyOfIds<json::Get>) -> Result<Response, Refusal> {
        let points = api.get(&ticket, &name, &read_ids(&api, &name, body.ids).await?, None).await?;
        large(ticket, points.bytes(), json::Points { points: PointList::new(points, body.with_vector.unwrap_or(true)) }).await
    }
}

route! {
    /// Reads a page of points in the order of their ids.
    post "/v1/collections/{name}/scan", Scan => Page;
    async fn scan(api: Api, Name(name): Name, Extension(ticket): Meter, Body(body): Body<json::Scan>) -> Result<Response, Refusal> {
        let (mut from, filter) = (IdList::default(), filter(&ticket, body.filter)?);
        body.from_id.into_iter().for_each(|id| from.push(id));
        let from = read_ids(&api, &name, from).await.map_err(|error| match error.code() {
            ErrorCode::InvalidArgument => error.context("from_id"),
            _ => error,
        })?;
        let from = (!from.is_empty()).then(|| from.get(0));
        let bounds = (from.as_ref(), body.limit.unwrap_or(0));
        let (points, next, warnings, snapshot) = if body.with_vector == Some(false) {
            super::refuse_snapshot(body.snapshot.as_deref())?;
            let page = api.list_ids(&ticket, &name, bounds, (filter.as_ref(), true), None).await?;
            (PointList { ids: page.ids, vectors: None, payloads: page.payloads }, page.next, page.warnings, None)
        } else {
            let page = api.scan(&ticket, &name, bounds, (filter.as_ref(), body.snapshot.as_deref()), None).await?;
            (PointList::new(page.points, true), page.next, page.warnings, page.snapshot)
        };
        large(ticket, points.bytes(), json::Page { points, next_id: next.map(Into::into), warnings, snapshot }).await
    }
}

route! {
    /// Counts the points that match a filter.
    post "/v1/collections/{name}/count", Count => Counted;
    async fn count(api: Api, Name(name): Name, Extension(ticket): Meter, Body(body): Body<json::Count>) -> Answer<json::Counted> {
        let filter = filter(&ticket, body.filter)?;
        let counted = api.count(&ticket, &name, filter.as_ref(), None).await?;
        Ok(Json(json::Counted { count: counted.rows, warnings: counted.warnings() }))
    }
}

route! {
    /// Lists the fields of the payloads, with their types.
    get "/v1/collections/{name}/fields" => Fields;
    async fn fields(api: Api, Name(name): Name, Extension(ticket): Meter) -> Answer<json::Fields> {
        Ok(Json(api.fields(&ticket, &name, None).await?.into()))
    }
}

route! {
    /// Counts the points that have each value of a field, exactly.
    post "/v1/collections/{name}/facet", Facet => Values;
    async fn facet(api: Api, Name(name): Name, Extension(ticket): Meter, Body(body): Body<json::Facet>) -> Result<Response, Refusal> {
        let (filter, limit) = (filter(&ticket, body.filter)?, body.limit.unwrap_or(dblsh_common::Facet::DEFAULT_LIMIT));
        let facet = api.facet(&ticket, &name, (&body.field, limit), filter.as_ref(), None).await?;
        large(ticket, facet.values.iter().map(|it| it.value.len()).sum(), json::Values::from(facet)).await
    }
}

route! {
    /// Returns once no replica's files hold a point that was deleted or replaced before the call. It waits
    /// for a replica that is down. Backups are not touched.
    post "/v1/collections/{name}/purge" => Purged;
    async fn purge(api: Api, Name(name): Name) -> Answer<json::Purged> {
        let reply = api.purge(&name, &[], None).await?;
        Ok(Json(json::Purged { done: reply.done, warnings: reply.warnings }))
    }
}

route! {
    /// Finds each query's nearest points.
    post "/v1/collections/{name}/search", Search => Results;
    async fn search(api: Api, Name(name): Name, Extension(ticket): Meter, Body(body): Body<json::Search>) -> Result<Response, Refusal> {
        ticket.grow_for_filter(json::text(body.filter.as_deref()))?;
        let mut options = body.options()?;
        let lists = || body.query_ids.iter().chain(body.exclude.iter().map(|lists| &lists.all)).chain(body.after.iter().map(|it| &it.ids));
        let kind = api.id_kind(&name, |kind| lists().all(|ids| ids.fit(kind))).await?;
        let filters = body.filters.unwrap_or_default().read(&ticket)?;
        let mut own = PerQuery::new(filters, body.exclude.unwrap_or_default().read(kind, &ticket)?);
        own.after = body.after.unwrap_or_default().read(kind, &ticket)?;
        options.per_query = own.into();
        let asked = match (body.queries, body.query_ids) {
            (Some(queries), None) => {
                let dim = api.dim(&name, queries.dim()).await?;
                Asked::Vectors(queries.into_vectors(dim)?)
            }
            (None, Some(ids)) => Asked::Stored(ids.read(kind)?),
            _ => return Err(Error::invalid("give either `queries` or `query_ids`").into()),
        };
        let search = api.search(ticket.clone(), name, asked, options, None).await?;
        let bytes = search.most_neighbours() * NEIGHBOUR_BYTES;
        let found = search.whole(bytes).await?;
        large(ticket, bytes + found.matches.all_detail_bytes(), json::Results::new(found)).await
    }
}

route! {
    /// From now on calibrates the collection on these queries instead of on stored rows.
    post "/v1/collections/{name}/tune", Tune => Tuned;
    async fn tune(api: Api, Name(name): Name, Body(body): Body<json::Tune>) -> Answer<json::Tuned> {
        let dim = api.dim(&name, body.queries.dim()).await?;
        let queries = body.queries.into_vectors(dim)?;
        Ok(Json(json::Tuned { highest_recall: api.tune(&name, queries, body.k.unwrap_or(DEFAULT_TUNING_K)).await? }))
    }
}

fn origin(request_id: Option<Id>, first_sent_ms: Option<u64>) -> Result<Origin> {
    Origin::new(request_id.unwrap_or_default().0, first_sent_ms.unwrap_or_default())
}

async fn read_ids(api: &Api, name: &str, ids: IdList) -> Result<Ids> {
    let kind = api.id_kind(name, |kind| ids.fit(kind)).await?;
    ids.read(kind)
}

async fn selector(
    api: &Api,
    ticket: &Ticket,
    name: &str,
    ids: Option<IdList>,
    json: Option<Box<RawValue>>,
) -> Result<Selector> {
    match (ids, filter(ticket, json)?) {
        (Some(ids), None) => {
            ticket.grow_for_ids(ids.len())?;
            read_ids(api, name, ids).await.map(Selector::Ids)
        }
        (None, Some(filter)) => Ok(Selector::Filter(filter)),
        _ => Err(Error::invalid("give either `ids` or `filter`")),
    }
}

fn filter(ticket: &Ticket, json: Option<Box<RawValue>>) -> Result<Option<Filter>> {
    let Some(json) = json else { return Ok(None) };
    ticket.grow_for_filter(json.get())?;
    json.get().parse().map(Some)
}
