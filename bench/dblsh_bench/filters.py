"""Filtered searches through `serve`: their recall, and their time against two yardsticks."""

import gzip
import json
import zlib
from collections.abc import Iterator
from statistics import median

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from .files import (
    DataSet,
    Matrix,
    exact_top_100,
    map_bin,
    read_bin,
    read_ivecs,
    recall,
    write_bin,
    write_ivecs,
)
from .real_sets import shipped
from .run import Run, micros
from .servers import started

SETS = ("fashion", "sift1m", "tokens")
KS = {"fashion": (10, 50), "sift1m": (10, 50), "tokens": (10,)}
#: The shares of the rows that the random filters match.
SHARES = {"sift1m": (0.0001, 0.01, 0.1, 0.5), "tokens": (0.01, 0.1, 0.5)}
ASKED = 0.95
ALLOWANCE = 0.02
ROUNDS = 3
#: A filtered search may take this many times the unfiltered one, or else an exact scan's time.
SLOWDOWN = 5

#: A name, a filter, and which rows match.
Case = tuple[str, dict[str, object], Matrix]


def columns_and_cases(data: DataSet, base: Matrix) -> tuple[dict[str, Matrix], list[Case]]:
    if data.name == "fashion":
        packed = shipped("dataset-fashion-mnist", "train-labels-*.gz")[0].read_bytes()
        label = np.frombuffer(gzip.decompress(packed), np.uint8, offset=8)
        return {"label": label}, [
            ("label: sneaker", {"label": 7}, label == 7),
            ("label: trouser", {"label": 1}, label == 1),
        ]
    rank = np.random.default_rng(0).permutation(len(base))
    cases: list[Case] = []
    for share in SHARES[data.name]:
        count = round(share * len(base))
        cases.append((f"{share * 100:g}% at random", {"rank": {"$lt": count}}, rank < count))
    along = base @ (base[0].astype(np.float32) - base[1])
    side = along < np.median(along)
    return {"rank": rank, "side": side}, [*cases, ("one side of a plane", {"side": True}, side)]


def true_neighbours(data: DataSet, matching: Matrix) -> Matrix:
    """Among the rows with these numbers. They are slow to find, so they are kept on disk."""
    kept = data.folder / "filters" / f"{zlib.crc32(matching.tobytes()):08x}.ivecs"
    if not kept.exists():
        kept.parent.mkdir(exist_ok=True)
        nearest = exact_top_100(map_bin(data.base)[matching], read_bin(data.queries))
        write_ivecs(kept.with_suffix(".part"), matching[nearest])
        kept.with_suffix(".part").rename(kept)
    return read_ivecs(kept)


def rows(run: Run, data: DataSet) -> Iterator[list[object]]:
    base, file, ids = map_bin(data.base), run.scratch / "rows.parquet", run.scratch / "ids.ivecs"
    columns, cases = columns_and_cases(data, base)
    vectors = pa.FixedSizeListArray.from_arrays(base.ravel(), base.shape[1])
    plainly = {"compression": "none", "use_dictionary": False, "row_group_size": 1 << 16}
    pq.write_table(pa.table({"vector": vectors, **columns}), file, **plainly)
    with started(run, 1, 0, "--threads", 1) as cluster:
        run.summary("import", "c", file, *cluster.flags)
        file.unlink()
        for name, condition, matches in cases:
            matching = np.flatnonzero(matches)
            truth = true_neighbours(data, matching)
            part = write_bin(run.scratch / "matching", base[matching])
            for k in KS[data.name]:
                # The exact scan is only a yardstick, and the longest wait, so it is timed once.
                exact = ("-k", k, "--threads", 1, "--strategy", "exact")
                scan = micros(run.summary("knn", part, data.queries, *exact))
                search = ("search", "c", data.queries, "-k", k, "-o", ids, *cluster.flags)
                commands = (search, (*search, "--filter", json.dumps(condition)))
                rounds = [[micros(run.summary(*it)) for it in commands] for _ in range(ROUNDS)]
                plain, filtered = map(median, zip(*rounds, strict=True))
                found = read_ivecs(ids)[:, : len(matching)]
                delivered = recall(found, truth)
                if (found < 0).any() or not matches[found].all() or delivered < ASKED - ALLOWANCE:
                    run.failures.append(f"{data.name}, {name}, k={k}: wrong or too few rows")
                share = filtered / max(SLOWDOWN * plain, scan)
                if share > 1:
                    run.failures.append(f"{data.name}, {name}, k={k}: too slow")
                times = (f"{time:.0f}" for time in (filtered, plain, scan))
                yield [data.name, name, k, f"{delivered:.3f}", *times, f"{share:.2f}"]


def measure(run: Run) -> None:
    header = ["set", "filter", "k", "recall", "filtered", "unfiltered", "exact scan of the matches"]
    title = f"Microseconds a query under a filter: one thread, {ASKED} asked"
    all_rows = (row for data in run.sets for row in rows(run, data))
    run.table(title, [*header, "share of the allowance"], all_rows)
