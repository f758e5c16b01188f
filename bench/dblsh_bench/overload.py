"""A replicated cluster under ten times the load that it can serve, and with a worker paused."""

import json
import math
import signal
import subprocess
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass

from .files import DataSet
from .run import Run
from .servers import Cluster, memory, started

SETS = ("fashion",)
#: Exact queries in a request of the flood: so many that sending it is cheap beside serving it.
HEAVY_BATCH = 64
#: Capacity is the best rate that any of these numbers of clients reaches.
CLIENTS = (2, 4, 8)
CAPACITY_S = 4
OVERLOAD = 10
FLOOD_S = 20
#: The share of capacity that is offered before and after the flood, and for how long.
CALM_SHARE, CALM_S = 0.3, 8
#: Latency is normal again once so many requests in a row take at most twice the calm p99.
NORMAL_IN_A_ROW = 10
MOST_RECOVERY_S = 2
#: The most that a coordinator may hold in requests and results.
MOST_HEAP_GROWTH = 384 << 20
#: Single searches a second while a worker is paused, unless that is no longer a calm load.
PAUSE_RATE = 100
PAUSE_S = 20
#: The elections fall within this long after the pause.
ONSET_S = 5
MOST_PAUSED_P99_S = 1

REFUSED = "resource_exhausted"


@dataclass(frozen=True)
class Sample:
    """One request, as `cli/examples/load.rs` reports it."""

    due: float
    lag: float
    latency: float
    outcome: str


class Generator:
    def __init__(self, process: "subprocess.Popen[str]") -> None:
        assert process.stdin and process.stdout
        self.orders, self.replies = process.stdin, process.stdout
        if not self.replies.readline():
            raise RuntimeError("the load generator did not start")

    def order(self, *words: object) -> list[Sample]:
        print(*words, file=self.orders, flush=True)
        return [Sample(**sample) for sample in json.loads(self.replies.readline())]

    def capacity(self) -> float:
        """Requests served in a second."""
        runs = (self.order("closed", clients, CAPACITY_S) for clients in CLIENTS)
        return max(len(served(it)) / max(one.due + one.latency for one in it) for it in runs)


@contextmanager
def generator(
    run: Run, cluster: Cluster, data: DataSet, batch: int, strategy: str
) -> Iterator[Generator]:
    words = (run.binary.parent / "examples/load", cluster.flags[1], "c", data.queries)
    command = [str(word) for word in (*words, batch, strategy)]
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True) as process:
        try:
            yield Generator(process)
        finally:
            process.kill()


def served(samples: Sequence[Sample]) -> list[Sample]:
    return [sample for sample in samples if sample.outcome == "ok"]


def percentile(samples: Sequence[Sample], share: float) -> float:
    latencies = sorted(sample.latency for sample in samples)
    return latencies[math.ceil(share * len(latencies)) - 1] if latencies else math.nan


def milliseconds(samples: Sequence[Sample], *shares: float) -> list[str]:
    return [f"{percentile(samples, share) * 1e3:,.0f}" for share in shares]


def heaps(cluster: Cluster) -> list[int]:
    return [memory(it.process.pid, "RssAnon") for it in cluster.coordinators + cluster.workers]


def watched(cluster: Cluster, load: Generator, *order: object) -> tuple[list[Sample], list[int]]:
    """Also returns each node's peak heap meanwhile."""
    peaks = heaps(cluster)
    with ThreadPoolExecutor(1) as pool:
        samples = pool.submit(load.order, *order)
        while not samples.done():
            time.sleep(0.1)
            peaks = [max(pair) for pair in zip(peaks, heaps(cluster), strict=True)]
    return samples.result(), peaks


def leadership(cluster: Cluster) -> tuple[str, int]:
    """The catalog's leader, and the sum of the shards' terms."""
    status = cluster.coordinators[0].call("cluster")
    return status["leader"], sum(shard["term"] for shard in status["shards"])


def await_steady_leaders(cluster: Cluster) -> None:
    """Leadership is evened out for some seconds after a collection is created."""
    before = None
    while before != (before := leadership(cluster)):
        time.sleep(3)


def recovery_s(after: Sequence[Sample], normal_s: float) -> float:
    for first in range(len(after) - NORMAL_IN_A_ROW + 1):
        row = after[first : first + NORMAL_IN_A_ROW]
        if all(sample.outcome == "ok" and sample.latency <= normal_s for sample in row):
            return row[0].due - FLOOD_S
    return math.inf


