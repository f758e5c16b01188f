"""The manual's jobs, with the chart and with an overlay, and an upgrade from the last release."""

import io
import os
import subprocess
from pathlib import Path

import numpy as np
import pyarrow.parquet
import pytest
from deployment import DEPLOY, copy_with_secrets, run
from release import TIMEOUT, Release, kubectl, outcome, read, timed
from traffic import Traffic

ROWS, QUERIES = 5000, 40
BASE = np.random.default_rng(0).random((ROWS, 8), np.float32)
RELEASED_COMMIT = "6ee0fe4"
#: The three nodes share one machine's cores.
MODEST = [f"{it}.resources.requests.cpu=50m" for it in ("coordinators", "workers", "jobs")]


def fill_files(release: Release) -> None:
    for folder, rows in (("base", BASE), ("queries", BASE[:QUERIES])):
        np.save(file := io.BytesIO(), rows)
        release.put_file(f"/files/{folder}/rows.npy", file.getvalue())


def assert_each_query_found_itself(release: Release) -> None:
    parts = (io.BytesIO(release.get_file(f"/files/neighbours-{it}.parquet")) for it in range(4))
    rows = [row for part in parts for row in pyarrow.parquet.read_table(part).to_pylist()]
    nearest = [(row["query"], row["id"]) for row in rows if row["rank"] == 0]
    assert nearest == [(query, query) for query in range(QUERIES)]


def assert_has_base(release: Release) -> None:
    with release.client() as client:
        vectors = client.collection("vectors")
        assert vectors.count() == ROWS
        assert np.array_equal(vectors.get(range(ROWS)).vectors, BASE)


def test_import_search_backup_upgrade_and_restore_into_a_second_release(
    namespace: str, tmp_path: Path
) -> None:
    first, second = Release("dblsh", tmp_path), Release("second-dblsh", tmp_path)
    with timed("helm install"):
        first.helm("install", "files.enabled=true", "jobs.backup.keep=1", *MODEST)
    first.connect()
    with timed("an import without input fails"):
        first.start_job("import", "too-early")
        assert outcome("too-early") == "PodFailurePolicy"

    fill_files(first)
    for kind, name in (
        ("import",) * 2,
        ("search",) * 2,
        ("backup", "monday"),
        ("backup", "tuesday"),
    ):
        first.start_job(kind, name)
        assert outcome(name) == "Complete"
    assert_each_query_found_itself(first)
    assert "removed /backups/vectors/vectors-" in kubectl("logs", "job/tuesday")

    secrets = [first.secret(it) for it in ("keys", "tls")]
    with Traffic(first) as traffic, timed("helm upgrade"):
        first.helm(
            "upgrade", "workers.env.DBLSH_MOVE_RATE=50", "coordinators.env.DBLSH_REPLACE_AFTER=600"
        )
        traffic.assert_no_failure()
    assert [first.secret(it) for it in ("keys", "tls")] == secrets

    second.helm("install", "jobs.restore.claim=dblsh-backups", *MODEST)
    second.connect()
    second.start_job("restore", "restore")
    assert outcome("restore") == "Complete"
    assert second.key != first.key
    for release in (first, second):
        assert_has_base(release)


def test_the_released_overlay_is_upgraded_in_place(namespace: str, tmp_path: Path) -> None:
    if "DBLSH_RELEASED_BINARY" not in os.environ:
        pytest.skip("DBLSH_RELEASED_BINARY is not set")
    archive = subprocess.check_output(
        ["git", "-C", DEPLOY.parent, "archive", RELEASED_COMMIT, "deploy"]
    )
    (old := tmp_path / "old").mkdir()
    subprocess.run(["tar", "-x", "-C", old], input=archive, check=True)
    site = old / "deploy/kubernetes/site/kustomization.yaml"
    site.write_text(site.read_text().replace("newTag: 0.1.0", "newTag: released"))
    run(old / "deploy/make_secrets", "kubernetes")
    for folder in ("secrets", "overlays/small"):
        kubectl("apply", "-k", old / "deploy/kubernetes" / folder)
    release, new = (
        Release("dblsh", tmp_path),
        copy_with_secrets(tmp_path, "kubernetes") / "kubernetes",
    )
    release.connect()

    with Traffic(release) as traffic:
        with timed("the upgrade in place"):
            kubectl("apply", "-k", new / "overlays/small")
            for role in ("coordinator", "worker"):
                kubectl("rollout", "status", f"statefulset/dblsh-{role}", TIMEOUT)
            release.await_well()
        traffic.await_progress()
        print(sorted({it[2][:110] for it in traffic.failures}))
        traffic.assert_nothing_lost()
    assert {it["spec"]["containers"][0]["image"] for it in release.pods()} == {"dblsh:0.1.0"}

    def run_job(kind: str) -> None:
        kubectl("apply", "-k", new / "jobs" / kind)
        assert outcome(f"dblsh-{kind}") == "Complete"

    kubectl("apply", "-k", new / "files")
    kubectl("rollout", "status", "deployment/dblsh-files", TIMEOUT)
    fill_files(release)
    run_job("import")
    run_job("search")
    assert_each_query_found_itself(release)
    release.start_job("backup", "backup")
    assert outcome("backup") == "Complete"
    release.command("drop", "vectors")
    run_job("restore")
    assert_has_base(release)
    assert read("pvc", "dblsh-backups")["status"]["phase"] == "Bound"
