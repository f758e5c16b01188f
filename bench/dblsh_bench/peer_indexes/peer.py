"""What the benchmarks need of another library's index, and how a built one is kept on disk."""

import json
import os
import shutil
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import NamedTuple

from ..files import DataSet, Matrix, read_floats

CORES = os.cpu_count() or 1


class Setting(NamedTuple):
    #: How much of the index a query visits: lists, leaves, or a graph search's `ef`.
    width: int
    #: The rows that are ranked again by their full vectors, as a multiple of k. 0 means none.
    refine: int


#: Answers a batch at some k on one thread. Returns the microseconds a query, and the ids found.
Search = Callable[[Matrix, int, Setting], tuple[float, Matrix]]


@dataclass(frozen=True)
class BuildCost:
    seconds: float
    cpu_seconds: float
    threads: int


class Peer(ABC):
    #: What tables and plots call it.
    name: str
    #: The name of its folder, which has to change with the way in which it is built.
    key: str
    build_threads = CORES

    @abstractmethod
    def build(self, base: Matrix, folder: Path) -> None:
        """Indexes the rows, and writes the index into an empty folder."""

    @abstractmethod
    def load(self, data: DataSet, folder: Path) -> Search:
        """Opens what `build` wrote."""

    @abstractmethod
    def widths(self, k: int) -> tuple[int, int]:
        """The least and the greatest width of a sweep."""

    @abstractmethod
    def refines(self, k: int) -> Sequence[int]:
        """The refine factors of a sweep."""

    def folder(self, data: DataSet) -> Path:
        return data.folder / "peers" / self.key

    def kept(self, data: DataSet) -> BuildCost:
        """Builds the index unless it is on disk, and returns what building it took."""
        folder = self.folder(data)
        # The record is written last, so that its presence marks a whole index.
        record = folder / "build.json"
        if not record.exists():
            shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir(parents=True)
            base = read_floats(data.base)
            start, cpu_start = time.perf_counter(), time.process_time()
            self.build(base, folder)
            seconds = time.perf_counter() - start, time.process_time() - cpu_start
            record.write_text(json.dumps(asdict(BuildCost(*seconds, self.build_threads))))
        return BuildCost(**json.loads(record.read_text()))

    def opened(self, data: DataSet) -> Search:
        self.kept(data)
        return self.load(data, self.folder(data))


def micros_since(start: float, queries: Matrix) -> float:
    """Microseconds a query, from a reading of `time.perf_counter`."""
    return (time.perf_counter() - start) / len(queries) * 1e6
