"""Google's ScaNN: a partition, anisotropic 4-bit codes, and reordering by the full vectors."""

import time
from collections.abc import Sequence
from pathlib import Path

from scann import scann_ops_pybind

from ..files import DataSet, Matrix
from .peer import Peer, Search, Setting, micros_since

LEAVES = 4096
TRAINING_ROWS = 64 * LEAVES


class Scann(Peer):
    """For rows of unit length, which the inner product ranks as the Euclidean distance does."""

    name, key = "ScaNN", f"scann-{LEAVES}-ah2"

    def build(self, base: Matrix, folder: Path) -> None:
        # The numbers of neighbours, of leaves to search and of rows to reorder are only defaults.
        builder = scann_ops_pybind.builder(base, 10, "dot_product")
        builder.set_n_training_threads(self.build_threads)
        builder.tree(LEAVES, 16, TRAINING_ROWS, spherical=True, quantize_centroids=True)
        builder.score_ah(2, anisotropic_quantization_threshold=0.2)
        builder.reorder(100).build().serialize(str(folder), relative_path=True)

    def load(self, data: DataSet, folder: Path) -> Search:
        searcher = scann_ops_pybind.load_searcher(str(folder))

        def search(queries: Matrix, k: int, setting: Setting) -> tuple[float, Matrix]:
            start = time.perf_counter()
            ids = searcher.search_batched(queries, k, setting.refine * k, setting.width)[0]
            return micros_since(start, queries), ids

        return search

    def widths(self, k: int) -> tuple[int, int]:
        return 4, LEAVES

    def refines(self, k: int) -> Sequence[int]:
        return 3, 5, 8, 12, 20
