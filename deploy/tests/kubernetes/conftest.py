"""Each scenario has a namespace, and most a release, of its own."""

from collections.abc import Iterator

import pytest
from release import Release, kubectl


@pytest.fixture
def namespace(request: pytest.FixtureRequest) -> Iterator[str]:
    """One that enforces the restricted level of Pod Security."""
    name, failed = "dblsh", request.session.testsfailed
    kubectl("create", "namespace", name)
    kubectl("label", "namespace", name, "pod-security.kubernetes.io/enforce=restricted")
    yield name
    if request.session.testsfailed > failed:
        print(kubectl("get", "pods", "-o", "wide"))
        for pod in kubectl("get", "pods", "-o", "name").split():
            print(pod, kubectl("logs", pod, "--tail=12", "--ignore-errors"), sep="\n")
    kubectl("delete", "statefulsets,deployments,jobs", "--all")
    kubectl("delete", "pods", "--all", "--grace-period=1")
    kubectl("delete", "namespace", name)


@pytest.fixture
def release(namespace: str, tmp_path) -> Release:
    release = Release("dblsh", tmp_path)
    release.helm("install")
    release.connect()
    return release
