"""The plots that the docs show."""

from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from .curves import Curve

RECALL_TICKS = (0.8, 0.9, 0.95, 0.98, 0.99, 0.995)


def speed_against_recall(panels: dict[tuple[str, str], list[Curve]], path: Path) -> None:
    """A grid with one panel for each (row, column) key."""
    rows, columns = (list(dict.fromkeys(key[axis] for key in panels)) for axis in (0, 1))
    figure = Figure(figsize=(4.2 * len(columns), 3.3 * len(rows) + 0.5), layout="constrained")
    grid = figure.subplots(len(rows), len(columns), squeeze=False)
    for (row, column), curves in panels.items():
        axes = grid[rows.index(row)][columns.index(column)]
        for index, curve in enumerate(curve for curve in curves if curve.points):
            points = [point for point in curve.frontier() if 0.8 <= point[0] <= 0.998]
            recalls, speeds = [it[0] for it in points], [1e6 / it[1] for it in points]
            axes.plot(recalls, speeds, marker="osD^"[index % 4], markersize=4, label=curve.name)
        axes.set(title=f"{column}, {row}", xlabel="recall delivered", xscale="logit", yscale="log")
        axes.set_xticks(RECALL_TICKS, labels=[str(tick) for tick in RECALL_TICKS])
        axes.set_xticks([], minor=True)
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.0f}"))
        axes.yaxis.set_minor_formatter(NullFormatter())
        axes.grid(alpha=0.3)
    for row_axes in grid:
        row_axes[0].set_ylabel("queries a second, one thread")
    handles, labels = grid[0][0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=len(labels))
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=90)
