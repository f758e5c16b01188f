# Written by python/generate_stubs from proto/dblsh/v1/dblsh.proto. Do not edit.
from collections.abc import Iterable, MutableSequence

from google.protobuf.descriptor import EnumDescriptor
from google.protobuf.message import Message

from ._method import Method

Dtype: EnumDescriptor
IdKind: EnumDescriptor
Metric: EnumDescriptor
Strategy: EnumDescriptor

class Vectors(Message):
    dtype: int
    dim: int
    data: bytes
    def __init__(
        self,
        *,
        dtype: int | None = ...,
        dim: int | None = ...,
        data: bytes | None = ...,
    ) -> None: ...

class Points(Message):
    ids: MutableSequence[int]
    vectors: Vectors
    payloads: MutableSequence[str]
    text_ids: MutableSequence[str]
    def __init__(
        self,
        *,
        ids: Iterable[int] | None = ...,
        vectors: Vectors | None = ...,
        payloads: Iterable[str] | None = ...,
        text_ids: Iterable[str] | None = ...,
    ) -> None: ...

class Neighbours(Message):
    counts: MutableSequence[int]
    ids: bytes
    distances: bytes
    payloads: MutableSequence[str]
    text_ids: bytes
    text_id_lengths: MutableSequence[int]
    groups: MutableSequence[str]
    vectors: Vectors
    def __init__(
        self,
        *,
        counts: Iterable[int] | None = ...,
        ids: bytes | None = ...,
        distances: bytes | None = ...,
        payloads: Iterable[str] | None = ...,
        text_ids: bytes | None = ...,
        text_id_lengths: Iterable[int] | None = ...,
        groups: Iterable[str] | None = ...,
        vectors: Vectors | None = ...,
    ) -> None: ...

class Collection(Message):
    name: str
    dim: int
    metric: int
    dtype: int
    shards: int
    replicas: int
    seed: int
    projections: int
    trees: int
    rows: int
    indexed: bool
    missing_shards: MutableSequence[int]
    id: int
    tuned: bool
    calibrations: MutableSequence[Calibration]
    has_payloads: bool
    restoring: bool
    ids: int
    writes: int
    resizing: bool
    def __init__(
        self,
        *,
        name: str | None = ...,
        dim: int | None = ...,
        metric: int | None = ...,
        dtype: int | None = ...,
        shards: int | None = ...,
        replicas: int | None = ...,
        seed: int | None = ...,
        projections: int | None = ...,
        trees: int | None = ...,
        rows: int | None = ...,
        indexed: bool | None = ...,
        missing_shards: Iterable[int] | None = ...,
        id: int | None = ...,
        tuned: bool | None = ...,
        calibrations: Iterable[Calibration] | None = ...,
        has_payloads: bool | None = ...,
        restoring: bool | None = ...,
        ids: int | None = ...,
        writes: int | None = ...,
        resizing: bool | None = ...,
    ) -> None: ...

class Calibration(Message):
    k: int
    highest_recall: float
    def __init__(
        self,
        *,
        k: int | None = ...,
        highest_recall: float | None = ...,
    ) -> None: ...

class CreateCollectionRequest(Message):
    name: str
    dim: int
    metric: int
    dtype: int
    shards: int
    replicas: int
    seed: int
    projections: int
    trees: int
    restoring: bool
    ids: int
    def __init__(
        self,
        *,
        name: str | None = ...,
        dim: int | None = ...,
        metric: int | None = ...,
        dtype: int | None = ...,
        shards: int | None = ...,
        replicas: int | None = ...,
        seed: int | None = ...,
        projections: int | None = ...,
        trees: int | None = ...,
        restoring: bool | None = ...,
        ids: int | None = ...,
    ) -> None: ...

class CreateCollectionResponse(Message):
    collection: Collection
    def __init__(
        self,
        *,
        collection: Collection | None = ...,
    ) -> None: ...

