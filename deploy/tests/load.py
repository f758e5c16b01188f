"""Writes and searches that go on while nodes fail, and the record of what was acknowledged."""

import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from deployment import wait_until
from numpy.typing import NDArray

import dblsh

BATCH, DIM = 20, 8


def vectors_of(ids: Sequence[int]) -> NDArray[np.float32]:
    return np.array([[id + axis / DIM for axis in range(DIM)] for id in ids], np.float32)


class Load:
    """No request may fail beyond the client's own retries, and no search may miss a write."""

    def __init__(self, collection: dblsh.Collection) -> None:
        self.collection, self.acknowledged = collection, 0
        self._stopping, self._pool = threading.Event(), ThreadPoolExecutor(1)
        self._running = self._pool.submit(self._run)

    def _run(self) -> None:
        while not self._stopping.wait(0.1):
            ids = range(self.acknowledged, self.acknowledged + BATCH)
            self.collection.upsert(ids, vectors_of(ids))
            found = self.collection.search(vectors_of(ids), k=1, strategy="exact")
            assert found.ids.ravel().tolist() == list(ids)
            self.acknowledged = ids.stop

    def await_progress(self) -> None:
        goal = self.acknowledged + 3 * BATCH
        wait_until("the load goes on", lambda: self._running.done() or self.acknowledged >= goal)
        if self._running.done():
            self._running.result()

    def stop(self) -> None:
        self._stopping.set()
        self._pool.shutdown()
        self._running.result()

    def assert_nothing_lost(self) -> None:
        ids = range(self.acknowledged)
        assert self.collection.count() == len(ids)
        assert np.array_equal(self.collection.get(ids).vectors, vectors_of(ids))
