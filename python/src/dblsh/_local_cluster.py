"""A real cluster on free loopback ports, for tests and for trying things out."""

import os
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

from ._client import Client
from ._errors import NotFoundError, UnavailableError
from ._local_node import LOOK_EVERY_S, PATIENCE_S, LocalNode, ReservedPort
from ._options import whole


@dataclass(frozen=True)
class LocalCluster:
    """The nodes that `local_cluster` started."""

    coordinators: tuple[LocalNode, ...]
    workers: tuple[LocalNode, ...]
    #: The coordinators, as `Client` and `--url` take them.
    url: str
    #: A client of all coordinators, which is closed with the cluster.
    client: Client

    def node_at(self, address: str) -> LocalNode:
        """The node with this address, as `Client.status` names it."""
        for node in self.coordinators + self.workers:
            if node.address == address:
                return node
        raise NotFoundError(f"no node is at {address}")

    def start_all(self) -> None:
        """Starts every node that is down, and returns once all are ready and seen to be up."""
        nodes = self.coordinators + self.workers
        for node in nodes:
            node.start()
        for node in nodes:
            node.wait_until_ready()
        deadline = time.monotonic() + PATIENCE_S
        while True:
            status = self.client.status()
            up = {node.address for node in status.coordinators + status.workers if node.up}
            if status.leader and all(node.address in up for node in nodes):
                return
            if time.monotonic() > deadline:
                raise UnavailableError(f"the nodes have not found each other: {status}")
            time.sleep(LOOK_EVERY_S)


@contextmanager
def local_cluster(
    coordinators: int = 1,
    workers: int = 1,
    *,
    binary: str | os.PathLike[str] | None = None,
    env: Mapping[str, str] | None = None,
) -> Iterator[LocalCluster]:
    """Runs `dblsh` processes for the length of a `with` block, then removes them and their data.

    Args:
        binary: The `dblsh` program. Default: DBLSH_BINARY, the one on PATH, or dblsh-engine's.
        env: Variables for the servers, such as `{"DBLSH_THREADS": "1"}`. They inherit none of the
            caller's own DBLSH_ variables.
    """
    counts = whole("coordinators", coordinators, 1, 255), whole("workers", workers, 1, 255)
    program = _find(binary)
    variables = {name: value for name, value in os.environ.items() if not name.startswith("DBLSH_")}
    variables.update(env or {})
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="dblsh-")))
        peers, others = (
            [stack.enter_context(closing(ReservedPort())).address for _ in range(count)]
            for count in counts
        )

        def nodes(role: str, flag: str, addresses: list[str]) -> Iterator[LocalNode]:
            command = [*program, role, flag, ",".join(peers)]
            for index, address in enumerate(addresses):
                node = LocalNode(command, address, folder / f"{role}-{index}", variables)
                stack.callback(node.kill)
                yield node

        url = ",".join(f"http://{address}" for address in peers)
        cluster = LocalCluster(
            coordinators=tuple(nodes("coordinator", "--peers", peers)),
            workers=tuple(nodes("worker", "--join", others)),
            url=url,
            client=stack.enter_context(Client(url, api_key=variables.get("DBLSH_API_KEY", ""))),
        )
        cluster.start_all()
        yield cluster


def _find(binary: str | os.PathLike[str] | None) -> list[str]:
    named = binary or os.environ.get("DBLSH_BINARY")
    name = os.fspath(named or "dblsh")
    if found := shutil.which(name):
        return [os.path.abspath(found)]
    # An environment that has not been activated has its programs off the PATH.
    if not named and find_spec("dblsh_engine"):
        return [sys.executable, "-c", "import sys, dblsh_engine; sys.exit(dblsh_engine.main())"]
    raise NotFoundError(
        f"cannot find the server program {name!r}. Install it with `cargo install --locked --path "
        "cli` or `pip install ./python/engine` in dblsh's repository, or give its path as binary= "
        "or in DBLSH_BINARY."
    )
