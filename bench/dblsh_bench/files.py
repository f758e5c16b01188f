"""Reading and writing the files of a data set."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Matrix = NDArray[Any]

BLOCK_ROWS = 16_384


@dataclass(frozen=True)
class DataSet:
    """A folder of base rows, held-out queries, and each query's 100 true neighbours."""

    folder: Path

    @property
    def name(self) -> str:
        return self.folder.name

    @property
    def base(self) -> Path:
        return next(self.folder.glob("base.*"))

    @property
    def queries(self) -> Path:
        return next(self.folder.glob("query.*"))

    @property
    def truth(self) -> Path:
        return self.folder / "truth.ivecs"

    @property
    def foreign_queries(self) -> Path:
        """Queries that are unlike the rows. Only some sets have them."""
        return self.folder / "foreign.fbin"

    @property
    def foreign_truth(self) -> Path:
        return self.folder / "foreign.ivecs"

    @property
    def groups(self) -> Path:
        """For each row, the number of the text that it is a part of. Only some sets have them."""
        return self.folder / "groups.npy"

    def save(
        self,
        base: Matrix,
        queries: Matrix,
        foreign: Matrix | None = None,
        groups: Matrix | None = None,
    ) -> None:
        """Writes the truth last, so that its presence marks a whole set."""
        self.folder.mkdir(parents=True, exist_ok=True)
        write_bin(self.folder / "base", base)
        write_bin(self.folder / "query", queries)
        if groups is not None:
            np.save(self.groups, groups)
        if foreign is not None:
            write_bin(self.folder / "foreign", foreign)
            write_ivecs(self.foreign_truth, exact_top_100(base, foreign))
        write_ivecs(self.truth, exact_top_100(base, queries))


def write_bin(stem: Path, rows: Matrix) -> Path:
    path = stem.with_suffix(".u8bin" if rows.dtype == np.uint8 else ".fbin")
    with path.open("wb") as file:
        np.array(rows.shape, "<u4").tofile(file)
        rows.astype("u1" if rows.dtype == np.uint8 else "<f4", copy=False).tofile(file)
    return path


def map_bin(path: Path) -> Matrix:
    """The rows of a file, which are read only as they are used."""
    shape = tuple(np.fromfile(path, "<u4", 2).tolist())
    return np.memmap(path, "u1" if path.suffix == ".u8bin" else "<f4", "r", 8, shape)


def read_bin(path: Path) -> Matrix:
    return np.array(map_bin(path))


def read_floats(path: Path) -> Matrix:
    return np.array(map_bin(path), np.float32)


def read_ivecs(path: Path) -> Matrix:
    words = np.fromfile(path, "<i4")
    return words.reshape(-1, words[0] + 1)[:, 1:]


def write_ivecs(path: Path, ids: Matrix) -> None:
    np.insert(ids, 0, ids.shape[1], axis=1).astype("<i4").tofile(path)


def exact_top_100(base: Matrix, queries: Matrix) -> Matrix:
    """In float64, a block of rows at a time, and without dblsh. Ties go to the earlier row."""
    best_scores = np.full((len(queries), 100), np.inf)
    best_rows = np.full(best_scores.shape, -1, np.int32)
    doubled = 2 * queries.astype(np.float64)
    for first in range(0, len(base), BLOCK_ROWS):
        block = base[first : first + BLOCK_ROWS].astype(np.float64)
        for query, scores in enumerate(np.einsum("ij,ij->i", block, block) - doubled @ block.T):
            better = np.flatnonzero(scores < best_scores[query, -1])
            merged = np.append(best_scores[query], scores[better])
            order = np.argsort(merged, kind="stable")[:100]
            best_scores[query] = merged[order]
            best_rows[query] = np.append(best_rows[query], first + better)[order]
    return best_rows


def recall(found: Matrix, truth: Matrix) -> float:
    """The mean share of the true k nearest among the k ids found."""
    k = found.shape[1]
    pairs = zip(found.tolist(), truth[:, :k].tolist(), strict=True)
    return float(np.mean([len(set(ids) & set(true_ids)) for ids, true_ids in pairs]) / k)
