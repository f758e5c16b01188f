"""Builds the real data sets from Debian and PyPI packages, and one public model."""

import gzip
import subprocess
from collections.abc import Callable
from pathlib import Path

import numpy as np

from .files import DataSet, Matrix

QUERIES = 1000
PHOTOS = (
    "Autumn BytheWater ColdRipple ColorfulCups DarkestHour EveningGlow FallenLeaf Grey Kite "
    "OneStandsOut Path summer_1am"
)
MORE_PHOTOS = ("lomiri-wallpapers-16.04", "lomiri-wallpapers-20.04", "ukui-wallpapers")
#: The sets that are quick to build and to search.
SMALL = ("fashion", "glosses", "sift1m")

#: The base and the queries, and perhaps foreign queries and the group of each row.
Split = tuple[Matrix, Matrix] | tuple[Matrix, Matrix, Matrix, Matrix]


def shipped(package: str, pattern: str) -> list[Path]:
    """The files of an installed Debian package that match a glob pattern."""
    listing = subprocess.run(["dpkg", "-L", package], text=True, capture_output=True)
    if listing.returncode != 0:
        raise SystemExit(f"this data set needs a Debian package: apt-get install {package}")
    return sorted(path for path in map(Path, listing.stdout.splitlines()) if path.match(pattern))


def hold_out(rows: Matrix, limit: int) -> Split:
    """Drops repeated rows, shuffles, and takes the queries out of the base."""
    if rows.dtype == np.uint8:
        # Comparing rows as strings of bytes gives the same order, many times sooner.
        strings = np.ascontiguousarray(rows).view(f"V{rows.shape[1]}")
        rows = np.unique(strings).view(np.uint8).reshape(-1, rows.shape[1])
    else:
        rows = np.unique(rows, axis=0)
    rows = rows[np.random.default_rng(7).permutation(len(rows))]
    return rows[QUERIES : QUERIES + limit], rows[:QUERIES]


def fashion() -> Split:
    """Zalando Research's Fashion-MNIST."""

    def images(name: str) -> Matrix:
        packed = shipped("dataset-fashion-mnist", f"{name}-images-*.gz")[0].read_bytes()
        return np.frombuffer(gzip.decompress(packed), np.uint8, offset=16).reshape(-1, 784)

    return images("train"), images("t10k")[:QUERIES]


def definitions() -> list[str]:
    return [
        line.split(" | ", 1)[1].strip()
        for part in ("noun", "verb", "adj", "adv")
        for line in shipped("wordnet-base", f"data.{part}")[0].read_text("latin-1").splitlines()
        if " | " in line
    ]


def unit(rows: Matrix) -> Matrix:
    scaled: Matrix = rows / np.linalg.norm(rows, axis=1, keepdims=True)
    return scaled


def glosses() -> Split:
    """Princeton WordNet's definitions, as unit-length WordLlama embeddings."""
    import wordllama
    from safetensors.numpy import load_file
    from tokenizers import Tokenizer

    home = Path(wordllama.__file__).parent
    table = next(iter(load_file(home / "weights/l2_supercat_256.safetensors").values()))
    tokenizer = Tokenizer.from_file(str(home / "tokenizers/l2_supercat_tokenizer_config.json"))
    encoded = tokenizer.encode_batch(definitions(), add_special_tokens=False)
    rows = np.stack([table[text.ids].astype(np.float32).mean(0) for text in encoded])
    return hold_out(unit(rows), len(rows))


def tokens() -> Split:
    """A transformer's vector of every token in WordNet's definitions, whose topics drift.

    The queries are tokens of definitions that are left out. The foreign queries are the vectors of
    those definitions as wholes. A row's group is the number of its definition.
    """
    from .transformer import token_vectors

    texts, random = list(dict.fromkeys(definitions())), np.random.default_rng(7)
    left_out = set(random.choice(len(texts), QUERIES, replace=False).tolist())
    base, queries, foreign, groups = [], [], [], []
    for number, vectors in enumerate(token_vectors(texts)):
        words = unit(vectors[1:-1])
        if number in left_out:
            queries.append(random.choice(words))
            foreign.append(vectors.mean(0))
        else:
            base.append(words)
            groups += [number] * len(words)
    return np.concatenate(base), np.stack(queries), unit(np.stack(foreign)), np.array(groups)


def photographs() -> list[Path]:
    paths = shipped("mate-backgrounds", "nature/*.jpg")
    for name in PHOTOS.split():
        paths += shipped("plasma-workspace-wallpapers", f"{name}/contents/images/2560x1600.jpg")
    return paths + shipped("mate-backgrounds", "Elephants_5640x3172.jpg")


def descriptors(paths: list[Path]) -> Matrix:
    import cv2

    sift = cv2.SIFT_create(nfeatures=300_000, contrastThreshold=0.002)
    images = (cv2.imread(str(path), cv2.IMREAD_GRAYSCALE) for path in paths)
    found = (sift.detectAndCompute(image, None)[1] for image in images)
    return np.concatenate([rows.astype(np.uint8) for rows in found if rows is not None])


def sift1m() -> Split:
    """SIFT descriptors of the photographs that Debian ships as wallpapers."""
    return hold_out(descriptors(photographs()), 1_000_000)


def sift10m() -> Split:
    """The same of more photographs, each also mirrored and as a negative.

    A descriptor has 8 directions in each of 4 by 4 cells, and both changes only permute them.
    """
    more = [path for package in MORE_PHOTOS for path in shipped(package, "*.jpg")]
    cells = descriptors(photographs() + more).reshape(-1, 4, 4, 8)
    cells = np.concatenate([cells, cells[:, ::-1, :, -np.arange(8)]])
    cells = np.concatenate([cells, cells[:, ::-1, ::-1]])
    return hold_out(cells.reshape(-1, 128), 10_000_000)


MAKERS: dict[str, Callable[[], Split]] = {
    maker.__name__: maker for maker in (fashion, glosses, sift1m, sift10m, tokens)
}


def prepared(folder: Path, name: str) -> DataSet:
    """The set called `name`, built under `folder` unless it is there already."""
    data = DataSet(folder / name)
    if not data.truth.exists():
        data.save(*MAKERS[name]())
    return data
