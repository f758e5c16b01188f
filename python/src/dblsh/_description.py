"""A collection's settings and size."""

from dataclasses import dataclass

from . import _wire as wire
from ._options import spelling


@dataclass(frozen=True)
class Calibration:
    """What calibration vouches for at one k. A search that asks for more is exact."""

    k: int
    highest_recall: float


@dataclass(frozen=True)
class CollectionInfo:
    """A collection as it was when it was described."""

    name: str
    dim: int
    metric: str
    dtype: str
    shards: int
    replicas: int
    seed: int
    #: The paper's K.
    projections: int
    #: The paper's L.
    trees: int
    #: Live rows.
    rows: int
    #: Whether sealing and merging have nothing left to do.
    indexed: bool
    #: Shards that did not answer, whose rows are counted as last known.
    missing_shards: tuple[int, ...]
    #: Differs between collections that had the same name.
    id: int
    #: Whether calibration uses queries given to `Collection.tune`.
    tuned: bool
    calibrations: tuple[Calibration, ...]
    #: Whether it stores any payload, that of a deleted row included.
    has_payloads: bool
    #: Whether it is being restored, and so answers no reads.
    restoring: bool = False
    #: What its ids are: "number" or "text".
    ids: str = "number"
    #: The rows ever upserted, updated or deleted. It stays the same while the points do.
    writes: int = 0
    #: Whether its shards or replicas are being changed. `shards` changes only at the end.
    resizing: bool = False


def read_collection(message: wire.Collection) -> CollectionInfo:
    return CollectionInfo(
        name=message.name,
        dim=message.dim,
        metric=spelling(wire.Metric, message.metric),
        dtype=spelling(wire.Dtype, message.dtype),
        shards=message.shards,
        replicas=message.replicas,
        seed=message.seed,
        projections=message.projections,
        trees=message.trees,
        rows=message.rows,
        indexed=message.indexed,
        missing_shards=tuple(message.missing_shards),
        id=message.id,
        tuned=message.tuned,
        calibrations=tuple(Calibration(it.k, it.highest_recall) for it in message.calibrations),
        has_payloads=message.has_payloads,
        writes=message.writes,
        resizing=message.resizing,
        restoring=message.restoring,
        ids=spelling(wire.IdKind, message.ids) if message.ids else "number",
    )
