"""Whether the recall asked is delivered on hard kinds of rows and queries.

Each trial is a job of `knn`, a job of `search`, and then single searches on a server that has seen
only easy queries.
"""

import http.client
import json
from collections.abc import Iterator

import numpy as np

from .files import Matrix, map_bin
from .run import Run
from .servers import Server, started
from .trials import HEADER, Trial, made, pairwise
from .workloads import KINDS

SETS = ("fashion", "glosses", "sift1m", "tokens")
ROWS = 150_000
#: By k. The recall of so many has a standard error of about 0.002 at most.
QUERIES = {1: 20_000, 10: 5_000, 100: 2_500}
EASY_QUERIES = 1_200
#: By k.
SINGLE_QUERIES = {1: 5_000, 10: 2_500, 100: 1_250}
#: The single searches that a server is given to adjust, and how far it may then fall short.
FIRST, ALLOWANCE = 500, 0.02


def one_at_a_time(trial: Trial, server: Server, queries: Matrix) -> Matrix:
    body: dict[str, object] = {"k": trial.options.k, "recall": trial.options.recall}
    if conditions := trial.filter(is_served=True):
        body["filter"] = conditions
    connection, found = http.client.HTTPConnection(server.address), []
    for query in queries.tolist():
        request = json.dumps({"queries": [query], **body}).encode()
        connection.request("POST", "/v1/collections/kind/search", request)
        found.append([int(it["id"]) for it in json.load(connection.getresponse())["results"][0]])
    connection.close()
    return np.array(found)


def served(trial: Trial) -> list[str]:
    """The recall of a job, of the first and the later single searches, and their 5th percentile."""
    run, (base, queries) = trial.run, trial.files
    with started(run, 1, 0) as cluster:
        run.summary("import", "kind", base, *trial.index_flags, *cluster.flags)
        if trial.workload.is_deleted:
            run.dblsh("delete", "kind", "--filter", '{"gone": true}', *cluster.flags)
        job, _ = trial.job("search", "kind", queries, *cluster.flags, is_served=True)
        easy = trial.rows[
            np.random.default_rng(7).choice(np.flatnonzero(~trial.gone), EASY_QUERIES)
        ]
        one_at_a_time(trial, cluster.coordinators[0], easy)
        which = np.arange(
            0, len(trial.queries), len(trial.queries) // SINGLE_QUERIES[trial.options.k]
        )
        recalls = trial.recalls(
            which, one_at_a_time(trial, cluster.coordinators[0], trial.queries[which])
        )
    trial.expect(float(recalls[FIRST:].mean()), ALLOWANCE, "single searches")
    means = (f"{it:.3f}" for it in (job, recalls[:FIRST].mean(), recalls[FIRST:].mean()))
    return [*means, f"{np.quantile(recalls, 0.05, method='lower'):.2f}"]


def measure(run: Run) -> None:
    sets = {data.name: data for data in run.sets}

    def rows() -> Iterator[list[object]]:
        for (kind, own, other), plan in zip(KINDS, pairwise(len(KINDS)), strict=True):
            name = kind.__name__.replace("_", " ")
            for options in plan if {own, other} <= sets.keys() else ():
                workload = made(
                    kind, sets[own], map_bin(sets[other].base), ROWS, QUERIES[options.k]
                )
                trial = Trial(run, name, workload, options)
                yield [f"{name} ({own})", *options.cells, f"{trial.knn()[0]:.3f}", *served(trial)]

    columns = ["`knn`", "`search`", f"first {FIRST} singles", "later singles", "5th percentile"]
    run.table("Recall on hard kinds", [*HEADER, *columns], rows())
