"""Cutting input into batches, and keeping a few of them in flight."""

from collections import deque
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from ._connection import Call
from ._errors import Error, renumbered
from ._method import Reply, Request


def by_count(rows: int, most: int) -> list[slice]:
    """Even no rows make a batch, so that the server still judges the rest of the request."""
    return [slice(first, min(first + most, rows)) for first in range(0, max(rows, 1), most)]


def by_size(sizes: NDArray[np.int64], most: int) -> list[slice]:
    """Batches whose rows' sizes sum to `most` or less, or else of one row."""
    ends, batches, first = np.cumsum(sizes), [], 0
    while first < len(sizes):
        stop = int(np.searchsorted(ends, ends[first] - sizes[first] + most, side="right"))
        batches.append(slice(first, max(stop, first + 1)))
        first = batches[-1].stop
    return batches or [slice(0, 0)]


def pipelined(
    batches: list[slice],
    call_for: Callable[[slice], Call[Request, Reply]],
    in_flight: int,
    *,
    are_writes: bool = False,
) -> Iterator[Reply]:
    """The replies to all batches, in order."""
    if len(batches) == 1:
        return iter(call_for(batches[0]).replies())
    return _overlapped(batches, call_for, in_flight, are_writes)


def _overlapped(
    batches: list[slice],
    call_for: Callable[[slice], Call[Request, Reply]],
    in_flight: int,
    are_writes: bool,
) -> Iterator[Reply]:
    waiting = deque(batches)
    sent: deque[tuple[slice, Call[Request, Reply]]] = deque()

    def send_more() -> None:
        while waiting and len(sent) < in_flight:
            rows = waiting.popleft()
            sent.append((rows, call := call_for(rows)))
            call.start()

    try:
        send_more()
        while sent:
            rows, call = sent.popleft()
            try:
                replies = call.replies()
            except Error as error:
                raise renumbered(error, rows.start) from None
            send_more()
            yield from replies
    except Error:
        if are_writes:
            # A write left in flight could land after the one with which the caller mends it.
            for _, call in sent:
                call.settle()
        raise
    finally:
        for _, call in sent:
            call.cancel()
