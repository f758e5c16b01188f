"""Synthetic collections larger than any real set here: a set's rows over and over, with noise."""

from pathlib import Path

import numpy as np

from .files import DataSet, read_bin

#: Noise is uniform within this many steps of a byte. On sift1m, a copy is then about as far from
#: its original as a query is from its nearest row.
NOISE = 45
BLOCK = 100_000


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
