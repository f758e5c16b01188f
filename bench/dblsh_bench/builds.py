"""Building and calibrating against training and filling FAISS's IVF-PQ, on one thread."""

import time
from collections.abc import Iterator
from statistics import median

from .files import DataSet, Matrix
from .flat import floats
from .peers import ivf_pq
from .run import Run

ROUNDS = 7


def ours(run: Run, data: DataSet) -> float:
    summary = run.knn(data, "-k", 50, "--threads", 1)
    return float(summary["build_s"] + summary["calibrate_s"])


def theirs(base: Matrix) -> float:
    start = time.perf_counter()
    ivf_pq(base, is_large=False)
    return time.perf_counter() - start


def rows(run: Run) -> Iterator[list[object]]:
    for data in run.sets:
        base = floats(data)[0]
        # They take turns, so that a machine whose speed wanders treats them alike.
        rounds = [(ours(run, data), theirs(base)) for _ in range(ROUNDS)]
        own, other = (median(times) for times in zip(*rounds, strict=True))
        ratios = [it[1] / it[0] for it in rounds]
        spread = f"{min(ratios):.1f} to {max(ratios):.1f}"
        yield [data.name, f"{own:.2f}", f"{other:.2f}", f"{other / own:.1f}", spread]


def measure(run: Run) -> None:
    header = ["set", "dblsh, with calibration", "IVF-PQ", "ratio", "in single rounds"]
    run.table("Seconds to build on one thread: k=50, 0.95 asked", header, rows(run))
