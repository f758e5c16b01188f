"""A caller's ids as uint64, without rounding or wrapping any."""

from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ._errors import InvalidArgumentError, bad_row
from ._options import MAX_U64, whole

Ids: TypeAlias = (
    "int | np.integer[Any] | Iterable[int | np.integer[Any]] | NDArray[np.integer[Any]]"
)


def read_ids(ids: object) -> NDArray[np.uint64]:
    if np.ma.is_masked(ids):
        raise InvalidArgumentError("some ids are masked")
    if isinstance(ids, range) and 0 <= ids.start <= ids.stop < 2**63 and ids.step == 1:
        return np.arange(ids.start, ids.stop, dtype=np.uint64)
    if hasattr(ids, "__array__"):
        return _from_array(np.atleast_1d(np.asarray(ids)))
    is_single = isinstance(ids, str | bytes | bytearray) or not isinstance(ids, Iterable)
    return _one_by_one([ids] if is_single else list(ids))  # type: ignore[call-overload]


def any_repeats(ids: NDArray[np.uint64]) -> bool:
    ordered = np.sort(ids)
    return bool((ordered[1:] == ordered[:-1]).any())


def _from_array(ids: NDArray[Any]) -> NDArray[np.uint64]:
    if ids.ndim != 1:
        raise InvalidArgumentError(f"ids must have one axis, not the shape {ids.shape}")
    if ids.dtype.kind == "O" or not len(ids):
        return _one_by_one(list(ids))
    if ids.dtype.kind not in "iu":
        raise InvalidArgumentError(f"ids must be integers, not {ids.dtype}")
    if ids.min() < 0:
        row = int(np.argmax(ids < 0))
        raise bad_row(row, f"an id must be from 0 to {MAX_U64}, not {ids[row]}")
    return ids.astype(np.uint64, copy=False)


def _one_by_one(ids: list[Any]) -> NDArray[np.uint64]:
    """NumPy would turn a list of large and small integers into floats."""
    for row, value in enumerate(ids):
        if type(value) is not int or not 0 <= value <= MAX_U64:
            try:
                ids[row] = whole("an id", value, 0, MAX_U64)
            except InvalidArgumentError as error:
                raise bad_row(row, error) from None
    return np.array(ids, np.uint64)
