"""How a search was planned, and what each shard did for it."""

from dataclasses import dataclass

from . import _wire as wire


@dataclass(frozen=True)
class ShardExplain:
    """One shard's part in a search."""

    rows: int
    #: Its share of the budget, or k if that is more.
    budget: int
    #: The rows that a query looked at in any form, on average.
    scanned: float
    #: The rows whose distance a query computed, on average.
    verified: float
    #: Over all queries, the network included.
    seconds: float


@dataclass(frozen=True)
class Explain:
    """The plan of a search."""

    strategy: str
    #: The paper's K.
    projections: int
    #: The paper's L.
    trees: int
    #: The paper's approximation ratio.
    c: float
    #: The paper's 2tL+k: the rows that one query may verify in all shards together.
    budget: int
    #: The queries that the shards' figures are of.
    queries: int
    shards: tuple[ShardExplain, ...]


def read_explain(parts: list[wire.Explain]) -> Explain | None:
    """Joins those of a search's batches. The latest plan stands for all."""
    if not parts:
        return None
    last, queries = parts[-1], sum(part.queries for part in parts)

    def shard(number: int) -> ShardExplain:
        own = [(part.shards[number], part.queries / max(queries, 1)) for part in parts]
        return ShardExplain(
            rows=last.shards[number].rows,
            budget=last.shards[number].budget,
            scanned=sum(it.scanned * weight for it, weight in own),
            verified=sum(it.verified * weight for it, weight in own),
            seconds=sum(it.seconds for it, _ in own),
        )

    shards = tuple(map(shard, range(len(last.shards))))
    return Explain(
        last.strategy, last.projections, last.trees, last.c, last.budget, queries, shards
    )
