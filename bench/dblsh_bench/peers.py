"""`fast` against FAISS's approximate indexes, each swept to its best setting, on one thread."""

import math
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import faiss

from . import plots
from .curves import Curve
from .files import DataSet, Matrix, read_ivecs, recall
from .flat import floats, timed_search
from .run import Run, micros

KS = (50, 10)
TARGETS = (0.88, 0.94, 0.975, 0.992)
#: A sweep ends once it passes the highest recall that is compared.
ENOUGH = 0.991
CORES = os.cpu_count() or 1
DBLSH, AVX2, IVF, HNSW = "dblsh", "dblsh, AVX2 kernel", "FAISS IVF-PQ fast scan", "FAISS HNSW"


@dataclass
class Contest:
    data: DataSet
    #: By k and name.
    curves: dict[int, dict[str, Curve]]


def built(description: str, base: Matrix, threads: int) -> faiss.Index:
    faiss.omp_set_num_threads(threads)
    index = faiss.index_factory(base.shape[1], description)
    if threads > 1 and (lists := faiss.try_extract_index_ivf(index)):
        lists.cp.max_points_per_centroid = 64
    index.train(base)
    index.add(base)
    return index


def ivf_pq(base: Matrix, is_large: bool) -> faiss.Index:
    """The smaller one is built on one thread, and trained as FAISS does by default."""
    lists = 2 ** round(math.log2(math.sqrt(len(base)))) * (4 if is_large else 1)
    return built(f"IVF{lists},PQ{base.shape[1] // 2}x4fs,RFlat", base, CORES if is_large else 1)


def sweep(curve: Curve, first: int, last: int, ask: Callable[[int], tuple[float, float]]) -> None:
    """Raises one parameter by half at a time, until recall is enough or has stopped rising."""
    value, before = first, 0.0
    while True:
        found, took = ask(value)
        curve.points.append((found, took))
        if found >= ENOUGH or found < before + 0.0005 or value >= last:
            return
        value, before = min(last, math.ceil(value * 1.5)), found


def contest(run: Run, data: DataSet) -> Contest:
    (base, queries), truth = floats(data), read_ivecs(data.truth)
    result = Contest(data, {k: {it: Curve(it) for it in (DBLSH, IVF, HNSW, AVX2)} for k in KS})
    space = faiss.ParameterSpace()

    def asker(index: faiss.Index, k: int, name: str) -> Callable[[int], tuple[float, float]]:
        def ask(value: int) -> tuple[float, float]:
            space.set_index_parameter(index, name, value)
            took, ids = timed_search(index, queries, k)
            return recall(ids, truth), took

        return ask

    for is_large in (False, True):
        index = ivf_pq(base, is_large)
        count = faiss.extract_index_ivf(index).nlist
        for k in KS:
            for factor in (2, 4, 8) if k >= 50 else (3, 6, 12):
                index.k_factor = factor
                sweep(result.curves[k][IVF], max(2, count // 128), count, asker(index, k, "nprobe"))

    for k in KS:
        for target in TARGETS:
            flags = (run.repeated(data, 5), "-k", k, "--recall", target, "--threads", 1)
            summary = run.knn(*flags)
            result.curves[k][DBLSH].points.append((summary["recall"], micros(summary)))
            if k == KS[0] and summary["kernel"] == "avx512" and target < 0.95:
                summary = run.knn(*flags, env={"DBLSH_KERNEL": "avx2"})
                result.curves[k][AVX2].points.append((summary["recall"], micros(summary)))

    index = built("HNSW16", base, CORES)
    for k in KS:
        sweep(result.curves[k][HNSW], k, 1000, asker(index, k, "efSearch"))
    return result


def measure(run: Run) -> None:
    contests: list[Contest] = []

    def speeds() -> Iterator[list[object]]:
        for data in run.sets:
            contests.append(contest(run, data))
            cases = [(k, wanted, DBLSH) for k in KS for wanted in (0.95, 0.99)]
            # Without AVX-512, the AVX2 kernel is what the other rows show.
            cases += [(50, 0.95, AVX2)] if contests[-1].curves[50][AVX2].points else []
            for k, wanted, name in cases:
                curves = contests[-1].curves[k]
                ours, *theirs = (curves[it].micros_at(wanted) for it in (name, IVF, HNSW))
                cells = [f"{it:.0f}" if it < math.inf else "not reached" for it in (ours, *theirs)]
                label = data.name + (", AVX2 kernel" if name == AVX2 else "")
                yield [label, k, wanted, *cells, f"{min(theirs) / ours:.2f}"]

    header = ["set", "k", "recall", "dblsh", "IVF-PQ", "HNSW", "dblsh's speed over the best"]
    run.table("Microseconds a query at equal recall", header, speeds())
    panels = {(f"k={k}", it.data.name): list(it.curves[k].values()) for k in KS for it in contests}
    plots.speed_against_recall(panels, run.out / "speed.png")
