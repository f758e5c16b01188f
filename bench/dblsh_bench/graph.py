"""`dblsh graph` beside FAISS and PyNNDescent, build included, and beside `knn` of shuffled rows."""

import time
from collections.abc import Iterator
from dataclasses import dataclass

import faiss
import numpy as np
from pynndescent import NNDescent

from .files import DataSet, Matrix, exact_top_100, map_bin, read_floats, write_bin
from .peer_indexes.faiss_indexes import built, pq_codes, root_lists
from .peer_indexes.peer import CORES
from .run import Run, micros

SETS = ("glosses", "sift1m", "tokens")
K = 15
#: The rows on which recalls are measured, and those on which FAISS's settings are timed.
SAMPLE, TIMED = 1000, 4000
#: The shuffled rows that `knn` answers. They fill its longest window.
SHUFFLED = 1 << 18
ROUNDS = 3
#: How many times as fast as the better peer, and as `knn`, the graph has to be.
PROMISED = {"glosses": (2.0, 1.3), "sift1m": (2.0, 1.3)}


@dataclass
class Judge:
    """The recall of a graph on a sample of its rows. A tie with the k-th neighbour counts."""

    base: Matrix
    rows: Matrix

    def __post_init__(self) -> None:
        nearest = exact_top_100(self.base, self.base[self.rows])[:, : K + 1]
        self.limits = self.squares(nearest).max(axis=1, keepdims=True) * (1 + 1e-6)

    def squares(self, found: Matrix) -> Matrix:
        offsets = self.base[found].astype(np.float64) - self.base[self.rows, None]
        squares: Matrix = (offsets**2).sum(axis=2)
        return squares

    def recall(self, found: Matrix) -> float:
        """`found` has the neighbours of the sampled rows, with or without the rows themselves."""
        hits = (self.squares(found) <= self.limits) & (found >= 0) & (found != self.rows[:, None])
        return float(np.minimum(hits.sum(axis=1), K).mean() / K)


def faiss_settings(index: faiss.Index, judge: Judge, recall: float) -> Iterator[tuple[int, int]]:
    """For each factor of refining, the fewest lists that reach the recall."""
    lists, queries = faiss.extract_index_ivf(index), judge.base[judge.rows]
    for factor in (2, 4, 8):
        low, high = 0, lists.nlist // 2 + 1
        while high - low > max(1, low // 20):
            lists.nprobe, index.k_factor = min((low + high) // 2, 2 * low + 8), factor
            if judge.recall(index.search(queries, K + 1)[1]) >= recall:
                high = lists.nprobe
            else:
                low = lists.nprobe
        if high <= lists.nlist // 2:
            yield high, factor


def with_faiss(judge: Judge, recall: float) -> tuple[float, str]:
    """The seconds of the best settings. The time to find those is not counted."""
    base, choices = judge.base, []
    timed = base[len(base) // 2 :][:TIMED]
    for lists in (root_lists(len(base)), 4 * root_lists(len(base))):
        start = time.perf_counter()
        index = built(f"IVF{lists},{pq_codes(base.shape[1])},RFlat", base, CORES)
        build_s = time.perf_counter() - start
        for probes, factor in list(faiss_settings(index, judge, recall)):
            faiss.extract_index_ivf(index).nprobe, index.k_factor = probes, factor
            start = time.perf_counter()
            index.search(timed, K + 1)
            expected = build_s + (time.perf_counter() - start) * len(base) / len(timed)
            choices.append((expected, build_s, lists, probes, factor, index))
    _, build_s, lists, probes, factor, index = min(choices, key=lambda choice: choice[0])
    faiss.extract_index_ivf(index).nprobe, index.k_factor = probes, factor
    start = time.perf_counter()
    found = [index.search(base[at : at + 16_384], K + 1)[1] for at in range(0, len(base), 16_384)]
    seconds = build_s + time.perf_counter() - start
    reached = judge.recall(np.concatenate(found)[judge.rows])
    return seconds, f"{seconds:.0f} s at {reached:.3f} ({probes} of {lists} lists)"


def with_descent(judge: Judge, recall: float, to_beat: float) -> tuple[float, str]:
    """Widens the graph until it has the recall or is too slow to matter. Compiling is left out."""
    NNDescent(judge.base[:5000], n_neighbors=K + 1, n_jobs=CORES, random_state=0)
    for width in (K + 1, 20, 24, 28, 32, 40, 48, 64, 96, 128):
        start = time.perf_counter()
        index = NNDescent(judge.base, n_neighbors=width, n_jobs=CORES, random_state=0)
        seconds = time.perf_counter() - start
        reached = judge.recall(index.neighbor_graph[0][judge.rows, : K + 1])
        if reached >= recall or seconds > to_beat:
            break
    words = f"{seconds:.0f} s at {reached:.3f} (n_neighbors={width})"
    return seconds if reached >= recall else np.inf, words


def row(run: Run, data: DataSet) -> list[object]:
    base, random, output = read_floats(data.base), np.random.default_rng(0), run.scratch / "g.npy"
    judge = Judge(base, random.choice(len(base), SAMPLE, replace=False))
    shuffled = map_bin(data.base)[random.permutation(len(base))[:SHUFFLED]]
    queries = write_bin(run.scratch / "shuffled", shuffled)

    def one_round() -> tuple[float, float]:
        start = time.perf_counter()
        graph = run.summary("graph", data.base, "-k", K, "--threads", CORES, "-o", output)
        seconds = time.perf_counter() - start
        knn = run.summary("knn", data.base, queries, "-k", K + 1, "--threads", CORES)
        return seconds, micros(knn) / micros(graph)

    seconds, against_knn = np.median([one_round() for _ in range(ROUNDS)], axis=0)
    recall = judge.recall(np.load(output)[judge.rows])
    faiss_s, faiss_words = with_faiss(judge, recall)
    descent_s, descent_words = with_descent(judge, recall, faiss_s)

    ratios = min(faiss_s, descent_s) / seconds, against_knn
    if data.name in PROMISED and any(np.less(ratios, PROMISED[data.name])):
        run.failures.append(f"the graph of {data.name} has the ratios {np.round(ratios, 2)}")
    own = f"{seconds:.1f} s at {recall:.3f}"
    return [data.name, own, faiss_words, descent_words, *(f"{ratio:.2f}" for ratio in ratios)]


def measure(run: Run) -> None:
    header = ["set", "dblsh", "FAISS IVF-PQ", "PyNNDescent", "against the better", "against `knn`"]
    run.table(f"The graph at k={K}, with its recall", header, (row(run, it) for it in run.sets))
