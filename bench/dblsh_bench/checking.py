"""What the recall is on held-out queries, and what checking and auditing it cost."""

from collections.abc import Iterator
from statistics import median

import dblsh

from .files import DataSet, Matrix, read_bin
from .run import Run, Summary, micros
from .servers import Cluster, started
from .usage import cpu_seconds

SETS = ("fashion", "glosses", "sift1m", "tokens", "sift10m")
K, ROUNDS = 10, 3
#: The 1,000 held-out queries are repeated so often for a job.
REPEATS = 100
#: The queries of one turn of live searches, by the size of their batches.
LIVE_QUERIES = {1: 3_000, 50: 15_000}
TURNS = 7


def cells(summaries: list[Summary]) -> list[str]:
    share = median(it["check_s"] / it["search_s"] for it in summaries)
    first = summaries[0]
    recalls = (f"{first[name]:.3f}" for name in ("recall", "checked_recall"))
    return [*recalls, f"{median(map(micros, summaries)):.1f}", f"{share:.1%}"]


def audit_cost(cluster: Cluster, queries: Matrix, batch: int) -> str:
    """The server's CPU time with audits over that at the same effort without, in turns."""

    def turn(effort: float | None) -> tuple[float, float | None]:
        before = cpu_seconds(cluster.coordinators)
        for first in range(0, LIVE_QUERIES[batch], batch):
            found = collection.search(queries[first % len(queries) :][:batch], K, effort=effort)
        return cpu_seconds(cluster.coordinators) - before, found.effort

    with dblsh.Client(cluster.flags[1]) as client:
        collection, ratios = client.collection("c"), []
        turn(None)
        for _ in range(TURNS):
            audited, effort = turn(None)
            ratios.append(audited / turn(effort)[0])
    return f"{median(ratios) - 1:+.1%}"


def measure(run: Run) -> None:
    def row(data: DataSet) -> Iterator[list[object]]:
        job = run.repeated(data, REPEATS)
        knn = [run.knn(job, "-k", K, "--threads", 1) for _ in range(ROUNDS)]
        yield [data.name, "`knn`", *cells(knn), "", ""]
        with started(run, 1, 0, "--threads", 1) as cluster:
            run.summary("import", "c", data.base, *cluster.flags)
            search = ("search", "c", job.queries, "--truth", job.truth, "-k", K, *cluster.flags)
            searched = [run.summary(*search) for _ in range(ROUNDS)]
            audits = [audit_cost(cluster, read_bin(data.queries), batch) for batch in LIVE_QUERIES]
        yield [data.name, "`serve`", *cells(searched), *audits]

    header = ["set", "through", "recall", "`checked_recall`", "microseconds a query", "check"]
    audits = [f"audit, batches of {batch}" for batch in LIVE_QUERIES]
    rows = (line for data in run.sets for line in row(data))
    run.table(f"Checking a recall of 0.95 at k={K}", [*header, *audits], rows)
