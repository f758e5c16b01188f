"""The trials of `kinds` on a part of Fashion-MNIST, through `knn` alone, which is seeded."""

from collections.abc import Iterator

from .files import map_bin
from .run import Run
from .trials import HEADER, Trial, made, pairwise
from .workloads import KINDS

SETS = ("fashion",)
ROWS, QUERIES = 16_000, 1_000
SIDE = 28


def measure(run: Run) -> None:
    (data,) = run.sets
    # Images on their sides stand in for another set.
    other = map_bin(data.base).reshape(-1, SIDE, SIDE).transpose(0, 2, 1).reshape(-1, SIDE * SIDE)

    def rows() -> Iterator[list[object]]:
        for (kind, *_), plan in zip(KINDS, pairwise(len(KINDS)), strict=True):
            name, workload = kind.__name__.replace("_", " "), made(kind, data, other, ROWS, QUERIES)
            for options in plan:
                yield [name, *options.cells, f"{Trial(run, name, workload, options).knn()[0]:.3f}"]

    run.table("Recall on hard kinds, in small", [*HEADER, "`knn`"], rows())
