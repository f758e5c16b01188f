"""The Python client's batch search beside the command line's, through one `dblsh serve`."""

import time
from statistics import median

import dblsh

from .files import read_bin, read_ivecs, recall
from .run import Run, micros
from .servers import started

SETS = ("sift1m",)
ROUNDS = 5
KS = (10, 50)
#: The share of the command line's speed that the client has to reach.
PROMISED = 0.8


def measure(run: Run) -> None:
    (original,) = run.sets
    data = run.repeated(original, 20)
    queries, truth = read_bin(data.queries), read_ivecs(data.truth)
    with started(run, 1, 0) as cluster, dblsh.Client(cluster.flags[1]) as client:
        run.summary("import", "c", data.base, *cluster.flags)
        collection = client.collection("c")

        def row(k: int) -> list[object]:
            """The two take turns, so that a machine whose speed wanders treats them alike."""
            collection.search(
                queries, k
            )  # The first batch has a full check, which neither side times.
            command, python = [], []
            for _ in range(ROUNDS):
                job = run.summary("search", "c", data.queries, "-k", k, *cluster.flags)
                command.append(1e6 / micros(job))
                start = time.perf_counter()
                ids, _ = collection.search(queries, k)
                python.append(len(queries) / (time.perf_counter() - start))
            ratio = median(python) / median(command)
            if ratio < PROMISED:
                run.failures.append(f"at k={k}, Python has {ratio:.0%} of the command line's speed")
            speeds = f"{median(command):,.0f}", f"{median(python):,.0f}"
            return [k, *speeds, f"{ratio:.2f}", f"{recall(ids, truth):.3f}"]

        title = f"Queries a second from Python and from `dblsh search` on {original.name}"
        run.table(
            title, ["k", "`dblsh search`", "Python", "ratio", "Python's recall"], map(row, KS)
        )
