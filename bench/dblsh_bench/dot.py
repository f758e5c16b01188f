"""The recall of inner-product search, on rows whose lengths are spread over a factor of ten."""

from collections.abc import Iterator

import numpy as np

from .files import read_bin, read_ivecs, recall, write_bin
from .recall import ALLOWANCE, TARGETS
from .run import Run, micros

SETS = ("glosses",)


def rows(run: Run) -> Iterator[list[object]]:
    for data in run.sets:
        base, ids = read_bin(data.base), run.scratch / "found.ivecs"
        base = base * 10 ** np.random.default_rng(0).random((len(base), 1), np.float32)
        knn = ("knn", write_bin(run.scratch / "stretched", base), data.queries, "--metric", "dot")
        blocks = np.array_split(read_bin(data.queries).astype(np.float64), 10)
        nearest = (np.argsort(-block @ base.T)[:, :100] for block in blocks)
        truth = np.concatenate([block.copy() for block in nearest])
        for k in (1, 10, 100):
            exact, cells = micros(run.summary(*knn, "-k", k, "--strategy", "exact")), []
            for target in TARGETS:
                took = micros(run.summary(*knn, "-k", k, "--recall", target, "-o", ids))
                found = recall(read_ivecs(ids), truth)
                if found < target - ALLOWANCE:
                    run.failures.append(f"dot, k={k}: {found:.4f} for {target}")
                cells.append(f"{found:.3f} ({exact / took:.1f}x)")
            yield [k, *cells]


def measure(run: Run) -> None:
    title = "`dot` on stretched glosses: the recall, and the speed over `exact`"
    run.table(title, ["k", *map(str, TARGETS)], rows(run))
