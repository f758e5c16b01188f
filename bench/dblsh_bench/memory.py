"""tokens through `serve`, with memory to spare and with a quarter as much as it has data."""

import subprocess
import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

import dblsh

from . import synthetic
from .cgroups import can_cap, capped
from .files import DataSet, Matrix, map_bin, write_bin
from .imported import imported, resumed
from .recall import ALLOWANCE
from .run import Run
from .servers import Cluster, Server
from .usage import data_bytes, data_files, disk_bytes, heap_bound, peak_heaps

SETS = ("tokens",)
K = 10
ASKED = 0.95
SHARDS = (1, 8)
JOBS = (100_000, 20_000)
#: Each job is run so many times, with other queries, and the one with the median time counts.
ROUNDS = 3
#: Single queries that bring the cache to a steady state, and those that are then measured.
SETTLING, SINGLES = 2000, 1000
ONE_THREAD = ("--threads", 1)


@dataclass
class Outcome:
    recall: float
    #: The seconds and the bytes read of each job.
    jobs: list[tuple[float, int]]
    #: A row of seconds and bytes read for each single query.
    singles: Matrix
    heap: int


def job(run: Run, cluster: Cluster, queries: Matrix) -> tuple[float, int]:
    server, file = cluster.coordinators[0], write_bin(run.scratch / "job", queries)
    before = disk_bytes(server, "read_bytes")
    summary = run.summary("search", "c", file, "-k", K, "--recall", ASKED, *cluster.flags)
    return summary["search_s"], disk_bytes(server, "read_bytes") - before


def singles(server: Server, queries: Matrix) -> Matrix:
    costs = []
    with dblsh.Client(server.address) as client:
        collection = client.collection("c")
        for query in queries:
            before, start = disk_bytes(server, "read_bytes"), time.perf_counter()
            collection.search(query, K, recall=ASKED)
            costs.append((time.perf_counter() - start, disk_bytes(server, "read_bytes") - before))
    return np.array(costs[SETTLING:])


def exercised(run: Run, data: DataSet, cluster: Cluster, queries: list[Matrix]) -> Outcome:
    """The held-out queries come first, and warm the server up."""
    server = cluster.coordinators[0]
    with peak_heaps([server]) as peaks:
        flags = ("--truth", data.truth, "-k", K, "--recall", ASKED, *cluster.flags)
        found = run.summary("search", "c", data.queries, *flags)["recall"]
        rounds = [job(run, cluster, it) for it in queries[:-1]]
        jobs = [sorted(rounds[index :: len(JOBS)])[ROUNDS // 2] for index in range(len(JOBS))]
        return Outcome(found, jobs, singles(server, queries[-1]), peaks[0])


def cache(server: Server) -> None:
    for path in data_files(server):
        with path.open("rb") as file:
            while file.read(1 << 20):
                pass


def comparison(free: Outcome, tight: Outcome) -> Iterator[list[object]]:
    def row(what: str, first: float, second: float) -> list[object]:
        return [what, f"{first:.2f}", f"{second:.2f}", f"{second / first:.2f}"]

    both = (free, tight)
    yield ["recall of the held-out queries", *(f"{it.recall:.3f}" for it in both), ""]
    for index, count in enumerate(JOBS):
        yield row(f"seconds for a job of {count:,} queries", *(it.jobs[index][0] for it in both))
        yield ["MB that it read from disk", *(f"{it.jobs[index][1] / 1e6:,.0f}" for it in both), ""]
    medians = (float(np.median(it.singles[:, 0])) * 1e3 for it in both)
    yield row("median ms for a single query from Python", *medians)
    reads = (np.sort(it.singles[:, 1]) / 1024 for it in both)
    cells = (f"{it.mean():,.0f} and {it[-1]:,.0f}" for it in reads)
    yield ["KiB that it read from disk: mean and most", *cells, ""]
    yield ["peak heap in MB", *(f"{it.heap / 1e6:.0f}" for it in both), ""]


def measure(run: Run) -> None:
    if not can_cap():
        print("memory is left out: it needs the right to make a memory cgroup", file=sys.stderr)
        return
    (data,) = run.sets
    # No query is asked twice of one server, since its rows would then be found in the cache.
    base = map_bin(data.base)
    drawn = synthetic.queries(base, ROUNDS * sum(JOBS) + SETTLING + SINGLES)
    queries = np.split(drawn, np.cumsum(ROUNDS * JOBS))
    for shards in SHARDS:
        server = imported(run, data, shards)
        size = data_bytes(server)
        cache(server)
        with resumed(server, *ONE_THREAD) as cluster:
            free = exercised(run, data, cluster, queries)
        with capped(server, size // 4, *ONE_THREAD) as cluster:
            try:
                tight = exercised(run, data, cluster, queries)
            except (subprocess.CalledProcessError, dblsh.Error):
                if (status := server.process.poll()) is None:
                    raise
                run.failures.append(f"with {shards} shards, the capped server ended: {status}")
                continue
        title = (
            f"{data.name} with `--shards {shards}`, {size / 1e6:,.0f} MB on disk: k={K},"
            f" one thread, {ASKED} asked; timed queries are distinct stored rows with noise"
        )
        header = ["", "uncapped", f"capped at {size / 4e6:,.0f} MB", "ratio"]
        run.table(title, header, comparison(free, tight))
        if min(free.recall, tight.recall) < ASKED - ALLOWANCE:
            run.failures.append(f"{data.name} in {shards} shards missed its recall")
        if max(free.heap, tight.heap) > heap_bound(len(base)):
            run.failures.append(f"the heap grew too large for {data.name} in {shards} shards")
