"""The paper's evaluation, for the `paper` strategy at the paper's own settings."""

from collections.abc import Iterator
from statistics import mean, median

from . import fixed_buckets
from .files import DataSet, read_bin, read_ivecs, recall, write_bin, write_ivecs
from .flat import flat_index, floats, timed_search
from .real_sets import SMALL
from .run import Run, Summary, micros
from .servers import started

SETS = SMALL
SHAPE = ("--projections", 10, "--trees", 5)
SETTINGS = ("--strategy", "paper", *SHAPE, "--threads", 1)
SEEDS = (0, 1, 2)
K = 50
#: The paper too asks 100 queries. Recall and speed against others use a whole batch.
QUERIES = 100
SERVED_SHARDS, SERVED_QUERIES, SERVED_ROUNDS = 3, 300, 3


def cut(run: Run, data: DataSet, share: float, queries: int) -> DataSet:
    """The first `share` of the rows, and the first queries."""
    part, base = DataSet(run.scratch / f"{data.name}-{share}-{queries}"), read_bin(data.base)
    if not part.truth.exists():
        part.save(base[: round(share * len(base))], read_bin(data.queries)[:queries])
    return part


def outcome(*runs: Summary) -> list[str]:
    return [
        f"{mean(map(micros, runs)) / 1000:.2f}",
        f"{mean(summary['recall'] for summary in runs):.3f}",
        f"{mean(summary['overall_ratio'] for summary in runs):.4f}",
        f"{mean(summary['verified_per_query'] / summary['rows'] for summary in runs):.1%}",
    ]


def overview(run: Run) -> Iterator[list[object]]:
    for data in run.sets:
        base, queries = floats(data)
        index, runs, singles = flat_index(base), [], []
        # They take turns, so that a machine whose speed wanders treats them alike.
        for seed in SEEDS:
            runs.append(run.knn(data, *SETTINGS, "-k", K, "--seed", seed))
            singles += [timed_search(index, query[None], K)[0] for query in queries[:60]]
        flat = mean(singles)
        fixed = fixed_buckets.search(base, queries[:QUERIES], K, len(base) // 10 + K)
        yield [
            data.name,
            *outcome(*runs),
            # The first search builds the R-trees, which `knn` counts as calibration.
            f"{mean(summary['build_s'] + summary['calibrate_s'] for summary in runs):.1f}",
            f"{runs[0]['index_bytes'] / 1e6:.0f}",
            f"{flat / mean(map(micros, runs)):.1f}x",
            f"{recall(fixed, read_ivecs(data.truth)[:QUERIES]):.3f}",
        ]


def effects(run: Run, data: DataSet) -> Iterator[list[object]]:
    cases = [(share, K, 1.5) for share in (0.2, 0.6, 1.0)]
    cases += [(1.0, k, 1.5) for k in (1, 10, 100)] + [(1.0, K, ratio) for ratio in (1.2, 2, 3)]
    for share, k, ratio in cases:
        summary = run.knn(cut(run, data, share, QUERIES), *SETTINGS, "-k", k, "-c", ratio)
        yield [f"{summary['rows']:,}", k, ratio, *outcome(summary)]


def served(run: Run, data: DataSet) -> Iterator[list[object]]:
    queries = write_bin(run.scratch / "few", read_bin(data.queries)[:SERVED_QUERIES])
    write_ivecs(truth := run.scratch / "few.ivecs", read_ivecs(data.truth)[:SERVED_QUERIES])
    with started(run, 1, 0, "--threads", 1) as cluster:
        run.summary("import", "c", data.base, "--shards", SERVED_SHARDS, *SHAPE, *cluster.flags)
        flags = ("--strategy", "paper", "-k", K, "--truth", truth, *cluster.flags)
        runs = [run.summary("search", "c", queries, *flags) for _ in range(SERVED_ROUNDS)]
    yield [data.name, SERVED_SHARDS, f"{median(map(micros, runs)) / 1000:.2f}", *outcome(*runs)[1:]]


def measure(run: Run) -> None:
    columns = ["ms a query", "recall", "overall ratio", "rows verified"]
    more = ["build s", "index MB", "speed over FAISS flat, one query at a time", "FB-LSH's recall"]
    title = "`paper` at K=10, L=5, c=1.5, k=50: one thread, three seeds"
    run.table(title, ["set", *columns, *more], overview(run))
    for data in run.among("fashion"):
        title = f"The effects of n, k and c on {data.name}"
        run.table(title, ["n", "k", "c", *columns], effects(run, data))
    for data in run.among("sift1m"):
        title = f"`paper` through `serve` at K=10, L=5, k=50: one thread, {SERVED_QUERIES} queries"
        run.table(title, ["set", "shards", *columns], served(run, data))
