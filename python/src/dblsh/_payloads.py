"""Payloads and filters as JSON text, and back."""

import json
import math
import warnings
from collections.abc import Iterable, Mapping
from typing import Any
from uuid import UUID

import numpy as np

from ._errors import InvalidArgumentError, bad_row
from ._table_rows import rows_of

Payload = Mapping[str, Any]
Filter = Mapping[str, Any]

MAX_PAYLOAD_BYTES = 64 << 10
#: As deep as the server's parser goes.
MAX_DEPTH = 127
ENCODER = json.JSONEncoder(ensure_ascii=False, check_circular=False, separators=(",", ":"))


class FilterWarning(UserWarning):
    """A filter names a field that no row has, which is most often a misspelling."""


class SettingWarning(UserWarning):
    """A setting does nothing, or not what it seems to."""


def warn_of_mistakes(sentences: Iterable[str]) -> None:
    """Warns the caller of a `Collection`'s method of the sentences about a filter or a setting."""
    for sentence in sentences:
        for start, kind in (("the filter ", FilterWarning), ("the setting ", SettingWarning)):
            if sentence.startswith(start):
                warnings.warn(sentence, kind, stacklevel=3)


def write_fields(name: str, fields: object) -> list[str]:
    """One name of a field, or several."""
    names: list[Any] = (
        list(fields) if isinstance(fields, Iterable) and not isinstance(fields, str) else [fields]
    )
    if not all(isinstance(it, str) for it in names):
        raise InvalidArgumentError(f"{name} takes the names of fields, not {fields!r:.40}")
    _write({"names": names}, name)
    return names


def write_set(fields: Payload | None) -> str:
    return _write(fields, "set").decode()


def write_payloads(payloads: Iterable[Payload | None]) -> list[bytes]:
    """The UTF-8 of each, which is empty for none. They may be the rows of a table."""
    texts, rows = [], rows_of(payloads)
    for row, payload in enumerate(payloads if rows is None else rows):
        try:
            texts.append(_write(payload, "the payload"))
        except InvalidArgumentError as error:
            raise bad_row(row, error) from None
        if len(texts[row]) > MAX_PAYLOAD_BYTES:
            raise bad_row(row, f"the payload has {len(texts[row])} bytes; the limit is 64 KiB")
    return texts


def write_filter(filter: Filter | None) -> str:
    return _write(filter, "the filter").decode()


def read_payloads(texts: Iterable[str], rows: int) -> list[dict[str, Any] | None]:
    return [json.loads(text) if text else None for text in texts] or [None] * rows


def _write(document: object, what: str) -> bytes:
    if document is None:
        return b""
    if not isinstance(document, Mapping):
        raise InvalidArgumentError(f"{what} must be a dict, not {type(document).__name__}")
    try:
        return ENCODER.encode(_plain(document, (what,))).encode()
    except UnicodeEncodeError:
        raise InvalidArgumentError(f"{what} holds text that is not valid Unicode") from None


def _plain(value: object, path: tuple[object, ...]) -> object:
    """The value in JSON's own types. `path` is the document's name, and then the keys within."""
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, float | np.floating):
        if not math.isfinite(value):
            raise _refusal(path, f"is {value}, which JSON cannot hold; use None, or leave it out")
        # As in a file, a narrow float stands for the shortest digits that give its float32.
        is_narrow = isinstance(value, np.float16 | np.float32)
        return float(np.format_float_scientific(np.float32(value)) if is_narrow else value)
    if isinstance(value, np.ndarray) and value.dtype.kind == "f":
        return _plain(list(value) if value.ndim else value[()], path)
    if isinstance(value, np.generic | np.ndarray) and value.dtype.kind in "biufUO":
        return _plain(value.tolist(), path)
    if isinstance(value, UUID) and "$id" in path:
        return str(value)
    if len(path) > MAX_DEPTH:
        raise _refusal(path[:1], f"is nested more than {MAX_DEPTH} deep")
    if isinstance(value, list | tuple):
        return [_plain(item, (*path, index)) for index, item in enumerate(value)]
    if not isinstance(value, Mapping):
        raise _refusal(path, f"is of type {type(value).__name__}, which JSON cannot hold")
    for key in value:
        if not isinstance(key, str):
            raise _refusal(path, f"has the key {key!r:.40}, which is not a string")
    return {key: _plain(item, (*path, key)) for key, item in value.items()}


def _refusal(path: tuple[object, ...], fault: str) -> InvalidArgumentError:
    what, *keys = path
    place = f"'s field {'.'.join(map(str, keys))}" if keys else ""
    return InvalidArgumentError(f"{what}{place} {fault}")
