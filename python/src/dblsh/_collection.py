"""Writing, reading and searching one collection."""

import time
import warnings
from collections.abc import Iterable, Iterator, Mapping
from typing import Any
from uuid import UUID

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _wire as wire
from ._batches import by_count, by_size, pipelined
from ._connection import Call, Connection
from ._description import CollectionInfo, read_collection
from ._errors import (
    DeadlineExceededError,
    FailedPreconditionError,
    InvalidArgumentError,
    UnavailableError,
)
from ._ids import Id, Ids, any_repeats, are_text, id_fields, id_sizes, read_ids, text_id
from ._options import MAX_U64, Strategy, choice, optional_real, optional_whole, whole
from ._payloads import (
    Filter,
    Payload,
    warn_of_mistakes,
    write_fields,
    write_filter,
    write_payloads,
    write_set,
)
from ._points import Points, read_id_page, read_points
from ._queries import Queries
from ._results import SearchResults, read_results
from ._survey import Facet, Field, read_facet, read_fields
from ._vectors import Vectors
from ._writes import Write

DEFAULT_K = 10
MAX_K = 10_000
#: Larger writes gain little, and delay the searches that share a worker's log.
WRITE_BYTES = 4 << 20
WRITES_IN_FLIGHT = 4
#: So many points fit one reply even with the longest vectors and payloads.
READ_POINTS = 500
READS_IN_FLIGHT = 4
SEARCH_QUERIES = 2048
SEARCH_BYTES = 8 << 20
SEARCH_NEIGHBOURS = 1 << 19
SEARCHES_IN_FLIGHT = 2
LOOK_EVERY_S = 0.1
PURGE_CALL_MS = 1000


