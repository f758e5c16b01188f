"""Rendered Kubernetes objects."""

from pathlib import Path
from typing import Any

import yaml
from deployment import DEPLOY, run

Object = dict[str, Any]

OVERLAYS = sorted(path.name for path in (DEPLOY / "kubernetes/overlays").iterdir())


def render(deploy: Path, overlay: str) -> list[Object]:
    """All that a user of the overlay applies."""
    folders = [
        "secrets",
        f"overlays/{overlay}",
        "files",
        "jobs/import",
        "jobs/search",
        "jobs/restore",
    ]
    texts = [run("kubectl", "kustomize", deploy / "kubernetes" / folder) for folder in folders]
    return [it for text in texts for it in yaml.safe_load_all(text)]


def render_chart(release: str, *values: str) -> list[Object]:
    text = run(
        "helm", "template", release, DEPLOY / "helm/dblsh", *(f"--set={it}" for it in values)
    )
    return [it for it in yaml.safe_load_all(text) if it]


def of_kind(objects: list[Object], *kinds: str) -> list[Object]:
    return [it for it in objects if it["kind"] in kinds]


def named(objects: list[Object], kind: str, name: str) -> Object:
    found = [it for it in of_kind(objects, kind) if it["metadata"]["name"] == name]
    assert len(found) == 1, f"there are {len(found)} of {kind} {name}"
    return found[0]


def pod_template(workload: Object) -> Object:
    template: Object = workload["spec"].get("jobTemplate", workload)["spec"]["template"]
    return template


def selects(selector: Object, workload: Object) -> bool:
    labels = pod_template(workload)["metadata"]["labels"]
    expressions = selector.get("matchExpressions", [])
    assert all(it["operator"] == "In" for it in expressions)
    return selector.get("matchLabels", {}).items() <= labels.items() and all(
        labels.get(it["key"]) in it["values"] for it in expressions
    )
