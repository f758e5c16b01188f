"""A caller's ids as uint64 or as text, without rounding, wrapping or trimming any."""

from collections.abc import Iterable
from typing import Any, TypeAlias, TypedDict
from uuid import UUID

import numpy as np
from numpy.typing import NDArray

from ._errors import InvalidArgumentError, bad_row
from ._foreign import as_array, is_arrow_column
from ._options import MAX_U64, whole

MAX_ID_BYTES = 512
NUMBER_BYTES = 8

Id: TypeAlias = "int | np.integer[Any] | str | UUID"
Ids: TypeAlias = "Id | Iterable[Id] | NDArray[Any]"


class IdFields(TypedDict, total=False):
    """A message's fields for ids."""

    ids: list[int]
    text_ids: list[str]


def read_ids(ids: Any) -> NDArray[Any]:
    """An array of uint64, or of `str` objects."""
    if np.ma.is_masked(ids):
        raise bad_row(int(np.argmax(np.ma.getmask(ids))), "the id is masked, or missing")
    if isinstance(ids, range) and 0 <= ids.start <= ids.stop < 2**63 and ids.step == 1:
        return np.arange(ids.start, ids.stop, dtype=np.uint64)
    if hasattr(ids, "__array__"):
        return _from_column(ids)
    is_single = isinstance(ids, str | bytes | bytearray) or not isinstance(ids, Iterable)
    return _one_by_one([ids] if is_single else list(ids))


def are_text(ids: NDArray[Any]) -> bool:
    return bool(ids.dtype == object)


def id_fields(ids: NDArray[Any]) -> IdFields:
    return IdFields(text_ids=ids.tolist()) if are_text(ids) else IdFields(ids=ids.tolist())


def id_sizes(ids: NDArray[Any]) -> NDArray[np.int64]:
    """About what each takes in a message."""
    if are_text(ids):
        return np.fromiter((len(it.encode()) + 3 for it in ids), np.int64, len(ids))
    return np.full(len(ids), NUMBER_BYTES, np.int64)


def any_repeats(ids: NDArray[Any]) -> bool:
    if are_text(ids):
        return len(set(ids)) < len(ids)
    ordered = np.sort(ids)
    return bool((ordered[1:] == ordered[:-1]).any())


def text_id(value: object) -> str:
    if not isinstance(value, str | UUID):
        raise InvalidArgumentError(f"an id must be a str, as the first is, not {value!r:.40}")
    # `str` of an enum's member would be its name.
    text = str.__str__(value) if isinstance(value, str) else str(value)
    try:
        size = len(text.encode())
    except UnicodeEncodeError:
        raise InvalidArgumentError("the id is not valid Unicode") from None
    if not 1 <= size <= MAX_ID_BYTES:
        raise InvalidArgumentError(f"an id must have 1 to {MAX_ID_BYTES} bytes, not {size}")
    return text


def _from_column(column: Any) -> NDArray[Any]:
    if is_arrow_column(column) and getattr(column.type, "extension_name", "") == "arrow.uuid":
        return _one_by_one(column.to_pylist())
    ids = np.atleast_1d(as_array(column))
    if ids.ndim != 1:
        raise InvalidArgumentError(f"ids must have one axis, not the shape {ids.shape}")
    if ids.dtype.kind in "OUT" or not len(ids):
        return _one_by_one(list(ids))
    if ids.dtype.kind == "f" and np.isnan(ids).any():
        # This is how NumPy is given a column of integers with a null.
        raise bad_row(int(np.argmax(np.isnan(ids))), "the id is missing; ids must be integers")
    if ids.dtype.kind not in "iu":
        raise InvalidArgumentError(f"ids must be integers, not {ids.dtype}; text ids are str")
    if ids.min() < 0:
        row = int(np.argmax(ids < 0))
        raise bad_row(row, f"an id must be from 0 to {MAX_U64}, not {ids[row]}")
    return ids.astype(np.uint64, copy=False)


def _one_by_one(ids: list[Any]) -> NDArray[Any]:
    """NumPy would turn a list of large and small integers into floats."""
    is_text = bool(ids) and isinstance(ids[0], str | UUID)
    for row, value in enumerate(ids):
        if is_text or type(value) is not int or not 0 <= value <= MAX_U64:
            try:
                ids[row] = text_id(value) if is_text else whole("an id", value, 0, MAX_U64)
            except InvalidArgumentError as error:
                raise bad_row(row, error) from None
    return np.array(ids, object if is_text else np.uint64)
