"""A caller's vectors as packed bytes, and back."""

from collections.abc import Sized
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _wire as wire
from ._description import CollectionInfo
from ._errors import InvalidArgumentError, bad_row
from ._foreign import as_array, is_a
from ._options import choice, spelling

MAX_DIM = 16_384
#: Values that are checked at a time, so that a memory-mapped array is never copied whole.
CHECKED_VALUES = 1 << 20
LAYOUTS: dict[str, np.dtype[Any]] = {
    "f32": np.dtype("<f4"),
    "f16": np.dtype("<f2"),
    "u8": np.dtype("u1"),
    "i8": np.dtype("i1"),
}
NAMES = {(layout.kind, layout.itemsize): name for name, layout in LAYOUTS.items()}


class Vectors:
    """Rows that are converted only as they are sent. Types that dblsh lacks travel as f32."""

    def __init__(self, given: ArrayLike) -> None:
        array = _numeric(given)
        if array.shape == (0,):
            array = array.reshape(0, 1)
        if array.ndim not in (1, 2) or not 1 <= array.shape[-1] <= MAX_DIM:
            raise InvalidArgumentError(
                f"vectors must have the shape (rows, dim) or (dim,), with dim from 1 to {MAX_DIM}, "
                f"not {array.shape}"
            )
        self.is_single = array.ndim == 1
        self.dim: int = array.shape[-1]
        self._array = array[None] if self.is_single else array
        self._dtype = NAMES.get((array.dtype.kind, array.dtype.itemsize), "f32")
        self.row_bytes = self.dim * LAYOUTS[self._dtype].itemsize

    def __len__(self) -> int:
        return len(self._array)

    def message(self, rows: slice) -> wire.Vectors:
        dtype = choice(wire.Dtype, self._dtype)
        return wire.Vectors(dtype=dtype, dim=self.dim, data=self._converted(rows).tobytes())

    def packed(self) -> tuple[NDArray[np.uint8], str, int]:
        """All rows as bytes, with their type and dimensions. It copies only if it has to."""
        values = np.ascontiguousarray(self._converted(slice(0, None)))
        return values.reshape(-1).view(np.uint8), self._dtype, self.dim

    def check(self, collection: CollectionInfo, *, to_store: bool) -> None:
        """Finds what the server would refuse, for input that takes more than one request."""
        if self.dim != collection.dim:
            cause = f"the vector has {self.dim} dimensions, but the collection has {collection.dim}"
            raise bad_row(0, cause)
        step = CHECKED_VALUES // self.dim
        for first in range(0, len(self), step):
            values = self._converted(slice(first, first + step))
            if values.dtype.kind == "f":
                _require(np.isfinite(values), values, first, "is not finite")
            if to_store and collection.dtype in LAYOUTS:
                values = _cast(values, collection.dtype, first)
            if collection.metric == "cosine" and not (has_length := values.any(axis=1)).all():
                raise bad_row(first + int(np.argmin(has_length)), "a zero vector has no cosine")

    def _converted(self, rows: slice) -> NDArray[Any]:
        values = self._array[rows]
        converted = _cast(values, self._dtype, rows.start)
        if values.dtype.kind != "f" and converted.dtype.kind == "f":
            with np.errstate(invalid="ignore"):
                is_exact = converted.astype(values.dtype) == values
            _require(is_exact, values, rows.start, "does not fit f32")
        return converted


def unpack(message: wire.Vectors) -> NDArray[Any]:
    """A read-only view of the message's bytes."""
    layout = LAYOUTS[spelling(wire.Dtype, message.dtype)]
    return np.frombuffer(message.data, layout).reshape(-1, message.dim)


def _numeric(given: ArrayLike) -> NDArray[Any]:
    if type(given) is np.ndarray and given.dtype.kind in "fiu":
        return given
    if np.ma.is_masked(given):
        raise InvalidArgumentError("some values of the vectors are masked")
    try:
        if isinstance(given, list | tuple) and given and _is_vector(given[0]):
            array = _stacked(given)
        else:
            array = as_array(given)
        if array.dtype == object:
            array = _from_objects(array)
    except InvalidArgumentError:
        raise
    except (ValueError, TypeError) as cause:
        raise InvalidArgumentError(f"the vectors do not form an array: {cause}") from None
    if array.dtype.kind not in "fiu":
        raise InvalidArgumentError(f"vectors must hold floats or integers, not {array.dtype}")
    return array


def _is_vector(value: object) -> bool:
    return isinstance(value, Sized) and getattr(value, "ndim", 1) > 0


def _stacked(rows: Any) -> NDArray[Any]:
    for row, vector in enumerate(rows):
        if not _is_vector(vector) or len(vector) != len(rows[0]):
            raise bad_row(row, f"it is not a vector of {len(rows[0])} values, as row 0 is")
    return np.asarray([*map(as_array, rows)] if is_a(rows[0], "torch", "Tensor") else rows)


def _from_objects(array: NDArray[Any]) -> NDArray[Any]:
    """A column of lists, a table of that one column, or a table whose numbers may be missing."""
    if array.ndim == 2 and array.shape[1] == 1 and any(map(_is_vector, array[:, 0])):
        array = array[:, 0]
    if not array.size:
        return np.zeros(array.shape, np.float32)
    if array.ndim == 1 and any(map(_is_vector, array)):
        if not _is_vector(array[0]):
            raise bad_row(0, "it is not a vector")
        array = _stacked(array.tolist())
    if array.dtype == object and array.ndim in (1, 2):
        for (row, column), value in np.ndenumerate(np.atleast_2d(array)):
            if isinstance(value, bool) or not isinstance(value, Real):
                raise bad_row(row, f"the value {value!r:.40} in column {column} is no number")
        array = np.asarray(array.tolist())
    return array


def _cast(values: NDArray[Any], dtype: str, first_row: int) -> NDArray[Any]:
    """Rounds to a float type but never overflows it. An integer type has to fit exactly."""
    if values.dtype == LAYOUTS[dtype]:
        return values
    with np.errstate(all="ignore"):
        cast = values.astype(LAYOUTS[dtype])
    fits = np.isfinite(cast) == np.isfinite(values) if cast.dtype.kind == "f" else cast == values
    _require(fits, values, first_row, f"does not fit {dtype}")
    return cast


def _require(holds: NDArray[np.bool_], values: NDArray[Any], first_row: int, fault: str) -> None:
    if not holds.all():
        row, column = np.argwhere(~holds)[0].tolist()
        raise bad_row(
            first_row + row, f"the value {values[row, column]} in column {column} {fault}"
        )
