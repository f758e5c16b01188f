"""Single arguments, checked and put as the wire has them."""

import numbers
from functools import cache
from typing import Literal

from google.protobuf.descriptor import EnumDescriptor

from ._errors import InvalidArgumentError

Metric = Literal["l2", "cosine", "dot", "euclidean", "angular", "ip"]
IdKind = Literal["number", "text"]
Dtype = Literal["f32", "f16", "u8", "i8"]
Strategy = Literal["fast", "paper", "exact"]

OTHER_METRIC_NAMES = {
    "euclidean": "l2",
    "angular": "cosine",
    **dict.fromkeys(("ip", "inner_product", "dot_product", "mips"), "dot"),
}

MAX_U32 = 2**32 - 1
MAX_U64 = 2**64 - 1


def whole(name: str, value: object, least: int = 0, most: int = MAX_U32) -> int:
    if type(value) is int and least <= value <= most:
        return value
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise InvalidArgumentError(f"{name} must be an integer, not {value!r:.40}")
    if not least <= int(value) <= most:
        raise InvalidArgumentError(f"{name} must be from {least} to {most}, not {value}")
    return int(value)


def optional_whole(name: str, value: object, most: int = MAX_U32) -> int | None:
    return None if value is None else whole(name, value, 0, most)


def optional_real(name: str, value: object) -> float | None:
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InvalidArgumentError(f"{name} must be a number, not {value!r:.40}")
    return float(value)


def spelling(enum: EnumDescriptor, number: int) -> str:
    """Such as "l2" for METRIC_L2. A value that only a later server knows is given as its number."""
    value = enum.values_by_number.get(number)
    return str(number) if value is None else str(value.name).rpartition("_")[2].lower()


def choice(enum: EnumDescriptor, word: object) -> int | None:
    """The inverse of `spelling`."""
    if word is None:
        return None
    if enum.name == "Metric" and isinstance(word, str):
        word = OTHER_METRIC_NAMES.get(word, word)
    known = _by_spelling(enum)
    if not isinstance(word, str) or word not in known:
        name = "ids" if enum.name == "IdKind" else enum.name.lower()
        raise InvalidArgumentError(f"{name} must be one of {', '.join(known)}, not {word!r:.40}")
    return known[word]


@cache
def _by_spelling(enum: EnumDescriptor) -> dict[str, int]:
    return {spelling(enum, value.number): value.number for value in enum.values if value.number}
