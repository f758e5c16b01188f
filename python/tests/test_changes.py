"""Resizes, aliases and snapshots."""

import numpy as np
import pytest

import dblsh


def test_a_resize_keeps_the_points(points, random):
    rows = random.random((500, 2), np.float32)
    points.upsert(range(500), rows)
    before = points.describe()
    after = points.resize(shards=5, replicas=2)
    assert (after.shards, after.replicas, after.resizing) == (5, 2, False)
    assert (after.id, after.rows, after.writes) == (before.id, 500, before.writes)
    assert np.array_equal(points.get(range(500)).vectors, rows)
    assert points.cancel_resize().shards == 5
    with pytest.raises(dblsh.FailedPreconditionError, match="as many workers"):
        points.resize(replicas=3)


def test_a_scan_stays_with_its_collection_and_its_instant(client, points, random):
    points.upsert(range(100), random.random((100, 2)))
    client.create("other", dim=2)
    client.set_alias("live", "points")
    try:
        assert client.aliases() == {"live": "points"}
        pages = client.collection("live").scan(page_size=10, snapshot=True)
        ids = next(pages).ids.tolist()
        client.set_alias("live", "other")
        points.delete(range(50, 100))
        points.upsert(500, [0, 0])
        assert ids + [id for page in pages for id in page.ids.tolist()] == list(range(100))
        assert client.collection("live").count() == 0
    finally:
        client.drop_alias("live")
    assert all(node.usage.disk_size for node in client.status().workers)
