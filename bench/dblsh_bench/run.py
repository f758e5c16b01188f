"""What every benchmark works with: the binary, the data sets, and the report."""

import json
import os
import subprocess
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from .files import DataSet, read_bin, write_bin

Summary = dict[str, Any]


@dataclass
class Run:
    binary: Path
    #: Those that the part under way needs, and that the command line has not left out.
    sets: list[DataSet]
    scratch: Path
    out: Path
    #: The promises that this run saw broken.
    failures: list[str] = field(default_factory=list)

    def among(self, *names: str) -> list[DataSet]:
        return [data for data in self.sets if data.name in names]

    def dblsh(self, *words: object, env: Mapping[str, str] | None = None) -> str:
        command = [str(word) for word in (self.binary, *words)]
        return subprocess.check_output(command, text=True, env={**os.environ, **(env or {})})

    def summary(self, *words: object, env: Mapping[str, str] | None = None) -> Summary:
        summary: Summary = json.loads(self.dblsh(*words, "--json", env=env))
        return summary

    def knn(self, data: DataSet, *flags: object, env: Mapping[str, str] | None = None) -> Summary:
        return self.summary("knn", data.base, data.queries, "--truth", data.truth, *flags, env=env)

    def repeated(self, data: DataSet, times: int) -> DataSet:
        """The set with its queries over and over, for timings that one pass is too short for."""
        longer = DataSet(self.scratch / f"{data.name}-{times}-times")
        if not longer.folder.exists():
            longer.folder.mkdir()
            (longer.folder / data.base.name).symlink_to(data.base.resolve())
            write_bin(longer.folder / "query", np.tile(read_bin(data.queries), (times, 1)))
            longer.truth.write_bytes(data.truth.read_bytes() * times)
        return longer

    def table(self, title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        """Prints a Markdown table, each row as soon as it is measured."""
        print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
        for row in rows:
            print(f"| {' | '.join(map(str, row))} |", flush=True)


def micros(summary: Summary) -> float:
    """Microseconds a query."""
    return float(summary["search_s"] / summary["queries"] * 1e6)


def audited(summary: Summary) -> str:
    """The recall that an audit found, with its 95% interval."""
    return "{recall:.3f} ({recall_low:.3f} to {recall_high:.3f})".format_map(summary)
