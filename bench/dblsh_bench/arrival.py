"""Rows that arrive in small batches, some replaced and some deleted, against a single import."""

import time
from collections.abc import Iterator
from contextlib import ExitStack
from statistics import median

import numpy as np

import dblsh

from .files import DataSet, Matrix, map_bin, write_bin
from .run import Run, audited, micros
from .servers import Cluster, started
from .usage import cpu_seconds, data_bytes, disk_bytes, peak_heaps

SETS = ("tokens",)
K = 10
ASKED = 0.95
BATCH = 1000
#: The share of the rows that a later row replaces. As many again are deleted.
CHURN = 0.1
#: A stream without pauses is merged into regions only at its end. One with so many is merged as it
#: grows, as a collection is that fills over weeks.
PAUSES = 16
ROUNDS = 9
AUDITED = 300


def stream(cluster: Cluster, base: Matrix, pauses: int) -> Matrix:
    """Sends the rows in file order, and returns the numbers of those that are left, in order.

    A row's id is its number, unless it replaces an earlier row. Those that are replaced or
    deleted with each batch are drawn from all that are stored by then. A pause lasts until the
    server has nothing left to seal or merge.
    """
    random, row_of_id = np.random.default_rng(0), np.full(len(base), -1)
    with dblsh.Client(cluster.flags[1]) as client:
        collection = client.create("c", dim=base.shape[1])
        for first in range(0, len(base), BATCH):
            rows = np.arange(first, min(first + BATCH, len(base)))
            drawn = random.choice(first, min(first, BATCH), replace=False)
            stored = drawn[row_of_id[drawn] >= 0]
            replaced, deleted = np.array_split(stored[: 2 * round(CHURN * len(rows))], 2)
            ids = rows.copy()
            ids[random.choice(len(rows), len(replaced), replace=False)] = replaced
            collection.upsert(ids, base[rows])
            collection.delete(deleted)
            row_of_id[ids], row_of_id[deleted] = rows, -1
            if first * pauses // len(base) < (first + BATCH) * pauses // len(base):
                collection.wait_until_indexed()
        collection.wait_until_indexed()
        left = np.sort(row_of_id[row_of_id >= 0])
        if collection.count() != len(left):
            raise RuntimeError("the collection does not hold the rows that were left in it")
    return left


def writing(cluster: Cluster, sent: Matrix, start: float, heap: int) -> dict[str, str]:
    server = cluster.coordinators[0]
    written = disk_bytes(server, "write_bytes")
    return {
        "rows sent": f"{len(sent):,}",
        "seconds until durable and indexed": f"{time.monotonic() - start:.0f}",
        "seconds of the server's CPU for that": f"{cpu_seconds([server]):.0f}",
        "bytes written for each byte of the vectors sent": f"{written / sent.nbytes:.1f}",
        "MB on disk": f"{data_bytes(server) / 1e6:,.0f}",
        "peak heap in MB": f"{heap / 1e6:.0f}",
    }


def searching(run: Run, data: DataSet, clusters: list[Cluster]) -> Iterator[list[object]]:
    flags = (data.queries, "-k", K, "--recall", ASKED)
    searches = [("search", "c", *flags, *cluster.flags) for cluster in clusters]
    audits = [run.summary(*search, "--audit", AUDITED) for search in searches]
    yield ["recall, by audit", *map(audited, audits)]
    if any(audit["recall_high"] < ASKED for audit in audits):
        run.failures.append(f"the rows left of {data.name} missed their recall")
    yield ["rows scanned for a query", *(f"{it['scanned_per_query']:,.0f}" for it in audits)]
    # They take turns, so that a machine whose speed wanders treats them alike.
    rounds = [[micros(run.summary(*search)) for search in searches] for _ in range(ROUNDS)]
    times = [median(it) for it in zip(*rounds, strict=True)]
    yield ["microseconds a query", *(f"{it:.0f} ({it / times[-1]:.2f}x)" for it in times)]


def rows(run: Run, data: DataSet) -> Iterator[list[object]]:
    base, columns = map_bin(data.base), []
    with ExitStack() as stack:
        clusters = [stack.enter_context(started(run, 1, 0, "--threads", 1)) for _ in range(3)]
        for cluster, pauses in zip(clusters, (0, PAUSES), strict=False):
            with peak_heaps(cluster.coordinators) as peaks:
                start = time.monotonic()
                left = stream(cluster, base, pauses)
                columns.append(writing(cluster, base, start, peaks[0]))
        file = write_bin(run.scratch / "left", base[left])
        with peak_heaps(clusters[-1].coordinators) as peaks:
            start = time.monotonic()
            run.summary("import", "c", file, *clusters[-1].flags)
            columns.append(writing(clusters[-1], map_bin(file), start, peaks[0]))
        file.unlink()
        for what in columns[0]:
            yield [what, *(column[what] for column in columns)]
        yield from searching(run, data, clusters)


def measure(run: Run) -> None:
    (data,) = run.sets
    title = (
        f"{data.name} with a tenth replaced and a tenth deleted: k={K}, one thread, {ASKED} asked"
    )
    header = ["", f"in batches of {BATCH:,}", f"the same with {PAUSES} pauses"]
    header.append("the rows left, imported at once")
    run.table(title, header, rows(run, data))
