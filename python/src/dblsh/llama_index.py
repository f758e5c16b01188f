"""A vector store for LlamaIndex."""

import asyncio
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import Any

try:
    from llama_index.core.schema import BaseNode
    from llama_index.core.vector_stores.types import (
        BasePydanticVectorStore,
        MetadataFilter,
        MetadataFilters,
        VectorStoreQuery,
        VectorStoreQueryResult,
    )
    from llama_index.core.vector_stores.utils import metadata_dict_to_node, node_to_metadata_dict
except ImportError as cause:
    raise ImportError("dblsh.llama_index needs LlamaIndex: pip install llama-index-core") from cause

from ._client import Client
from ._collection import Collection
from ._errors import InvalidArgumentError, NotFoundError
from ._options import Metric
from ._payloads import Filter
from ._stores import open_collection, similarity

__all__ = ["DblshVectorStore"]

OPERATORS = {
    "==": "$eq",
    "!=": "$ne",
    "<": "$lt",
    "<=": "$lte",
    ">": "$gt",
    ">=": "$gte",
    "in": "$in",
    "nin": "$nin",
    "any": "$in",
    "all": "$all",
    "contains": "$eq",
    "text_match": "$contains",
}
#: LlamaIndex would overwrite these fields of the metadata with copies of `ref_doc_id`.
KEPT_FIELDS = ("doc_id", "document_id")


class DblshVectorStore(BasePydanticVectorStore):
    """Nodes as points, whose payloads are the metadata and the node as JSON.

    `query` passes further arguments, such as `recall`, to `Collection.search`.

    Args:
        collection_name: The first `add` creates it if it is missing.
        client: Default: `Client()`.
        metric: Default: that of the collection, or "cosine" for a new one.
    """

    stores_text: bool = True
    collection_name: str
    metric: Metric | None
    _client: Client

    def __init__(
        self,
        collection_name: str = "llama_index",
        *,
        client: Client | None = None,
        metric: Metric | None = None,
    ) -> None:
        super().__init__(collection_name=collection_name, metric=metric)
        self._client = client or Client()

    @classmethod
    def class_name(cls) -> str:
        return "DblshVectorStore"

    @property
    def client(self) -> Client:
        return self._client

    def add(self, nodes: Sequence[BaseNode], **_: Any) -> list[str]:
        """Adds or replaces nodes, which have their embeddings."""
        ids, vectors = [it.node_id for it in nodes], [it.get_embedding() for it in nodes]
        if nodes:
            collection = self._open(lambda: len(vectors[0]))[0]
            collection.upsert(ids, vectors, map(_payload, nodes))
        return ids

    def delete(self, ref_doc_id: str, **_: Any) -> None:
        """Deletes the nodes of a document."""
        self._delete({"ref_doc_id": ref_doc_id})

    def delete_nodes(
        self, node_ids: list[str] | None = None, filters: MetadataFilters | None = None, **_: Any
    ) -> None:
        """Deletes the nodes that meet all that is given."""
        if node_ids is None and filters is None:
            raise InvalidArgumentError("give node_ids or filters; clear() deletes all nodes")
        self._delete(_selection(node_ids, None, filters))

    def clear(self) -> None:
        self._delete({})

    def get_nodes(
        self, node_ids: list[str] | None = None, filters: MetadataFilters | None = None
    ) -> list[BaseNode]:
        """The nodes that meet all that is given, with their embeddings."""
        collection, nodes = self._open()[0], []
        if node_ids is not None and filters is None:
            pages: Iterable[Any] = [collection.get(node_ids)]
        else:
            pages = collection.scan(_selection(node_ids, None, filters))
        for page in pages:
            for payload, vector in zip(page.payloads, page.vectors.tolist(), strict=True):
                nodes.append(metadata_dict_to_node(payload or {}))
                nodes[-1].embedding = vector
        return nodes

    def query(self, query: VectorStoreQuery, **kwargs: Any) -> VectorStoreQueryResult:
        if query.mode != "default":
            mode = getattr(query.mode, "value", query.mode)
            raise InvalidArgumentError(f"the store has only the default query mode, not {mode}")
        # A retriever says that it wants all nodes with an empty list.
        filter = _selection(query.node_ids or None, query.doc_ids or None, query.filters)
        collection, metric = self._open()
        results = collection.search(
            query.query_embedding,
            query.similarity_top_k,
            filter=filter or None,
            with_payload=True,
            **kwargs,
        )
        ids, distances = results
        return VectorStoreQueryResult(
            nodes=[metadata_dict_to_node(it or {}) for it in results.payloads],
            similarities=[similarity(metric, it) for it in distances.tolist()],
            ids=ids.tolist(),
        )

    # The inherited ones would block the event loop.
    async def async_add(self, *args: Any, **kwargs: Any) -> list[str]:
        return await asyncio.to_thread(self.add, *args, **kwargs)

    async def adelete(self, *args: Any, **kwargs: Any) -> None:
        await asyncio.to_thread(self.delete, *args, **kwargs)

    async def adelete_nodes(self, *args: Any, **kwargs: Any) -> None:
        await asyncio.to_thread(self.delete_nodes, *args, **kwargs)

    async def aclear(self) -> None:
        await asyncio.to_thread(self.clear)

    async def aget_nodes(self, *args: Any, **kwargs: Any) -> list[BaseNode]:
        return await asyncio.to_thread(self.get_nodes, *args, **kwargs)

    async def aquery(self, *args: Any, **kwargs: Any) -> VectorStoreQueryResult:
        return await asyncio.to_thread(self.query, *args, **kwargs)

    def _open(self, dim: Callable[[], int] | None = None) -> tuple[Collection, str]:
        return open_collection(self._client, self.collection_name, self.metric, dim)

    def _delete(self, filter: Filter) -> None:
        with suppress(NotFoundError):  # Nothing has been added yet.
            self._open()[0].delete(filter=filter)


def _payload(node: BaseNode) -> dict[str, Any]:
    kept = {name: node.metadata[name] for name in KEPT_FIELDS if name in node.metadata}
    return {**node_to_metadata_dict(node), **kept}


def _selection(
    node_ids: list[str] | None, doc_ids: list[str] | None, filters: MetadataFilters | None
) -> Filter:
    lists = {"$id": node_ids, "ref_doc_id": doc_ids}
    parts: list[Filter] = [{name: {"$in": it}} for name, it in lists.items() if it is not None]
    if filters is not None:
        parts.append(_translated(filters))
    return {"$and": parts} if parts else {}


def _translated(given: MetadataFilters | MetadataFilter) -> Filter:
    if isinstance(given, MetadataFilters):
        parts, condition = [*map(_translated, given.filters)], given.condition or "and"
        if not parts:
            return {}
        joined = {"$and" if condition == "and" else "$or": parts}
        return {"$not": joined} if condition == "not" else joined
    name = given.operator.value
    if name == "is_empty":
        return {given.key: {"$not": {"$elemMatch": {"$nin": [None, ""]}}}}
    if name not in OPERATORS:
        raise InvalidArgumentError(f"the store lacks the operator {name}, given for {given.key}")
    return {given.key: {OPERATORS[name]: given.value}}
