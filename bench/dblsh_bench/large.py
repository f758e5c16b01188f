"""Fifty million synthetic rows in a cluster."""

import shutil
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import dblsh

from . import synthetic
from .files import DataSet, map_bin
from .latency import one_at_a_time
from .run import Run, audited
from .servers import Cluster, started
from .usage import cpu_seconds, data_bytes, heap_bound, peak_heaps

SETS = ("sift1m",)
ROWS = 50_000_000
WORKERS = SHARDS = 3
KS = (10, 50)
#: Every other one of the first so many rows is written twice.
REWRITTEN = 10_000_000
#: Each job asks the held-out queries once, since repeats within a job would share their work.
JOBS = 5
AUDITED = 250
#: The file, the index, and room for logs and merges.
DISK_BYTES_PER_ROW = 600


def rewrite(cluster: Cluster, file: Path) -> None:
    """Leaves many rows dead, so that merges run while rows arrive."""
    with dblsh.Client(cluster.flags[1]) as client:
        collection = client.collection("c")
        collection.upsert(np.arange(0, REWRITTEN, 2), map_bin(file)[:REWRITTEN:2])
        collection.wait_until_indexed()


def writing(run: Run, data: DataSet, cluster: Cluster) -> Iterator[list[object]]:
    workers, file = cluster.workers, synthetic.write(data, ROWS, run.scratch / "large.u8bin")
    job = run.summary("import", "c", file, "--shards", SHARDS, "--replicas", 1, *cluster.flags)
    yield ["seconds until durable and indexed", f"{job['import_s'] + job['index_s']:.0f}"]
    yield ["seconds of CPU for that, on all workers", f"{cpu_seconds(workers):.0f}"]
    yield ["bytes a row on disk", f"{sum(map(data_bytes, workers)) / ROWS:.0f}"]
    rewrite(cluster, file)
    file.unlink()
    counts = (sum(it.metric(name) for it in workers) for name in ("seals_total", "merges_total"))
    label = f"seals and merges, once {REWRITTEN // 2:,} rows are written again"
    yield [label, " and ".join(f"{count:.0f}" for count in counts)]


def audit(run: Run, cluster: Cluster, queries: Path, k: int) -> list[object]:
    found = run.summary("search", "c", queries, "-k", k, "--audit", AUDITED, *cluster.flags)
    if found["recall_high"] < 0.95:
        run.failures.append(f"the large collection missed its recall at k={k}")
    return [f"k={k}: recall by audit, 0.95 asked", audited(found)]


def searching(run: Run, data: DataSet, cluster: Cluster, k: int) -> Iterator[list[object]]:
    search = ("search", "c", data.queries, "-k", k, *cluster.flags)
    first = run.summary(*search)
    yield [f"k={k}: seconds of the check", f"{first['check_s']:.1f}"]
    before = cpu_seconds(cluster.workers)
    jobs = [run.summary(*search, "--effort", first["effort"]) for _ in range(JOBS)]
    cpu, queries = cpu_seconds(cluster.workers) - before, JOBS * first["queries"]
    speed = queries / sum(job["search_s"] for job in jobs)
    yield [f"k={k}: queries a second, on all cores", f"{speed:,.0f}"]
    yield [f"k={k}: milliseconds of CPU a query, on all workers", f"{cpu / queries * 1e3:.2f}"]
    yield [f"k={k}: rows scanned for a query", f"{first['scanned_per_query']:,.0f}"]


def rows(run: Run, data: DataSet) -> Iterator[list[object]]:
    with started(run, 1, WORKERS) as cluster, peak_heaps(cluster.workers) as peaks:
        yield from writing(run, data, cluster)
        for k in KS:
            yield from searching(run, data, cluster, k)
            yield audit(run, cluster, data.queries, k)
        single = one_at_a_time(run, data, cluster)["search"]
        times = " and ".join(f"{took / 1e3:.1f}" for took in single)
        yield ["k=50: milliseconds for one query at a time, median and p99", times]
    heap, bound = max(peaks), heap_bound(ROWS / WORKERS)
    yield ["a worker's highest heap, in MB", f"{heap / 1e6:.0f} (of {bound / 1e6:.0f} allowed)"]
    run.failures += ["a worker's heap grew too large"] if heap > bound else []


def measure(run: Run) -> None:
    (data,) = run.sets
    if shutil.disk_usage(run.scratch).free < ROWS * DISK_BYTES_PER_ROW:
        raise SystemExit(f"this part needs {ROWS * DISK_BYTES_PER_ROW / 1e9:.0f} GB of free disk")
    title = f"{ROWS:,} synthetic rows in {SHARDS} shards of one replica, on {WORKERS} workers"
    run.table(title, ["", "measured"], rows(run, data))
