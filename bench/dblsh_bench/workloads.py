"""Kinds of rows and queries on which a recall is hard to deliver, made from the real sets."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .files import Matrix


@dataclass(frozen=True)
class Source:
    """What a kind is made from."""

    rows: Matrix
    #: As many held-out rows as there are to be queries.
    queries: Matrix
    #: Rows of another set, with the dimensions and the mean length of this one.
    other: Matrix
    random: np.random.Generator

    def noisy(self, rows: Matrix, share: float) -> Matrix:
        """With noise of `share` times the rows' own deviation."""
        deviation = np.float32(share * np.sqrt(self.rows[:5000].var(0).mean()))
        noisy: Matrix = rows + deviation * self.random.standard_normal(rows.shape, np.float32)
        return noisy

    def drawn(self, rows: Matrix) -> Matrix:
        """One of `rows` for each query."""
        drawn: Matrix = rows[self.random.integers(len(rows), size=len(self.queries))]
        return drawn


@dataclass(frozen=True)
class Workload:
    rows: Matrix
    queries: Matrix
    #: For each row, whether it is deleted after the import, or else hidden by a filter.
    gone: Matrix | None = None
    is_deleted: bool = False


def every_row_twice(it: Source) -> Workload:
    return Workload(np.tile(it.rows[: len(it.rows) // 2], (2, 1)), it.queries)


def near_copies(it: Source) -> Workload:
    """Twenty of each row, as chunks of one document are."""
    return Workload(it.noisy(np.repeat(it.rows[: len(it.rows) // 20], 20, 0), 0.1), it.queries)


def augmentations(it: Source) -> Workload:
    """Each image also moved by a pixel in four directions."""
    side, rows = int(np.sqrt(it.rows.shape[1])), it.rows[: len(it.rows) // 5]
    moved = [np.roll(rows, step, 1) for step in (0, 1, -1, side, -side)]
    return Workload(np.concatenate(moved), it.queries)


def masked_queries(it: Source) -> Workload:
    dim = it.rows.shape[1]
    return Workload(it.rows, it.noisy(it.queries * (np.arange(dim) < dim // 2), 0.01))


def averaged_queries(it: Source) -> Workload:
    return Workload(it.rows, np.mean([it.drawn(it.queries) for _ in range(4)], 0))


def noisy_queries(it: Source) -> Workload:
    return Workload(it.rows, it.noisy(it.queries, 2))


def queries_of_another_set(it: Source) -> Workload:
    return Workload(it.rows, it.other[: len(it.queries)])


def mixture_of_sets(it: Source) -> Workload:
    count = len(it.queries)
    rows = np.concatenate([it.rows[: len(it.rows) // 2], it.other[count:][: len(it.rows) // 2]])
    return Workload(rows, it.drawn(np.concatenate([it.queries, it.other[:count]])))


def hard_queries_last(it: Source) -> Workload:
    """Near-copies of stored rows, and then a fifth that are averages with noise."""
    queries, hard = it.noisy(it.drawn(it.rows), 0.05), len(it.queries) // 5
    queries[-hard:] = it.noisy(averaged_queries(it).queries[:hard], 1)
    return Workload(it.rows, queries)


def drift(it: Source) -> Workload:
    """The queries move ever farther from the rows, towards another set."""
    share = np.linspace(0, 0.8, len(it.queries), dtype=np.float32)[:, None]
    return Workload(it.rows, (1 - share) * it.queries + share * it.other[: len(it.queries)])


def surroundings_hidden(it: Source) -> Workload:
    """Space is cut into 200 cells. The queries come from a tenth of those, whose rows are gone."""
    centres = it.rows[:200]
    gone = (it.rows @ centres.T - (centres**2).sum(1) / 2).argmax(1) % 10 == 0
    return Workload(it.rows, it.noisy(it.drawn(it.rows[gone]), 0.1), gone)


def surroundings_deleted(it: Source) -> Workload:
    hidden = surroundings_hidden(it)
    return Workload(hidden.rows, hidden.queries, hidden.gone, is_deleted=True)


def longest_rows_deleted(it: Source) -> Workload:
    """Lengths vary widely, and the longest tenth is gone."""
    rows = it.rows * it.random.lognormal(0, 0.5, (len(it.rows), 1)).astype(np.float32)
    lengths = np.linalg.norm(rows, axis=1)
    return Workload(rows, it.queries, lengths > np.quantile(lengths, 0.9), is_deleted=True)


def opposite_queries(it: Source) -> Workload:
    """Each query is mirrored through the rows' mean."""
    return Workload(it.rows, 2 * it.rows.mean(0) - it.queries)


def rare_outliers(it: Source) -> Workload:
    """One row in 200 lies far out, in whichever leaf. A fifth of the queries lie near those."""
    rows, queries = it.rows.copy(), it.queries.copy()
    rows[::200] = it.noisy(rows[::200], 3)
    queries[::5] = it.noisy(it.drawn(rows[::200])[::5], 2)
    return Workload(rows, queries)


def binary_rows(it: Source) -> Workload:
    """Only zeros and ones, so that many distances tie."""
    rows, queries = (np.where(part > it.rows.mean(), 1, 0) for part in (it.rows, it.queries))
    rows[:, 0] = queries[:, 0] = 1
    return Workload(rows, queries)


def analogies_among_popular_rows(it: Source) -> Workload:
    """A few rows are stored thousands of times. Each query is a - b + c."""
    popular = it.rows[it.random.zipf(1.1, len(it.rows)) % len(it.rows)]
    return Workload(popular, it.drawn(it.queries) - it.drawn(it.queries) + it.queries)


Kind = Callable[[Source], Workload]

#: Each kind, the set that it is made from, and the other set that it may draw on.
KINDS: tuple[tuple[Kind, str, str], ...] = (
    (every_row_twice, "glosses", "sift1m"),
    (near_copies, "sift1m", "glosses"),
    (augmentations, "fashion", "sift1m"),
    (masked_queries, "tokens", "glosses"),
    (averaged_queries, "sift1m", "glosses"),
    (noisy_queries, "fashion", "sift1m"),
    (queries_of_another_set, "tokens", "glosses"),
    (mixture_of_sets, "sift1m", "glosses"),
    (hard_queries_last, "sift1m", "glosses"),
    (drift, "tokens", "sift1m"),
    (surroundings_hidden, "sift1m", "glosses"),
    (surroundings_deleted, "tokens", "glosses"),
    (longest_rows_deleted, "glosses", "sift1m"),
    (opposite_queries, "glosses", "sift1m"),
    (rare_outliers, "sift1m", "glosses"),
    (binary_rows, "fashion", "sift1m"),
    (analogies_among_popular_rows, "tokens", "glosses"),
)
