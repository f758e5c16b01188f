"""What carries one attempt at a call: gRPC, or a folder that is open in this process."""

from collections.abc import Sequence
from typing import Any, Protocol

from ._errors import Error
from ._method import Method


class AttemptError(Exception):
    """How an attempt failed."""

    def __init__(self, error: Error, *, is_answer: bool) -> None:
        self.error = error
        #: Whether dblsh said so, as against the transport.
        self.is_answer = is_answer


class Sent(Protocol):
    """An attempt that runs by itself."""

    def replies(self) -> list[Any]: ...
    def done(self) -> bool: ...
    def cancel(self) -> object: ...


class Channel(Protocol):
    """The way to one coordinator. A failure is an `AttemptError`, and a timeout is in seconds."""

    url: str

    def call(
        self, method: Method[Any, Any], request: bytes, timeout: float | None
    ) -> list[Any]: ...
    def start(self, method: Method[Any, Any], request: bytes, timeout: float | None) -> Sent: ...
    def close(self) -> None: ...


class Destination(Protocol):
    """All coordinators. It is what the pickle of a client holds."""

    def open(self) -> Sequence[Channel]: ...
