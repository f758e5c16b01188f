"""FB-LSH, the paper's ablation: DB-LSH with fixed buckets in place of query-centred windows.

It is in NumPy, so it shows what the buckets cost in recall at the same budget, and not in time.
"""

import numpy as np

from .files import Matrix

#: The same 50 hash functions as DB-LSH has at K=10, L=5.
PROJECTIONS, TABLES = 5, 10
RATIO = 1.5
WIDTH = 4 * RATIO**2


def search(base: Matrix, queries: Matrix, k: int, budget: int) -> Matrix:
    """The ids of each query's k nearest among the rows that it verifies."""
    random = np.random.default_rng(0)
    directions = random.standard_normal((base.shape[1], TABLES * PROJECTIONS), np.float32)
    offsets = random.random(TABLES * PROJECTIONS, np.float32)
    mixers = random.integers(1, 2**62, PROJECTIONS)
    projected = np.concatenate([base, queries]) @ directions

    ids = [np.empty(0, np.int64) for _ in queries]
    distances = [np.empty(0, np.float32) for _ in queries]
    # Small enough that no bucket holds anything but near copies.
    radius, going = float(projected.std()) / 500, list(range(len(queries)))

    def is_done(query: int) -> bool:
        return len(ids[query]) >= budget or int((distances[query] <= RATIO * radius).sum()) >= k

    while going:
        cells = np.floor(projected / (WIDTH * radius) + offsets).astype(np.int64)
        buckets = np.ascontiguousarray((cells.reshape(-1, TABLES, PROJECTIONS) @ mixers).T)
        for query in going:
            seen = np.zeros(len(base), bool)
            seen[ids[query]] = True
            for table in buckets:
                if is_done(query):
                    break
                colliding = table[: len(base)] == table[len(base) + query]
                new = np.flatnonzero(colliding & ~seen)[: budget - len(ids[query])]
                seen[new] = True
                measured = np.linalg.norm(base[new] - queries[query], axis=1)
                ids[query] = np.concatenate([ids[query], new])
                distances[query] = np.concatenate([distances[query], measured])
        going = [query for query in going if not is_done(query)]
        radius *= RATIO
    return np.array([rows[np.argsort(far)[:k]] for rows, far in zip(ids, distances, strict=True)])
