"""What can be told from the rendered objects alone."""

import re
import subprocess
from pathlib import Path

import pytest
import yaml
from deployment import DEPLOY, PORT, copy_with_secrets, run
from manifests import OVERLAYS, Object, named, of_kind, pod_template, render, render_chart, selects

WORKLOADS = ("StatefulSet", "Deployment", "Job", "CronJob")
#: Values that leave the defaults wherever a template has a choice.
CHARTS = {
    "chart": [],
    "chart with everything": [
        "files.enabled=true,zones.enabled=true,image.pullSecrets={mine},coordinators.replicas=5",
        "workers.onePerNode=true,workers.storage.class=fast,workers.nodeSelector.disk=ssd",
        "workers.env.DBLSH_MOVE_RATE=2000000,workers.tolerations[0].operator=Exists",
        "keys.limited.shop.access=read,keys.limited.shop.collections={shop},tls.hosts={a.example,::2}",
    ],
    "chart with nothing": [
        "tls.enabled=false,keys.existingSecret=mine,jobs.backup.destination=s3://b/p,jobs.s3Secret=s3"
    ],
}


@pytest.fixture(scope="module", params=[*OVERLAYS, *CHARTS])
def objects(
    request: pytest.FixtureRequest, tmp_path_factory: pytest.TempPathFactory
) -> list[Object]:
    if request.param in CHARTS:
        return render_chart("dblsh", *CHARTS[request.param])
    return render(copy_with_secrets(tmp_path_factory.mktemp("copy"), "kubernetes"), request.param)


@pytest.mark.parametrize("version", ["1.30", "1.37"])
def test_every_object_passes_strict_validation(
    objects: list[Object], version: str, tmp_path: Path
) -> None:
    rendered = tmp_path / "rendered.yaml"
    rendered.write_text(yaml.safe_dump_all(objects))
    report = run("kubernetes-validate", "--strict", "--kubernetes-version", version, rendered)
    # An object without a schema only gets a warning.
    assert report.count(" passed for resource ") == len(objects), report


def test_every_pod_is_restricted_and_bounded(objects: list[Object]) -> None:
    for workload in of_kind(objects, *WORKLOADS):
        pod = pod_template(workload)["spec"]
        assert not pod["automountServiceAccountToken"] and not pod["enableServiceLinks"]
        assert pod["securityContext"]["runAsNonRoot"]
        assert pod["securityContext"]["seccompProfile"] == {"type": "RuntimeDefault"}
        for container in pod["containers"]:
            assert container["securityContext"] == {
                "allowPrivilegeEscalation": False,
                "readOnlyRootFilesystem": True,
                "capabilities": {"drop": ["ALL"]},
            }
            for bound in ("requests", "limits"):
                assert container["resources"][bound].keys() == {"cpu", "memory"}


def test_every_pod_has_this_release_and_one_namespace(objects: list[Object]) -> None:
    version = re.findall(r'(?m)^version = "(.*)"', (DEPLOY.parent / "Cargo.toml").read_text())[0]
    namespace = next((it["metadata"]["name"] for it in of_kind(objects, "Namespace")), None)
    for workload in of_kind(objects, *WORKLOADS):
        assert workload["metadata"].get("namespace") == namespace
        assert pod_template(workload)["spec"]["containers"][0]["image"].endswith(f":{version}")


def test_servers_start_together_and_are_evicted_one_at_a_time(objects: list[Object]) -> None:
    for servers in of_kind(objects, "StatefulSet"):
        assert servers["spec"]["podManagementPolicy"] == "Parallel"
        assert selects(servers["spec"]["selector"], servers)
        budgets = [it["spec"] for it in of_kind(objects, "PodDisruptionBudget")]
        assert [it["maxUnavailable"] for it in budgets if selects(it["selector"], servers)] == [1]
        spreads = pod_template(servers)["spec"]["topologySpreadConstraints"]
        assert spreads and all(selects(it["labelSelector"], servers) for it in spreads)


def test_servers_reach_each_other_and_jobs_reach_only_coordinators(objects: list[Object]) -> None:
    def allows(own: Object, rules: str, side: str, other: Object) -> bool:
        policies = [
            it["spec"]
            for it in of_kind(objects, "NetworkPolicy")
            if selects(it["spec"]["podSelector"], own)
            and rules.title() in it["spec"]["policyTypes"]
        ]
        return not policies or any(
            "podSelector" in peer and selects(peer["podSelector"], other)
            for policy in policies
            for rule in policy[rules]
            if {"port": PORT} in rule["ports"]
            for peer in rule[side]
        )

    coordinators = named(objects, "StatefulSet", "dblsh-coordinator")
    for caller in of_kind(objects, "StatefulSet", "Job", "CronJob"):
        for callee in of_kind(objects, "StatefulSet"):
            sent = allows(caller, "egress", "to", callee)
            taken = allows(callee, "ingress", "from", caller)
            assert (sent and taken) == (caller["kind"] == "StatefulSet" or callee is coordinators)


def test_the_overlays_are_rendered_from_the_chart_as_it_is(tmp_path: Path) -> None:
    deploy = copy_with_secrets(tmp_path, "kubernetes")
    run(deploy / "helm/render_kustomize")
    run("diff", "-r", "--exclude=generated", DEPLOY / "kubernetes", deploy / "kubernetes")


def test_two_releases_share_no_name_and_select_none_of_each_other() -> None:
    values = "files.enabled=true,serviceMonitor.enabled=true"
    first, second = render_chart("a", values), render_chart("b", values)
    assert not {it["metadata"]["name"] for it in first} & {it["metadata"]["name"] for it in second}
    selectors = [
        it["spec"].get("podSelector") or it["spec"].get("selector") for it in first if "spec" in it
    ]
    for selector in filter(None, selectors):
        selector = selector if "matchLabels" in selector else {"matchLabels": selector}
        assert any(selects(selector, it) for it in of_kind(first, *WORKLOADS))
        assert not any(selects(selector, it) for it in of_kind(second, *WORKLOADS))


@pytest.mark.parametrize(
    "value", ["worker.replicas=5", "coordinators.replicas=2", "workers.storage.size=lots"]
)
def test_the_schema_names_a_wrong_value(value: str) -> None:
    command = ["helm", "template", DEPLOY / "helm/dblsh", "--set", value]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode and "schema" in done.stderr and value.split(".")[0] in done.stderr


def test_making_secrets_again_renews_only_the_certificate(tmp_path: Path) -> None:
    deploy = copy_with_secrets(tmp_path, "kubernetes")
    folder = deploy / "kubernetes/secrets/generated"
    before = {path: path.read_bytes() for path in folder.iterdir()}
    run(deploy / "make_secrets", "kubernetes", "search.example")
    assert [path.name for path in before if path.read_bytes() != before[path]] == ["tls.crt"]
    check = ["-CAfile", str(folder / "ca.crt"), "-verify_hostname", "search.example"]
    run("openssl", "verify", *check, folder / "tls.crt")
    assert folder.stat().st_mode & 0o077 == 0


def test_the_alerts_fire_as_their_examples_say() -> None:
    run("promtool", "check", "rules", DEPLOY / "prometheus/alerts.yaml")
    run("promtool", "test", "rules", DEPLOY / "tests/alert_examples.yaml")
