"""UUIDs as ids beside numbers: the same rows from Parquet, through `dblsh serve` and `knn`."""

import time
import uuid
from collections import defaultdict
from pathlib import Path
from statistics import median

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from .files import DataSet, read_bin
from .run import Run, micros
from .servers import memory, started

SETS = ("sift1m",)
ROUNDS = 5
SEARCHES = 3
KS = (10, 100)
#: Left to their own checks, the two would differ in recall by chance, and so in work by up to 20%.
SAME_EFFORT = ("--effort", 1)
IMPORT = "import, rows a second"
HEAP = "the server's heap after a restart, MiB"
#: The shares of the speed with numbers that UUIDs have to reach.
PROMISED_IMPORT, PROMISED_SEARCH = 0.7, 0.9

Figures = defaultdict[str, list[float]]


def tables(run: Run, data: DataSet) -> list[Path]:
    """The set with its rows' numbers as ids, and with random UUIDs."""
    rows, random = read_bin(data.base), np.random.default_rng(0)
    vectors = pa.FixedSizeListArray.from_arrays(rows.reshape(-1), rows.shape[1])
    uuids = [str(uuid.UUID(bytes=random.bytes(16), version=4)) for _ in rows]
    paths = [run.scratch / f"{name}.parquet" for name in ("numbers", "uuids")]
    for path, ids in zip(paths, (np.arange(len(rows)), uuids), strict=True):
        pq.write_table(pa.table({"id": ids, "vector": vectors}), path)
    return paths


def one_round(run: Run, data: DataSet, table: Path, figures: Figures) -> None:
    with started(run, 1, 0) as cluster:
        start = time.perf_counter()
        rows = run.summary("import", "c", table, *cluster.flags)["rows"]
        figures[IMPORT].append(rows / (time.perf_counter() - start))
        for k in KS:
            job = ("search", "c", data.queries, "-k", k, *SAME_EFFORT, *cluster.flags)
            speeds = [1e6 / micros(run.summary(*job)) for _ in range(SEARCHES)]
            figures[f"search at k={k}, queries a second"].append(median(speeds))
        (server,) = cluster.coordinators
        server.stop()
        server.restart()
        server.await_ready()
        run.summary("search", "c", run.sets[0].queries, *cluster.flags)
        figures[HEAP].append(memory(server.process.pid, "RssAnon") / 2**20)
    job_on_file = run.summary("knn", table, data.queries, *SAME_EFFORT)
    figures["`knn` at k=10, queries a second"].append(1e6 / micros(job_on_file))


def measure(run: Run) -> None:
    (original,) = run.sets
    data, paths = run.repeated(original, 20), tables(run, original)
    numbers: Figures = defaultdict(list)
    uuids: Figures = defaultdict(list)
    for _ in range(ROUNDS):
        for table, figures in zip(paths, (numbers, uuids), strict=True):
            one_round(run, data, table, figures)

    def row(name: str) -> list[str]:
        ratios = np.divide(uuids[name], numbers[name])
        promised = {IMPORT: PROMISED_IMPORT, HEAP: 0}.get(name, PROMISED_SEARCH)
        if median(ratios) < promised:
            run.failures.append(f"{name}: UUIDs have {median(ratios):.0%} of the speed of numbers")
        ratio = f"{median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})"
        return [name, f"{median(numbers[name]):,.0f}", f"{median(uuids[name]):,.0f}", ratio]

    title = f"Numbers and UUIDs as the ids of {original.name}"
    run.table(title, ["", "numbers", "UUIDs", "ratio"], map(row, numbers))
