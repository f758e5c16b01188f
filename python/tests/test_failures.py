"""Real nodes that are killed."""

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
