"""Finding the settings at which a peer's index is fastest for a given recall."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

from .curves import Curve
from .files import DataSet, read_floats, read_ivecs, recall
from .peer_indexes.peer import Peer, Setting

#: A sweep ends once it passes the highest recall that is compared.
ENOUGH = 0.991
#: A width whose step adds less recall than this is held back by the refine factor.
LEAST_GAIN = 0.0005
#: How many refine factors are timed again, since single timings may put the best in second place.
FINALISTS = 2


class Contestant:
    """A peer's index, opened, with the queries that it is asked."""

    def __init__(self, peer: Peer, data: DataSet) -> None:
        self.peer, self.search = peer, peer.opened(data)
        self.queries, self.truth = read_floats(data.queries), read_ivecs(data.truth)

    def ask(self, k: int, setting: Setting) -> tuple[float, float]:
        """The recall, and the microseconds a query."""
        took, ids = self.search(self.queries, k, setting)
        return recall(ids, self.truth), took

    def warm(self, k: int, settings: Iterable[Setting]) -> None:
        """Reads in the pages that these settings need, which may have left the cache meanwhile."""
        for setting in sorted(settings)[-1:]:
            self.search(self.queries, k, setting)

    def sweep(self, k: int) -> "Sweep":
        """For each refine factor, raises the width by half at a time, while that can still pay."""
        sweep, (first, last) = Sweep(self.peer.name), self.peer.widths(k)
        self.warm(k, [Setting(8 * first, max(self.peer.refines(k)))])
        for refine in sorted(self.peer.refines(k), reverse=True):
            width, before = first, 0.0
            too_slow = 1.5 * sweep.curve().micros_at(ENOUGH)
            while True:
                setting = Setting(width, refine)
                found, took = sweep.points[setting] = self.ask(k, setting)
                # A graph search widens itself to hold the rows that it has to rank again.
                has_stalled = found < before + LEAST_GAIN and width > 2 * first * refine
                if found >= ENOUGH or has_stalled or took > too_slow or width >= last:
                    break
                width, before = min(last, math.ceil(width * 1.5)), found
        return sweep


@dataclass
class Sweep:
    name: str
    #: The recall and the microseconds a query of each setting.
    points: dict[Setting, tuple[float, float]] = field(default_factory=dict)

    def curve(self, settings: Iterable[Setting] | None = None) -> Curve:
        chosen = self.points if settings is None else settings
        return Curve(self.name, [self.points[setting] for setting in chosen])

    def brackets(self, wanted: float) -> list[list[Setting]]:
        """For each refine factor that reaches a recall, the widths around it. The fastest first."""
        brackets = []
        for refine in {setting.refine for setting in self.points}:
            series = sorted(setting for setting in self.points if setting.refine == refine)
            above = next((i for i, it in enumerate(series) if self.points[it][0] >= wanted), None)
            if above is not None:
                brackets.append(series[max(0, above - 1) : above + 1])
        return sorted(brackets, key=lambda bracket: self.curve(bracket).micros_at(wanted))

    def finalists(self, recalls: Iterable[float]) -> list[Setting]:
        """The settings that decide the time at any of these recalls."""
        brackets = (it for wanted in recalls for it in self.brackets(wanted)[:FINALISTS])
        return sorted({setting for bracket in brackets for setting in bracket})
