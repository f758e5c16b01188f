"""Resizes under writes and searches that are never retried: the pause, and the recall meanwhile."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from threading import Event

import numpy as np

import dblsh

from .files import DataSet, read_bin, read_ivecs, recall
from .run import Run
from .servers import started

SETS = ("sift1m",)
K, ASKED, BATCH = 10, 0.95, 10
#: Shards and replicas, one after the other.
SHAPES = ((7, 1), (3, 1), (3, 3))
#: A stage goes on this long after its resize, to cover the first searches of the new shards.
AFTERWARDS_S = 5
LONGEST_PAUSE_S, TOLERANCE = 2, 0.02


class Load:
    """It writes rows that are far from all queries, so the true neighbours stay the same."""

    def __init__(self, points: dblsh.Collection, data: DataSet, first_id: int) -> None:
        self._points, self._ids = points, count(first_id, BATCH)
        self._queries, self._truth = read_bin(data.queries), read_ivecs(data.truth)
        self._rows = count()
        self.stage, self.written = 0, range(first_id, first_id)
        self.seconds: dict[tuple[int, str], list[float]] = defaultdict(list)
        self.recalls: dict[int, list[float]] = defaultdict(list)

    def write(self) -> None:
        ids = range(first := next(self._ids), first + BATCH)
        far = np.random.default_rng(first).integers(
            200, 256, (BATCH, self._queries.shape[1]), np.uint8
        )
        self._points.upsert(ids, far)
        self.written = range(self.written.start, ids.stop)

    def search(self) -> None:
        row = next(self._rows) % len(self._queries)
        ids = self._points.search(self._queries[row], K, recall=ASKED).ids
        if len(set(ids.tolist())) < K:
            raise RuntimeError(f"a search returned {ids}")
        self.recalls[self.stage].append(recall(ids[None], self._truth[row : row + 1]))

    def repeat(self, step: Callable[[], None], stopping: Event) -> None:
        while not stopping.wait(0.002):
            start = time.perf_counter()
            step()
            self.seconds[self.stage, step.__name__].append(time.perf_counter() - start)


def rows(run: Run, data: DataSet) -> Iterator[list[object]]:
    with (
        started(run, 3, 3) as cluster,
        dblsh.Client(cluster.flags[1].split(",")[0], retry_for=0) as client,
    ):
        run.summary("import", "c", data.base, "--shards", 2, "--replicas", 1, *cluster.flags)
        points, stopping, took = client.collection("c"), Event(), []
        load = Load(points, data, points.count())
        with ThreadPoolExecutor(2) as threads:
            running = [
                threads.submit(load.repeat, it, stopping) for it in (load.write, load.search)
            ]
            try:
                time.sleep(AFTERWARDS_S)
                for load.stage, (shards, replicas) in enumerate(SHAPES, 1):
                    start = time.perf_counter()
                    points.resize(shards=shards, replicas=replicas)
                    took.append(f"{time.perf_counter() - start:.1f}")
                    time.sleep(AFTERWARDS_S)
            finally:
                stopping.set()
            for it in running:
                it.result()
        if (len(points.get(load.written)), points.count()) != (
            len(load.written),
            load.written.stop,
        ):
            run.failures.append("a resize has lost rows")

    names = ["none, at 2 shards of 1 replica", *(f"to {s} shards of {r}" for s, r in SHAPES)]
    for stage, (name, seconds) in enumerate(zip(names, ["", *took], strict=True)):
        writes, searches = load.seconds[stage, "write"], load.seconds[stage, "search"]
        found = load.recalls[stage]
        worst = min(np.mean(it) for it in np.array_split(found, max(len(found) // 500, 1)))
        if max(writes) > LONGEST_PAUSE_S or worst < ASKED - TOLERANCE:
            run.failures.append(
                f"{name}: a write took {max(writes):.1f} s, at a recall of {worst:.3f}"
            )
        times = f"{max(writes):.2f}", f"{max(searches):.2f}"
        yield [
            name,
            seconds,
            len(writes),
            len(searches),
            *times,
            f"{np.mean(found):.3f}",
            f"{worst:.3f}",
        ]


def measure(run: Run) -> None:
    header = [
        "resize",
        "seconds",
        "writes",
        "searches",
        "longest write",
        "longest search",
        "recall",
        "worst 500",
    ]
    for data in run.sets:
        run.table(f"Resizing {data.name}", header, rows(run, data))
