"""Reaching the coordinators, and trying again."""

import secrets
import time
from collections.abc import Callable
from contextlib import suppress
from random import SystemRandom
from typing import Any, Generic

import grpc

from . import _errors as errors
from ._cancelling import CANCELLER
from ._channels import Endpoints
from ._method import Method, Reply, Request

#: Until some coordinator has answered, the address may simply be wrong.
FIRST_CONTACT_S = 3.0
FIRST_DELAY_S = 0.02
LONGEST_DELAY_S = 0.5
#: Marks a status that dblsh wrote, as against one that the transport made up.
MARK = "dblsh-error"
TRANSIENT = (errors.UnavailableError, errors.ResourceExhaustedError)
#: What these codes mean does not depend on who wrote them.
PLAIN_CODES: dict[grpc.StatusCode, type[errors.Error]] = {
    grpc.StatusCode.OUT_OF_RANGE: errors.TooLargeError,
    grpc.StatusCode.DEADLINE_EXCEEDED: errors.DeadlineExceededError,
    grpc.StatusCode.UNAUTHENTICATED: errors.UnauthenticatedError,
    grpc.StatusCode.PERMISSION_DENIED: errors.PermissionDeniedError,
}
CODES: dict[grpc.StatusCode, type[errors.Error]] = {
    **PLAIN_CODES,
    grpc.StatusCode.INVALID_ARGUMENT: errors.InvalidArgumentError,
    grpc.StatusCode.NOT_FOUND: errors.NotFoundError,
    grpc.StatusCode.ALREADY_EXISTS: errors.AlreadyExistsError,
    grpc.StatusCode.RESOURCE_EXHAUSTED: errors.ResourceExhaustedError,
    grpc.StatusCode.UNAVAILABLE: errors.UnavailableError,
    grpc.StatusCode.FAILED_PRECONDITION: errors.FailedPreconditionError,
    grpc.StatusCode.DATA_LOSS: errors.DataLossError,
}


class Connection:
    """The coordinators, and which of them is in use."""

    def __init__(
        self, endpoints: Endpoints, api_key: str, retry_for: float, timeout: float | None
    ) -> None:
        self._arguments = (endpoints, api_key, retry_for, timeout)
        self.channels, self.retry_for, self.timeout = endpoints.open(), retry_for, timeout
        self.metadata = (("authorization", f"Bearer {api_key}"),) if api_key else ()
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
        for _, channel in self.channels:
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
        self._sent: Any = None

    def start(self) -> None:
        stub = self._stub()
        if self._method.is_stream:
            self._sent = stub(iter([self._request]), **self._options())
        else:
            self._sent = stub.future(self._request, **self._options())
        if canceller := CANCELLER.get():
            canceller.watch(self._sent)

    def settle(self) -> None:
        """Waits for the end of what `start` sent, whatever that is."""
        if self._sent is not None:
            with suppress(grpc.RpcError):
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
        except grpc.RpcError as failure:
            if canceller := CANCELLER.get():
                canceller.check()  # The coordinator is not at fault.
            return self._error(failure)
        self._connection.has_been_answered = True
        if not self._is_whole(replies):
            return errors.UnavailableError("the reply ended early")
        return replies

    def _attempt(self) -> list[Reply]:
        if self._sent is None and not self._method.is_stream and CANCELLER.get() is None:
            # Unlike a future, a blocking call needs no thread, which matters for a single query.
            return [self._stub()(self._request, **self._options())]
        if self._sent is None:
            self.start()
        try:
            return list(self._sent) if self._method.is_stream else [self._sent.result()]
        finally:
            self.cancel()
            self._sent = None

    def _coordinator(self) -> tuple[str, grpc.Channel]:
        return self._connection.channels[self._turn % len(self._connection.channels)]

    def _stub(self) -> Any:
        if self._connection.is_closed:
            raise errors.FailedPreconditionError("the client is closed")
        if canceller := CANCELLER.get():
            canceller.check()
        _, channel = self._coordinator()
        make: Any = channel.stream_stream if self._method.is_stream else channel.unary_unary
        return make(self._method.path, response_deserializer=self._method.reply.FromString)

    def _options(self) -> dict[str, Any]:
        left = None if self._deadline is None else self._deadline - time.monotonic()
        return {"timeout": left, "metadata": self._connection.metadata}

    def _error(self, failure: Any) -> errors.Error:
        """A broken connection shows under many codes. All of them become `UnavailableError`."""
        code, message = failure.code(), failure.details()
        if any(key == MARK for key, _ in failure.trailing_metadata() or ()):
            self._connection.has_been_answered = True
            return CODES.get(code, errors.InternalError)(message)
        url, _ = self._coordinator()
        if code == grpc.StatusCode.DEADLINE_EXCEEDED:
            # It may have hung, so the next call goes to another.
            self._connection.turn = max(self._connection.turn, self._turn + 1)
        if code in PLAIN_CODES:
            return PLAIN_CODES[code](f"{url}: {message}")
        if code == grpc.StatusCode.UNIMPLEMENTED:
            message = "it does not offer this call; is it a worker, or an older or other server?"
        return errors.UnavailableError(f"cannot reach dblsh at {url}: {message}")
