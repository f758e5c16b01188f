"""Fixtures that pytest finds by itself once the package is installed."""

from collections.abc import Iterator

import pytest

from ._client import Client
from ._local_cluster import LocalCluster, local_cluster


def pytest_configure(config: pytest.Config) -> None:
    marker = "dblsh(coordinators=1, workers=1, binary=None, env=None): shapes dblsh_cluster"
    config.addinivalue_line("markers", marker)


@pytest.fixture
def dblsh_cluster(request: pytest.FixtureRequest) -> Iterator[LocalCluster]:
    """A cluster for this test alone. `@pytest.mark.dblsh` takes `local_cluster`'s arguments."""
    marker = request.node.get_closest_marker("dblsh") or pytest.mark.dblsh.mark
    with local_cluster(*marker.args, **marker.kwargs) as cluster:
        yield cluster


@pytest.fixture
def dblsh_client(dblsh_cluster: LocalCluster) -> Client:
    """A client of `dblsh_cluster`."""
    return dblsh_cluster.client
