"""A job in which each query has a filter and excluded ids of its own, beside one without them."""

import json
import time
from statistics import median

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from .files import Matrix, read_bin
from .run import Run
from .servers import started

SETS = ("sift1m",)
QUERIES, TENANTS, EXCLUDED, K = 100_000, 1000, 50, 10
#: The queries whose answers are compared with NumPy's.
SAMPLE = 1000
ROUNDS = 3
#: How many times as long the job may take with its conditions.
PROMISED = 3.0


def lists(rows: Matrix) -> pa.Array:
    return pa.FixedSizeListArray.from_arrays(rows.reshape(-1), rows.shape[1])


def measure(run: Run) -> None:
    (data,), random = run.sets, np.random.default_rng(0)
    base = read_bin(data.base)
    noisy = base[random.integers(0, len(base), QUERIES)] + random.normal(
        0, 12, (QUERIES, base.shape[1])
    )
    queries = noisy.clip(0, 255).astype(np.uint8)
    tenants, asked = random.permutation(len(base)) % TENANTS, random.integers(0, TENANTS, QUERIES)
    members = np.argsort(tenants, kind="stable").reshape(TENANTS, -1)
    # Each query excludes rows of its own tenant, so that some are among its nearest.
    seen = members[asked[:, None], random.integers(0, members.shape[1], (QUERIES, EXCLUDED))]
    filters = [json.dumps({"tenant": tenant}) for tenant in asked.tolist()]
    rows, plain, own, output = (
        run.scratch / it for it in ("t.parquet", "p.parquet", "o.parquet", "f.npy")
    )
    pq.write_table(pa.table({"vector": lists(base), "tenant": tenants}), rows)
    pq.write_table(pa.table({"vector": lists(queries)}), plain)
    pq.write_table(pa.table({"vector": lists(queries), "only": filters, "seen": lists(seen)}), own)

    def recall_of(query: int, found: Matrix) -> float:
        allowed = np.setdiff1d(members[asked[query]], seen[query])
        squares = ((base[allowed].astype(np.int64) - queries[query]) ** 2).sum(axis=1)
        return float(np.isin(found, allowed[squares <= np.sort(squares)[K - 1]]).mean())

    def seconds(*words: object) -> float:
        start = time.perf_counter()
        run.summary(*words, "-o", output)
        return time.perf_counter() - start

    def row(*command: object) -> list[object]:
        conditions = ("--filter-column", "only", "--exclude-column", "seen")
        pairs = [
            (seconds(*command, plain), seconds(*command, own, *conditions)) for _ in range(ROUNDS)
        ]
        recall = np.mean([recall_of(*it) for it in enumerate(np.load(output)[:SAMPLE])])
        without, within = (median(times) for times in zip(*pairs, strict=True))
        if within > PROMISED * without or recall < 0.94:
            run.failures.append(
                f"{command[0]} with conditions: {within / without:.1f} times, at {recall}"
            )
        return [
            f"`{command[0]}`",
            f"{without:.1f}",
            f"{within:.1f}",
            f"{within / without:.2f}",
            f"{recall:.3f}",
        ]

    with started(run, 1, 0) as cluster:
        run.summary("import", "c", rows, *cluster.flags)
        commands = [("knn", rows), ("search", *cluster.flags, "c")]
        header = ["command", "seconds without", "seconds with", "ratio", "recall"]
        run.table(
            f"Conditions for each query on {data.name}", header, (row(*it) for it in commands)
        )
