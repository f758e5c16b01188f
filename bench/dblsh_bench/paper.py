"""The `paper` strategy at the paper's own settings."""

from collections.abc import Iterator
from statistics import mean

from .run import Run, micros

SETTINGS = ("--strategy", "paper", "--projections", 10, "--trees", 5)
SEEDS = (0, 1, 2)


def measure(run: Run) -> None:
    def rows() -> Iterator[list[object]]:
        for data in run.sets:
            runs = [run.knn(data, *SETTINGS, "-k", 50, "--seed", seed) for seed in SEEDS]
            yield [
                data.name,
                f"{mean(summary['recall'] for summary in runs):.3f}",
                f"{mean(summary['overall_ratio'] for summary in runs):.4f}",
                f"{mean(summary['verified_per_query'] / summary['rows'] for summary in runs):.1%}",
                f"{mean(map(micros, runs)) / 1000:.2f}",
            ]

    header = ["set", "recall", "overall ratio", "rows verified", "ms a query, all cores"]
    run.table("`paper` at K=10, L=5, c=1.5, k=50, over three seeds", header, rows())
