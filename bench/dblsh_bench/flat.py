"""dblsh against FAISS's flat index, on one thread."""

import time
from collections.abc import Iterator
from statistics import median

import faiss

from .files import DataSet, Matrix, read_floats
from .real_sets import SMALL
from .run import Run, micros

SETS = SMALL
K = 50
ROUNDS = 7


def floats(data: DataSet) -> tuple[Matrix, Matrix]:
    """The base and the queries, as FAISS needs them."""
    return read_floats(data.base), read_floats(data.queries)


def timed_search(index: faiss.Index, queries: Matrix, k: int) -> tuple[float, Matrix]:
    """Microseconds a query on one thread, and the ids found."""
    faiss.omp_set_num_threads(1)
    start = time.perf_counter()
    ids = index.search(queries, k)[1]
    return (time.perf_counter() - start) / len(queries) * 1e6, ids


def flat_index(base: Matrix) -> faiss.Index:
    index = faiss.IndexFlatL2(base.shape[1])
    index.add(base)
    return index


def measure(run: Run) -> None:
    def rows() -> Iterator[list[object]]:
        for data in run.sets:
            base, queries = floats(data)
            index, flags = flat_index(base), ("-k", K, "--threads", 1)
            # They take turns, so that a machine whose speed wanders treats them alike.
            rounds = [
                (
                    run.knn(data, *flags, "--strategy", "exact"),
                    timed_search(index, queries, K)[0],
                    run.knn(run.repeated(data, 5), *flags),
                )
                for _ in range(ROUNDS)
            ]
            flat, last = median(it[1] for it in rounds), rounds[-1][2]
            exact = median(micros(it[0]) for it in rounds)
            fast = median(micros(it[2]) for it in rounds)
            yield [
                data.name,
                f"{flat:.0f}",
                f"{exact:.0f} ({flat / exact:.2f}x)",
                f"{fast:.0f} ({flat / fast:.1f}x)",
                f"{last['recall']:.3f}",
                f"{last['index_bytes'] / last['rows']:.0f}",
            ]

    header = ["set", "FAISS flat", "`exact`", "`fast`", "recall of `fast`", "index bytes a row"]
    run.table("Microseconds a query: k=50, one thread, 0.95 asked", header, rows())
