"""The command line of the benchmarks."""

import argparse
import importlib
import sys
import tempfile
from pathlib import Path

from . import blas
from .real_sets import MAKERS, prepared
from .run import Run

ROOT = Path(__file__).resolve().parents[2]
#: Each is a module with a `measure` function and the `SETS` that it needs, imported only when run.
PARTS = (
    "recall",
    "kinds",
    "kinds_small",
    "checking",
    "flat",
    "peers",
    "builds",
    "paper",
    "scaling",
    "arrival",
    "memory",
    "filters",
    "text_ids",
    "conditions",
    "applications",
    "graph",
    "dedup",
    "outgrown",
    "dot",
    "cluster",
    "latency",
    "overload",
    "resize",
    "python_client",
    "python_engine",
    "python_open",
    "jobs",
    "large",
)


def main() -> int:
    parser = argparse.ArgumentParser(prog="bench/run", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}")
    parser.add_argument(
        "--sets", nargs="+", choices=list(MAKERS), default=list(MAKERS), help="leave out all others"
    )
    parser.add_argument(
        "--data", type=Path, default=ROOT / "bench/data", help="where sets are kept"
    )
    parser.add_argument("--binary", type=Path, default=ROOT / "target/release/dblsh")
    parser.add_argument("--out", type=Path, default=ROOT / "docs/plots", help="where plots go")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(sorted(unknown))}")

    blas.choose_kernel()
    arguments.data.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=arguments.data) as scratch:
        run = Run(arguments.binary.resolve(), [], Path(scratch), arguments.out)
        for part in arguments.parts or PARTS:
            module = importlib.import_module(f"{__package__}.{part}")
            names = [name for name in module.SETS if name in arguments.sets]
            run.sets = [prepared(arguments.data, name) for name in names]
            if run.sets:
                module.measure(run)
            else:
                print(f"{part} is left out: it needs {' or '.join(module.SETS)}", file=sys.stderr)
    for failure in run.failures:
        print(f"short of the promise: {failure}", file=sys.stderr)
    return 1 if run.failures else 0


if __name__ == "__main__":
    sys.exit(main())
