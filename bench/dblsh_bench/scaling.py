"""How the time of a query changes with threads, shards and rows."""

import json
import subprocess
from collections.abc import Iterator
from statistics import median

from . import synthetic
from .curves import Curve
from .run import Run, micros

ROUNDS = 3
SIZES = (100_000, 1_000_000, 10_000_000)


def measure(run: Run) -> None:
    data = run.sets[-1]
    longer = run.repeated(data, 10)

    def layouts() -> Iterator[list[object]]:
        cases = ((1, 1), (2, 1), (1, 8))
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

    def sizes() -> Iterator[list[object]]:
        files = [synthetic.write(data, rows, run.scratch / f"{rows}.u8bin") for rows in SIZES]
        probe = [run.binary.parent / "examples/growth", data.queries, *files]
        points = [json.loads(line) for line in subprocess.check_output(probe).splitlines()]
        before = None
        for rows, file in zip(SIZES, files, strict=True):
            file.unlink()
            own = [(it["recall"], it["micros"]) for it in points if it["rows"] == rows]
            times = Curve("", own).micros_at(0.95), own[-1][1]
            pairs = zip(times, before or times, strict=True)
            cells = [
                f"{now:.0f}" + (f" ({now / then:.2f}x)" if before else "") for now, then in pairs
            ]
            label = f"{rows:,}" + (", synthetic" if rows > 1_000_000 else "")
            yield [label, *cells, f"{own[-1][0]:.3f}"]
            before = times

    header = ["threads", "shards", "recall", "microseconds a query", "against the first"]
    run.table(f"Threads and shards on {data.name}: k=50, 0.95 asked", header, layouts())
    header = ["rows", "with 0.95 delivered", "with 0.95 asked", "its recall"]
    run.table(f"Microseconds a query by rows from {data.name}: k=50, one thread", header, sizes())
