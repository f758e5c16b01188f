"""What a collection's payloads hold: their fields, and the values of one field."""

import json
from dataclasses import dataclass

from . import _wire as wire


@dataclass(frozen=True)
class Field:
    """A field of the payloads, which is named as in a filter."""

    name: str
    #: Those of its values, of which an array's elements count one by one: "string", "number",
    #: "boolean", "null", "object", or "empty" for [] and {} in a field that has none within it.
    types: tuple[str, ...]
    #: The points that have it.
    count: int


@dataclass(frozen=True)
class Facet:
    """The commonest values of a field."""

    #: Each with the points that have it: commonest first, and the smaller first among equals.
    values: list[tuple[str | float | bool | None, int]]
    #: How many values there are in all.
    distinct: int


def read_fields(reply: wire.ListFieldsResponse) -> list[Field]:
    return [Field(it.name, tuple(it.types), it.count) for it in reply.fields]


def read_facet(reply: wire.FacetResponse) -> Facet:
    return Facet([(json.loads(it.value), it.count) for it in reply.values], reply.distinct)
