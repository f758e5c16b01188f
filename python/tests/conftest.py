"""One cluster for all tests that leave its nodes alone."""

from collections.abc import Iterator

import numpy as np
import pytest

import dblsh


@pytest.fixture(autouse=True)
def no_client_variables(monkeypatch: pytest.MonkeyPatch) -> None:
    for name in ("DBLSH_URL", "DBLSH_API_KEY", "DBLSH_TLS_CA"):
        monkeypatch.delenv(name, raising=False)


@pytest.fixture(scope="session")
def shared_cluster() -> Iterator[dblsh.LocalCluster]:
    with dblsh.local_cluster(workers=2) as cluster:
        yield cluster


@pytest.fixture
def client(shared_cluster: dblsh.LocalCluster) -> Iterator[dblsh.Client]:
    """A client of the shared cluster, which has no collections at first."""
    yield shared_cluster.client
    for info in shared_cluster.client.collections():
        shared_cluster.client.drop(info.name)


@pytest.fixture
def points(client: dblsh.Client) -> dblsh.Collection:
    """An empty collection of two dimensions in two shards."""
    return client.create("points", dim=2, replicas=1)


@pytest.fixture
def random() -> np.random.Generator:
    return np.random.default_rng(0)


@pytest.fixture
def small_batches(monkeypatch: pytest.MonkeyPatch) -> None:
    """Makes a hundred rows take many requests."""
    monkeypatch.setattr("dblsh._collection.WRITE_BYTES", 256)
    monkeypatch.setattr("dblsh._collection.SEARCH_QUERIES", 16)
    monkeypatch.setattr("dblsh._collection.READ_POINTS", 16)
