"""Routine operations, during which no request may fail."""

import re
import ssl

import pytest
from deployment import DEPLOY, PORT, get, wait_until
from release import Release, is_ready, kubectl, read, timed
from traffic import Traffic

import dblsh


def lose_claim_and_drain(release: Release, role: str) -> None:
    """The drain starts at once, so only the disruption budget holds it back."""
    with timed(f"a lost claim of a {role}, and a drain of another's node"):
        victim = release.node_of(f"{role}-0")
        release.lose_claim(f"{role}-1")
        release.drain(victim)
        release.await_ready()
    with release.client() as client:
        status = client.status()
    for nodes in (status.workers, status.coordinators):
        assert [it.up for it in nodes] == [True] * len({it.address for it in nodes}) == [True] * 3


def test_short_a_rollout_and_a_lost_claim(release: Release) -> None:
    with Traffic(release) as traffic:
        with timed("a rollout of the coordinators"):
            release.roll("coordinator")
        lose_claim_and_drain(release, "worker")
        traffic.assert_no_failure()
        traffic.assert_nothing_lost()

    # As Prometheus does: by the pod's address, under the client Service's name.
    options = {"name": release.name, "ca": release.ca, "key": release.secret("keys")["read-key"]}
    metrics = "".join(get(it["status"]["podIP"], "/metrics", **options)[1] for it in release.pods())
    alerts = (DEPLOY / "prometheus/alerts.yaml").read_text()
    assert set(re.findall(r"dblsh_\w+", alerts)) <= set(re.findall(r"(?m)^dblsh_\w+", metrics))


def test_rollouts_drains_and_a_lost_claim(release: Release) -> None:
    with Traffic(release) as traffic:
        with timed("a rollout of the workers"):
            release.roll("worker")
        traffic.assert_no_failure()
        with timed("a rollout of both at once"):
            kubectl("rollout", "restart", f"statefulset/{release.name}-worker")
            release.roll("coordinator")
            kubectl("rollout", "status", f"statefulset/{release.name}-worker")
        traffic.assert_no_failure()
        lose_claim_and_drain(release, "coordinator")
        traffic.assert_no_failure()
        with timed("a drain of each node in turn"):
            for node in ("n1", "n2", "n3"):
                release.drain(node)
            release.await_ready()
        traffic.assert_no_failure()
        traffic.assert_nothing_lost()
    nodes = {release.node_of(f"worker-{it}") for it in range(3)}
    assert ("on the machine" in release.command("status")) == (len(nodes) < 3)


def test_scaling_to_five_workers_and_back(release: Release) -> None:
    def workers_in_use() -> set[str]:
        with release.client() as client:
            return {it.worker for shard in client.status().shards for it in shard.replicas}

    with Traffic(release) as traffic:
        for _ in range(2):  # The second time, the pods find their old claims.
            with timed("from 3 workers to 5"):
                release.helm("upgrade", "workers.replicas=5")
                wait_until("all hold replicas", lambda: len(workers_in_use()) == 5)
            with timed("from 5 workers to 3"):
                release.helm("upgrade", "workers.replicas=3")
                release.await_well()
            with release.client() as client:
                assert len(client.status().workers) == 3
        traffic.assert_no_failure()
        traffic.assert_nothing_lost()


def test_new_keys_and_certificates(release: Release) -> None:
    def has_changed(pod: dict) -> bool:
        address = pod["status"]["podIP"]
        shown = ssl.get_server_certificate((address, PORT)).strip()
        options = {"name": release.name, "ca": release.ca, "key": keys["read-key"]}
        return shown == certificate and get(address, "/metrics", **options)[0] == 200

    old_keys, old_pods = release.secret("keys"), {it["metadata"]["uid"] for it in release.pods()}
    with Traffic(release) as traffic:
        with timed("new keys and a new certificate reach all pods"):
            versions = [f"keys.versions.{it}=2" for it in ("api", "read", "cluster")]
            limited = ["keys.limited.shop.access=read", "keys.limited.shop.collections={poi*}"]
            release.helm("upgrade", *versions, *limited, "tls.version=2")
            keys, certificate = release.secret("keys"), release.secret("tls")["tls.crt"].strip()
            wait_until("all pods have them", lambda: all(map(has_changed, release.pods())))
        assert all(keys[name] != old for name, old in old_keys.items())
        assert {it["metadata"]["uid"] for it in release.pods()} == old_pods

        # This one has never seen the former cluster key.
        kubectl("delete", "pod", f"{release.name}-worker-0")
        release.await_ready()
        assert is_ready(read("pod", f"{release.name}-worker-0"))
        traffic.assert_no_failure()
        traffic.assert_nothing_lost()
    with release.client(keys["limited.shop"]) as client:
        assert [it.name for it in client.collections()] == ["points"]
        with pytest.raises(dblsh.PermissionDeniedError):
            client.collection("other")