class Collection:
    """A collection, by its name or an alias. `Client.create` and `Client.collection` return one.

    Input of any size is cut into requests. An error counts rows as the caller's input does.
    """

    def __init__(self, connection: Connection, name: str) -> None:
        self._connection = connection
        self.name = name

    def __repr__(self) -> str:
        return f"<dblsh.Collection {self.name!r}>"

    def describe(self) -> CollectionInfo:
        """Its settings, and its size with every write acknowledged so far."""
        request = wire.GetCollectionRequest(name=self.name)
        return read_collection(self._connection.call(wire.GET_COLLECTION, request).collection)

    def finish_restore(self) -> CollectionInfo:
        """Says that a collection which was created as `restoring` is whole, and may be read."""
        request = wire.FinishRestoreRequest(collection=self.name)
        return read_collection(self._connection.call(wire.FINISH_RESTORE, request).collection)

    def resize(
        self, *, shards: int | None = None, replicas: int | None = None, wait: bool = True
    ) -> CollectionInfo:
        """Changes the number of shards or replicas, while reads and writes go on.

        The cluster carries on by itself, whether or not this waits for the end.
        """
        request = wire.ResizeRequest(
            collection=self.name,
            shards=optional_whole("shards", shards),
            replicas=optional_whole("replicas", replicas),
        )
        info = read_collection(self._connection.call(wire.RESIZE, request).collection)
        if not wait:
            return info
        while info.resizing:
            time.sleep(LOOK_EVERY_S)
            info = Collection(self._connection, self._bound(info)).describe()
        if shards not in (None, info.shards) or replicas not in (None, info.replicas):
            raise FailedPreconditionError(f"the resize of {self.name} was cancelled or changed")
        return info

    def cancel_resize(self) -> CollectionInfo:
        """Gives up a resize, unless it has switched over."""
        request = wire.ResizeRequest(collection=self.name, cancel=True)
        return read_collection(self._connection.call(wire.RESIZE, request).collection)

    def _bound(self, info: CollectionInfo) -> str:
        """A name that stays with this collection, even if it is an alias that is switched."""
        return self.name if info.name == self.name or "@" in self.name else f"{self.name}@{info.id}"

    def _name_for(self, batches: list[slice]) -> str:
        """So that all requests of one call go to one collection."""
        return self._bound(self.describe()) if len(batches) > 1 else self.name

    def upsert(
        self,
        ids: Ids,
        vectors: ArrayLike,
        payloads: Iterable[Payload | None] | Payload | None = None,
        *,
        keep_payloads: bool = False,
    ) -> int:
        """Adds or replaces points, and returns their number once all are durable.

        Takes an id, a vector and perhaps a payload, or a run of each. Columns of pandas, polars and
        Arrow count as runs, and so do tensors and, for payloads, the rows of a table.

        A point is replaced whole, payload included; under `keep_payloads`, only its vector is. If
        an id repeats, its last row wins. Rows are checked before any is sent. If a request fails
        even so, others may be stored; repeating the call is safe.
        """
        if isinstance(ids, set | frozenset):
            raise InvalidArgumentError("a set of ids has no order that could match the vectors")
        id_array, rows = read_ids(ids), Vectors(vectors)
        if len(id_array) != len(rows):
            raise InvalidArgumentError(f"there are {len(id_array)} ids for {len(rows)} vectors")
        sizes, texts = id_sizes(id_array) + rows.row_bytes, []
        if payloads is not None:
            texts = write_payloads([payloads] if isinstance(payloads, Mapping) else payloads)
            if len(texts) != len(rows):
                raise InvalidArgumentError(
                    f"there are {len(texts)} payloads for {len(rows)} vectors"
                )
            sizes += np.fromiter(map(len, texts), np.int64, len(texts))
        batches, in_flight = by_size(sizes, WRITE_BYTES), WRITES_IN_FLIGHT
        name = self.name
        if len(batches) > 1:
            rows.check(info := self.describe(), to_store=True)
            name = self._bound(info)
            if any_repeats(id_array):
                in_flight = 1  # Batches in flight can overtake each other.

        def call_for(batch: slice) -> Call[wire.UpsertRequest, wire.UpsertResponse]:
            points = wire.Points(
                **id_fields(id_array[batch]),
                vectors=rows.message(batch),
                payloads=[text.decode() for text in texts[batch]],
            )
            request = wire.UpsertRequest(collection=name, points=points)
            method = wire.UPSERT_VECTORS if keep_payloads else wire.UPSERT
            return Write(self._connection, method, request)

        replies = pipelined(batches, call_for, in_flight, are_writes=True)
        return sum(reply.upserted for reply in replies)

    def delete(self, ids: "Ids | None" = None, *, filter: Filter | None = None) -> int:
        """Durably deletes points by id, or all that match. Returns how many of them existed."""
        id_array, text = _selection(ids, filter)

        def call_for(batch: slice) -> Call[wire.DeleteRequest, wire.DeleteResponse]:
            fields = id_fields(id_array[batch])
            request = wire.DeleteRequest(collection=name, filter=text, **fields)
            return Write(self._connection, wire.DELETE, request)

        batches = by_size(id_sizes(id_array), WRITE_BYTES)
        name = self._name_for(batches)
        replies = list(pipelined(batches, call_for, WRITES_IN_FLIGHT, are_writes=True))
        warn_of_mistakes(replies[0].warnings)
        return sum(reply.deleted for reply in replies)

    def update(
        self,
        ids: "Ids | None" = None,
        *,
        filter: Filter | None = None,
        set: Payload | None = None,
        unset: str | Iterable[str] = (),
    ) -> int:
        """Durably changes the payloads of points by id, or of all that match.

        `set` has fields and their new values, and `unset` names fields to remove. Fields are named
        as in a filter, so "shop.city" is nested. Returns how many of the points existed.
        """
        id_array, text = _selection(ids, filter)
        change = wire.UpdateRequest(
            filter=text,
            set=write_set(set),
            unset=write_fields("unset", unset),
        )

        def call_for(batch: slice) -> Call[wire.UpdateRequest, wire.UpdateResponse]:
            request = wire.UpdateRequest(**id_fields(id_array[batch]))
            request.MergeFrom(change)
            return Write(self._connection, wire.UPDATE, request)

        batches = by_size(id_sizes(id_array), WRITE_BYTES)
        change.collection = self._name_for(batches)
        replies = list(pipelined(batches, call_for, 1, are_writes=True))
        warn_of_mistakes(replies[0].warnings)
        return sum(reply.updated for reply in replies)

    def purge(self, timeout: float | None = None) -> None:
        """Erases the points that were deleted or replaced so far from the files of every replica.

        It waits for a replica that is down, for up to about `timeout` seconds. Backups are not
        touched.
        """
        request = wire.PurgeRequest(collection=self.name, patience_ms=PURGE_CALL_MS)
        start = time.monotonic()
        while not (reply := self._connection.call(wire.PURGE, request)).done:
            if timeout is not None and time.monotonic() - start >= timeout:
                raise DeadlineExceededError(f"the purge is still waiting for {reply.waiting_for}")
            del request.positions[:]
            request.positions.extend(reply.positions)
        for sentence in reply.warnings:
            warnings.warn(sentence, stacklevel=2)

    def fields(self) -> list[Field]:
        """The fields of the payloads with their types, by name."""
        request = wire.ListFieldsRequest(collection=self.name)
        reply = self._connection.call(wire.LIST_FIELDS, request)
        for sentence in reply.warnings:
            warnings.warn(sentence, stacklevel=2)
        return read_fields(reply)

    def facet(self, field: str, filter: Filter | None = None, *, limit: int | None = None) -> Facet:
        """The commonest values of a field among the points that match: 100 by default."""
        request = wire.FacetRequest(
            collection=self.name,
            field=write_fields("field", [field])[0],
            filter=write_filter(filter),
            limit=optional_whole("limit", limit),
        )
        reply = self._connection.call(wire.FACET, request)
        warn_of_mistakes(reply.warnings)
        return read_facet(reply)

    def get(self, ids: Ids) -> Points:
        """The points that exist, in the order asked."""
        id_array = read_ids(ids)

        def call_for(batch: slice) -> Call[wire.GetRequest, wire.GetResponse]:
            request = wire.GetRequest(collection=name, **id_fields(id_array[batch]))
            return Call(self._connection, wire.GET, request)

        batches = by_count(len(id_array), READ_POINTS)
        name = self._name_for(batches)
        replies = pipelined(batches, call_for, READS_IN_FLIGHT)
        return read_points((reply.points for reply in replies), are_text=are_text(id_array))

    def count(self, filter: Filter | None = None) -> int:
        """The number of points that match, or of all."""
        request = wire.CountRequest(collection=self.name, filter=write_filter(filter))
        reply = self._connection.call(wire.COUNT, request)
        warn_of_mistakes(reply.warnings)
        return reply.count

    def scan(
        self,
        filter: Filter | None = None,
        *,
        from_id: "Id" = 0,
        page_size: int | None = None,
        with_vector: bool = True,
        snapshot: bool = False,
    ) -> Iterator[Points]:
        """Pages of the points that match, or of all, in the order of their ids.

        A page has about 3 MiB at most, and no more than `page_size` points. A point that exists
        throughout comes exactly once. Under `snapshot`, each shard is read as of one instant.
        """
        request = wire.ScanRequest(
            collection=self.name,
            limit=0 if page_size is None else whole("page_size", page_size, 1),
            filter=write_filter(filter),
            with_payload=not with_vector,
            snapshot="new" if snapshot else "",
        )
        if not isinstance(from_id, str | UUID):
            request.from_id = whole("from_id", from_id, 0, MAX_U64)
        elif from_id != "":
            request.from_text_id = text_id(from_id)
        return self._pages(request, bool(with_vector))

    def _pages(self, request: wire.ScanRequest, with_vector: bool) -> Iterator[Points]:
        info, is_first = self.describe(), True
        request.collection = self._bound(info)
        while True:
            reply: wire.ScanResponse | wire.ListIdsResponse
            if with_vector:
                reply = self._connection.call(wire.SCAN, request)
                if request.snapshot and not reply.snapshot:
                    raise FailedPreconditionError("the cluster is too old for a snapshot")
                request.snapshot = reply.snapshot
                page = read_points([reply.points], are_text=info.ids == "text")
            else:
                reply = self._connection.call(wire.LIST_IDS, request)
                page = read_id_page(reply, are_text=info.ids == "text")
            warn_of_mistakes(reply.warnings if is_first else ())
            if page:
                yield page
            if not (reply.HasField("next_id") or reply.HasField("next_text_id")):
                break
            request.from_id, request.from_text_id = reply.next_id, reply.next_text_id
            is_first = False
        # Pages go by name, so they could otherwise come from two collections unnoticed.
        if request.collection == self.name and self.describe().id != info.id:
            raise FailedPreconditionError(f"{self.name} was dropped and created again meanwhile")

    def search(
        self,
        queries: ArrayLike | None = None,
        k: int | None = None,
        *,
        query_ids: "Ids | None" = None,
        filters: Iterable[Filter | None] | None = None,
        exclude: "Iterable[Ids | None] | None" = None,
        recall: float | None = None,
        filter: Filter | None = None,
        max_distance: float | None = None,
        with_payload: bool | str | Iterable[str] = False,
        allow_partial: bool = False,
        strategy: Strategy | None = None,
        budget: int | None = None,
        c: float | None = None,
        radius: float | None = None,
        check: bool = True,
        effort: float | None = None,
        after: "SearchResults | Iterable[tuple[Id, float] | None] | None" = None,
        group_by: str | None = None,
        group_size: int = 1,
        min_similarity: float | None = None,
        with_vector: bool = False,
        explain: bool = False,
    ) -> SearchResults:
        """Finds the nearest points for one vector, or for each row of a matrix.

        Args:
            k: Neighbours for each query, up to 10,000. Default: 10, or 1 beside `radius`.
            query_ids: Stored points in place of `queries`. Each is left out of its own results.
            filters: For each query, a filter that has to hold beside `filter`, or None.
            exclude: For each query, the ids that it must not return.
            recall: The mean share of the true neighbours to find. Default: 0.95.
            filter: Finds only the points that match, such as `{"price": {"$lt": 10}}`.
            max_distance: Leaves out those of the k nearest that are farther than this.
            with_payload: Fills `SearchResults.payloads`: whole, or with only the fields named.
            allow_partial: Answers from the shards in reach, instead of raising when one is not.
            strategy: Default: "fast", or "paper" beside `radius`.
            budget: The paper's 2tL: rows verified for each query, beyond k.
            c: The approximation ratio of "paper". Default: 1.5.
            radius: The paper's r, for its (r,c)-NN query, which finds one point or none.
            check: Measures the recall on a sample of the queries: at once if there are 256 or more,
                else in the background.
            effort: Fixes how hard "fast" works, in place of `recall` and `check`.
            after: The previous page's results, or each query's last id and distance in them.
            group_by: Finds the k nearest groups of points that have one value in this field.
            group_size: The nearest points of each group to return.
            min_similarity: Leaves out points whose cosine or inner product is below this.
            with_vector: Fills `SearchResults.vectors`.
            explain: Fills `SearchResults.explain`.
        """
        asked = Queries(queries, query_ids, filters, exclude, after)
        if k is None:
            k = DEFAULT_K if radius is None else 1
        fields = (
            write_fields("with_payload", with_payload)
            if isinstance(with_payload, Iterable)
            else None
        )
        with_payload = bool(with_payload if fields is None else fields)
        options = wire.SearchRequest(
            collection=self.name,
            k=whole("k", k, 1, MAX_K),
            recall=optional_real("recall", recall),
            filter=write_filter(filter),
            max_distance=optional_real("max_distance", max_distance),
            with_payload=with_payload,
            payload_fields=fields,
            allow_partial=bool(allow_partial),
            strategy=choice(wire.Strategy, strategy),
            budget=optional_whole("budget", budget, MAX_U64),
            c=optional_real("c", c),
            radius=optional_real("radius", radius),
            check=bool(check),
            effort=optional_real("effort", effort),
            group_by=None if group_by is None else write_fields("group_by", [group_by])[0],
            group_size=whole("group_size", group_size, 1, MAX_K),
            min_similarity=optional_real("min_similarity", min_similarity),
            with_vector=bool(with_vector),
            explain=bool(explain),
        )
        width = options.k * options.group_size
        most = min(SEARCH_QUERIES, SEARCH_BYTES // asked.most_bytes, SEARCH_NEIGHBOURS // width)
        batches = by_count(len(asked), max(most, 1))
        if len(batches) > 1:
            options.collection = self._bound(info := self.describe())
            if asked.vectors is not None:
                asked.vectors.check(info, to_store=False)
        # Only a stream has room for whatever the payloads, vectors and groups come to.
        has_details = options.with_vector or group_by is not None
        is_streamed = (with_payload or has_details) and len(asked) > 1
        method = wire.SEARCH_STREAM if is_streamed else wire.SEARCH
        is_new = asked.has_conditions or has_details or explain or min_similarity is not None

        def call_for(batch: slice) -> "Call[wire.SearchRequest, wire.SearchResponse]":
            def is_whole(replies: "list[wire.SearchResponse]") -> bool:
                if is_new and not all(it.has_per_query for it in replies):
                    raise FailedPreconditionError(
                        "the server is too old for filters, exclude, after, group_by, "
                        "min_similarity, with_vector and explain"
                    )
                count: int = batch.stop - batch.start
                return sum(len(reply.neighbours.counts) for reply in replies) == count

            request = asked.request(batch)
            request.MergeFrom(options)
            return Call(self._connection, method, request, is_whole)

        replies, shape = (
            pipelined(batches, call_for, SEARCHES_IN_FLIGHT),
            (len(asked), min(width, MAX_K)),
        )
        results = read_results(
            replies,
            shape,
            is_single=asked.is_single,
            options=options,
            has_text_ids=lambda: self.describe().ids == "text",
        )
        warn_of_mistakes(results.warnings)
        return results

    def tune(self, queries: ArrayLike | None, k: int = DEFAULT_K) -> float:
        """From now on calibrates on up to 8 MiB of `queries`, or with None on stored rows again.

        Returns the highest recall at `k` that they vouch for. Above it, searches are exact.
        """
        rows = Vectors([] if queries is None else queries)
        request = wire.TuneRequest(
            collection=self.name, queries=rows.message(slice(0, None)), k=whole("k", k, 1, MAX_K)
        )
        return self._connection.call(wire.TUNE, request).highest_recall

    def wait_until_indexed(self, timeout: float | None = None) -> CollectionInfo:
        """Waits for sealing and merging. Searches are right before that too, but slower."""
        start = time.monotonic()
        while True:
            info = self.describe()
            if info.missing_shards:
                raise UnavailableError(f"the shards {list(info.missing_shards)} are out of reach")
            if info.indexed:
                return info
            if timeout is not None and time.monotonic() - start >= timeout:
                raise DeadlineExceededError(f"{self.name} is not indexed after {timeout} seconds")
            time.sleep(LOOK_EVERY_S)


def _selection(ids: "Ids | None", filter: Filter | None) -> tuple[NDArray[Any], str]:
    if (ids is None) == (filter is None):
        raise InvalidArgumentError("give either ids or a filter")
    return read_ids([] if ids is None else ids), write_filter(filter)
