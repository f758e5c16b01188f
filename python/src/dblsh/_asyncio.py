"""The client for asyncio.

Each call runs the blocking client's code on a thread, so that checks, batches and retries exist
once. gRPC waits without the GIL.
"""

import asyncio
from collections.abc import AsyncIterator, Callable, Coroutine, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from functools import partial, wraps
from typing import Any, Concatenate, Generic, ParamSpec, TypeVar, cast

from ._cancelling import CANCELLER, Canceller
from ._client import Client
from ._collection import Collection

#: The calls that run at once in a process. Further ones wait their turn.
MOST_CALLS = 128
#: The loop's own executor is too small for this, and others rely on it. Threads start on demand.
THREADS = ThreadPoolExecutor(MOST_CALLS, "dblsh")

Blocking = TypeVar("Blocking")
Arguments = ParamSpec("Arguments")
T = TypeVar("T")


class _Wrapper(Generic[Blocking]):
    #: The same for code that may block. It shares the connections.
    blocking: Blocking

    def __repr__(self) -> str:
        return repr(self.blocking).replace("dblsh.", "dblsh.Async", 1)


async def _run(call: Callable[[], T]) -> T:
    context, canceller = copy_context(), Canceller()
    context.run(CANCELLER.set, canceller)
    try:
        return await asyncio.get_running_loop().run_in_executor(THREADS, context.run, call)
    finally:
        canceller.cancel()


def _awaited(
    method: Callable[Concatenate[Blocking, Arguments], T],
) -> Callable[Concatenate[_Wrapper[Blocking], Arguments], Coroutine[Any, Any, T]]:
    @wraps(method)
    async def call(self: Any, /, *args: Arguments.args, **kwargs: Arguments.kwargs) -> T:
        return await _run(partial(method, self.blocking, *args, **kwargs))

    return call


def _iterated(
    method: Callable[Concatenate[Blocking, Arguments], Iterator[T]],
) -> Callable[Concatenate[_Wrapper[Blocking], Arguments], AsyncIterator[T]]:
    @wraps(method)
    async def call(
        self: Any, /, *args: Arguments.args, **kwargs: Arguments.kwargs
    ) -> AsyncIterator[T]:
        items = method(self.blocking, *args, **kwargs)
        while (item := await _run(lambda: next(items, None))) is not None:
            yield item

    return call


def _opening(
    method: Callable[Concatenate[Client, Arguments], Collection],
) -> Callable[Concatenate[_Wrapper[Client], Arguments], Coroutine[Any, Any, "AsyncCollection"]]:
    @wraps(method)
    def wrapped(client: Client, /, *args: Any, **kwargs: Any) -> "AsyncCollection":
        return AsyncCollection(method(client, *args, **kwargs))

    return cast(Any, _awaited(wrapped))  # type: ignore[no-any-return]


def _taking_arguments_of(
    _: Callable[Arguments, object],
) -> Callable[[Callable[..., None]], Callable[Concatenate[Any, Arguments], None]]:
    return lambda method: method


class AsyncCollection(_Wrapper[Collection]):
    """The calls of `Collection`, to be awaited. `scan` is for `async for`."""

    def __init__(self, blocking: Collection) -> None:
        self.blocking, self.name = blocking, blocking.name

    cancel_resize = _awaited(Collection.cancel_resize)
    count = _awaited(Collection.count)
    delete = _awaited(Collection.delete)
    describe = _awaited(Collection.describe)
    facet = _awaited(Collection.facet)
    fields = _awaited(Collection.fields)
    finish_restore = _awaited(Collection.finish_restore)
    get = _awaited(Collection.get)
    purge = _awaited(Collection.purge)
    resize = _awaited(Collection.resize)
    scan = _iterated(Collection.scan)
    search = _awaited(Collection.search)
    tune = _awaited(Collection.tune)
    update = _awaited(Collection.update)
    upsert = _awaited(Collection.upsert)
    wait_until_indexed = _awaited(Collection.wait_until_indexed)


class AsyncClient(_Wrapper[Client]):
    """The arguments and calls of `Client`, to be awaited. It is bound to no event loop.

    Cancelling a call ends its requests and sends no more. A write that was cancelled may have taken
    effect, wholly or in part.
    """

    @_taking_arguments_of(Client)
    def __init__(self, *args: Any, **kwargs: Any) -> None:
        self.blocking = Client(*args, **kwargs)

    @classmethod
    def of(cls, client: Client) -> "AsyncClient":
        """Takes over a blocking client, such as that of `dblsh.open`."""
        wrapper = cls.__new__(cls)
        wrapper.blocking = client
        return wrapper

    async def __aenter__(self) -> "AsyncClient":
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def close(self) -> None:
        """Ends the connections, and any calls on them."""
        # Not on THREADS, which may all be taken by the calls that this is to end.
        await asyncio.to_thread(self.blocking.close)

    aliases = _awaited(Client.aliases)
    cancel_drain = _awaited(Client.cancel_drain)
    collection = _opening(Client.collection)
    collections = _awaited(Client.collections)
    create = _opening(Client.create)
    drain = _awaited(Client.drain)
    drop = _awaited(Client.drop)
    drop_alias = _awaited(Client.drop_alias)
    lost_shards = _awaited(Client.lost_shards)
    recover = _awaited(Client.recover)
    set_alias = _awaited(Client.set_alias)
    status = _awaited(Client.status)
