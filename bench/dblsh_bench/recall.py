"""Whether `fast` delivers the recall asked, on the held-out queries."""

from collections.abc import Iterator

import numpy as np

from .files import DataSet, read_bin, read_ivecs, recall, write_bin
from .real_sets import SMALL
from .run import Run

SETS = SMALL
TARGETS = (0.9, 0.95, 0.99)
ALLOWANCE = 0.01
#: Factor and offset. Whole numbers stay exact under the offset.
DISTORTIONS = {"x 1e-6": (1e-6, 0.0), "x 1e6": (1e6, 0.0), "+ 1e6": (1.0, 1e6)}


def delivered(run: Run, data: DataSet, k: int, shards: int, target: float) -> str:
    """Counted here by id alone, so that dblsh does not mark its own work."""
    ids = run.scratch / "found.ivecs"
    flags = ("-k", k, "--shards", shards, "--recall", target, "-o", ids)
    summary = run.summary("knn", data.base, data.queries, *flags)
    found = recall(read_ivecs(ids), read_ivecs(data.truth))
    if found < target - ALLOWANCE:
        run.failures.append(f"{data.name}, k={k}, {shards} shards: {found:.4f} for {target}")
    return f"{found:.3f}" + (" (exact)" if summary["verified_per_query"] == summary["rows"] else "")


def distorted(run: Run, data: DataSet, factor: float, offset: float) -> DataSet:
    """The same neighbours in other coordinates."""
    copy = DataSet(run.scratch / f"{data.name}-distorted")
    copy.folder.mkdir(exist_ok=True)
    for stem, path in (("base", data.base), ("query", data.queries)):
        rows = read_bin(path)
        # A larger offset would round small floats, and so change who is near whom.
        shift = offset if rows.dtype == np.uint8 else offset / 1e4
        write_bin(copy.folder / stem, rows * np.float32(factor) + np.float32(shift))
    copy.truth.write_bytes(data.truth.read_bytes())
    return copy


def measure(run: Run) -> None:
    def grid() -> Iterator[list[object]]:
        for data in run.sets:
            for k in (1, 10, 100):
                cells = [delivered(run, data, k, n, target) for n in (1, 8) for target in TARGETS]
                yield [data.name, k, *cells]

    def distortions() -> Iterator[list[object]]:
        for data in run.sets:
            copies = (distorted(run, data, *how) for how in DISTORTIONS.values())
            yield [data.name, *(delivered(run, copy, 10, 1, 0.95) for copy in copies)]

    columns = [f"{target}, {shards}" for shards in ("1 shard", "8 shards") for target in TARGETS]
    run.table("Recall delivered", ["set", "k", *columns], grid())
    run.table("Recall for 0.95 at k=10, scaled or shifted", ["set", *DISTORTIONS], distortions())
