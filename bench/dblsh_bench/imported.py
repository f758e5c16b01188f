"""A set in a `dblsh serve`, which is imported once and then shared by all parts of a run."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .files import DataSet
from .run import Run
from .servers import Cluster, Server, free_addresses

#: The servers that hold a whole import, by the folder that they were given. All are stopped.
IMPORTED: dict[Path, Server] = {}


def imported(run: Run, data: DataSet, shards: int) -> Server:
    """A stopped server whose collection c has the set's rows, imported in file order."""
    folder = run.scratch / f"{data.name}-in-{shards}-shards"
    if folder not in IMPORTED:
        folder.mkdir()
        server = Server(run, folder, free_addresses(1)[0], "serve")
        try:
            server.await_ready()
            run.summary("import", "c", data.base, "--shards", shards, "--url", server.address)
        finally:
            server.stop()
        IMPORTED[folder] = server
    return IMPORTED[folder]


@contextmanager
def resumed(server: Server, *flags: object, launcher: tuple[str, ...] = ()) -> Iterator[Cluster]:
    """Runs a stopped server with more flags. A launcher is a command that ends by running it."""
    cluster = Cluster()
    cluster.coordinators.append(server)
    server.restart(*flags, launcher=launcher)
    try:
        server.await_ready()
        yield cluster
    finally:
        server.stop()


@contextmanager
def serving(run: Run, data: DataSet, shards: int, *flags: object) -> Iterator[Cluster]:
    """The set as the collection c. Since other parts use it too, it must only be read."""
    with resumed(imported(run, data, shards), *flags) as cluster:
        yield cluster
