"""Columns of results or points as a table of pandas or Arrow."""

import importlib
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from ._payloads import ENCODER


@dataclass(frozen=True)
class Json:
    """A column of JSON values, whose types may differ from row to row."""

    values: NDArray[Any]


#: A matrix is a column of vectors, and any other array of objects holds text.
Columns = dict[str, NDArray[Any] | Json]


class Tabular(ABC):
    """Results that can become a table."""

    @abstractmethod
    def _columns(self) -> Columns: ...

    def to_pandas(self) -> Any:
        """A DataFrame, whose columns the class's description names."""
        return _to_pandas(self._columns())

    def to_arrow(self) -> Any:
        """The same as an Arrow table. Groups and payloads are JSON text."""
        return _to_arrow(self._columns())


def _to_pandas(columns: Columns) -> Any:
    pandas = _load("pandas")

    def series(column: NDArray[Any] | Json) -> Any:
        if isinstance(column, Json):
            return pandas.Series(column.values, dtype=object)
        return pandas.Series(list(column), dtype=object) if column.ndim == 2 else column

    return pandas.DataFrame({name: series(column) for name, column in columns.items()})


def _to_arrow(columns: Columns) -> Any:
    arrow = _load("pyarrow")

    def array(column: NDArray[Any] | Json) -> Any:
        if isinstance(column, Json):
            texts = [None if it is None else ENCODER.encode(it) for it in column.values]
            return arrow.array(texts, arrow.string())
        if column.ndim == 1:
            return arrow.array(column, arrow.string() if column.dtype == object else None)
        values = arrow.array(column.ravel())
        if not column.shape[1]:
            return arrow.array([], arrow.list_(values.type))  # Nothing found, so no known width.
        return arrow.FixedSizeListArray.from_arrays(values, column.shape[1])

    return arrow.table({name: array(column) for name, column in columns.items()})


def _load(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError as cause:
        raise ImportError(f"this needs {name}: pip install {name}") from cause
