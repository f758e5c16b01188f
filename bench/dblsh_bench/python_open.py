"""One query at a time from Python: a folder opened in the process, against FAISS's HNSW."""

import time
from collections.abc import Callable, Iterator
from statistics import median
from typing import Any

import faiss
import numpy as np
from numpy.typing import NDArray

import dblsh

from .curves import Curve
from .files import DataSet, read_bin, read_ivecs, recall
from .run import Run

SETS = ("sift1m",)
ROUNDS, K, TARGETS = 7, 10, (0.9, 0.95, 0.99)
EFS = (10, 14, 20, 28, 40, 56, 80, 112, 160, 256, 512, 1024)
#: dblsh may take this many times as long.
PROMISED = 2
#: Passes over the queries before any is timed, in which audits settle the effort.
SETTLING = 3


def one_by_one(
    search: Callable[[NDArray[Any]], NDArray[Any]], queries: NDArray[Any], truth: NDArray[Any]
) -> tuple[float, float]:
    """The recall, and the mean microseconds of a call."""
    start = time.perf_counter()
    found = [search(query) for query in queries]
    micros = (time.perf_counter() - start) * 1e6 / len(queries)
    return recall(np.vstack(found), truth), micros


def rows(run: Run, data: DataSet) -> Iterator[list[object]]:
    base, queries, truth = read_bin(data.base), read_bin(data.queries), read_ivecs(data.truth)
    index = faiss.IndexHNSWFlat(base.shape[1], 16)
    index.hnsw.efConstruction = 100
    index.add(base.astype(np.float32))
    faiss.omp_set_num_threads(1)

    def hnsw(ef: int) -> tuple[float, float]:
        index.hnsw.efSearch = ef
        return one_by_one(lambda it: index.search(it, K)[1], floats, truth)

    floats = queries.astype(np.float32)[:, None]
    with dblsh.open(run.scratch / data.name) as client:
        points = client.create("points", base.shape[1], dtype="u8")
        points.upsert(range(len(base)), base)
        points.wait_until_indexed()

        def own(asked: float) -> tuple[float, float]:
            return one_by_one(lambda it: points.search(it, K, recall=asked).ids, queries, truth)

        for asked in TARGETS:
            rounds = []
            for _ in range(SETTLING):
                own(asked)
            for _ in range(ROUNDS):
                (reached, micros), curve = own(asked), Curve("HNSW")
                curve.points.extend(map(hnsw, EFS))
                peer = curve.micros_at(reached)
                rounds.append((reached, micros, peer, micros / peer))
            reached, micros, peer, ratio = map(median, zip(*rounds, strict=True))
            if ratio > PROMISED:
                run.failures.append(
                    f"for {asked}, a query takes {ratio:.2f} times as long as HNSW's"
                )
            ratios = f"{min(it[3] for it in rounds):.2f} to {max(it[3] for it in rounds):.2f}"
            yield [asked, f"{reached:.3f}", f"{micros:.0f}", f"{peer:.0f}", f"{ratio:.2f}", ratios]


def measure(run: Run) -> None:
    header = ["recall asked", "reached", "`dblsh.open`", "HNSW", "ratio", "in single rounds"]
    for data in run.sets:
        run.table(f"Microseconds for one query on {data.name}", header, rows(run, data))
