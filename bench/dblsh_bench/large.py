"""Fifty million synthetic rows in a cluster, with memory to spare and without."""

import os
import shutil
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from . import synthetic
from .run import Run, micros
from .servers import Server, memory, started

ROWS = 50_000_000
WORKERS = 3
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
        while not done.wait(0.05):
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


def rows(run: Run) -> Iterator[list[object]]:
    data = run.sets[-1]
    file = synthetic.write(data, ROWS, run.scratch / "large.u8bin")
    with started(run, 1, WORKERS) as cluster, peak_heaps(cluster.workers) as peaks:
        job = run.summary("import", "c", file, "--replicas", 1, *cluster.flags)
        file.unlink()
        yield ["seconds until durable and indexed", f"{job['import_s'] + job['index_s']:.0f}"]
        stored = [data_bytes(worker) for worker in cluster.workers]
        yield ["seconds of CPU for that, on all workers", f"{cpu_seconds(cluster.workers):.0f}"]
        yield ["bytes a row on disk", f"{sum(stored) / ROWS:.0f}"]

        search = ("search", "c", data.queries, "-k", 50, *cluster.flags)
        start = time.monotonic()
        first = run.summary(*search)
        yield ["seconds to calibrate", f"{time.monotonic() - start - first['search_s']:.0f}"]
        free, squeezed = run.scratch / "free.csv", run.scratch / "capped.csv"
        before, longer = cpu_seconds(cluster.workers), run.repeated(data, 4).queries
        steady = run.summary("search", "c", longer, *search[3:])
        cpu = (cpu_seconds(cluster.workers) - before) / steady["queries"]
        yield ["queries a second, on all cores", f"{1e6 / micros(steady):.0f}"]
        yield ["milliseconds of CPU a query, on all workers", f"{cpu * 1e3:.1f}"]
        summary = run.summary(*search, "--audit", 200, "-o", free)
        interval = f"{summary['recall_low']:.3f} to {summary['recall_high']:.3f}"
        yield ["recall at k=50, 0.95 asked, by audit", f"{summary['recall']:.3f} ({interval})"]
        bound = 1e9 + 16 * ROWS / WORKERS
        yield [
            "a worker's highest heap, in MB",
            f"{max(peaks) / 1e6:.0f} (of {bound / 1e6:.0f} allowed)",
        ]
        if max(peaks) > bound or summary["recall_high"] < 0.95:
            run.failures.append("the large collection took too much memory, or missed its recall")

        if os.geteuid() == 0:
            with capped(cluster.workers[0], stored[0] // 2):
                slowed = run.summary(*search, "-o", squeezed)
            same = free.read_bytes() == squeezed.read_bytes()
            outcome = f"{micros(slowed) / micros(summary):.1f} times as slow"
            outcome += ", same answers" if same else ", OTHER ANSWERS"
            run.failures += [] if same else ["a capped worker gave other answers"]
            yield ["one worker's memory capped at half its data", outcome]


def measure(run: Run) -> None:
    if shutil.disk_usage(run.scratch).free < ROWS * DISK_BYTES_PER_ROW:
        raise SystemExit(f"this part needs {ROWS * DISK_BYTES_PER_ROW / 1e9:.0f} GB of free disk")
    title = f"{ROWS:,} synthetic rows on {WORKERS} workers, one replica"
    run.table(title, ["", "measured"], rows(run))
