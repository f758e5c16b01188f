"""A cluster's nodes and shards, as one coordinator sees them."""

from dataclasses import dataclass

from . import _wire as wire


@dataclass(frozen=True)
class Usage:
    """A node's disk and memory in bytes. None stands for unknown, or for no limit."""

    disk_free: int
    disk_size: int | None
    #: The process's own memory, without the files that it has mapped.
    memory_used: int | None
    memory_limit: int | None


@dataclass(frozen=True)
class Node:
    """A coordinator or a worker."""

    id: int
    address: str
    #: Whether it answered lately.
    up: bool
    #: A worker's zone, if it has one.
    zone: str | None
    #: Whether it is to hold nothing.
    draining: bool
    #: As last heard, if the node has said.
    usage: Usage | None = None


@dataclass(frozen=True)
class Replica:
    """One worker's copy of a shard, as last reported."""

    #: The worker's address.
    worker: str
    #: Why it cannot serve, if it cannot.
    problem: str | None
    rows: int
    #: Rows that are not sealed yet, and so are scanned exactly.
    unsealed_rows: int
    segments: int
    #: The position in the shard's log that it has applied.
    applied_index: int
    #: Whether sealing and merging have nothing left to do.
    indexed: bool
    #: While the shard moves, "joining" or "leaving".
    change: str | None


@dataclass(frozen=True)
class Shard:
    """One shard of a collection."""

    collection: str
    shard: int
    rows: int
    #: The address of the worker that leads it, if one does.
    leader: str | None
    #: Its Raft term, which rises with every election.
    term: int
    replicas: tuple[Replica, ...]


@dataclass(frozen=True)
class Traffic:
    """The searches, reads and writes of points that the coordinator answered in the last minute."""

    requests_per_second: float
    failed_share: float
    median_seconds: float
    p99_seconds: float


@dataclass(frozen=True)
class Recall:
    """The means over a collection's latest audited queries."""

    collection: str
    asked: float
    delivered: float
    #: How many queries those are: up to 1,000.
    audited: int


@dataclass(frozen=True)
class ClusterStatus:
    """The nodes and shards."""

    #: The address of the catalog's leader, if there is one.
    leader: str | None
    coordinators: tuple[Node, ...]
    workers: tuple[Node, ...]
    shards: tuple[Shard, ...]
    traffic: Traffic
    #: What is wrong and what is being done about it. Empty if all is well.
    problems: tuple[str, ...]
    #: For each collection whose searches the coordinator has audited in the last hour.
    recalls: tuple[Recall, ...] = ()


def read_status(message: wire.GetClusterResponse) -> ClusterStatus:
    return ClusterStatus(
        leader=message.leader or None,
        coordinators=tuple(map(_node, message.coordinators)),
        workers=tuple(map(_node, message.workers)),
        shards=tuple(map(_shard, message.shards)),
        traffic=Traffic(
            requests_per_second=message.traffic.requests_per_second,
            failed_share=message.traffic.failed_share,
            median_seconds=message.traffic.median_seconds,
            p99_seconds=message.traffic.p99_seconds,
        ),
        problems=tuple(message.problems),
        recalls=tuple(
            Recall(it.collection, it.asked, it.delivered, it.audited) for it in message.recalls
        ),
    )


def _node(message: wire.Node) -> Node:
    return Node(
        id=message.id,
        address=message.address,
        up=message.up,
        zone=message.zone or None,
        draining=message.draining,
        usage=_usage(message.usage) if message.HasField("usage") else None,
    )


def _usage(it: wire.Usage) -> Usage:
    return Usage(
        it.disk_free, it.disk_size or None, it.memory_used or None, it.memory_limit or None
    )


def _shard(message: wire.Shard) -> Shard:
    return Shard(
        collection=message.collection,
        shard=message.shard,
        rows=message.rows,
        leader=message.leader or None,
        term=message.term,
        replicas=tuple(map(_replica, message.replicas)),
    )


def _replica(message: wire.Replica) -> Replica:
    return Replica(
        worker=message.worker,
        problem=message.problem or None,
        rows=message.rows,
        unsealed_rows=message.unsealed_rows,
        segments=message.segments,
        applied_index=message.applied_index,
        indexed=message.indexed,
        change=message.change or None,
    )


@dataclass(frozen=True)
class LostShard:
    """A shard of which most replicas are down or damaged."""

    shard: int
    #: The address of the worker whose replica has the latest log, if any replica is left.
    survivor: str | None
    #: The rows of that replica.
    rows: int
    #: The addresses of the workers whose replicas are down or damaged.
    lost: tuple[str, ...]
    #: Whether the call has brought it back.
    recovered: bool


def read_lost_shard(it: wire.LostShard) -> LostShard:
    return LostShard(it.shard, it.survivor or None, it.rows, tuple(it.lost), it.recovered)
