"""`dblsh dedup` on real sets with planted copies, against brute force and beside SemHash."""

import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
from semhash import SemHash

from .files import DataSet, Matrix, read_floats, write_bin
from .run import Run

SETS = ("glosses", "sift1m")
#: The rows that are taken of a set, the share that is planted on top, and the cosine distance.
ROWS, PLANTED, RADIUS = 120_000, 0.1, 0.1
RECALLS = (0.9, 0.95, 0.99)
COPIES = (25_000, 50_000, 100_000, 200_000)


def planted(data: DataSet) -> Matrix:
    """Unit vectors in random order. Noisy copies lie at all distances up to beyond the radius."""
    random, rows = np.random.default_rng(0), read_floats(data.base)[:ROWS]
    rows = rows[rows.any(axis=1)]
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    copies = rows[random.integers(0, len(rows), int(PLANTED * len(rows)))]
    lengths = random.uniform(0, 1.2 * (2 * RADIUS) ** 0.5, (len(copies), 1))
    copies = copies + lengths * random.standard_normal(copies.shape) / rows.shape[1] ** 0.5
    copies /= np.linalg.norm(copies, axis=1, keepdims=True)
    return random.permutation(np.concatenate([rows, copies.astype(np.float32)]))


def true_duplicates(rows: Matrix) -> Matrix:
    """For each row, whether an earlier one is within the radius."""
    found = np.zeros(len(rows), bool)
    for start in range(0, len(rows), 1024):
        block = rows[start : start + 1024]
        near = block @ rows[: start + len(block)].T >= 1 - RADIUS
        near[:, start:] &= np.tri(len(block), k=-1, dtype=bool)
        found[start : start + len(block)] = near.any(axis=1)
    return found


def dedup(run: Run, path: Path, *flags: object) -> tuple[float, Matrix, Matrix]:
    output, start = run.scratch / "duplicates.parquet", time.perf_counter()
    run.summary("dedup", path, "--metric", "cosine", "-o", output, *flags)
    seconds, lines = time.perf_counter() - start, pq.read_table(output)
    return seconds, lines["id"].to_numpy(), lines["duplicate_of"].to_numpy()


def rows_of(run: Run, data: DataSet) -> Iterator[list[object]]:
    rows = planted(data)
    truth, path = true_duplicates(rows), write_bin(run.scratch / "planted", rows)
    for recall in RECALLS:
        seconds, ids, others = dedup(run, path, "--max-distance", RADIUS, "--recall", recall)
        distances = 1 - (rows[ids].astype(np.float64) * rows[others]).sum(axis=1)
        wrong, share = (
            ((distances > RADIUS + 1e-6) | (others >= ids)).sum(),
            truth[ids].sum() / truth.sum(),
        )
        if wrong or share < recall - 0.01:
            run.failures.append(f"dedup of {data.name}: {share:.3f} for {recall}, {wrong} false")
        yield [
            data.name,
            f"{truth.sum():,}",
            f"dblsh, {recall}",
            f"{share:.3f}",
            wrong,
            f"{seconds:.1f}",
        ]
    start = time.perf_counter()
    peer = SemHash.from_embeddings(rows, [str(row) for row in range(len(rows))], None)
    removed = [int(it.record) for it in peer.self_deduplicate(1 - RADIUS).filtered]
    seconds, share = time.perf_counter() - start, truth[removed].sum() / truth.sum()
    yield [data.name, f"{truth.sum():,}", "SemHash", f"{share:.3f}", "", f"{seconds:.1f}"]


def with_copies(run: Run, rows: Matrix, copies: int) -> list[object]:
    repeated = np.concatenate([rows, np.repeat(rows[:1], copies, axis=0)])
    path = write_bin(run.scratch / "copies", np.random.default_rng(0).permutation(repeated))
    seconds, ids, _ = dedup(run, path, "--max-distance", 0.01)
    return [f"{copies:,}", f"{len(ids):,}", f"{seconds:.1f}"]


def measure(run: Run) -> None:
    header = ["set", "duplicates", "program, recall asked", "share found", "false", "seconds"]
    run.table("Near-duplicates", header, (row for it in run.sets for row in rows_of(run, it)))
    rows = read_floats(run.sets[0].base)[:20_000]
    title = f"Copies of one row among {len(rows):,} rows of {run.sets[0].name}"
    run.table(title, ["copies", "lines", "seconds"], (with_copies(run, rows, it) for it in COPIES))
