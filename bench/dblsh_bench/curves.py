"""Recall against time: the best points of a sweep, and the time at any recall between them."""

import math
from dataclasses import dataclass, field


@dataclass
class Curve:
    name: str
    #: Recall, and microseconds a query.
    points: list[tuple[float, float]] = field(default_factory=list)

    def frontier(self) -> list[tuple[float, float]]:
        """The points that no faster one matches, by rising time and recall."""
        best: list[tuple[float, float]] = []
        for recall, micros in sorted(self.points, key=lambda point: point[1]):
            if not best or recall > best[-1][0]:
                best.append((recall, micros))
        return best

    def micros_at(self, recall: float) -> float:
        """Interpolated in the logarithms of time and of misses; infinite beyond the best recall."""
        below = None
        for point in self.frontier():
            if point[0] >= recall:
                if below is None:
                    return point[1]
                low, wanted, high = (math.log(1.0001 - it) for it in (below[0], recall, point[0]))
                return float(below[1] * (point[1] / below[1]) ** ((wanted - low) / (high - low)))
            below = point
        return math.inf


def micros_cell(micros: float) -> str:
    return f"{micros:.0f}" if micros < math.inf else "not reached"
