"""The plots that the docs show."""

from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from .curves import Curve

RECALL_TICKS = (0.8, 0.9, 0.95, 0.98, 0.99, 0.995)
KNN, SERVE = "dblsh knn", "dblsh serve"
MARKERS = "osD^vPX*"

#: The curves for each k and name of a set.
Panels = dict[tuple[int, str], list[Curve]]


def speed_against_recall(panels: Panels, path: Path) -> None:
    """A row for each k and a column for each set. A curve's name decides how it looks."""
    ks, sets = (list(dict.fromkeys(axis)) for axis in zip(*panels, strict=True))
    names = list(dict.fromkeys(it.name for curves in panels.values() for it in curves if it.points))
    figure = Figure(figsize=(4.2 * max(2, len(sets)), 3.3 * len(ks) + 0.7), layout="constrained")
    grid, lines = figure.add_gridspec(len(ks), len(sets)), {}
    for (k, name), curves in panels.items():
        axes = figure.add_subplot(grid[ks.index(k), sets.index(name)])
        for curve in (curve for curve in curves if curve.points):
            points = [point for point in curve.frontier() if 0.8 <= point[0] <= 0.998]
            recalls, speeds = [it[0] for it in points], [1e6 / it[1] for it in points]
            index = names.index(curve.name)
            style = {"color": f"C{index}", "marker": MARKERS[index % len(MARKERS)], "markersize": 4}
            (lines[curve.name],) = axes.plot(recalls, speeds, **style)
        axes.set(title=f"{name}, k={k}", xlabel="recall delivered", xscale="logit", yscale="log")
        axes.set_xticks(RECALL_TICKS, labels=[str(tick) for tick in RECALL_TICKS])
        axes.set_xticks([], minor=True)
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.0f}"))
        axes.yaxis.set_minor_formatter(NullFormatter())
        axes.grid(alpha=0.3)
        if name == sets[0]:
            axes.set_ylabel("queries a second, one thread")
    labels = sorted(lines, key=str.casefold)
    figure.legend([lines[it] for it in labels], labels, loc="outside lower center", ncols=4)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=90)
