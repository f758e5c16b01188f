"""Reaching the coordinators, and trying again."""

import secrets
import time
from collections.abc import Callable
from contextlib import suppress
from random import SystemRandom
from typing import Generic

from . import _errors as errors
from ._cancelling import CANCELLER
from ._method import Method, Reply, Request
from ._transport import AttemptError, Channel, Destination, Sent

#: Until some coordinator has answered, the address may simply be wrong.
FIRST_CONTACT_S = 3.0
FIRST_DELAY_S = 0.02
LONGEST_DELAY_S = 0.5
TRANSIENT = (errors.UnavailableError, errors.ResourceExhaustedError)


class Connection:
    """The coordinators, and which of them is in use."""

    def __init__(self, destination: Destination, retry_for: float, timeout: float | None) -> None:
        if not retry_for >= 0:
            raise errors.InvalidArgumentError(f"retry_for must be 0 or more, not {retry_for}")
        if timeout is not None and not 0 < timeout <= 1e7:
            raise errors.InvalidArgumentError(
                f"timeout must be above 0 and at most 1e7, not {timeout}"
            )
        self._arguments = (destination, retry_for, timeout)
        self.channels, self.retry_for, self.timeout = destination.open(), retry_for, timeout
        #: Counts up with each failure. Starting anywhere spreads clients over the coordinators.
        self.turn = secrets.randbelow(len(self.channels))
        self.has_been_answered = False
        self.is_closed = False

    def __reduce__(self) -> tuple[type["Connection"], tuple[object, ...]]:
        return Connection, self._arguments

    def call(self, method: Method[Request, Reply], request: Request) -> Reply:
        return Call(self, method, request).replies()[0]

    def close(self) -> None:
        self.is_closed = True
        for channel in self.channels:
            channel.close()


class Call(Generic[Request, Reply]):
    """One request, which may be sent ahead of the wait for its replies."""

    def __init__(
        self,
        connection: Connection,
        method: Method[Request, Reply],
        request: Request,
        is_whole: Callable[[list[Reply]], bool] = bool,
    ) -> None:
        self._connection, self._method, self._is_whole = connection, method, is_whole
        self._request = request.SerializeToString()
        self._turn = connection.turn
        timeout = connection.timeout
        self._deadline = None if timeout is None else time.monotonic() + timeout
        self._sent: Sent | None = None

    def start(self) -> Sent:
        self._sent = self._channel().start(self._method, self._request, self._time_left())
        if canceller := CANCELLER.get():
            canceller.watch(self._sent)
        return self._sent

    def settle(self) -> None:
        """Waits for the end of what `start` sent, whatever that is."""
        if self._sent is not None:
            with suppress(AttemptError):
                self._attempt()

    def cancel(self) -> None:
        if self._sent is not None:
            self._sent.cancel()

    def replies(self) -> list[Reply]:
        """Tries the coordinators in turn until the call succeeds, fails for good, or time is up."""
        connection, delay, first_failure = self._connection, FIRST_DELAY_S, None
        while True:
            failures = []
            for _ in connection.channels:
                outcome = self._outcome()
                if isinstance(outcome, list):
                    return outcome
                if not isinstance(outcome, TRANSIENT):
                    raise outcome
                failures.append(outcome)
                self._turn += 1
                connection.turn = max(connection.turn, self._turn)
            patience, now = connection.retry_for, time.monotonic()
            if not connection.has_been_answered:
                patience = min(patience, FIRST_CONTACT_S)
            first_failure = first_failure or now
            is_late = self._deadline is not None and now + delay >= self._deadline
            if is_late or now - first_failure >= patience:
                raise type(failures[-1])("; ".join(dict.fromkeys(map(str, failures))))
            time.sleep(delay * SystemRandom().uniform(0.5, 1))
            delay = min(2 * delay, LONGEST_DELAY_S)

    def _outcome(self) -> list[Reply] | errors.Error:
        try:
            replies = self._attempt()
        except AttemptError as failure:
            if canceller := CANCELLER.get():
                canceller.check()  # The coordinator is not at fault.
            if failure.is_answer:
                self._connection.has_been_answered = True
            elif isinstance(failure.error, errors.DeadlineExceededError):
                # It may have hung, so the next call goes to another.
                self._connection.turn = max(self._connection.turn, self._turn + 1)
            return failure.error
        self._connection.has_been_answered = True
        if not self._is_whole(replies):
            return errors.UnavailableError("the reply ended early")
        return replies

    def _attempt(self) -> list[Reply]:
        if self._sent is None and CANCELLER.get() is None:
            # A blocking call needs no other thread, which matters for a single query.
            return self._channel().call(self._method, self._request, self._time_left())
        sent = self._sent or self.start()
        try:
            return sent.replies()
        finally:
            sent.cancel()
            self._sent = None

    def _channel(self) -> Channel:
        if self._connection.is_closed:
            raise errors.FailedPreconditionError("the client is closed")
        if canceller := CANCELLER.get():
            canceller.check()
        return self._connection.channels[self._turn % len(self._connection.channels)]

    def _time_left(self) -> float | None:
        return None if self._deadline is None else self._deadline - time.monotonic()
