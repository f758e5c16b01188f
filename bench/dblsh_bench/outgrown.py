"""`knn` on a file that is larger than its memory, and with the index that it has kept."""

import json
import os
import subprocess
import sys
import time
from typing import Any

from .cgroups import can_cap, memory_group
from .files import DataSet
from .run import Run, micros

SETS = ("tokens",)
CAP = 1 << 30


def row(run: Run, data: DataSet, name: str, cap: int, *flags: object) -> list[object]:
    # Cached pages count against whoever read them first, so none may be left.
    for path in [data.base, *run.scratch.glob("kept/*")]:
        with path.open("rb") as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
    with memory_group(cap) as group:
        enter = ("sh", "-c", f'echo $$ > {group}/cgroup.procs && exec "$@"', "sh")
        knn = (run.binary, "knn", data.base, data.queries, "--truth", data.truth, "--json", *flags)
        start = time.perf_counter()
        summary = json.loads(subprocess.check_output([*enter, *map(str, knn)]))
    seconds = time.perf_counter() - start
    if summary["recall"] < 0.94:
        run.failures.append(f"{name}: the recall is {summary['recall']:.3f}")
    return [name, f"{seconds:.0f}", f"{micros(summary):,.0f}", f"{summary['recall']:.3f}"]


def measure(run: Run) -> None:
    if not can_cap():
        print("outgrown is left out: it needs root to cap the memory", file=sys.stderr)
        return
    (data,), kept = run.sets, ("--index", run.scratch / "kept")
    cases: list[tuple[Any, ...]] = [
        ("16 GiB, keeping the index", 16 * CAP, *kept),
        ("1 GiB, with the kept index", CAP, *kept),
        ("1 GiB", CAP, "--scratch", run.scratch),
    ]
    header = ["memory", "seconds in all", "microseconds a query", "recall"]
    run.table(f"`knn` on {data.name}", header, (row(run, data, *case) for case in cases))
