"""The queries of a search, as vectors or as stored points, and the conditions of each."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar
from uuid import UUID

import numpy as np
from numpy.typing import ArrayLike

from . import _wire as wire
from ._errors import InvalidArgumentError, bad_row
from ._ids import are_text, id_sizes, read_ids
from ._options import optional_real
from ._payloads import write_filter
from ._results import SearchResults
from ._vectors import Vectors

#: What a stored point counts for in a batch. The server holds the batch's vectors, up to 64 MiB.
STORED_BYTES = 16 << 10

NO_IDS = read_ids([])

T = TypeVar("T")


class Queries:
    def __init__(
        self, vectors: ArrayLike | None, ids: Any, filters: Any, exclude: Any, after: Any
    ) -> None:
        if (vectors is None) == (ids is None):
            raise InvalidArgumentError("give either queries or query_ids")
        self.vectors = None if vectors is None else Vectors(vectors)
        self._ids = NO_IDS if ids is None else read_ids(ids)
        self.is_single = (
            isinstance(ids, int | np.integer | str | UUID)
            if self.vectors is None
            else self.vectors.is_single
        )
        self._filters = self._each("filters", filters, write_filter)
        self._exclude = self._each(
            "exclude", exclude, lambda it: read_ids([] if it is None else it)
        )
        cursors = after.cursors if isinstance(after, SearchResults) else after
        self._after = self._each("after", cursors, _read_cursor)
        self.has_conditions = bool(self._filters or self._exclude or self._after)
        #: What one query takes at most.
        self.most_bytes = STORED_BYTES if self.vectors is None else self.vectors.row_bytes
        if self.has_conditions:
            self.most_bytes += max(map(len, self._filters), default=0)
            self.most_bytes += max((int(id_sizes(it).sum()) for it in self._exclude), default=0)

    def __len__(self) -> int:
        return len(self._ids if self.vectors is None else self.vectors)

    def _each(self, name: str, entries: Any, read: Callable[[Any], T]) -> list[T]:
        if entries is None:
            return []
        if isinstance(entries, str | Mapping) or not isinstance(entries, Iterable):
            raise InvalidArgumentError(f"{name} takes a list with an entry for each query")
        done = []
        for row, entry in enumerate(entries):
            try:
                done.append(read(entry))
            except InvalidArgumentError as error:
                raise bad_row(row, f"{name}: {error}") from None
        if len(done) != len(self):
            raise InvalidArgumentError(
                f"{name} has {len(done)} entries, but there are {len(self)} queries"
            )
        return done

    def request(self, batch: slice) -> wire.SearchRequest:
        request = wire.SearchRequest()
        if self.vectors is not None:
            request.queries.CopyFrom(self.vectors.message(batch))
        elif are_text(self._ids):
            request.query_text_ids.extend(self._ids[batch].tolist())
        else:
            request.query_ids.extend(self._ids[batch].tolist())
        numbers: dict[str, int] = {}
        for text in self._filters[batch]:
            request.per_query.filter_numbers.append(numbers.setdefault(text, len(numbers)))
        if numbers:
            request.per_query.filters.extend(numbers)
        for ids in self._exclude[batch]:
            own = request.per_query
            own.exclude_counts.append(len(ids))
            (own.exclude_text_ids if are_text(ids) else own.exclude_ids).extend(ids.tolist())
        if after := self._after[batch]:
            request.per_query.after_distances.extend(distance for _, distance in after)
            if any(isinstance(it, str) for it, _ in after):
                request.per_query.after_text_ids.extend(str(it) for it, _ in after)
            else:
                request.per_query.after_ids.extend(int(it) for it, _ in after)
        return request


def _read_cursor(entry: Any) -> tuple[int | str, float]:
    """The wire has an infinite distance, and any id, before the first page and after the last."""
    if entry is None:
        return 0, -np.inf
    if not isinstance(entry, tuple | list) or len(entry) != 2:
        raise InvalidArgumentError(f"an entry is an id and a distance, not {entry!r:.40}")
    distance = optional_real("the distance", entry[1])
    if distance is None:
        raise InvalidArgumentError("the distance must be a number, not None")
    return 0 if np.isinf(distance) else read_ids([entry[0]]).tolist()[0], distance
