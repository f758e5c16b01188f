"""tokens: `knn` and `serve` against four peers, at the recall that dblsh delivered.

Every timing is of the 1,000 held-out queries, asked once as a batch. Repeating them would favour
whoever groups a batch's queries by the part of the index that they visit.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from .curves import Curve, micros_cell
from .files import DataSet, map_bin, read_ivecs, recall
from .imported import serving
from .peer_indexes.faiss_indexes import IVF_PQ, TOKENS_LISTS, InvertedFile, pq_codes
from .peer_indexes.peer import Peer, Setting
from .peer_indexes.qdrant_index import Qdrant
from .peer_indexes.scann_index import Scann
from .plots import KNN, SERVE, Panels
from .run import Run, micros
from .servers import Cluster
from .sweeps import Contestant, Sweep

K = 10
ASKED = 0.95
#: What `serve` is asked for its curve in the plot.
TARGETS = (0.85, 0.9, ASKED, 0.975, 0.99)
ROUNDS = 3
#: A timing of `serve` is short and needs no build, so each round takes several.
SERVE_TIMINGS = 3


def peers(data: DataSet) -> list[Peer]:
    return [
        InvertedFile(IVF_PQ, TOKENS_LISTS, pq_codes(map_bin(data.base).shape[1])),
        InvertedFile("FAISS IVF-RaBitQ fast scan", TOKENS_LISTS, "RaBitQfs"),
        Scann(),
        Qdrant(),
    ]


def answered(run: Run, truth: Path, *words: object) -> tuple[float, float]:
    """The recall, counted by id as the peers' is, and the microseconds a query."""
    ids = run.scratch / "found.ivecs"
    took = micros(run.summary(*words, "-k", K, "-o", ids))
    return recall(read_ivecs(ids), read_ivecs(truth)), took


def served_curve(run: Run, data: DataSet, cluster: Cluster) -> Curve:
    """Also prints how the same requests fare with the foreign queries."""
    curve = Curve(SERVE)

    def rows() -> Iterator[list[object]]:
        for target in TARGETS:
            search = ("search", "c", "--recall", target, *cluster.flags)
            own = answered(run, data.truth, *search, data.queries)
            foreign = answered(run, data.foreign_truth, *search, data.foreign_queries)
            curve.points.append(own)
            yield [
                target,
                f"{own[0]:.3f}",
                f"{own[1]:.0f}",
                f"{foreign[0]:.3f}",
                f"{foreign[1]:.0f}",
            ]

    header = ["asked", "recall", "microseconds a query", "foreign queries' recall", "their time"]
    run.table(f"`serve` on {data.name}: k={K}, one thread", header, rows())
    return curve


def rematch(
    run: Run, data: DataSet, cluster: Cluster, sweeps: dict[Contestant, Sweep]
) -> tuple[dict[str, tuple[float, float]], list[Sweep]]:
    """The medians of dblsh, and of each peer at the settings that are best near dblsh's recall.

    They take turns, so that a machine whose speed wanders treats them alike.
    """
    ours: dict[str, list[tuple[float, float]]] = defaultdict(list)
    theirs: dict[tuple[str, Setting], list[tuple[float, float]]] = defaultdict(list)
    knn = ("knn", data.base, data.queries, "--threads", 1, "--recall", ASKED)
    search = ("search", "c", data.queries, "--recall", ASKED, *cluster.flags)
    for _ in range(ROUNDS):
        ours[KNN].append(answered(run, data.truth, *knn))
        run.summary(*search, "-k", K)  # This warms it, as the peers are warmed below.
        ours[SERVE] += [answered(run, data.truth, *search) for _ in range(SERVE_TIMINGS)]
        for contestant, sweep in sweeps.items():
            settings = sweep.finalists(points[0][0] for points in ours.values())
            contestant.warm(K, settings)
            for setting in settings:
                theirs[sweep.name, setting].append(contestant.ask(K, setting))

    def middle(points: list[tuple[float, float]]) -> tuple[float, float]:
        return points[0][0], median(took for _, took in points)

    finals = {sweep.name: Sweep(sweep.name) for sweep in sweeps.values()}
    for (name, setting), points in theirs.items():
        finals[name].points[setting] = middle(points)
    return {name: middle(points) for name, points in ours.items()}, list(finals.values())


def at_best(sweep: Sweep, wanted: float) -> tuple[float, str]:
    """The microseconds a query at a recall, and the settings that this lies between."""
    for bracket in sweep.brackets(wanted)[:1]:
        widths = " to ".join(str(setting.width) for setting in bracket)
        return sweep.curve(bracket).micros_at(wanted), f"{widths}, {bracket[0].refine}"
    return math.inf, ""


def standings(ours: dict[str, tuple[float, float]], finals: list[Sweep]) -> Iterator[list[object]]:
    for name, (delivered, took) in ours.items():
        yield [name, f"{delivered:.3f}", f"{took:.0f}", "", ""]
        for sweep in sorted(finals, key=lambda sweep: at_best(sweep, delivered)):
            theirs, setting = at_best(sweep, delivered)
            yield [sweep.name, "the same", micros_cell(theirs), setting, f"{theirs / took:.2f}"]


def compare(run: Run, data: DataSet) -> Panels:
    with serving(run, data, 1, "--threads", 1) as cluster:
        served = served_curve(run, data, cluster)
        contestants = [Contestant(peer, data) for peer in peers(data)]
        sweeps = {contestant: contestant.sweep(K) for contestant in contestants}
        ours, finals = rematch(run, data, cluster, sweeps)
    title = f"{data.name} at the recall that dblsh delivered: k={K}, one thread, {ASKED} asked"
    header = ["index", "recall", "microseconds a query", "width, refine factor"]
    run.table(title, [*header, "dblsh's speed over it"], standings(ours, finals))
    curves = [Curve(KNN, [ours[KNN]]), served, *(sweep.curve() for sweep in sweeps.values())]
    return {(K, data.name): curves}
