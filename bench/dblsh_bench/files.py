"""Reading and writing the files of a data set."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Matrix = NDArray[Any]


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

    def save(self, base: Matrix, queries: Matrix) -> None:
        """Writes the truth last, so that its presence marks a whole set."""
        self.folder.mkdir(parents=True, exist_ok=True)
        write_bin(self.folder / "base", base)
        write_bin(self.folder / "query", queries)
        truth = exact_top_100(base, queries)
        np.insert(truth, 0, truth.shape[1], axis=1).astype("<i4").tofile(self.truth)


def write_bin(stem: Path, rows: Matrix) -> Path:
    path = stem.with_suffix(".u8bin" if rows.dtype == np.uint8 else ".fbin")
    with path.open("wb") as file:
        np.array(rows.shape, "<u4").tofile(file)
        rows.astype("u1" if rows.dtype == np.uint8 else "<f4", copy=False).tofile(file)
    return path


def read_bin(path: Path) -> Matrix:
    shape = np.fromfile(path, "<u4", 2)
    return np.fromfile(path, "u1" if path.suffix == ".u8bin" else "<f4", offset=8).reshape(shape)


def read_ivecs(path: Path) -> Matrix:
    words = np.fromfile(path, "<i4")
    return words.reshape(-1, words[0] + 1)[:, 1:]


def exact_top_100(base: Matrix, queries: Matrix) -> Matrix:
    """In float64, around the mean, and without dblsh."""
    mean = base.mean(0, dtype=np.float64)
    centred = base - mean
    norms = np.einsum("ij,ij->i", centred, centred)
    nearest = []
    for block in np.array_split(queries - mean, 20):
        for scores in norms - 2 * block @ centred.T:
            near = np.argpartition(scores, min(200, len(scores) - 1))[:200]
            nearest.append(near[np.lexsort((near, scores[near]))][:100])
    return np.array(nearest, np.int32)


def recall(found: Matrix, truth: Matrix) -> float:
    """The mean share of the true k nearest among the k ids found."""
    k = found.shape[1]
    pairs = zip(found.tolist(), truth[:, :k].tolist(), strict=True)
    return float(np.mean([len(set(ids) & set(true_ids)) for ids, true_ids in pairs]) / k)
