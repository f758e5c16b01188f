"""Writes that take effect once, however often they are retried."""

import secrets
import time
from typing import TypeVar

from . import _wire as wire
from ._connection import Call, Connection
from ._errors import FailedPreconditionError
from ._method import Method, Reply

#: A write that is refused for its time this soon is not old: this machine's clock is wrong. It is
#: sent again without a time.
FRESH_S = 20.0

Request = TypeVar("Request", bound=wire.UpsertRequest | wire.DeleteRequest | wire.UpdateRequest)


class Write(Call[Request, Reply]):
    """A call with an id and a time, by which shards know its retries."""

    def __init__(
        self, connection: Connection, method: Method[Request, Reply], request: Request
    ) -> None:
        # Not from `random`: after a user's `random.seed`, a new write would pass for a retry.
        request.request_id = secrets.randbits(64) or 1
        request.first_sent_ms = max(0, time.time_ns() // 1_000_000)
        self._start = time.monotonic()
        super().__init__(connection, method, request)
        self._kind = type(request)

    def replies(self) -> list[Reply]:
        try:
            return super().replies()
        except FailedPreconditionError:
            if time.monotonic() - self._start >= FRESH_S:
                raise
        request = self._kind()
        request.ParseFromString(self._request)
        request.first_sent_ms = 0
        return [self._connection.call(self._method, request)]
