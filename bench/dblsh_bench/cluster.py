"""What a server costs beside `knn`, and how a replicated cluster takes load and kills."""

import itertools
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from statistics import median

from .files import DataSet, read_bin
from .run import Run, micros
from .servers import Cluster, Server, started

SETS = ("sift1m",)
ROUNDS = 3
#: How long traffic is watched after a kill.
WATCH_S = 12


def against_knn(run: Run, data: DataSet) -> Iterator[list[object]]:
    """The two take turns, so that a machine whose speed wanders treats them alike."""
    queries = run.repeated(data, 20).queries
    builds, imports, embedded, served = [], [], [], []
    for _ in range(ROUNDS):
        knn = run.summary("knn", data.base, queries, "-k", 50)
        builds.append(knn["build_s"])
        embedded.append(1e6 / micros(knn))
        with started(run, 1, 0) as cluster:
            job = run.summary("import", "c", data.base, *cluster.flags)
            imports.append(job["import_s"] + job["index_s"])
            search = run.summary("search", "c", queries, "-k", 50, *cluster.flags)
            served.append(1e6 / micros(search))
    for what, ours, theirs in (
        ("queries a second, k=50", median(served), median(embedded)),
        ("seconds until durable and indexed, against the build", median(imports), median(builds)),
    ):
        yield [what, f"{theirs:,.1f}", f"{ours:,.1f}", f"{ours / theirs:.2f}"]


def longest_pause(cluster: Cluster, victim: Server, vector: list[float]) -> float:
    """The longest time without a completed write and search, around a kill."""
    survivor = next(server for server in cluster.coordinators if server is not victim)
    # Enough ids to reach every shard.
    points = [{"id": 2**40 + index, "vector": vector} for index in range(64)]
    victim.kill()
    times = [time.monotonic()]
    while time.monotonic() < times[0] + WATCH_S:
        with suppress(OSError):
            survivor.call("collections/c/upsert", {"points": points})
            survivor.call("collections/c/search", {"queries": [vector], "k": 50})
            if survivor.call("cluster")["leader"]:
                times.append(time.monotonic())
    times.append(time.monotonic())
    victim.restart()
    victim.await_ready()
    return max(later - earlier for earlier, later in itertools.pairwise(times))


def replicated(run: Run, data: DataSet) -> Iterator[list[object]]:
    with started(run, 3, 3) as cluster:
        shape = ("--shards", 4, "--replicas", 3)
        job = run.summary("import", "c", data.base, *shape, *cluster.flags)
        yield [
            "seconds until durable, and indexed",
            f"{job['import_s']:.1f}, +{job['index_s']:.1f}",
        ]
        search = ("search", "c", data.queries, "--truth", data.truth, *cluster.flags)
        for target in (0.9, 0.95, 0.99):
            found = run.summary(*search, "-k", 50, "--recall", target)["recall"]
            yield [f"recall at k=50, {target} asked", f"{found:.3f}"]
        exact = run.summary(*search, "-k", 100, "--strategy", "exact")
        yield ["recall of `exact` at k=100, ties aside", f"{exact['recall']:.6f}"]

        def leaders() -> list[object]:
            status = cluster.coordinators[0].call("cluster")
            return [status["leader"], *((it["leader"], it["term"]) for it in status["shards"])]

        before, start = leaders(), time.monotonic()
        flood = ("search", "c", run.repeated(data, 20).queries, "-k", 50, *cluster.flags)
        with ThreadPoolExecutor(4) as jobs:
            list(jobs.map(lambda _: run.summary(*flood), range(4)))
        changes = sum(old != new for old, new in zip(before, leaders(), strict=True))
        yield [f"leader changes in {time.monotonic() - start:.0f} s of four search jobs", changes]

        vector = read_bin(data.queries)[0].tolist()
        leader = next(server for server in cluster.coordinators if server.address == leaders()[0])
        pause = longest_pause(cluster, leader, vector)
        yield ["seconds without a catalog leader after its `kill -9`", f"{pause:.1f}"]
        pauses = [f"{longest_pause(cluster, worker, vector):.1f}" for worker in cluster.workers]
        yield ["seconds without service after `kill -9` of each worker", ", ".join(pauses)]


def measure(run: Run) -> None:
    (data,) = run.sets
    header = ["", "`knn`", "`serve`", "ratio"]
    run.table(f"`serve` against `knn` on {data.name}", header, against_knn(run, data))
    title = f"Three coordinators and three workers: {data.name} in 4 shards of 3 replicas"
    run.table(title, ["", "measured"], replicated(run, data))
