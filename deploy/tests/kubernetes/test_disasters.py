"""Failures that requests may notice. The cluster has to come back by itself, with every row."""

import time

import pytest
from deployment import wait_until
from release import Release, cluster, is_ready, kubectl, read, timed
from traffic import Traffic


def report(traffic: Traffic, since: float) -> None:
    if traffic.failures:
        kinds = sorted({it[2][:110] for it in traffic.failures})[:4]
        last = max(began for began, *_ in traffic.failures) - since
        print(
            f"\n{last:6.1f} s  the last request that failed began; among the failures: {kinds}",
            end="",
        )


def test_all_pods_are_deleted_at_once(release: Release) -> None:
    with Traffic(release) as traffic:
        traffic.await_progress()
        start = time.monotonic()
        with timed("all pods are deleted, and are ready again"):
            kubectl("delete", "pods", "--all")
            release.await_ready()
        traffic.await_progress()
        release.await_well()
        report(traffic, start)
        traffic.assert_nothing_lost()


@pytest.mark.parametrize(
    ("fail", "mend"),
    [(("power_off", "n3"), ("power_on", "n3")), (("cable", "n3", "down"), ("cable", "n3", "up"))],
    ids=["killed", "cut_off"],
)
def test_a_node_fails(release: Release, fail: tuple[str], mend: tuple[str]) -> None:
    def is_node_ready() -> bool:
        return is_ready(read("node", "n3"))

    def has_been_noticed() -> bool:
        pods = release.pods()
        assert all(is_ready(it) for it in pods if it["spec"]["nodeName"] != "n3")
        return not any(is_ready(it) for it in pods if it["spec"]["nodeName"] == "n3")

    with Traffic(release) as traffic:
        traffic.await_progress()
        start = time.monotonic()
        cluster(*fail)
        try:
            with timed(f"{fail[0]}: Kubernetes takes the node's pods out of the Service"):
                wait_until("the loss is noticed", has_been_noticed)
            traffic.await_progress()
        finally:
            cluster(*mend)
        with timed("the node returns, and all is well"):
            wait_until("the node is back", is_node_ready)
            release.await_well()
        traffic.await_progress()
        report(traffic, start)
        traffic.assert_nothing_lost()
