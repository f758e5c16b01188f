"""Building and checking the recall against training and filling FAISS's IVF-PQ, on one thread."""

import time
from collections.abc import Iterator
from statistics import median

from .files import DataSet, map_bin, read_floats
from .peer_indexes.faiss_indexes import TOKENS_LISTS, built, pq_codes, root_lists
from .real_sets import SMALL
from .run import Run

SETS = (*SMALL, "tokens")
#: Those of the small sets. FAISS takes minutes for tokens, which so gets one.
ROUNDS = 3


def ours(run: Run, data: DataSet, k: int) -> float:
    summary = run.knn(data, "-k", k, "--threads", 1)
    return float(summary["build_s"] + summary["check_s"])


def theirs(data: DataSet, description: str) -> float:
    base = read_floats(data.base)
    start = time.perf_counter()
    built(description, base, threads=1)
    return time.perf_counter() - start


def rows(run: Run) -> Iterator[list[object]]:
    for data in run.sets:
        count, dim = map_bin(data.base).shape
        is_small = data.name in SMALL
        k, lists, times = (50, root_lists(count), ROUNDS) if is_small else (10, TOKENS_LISTS, 1)
        index = f"IVF{lists},{pq_codes(dim)},RFlat"
        # They take turns, so that a machine whose speed wanders treats them alike.
        rounds = [(ours(run, data, k), theirs(data, index)) for _ in range(times)]
        own, other = (median(seconds) for seconds in zip(*rounds, strict=True))
        ratios = [it[1] / it[0] for it in rounds]
        spread = f"{min(ratios):.1f} to {max(ratios):.1f}" if is_small else "one round"
        yield [
            data.name,
            k,
            f"{own:.2f}",
            f"`{index}`",
            f"{other:.2f}",
            f"{other / own:.1f}",
            spread,
        ]


def measure(run: Run) -> None:
    header = ["set", "k", "dblsh, with its check", "FAISS's index", "FAISS", "ratio"]
    title = "Seconds to build on one thread, with 0.95 asked"
    run.table(title, [*header, "in single rounds"], rows(run))
