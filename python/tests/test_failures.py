"""Real nodes that are killed."""

import time

import numpy as np
import pytest

import dblsh


@pytest.mark.dblsh(coordinators=3)
@pytest.mark.usefixtures("small_batches")
def test_calls_go_on_when_the_coordinator_in_use_is_killed(
    dblsh_cluster: dblsh.LocalCluster,
) -> None:
    client = dblsh_cluster.client
    points, vectors = client.create("points", 2), np.arange(200).reshape(100, 2)
    points.upsert(range(100), vectors)

    pages = points.scan(page_size=30)
    scanned = len(next(pages))
    dblsh_cluster.coordinators[client._connection.turn % 3].kill()
    assert points.upsert(range(100), -vectors) == 100
    assert scanned + sum(map(len, pages)) == 100
    assert points.search(-vectors, k=1).ids[:, 0].tolist() == list(range(100))


@pytest.mark.dblsh(workers=2)
def test_a_lost_shard_is_never_passed_over_in_silence(dblsh_cluster: dblsh.LocalCluster) -> None:
    patient = dblsh_cluster.client.create("points", 2, replicas=1)
    patient.upsert(range(100), np.arange(200).reshape(100, 2))
    holder = dblsh_cluster.client.status().shards[1].replicas[0].worker
    dblsh_cluster.node_at(holder).kill()

    with dblsh.Client(dblsh_cluster.url, retry_for=0) as client:
        points = dblsh.Collection(client._connection, "points")
        with pytest.raises(dblsh.UnavailableError, match="shard 1"):
            points.search([0, 0], k=100, strategy="exact")
        results = points.search([0, 0], k=100, strategy="exact", allow_partial=True)
    assert results.missing_shards == (1,)
    assert 0 < len(results.ids) < 100
    with pytest.warns(dblsh.PartialResultsWarning, match=r"shards \[1\]"):
        _, _ = results

    dblsh_cluster.node_at(holder).start()
    assert patient.count() == 100


def test_a_client_outlives_a_restart_of_everything(dblsh_cluster: dblsh.LocalCluster) -> None:
    points = dblsh_cluster.client.create("points", 2)
    points.upsert(7, [3, 4])
    dblsh_cluster.workers[0].kill()
    dblsh_cluster.coordinators[0].stop()
    with (
        dblsh.Client(dblsh_cluster.url, retry_for=0) as client,
        pytest.raises(dblsh.UnavailableError, match=f"cannot reach dblsh at {dblsh_cluster.url}"),
    ):
        client.status()

    dblsh_cluster.start_all()
    assert points.search([0, 0]).distances.tolist() == [5]


@pytest.mark.parametrize("hours", [-1, 1])
def test_a_wrong_clock_does_not_stop_writes(points, monkeypatch, hours):
    monkeypatch.setattr("time.time_ns", lambda: int(time.time() + 3600 * hours) * 10**9)
    assert points.upsert([1, 2], [[1, 1], [2, 2]]) == 2
    assert points.delete(1) == 1
    assert points.count() == 1


def test_a_collection_is_not_read_until_its_restore_is_finished(client):
    points = client.create("points", 2, restoring=True)
    points.upsert(7, [3, 4])
    with pytest.raises(dblsh.FailedPreconditionError, match="being restored"):
        points.count()
    assert not points.finish_restore().restoring
    assert points.count() == 1


@pytest.mark.dblsh(workers=2)
def test_a_shard_is_recovered_from_its_last_replica(dblsh_cluster):
    client = dblsh_cluster.client
    points = client.create("points", 2, shards=1, replicas=2)
    points.upsert(range(100), np.arange(200).reshape(100, 2))
    dblsh_cluster.workers[0].kill()
    while not (lost := client.lost_shards("points")):
        time.sleep(0.1)
    assert lost[0].survivor == dblsh_cluster.workers[1].address
    assert [it.recovered for it in client.recover("points", [0])] == [True]
    assert points.count() == 100
