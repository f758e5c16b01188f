"""Servers as processes on loopback, for the length of one benchmark."""

import json
import socket
import subprocess
import tempfile
import time
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from .run import Run

PATIENCE_S = 300
NO_PROXY = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def free_addresses(count: int) -> list[str]:
    sockets = [socket.create_server(("127.0.0.1", 0)) for _ in range(count)]
    addresses = [f"127.0.0.1:{listener.getsockname()[1]}" for listener in sockets]
    for listener in sockets:
        listener.close()
    return addresses


def memory(pid: int, field: str) -> int:
    """A field of /proc/PID/status, such as VmHWM, in bytes; 0 once the process has ended."""
    with suppress(OSError):
        for line in Path(f"/proc/{pid}/status").read_text().splitlines():
            if line.startswith(f"{field}:"):
                return int(line.split()[1]) * 1024
    return 0


class Server:
    def __init__(self, run: Run, folder: Path, address: str, *words: object) -> None:
        self.address = address
        self.data = folder / address.replace(":", "-")
        flags = ("--data", self.data, "--listen", address, "--log", "error")
        self.command = [str(word) for word in (run.binary, *words, *flags)]
        self.process = subprocess.Popen(self.command)

    def restart(self, *flags: object, launcher: tuple[str, ...] = ()) -> None:
        self.kill()
        self.process = subprocess.Popen([*launcher, *self.command, *map(str, flags)])

    def stop(self) -> None:
        """Asks it to shut down, which leaves less to recover than a kill."""
        self.process.terminate()
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(PATIENCE_S)
        self.kill()

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()

    def await_ready(self) -> None:
        deadline = time.monotonic() + PATIENCE_S
        while self.process.poll() is None and time.monotonic() < deadline:
            with suppress(OSError):
                NO_PROXY.open(f"http://{self.address}/readyz").close()
                return
            time.sleep(0.02)
        raise RuntimeError(f"the server at {self.address} did not become ready")

    def call(self, path: str, body: object = None, timeout_s: float = PATIENCE_S) -> Any:
        data = None if body is None else json.dumps(body).encode()
        with NO_PROXY.open(f"http://{self.address}/v1/{path}", data, timeout_s) as reply:
            return json.load(reply)

    def metric(self, name: str) -> float:
        """The value of one of its metrics that has no labels."""
        with NO_PROXY.open(f"http://{self.address}/metrics") as reply:
            lines = (line.split() for line in reply.read().decode().splitlines())
        return next(float(line[1]) for line in lines if line[0] == f"dblsh_{name}")


class Cluster:
    def __init__(self) -> None:
        self.coordinators: list[Server] = []
        self.workers: list[Server] = []

    @property
    def flags(self) -> tuple[str, str]:
        """What points a command at this cluster."""
        return "--url", ",".join(server.address for server in self.coordinators)

    def await_ready(self) -> None:
        for server in self.coordinators + self.workers:
            server.await_ready()


@contextmanager
def started(run: Run, coordinators: int, workers: int, *flags: object) -> Iterator[Cluster]:
    """A cluster; without workers, one `dblsh serve`. Its data is removed afterwards."""
    cluster, addresses = Cluster(), free_addresses(coordinators + workers)
    peers = ",".join(addresses[:coordinators])
    with tempfile.TemporaryDirectory(dir=run.scratch) as name:
        try:
            role = ("coordinator", "--peers", peers) if workers else ("serve",)
            for address in addresses[:coordinators]:
                cluster.coordinators.append(Server(run, Path(name), address, *role, *flags))
            for address in addresses[coordinators:]:
                worker = Server(run, Path(name), address, "worker", "--join", peers, *flags)
                cluster.workers.append(worker)
            cluster.await_ready()
            yield cluster
        finally:
            for server in cluster.coordinators + cluster.workers:
                server.kill()
