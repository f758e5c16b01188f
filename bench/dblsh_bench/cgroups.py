"""Running a server with a cap on its memory, page cache included. This needs root."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .imported import resumed
from .servers import Cluster, Server
from .usage import data_files

ROOT = Path("/sys/fs/cgroup")


@contextmanager
def memory_group(limit: int) -> Iterator[Path]:
    name, is_unified = f"dblsh-bench-{os.getpid()}", (ROOT / "cgroup.controllers").exists()
    group = ROOT / name if is_unified else ROOT / "memory" / name
    group.mkdir()
    try:
        (group / ("memory.max" if is_unified else "memory.limit_in_bytes")).write_text(str(limit))
        yield group
    finally:
        group.rmdir()


def can_cap() -> bool:
    try:
        with memory_group(1 << 30):
            return True
    except OSError:
        return False


def evict(server: Server) -> None:
    """Drops a stopped server's files from the page cache, which only lets go of clean pages."""
    for path in data_files(server):
        with path.open("rb") as file:
            os.fsync(file.fileno())
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


@contextmanager
def capped(server: Server, limit: int, *flags: object) -> Iterator[Cluster]:
    """Runs a stopped server in a cgroup, and tells it the limit, as a container would."""
    # Cached pages count against whoever read them first, so none may be left.
    evict(server)
    with memory_group(limit) as group:
        enter = ("sh", "-c", f'echo $$ > {group}/cgroup.procs && exec "$@"', "sh")
        with resumed(server, "--memory", limit >> 20, *flags, launcher=enter) as cluster:
            yield cluster
