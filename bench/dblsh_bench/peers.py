"""`fast` against other libraries' indexes, each swept to its best setting, on one thread."""

from collections.abc import Iterator

from . import peers_small, peers_tokens, plots
from .files import DataSet
from .peer_indexes.peer import Peer
from .real_sets import SMALL
from .run import Run

SETS = (*SMALL, "tokens")


def build_costs(data: DataSet, peers: list[Peer]) -> Iterator[list[object]]:
    for peer in peers:
        cost = peer.kept(data)
        yield [data.name, peer.key, f"{cost.seconds:.0f}", f"{cost.cpu_seconds:.0f}", cost.threads]


def measure(run: Run) -> None:
    small, tokens = run.among(*SMALL), run.among("tokens")
    entries = [(data, peers_small.peers(data)) for data in small]
    entries += [(data, peers_tokens.peers(data)) for data in tokens]
    header = ["set", "index", "seconds", "seconds of CPU", "threads"]
    costs = (row for entry in entries for row in build_costs(*entry))
    run.table("Building the peers' indexes, which are then kept on disk", header, costs)

    panels = peers_small.compare(run, small) if small else {}
    for data in tokens:
        panels |= peers_tokens.compare(run, data)
    plots.speed_against_recall(panels, run.out / "speed.png")
