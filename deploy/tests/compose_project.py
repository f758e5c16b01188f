"""deploy/compose as a project of its own, with its own image, secrets, ports and volumes."""

import json
import os
import secrets
import socket
import subprocess
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from deployment import DEPLOY, copy_with_secrets, get, run, wait_until

COORDINATORS = [f"coordinator-{number}" for number in (1, 2, 3)]
WORKERS = [f"worker-{number}" for number in (1, 2, 3)]
NODES = COORDINATORS + WORKERS


class ComposeProject:
    """Whatever it makes, it registers with `cleanup` for removal."""

    def __init__(self, folder: Path, cleanup: ExitStack) -> None:
        self._cleanup = cleanup
        self.name = f"dblsh-check-{secrets.token_hex(4)}"
        self.network = f"{self.name}_default"
        home = copy_with_secrets(folder, "compose") / "compose"
        self.secrets, self.ca = home / "secrets", home / "secrets/ca.crt"
        ports = free_ports(len(COORDINATORS))
        self.url = ",".join(f"https://127.0.0.1:{port}" for port in ports)
        self._env = os.environ | {
            **{f"COORDINATOR_{n}_PORT": str(port) for n, port in enumerate(ports, 1)},
            "COORDINATOR_CPUS": "1",
            "COORDINATOR_MEMORY": "768m",
            "WORKER_CPUS": "2",
            "WORKER_MEMORY": "1536m",
            "DBLSH_IMAGE": self.name,
        }
        plugin = subprocess.run(["docker", "compose", "version"], capture_output=True)
        self._compose = ["docker", "compose"] if plugin.returncode == 0 else ["docker-compose"]
        self._compose += ["--project-name", self.name, "--file", str(home / "compose.yaml")]
        self._containers: dict[str, str] = {}

    def build(self, binary: Path, image: str | None) -> None:
        """The ready `image`, if there is one, takes the place of the one around `binary`."""
        self._later("docker", "rmi", self.name, f"{self.name}-builder")
        run(DEPLOY / "tests/build_image", binary, self.name)
        self._env["DBLSH_IMAGE"] = image or self.name
        self._cleanup.callback(self.compose, "down", "--volumes", "--timeout", "1")

    def compose(self, *arguments: str) -> str:
        return run(*self._compose, *arguments, env=self._env)

    def up(self, *arguments: str) -> None:
        self.compose("up", "--detach", *arguments)
        project = f"label=com.docker.compose.project={self.name}"
        columns = '{{.Label "com.docker.compose.service"}} {{.ID}}'
        listing = run("docker", "ps", "--all", "--filter", project, "--format", columns)
        self._containers = dict(line.split() for line in listing.splitlines())

    def container(self, node: str) -> str:
        return self._containers[node]

    def inspect(self, node: str) -> Any:
        return json.loads(run("docker", "inspect", self.container(node)))[0]

    def address(self, node: str) -> str:
        return str(self.inspect(node)["NetworkSettings"]["Networks"][self.network]["IPAddress"])

    def log(self, node: str) -> str:
        command = ["docker", "logs", self.container(node)]
        return subprocess.run(command, text=True, capture_output=True).stderr

    def key(self, name: str) -> str:
        return (self.secrets / name).read_text()

    def await_ready(self, *nodes: str) -> None:
        addresses = {node: self.address(node) for node in nodes}
        assert all(addresses.values()), f"not all are running: {addresses}"
        wait_until(
            f"{', '.join(nodes)} can serve",
            lambda: all(
                get(addresses[it], "/readyz", name=it, ca=self.ca)[0] == 200 for it in nodes
            ),
        )

    def take_a_free_address(self, holders: ExitStack) -> None:
        """Docker hands out the lowest free address, which would give a node its old one again."""
        command = ["docker", "run", "--detach", "--network", self.network, f"{self.name}-builder"]
        holders.callback(run, "docker", "rm", "--force", run(*command, "sleep", "3600").strip())

    def down_and_keep_the_subnet_taken(self) -> None:
        subnet = json.loads(run("docker", "network", "inspect", self.network))[0]["IPAM"]["Config"]
        self.compose("down")
        run("docker", "network", "create", "--subnet", subnet[0]["Subnet"], f"{self.name}-old")
        self._later("docker", "network", "rm", f"{self.name}-old")

    def _later(self, *command: str) -> None:
        self._cleanup.callback(subprocess.run, command, stdout=subprocess.DEVNULL)


def free_ports(count: int) -> list[int]:
    with ExitStack() as stack:
        sockets = [
            stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)
        ]
        return [it.getsockname()[1] for it in sockets]
