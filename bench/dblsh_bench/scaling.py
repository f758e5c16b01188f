"""How the time of a query changes with threads, shards and rows."""

from collections.abc import Iterator
from statistics import median

from . import synthetic
from .files import DataSet, map_bin, read_bin, write_bin
from .run import Run, micros
from .servers import started

SETS = ("sift1m", "sift10m")
#: Each round of `knn` builds its index anew, so there are fewer of those.
KNN_ROUNDS, SERVE_ROUNDS = 3, 5
QUERIES = 20_000


def layouts(run: Run, data: DataSet) -> Iterator[list[object]]:
    longer, cases = run.repeated(data, 20), ((1, 1), (2, 1), (1, 8))
    rounds = [
        [
            run.knn(longer, "-k", 50, "--threads", threads, "--shards", shards)
            for threads, shards in cases
        ]
        for _ in range(KNN_ROUNDS)
    ]
    times = [median(map(micros, runs)) for runs in zip(*rounds, strict=True)]
    for case, took, summary in zip(cases, times, rounds[0], strict=True):
        yield [*case, f"{summary['recall']:.3f}", f"{took:.0f}", f"{took / times[0]:.2f}"]


def sizes(run: Run, whole: DataSet) -> Iterator[list[object]]:
    """The set is shuffled, so its first tenth is a fair sample of it."""
    base, tenth = map_bin(whole.base), DataSet(run.scratch / "tenth")
    first_rows = base[: len(base) // 10]
    tenth.save(first_rows, read_bin(whole.queries))
    # Repeats of the held-out queries would share their reads from memory, which favours the whole.
    many = write_bin(run.scratch / "many", synthetic.queries(first_rows, QUERIES))
    with started(run, 1, 0, "--threads", 1) as cluster:
        flags, checks, searches = ("-k", 10, "--recall", 0.95, *cluster.flags), [], []
        for data in (tenth, whole):
            run.summary("import", data.name, data.base, *cluster.flags)
            search = ("search", data.name, *flags)
            checks.append(run.summary(*search, data.queries, "--truth", data.truth))
            searches += [(*search, many), (*search, data.queries)]
        # They take turns, so that a machine whose speed wanders treats them alike.
        rounds = [[micros(run.summary(*it)) for it in searches] for _ in range(SERVE_ROUNDS)]
    times = [median(it) for it in zip(*rounds, strict=True)]
    for check, own in zip(checks, (times[:2], times[2:]), strict=True):
        cells = (f"{now:.0f} ({now / then:.2f}x)" for now, then in zip(own, times[:2], strict=True))
        scanned = f"{check['scanned_per_query']:,.0f}"
        yield [f"{check['rows']:,}", *cells, f"{check['recall']:.3f}", scanned]


def measure(run: Run) -> None:
    for data in run.among("sift1m"):
        header = ["threads", "shards", "recall", "microseconds a query", "against the first"]
        title = f"Threads and shards on {data.name}: k=50, 0.95 asked"
        run.table(title, header, layouts(run, data))
    for data in run.among("sift10m"):
        header = ["rows", f"{QUERIES:,} stored rows with a little noise", "the held-out queries"]
        title = f"Microseconds a query through `serve` on {data.name}: k=10, one thread, 0.95 asked"
        run.table(title, [*header, "their recall", "rows that they scan"], sizes(run, data))
