"""dblsh against FAISS's batched flat index, on one thread."""

import time
from collections.abc import Iterator

import faiss
import numpy as np

from .files import read_bin
from .run import Run, micros

K = 50


def measure(run: Run) -> None:
    faiss.omp_set_num_threads(1)

    def rows() -> Iterator[list[object]]:
        for data in run.sets:
            base, queries = (
                read_bin(path).astype(np.float32) for path in (data.base, data.queries)
            )
            index = faiss.IndexFlatL2(base.shape[1])
            index.add(base)
            start = time.perf_counter()
            index.search(queries, K)
            flat = (time.perf_counter() - start) / len(queries) * 1e6
            fast = run.knn(data, "-k", K, "--threads", 1)
            exact = run.knn(data, "-k", K, "--threads", 1, "--strategy", "exact")
            yield [
                data.name,
                f"{flat:.0f}",
                f"{micros(exact):.0f} ({flat / micros(exact):.1f}x)",
                f"{micros(fast):.0f} ({flat / micros(fast):.1f}x)",
                f"{fast['recall']:.3f}",
                f"{fast['index_bytes'] / fast['rows']:.0f}",
            ]

    header = ["set", "FAISS flat", "`exact`", "`fast`", "recall of `fast`", "index bytes a row"]
    run.table("Microseconds a query: k=50, one thread", header, rows())
