"""The rows of a table as payloads, with the values that they would have from a Parquet file."""

import json
import math
import sys
from collections.abc import Iterator, Mapping
from datetime import date, datetime, time, timedelta, timezone
from decimal import Decimal
from typing import Any
from uuid import UUID

import numpy as np

from ._errors import InvalidArgumentError
from ._foreign import is_a, is_arrow_column


def rows_of(table: Any) -> list[dict[str, Any] | None] | None:
    """None for anything but a table. A missing value gives no field."""
    if is_a(table, "polars", "DataFrame"):
        table = table.to_arrow()
    if is_a(table, "pandas", "DataFrame"):
        names, columns, read = list(table.columns), [it for _, it in table.items()], _from_pandas
    elif is_a(table, "pyarrow", "Table", "RecordBatch"):
        names, columns, read = table.schema.names, table.columns, _from_arrow
    elif is_arrow_column(table) and sys.modules["pyarrow"].types.is_struct(table.type):
        names, columns, read = [it.name for it in table.type], table.flatten(), _from_arrow
    else:
        return None
    rows: list[dict[str, Any]] = [{} for _ in range(len(table))]
    for name, column in zip(names, columns, strict=True):
        if names.count(name) > 1:
            raise InvalidArgumentError(f"the payloads have two columns called {name!r}")
        try:
            for row, value in zip(rows, read(column), strict=True):
                if value is not None:
                    row[name] = value
        except (ValueError, OverflowError) as cause:
            raise InvalidArgumentError(f"the payloads' column {name!r}: {cause}") from None
    return [row or None for row in rows]


def _from_pandas(column: Any) -> Iterator[Any]:
    if is_a(column.dtype, "pandas", "ArrowDtype"):
        return _from_arrow(sys.modules["pyarrow"].array(column))
    # Unlike the Series, its array keeps a float32 as one.
    values = zip(column.array, column.isna(), strict=True)
    return (None if is_missing else _spelled(value) for value, is_missing in values)


def _from_arrow(column: Any) -> Iterator[Any]:
    arrow = sys.modules["pyarrow"]
    if arrow.types.is_time64(column.type):
        column = column.cast(arrow.time64("us"))  # Fails where `to_pylist` would drop digits.
    return (_spelled(_typed(value, column.type)) for value in column.to_pylist())


def _typed(value: Any, kind: Any) -> Any:
    """Puts back what `to_pylist` loses: that a float is narrow, pairs a map, or a text JSON."""
    types = sys.modules["pyarrow"].types
    if value is None:
        return None
    if types.is_float32(kind) or types.is_float16(kind):
        return np.float32(value)
    if types.is_dictionary(kind) or types.is_run_end_encoded(kind):
        return _typed(value, kind.value_type)
    if types.is_struct(kind):
        return {field.name: _typed(value[field.name], field.type) for field in kind}
    if types.is_map(kind):
        return {str(key): _typed(item, kind.item_type) for key, item in value}
    if isinstance(value, list) and hasattr(kind, "value_type"):
        return [_typed(item, kind.value_type) for item in value]
    return json.loads(value) if getattr(kind, "extension_name", "") == "arrow.json" else value


def _spelled(value: Any) -> Any:
    """Leaves as it is what JSON cannot hold, for the writer of payloads to refuse by name."""
    if isinstance(value, float | np.floating):
        return value if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {key: own for key, item in value.items() if (own := _spelled(item)) is not None}
    if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim):
        return [_spelled(item) for item in value]
    if isinstance(value, datetime) and value.tzinfo is not None:
        utc = value.astimezone(timezone.utc).replace(tzinfo=None)
        return f"{_trimmed(utc.isoformat())}+00:00"
    if isinstance(value, date) or (isinstance(value, time) and value.tzinfo is None):
        return _trimmed(value.isoformat())
    if isinstance(value, timedelta):
        span = abs(value)
        nanos = span.microseconds * 1000 + getattr(span, "nanoseconds", 0)
        seconds = _trimmed(f"{span.days * 86_400 + span.seconds}.{nanos:09}")
        return f"{'-' if value < timedelta() else ''}PT{seconds}S"
    if isinstance(value, Decimal):
        return _from_decimal(value)
    return str(value) if isinstance(value, UUID) else value


def _trimmed(text: str) -> str:
    return text.rstrip("0").rstrip(".") if "." in text else text


def _from_decimal(value: Decimal) -> int | float | None:
    if not value.is_finite():
        return None
    if value == value.to_integral_value():
        return int(value)
    if Decimal(repr(float(value))) != value:
        raise ValueError(f"{value} has more digits than a float; cast it to one, or to text")
    return float(value)
