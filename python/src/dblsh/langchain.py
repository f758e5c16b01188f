"""A vector store for LangChain."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any
from uuid import uuid4

import numpy as np

try:
    from langchain_core.documents import Document
    from langchain_core.embeddings import Embeddings
    from langchain_core.vectorstores import VectorStore
    from langchain_core.vectorstores.utils import maximal_marginal_relevance
except ImportError as cause:
    raise ImportError("dblsh.langchain needs LangChain: pip install langchain-core") from cause

from ._client import Client
from ._errors import InvalidArgumentError, bad_row
from ._options import Metric
from ._payloads import Filter, Payload
from ._results import SearchResults
from ._stores import open_collection, similarity

__all__ = ["DblshVectorStore"]


class DblshVectorStore(VectorStore):
    """Documents as points, whose payloads are the metadata and one more field for the text.

    Searches pass further arguments, such as `filter` and `recall`, to `Collection.search`.

    Args:
        collection_name: It is created if it is missing, with the dimensions of one embedding.
        client: Default: `Client()`.
        metric: Default: that of the collection, or "cosine" for a new one.
        text_field: The field of the payload that holds the text.
    """

    def __init__(
        self,
        embedding: Embeddings,
        collection_name: str = "langchain",
        *,
        client: Client | None = None,
        metric: Metric | None = None,
        text_field: str = "page_content",
    ) -> None:
        self._embedding, self._text_field = embedding, text_field
        self.collection, self._metric = open_collection(
            client or Client(), collection_name, metric, lambda: len(embedding.embed_query("size"))
        )

    @classmethod
    def from_texts(
        cls,
        texts: list[str],
        embedding: Embeddings,
        metadatas: list[dict[str, Any]] | None = None,
        *,
        ids: list[str] | None = None,
        **kwargs: Any,
    ) -> "DblshVectorStore":
        """Opens a store with `kwargs`, and adds the texts."""
        store = cls(embedding, **kwargs)
        store.add_texts(texts, metadatas, ids=ids)
        return store

    @property
    def embeddings(self) -> Embeddings:
        return self._embedding

    def add_texts(
        self,
        texts: Iterable[str],
        metadatas: list[dict[str, Any]] | None = None,
        *,
        ids: list[str] | None = None,
        **_: Any,
    ) -> list[str]:
        """Adds or replaces documents. One without an id gets a random UUID."""
        texts = list(texts)
        for name, given in (("ids", ids), ("metadatas", metadatas)):
            if given and len(given) != len(texts):
                raise InvalidArgumentError(f"there are {len(given)} {name} for {len(texts)} texts")
        names = [it or str(uuid4()) for it in ids or [""] * len(texts)]
        payloads = [dict(it or {}) for it in metadatas or [{}] * len(texts)]
        for row, (payload, text) in enumerate(zip(payloads, texts, strict=True)):
            if self._text_field in payload:
                cause = f"the metadata has the field {self._text_field}; choose another text_field"
                raise bad_row(row, cause)
            payload[self._text_field] = text
        if texts:
            self.collection.upsert(names, self._embedding.embed_documents(texts), payloads)
        return names

    def delete(
        self, ids: list[str] | None = None, *, filter: Filter | None = None, **_: Any
    ) -> bool:
        """Deletes by id, or all that match. It takes the filter `{}` to delete everything."""
        self.collection.delete(ids, filter=filter)
        return True

    def get_by_ids(self, ids: Sequence[str], /) -> list[Document]:
        points = self.collection.get(list(dict.fromkeys(ids)))
        return [*map(self._document, points.ids, points.payloads)]

    def similarity_search(self, query: str, k: int = 4, **kwargs: Any) -> list[Document]:
        return self.similarity_search_by_vector(self._embedding.embed_query(query), k, **kwargs)

    def similarity_search_by_vector(
        self, embedding: list[float], k: int = 4, **kwargs: Any
    ) -> list[Document]:
        return self._search(embedding, k, **kwargs)[0]

    def similarity_search_with_score(
        self, query: str, k: int = 4, **kwargs: Any
    ) -> list[tuple[Document, float]]:
        """Each document with its distance, so a smaller score is nearer."""
        documents, results = self._search(self._embedding.embed_query(query), k, **kwargs)
        return list(zip(documents, results.distances.tolist(), strict=True))

    def max_marginal_relevance_search(
        self, query: str, k: int = 4, fetch_k: int = 20, lambda_mult: float = 0.5, **kwargs: Any
    ) -> list[Document]:
        vector = self._embedding.embed_query(query)
        return self.max_marginal_relevance_search_by_vector(
            vector, k, fetch_k, lambda_mult, **kwargs
        )

    def max_marginal_relevance_search_by_vector(
        self,
        embedding: list[float],
        k: int = 4,
        fetch_k: int = 20,
        lambda_mult: float = 0.5,
        **kwargs: Any,
    ) -> list[Document]:
        documents, results = self._search(embedding, max(k, fetch_k), with_vector=True, **kwargs)
        vectors = results.vectors.tolist()
        chosen = maximal_marginal_relevance(np.asarray(embedding), vectors, lambda_mult, k)
        return [documents[at] for at in chosen]

    def _select_relevance_score_fn(self) -> Callable[[float], float]:
        return partial(similarity, self._metric)

    def _search(
        self, vector: list[float], k: int, **options: Any
    ) -> tuple[list[Document], SearchResults]:
        results = self.collection.search(vector, k, with_payload=True, **options)
        ids, _ = results  # This warns if shards are missing.
        return [*map(self._document, ids, results.payloads)], results

    def _document(self, name: str, payload: Payload | None) -> Document:
        metadata = dict(payload or {})
        text = metadata.pop(self._text_field, None)
        if not isinstance(text, str):
            raise InvalidArgumentError(
                f"the point {name!r} has no text in the field {self._text_field}; set text_field"
            )
        return Document(id=name, page_content=text, metadata=metadata)
