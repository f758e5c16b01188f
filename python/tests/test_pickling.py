"""Clients and collections in other processes."""

import pickle
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import pytest

import dblsh

KEYS = {"DBLSH_API_KEY": "the-key-of-the-clients", "DBLSH_CLUSTER_KEY": "the-key-of-the-nodes"}


def test_a_collection_takes_its_key_along_and_results_and_errors_come_back():
    with (
        dblsh.local_cluster(env=KEYS) as cluster,
        ProcessPoolExecutor(1, get_context("spawn")) as pool,
    ):
        points = cluster.client.create("points", dim=2)
        assert pool.submit(points.upsert, 7, [3, 4], {"a": 1}).result() == 1
        results = pool.submit(points.search, [0, 0], with_payload=True).result()
        assert (results.ids.tolist(), results.payloads.tolist()) == ([7], [{"a": 1}])
        with pytest.raises(dblsh.NotFoundError):
            pool.submit(cluster.client.collection, "other").result()


def test_a_copy_has_connections_of_its_own(client, points):
    with pickle.loads(pickle.dumps(client)) as copy:
        assert copy.collection("points").count() == 0
    assert points.count() == 0
