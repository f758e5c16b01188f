"""Writes, searches and creates through the client Service, none of which is ever retried."""

import http.client
import itertools
import json
import ssl
import threading
import time
from collections.abc import Callable

import numpy as np
from deployment import PORT, wait_until
from load import BATCH, DIM, vectors_of
from release import Release

import dblsh

FAILURES = (dblsh.Error, OSError, http.client.HTTPException, AssertionError)
PATIENCE_SECONDS = 20


class Traffic:
    """Over gRPC, over one HTTP connection that is kept, and over a new one for each request."""

    def __init__(self, release: Release, rows: int = 20_000) -> None:
        self._release, self._stopping = release, threading.Event()
        self._client = release.client(retry_for=0, timeout=PATIENCE_SECONDS)
        self._points = self._client.create("points", DIM, shards=6, replicas=3)
        self._points.upsert(range(rows), vectors_of(range(rows)))
        self._next, self.acknowledged = itertools.count(rows, BATCH), [range(rows)]
        self._names, self._kept = (f"c{it}" for it in itertools.count()), self._connection()
        steps = {self._write: 0.05, self._search: 0.05, self._search_anew: 0.2, self._create: 1}
        #: When each request that failed began and ended, and why.
        self.failures: list[tuple[float, float, str]] = []
        self.requests, self.longest = 0, 0.0
        self._last_success = dict.fromkeys(steps, 0.0)
        self._threads = [threading.Thread(target=self._repeat, args=it) for it in steps.items()]

    def __enter__(self) -> "Traffic":
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        for thread in self._threads:
            thread.join()
        self._client.close()
        print(
            f"\n{len(self.failures)} of {self.requests} failed; at most {self.longest:.1f} s each"
        )

    def await_progress(self) -> None:
        now = time.monotonic()
        wait_until("all kinds of request succeed", lambda: min(self._last_success.values()) > now)

    def assert_no_failure(self) -> None:
        if not self.failures:
            self.await_progress()
        assert not self.failures, "\n".join(it[2] for it in self.failures[:10])

    def assert_nothing_lost(self) -> None:
        ids = [id for batch in list(self.acknowledged) for id in batch]
        with self._release.client() as client:
            assert np.array_equal(client.collection("points").get(ids).vectors, vectors_of(ids))

    def _repeat(self, step: Callable[[], None], rest: float) -> None:
        while not self._stopping.wait(rest):
            start = time.monotonic()
            try:
                step()
                self._last_success[step] = start
                self.longest = max(self.longest, time.monotonic() - start)
            except FAILURES as error:
                self.failures.append((start, time.monotonic(), f"{step.__name__}: {error!r}"))
            self.requests += 1

    def _write(self) -> None:
        ids = range(first := next(self._next), first + BATCH)
        self._points.upsert(ids, vectors_of(ids))
        self.acknowledged.append(ids)

    def _search(self) -> None:
        try:
            self._find_last_write(self._kept)
        except FAILURES:
            self._kept.close()
            raise

    def _search_anew(self) -> None:
        connection = self._connection()
        try:
            self._find_last_write(connection)
        finally:
            connection.close()

    def _create(self) -> None:
        name = next(self._names)
        self._client.create(name, DIM, shards=1).upsert([0], vectors_of(range(1)))
        self._client.drop(name)

    def _find_last_write(self, connection: http.client.HTTPSConnection) -> None:
        last = self.acknowledged[-1][-1:]
        body = json.dumps({"queries": vectors_of(last).tolist(), "k": 1, "strategy": "exact"})
        headers = {
            "Authorization": f"Bearer {self._release.key}",
            "Content-Type": "application/json",
        }
        connection.request("POST", "/v1/collections/points/search", body, headers)
        reply = connection.getresponse()
        text = reply.read()
        assert reply.status == 200, text
        assert json.loads(text)["results"][0][0]["id"] == str(last[0]), text

    def _connection(self) -> http.client.HTTPSConnection:
        context = ssl.create_default_context(cafile=self._release.ca)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return http.client.HTTPSConnection(
            self._release.host, PORT, timeout=PATIENCE_SECONDS, context=context
        )