class GetCollectionRequest(Message):
    name: str
    def __init__(
        self,
        *,
        name: str | None = ...,
    ) -> None: ...

class GetCollectionResponse(Message):
    collection: Collection
    def __init__(
        self,
        *,
        collection: Collection | None = ...,
    ) -> None: ...

class ListCollectionsRequest(Message):
    def __init__(self) -> None: ...

class ListCollectionsResponse(Message):
    collections: MutableSequence[Collection]
    def __init__(
        self,
        *,
        collections: Iterable[Collection] | None = ...,
    ) -> None: ...

class DropCollectionRequest(Message):
    name: str
    def __init__(
        self,
        *,
        name: str | None = ...,
    ) -> None: ...

class DropCollectionResponse(Message):
    collection: Collection
    def __init__(
        self,
        *,
        collection: Collection | None = ...,
    ) -> None: ...

class FinishRestoreRequest(Message):
    collection: str
    def __init__(
        self,
        *,
        collection: str | None = ...,
    ) -> None: ...

class FinishRestoreResponse(Message):
    collection: Collection
    def __init__(
        self,
        *,
        collection: Collection | None = ...,
    ) -> None: ...

class ResizeRequest(Message):
    collection: str
    shards: int
    replicas: int
    cancel: bool
    def __init__(
        self,
        *,
        collection: str | None = ...,
        shards: int | None = ...,
        replicas: int | None = ...,
        cancel: bool | None = ...,
    ) -> None: ...

class ResizeResponse(Message):
    collection: Collection
    def __init__(
        self,
        *,
        collection: Collection | None = ...,
    ) -> None: ...

class Alias(Message):
    name: str
    collection: str
    def __init__(
        self,
        *,
        name: str | None = ...,
        collection: str | None = ...,
    ) -> None: ...

class SetAliasRequest(Message):
    name: str
    collection: str
    def __init__(
        self,
        *,
        name: str | None = ...,
        collection: str | None = ...,
    ) -> None: ...

class SetAliasResponse(Message):
    alias: Alias
    def __init__(
        self,
        *,
        alias: Alias | None = ...,
    ) -> None: ...

class ListAliasesRequest(Message):
    def __init__(self) -> None: ...

class ListAliasesResponse(Message):
    aliases: MutableSequence[Alias]
    def __init__(
        self,
        *,
        aliases: Iterable[Alias] | None = ...,
    ) -> None: ...

class UpsertRequest(Message):
    collection: str
    points: Points
    request_id: int
    first_sent_ms: int
    def __init__(
        self,
        *,
        collection: str | None = ...,
        points: Points | None = ...,
        request_id: int | None = ...,
        first_sent_ms: int | None = ...,
    ) -> None: ...

class UpsertResponse(Message):
    upserted: int
    replaced: int
    def __init__(
        self,
        *,
        upserted: int | None = ...,
        replaced: int | None = ...,
    ) -> None: ...

class DeleteRequest(Message):
    collection: str
    ids: MutableSequence[int]
    request_id: int
    filter: str
    first_sent_ms: int
    text_ids: MutableSequence[str]
    def __init__(
        self,
        *,
        collection: str | None = ...,
        ids: Iterable[int] | None = ...,
        request_id: int | None = ...,
        filter: str | None = ...,
        first_sent_ms: int | None = ...,
        text_ids: Iterable[str] | None = ...,
    ) -> None: ...

class DeleteResponse(Message):
    deleted: int
    warnings: MutableSequence[str]
    def __init__(
        self,
        *,
        deleted: int | None = ...,
        warnings: Iterable[str] | None = ...,
    ) -> None: ...

class UpdateRequest(Message):
    collection: str
    ids: MutableSequence[int]
    request_id: int
    filter: str
    first_sent_ms: int
    set: str
    text_ids: MutableSequence[str]
    unset: MutableSequence[str]
    def __init__(
        self,
        *,
        collection: str | None = ...,
        ids: Iterable[int] | None = ...,
        request_id: int | None = ...,
        filter: str | None = ...,
        first_sent_ms: int | None = ...,
        set: str | None = ...,
        text_ids: Iterable[str] | None = ...,
        unset: Iterable[str] | None = ...,
    ) -> None: ...

