"""What a server takes of its machine: CPU time, heap, disk space, and reads and writes."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .servers import Server, memory


def heap_bound(rows: float) -> float:
    """The bytes of heap that a worker with so many rows may reach."""
    return 1e9 + 16 * rows


def data_files(server: Server) -> list[Path]:
    return [path for path in server.data.rglob("*") if path.is_file()]


def data_bytes(server: Server) -> int:
    return sum(path.stat().st_size for path in data_files(server))


def cpu_seconds(servers: list[Server]) -> float:
    """User and system time so far."""
    stats = (Path(f"/proc/{server.process.pid}/stat").read_text().split() for server in servers)
    return sum(int(fields[13]) + int(fields[14]) for fields in stats) / os.sysconf("SC_CLK_TCK")


def disk_bytes(server: Server, field: str) -> int:
    """`read_bytes` or `write_bytes` so far. They count page faults and readahead, not sockets."""
    lines = Path(f"/proc/{server.process.pid}/io").read_text().splitlines()
    return int(dict(line.split(": ") for line in lines)[field])


@contextmanager
def peak_heaps(servers: list[Server]) -> Iterator[list[int]]:
    """Each server's highest anonymous memory so far, which leaves out mapped files."""
    peaks, done = [0] * len(servers), threading.Event()

    def watch() -> None:
        while not done.wait(0.02):
            for index, server in enumerate(servers):
                peaks[index] = max(peaks[index], memory(server.process.pid, "RssAnon"))

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield peaks
    finally:
        done.set()
