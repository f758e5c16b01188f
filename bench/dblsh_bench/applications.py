"""Groups and pages beside a plain search, and what a purge costs."""

import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from .conditions import lists
from .files import DataSet, Matrix, map_bin, read_floats, read_ivecs, recall
from .run import Run, micros
from .servers import Cluster, started

SETS = ("tokens",)
K, PAGES, ROUNDS = 10, 10, 3
SIZES = (1, 3)
#: Batches of so many queries are too small to check themselves, as those of a service are.
SMALL_BATCH = 20
#: The recall asked, less the tolerance, and how many times as long as a plain search the
#: best groups take, each with its nearest row.
PROMISED = (0.94, 2.0)


def write_rows(path: Path, data: DataSet) -> Matrix:
    """Writes the rows with their groups, and returns those."""
    if not data.groups.exists():
        raise SystemExit(f"{data.folder} has no groups; remove it, so that it is built again")
    groups: Matrix = np.load(data.groups)
    table = pa.table({"vector": lists(map_bin(data.base)), "definition": groups})
    with pa.ipc.new_file(path, table.schema) as file:
        file.write_table(table, max_chunksize=16_384)
    return groups


def first_groups(groups: Matrix) -> Matrix:
    """The first k distinct values of each row."""
    return np.array([[*dict.fromkeys(row)][:K] for row in groups.tolist()])


def grouped(run: Run, data: DataSet, groups: Matrix, *command: object) -> Iterator[list[object]]:
    truth = first_groups(groups[read_ivecs(data.truth)])
    queries, output = run.repeated(data, 5).queries, run.scratch / "groups.npy"
    for size in SIZES:
        flags = ("--group-by", "definition", "--group-size", size, "-o", output)
        times = [
            (micros(run.summary(*command, queries)), micros(run.summary(*command, queries, *flags)))
            for _ in range(ROUNDS)
        ]
        found = [groups[row[row >= 0]][None] for row in np.load(output)[: len(truth)]]
        reached = recall(np.concatenate([first_groups(row) for row in found]), truth)
        ratio = median(own / plain for plain, own in times)
        if reached < PROMISED[0] or (size == 1 and ratio > PROMISED[1]):
            run.failures.append(f"groups of {size} in {command[0]}: {ratio:.2f} times, {reached}")
        yield [f"`{command[0]}`", f"{K} groups of {size}", f"{reached:.3f}", f"{ratio:.2f}"]


def judged_pages(run: Run, data: DataSet, name: str, ids: Matrix, ratio: float) -> list[object]:
    reached = recall(ids, read_ivecs(data.truth))
    if reached < PROMISED[0] or any(len(set(row)) < len(row) for row in ids.tolist()):
        run.failures.append(f"the pages of {name} repeat an id, or have a recall of {reached}")
    return [name, f"{PAGES} pages of {K}", f"{reached:.3f}", f"{ratio:.2f} for the last"]


def paged(run: Run, data: DataSet, *command: object) -> list[object]:
    pages = [run.scratch / f"page-{number}.parquet" for number in range(PAGES)]
    afters = [(), *(("--after", page) for page in pages[:-1])]
    times = [
        micros(run.summary(*command, data.queries, *after, "-o", page))
        for page, after in zip(pages, afters, strict=True)
    ]
    ids = np.hstack([pq.read_table(page)["id"].to_numpy().reshape(-1, K) for page in pages])
    return judged_pages(run, data, f"`{command[0]}`", ids, times[-1] / times[0])


def paged_over_http(run: Run, data: DataSet, cluster: Cluster) -> list[object]:
    queries, times = read_floats(data.queries), np.zeros(PAGES)
    ids: list[list[int]] = [[] for _ in queries]
    for first in range(0, len(queries), SMALL_BATCH):
        body = {"queries": queries[first : first + SMALL_BATCH].tolist(), "k": K}
        for page in range(PAGES):
            start = time.perf_counter()
            results = cluster.coordinators[0].call("collections/c/search", body)["results"]
            times[page] += time.perf_counter() - start
            body["after"] = [hits[-1] for hits in results]
            for own, hits in zip(ids[first:], results, strict=False):
                own.extend(int(hit["id"]) for hit in hits)
    name = f"HTTP, {SMALL_BATCH} queries at a time"
    return judged_pages(run, data, name, np.array(ids), times[-1] / times[0])


def purges(run: Run, cluster: Cluster, rows: int) -> Iterator[list[object]]:
    def segments() -> set[Path]:
        return set(cluster.coordinators[0].data.rglob("*.segment"))

    # The first purge takes the import's log out of the others.
    run.dblsh("purge", "c", *cluster.flags)
    for count in (1, 4, 1000):
        ids = np.random.default_rng(count).choice(rows, count, replace=False)
        run.dblsh("delete", "c", "--ids", ",".join(map(str, ids)), *cluster.flags)
        before, start = segments(), time.perf_counter()
        run.dblsh("purge", "c", *cluster.flags)
        seconds = time.perf_counter() - start
        yield [count, f"{len(before - segments())} of {len(before)}", f"{seconds:.1f}"]


def measure(run: Run) -> None:
    (data,), path = run.sets, run.scratch / "rows.arrow"
    groups = write_rows(path, data)
    with started(run, 1, 0) as cluster:
        run.summary("import", "c", path, "--shards", 2, *cluster.flags)

        def rows() -> Iterator[list[object]]:
            yield paged_over_http(run, data, cluster)
            knn = ("knn", "--index", run.scratch / "index", path)
            for command in (knn, ("search", *cluster.flags, "c")):
                yield from grouped(run, data, groups, *command)
                yield paged(run, data, *command)

        header = ["through", "request", "recall", "times as long as a plain search"]
        run.table(f"Groups and pages on {data.name}", header, rows())
        header = ["rows deleted", "segments rewritten", "seconds"]
        run.table(f"Purges of {data.name}", header, purges(run, cluster, len(groups)))
