"""One query at a time through gRPC, on an idle server and on one that is importing."""

import json
import subprocess
from collections.abc import Iterator
from statistics import median

from . import synthetic
from .run import Run, micros
from .servers import started

IMPORTED_ROWS = 3_000_000


def measure(run: Run) -> None:
    data = run.sets[-1]

    def rows() -> Iterator[list[object]]:
        with started(run, 1, 0, "--threads", 1) as cluster:
            run.summary("import", "c", data.base, *cluster.flags)
            longer = run.repeated(data, 5).queries
            search = ("search", "c", longer, "-k", 50, *cluster.flags)
            batched = median(micros(run.summary(*search)) for _ in range(3))
            yield ["in batches, on one thread", f"{batched:.0f}", ""]

        with started(run, 1, 0) as cluster:
            run.summary("import", "c", data.base, *cluster.flags)
            probe = [
                f"{run.binary.parent}/examples/latency",
                cluster.flags[1],
                "c",
                str(data.queries),
            ]
            idle = json.loads(subprocess.check_output(probe))
            yield ["an empty call", *idle["empty"]]
            yield ["one query", *idle["search"]]
            file = synthetic.write(data, IMPORTED_ROWS, run.scratch / "more.u8bin")
            command = [str(run.binary), "import", "other", str(file), *cluster.flags]
            with subprocess.Popen(command, stderr=subprocess.DEVNULL) as job:
                busy = json.loads(subprocess.check_output(probe))
                if job.poll() is not None:
                    raise RuntimeError("the import ended before the queries did")
            yield ["one query, while another collection is imported", *busy["search"]]

    run.table(
        f"Microseconds a query to `serve` on {data.name}: k=50", ["", "median", "p99"], rows()
    )