class UpdateResponse(Message):
    updated: int
    warnings: MutableSequence[str]
    def __init__(
        self,
        *,
        updated: int | None = ...,
        warnings: Iterable[str] | None = ...,
    ) -> None: ...

class PurgeRequest(Message):
    collection: str
    patience_ms: int
    positions: MutableSequence[int]
    def __init__(
        self,
        *,
        collection: str | None = ...,
        patience_ms: int | None = ...,
        positions: Iterable[int] | None = ...,
    ) -> None: ...

class PurgeResponse(Message):
    done: bool
    waiting_for: str
    positions: MutableSequence[int]
    warnings: MutableSequence[str]
    def __init__(
        self,
        *,
        done: bool | None = ...,
        waiting_for: str | None = ...,
        positions: Iterable[int] | None = ...,
        warnings: Iterable[str] | None = ...,
    ) -> None: ...

class GetRequest(Message):
    collection: str
    ids: MutableSequence[int]
    text_ids: MutableSequence[str]
    def __init__(
        self,
        *,
        collection: str | None = ...,
        ids: Iterable[int] | None = ...,
        text_ids: Iterable[str] | None = ...,
    ) -> None: ...

class GetResponse(Message):
    points: Points
    def __init__(
        self,
        *,
        points: Points | None = ...,
    ) -> None: ...

class ScanRequest(Message):
    collection: str
    from_id: int
    limit: int
    filter: str
    from_text_id: str
    with_payload: bool
    snapshot: str
    def __init__(
        self,
        *,
        collection: str | None = ...,
        from_id: int | None = ...,
        limit: int | None = ...,
        filter: str | None = ...,
        from_text_id: str | None = ...,
        with_payload: bool | None = ...,
        snapshot: str | None = ...,
    ) -> None: ...

class ScanResponse(Message):
    points: Points
    next_id: int
    next_text_id: str
    warnings: MutableSequence[str]
    snapshot: str
    def __init__(
        self,
        *,
        points: Points | None = ...,
        next_id: int | None = ...,
        next_text_id: str | None = ...,
        warnings: Iterable[str] | None = ...,
        snapshot: str | None = ...,
    ) -> None: ...

class ListIdsResponse(Message):
    ids: MutableSequence[int]
    text_ids: MutableSequence[str]
    next_id: int
    next_text_id: str
    warnings: MutableSequence[str]
    payloads: MutableSequence[str]
    def __init__(
        self,
        *,
        ids: Iterable[int] | None = ...,
        text_ids: Iterable[str] | None = ...,
        next_id: int | None = ...,
        next_text_id: str | None = ...,
        warnings: Iterable[str] | None = ...,
        payloads: Iterable[str] | None = ...,
    ) -> None: ...

class OutlineRequest(Message):
    collection: str
    ids: MutableSequence[int]
    digests: bool
    text_ids: MutableSequence[str]
    fields: MutableSequence[str]
    def __init__(
        self,
        *,
        collection: str | None = ...,
        ids: Iterable[int] | None = ...,
        digests: bool | None = ...,
        text_ids: Iterable[str] | None = ...,
        fields: Iterable[str] | None = ...,
    ) -> None: ...

class OutlineResponse(Message):
    places: MutableSequence[int]
    digests: bytes
    payloads: MutableSequence[str]
    def __init__(
        self,
        *,
        places: Iterable[int] | None = ...,
        digests: bytes | None = ...,
        payloads: Iterable[str] | None = ...,
    ) -> None: ...

class CountRequest(Message):
    collection: str
    filter: str
    def __init__(
        self,
        *,
        collection: str | None = ...,
        filter: str | None = ...,
    ) -> None: ...

