"""The answers to a search, as arrays."""

import json
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import accumulate, chain, pairwise
from typing import Any, Final

import numpy as np
from numpy.typing import NDArray

from . import _frames as frames
from . import _wire as wire
from ._errors import InvalidArgumentError
from ._explain import Explain, read_explain
from ._payloads import read_payloads
from ._vectors import unpack

#: The id in a place for which no neighbour was found. Its distance is infinite.
NO_ID: Final = np.uint64(2**64 - 1)


class PartialResultsWarning(UserWarning):
    """Results that lack some shards were unpacked or made a table, which hides that they do."""


@dataclass(frozen=True, eq=False)
class SearchResults(frames.Tabular):
    """Each query's neighbours: nearest first, and the smaller id first among equals.

    It unpacks as `ids, distances`. For a matrix of queries the arrays have the shape (queries, k),
    and rows with fewer neighbours end in infinity and `NO_ID`, or None among text ids. For a single
    vector they have one axis, and hold only what was found. Under `group_by`, a row has room for k
    times `group_size` neighbours: the nearest group first, each with its nearest points.

    As a table, it has a row for each neighbour: `query`, `rank`, `id` and `distance`, and then
    `group`, `vector` and `payload` if the search asked for them.
    """

    #: uint64, or `str` objects if the collection's ids are text.
    ids: NDArray[Any]
    #: Exact, never estimates.
    distances: NDArray[np.float64]
    #: How many neighbours each query has.
    counts: NDArray[np.int64]
    #: The shards left out of some answer under `allow_partial`.
    missing_shards: tuple[int, ...]
    #: Rows whose distance was computed, over all queries.
    verified: int
    #: Rows looked at in any form, over all queries.
    scanned: int
    #: The kernels that the workers ran, such as "avx2".
    kernels: tuple[str, ...]
    _payloads: NDArray[Any] | None = field(repr=False)
    #: In sentences: why the recall asked cannot be vouched for, each field that was named and that
    #: no row has, and each setting that does nothing.
    warnings: tuple[str, ...] = ()
    #: For a batch that checked itself, the recall that was measured.
    checked_recall: float | None = None
    #: The greatest effort that "fast" searched with.
    effort: float | None = None
    #: Under `explain`, the plan and what each shard did.
    explain: Explain | None = None
    _vectors: NDArray[Any] | None = field(default=None, repr=False)
    _groups: NDArray[Any] | None = field(default=None, repr=False)

    @property
    def found(self) -> NDArray[np.bool_]:
        """True where `ids` holds a neighbour, and False where it is padded."""
        mask: NDArray[np.bool_] = np.arange(self.ids.shape[-1]) < self.counts[:, None]
        return mask.reshape(self.ids.shape)

    @property
    def payloads(self) -> NDArray[Any]:
        """A dict or None for each place in `ids`."""
        return _asked(self._payloads, "payloads", "with_payload=True")

    @property
    def vectors(self) -> NDArray[Any]:
        """A vector in the collection's type for each place in `ids`; padding has zeros."""
        return _asked(self._vectors, "vectors", "with_vector=True")

    @property
    def groups(self) -> NDArray[Any]:
        """The value of its group for each place in `ids`, or None where it is padded."""
        return _asked(self._groups, "groups", "group_by")

    @property
    def cursors(self) -> list[tuple[Any, float]]:
        """Each query's last id and distance, which `after` takes for its next page.

        A query that has found nothing has an infinite distance, after which nothing comes.
        """
        rows = zip(np.atleast_2d(self.ids), np.atleast_2d(self.distances), self.counts, strict=True)
        return [
            (ids[count - 1], float(distances[count - 1])) if count else (None, np.inf)
            for ids, distances, count in rows
        ]

    def __iter__(self) -> Iterator[NDArray[Any]]:
        self._warn_if_partial(stacklevel=3)
        return iter((self.ids, self.distances))

    def _warn_if_partial(self, stacklevel: int) -> None:
        if self.missing_shards:
            message = f"these results lack the shards {list(self.missing_shards)}"
            warnings.warn(message, PartialResultsWarning, stacklevel=stacklevel)

    def _columns(self) -> frames.Columns:
        self._warn_if_partial(stacklevel=4)
        found = self.found
        query, rank = np.nonzero(np.atleast_2d(found))
        columns: frames.Columns = {"query": query, "rank": rank}
        columns.update(id=self.ids[found], distance=self.distances[found])
        if self._groups is not None:
            columns["group"] = frames.Json(self._groups[found])
        if self._vectors is not None:
            columns["vector"] = self._vectors[found]
        if self._payloads is not None:
            columns["payload"] = frames.Json(self._payloads[found])
        return columns


