"""Points that were read from a collection."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _wire as wire
from ._payloads import read_payloads
from ._vectors import unpack


@dataclass(frozen=True, eq=False)
class Points:
    """Ids, vectors and payloads, row by row."""

    ids: NDArray[np.uint64]
    #: Of the shape (rows, dim), in the collection's type.
    vectors: NDArray[Any]
    #: None for a point that has none.
    payloads: list[dict[str, Any] | None]

    def __len__(self) -> int:
        return len(self.ids)


def read_points(messages: Iterable[wire.Points]) -> Points:
    """Joins one message or more."""
    ids, vectors, payloads = [], [], []
    for message in messages:
        ids.append(np.fromiter(message.ids, np.uint64, len(message.ids)))
        vectors.append(unpack(message.vectors))
        payloads += read_payloads(message.payloads, len(message.ids))
    return Points(np.concatenate(ids), np.concatenate(vectors), payloads)