class CountResponse(Message):
    count: int
    warnings: MutableSequence[str]
    def __init__(
        self,
        *,
        count: int | None = ...,
        warnings: Iterable[str] | None = ...,
    ) -> None: ...

class ListFieldsRequest(Message):
    collection: str
    def __init__(
        self,
        *,
        collection: str | None = ...,
    ) -> None: ...

class ListFieldsResponse(Message):
    fields: MutableSequence[Field]
    warnings: MutableSequence[str]
    def __init__(
        self,
        *,
        fields: Iterable[Field] | None = ...,
        warnings: Iterable[str] | None = ...,
    ) -> None: ...

class Field(Message):
    name: str
    types: MutableSequence[str]
    count: int
    def __init__(
        self,
        *,
        name: str | None = ...,
        types: Iterable[str] | None = ...,
        count: int | None = ...,
    ) -> None: ...

class FacetRequest(Message):
    collection: str
    field: str
    filter: str
    limit: int
    def __init__(
        self,
        *,
        collection: str | None = ...,
        field: str | None = ...,
        filter: str | None = ...,
        limit: int | None = ...,
    ) -> None: ...

class FacetResponse(Message):
    values: MutableSequence[FacetValue]
    distinct: int
    warnings: MutableSequence[str]
    def __init__(
        self,
        *,
        values: Iterable[FacetValue] | None = ...,
        distinct: int | None = ...,
        warnings: Iterable[str] | None = ...,
    ) -> None: ...

class FacetValue(Message):
    value: str
    count: int
    def __init__(
        self,
        *,
        value: str | None = ...,
        count: int | None = ...,
    ) -> None: ...

class SearchRequest(Message):
    collection: str
    queries: Vectors
    k: int
    recall: float
    strategy: int
    budget: int
    c: float
    allow_partial: bool
    filter: str
    max_distance: float
    with_payload: bool
    radius: float
    check: bool
    effort: float
    payload_fields: MutableSequence[str]
    query_text_ids: MutableSequence[str]
    query_ids: MutableSequence[int]
    per_query: PerQuery
    min_similarity: float
    group_by: str
    group_size: int
    with_vector: bool
    explain: bool
    def __init__(
        self,
        *,
        collection: str | None = ...,
        queries: Vectors | None = ...,
        k: int | None = ...,
        recall: float | None = ...,
        strategy: int | None = ...,
        budget: int | None = ...,
        c: float | None = ...,
        allow_partial: bool | None = ...,
        filter: str | None = ...,
        max_distance: float | None = ...,
        with_payload: bool | None = ...,
        radius: float | None = ...,
        check: bool | None = ...,
        effort: float | None = ...,
        payload_fields: Iterable[str] | None = ...,
        query_text_ids: Iterable[str] | None = ...,
        query_ids: Iterable[int] | None = ...,
        per_query: PerQuery | None = ...,
        min_similarity: float | None = ...,
        group_by: str | None = ...,
        group_size: int | None = ...,
        with_vector: bool | None = ...,
        explain: bool | None = ...,
    ) -> None: ...

class PerQuery(Message):
    filter_numbers: MutableSequence[int]
    exclude_counts: MutableSequence[int]
    exclude_ids: MutableSequence[int]
    exclude_text_ids: MutableSequence[str]
    filters: MutableSequence[str]
    after_distances: MutableSequence[float]
    after_ids: MutableSequence[int]
    after_text_ids: MutableSequence[str]
    def __init__(
        self,
        *,
        filter_numbers: Iterable[int] | None = ...,
        exclude_counts: Iterable[int] | None = ...,
        exclude_ids: Iterable[int] | None = ...,
        exclude_text_ids: Iterable[str] | None = ...,
        filters: Iterable[str] | None = ...,
        after_distances: Iterable[float] | None = ...,
        after_ids: Iterable[int] | None = ...,
        after_text_ids: Iterable[str] | None = ...,
    ) -> None: ...

