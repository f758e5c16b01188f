"""Ending, from another thread, the requests of a call whose result nobody awaits any more."""

from concurrent.futures import CancelledError
from contextvars import ContextVar
from threading import Lock
from typing import Any


class Canceller:
    """The requests that one call has in flight."""

    def __init__(self) -> None:
        self._lock = Lock()
        self._sent: list[Any] = []
        self._is_cancelled = False

    def check(self) -> None:
        if self._is_cancelled:
            raise CancelledError

    def watch(self, sent: Any) -> None:
        with self._lock:
            self._sent = [*(it for it in self._sent if not it.done()), sent]
            if self._is_cancelled:
                sent.cancel()

    def cancel(self) -> None:
        with self._lock:
            self._is_cancelled = True
            for sent in self._sent:
                sent.cancel()


#: That of the call under way, if it was made through `AsyncClient`.
CANCELLER: ContextVar[Canceller | None] = ContextVar("canceller", default=None)
