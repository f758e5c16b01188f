"""The small sets: `knn` against FAISS's IVF-PQ and HNSW, at two values of k and of the recall."""

from collections.abc import Iterator

from .curves import Curve, micros_cell
from .files import DataSet, map_bin
from .peer_indexes.faiss_indexes import IVF_PQ, Hnsw, InvertedFile, pq_codes, root_lists
from .peer_indexes.peer import CORES, Peer
from .plots import KNN, Panels
from .run import Run, micros
from .sweeps import Contestant

KS = (50, 10)
TARGETS = (0.88, 0.94, 0.975, 0.992)
AVX2 = f"{KNN}, AVX2 kernel"


def peers(data: DataSet) -> list[Peer]:
    rows, dim = map_bin(data.base).shape
    lists, codes = root_lists(rows), pq_codes(dim)
    return [
        InvertedFile(IVF_PQ, lists, codes),
        InvertedFile(IVF_PQ, 4 * lists, codes, CORES),
        Hnsw(),
    ]


def contest(run: Run, data: DataSet, contestants: list[Contestant], k: int) -> dict[str, Curve]:
    curves = {name: Curve(name) for name in (KNN, AVX2, IVF_PQ, Hnsw.name)}
    for target in TARGETS:
        flags = (run.repeated(data, 5), "-k", k, "--recall", target, "--threads", 1)
        summary = run.knn(*flags)
        curves[KNN].points.append((summary["recall"], micros(summary)))
        if k == KS[0] and summary["kernel"] == "avx512" and target < 0.98:
            summary = run.knn(*flags, env={"DBLSH_KERNEL": "avx2"})
            curves[AVX2].points.append((summary["recall"], micros(summary)))
    for contestant in contestants:
        curves[contestant.peer.name].points += contestant.sweep(k).curve().points
    return curves


def compare(run: Run, sets: list[DataSet]) -> Panels:
    panels: Panels = {}

    def rows(data: DataSet) -> Iterator[list[object]]:
        contestants = [Contestant(peer, data) for peer in peers(data)]
        for k in KS:
            curves = contest(run, data, contestants, k)
            panels[k, data.name] = list(curves.values())
            # Without AVX-512, the AVX2 kernel is what the other rows show.
            held_back = [(0.95, AVX2)] if curves[AVX2].points else []
            for wanted, name in [(0.95, KNN), (0.99, KNN), *held_back]:
                times = [curves[it].micros_at(wanted) for it in (name, IVF_PQ, Hnsw.name)]
                ratios = (f"{other / times[0]:.2f}" for other in (times[1], min(times[1:])))
                label = data.name + name.removeprefix(KNN)
                yield [label, k, wanted, *map(micros_cell, times), *ratios]

    header = ["set", "k", "recall", "dblsh", "IVF-PQ", "HNSW"]
    header += ["dblsh's speed over IVF-PQ", "over the best"]
    all_rows = (row for data in sets for row in rows(data))
    run.table("Microseconds a query at equal recall", header, all_rows)
    return panels
