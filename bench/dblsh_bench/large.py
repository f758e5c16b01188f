"""Fifty million synthetic rows in a cluster, with memory to spare and without."""

import os
import shutil
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

import dblsh

from . import synthetic
from .files import read_bin
from .latency import one_at_a_time
from .run import Run, micros
from .servers import Cluster, Server, memory, started

ROWS = 50_000_000
WORKERS = 3
#: Every other one of the first so many rows is written twice.
REWRITTEN = 20_000_000
AUDITED = 500
#: The file, the segments, and room for logs and merges.
DISK_BYTES_PER_ROW = 600


def data_bytes(worker: Server) -> int:
    return sum(path.stat().st_size for path in worker.data.rglob("*") if path.is_file())


def cpu_seconds(workers: list[Server]) -> float:
    """User and system time so far."""
    stats = (Path(f"/proc/{worker.process.pid}/stat").read_text().split() for worker in workers)
    return sum(int(fields[13]) + int(fields[14]) for fields in stats) / os.sysconf("SC_CLK_TCK")


@contextmanager
def peak_heaps(workers: list[Server]) -> Iterator[list[int]]:
    """Each worker's highest anonymous memory so far, which leaves out mapped files."""
    peaks, done = [0] * len(workers), threading.Event()

    def watch() -> None:
        while not done.wait(0.02):
            for index, worker in enumerate(workers):
                peaks[index] = max(peaks[index], memory(worker.process.pid, "RssAnon"))

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield peaks
    finally:
        done.set()


@contextmanager
def capped(worker: Server, limit: int) -> Iterator[None]:
    """Restarts a worker in a cgroup that limits its memory, page cache included. Needs root."""
    root, name = Path("/sys/fs/cgroup"), f"dblsh-bench-{os.getpid()}"
    unified = (root / "cgroup.controllers").exists()
    group = root / name if unified else root / "memory" / name
    group.mkdir()
    try:
        (group / ("memory.max" if unified else "memory.limit_in_bytes")).write_text(str(limit))
        worker.kill()
        # Cached pages count against whoever read them first, so none may be left.
        for path in worker.data.rglob("*.segment"):
            with path.open("rb") as file:
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        enter = ["sh", "-c", f'echo $$ > {group}/cgroup.procs && exec "$@"', "sh"]
        worker.command = enter + worker.command
        worker.restart()
        worker.await_ready()
        yield
    finally:
        worker.kill()
        group.rmdir()


def rewrite(cluster: Cluster, file: Path, dim: int) -> None:
    """Leaves many segments half dead, so that the largest merges run while rows arrive."""
    vectors = np.memmap(file, np.uint8, "r", offset=8).reshape(-1, dim)
    with dblsh.Client(cluster.flags[1]) as client:
        collection = client.collection("c")
        collection.upsert(np.arange(0, REWRITTEN, 2), vectors[:REWRITTEN:2])
        collection.wait_until_indexed()


def writing(run: Run, cluster: Cluster) -> Iterator[list[object]]:
    data, workers = run.sets[-1], cluster.workers
    file = synthetic.write(data, ROWS, run.scratch / "large.u8bin")
    job = run.summary("import", "c", file, "--replicas", 1, *cluster.flags)
    yield ["seconds until durable and indexed", f"{job['import_s'] + job['index_s']:.0f}"]
    yield ["seconds of CPU for that, on all workers", f"{cpu_seconds(workers):.0f}"]
    yield ["bytes a row on disk", f"{sum(map(data_bytes, workers)) / ROWS:.0f}"]
    rewrite(cluster, file, read_bin(data.queries).shape[1])
    file.unlink()
    counts = (sum(it.metric(name) for it in workers) for name in ("seals_total", "merges_total"))
    label = f"seals and merges, once {REWRITTEN // 2:,} rows are written again"
    yield [label, " and ".join(f"{count:.0f}" for count in counts)]


def searching(run: Run, cluster: Cluster) -> Iterator[list[object]]:
    data, workers = run.sets[-1], cluster.workers
    flags = ("-k", 50, *cluster.flags)
    start = time.monotonic()
    first = run.summary("search", "c", data.queries, *flags)
    yield ["seconds to calibrate", f"{time.monotonic() - start - first['search_s']:.0f}"]
    before = cpu_seconds(workers)
    steady = run.summary("search", "c", run.repeated(data, 8).queries, *flags)
    cpu = (cpu_seconds(workers) - before) / steady["queries"]
    yield ["queries a second, on all cores", f"{1e6 / micros(steady):.0f}"]
    yield ["milliseconds of CPU a query, on all workers", f"{cpu * 1e3:.1f}"]
    single = one_at_a_time(run, cluster)["search"]
    times = " and ".join(f"{took / 1e3:.0f}" for took in single)
    yield ["milliseconds for one query at a time: median and p99", times]
    audit = run.summary("search", "c", data.queries, *flags, "--audit", AUDITED)
    interval = f"{audit['recall_low']:.3f} to {audit['recall_high']:.3f}"
    yield ["recall at k=50, 0.95 asked, by audit", f"{audit['recall']:.3f} ({interval})"]
    if audit["recall_high"] < 0.95:
        run.failures.append("the large collection missed its recall")


def squeezing(run: Run, cluster: Cluster) -> list[object]:
    search = ("search", "c", run.sets[-1].queries, "-k", 50, *cluster.flags, "-o")
    free, squeezed, worker = (
        run.scratch / "free.csv",
        run.scratch / "capped.csv",
        cluster.workers[0],
    )
    usual = micros(run.summary(*search, free))
    with capped(worker, data_bytes(worker) // 2):
        slowed = micros(run.summary(*search, squeezed))
    same = free.read_bytes() == squeezed.read_bytes()
    run.failures += [] if same else ["a capped worker gave other answers"]
    outcome = f"{slowed / usual:.1f} times as slow, {'same answers' if same else 'OTHER ANSWERS'}"
    return ["one worker's memory capped at half its data", outcome]


def rows(run: Run) -> Iterator[list[object]]:
    with started(run, 1, WORKERS) as cluster:
        with peak_heaps(cluster.workers) as peaks:
            yield from writing(run, cluster)
            yield from searching(run, cluster)
        heap, bound = max(peaks), 1e9 + 16 * ROWS / WORKERS
        yield ["a worker's highest heap, in MB", f"{heap / 1e6:.0f} (of {bound / 1e6:.0f} allowed)"]
        run.failures += ["a worker's heap grew too large"] if heap > bound else []
        if os.geteuid() == 0:
            yield squeezing(run, cluster)


def measure(run: Run) -> None:
    if shutil.disk_usage(run.scratch).free < ROWS * DISK_BYTES_PER_ROW:
        raise SystemExit(f"this part needs {ROWS * DISK_BYTES_PER_ROW / 1e9:.0f} GB of free disk")
    title = f"{ROWS:,} synthetic rows on {WORKERS} workers, one replica"
    run.table(title, ["", "measured"], rows(run))
