"""A data folder that is open in this process."""

import os
import weakref
from dataclasses import dataclass
from typing import Any, NoReturn

from ._client import Client
from ._connection import Connection
from ._engine import load, read_failure
from ._method import Method
from ._options import whole
from ._transport import AttemptError

MAX_THREADS = 4096


def open(
    folder: str | os.PathLike[str], *, threads: int | None = None, timeout: float | None = None
) -> Client:
    """Opens the data folder of `dblsh serve` inside this process, creating it if it is missing.

    No port is opened, and a write is as durable as on a server. The folder is locked until the
    client is closed, or until neither it nor any of its collections is left. It needs the package
    dblsh-engine.

    Args:
        threads: Threads for searching, and as many for sealing. Default: one for each core.
        timeout: Seconds that a request may take. A large call is many requests.
    """
    threads = None if threads is None else whole("threads", threads, 1, MAX_THREADS)
    client = Client.__new__(Client)
    client._connection = Connection(Folder(os.path.abspath(folder), threads), 30, timeout)
    return client


@dataclass(frozen=True)
class Folder:
    path: str
    threads: int | None

    def open(self) -> list["FolderChannel"]:
        return [FolderChannel(self)]

    def __reduce__(self) -> NoReturn:
        raise TypeError(
            f"{self.path} is open in this process, so its client cannot be pickled; to share it "
            "among processes, run `dblsh serve` on it"
        )


class FolderChannel:
    def __init__(self, folder: Folder) -> None:
        engine, self.url = load(), folder.path
        try:
            self._folder = engine.Folder(folder.path, folder.threads)
        except engine.Failure as failure:
            raise read_failure(failure) from None
        self._close = weakref.finalize(self, self._folder.close)

    def call(self, method: Method[Any, Any], request: bytes, timeout: float | None) -> list[Any]:
        return _replies(method, self._folder.call, method.path, request, timeout)

    def start(
        self, method: Method[Any, Any], request: bytes, timeout: float | None
    ) -> "FolderCall":
        try:
            return FolderCall(method, self._folder.start(method.path, request, timeout))
        except load().Failure as failure:
            raise read_failure(failure) from None

    def close(self) -> None:
        try:
            self._close()
        except load().Failure as failure:
            raise read_failure(failure) from None


class FolderCall:
    def __init__(self, method: Method[Any, Any], sent: Any) -> None:
        self._method, self._sent = method, sent
        self.done, self.cancel = sent.done, sent.cancel

    def replies(self) -> list[Any]:
        return _replies(self._method, self._sent.replies)


def _replies(method: Method[Any, Any], wait: Any, *arguments: object) -> list[Any]:
    try:
        return list(map(method.reply.FromString, wait(*arguments)))
    except load().Failure as failure:
        raise AttemptError(read_failure(failure), is_answer=True) from None
