"""Creating, describing and dropping collections, and the cluster's status."""

import pytest

import dblsh


def test_a_collection_lives_from_create_to_drop(client: dblsh.Client) -> None:
    created = client.create("a", 3, metric="cosine", dtype="f16", shards=3, seed=2**64 - 1)
    created.upsert(1, [1, 2, 3])
    info = client.collection("a").wait_until_indexed()
    assert (info.dim, info.metric, info.dtype, info.rows) == (3, "cosine", "f16", 1)
    assert (info.shards, info.replicas, info.seed) == (3, 2, 2**64 - 1)
    assert [it.name for it in client.collections()] == ["a"]

    assert client.create("a", 3).count() == 1
    with pytest.raises(dblsh.AlreadyExistsError):
        client.create("a", 3, metric="l2")

    client.drop("a")
    client.drop("a", missing_ok=True)
    for call in (lambda: client.drop("a"), lambda: client.collection("a"), created.count):
        with pytest.raises(dblsh.NotFoundError):
            call()


def test_bad_settings_are_named(client: dblsh.Client) -> None:
    with pytest.raises(dblsh.InvalidArgumentError, match="metric must be one of l2, cosine, dot"):
        client.create("a", 2, metric="euclid")  # type: ignore[arg-type]
    with pytest.raises(dblsh.InvalidArgumentError, match="shards must be from"):
        client.create("a", 2, shards=-1)
    with pytest.raises(dblsh.FailedPreconditionError):
        client.create("a", 2, replicas=3)


def test_status_shows_nodes_and_shards(
    shared_cluster: dblsh.LocalCluster, points: dblsh.Collection
) -> None:
    status = shared_cluster.client.status()
    assert status.leader == shared_cluster.coordinators[0].address
    assert {shared_cluster.node_at(it.address) for it in status.workers} == {
        *shared_cluster.workers
    }
    assert [(it.collection, it.shard) for it in status.shards] == [("points", 0), ("points", 1)]
    assert all(it.leader and it.replicas[0].problem is None for it in status.shards)


@pytest.mark.dblsh(workers=2)
def test_a_drained_worker_holds_nothing(dblsh_cluster: dblsh.LocalCluster) -> None:
    client, address = dblsh_cluster.client, dblsh_cluster.workers[0].address
    points = client.create("points", 2, replicas=1)
    points.upsert(range(20), [[row, 0] for row in range(20)])

    client.drain(address, timeout=60)
    status = client.status()
    assert [it.address for it in status.workers if it.draining] == [address]
    assert address not in {it.worker for shard in status.shards for it in shard.replicas}
    assert points.count() == 20

    client.cancel_drain(address)
    assert not any(it.draining for it in client.status().workers)
