"""More rows, and more queries, than any real set here has: a set's rows with noise."""

from pathlib import Path

import numpy as np

from .files import DataSet, Matrix, read_bin

#: Noise is uniform within this many steps of a byte. On sift1m, a copy is then about as far from
#: its original as a query is from its nearest row.
NOISE = 45
BLOCK = 100_000
#: The length of the noise in a query, as a share of the length of its row.
QUERY_NOISE = 0.1


def write(data: DataSet, rows: int, path: Path) -> Path:
    """The first pass over the set's rows, which have to be bytes, is without noise."""
    base, random = read_bin(data.base), np.random.default_rng(0)
    with path.open("wb") as file:
        np.array([rows, base.shape[1]], "<u4").tofile(file)
        for first in range(0, rows, BLOCK):
            block = base[np.arange(first, min(rows, first + BLOCK)) % len(base)]
            if first >= len(base):
                noise = random.integers(-NOISE, NOISE, block.shape, np.int16, endpoint=True)
                block = np.clip(noise + block, 0, 255).astype(np.uint8)
            block.tofile(file)
    return path


def queries(base: Matrix, count: int) -> Matrix:
    """Distinct rows, drawn at random, with a little Gaussian noise."""
    random = np.random.default_rng(0)
    rows = base[random.choice(len(base), count, replace=False)].astype(np.float32)
    spread = QUERY_NOISE * np.sqrt(np.square(rows).mean(1, keepdims=True))
    rows += spread * random.standard_normal(rows.shape, np.float32)
    return rows.round().clip(0, 255).astype(np.uint8) if base.dtype == np.uint8 else rows
