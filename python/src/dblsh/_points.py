"""Points that were read from a collection."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _frames as frames
from . import _wire as wire
from ._payloads import read_payloads
from ._vectors import unpack


@dataclass(frozen=True, eq=False)
class Points(frames.Tabular):
    """Ids, vectors and payloads, row by row. As a table: `id`, `vector` and `payload`."""

    #: uint64, or `str` objects if the collection's ids are text.
    ids: NDArray[Any]
    #: Of the shape (rows, dim), in the collection's type. A scan without vectors has no columns.
    vectors: NDArray[Any]
    #: None for a point that has none.
    payloads: list[dict[str, Any] | None]

    def __len__(self) -> int:
        return len(self.ids)

    def _columns(self) -> frames.Columns:
        vectors = {"vector": self.vectors} if self.vectors.shape[1] else {}
        payloads = frames.Json(np.fromiter(self.payloads, object, len(self)))
        return {"id": self.ids, **vectors, "payload": payloads}


def read_points(messages: Iterable[wire.Points], *, are_text: bool) -> Points:
    """Joins one message or more."""
    ids: list[NDArray[Any]] = []
    vectors, payloads = [], []
    for message in messages:
        if are_text:
            ids.append(np.fromiter(message.text_ids, object, len(message.text_ids)))
        else:
            ids.append(np.fromiter(message.ids, np.uint64, len(message.ids)))
        vectors.append(unpack(message.vectors))
        payloads += read_payloads(message.payloads, len(ids[-1]))
    return Points(np.concatenate(ids), np.concatenate(vectors), payloads)


def read_id_page(page: wire.ListIdsResponse, *, are_text: bool) -> Points:
    ids = np.array(page.text_ids, object) if are_text else np.array(page.ids, np.uint64)
    return Points(ids, np.zeros((len(ids), 0), np.float32), read_payloads(page.payloads, len(ids)))
