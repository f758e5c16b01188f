"""Columns and tensors of other libraries as NumPy arrays. None of those libraries is imported."""

import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._errors import InvalidArgumentError


def is_a(value: object, module: str, *names: str) -> bool:
    """Whether it is of one of a module's classes, which it cannot be unless that is loaded."""
    loaded = sys.modules.get(module)
    # Another thread may be halfway through importing it.
    return any(isinstance(value, getattr(loaded, name, ())) for name in names)


def is_arrow_column(value: object) -> bool:
    return is_a(value, "pyarrow", "Array", "ChunkedArray")


def as_array(given: Any) -> NDArray[Any]:
    """Shares the memory where it can. A column of lists may become an array of objects."""
    if is_a(given, "torch", "Tensor"):
        return _from_tensor(given)
    if is_a(given, "pyarrow", "Table", "RecordBatch") and given.num_columns == 1:
        column = as_array(given.column(0))
        return column if column.ndim > 1 else column[:, None]
    if is_arrow_column(given) and (matrix := _from_fixed_lists(given)) is not None:
        return matrix
    return np.asarray(given)


def _from_tensor(tensor: Any) -> NDArray[Any]:
    tensor = tensor.detach().cpu()
    # NumPy lacks bfloat16 and the 8-bit floats. float32 holds them exactly.
    if tensor.is_floating_point() and tensor.element_size() < 4:
        tensor = tensor if tensor.dtype == sys.modules["torch"].float16 else tensor.float()
    try:
        array: NDArray[Any] = tensor.numpy()
    except (TypeError, RuntimeError) as cause:
        raise InvalidArgumentError(f"the tensor is no plain array: {cause}") from None
    return array


def _from_fixed_lists(column: Any) -> NDArray[Any] | None:
    arrow = sys.modules["pyarrow"]
    kind = getattr(column.type, "storage_type", column.type)
    if not arrow.types.is_fixed_size_list(kind) or column.null_count:
        return None
    if isinstance(column, arrow.ChunkedArray):
        column = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
    values = getattr(column, "storage", column).flatten()
    return np.asarray(values).reshape(len(column), kind.list_size)
