"""How the time of a query changes with threads, shards and rows."""

from collections.abc import Iterator
from statistics import median

from . import synthetic
from .run import Run, micros

ROUNDS = 3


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
        before = None
        for rows in (100_000, 1_000_000, 10_000_000):
            base = synthetic.write(data, rows, run.scratch / "sized.u8bin")
            summary = run.summary(
                "knn", base, longer.queries, "-k", 50, "--threads", 1, "--audit", 200
            )
            base.unlink()
            growth = f"{micros(summary) / before:.2f}" if before else ""
            before = micros(summary)
            label = f"{rows:,}" + (", synthetic" if rows > 1_000_000 else "")
            yield [label, f"{summary['recall']:.3f}", f"{before:.0f}", growth]

    header = ["threads", "shards", "recall", "microseconds a query", "against the first"]
    run.table(f"Threads and shards on {data.name}: k=50, 0.95 asked", header, layouts())
    header = ["rows", "recall", "microseconds a query", "against the row above"]
    run.table(f"Rows from {data.name}: k=50, 0.95 asked, one thread", header, sizes())