class SearchResponse(Message):
    neighbours: Neighbours
    missing_shards: MutableSequence[int]
    first_query: int
    verified: int
    scanned: int
    kernels: MutableSequence[str]
    warnings: MutableSequence[str]
    checked_recall: float
    effort: float
    has_per_query: bool
    explain: Explain
    def __init__(
        self,
        *,
        neighbours: Neighbours | None = ...,
        missing_shards: Iterable[int] | None = ...,
        first_query: int | None = ...,
        verified: int | None = ...,
        scanned: int | None = ...,
        kernels: Iterable[str] | None = ...,
        warnings: Iterable[str] | None = ...,
        checked_recall: float | None = ...,
        effort: float | None = ...,
        has_per_query: bool | None = ...,
        explain: Explain | None = ...,
    ) -> None: ...

class Explain(Message):
    strategy: str
    projections: int
    trees: int
    c: float
    budget: int
    queries: int
    shards: MutableSequence[ShardExplain]
    def __init__(
        self,
        *,
        strategy: str | None = ...,
        projections: int | None = ...,
        trees: int | None = ...,
        c: float | None = ...,
        budget: int | None = ...,
        queries: int | None = ...,
        shards: Iterable[ShardExplain] | None = ...,
    ) -> None: ...

class ShardExplain(Message):
    rows: int
    budget: int
    scanned: float
    verified: float
    seconds: float
    def __init__(
        self,
        *,
        rows: int | None = ...,
        budget: int | None = ...,
        scanned: float | None = ...,
        verified: float | None = ...,
        seconds: float | None = ...,
    ) -> None: ...

class TuneRequest(Message):
    collection: str
    queries: Vectors
    k: int
    def __init__(
        self,
        *,
        collection: str | None = ...,
        queries: Vectors | None = ...,
        k: int | None = ...,
    ) -> None: ...

class TuneResponse(Message):
    highest_recall: float
    def __init__(
        self,
        *,
        highest_recall: float | None = ...,
    ) -> None: ...

class GetClusterRequest(Message):
    def __init__(self) -> None: ...

class GetClusterResponse(Message):
    leader: str
    coordinators: MutableSequence[Node]
    workers: MutableSequence[Node]
    shards: MutableSequence[Shard]
    traffic: Traffic
    problems: MutableSequence[str]
    recalls: MutableSequence[Recall]
    def __init__(
        self,
        *,
        leader: str | None = ...,
        coordinators: Iterable[Node] | None = ...,
        workers: Iterable[Node] | None = ...,
        shards: Iterable[Shard] | None = ...,
        traffic: Traffic | None = ...,
        problems: Iterable[str] | None = ...,
        recalls: Iterable[Recall] | None = ...,
    ) -> None: ...

class Recall(Message):
    collection: str
    asked: float
    delivered: float
    audited: int
    def __init__(
        self,
        *,
        collection: str | None = ...,
        asked: float | None = ...,
        delivered: float | None = ...,
        audited: int | None = ...,
    ) -> None: ...

class DrainRequest(Message):
    address: str
    cancel: bool
    def __init__(
        self,
        *,
        address: str | None = ...,
        cancel: bool | None = ...,
    ) -> None: ...

class DrainResponse(Message):
    done: bool
    waiting_for: str
    def __init__(
        self,
        *,
        done: bool | None = ...,
        waiting_for: str | None = ...,
    ) -> None: ...

class Traffic(Message):
    requests_per_second: float
    failed_share: float
    median_seconds: float
    p99_seconds: float
    def __init__(
        self,
        *,
        requests_per_second: float | None = ...,
        failed_share: float | None = ...,
        median_seconds: float | None = ...,
        p99_seconds: float | None = ...,
    ) -> None: ...

class Node(Message):
    id: int
    address: str
    up: bool
    zone: str
    draining: bool
    usage: Usage
    def __init__(
        self,
        *,
        id: int | None = ...,
        address: str | None = ...,
        up: bool | None = ...,
        zone: str | None = ...,
        draining: bool | None = ...,
        usage: Usage | None = ...,
    ) -> None: ...

