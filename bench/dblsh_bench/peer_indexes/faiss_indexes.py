"""FAISS's inverted files with fast-scan codes, and its HNSW."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import faiss

from ..files import DataSet, Matrix, read_floats
from ..flat import flat_index, timed_search
from .peer import CORES, Peer, Search, Setting

IVF_PQ = "FAISS IVF-PQ fast scan"
#: The lists of the inverted files on tokens.
TOKENS_LISTS = 4096


def root_lists(rows: int) -> int:
    """The power of two that is nearest to the square root of the rows."""
    return 1 << round(math.log2(rows) / 2)


def pq_codes(dim: int) -> str:
    return f"PQ{dim // 2}x4fs"


def built(description: str, base: Matrix, threads: int) -> faiss.Index:
    """On one thread it is trained as FAISS does by default, and otherwise on a smaller sample."""
    faiss.omp_set_num_threads(threads)
    index = faiss.index_factory(base.shape[1], description)
    if threads > 1 and (lists := faiss.try_extract_index_ivf(index)):
        lists.cp.max_points_per_centroid = 64
    index.train(base)
    index.add(base)
    return index


@lru_cache(maxsize=1)
def full_vectors(data: DataSet) -> faiss.Index:
    """One copy for all inverted files of a set, so that they fit in memory together."""
    return flat_index(read_floats(data.base))


@dataclass
class InvertedFile(Peer):
    """`IVF{lists},{codes},RFlat`. Only the lists are kept on disk, since the rest is the base."""

    name: str
    lists: int
    codes: str
    build_threads: int = 1

    def __post_init__(self) -> None:
        self.key = f"faiss-IVF{self.lists}-{self.codes}"

    def build(self, base: Matrix, folder: Path) -> None:
        index = built(f"IVF{self.lists},{self.codes}", base, self.build_threads)
        faiss.write_index(index, str(folder / "index"))

    def load(self, data: DataSet, folder: Path) -> Search:
        lists, vectors = faiss.read_index(str(folder / "index")), full_vectors(data)
        index = faiss.IndexRefine(lists, vectors)

        def search(queries: Matrix, k: int, setting: Setting) -> tuple[float, Matrix]:
            lists.nprobe, index.k_factor = setting
            return timed_search(index, queries, k)

        return search

    def widths(self, k: int) -> tuple[int, int]:
        return max(2, self.lists // 1024), self.lists

    def refines(self, k: int) -> Sequence[int]:
        if self.codes.startswith("RaBitQ"):
            return 3, 5, 8, 12, 20
        return (2, 4, 8) if k >= 50 else (2, 3, 6, 12)


class Hnsw(Peer):
    name, key = "FAISS HNSW", "faiss-HNSW16"

    def build(self, base: Matrix, folder: Path) -> None:
        faiss.write_index(built("HNSW16", base, CORES), str(folder / "index"))

    def load(self, data: DataSet, folder: Path) -> Search:
        index = faiss.read_index(str(folder / "index"))

        def search(queries: Matrix, k: int, setting: Setting) -> tuple[float, Matrix]:
            index.hnsw.efSearch = setting.width
            return timed_search(index, queries, k)

        return search

    def widths(self, k: int) -> tuple[int, int]:
        return k, 1000

    def refines(self, k: int) -> Sequence[int]:
        return (0,)