def flooded(run: Run, cluster: Cluster, load: Generator) -> Iterator[list[object]]:
    capacity = load.capacity()
    yield ["requests a second that it can serve", f"{capacity:,.1f}"]
    calm_phase = (CALM_SHARE * capacity, max(CALM_S, 3 * NORMAL_IN_A_ROW / CALM_SHARE / capacity))
    calm, heaps_before = watched(cluster, load, "open", *calm_phase)
    leader, terms = leadership(cluster)
    samples, peaks = watched(cluster, load, "open", OVERLOAD * capacity, FLOOD_S, *calm_phase)
    new_leader, new_terms = leadership(cluster)

    flood = [sample for sample in samples if sample.due < FLOOD_S]
    refused = [sample for sample in flood if sample.outcome == REFUSED]
    errors = Counter(it.outcome for it in samples if it.outcome not in ("ok", REFUSED))
    # What is sent or served after the flood's end does not count towards its rates.
    offered = sum(it.due + it.lag < FLOOD_S for it in flood) / FLOOD_S
    goodput = sum(it.due + it.latency < FLOOD_S for it in served(flood)) / FLOOD_S
    recovery = recovery_s(samples[len(flood) :], 2 * percentile(calm, 0.99))
    yield [f"offered a second, for {FLOOD_S} s", f"{offered:,.1f}"]
    yield ["served a second", f"{goodput:,.1f}"]
    yield ["refused with 429 a second", f"{len(refused) / FLOOD_S:,.1f}"]
    yield ["other errors", dict(errors) or 0]
    for what, group in (("before", calm), ("served", served(flood)), ("refused", refused)):
        yield [f"median and p99 in ms, {what}", " and ".join(milliseconds(group, 0.5, 0.99))]
    yield ["elections in shards", new_terms - terms]
    yield ["the catalog's leader", "the same" if new_leader == leader else "another"]
    count = len(cluster.coordinators)
    for role, nodes in (("coordinator", slice(count)), ("worker", slice(count, None))):
        before, during = max(heaps_before[nodes]) >> 20, max(peaks[nodes]) >> 20
        yield [f"peak heap of a {role} in MiB, before and during", f"{before} and {during}"]
    yield ["seconds until latency is normal again", f"{recovery:.1f}"]

    growth = max(peak - before for peak, before in zip(peaks, heaps_before, strict=True))
    for is_broken, what in (
        (
            offered < 0.95 * OVERLOAD * capacity,
            f"the generator offered only {offered:.0f} a second",
        ),
        (not refused, "nothing was refused with 429"),
        (bool(errors), f"there were errors other than 429: {dict(errors)}"),
        (goodput < capacity / 2, f"it served {goodput:.1f} a second, of {capacity:.1f} before"),
        ((new_leader, new_terms) != (leader, terms), "leaders changed"),
        (growth > MOST_HEAP_GROWTH, f"a node's heap grew by {growth >> 20} MiB"),
        (recovery > MOST_RECOVERY_S, f"latency took {recovery:.1f} s to become normal"),
    ):
        if is_broken:
            run.failures.append(f"at {OVERLOAD} times capacity, {what}")


def paused(run: Run, cluster: Cluster, load: Generator, rate: float) -> Iterator[list[object]]:
    leaders = [shard["leader"] for shard in cluster.coordinators[0].call("cluster")["shards"]]
    victim = max(cluster.workers, key=lambda worker: leaders.count(worker.address))
    before = load.order("open", rate, ONSET_S)
    victim.process.send_signal(signal.SIGSTOP)
    during = load.order("open", rate, PAUSE_S)
    victim.process.send_signal(signal.SIGCONT)
    after = load.order("open", rate, ONSET_S)
    for when, samples in (
        ("before the pause", before),
        (f"its first {ONSET_S} s", [it for it in during if it.due < ONSET_S]),
        (f"its other {PAUSE_S - ONSET_S} s", [it for it in during if it.due >= ONSET_S]),
        ("the whole pause", during),
        (f"the {ONSET_S} s after it", after),
    ):
        failed = len(samples) - len(served(samples))
        yield [when, len(samples), failed, *milliseconds(samples, 0.5, 0.99, 1)]

    if errors := Counter(it.outcome for it in during + after if it.outcome != "ok"):
        run.failures.append(f"with a worker paused, searches failed: {dict(errors)}")
    if (p99 := percentile(during, 0.99)) >= MOST_PAUSED_P99_S:
        run.failures.append(f"with a worker paused, the p99 of searches is {p99:.2f} s")


def measure(run: Run) -> None:
    (data,) = run.sets
    with started(run, 3, 3) as cluster:
        run.summary("import", "c", data.base, "--shards", 3, "--replicas", 3, *cluster.flags)
        await_steady_leaders(cluster)
        with generator(run, cluster, data, HEAVY_BATCH, "exact") as load:
            title = (
                f"{OVERLOAD} times capacity on {data.name}: {HEAVY_BATCH} exact queries a request"
            )
            run.table(title, ["", "measured"], flooded(run, cluster, load))
        with generator(run, cluster, data, 1, "fast") as load:
            rate = min(PAUSE_RATE, math.ceil(CALM_SHARE * load.capacity()))
            title = f"One worker of three paused, a shard's leader: {rate} searches a second"
            header = ["", "searches", "failed", "median, ms", "p99, ms", "longest, ms"]
            run.table(title, header, paused(run, cluster, load, rate))