class Usage(Message):
    disk_free: int
    disk_size: int
    memory_used: int
    memory_limit: int
    def __init__(
        self,
        *,
        disk_free: int | None = ...,
        disk_size: int | None = ...,
        memory_used: int | None = ...,
        memory_limit: int | None = ...,
    ) -> None: ...

class Shard(Message):
    collection: str
    shard: int
    rows: int
    leader: str
    term: int
    replicas: MutableSequence[Replica]
    def __init__(
        self,
        *,
        collection: str | None = ...,
        shard: int | None = ...,
        rows: int | None = ...,
        leader: str | None = ...,
        term: int | None = ...,
        replicas: Iterable[Replica] | None = ...,
    ) -> None: ...

class Replica(Message):
    worker: str
    problem: str
    rows: int
    unsealed_rows: int
    segments: int
    applied_index: int
    indexed: bool
    change: str
    def __init__(
        self,
        *,
        worker: str | None = ...,
        problem: str | None = ...,
        rows: int | None = ...,
        unsealed_rows: int | None = ...,
        segments: int | None = ...,
        applied_index: int | None = ...,
        indexed: bool | None = ...,
        change: str | None = ...,
    ) -> None: ...

class RecoverRequest(Message):
    collection: str
    shards: MutableSequence[int]
    def __init__(
        self,
        *,
        collection: str | None = ...,
        shards: Iterable[int] | None = ...,
    ) -> None: ...

class RecoverResponse(Message):
    shards: MutableSequence[LostShard]
    def __init__(
        self,
        *,
        shards: Iterable[LostShard] | None = ...,
    ) -> None: ...

class LostShard(Message):
    shard: int
    survivor: str
    rows: int
    lost: MutableSequence[str]
    recovered: bool
    def __init__(
        self,
        *,
        shard: int | None = ...,
        survivor: str | None = ...,
        rows: int | None = ...,
        lost: Iterable[str] | None = ...,
        recovered: bool | None = ...,
    ) -> None: ...

CREATE_COLLECTION: Method[CreateCollectionRequest, CreateCollectionResponse]
GET_COLLECTION: Method[GetCollectionRequest, GetCollectionResponse]
LIST_COLLECTIONS: Method[ListCollectionsRequest, ListCollectionsResponse]
DROP_COLLECTION: Method[DropCollectionRequest, DropCollectionResponse]
FINISH_RESTORE: Method[FinishRestoreRequest, FinishRestoreResponse]
RESIZE: Method[ResizeRequest, ResizeResponse]
SET_ALIAS: Method[SetAliasRequest, SetAliasResponse]
LIST_ALIASES: Method[ListAliasesRequest, ListAliasesResponse]
UPSERT: Method[UpsertRequest, UpsertResponse]
UPSERT_VECTORS: Method[UpsertRequest, UpsertResponse]
IMPORT: Method[UpsertRequest, UpsertResponse]
DELETE: Method[DeleteRequest, DeleteResponse]
UPDATE: Method[UpdateRequest, UpdateResponse]
PURGE: Method[PurgeRequest, PurgeResponse]
GET: Method[GetRequest, GetResponse]
SCAN: Method[ScanRequest, ScanResponse]
LIST_IDS: Method[ScanRequest, ListIdsResponse]
OUTLINE: Method[OutlineRequest, OutlineResponse]
COUNT: Method[CountRequest, CountResponse]
LIST_FIELDS: Method[ListFieldsRequest, ListFieldsResponse]
FACET: Method[FacetRequest, FacetResponse]
SEARCH: Method[SearchRequest, SearchResponse]
SEARCH_STREAM: Method[SearchRequest, SearchResponse]
TUNE: Method[TuneRequest, TuneResponse]
GET_CLUSTER: Method[GetClusterRequest, GetClusterResponse]
DRAIN: Method[DrainRequest, DrainResponse]
RECOVER: Method[RecoverRequest, RecoverResponse]
