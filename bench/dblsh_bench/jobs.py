"""The client's peak memory, for a large job and for one a tenth of its size."""

import subprocess
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from .files import read_bin
from .run import Run
from .servers import memory, started

SETS = ("fashion",)
IMPORT_BYTES = 5 * 10**9
IMPORT_DIM = 768
QUERIES = 1_000_000


def peak_megabytes(run: Run, *words: object) -> float:
    command = [str(word) for word in (run.binary, *words, "--json")]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        peak = 0
        while process.poll() is None:
            peak = max(peak, memory(process.pid, "VmHWM"))
            time.sleep(0.005)
    if process.returncode != 0:
        raise subprocess.CalledProcessError(process.returncode, command)
    return peak / 1e6


def synthetic_file(path: Path, rows: int) -> Path:
    """Gaussian f32 rows: one block, shifted differently each time that it is written."""
    random = np.random.default_rng(0)
    block = random.standard_normal((8192, IMPORT_DIM), np.float32)
    with path.open("wb") as file:
        np.array([rows, IMPORT_DIM], "<u4").tofile(file)
        for first in range(0, rows, len(block)):
            (block[: rows - first] + random.standard_normal(IMPORT_DIM, np.float32)).tofile(file)
    return path


def measure(run: Run) -> None:
    def imported(share: int) -> float:
        file = synthetic_file(run.scratch / "large.fbin", IMPORT_BYTES // share // (4 * IMPORT_DIM))
        with started(run, 1, 0) as cluster:
            peak = peak_megabytes(run, "import", "c", file, "--no-wait", *cluster.flags)
        file.unlink()
        return peak

    def rows() -> Iterator[list[object]]:
        yield row("`import` of 5 GB: synthetic, 768 x f32", imported(10), imported(1))
        (data,) = run.sets
        repeats = QUERIES // len(read_bin(data.queries))
        with started(run, 1, 0) as cluster:
            run.summary("import", "c", data.base, *cluster.flags)
            flags = ("-o", run.scratch / "found.parquet", *cluster.flags)
            small, large = (
                peak_megabytes(run, "search", "c", run.repeated(data, times).queries, *flags)
                for times in (repeats // 10, repeats)
            )
        yield row(f"`search` of {QUERIES:,} queries: {data.name}, k=10, to Parquet", small, large)

    def row(what: str, small: float, large: float) -> list[object]:
        return [what, f"{large:.0f}", f"{small:.0f}", f"{large / small:.2f}"]

    header = ["job", "whole", "a tenth of it", "ratio"]
    run.table("The client's peak resident memory, in MB", header, rows())
