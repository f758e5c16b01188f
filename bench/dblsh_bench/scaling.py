"""How the time of a query changes with threads, shards and rows."""

import json
import subprocess
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from . import synthetic
from .curves import Curve
from .run import Run, micros
from .servers import started

ROUNDS = 9
SIZES = (100_000, 1_000_000, 10_000_000)


def layouts(run: Run) -> Iterator[list[object]]:
    longer, cases = run.repeated(run.sets[-1], 20), ((1, 1), (2, 1), (1, 8))
    rounds = [
        [
            run.knn(longer, "-k", 50, "--threads", threads, "--shards", shards)
            for threads, shards in cases
        ]
        for _ in range(ROUNDS)
    ]
    times = [median(map(micros, runs)) for runs in zip(*rounds, strict=True)]
    for case, took, summary in zip(cases, times, rounds[0], strict=True):
        yield [*case, f"{summary['recall']:.3f}", f"{took:.0f}", f"{took / times[0]:.2f}"]


def served(run: Run, files: list[Path]) -> list[float]:
    """Microseconds a query through `serve`, whose segments have a bounded size."""
    with started(run, 1, 0, "--threads", 1) as cluster:
        for index, file in enumerate(files):
            run.summary("import", f"c{index}", file, *cluster.flags)
        flags = (run.repeated(run.sets[-1], 2).queries, "-k", 50, *cluster.flags)
        rounds = [
            [micros(run.summary("search", f"c{index}", *flags)) for index in range(len(files))]
            for _ in range(ROUNDS)
        ]
    return [median(times) for times in zip(*rounds, strict=True)]


def sizes(run: Run) -> Iterator[list[object]]:
    data = run.sets[-1]
    files = [synthetic.write(data, rows, run.scratch / f"{rows}.u8bin") for rows in SIZES]
    probe = [run.binary.parent / "examples/growth", data.queries, *files]
    points = [json.loads(line) for line in subprocess.check_output(probe).splitlines()]
    before = None
    for rows, file, by_server in zip(SIZES, files, served(run, files), strict=True):
        file.unlink()
        own = [(it["recall"], it["micros"]) for it in points if it["rows"] == rows]
        times = Curve("", own).micros_at(0.95), own[-1][1], by_server
        pairs = zip(times, before or times, strict=True)
        cells = [f"{now:.0f}" + (f" ({now / then:.2f}x)" if before else "") for now, then in pairs]
        label = f"{rows:,}" + (", synthetic" if rows > 1_000_000 else "")
        yield [label, *cells[:2], f"{own[-1][0]:.3f}", cells[2]]
        before = times


def measure(run: Run) -> None:
    name = run.sets[-1].name
    header = ["threads", "shards", "recall", "microseconds a query", "against the first"]
    run.table(f"Threads and shards on {name}: k=50, 0.95 asked", header, layouts(run))
    header = ["rows", "0.95 delivered", "0.95 asked", "its recall", "0.95 asked of `serve`"]
    run.table(f"Microseconds a query by rows from {name}: k=50, one thread", header, sizes(run))
