"""Calls over gRPC."""

from typing import Any

import grpc

from . import _errors as errors
from ._method import Method
from ._transport import AttemptError

OPTIONS = (
    # Like the command line, the client connects directly whatever http_proxy says.
    ("grpc.enable_http_proxy", 0),
    ("grpc.service_config_disable_resolution", 1),
    ("grpc.max_receive_message_length", -1),
    # Pings find a coordinator that has gone silent, however long a search may rightly take.
    ("grpc.keepalive_time_ms", 1000),
    ("grpc.keepalive_timeout_ms", 6000),
    ("grpc.http2.ping_timeout_ms", 6000),
    ("grpc.http2.max_pings_without_data", 0),
    # By default, gRPC would shun a restarted coordinator for up to two minutes.
    ("grpc.use_local_subchannel_pool", 1),
    ("grpc.initial_reconnect_backoff_ms", 100),
    ("grpc.max_reconnect_backoff_ms", 500),
    # In spite of its name, this is the time that connecting may take.
    ("grpc.min_reconnect_backoff_ms", 3000),
)
#: Marks a status that dblsh wrote, as against one that the transport made up.
MARK = "dblsh-error"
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


class GrpcChannel:
    """It connects when it is first used."""

    def __init__(self, scheme: str, address: str, certificates: bytes | None, api_key: str) -> None:
        self.url = f"{scheme}://{address}"
        self._metadata = (("authorization", f"Bearer {api_key}"),) if api_key else ()
        if scheme == "https":
            credentials = grpc.ssl_channel_credentials(certificates)
            self._channel = grpc.secure_channel(f"dns:///{address}", credentials, OPTIONS)
        else:
            self._channel = grpc.insecure_channel(f"dns:///{address}", OPTIONS)

    def call(self, method: Method[Any, Any], request: bytes, timeout: float | None) -> list[Any]:
        if method.is_stream:
            sent = self.start(method, request, timeout)
            try:
                return sent.replies()
            finally:
                sent.cancel()
        try:
            return [self._stub(method)(request, timeout=timeout, metadata=self._metadata)]
        except grpc.RpcError as failure:
            raise _read_failure(failure, self.url) from None

    def start(self, method: Method[Any, Any], request: bytes, timeout: float | None) -> "GrpcCall":
        stub, options = self._stub(method), {"timeout": timeout, "metadata": self._metadata}
        sent = (
            stub(iter([request]), **options)
            if method.is_stream
            else stub.future(request, **options)
        )
        return GrpcCall(sent, method.is_stream, self.url)

    def close(self) -> None:
        self._channel.close()

    def _stub(self, method: Method[Any, Any]) -> Any:
        make: Any = self._channel.stream_stream if method.is_stream else self._channel.unary_unary
        return make(method.path, response_deserializer=method.reply.FromString)


class GrpcCall:
    def __init__(self, sent: Any, is_stream: bool, url: str) -> None:
        self._sent, self._is_stream, self._url = sent, is_stream, url
        self.done, self.cancel = sent.done, sent.cancel

    def replies(self) -> list[Any]:
        try:
            return list(self._sent) if self._is_stream else [self._sent.result()]
        except grpc.RpcError as failure:
            raise _read_failure(failure, self._url) from None


def _read_failure(failure: Any, url: str) -> AttemptError:
    """A broken connection shows under many codes. All of them become `UnavailableError`."""
    code, message = failure.code(), failure.details()
    if any(key == MARK for key, _ in failure.trailing_metadata() or ()):
        return AttemptError(CODES.get(code, errors.InternalError)(message), is_answer=True)
    if code in PLAIN_CODES:
        return AttemptError(PLAIN_CODES[code](f"{url}: {message}"), is_answer=False)
    if code == grpc.StatusCode.UNIMPLEMENTED:
        message = "it does not offer this call; is it a worker, or an older or other server?"
    error = errors.UnavailableError(f"cannot reach dblsh at {url}: {message}")
    return AttemptError(error, is_answer=False)
