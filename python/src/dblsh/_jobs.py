"""Whole jobs on arrays, in this process."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _engine as engine
from . import _frames as frames
from . import _wire as wire
from ._collection import DEFAULT_K, MAX_K
from ._errors import InvalidArgumentError
from ._options import Metric, choice, optional_real, spelling, whole
from ._results import NO_ID, SearchResults
from ._vectors import Vectors

DEFAULT_RECALL = 0.95
MAX_THREADS = 4096


@dataclass(frozen=True, eq=False)
class Duplicates(frames.Tabular):
    """The rows that have a preferred row within the distance, in rising order.

    As a table, they have the columns `id`, `duplicate_of` and `distance`.
    """

    ids: NDArray[np.uint64]
    #: For each, the nearest preferred row that was found. That may be a duplicate itself.
    duplicate_of: NDArray[np.uint64]
    distances: NDArray[np.float64]
    #: The share of a sample's duplicates that was found.
    checked_recall: float | None
    warnings: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.ids)

    def _columns(self) -> frames.Columns:
        return {"id": self.ids, "duplicate_of": self.duplicate_of, "distance": self.distances}


def knn(
    base: ArrayLike,
    queries: ArrayLike,
    k: int = DEFAULT_K,
    *,
    recall: float = DEFAULT_RECALL,
    metric: Metric = "l2",
    max_distance: float | None = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> SearchResults:
    """Indexes `base`, and finds the numbers of the k nearest rows for each query.

    Neither array may be written to during the call.

    Args:
        recall: The mean share of the true neighbours to find, as checked on a sample.
        max_distance: Leaves out those of the k nearest that are farther than this.
        threads: Default: one for each core.
        progress: Whether to show it. Default: in a terminal or a notebook, after a second.
    """
    return _search(base, queries, None, (k, recall, metric, max_distance), threads, progress)


def graph(
    base: ArrayLike,
    k: int = DEFAULT_K,
    *,
    recall: float = DEFAULT_RECALL,
    metric: Metric = "l2",
    max_distance: float | None = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> SearchResults:
    """Finds the k nearest other rows of every row. The arguments are those of `knn`."""
    return _search(base, ..., None, (k, recall, metric, max_distance), threads, progress)


def dedup(
    base: ArrayLike,
    max_distance: float,
    *,
    keep: Literal["first", "last"] = "first",
    recall: float = DEFAULT_RECALL,
    metric: Metric = "l2",
    threads: int | None = None,
    progress: bool | None = None,
) -> Duplicates:
    """Finds the rows that have an earlier row within `max_distance`, or under "last" a later one.

    `recall` is the share of them to find. The other arguments are those of `knn`.
    """
    if keep not in ("first", "last"):
        raise InvalidArgumentError(f"keep must be first or last, not {keep!r:.40}")
    distance = optional_real("max_distance", max_distance)
    if distance is None or not 0 <= distance < math.inf:
        raise InvalidArgumentError(f"max_distance must be finite and not negative, not {distance}")
    if _metric(metric) == "dot":
        cause = "under dot, a row need not be nearest to its own copy; use cosine or l2"
        raise InvalidArgumentError(cause)
    results = _search(base, ..., keep, (1, recall, metric, distance), threads, progress)
    return Duplicates(
        ids=np.flatnonzero(results.counts).astype(np.uint64),
        duplicate_of=results.ids[results.found],
        distances=results.distances[results.found],
        checked_recall=results.checked_recall,
        warnings=results.warnings,
    )


def _search(
    base: ArrayLike,
    queries: Any,
    keep: str | None,
    options: tuple[int, float, Metric, float | None],
    threads: int | None,
    progress: bool | None,
) -> SearchResults:
    """`queries` is an ellipsis if the rows of `base` are the queries."""
    k, recall, metric, max_distance = options
    request = {
        "keep": keep,
        "k": whole("k", k, 1, MAX_K),
        "recall": DEFAULT_RECALL if recall is None else optional_real("recall", recall),
        "metric": _metric(metric),
        "max_distance": optional_real("max_distance", max_distance),
        "threads": 0 if threads is None else whole("threads", threads, 1, MAX_THREADS),
    }
    is_flat, rows = _read("base", base)
    if is_flat:
        raise InvalidArgumentError("base must have the shape (rows, dim), and has one axis")
    is_single, asked = (False, None) if queries is ... else _read("queries", queries)
    found = engine.run({**request, "base": rows, "queries": asked}, progress)

    counts = np.frombuffer(found["counts"], "<u4").astype(np.int64)
    is_found = np.arange(k) < counts[:, None]
    ids, distances = np.full(is_found.shape, NO_ID), np.full(is_found.shape, np.inf)
    ids[is_found] = np.frombuffer(found["ids"], "<u8")
    distances[is_found] = np.frombuffer(found["distances"], "<f8")
    return SearchResults(
        ids=ids[is_found] if is_single else ids,
        distances=distances[is_found] if is_single else distances,
        counts=counts,
        missing_shards=(),
        verified=round(found["verified"]),
        scanned=round(found["scanned"]),
        kernels=(found["kernel"],),
        _payloads=None,
        warnings=tuple(found["warnings"]),
        checked_recall=found["checked_recall"],
        effort=found["effort"],
    )


def _read(name: str, given: ArrayLike) -> tuple[bool, object]:
    try:
        vectors = Vectors(given)
        return vectors.is_single, vectors.packed()
    except InvalidArgumentError as error:
        raise InvalidArgumentError(f"{name}: {error}") from None


def _metric(name: Metric | None) -> str:
    number = choice(wire.Metric, name)
    return "l2" if number is None else spelling(wire.Metric, number)
