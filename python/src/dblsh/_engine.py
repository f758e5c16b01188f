"""Running a job in the package dblsh-engine, with its progress, its errors and Ctrl-C."""

import importlib
import sys
import time
from functools import cache
from importlib.metadata import version
from typing import Any

from ._errors import Error, InternalError

LOOK_EVERY_MS = 100
#: A job that ends sooner shows no progress unless it is asked to.
QUIET_S = 1.0
INSTALL = (
    "Install the wheels that `python/build_wheels` makes, or run `pip install ./python/engine` in "
    "dblsh's repository. Building either takes Rust, and the engine takes Python 3.11 or later."
)


@cache
def load() -> Any:
    try:
        engine = importlib.import_module("dblsh_engine")
    except ImportError as cause:
        raise ImportError(f"this needs the package dblsh-engine. {INSTALL}") from cause
    if (own := version("dblsh")) != engine.VERSION:
        raise ImportError(f"dblsh {own} cannot use dblsh-engine {engine.VERSION}. {INSTALL}")
    return engine


def run(request: dict[str, Any], progress: bool | None) -> dict[str, Any]:
    engine, line = load(), ProgressLine(progress)
    try:
        running = engine.Running(request)
        try:
            line.show(*running.stage())
            while (found := running.wait(LOOK_EVERY_MS)) is None:
                line.show(*running.stage())
        finally:
            running.cancel()
            line.clear()
    except engine.Failure as failure:
        raise read_failure(failure) from None
    return dict(found)


def read_failure(failure: Exception) -> Error:
    code, message = failure.args
    kinds = {getattr(kind, "code", None): kind for kind in Error.__subclasses__()}
    return kinds.get(code, InternalError)(message)


class ProgressLine:
    """One line on standard error that is written over. Notebooks heed a carriage return too."""

    def __init__(self, is_wanted: bool | None) -> None:
        self._from = time.monotonic() + (0 if is_wanted else QUIET_S)
        is_watched = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
        self._is_shown = is_watched if is_wanted is None else is_wanted
        self._text = ""

    def show(self, stage: str, done: int, total: int | None) -> None:
        if self._is_shown and time.monotonic() >= self._from:
            self._write(f"{stage}: {done:,} of {total:,}" if total else stage or "starting")

    def clear(self) -> None:
        self._write("")

    def _write(self, text: str) -> None:
        if text != self._text:
            print(f"\r{text:{len(self._text) or 1}}", end="\r", file=sys.stderr, flush=True)
            self._text = text
