"""A local cluster keeps to itself, and leaves nothing behind."""

from contextlib import closing
from pathlib import Path

import pytest

import dblsh
from dblsh._local_node import ReservedPort


def test_the_plugin_gives_a_client(dblsh_client: dblsh.Client) -> None:
    assert dblsh_client.collections() == []


def test_it_ignores_the_callers_variables_and_is_removed(monkeypatch: pytest.MonkeyPatch) -> None:
    with closing(ReservedPort()) as nobody:
        for name in ("http_proxy", "https_proxy", "grpc_proxy"):
            monkeypatch.setenv(name, f"http://{nobody.address}")
        for name in ("no_proxy", "NO_PROXY", "no_grpc_proxy"):
            monkeypatch.delenv(name, raising=False)
        monkeypatch.setenv("DBLSH_THREADS", "not a number")
        with pytest.raises(ZeroDivisionError), dblsh.local_cluster() as cluster:
            cluster.client.create("points", 2)
            raise ZeroDivisionError
    for node in cluster.coordinators + cluster.workers:
        assert not node.is_running
        assert not node.folder.parent.exists()


def test_a_server_that_cannot_start_says_why() -> None:
    with (
        pytest.raises(dblsh.UnavailableError, match="(?s)coordinator-0 is not running.*--threads"),
        dblsh.local_cluster(env={"DBLSH_THREADS": "not a number"}),
    ):
        pass


def test_a_missing_binary_is_explained(tmp_path: Path) -> None:
    with (
        pytest.raises(dblsh.NotFoundError, match="absent.*DBLSH_BINARY"),
        dblsh.local_cluster(binary=tmp_path / "absent"),
    ):
        pass