def _asked(values: NDArray[Any] | None, name: str, argument: str) -> NDArray[Any]:
    if values is None:
        raise InvalidArgumentError(f"{name} come only from a search with {argument}")
    return values


def read_results(
    replies: Iterable[wire.SearchResponse],
    shape: tuple[int, int],
    *,
    is_single: bool,
    options: wire.SearchRequest,
    has_text_ids: Callable[[], bool],
) -> SearchResults:
    """Lays out replies that together answer all queries, in order.

    `has_text_ids` is asked only if nothing was found, since the replies then do not tell.
    """
    all_replies = list(replies)
    parts = [reply.neighbours for reply in all_replies]
    each = [count for part in parts for count in part.counts[:]]
    counts, total = np.array(each, np.int64), sum(each)

    def lay_out(values: "NDArray[Any]", padding: object) -> "NDArray[Any]":
        """From one value for each neighbour, in the order of the queries."""
        if is_single:
            return values
        if total == shape[0] * shape[1]:
            return values.reshape(*shape, *values.shape[1:])
        padded = np.full((*shape, *values.shape[1:]), padding, values.dtype)
        padded[np.arange(shape[1]) < counts[:, None]] = values
        return padded

    def objects(of_part: "Callable[[wire.Neighbours], Iterable[object]]") -> "NDArray[Any]":
        return lay_out(np.fromiter(chain.from_iterable(map(of_part, parts)), object, total), None)

    are_text = any(part.text_ids for part in parts) if total else has_text_ids()
    ids = (
        objects(_text_ids) if are_text else lay_out(_joined([it.ids for it in parts], "<u8"), NO_ID)
    )
    payloads = groups = vectors = None
    if options.with_payload:
        payloads = objects(lambda part: read_payloads(part.payloads, sum(part.counts)))
    if options.HasField("group_by"):
        groups = objects(lambda part: map(json.loads, part.groups))
    if options.with_vector:
        own = [unpack(part.vectors) for part in parts if part.HasField("vectors")]
        vectors = lay_out(np.concatenate(own) if own else np.zeros((total, 0)), 0)

    plans: list[wire.Explain] = []
    missing: set[int] = set()
    kernels: set[str] = set()
    doubts: set[str] = set()
    efforts: list[float] = []
    checked: list[tuple[float, int]] = []
    verified, scanned = 0, 0
    for reply in all_replies:
        if reply.HasField("explain"):
            plans.append(reply.explain)
        missing.update(reply.missing_shards[:])
        kernels.update(reply.kernels[:])
        doubts.update(reply.warnings[:])
        if reply.HasField("effort"):
            efforts.append(reply.effort)
        if reply.HasField("checked_recall"):
            checked.append((reply.checked_recall, len(reply.neighbours.counts)))
        verified, scanned = verified + reply.verified, scanned + reply.scanned
    return SearchResults(
        ids=ids,
        distances=lay_out(_joined([part.distances for part in parts], "<f8"), np.inf),
        counts=counts,
        missing_shards=tuple(sorted(missing)),
        verified=verified,
        scanned=scanned,
        kernels=tuple(sorted(kernels)),
        _payloads=payloads,
        warnings=tuple(sorted(doubts)),
        checked_recall=_weighted_mean(checked),
        effort=max(efforts, default=None),
        explain=read_explain(plans),
        _vectors=vectors,
        _groups=groups,
    )


def _joined(parts: list[bytes], layout: str) -> NDArray[Any]:
    """An array that can be written to."""
    return np.frombuffer(bytearray().join(parts), layout)


def _text_ids(neighbours: wire.Neighbours) -> Iterator[str]:
    packed, lengths = neighbours.text_ids, neighbours.text_id_lengths
    return (packed[start:end].decode() for start, end in pairwise(accumulate(lengths, initial=0)))


def _weighted_mean(pairs: list[tuple[float, int]]) -> float | None:
    total = sum(weight for _, weight in pairs)
    return sum(value * weight for value, weight in pairs) / total if total else None
