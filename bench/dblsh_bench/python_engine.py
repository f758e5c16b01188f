"""`dblsh.knn` on arrays beside `dblsh knn` on their files."""

import time
from statistics import median

import numpy as np

import dblsh

from .files import DataSet, read_bin, read_ivecs, recall, write_bin
from .run import Run

SETS = ("glosses", "sift1m")
ROUNDS, K = 5, 10
#: The set's own queries come first, and random rows make up this number.
QUERIES = 50_000
#: The share of the command line's speed that Python has to reach.
PROMISED = 0.95


def row(run: Run, data: DataSet) -> list[object]:
    base, truth = read_bin(data.base), read_ivecs(data.truth)
    more = np.random.default_rng(0).choice(len(base), QUERIES - len(truth), replace=False)
    queries = np.concatenate([read_bin(data.queries), base[more]])
    file, command, python = write_bin(run.scratch / "queries", queries), [], []
    for _ in range(ROUNDS):
        start = time.perf_counter()
        run.summary("knn", data.base, file, "-k", K, "-o", run.scratch / "neighbours.npy")
        between = time.perf_counter()
        ids, _ = dblsh.knn(base, queries, K)
        command.append(between - start)
        python.append(time.perf_counter() - between)
    ratio = median(command) / median(python)
    if ratio < PROMISED:
        run.failures.append(f"on {data.name}, Python has {ratio:.0%} of the command line's speed")
    figures = (f"{it:.2f}" for it in (median(command), median(python), ratio))
    return [data.name, *figures, f"{recall(ids[: len(truth)], truth):.3f}"]


def measure(run: Run) -> None:
    header = ["set", "`dblsh knn`", "`dblsh.knn`", "times as fast", "Python's recall"]
    run.table(f"Seconds for {QUERIES:,} queries", header, (row(run, it) for it in run.sets))
