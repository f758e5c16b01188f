"""Runs each overlay's pods with the binary in DBLSH_BINARY, so that neither can drift."""

import json
import os
import re
import shutil
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow.parquet
import pytest
from deployment import DEPLOY, copy_with_secrets, get, wait_until
from local_pods import LocalPods, Pod
from manifests import OVERLAYS, named, of_kind, render

ROWS, QUERIES, DIM = 2000, 40, 8


@pytest.fixture(params=OVERLAYS)
def cluster(request: pytest.FixtureRequest, tmp_path: Path) -> Iterator[LocalPods]:
    binary = shutil.which(os.environ.get("DBLSH_BINARY", "dblsh"))
    assert binary, "set DBLSH_BINARY"
    objects = render(copy_with_secrets(tmp_path, "kubernetes"), request.param)
    # A test machine has to hold them.
    named(objects, "StatefulSet", "dblsh-worker")["spec"]["replicas"] = 3
    cluster = LocalPods(objects, Path(binary).resolve(), tmp_path)
    yield cluster
    cluster.close()


def start_servers(cluster: LocalPods) -> list[Pod]:
    pods = [
        cluster.start(servers, ordinal)
        for servers in of_kind(cluster.objects, "StatefulSet")
        for ordinal in range(servers["spec"]["replicas"])
    ]
    probes = ("startupProbe", "readinessProbe", "livenessProbe")
    wait_until(
        "all probes pass", lambda: all(cluster.passes(pod, it) for it in probes for pod in pods)
    )
    return pods


def run_job(cluster: LocalPods, name: str) -> None:
    job = named(cluster.objects, "Job", name)
    assert job["spec"]["completionMode"] == "Indexed"
    for pod in [cluster.start(job, index) for index in range(job["spec"]["completions"])]:
        pod.assert_succeeds()


def read(cluster: LocalPods, pod: Pod, path: str) -> str:
    """As Prometheus does: by the pod's address, under the client Service's name."""
    assert get(pod.address, path, name="dblsh", ca=cluster.ca)[0] == 401
    key = cluster.secret("dblsh-keys")["read-key"]
    status, body = get(pod.address, path, name="dblsh", ca=cluster.ca, key=key)
    assert status == 200, body
    return body


def test_the_pods_form_a_cluster_that_imports_searches_and_backs_up(cluster: LocalPods) -> None:
    files = cluster.claim("dblsh-files")
    base = np.random.default_rng(0).random((ROWS, DIM), np.float32)
    for name, rows in (("base", base), ("queries", base[:QUERIES])):
        (files / name).mkdir()
        np.save(files / name / "rows.npy", rows)

    servers = start_servers(cluster)
    run_job(cluster, "dblsh-import")
    for pod in servers:
        pod.process.terminate()
    for pod in servers:
        pod.assert_succeeds()

    servers = start_servers(cluster)
    run_job(cluster, "dblsh-search")
    status = json.loads(read(cluster, servers[0], "/v1/cluster"))
    nodes = status["coordinators"] + status["workers"]
    assert sorted(it["address"] for it in nodes) == sorted(f"{it.host}:7700" for it in servers)
    assert len({it["zone"] for it in status["workers"]}) == 3
    assert sum(shard["rows"] for shard in status["shards"]) == ROWS
    assert {len(shard["replicas"]) for shard in status["shards"]} == {3}
    assert_each_query_found_itself(files)

    for night in range(2):
        cluster.start(named(cluster.objects, "CronJob", "dblsh-backup"), night).assert_succeeds()
    assert len(list(cluster.claim("dblsh-backups").glob("*/*/manifest*"))) == 2

    metrics = "".join(read(cluster, pod, "/metrics") for pod in servers)
    alerts = (DEPLOY / "prometheus/alerts.yaml").read_text()
    assert set(re.findall(r"dblsh_\w+", alerts)) <= set(re.findall(r"(?m)^dblsh_\w+", metrics))


def assert_each_query_found_itself(files: Path) -> None:
    parts = sorted(files.glob("neighbours-*.parquet"))
    rows = [row for part in parts for row in pyarrow.parquet.read_table(part).to_pylist()]
    nearest = [(row["query"], row["id"]) for row in rows if row["rank"] == 0]
    assert nearest == [(query, query) for query in range(QUERIES)]
