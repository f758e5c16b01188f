"""One kind of workload under one combination of options, and its recall as NumPy counts it."""

import itertools
import json
from dataclasses import astuple, dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from .files import DataSet, Matrix, map_bin, read_ivecs, write_bin
from .run import Run, Summary
from .workloads import Kind, Source, Workload

KS, RECALLS, METRICS = (1, 10, 100), (0.9, 0.95, 0.99), ("l2", "cosine", "dot")
#: The filter keeps one in so many rows, at random.
PARTS = 4
ALLOWANCE = 0.01
BLOCK = 250


@dataclass(frozen=True)
class Options:
    k: int
    recall: float
    metric: str
    shards: int
    is_filtered: bool

    @property
    def cells(self) -> list[object]:
        return [self.k, self.recall, self.metric, self.shards, "yes" if self.is_filtered else "no"]


HEADER = ["kind", "k", "asked", "metric", "shards", "filter"]


def pairwise(kinds: int) -> list[list[Options]]:
    """Three combinations for each kind, in which any two factors meet with all their values."""

    def options(kind: int, turn: int) -> Options:
        recall, metric = RECALLS[(turn + kind) % 3], METRICS[(turn + kind // 3) % 3]
        return Options(
            KS[turn], recall, metric, 4 if (turn + kind) % 2 else 1, turn == kind // 4 % 3
        )

    plan = [[options(kind, turn) for turn in range(3)] for kind in range(kinds)]
    rows = [(kind, *astuple(it)) for kind, own in enumerate(plan) for it in own]
    for left, right in itertools.combinations(zip(*rows, strict=True), 2):
        if len(set(zip(left, right, strict=True))) != len(set(left)) * len(set(right)):
            raise ValueError("some pair of factors is not covered")
    return plan


def made(kind: Kind, data: DataSet, other: Matrix, rows: int, queries: int) -> Workload:
    """The kind, from up to `rows` rows that are spread over the set."""
    random, whole = np.random.default_rng(5), map_bin(data.base)
    picks = random.permutation(len(whole))[: rows + queries]
    own = whole[picks].astype(np.float32)
    # Tiled or cut to the set's dimensions.
    foreign = other[: rows + queries, np.arange(own.shape[1]) % other.shape[1]].astype(np.float32)
    foreign *= (
        np.linalg.norm(own[:5000], axis=1).mean() / np.linalg.norm(foreign[:5000], axis=1).mean()
    )
    return kind(Source(own[queries:], own[:queries], foreign, random))


class Trial:
    def __init__(self, run: Run, name: str, workload: Workload, options: Options) -> None:
        self.run, self.name, self.workload, self.options = run, name, workload, options
        self.queries = workload.queries.astype(np.float32)
        self.rows = workload.rows.astype(np.float32, copy=False)
        self.parts = np.random.default_rng(6).integers(PARTS, size=len(self.rows))
        self.gone = np.zeros(len(self.rows), bool) if workload.gone is None else workload.gone

    @cached_property
    def files(self) -> tuple[Path, Path]:
        vectors = pa.FixedSizeListArray.from_arrays(self.rows.reshape(-1), self.rows.shape[1])
        table = pa.table({"vector": vectors, "part": self.parts, "gone": self.gone})
        base = self.run.scratch / "rows.parquet"
        pq.write_table(table, base, compression="none", use_dictionary=False)
        return base, write_bin(self.run.scratch / "queries", self.queries)

    def filter(self, *, is_served: bool) -> dict[str, object]:
        """`knn` cannot delete, and hides the rows instead."""
        hides = self.workload.gone is not None and not (is_served and self.workload.is_deleted)
        return {
            **({"part": 0} if self.options.is_filtered else {}),
            **({"gone": False} if hides else {}),
        }

    def job(self, *words: object, is_served: bool) -> tuple[float, Summary]:
        """Runs `knn` or `search`, and notes it if the recall falls short."""
        ids, conditions = self.run.scratch / "found.ivecs", self.filter(is_served=is_served)
        flags = ("-k", self.options.k, "--recall", self.options.recall, "-o", ids)
        matching = ("--filter", json.dumps(conditions)) if conditions else ()
        summary = self.run.summary(*words, *flags, *matching)
        recall = float(self.recalls(np.arange(len(self.queries)), read_ivecs(ids)).mean())
        self.expect(recall, ALLOWANCE, str(words[0]))
        return recall, summary

    def knn(self) -> tuple[float, Summary]:
        return self.job("knn", *self.files, *self.index_flags, is_served=False)

    @property
    def index_flags(self) -> tuple[object, ...]:
        return "--metric", self.options.metric, "--shards", self.options.shards

    def expect(self, recall: float, allowance: float, how: str) -> None:
        if recall < self.options.recall - allowance:
            self.run.failures.append(f"{self.name}, {self.options}, {how}: {recall:.4f}")

    def recalls(self, which: Matrix, found: Matrix) -> Matrix:
        """Of each of some queries. A row that ties with the k-th is as good as that one."""
        limits = self._limits[which, None]
        is_near = self._distances(which, found) <= limits + 1e-9 * np.abs(limits)
        is_first = np.diff(np.sort(found, 1), prepend=-1) != 0
        recalls: Matrix = (
            (is_near & self._matches[found]).sum(1) - (~is_first).sum(1)
        ) / self.options.k
        return recalls

    @cached_property
    def _matches(self) -> Matrix:
        matches: Matrix = ~self.gone & ((self.parts == 0) | (not self.options.is_filtered))
        return matches

    def _scaled(self, vectors: Matrix) -> Matrix:
        if self.options.metric != "cosine":
            return vectors
        unit: Matrix = vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)
        return unit

    def _distances(self, which: Matrix, ids: Matrix) -> Matrix:
        """In float64."""

        def of_block(first: int) -> Matrix:
            queries = self._scaled(
                self.queries[which[first : first + BLOCK], None].astype(np.float64)
            )
            rows = self._scaled(self.rows[ids[first : first + BLOCK]].astype(np.float64))
            terms = -rows * queries if self.options.metric == "dot" else (rows - queries) ** 2
            sums: Matrix = terms.sum(2)
            return sums

        return np.concatenate([of_block(first) for first in range(0, len(which), BLOCK)])

    @cached_property
    def _limits(self) -> Matrix:
        """Each query's k-th distance."""
        live, k = np.flatnonzero(self._matches), self.options.k
        rows, queries = self._scaled(self.rows[live]), self._scaled(self.queries)
        squares = 0 if self.options.metric == "dot" else np.einsum("ij,ij->i", rows, rows) / 2

        def nearest(first: int) -> Matrix:
            scores = squares - queries[first : first + BLOCK] @ rows.T
            return live[scores.argmin(1)[:, None] if k == 1 else np.argpartition(scores, k)[:, :k]]

        ids = np.concatenate([nearest(first) for first in range(0, len(queries), BLOCK)])
        limits: Matrix = self._distances(np.arange(len(queries)), ids).max(1)
        return limits
