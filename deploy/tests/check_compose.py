"""Takes the Compose cluster through failures and restarts, and checks that nothing is lost."""

import argparse
import json
import os
import signal
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from compose_project import COORDINATORS, NODES, WORKERS, ComposeProject
from deployment import get, run, wait_until
from load import DIM, Load

import dblsh

START = time.monotonic()


def step(text: str) -> None:
    print(f"{time.monotonic() - START:4.0f} s  {text}", flush=True)


class Check:
    def __init__(self, project: ComposeProject, binary: Path, fashion: Path) -> None:
        self.project, self.binary, self.fashion = project, binary, fashion
        key = project.key("api-key")
        self.client = dblsh.Client(project.url, api_key=key, tls_ca=project.ca, retry_for=90)

    def run(self) -> None:
        step("start the cluster")
        self.project.up()
        self.project.await_ready(*NODES)
        self.check_containers()

        step("import and search fashion")
        self.dblsh("api-key", "import", "fashion", self.fashion / "base.u8bin")
        self.search_fashion()

        load = Load(self.client.create("ledger", dim=DIM))
        try:
            load.await_progress()
            step("kill a worker that leads a shard")
            self.kill(self.shard_leader(), load)
            step("cut a worker that leads a shard off the network")
            self.cut_off(self.shard_leader(), load)
            step("replace each container in turn, at a new address")
            self.restart_in_turn(load)
        finally:
            load.stop()

        step("recreate all containers at once, in a new subnet")
        self.recreate_all()

        step(f"look for fashion and for the {load.acknowledged} rows written meanwhile")
        load.assert_nothing_lost()
        self.search_fashion()
        self.compare_fashion()
        wait_until(
            "the health checks pass",
            lambda: all(
                self.project.inspect(it)["State"]["Health"]["Status"] == "healthy"
                for it in COORDINATORS + WORKERS
            ),
        )

    def check_containers(self) -> None:
        project = self.project
        cores = len(os.sched_getaffinity(0))
        for node in NODES:
            threads, memory = (min(2, cores), 1536) if node in WORKERS else (1, 768)
            assert f"threads={threads} memory_mib={memory}" in project.log(node)
            assert project.inspect(node)["Config"]["User"] == "65532:65532"
            for key, status in ((None, 401), (project.key("read-key"), 200)):
                reply = get(project.address(node), "/metrics", name=node, ca=project.ca, key=key)
                assert reply[0] == status

    def search_fashion(self) -> None:
        queries, truth = self.fashion / "query.u8bin", self.fashion / "truth.ivecs"
        printed = self.dblsh("read-key", "search", "fashion", queries, "--truth", truth, "--json")
        summary = json.loads(printed)
        assert summary["rows"] == 60_000 and summary["recall"] >= 0.95, summary

    def compare_fashion(self) -> None:
        rows = np.fromfile(self.fashion / "base.u8bin", np.uint8, offset=8).reshape(-1, 784)
        pages = list(self.client.collection("fashion").scan())
        assert np.array_equal(np.concatenate([page.ids for page in pages]), np.arange(len(rows)))
        assert np.array_equal(np.concatenate([page.vectors for page in pages]), rows)

    def kill(self, node: str, load: Load) -> None:
        run("docker", "kill", self.project.container(node))
        self.go_on_without(node, load)
        run("docker", "start", self.project.container(node))
        self.await_whole(node)

    def cut_off(self, node: str, load: Load) -> None:
        link = self.project.network, self.project.container(node)
        run("docker", "network", "disconnect", *link)
        self.go_on_without(node, load)
        run("docker", "network", "connect", "--alias", node, *link)
        self.await_whole(node)

    def go_on_without(self, node: str, load: Load) -> None:
        wait_until(
            f"{node} is missed",
            lambda: any(
                it.address == f"{node}:7700" and not it.up for it in self.client.status().workers
            ),
        )
        load.await_progress()
        self.search_fashion()

    def restart_in_turn(self, load: Load) -> None:
        project = self.project
        with ExitStack() as holders:
            for node in NODES:
                old = project.address(node)
                run("docker", "stop", project.container(node))
                assert project.inspect(node)["State"]["ExitCode"] == 0
                project.take_a_free_address(holders)
                project.up("--force-recreate", node)
                assert project.address(node) != old
                self.await_whole(node)
                load.await_progress()

    def recreate_all(self) -> None:
        def identities() -> set[str]:
            return {it(node) for it in (project.address, project.container) for node in NODES}

        project = self.project
        old = identities()
        project.down_and_keep_the_subnet_taken()
        project.up()
        assert identities().isdisjoint(old)
        self.await_whole(*NODES)

    def shard_leader(self) -> str:
        leader = next(shard.leader for shard in self.client.status().shards if shard.leader)
        return leader.partition(":")[0]

    def await_whole(self, *returning: str) -> None:
        self.project.await_ready(*returning)
        wait_until("all is well", lambda: not self.client.status().problems)
        status = self.client.status()
        assert len(status.coordinators + status.workers) == len(NODES), status

    def dblsh(self, key: str, *arguments: str | Path) -> str:
        variables = {
            "DBLSH_URL": self.project.url,
            "DBLSH_API_KEY": self.project.key(key),
            "DBLSH_TLS_CA": str(self.project.ca),
        }
        return run(self.binary, *arguments, env=variables)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", type=Path, help="the client, and what the image is built around")
    parser.add_argument("fashion", type=Path, help="the data set's folder, as bench/ makes it")
    parser.add_argument("--image", help="run this image instead")
    arguments = parser.parse_args()
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))

    with tempfile.TemporaryDirectory() as scratch, ExitStack() as cleanup:
        project, binary = ComposeProject(Path(scratch), cleanup), arguments.binary.resolve()
        step("build the image")
        project.build(binary, arguments.image)
        try:
            Check(project, binary, arguments.fashion).run()
        except Exception:
            print(project.compose("logs", "--no-color", "--tail", "40"))
            raise
    step("done")
    print("compose: 1 passed, 0 failed")


if __name__ == "__main__":
    main()
