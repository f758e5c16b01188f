"""Qdrant's HNSW over vectors quantized to 8 bits, in this process and in one segment."""

import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import qdrant_edge as edge

from ..files import DataSet, Matrix
from .peer import Peer, Search, Setting, micros_since

#: Qdrant's own defaults.
LINKS, EF_CONSTRUCT = 16, 100
UPSERT_ROWS = 4096
#: No segment here reaches this size.
SEGMENT_KB = 1 << 30


class Qdrant(Peer):
    """For rows of unit length, which the inner product ranks as the Euclidean distance does."""

    name, key = "Qdrant HNSW, 8-bit", f"qdrant-HNSW{LINKS}-int8"

    def build(self, base: Matrix, folder: Path) -> None:
        config = edge.EdgeConfig(
            vectors=edge.EdgeVectorParams(base.shape[1], edge.Distance.Dot),
            hnsw_config=edge.HnswIndexConfig(
                LINKS, EF_CONSTRUCT, full_scan_threshold=10, max_indexing_threads=self.build_threads
            ),
            quantization_config=edge.ScalarQuantizationConfig(
                edge.ScalarType.Int8, memory=edge.Memory.Pinned
            ),
            optimizers=edge.EdgeOptimizersConfig(
                default_segment_number=1, max_segment_size=SEGMENT_KB, indexing_threshold=1
            ),
            max_search_threads=1,
            wal_enabled=False,
        )
        shard = edge.EdgeShard.create(str(folder / "shard"), config)
        for first in range(0, len(base), UPSERT_ROWS):
            rows = enumerate(base[first : first + UPSERT_ROWS].tolist(), first)
            shard.update(edge.UpdateOperation.upsert_points([edge.Point(*row) for row in rows]))
        shard.optimize()
        if shard.info().indexed_vectors_count != len(base):
            raise RuntimeError("Qdrant left some rows out of its graph")
        shard.flush()
        shard.close()

    def load(self, data: DataSet, folder: Path) -> Search:
        shard = edge.EdgeShard.load(str(folder / "shard"))

        def search(queries: Matrix, k: int, setting: Setting) -> tuple[float, Matrix]:
            """Turning arrays into requests and replies into arrays is not timed."""
            rescoring = edge.QuantizationSearchParams(
                rescore=setting.refine > 0, oversampling=max(1, setting.refine)
            )
            params = edge.SearchParams(hnsw_ef=setting.width, quantization=rescoring)
            nearest = map(edge.Query.Nearest, queries.tolist())
            batch = edge.QueryBatchRequest(
                [edge.QueryRequest(k, query=query, params=params) for query in nearest]
            )
            start = time.perf_counter()
            replies = shard.query_batch(batch)
            took = micros_since(start, queries)
            return took, np.array([[point.id for point in reply] for reply in replies])

        return search

    def widths(self, k: int) -> tuple[int, int]:
        return k, 1000

    def refines(self, k: int) -> Sequence[int]:
        return 0, 1, 2, 3
