"""One query at a time through gRPC, on an idle server and on one that is importing."""

import json
import subprocess
from collections.abc import Iterator
from statistics import median

from . import synthetic
from .files import DataSet
from .run import Run, micros
from .servers import Cluster, started

SETS = ("sift1m",)
IMPORTED_ROWS = 3_000_000


def one_at_a_time(run: Run, data: DataSet, cluster: Cluster) -> dict[str, list[float]]:
    """The median and p99 in microseconds of an `empty` call, and of a `search` of collection c."""
    probe = [f"{run.binary.parent}/examples/latency", cluster.flags[1], "c"]
    return dict(json.loads(subprocess.check_output([*probe, str(data.queries)])))


def measure(run: Run) -> None:
    (data,) = run.sets

    def rows() -> Iterator[list[object]]:
        with started(run, 1, 0, "--threads", 1) as cluster:
            run.summary("import", "c", data.base, *cluster.flags)
            longer = run.repeated(data, 5).queries
            search = ("search", "c", longer, "-k", 50, *cluster.flags)
            batched = median(micros(run.summary(*search)) for _ in range(3))
            yield ["in batches, on one thread", f"{batched:.0f}", ""]

        with started(run, 1, 0) as cluster:
            run.summary("import", "c", data.base, *cluster.flags)
            idle = one_at_a_time(run, data, cluster)
            yield ["an empty call", *idle["empty"]]
            yield ["one query", *idle["search"]]
            file = synthetic.write(data, IMPORTED_ROWS, run.scratch / "more.u8bin")
            command = [str(run.binary), "import", "other", str(file), *cluster.flags]
            with subprocess.Popen(command, stderr=subprocess.DEVNULL) as job:
                busy = one_at_a_time(run, data, cluster)
                if job.poll() is not None:
                    raise RuntimeError("the import ended before the queries did")
            yield ["one query, while another collection is imported", *busy["search"]]

    run.table(
        f"Microseconds a query to `serve` on {data.name}: k=50", ["", "median", "p99"], rows()
    )
