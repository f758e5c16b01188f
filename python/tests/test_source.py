"""The package agrees with the rest of the repository."""

import dataclasses
import re
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import dblsh
from dblsh import _wire as wire

ROOT = Path(__file__).resolve().parents[2]


def test_the_stubs_match_the_proto() -> None:
    subprocess.run([sys.executable, ROOT / "python/generate_stubs", "--check"], check=True)


def test_descriptions_have_every_field_of_their_messages() -> None:
    for description, message in (
        (dblsh.Calibration, wire.Calibration),
        (dblsh.ClusterStatus, wire.GetClusterResponse),
        (dblsh.CollectionInfo, wire.Collection),
        (dblsh.Explain, wire.Explain),
        (dblsh.Field, wire.Field),
        (dblsh.Node, wire.Node),
        (dblsh.Recall, wire.Recall),
        (dblsh.Replica, wire.Replica),
        (dblsh.Shard, wire.Shard),
        (dblsh.ShardExplain, wire.ShardExplain),
        (dblsh.Traffic, wire.Traffic),
    ):
        names = {field.name for field in dataclasses.fields(description)}
        assert names == set(message.DESCRIPTOR.fields_by_name), description


def test_the_version_is_that_of_the_server() -> None:
    assert f'\nversion = "{version("dblsh")}"\n' in (ROOT / "Cargo.toml").read_text()


def test_the_manual_runs(shared_cluster: dblsh.LocalCluster, client: dblsh.Client) -> None:
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.DOTALL)
    exec("\n".join(blocks).replace("127.0.0.1:7700", shared_cluster.url), {})
