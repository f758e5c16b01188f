"""A data folder that is opened in this process."""

import asyncio
import gc
import itertools
import os
import pickle
import signal
import subprocess
import sys
import threading
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

import dblsh
from dblsh._local_cluster import _find
from dblsh._local_node import ReservedPort

pytest.importorskip("dblsh_engine")

BATCH = 500
#: Prints the end of each batch once that is acknowledged.
WRITER = f"""
import itertools, sys, dblsh, numpy as np
client = dblsh.open(sys.argv[1])
points = client.create("points", dim=8)
for first in itertools.count(points.count(), {BATCH}):
    ids = np.arange(first, first + {BATCH})
    points.upsert(ids, np.add.outer(ids, np.arange(8.0)))
    print(first + {BATCH}, flush=True)
"""


def rows(ids):
    return np.add.outer(np.asarray(ids), np.arange(8.0))


def sockets():
    links = (os.path.realpath(it) for it in Path("/proc/self/fd").iterdir())
    own = {it.rpartition("[")[2].rstrip("]") for it in links if "socket:" in it}
    tables = "".join(it.read_text() for it in Path("/proc/self/net").glob("[tu][cd]p*"))
    return own & set(tables.split())


@contextmanager
def served(folder):
    port = ReservedPort()
    command = [*_find(None), "serve", "--data", folder, "--listen", port.address]
    with subprocess.Popen(command) as server:
        try:
            subprocess.run([*_find(None), "ready", "--url", port.address], check=True)
            with dblsh.Client(port.address) as client:
                yield client
        finally:
            server.kill()
            port.close()


def test_it_has_the_calls_of_a_client_and_opens_no_port(tmp_path, random, small_batches):
    before, base = sockets(), random.random((3000, 8), np.float32)
    with dblsh.open(tmp_path / "new" / "data") as client:
        shop = client.create("shop", dim=8, ids="text", shards=2)
        shop.upsert([f"p{n}" for n in range(300)], base[:300], [{"n": n} for n in range(300)])
        assert shop.search(base[7], k=1).ids.tolist() == ["p7"]
        found = shop.search(base[:40], k=1, with_payload=True, filter={"n": {"$lt": 40}})
        assert found.to_pandas()["id"].tolist() == [f"p{n}" for n in range(40)]
        with pytest.raises(dblsh.InvalidArgumentError, match="3 dimensions"):
            shop.search([1, 2, 3])
        with pytest.raises(dblsh.NotFoundError):
            client.collection("none")
        assert not client.status().problems
        assert sockets() <= before
        assert asyncio.run(dblsh.AsyncCollection(shop).count()) == 300
    with pytest.raises(dblsh.FailedPreconditionError, match="closed"):
        shop.count()
    client.close()


def test_a_single_query_finds_what_a_batch_finds(tmp_path, random):
    base = random.normal(size=(40_000, 16)).astype(np.float32)
    with dblsh.open(tmp_path, threads=1) as client:
        points = client.create("points", dim=16)
        points.upsert(range(len(base)), base)
        points.wait_until_indexed()
        batch = points.search(base[:20], recall=1)
        for query, ids, distances in zip(base, *batch, strict=False):
            single = points.search(query, recall=1)
            assert (single.ids.tolist(), single.distances.tolist()) == (
                ids.tolist(),
                distances.tolist(),
            )
            assert points.search(query).ids[0] == ids[0]


def test_a_second_opener_is_refused_until_the_first_is_gone(tmp_path):
    points = dblsh.open(tmp_path).create("points", dim=8)
    with pytest.raises(dblsh.FailedPreconditionError, match=f"{tmp_path}.*using this data folder"):
        dblsh.open(tmp_path)
    with pytest.raises(TypeError, match="dblsh serve"):
        pickle.dumps(points)
    del points
    gc.collect()
    with dblsh.open(tmp_path) as client:
        assert client.collection("points").count() == 0


def test_a_folder_of_other_files_is_left_alone(tmp_path):
    (tmp_path / "notes.txt").touch()
    with pytest.raises(dblsh.FailedPreconditionError, match=r"notes\.txt"):
        dblsh.open(tmp_path)
    assert os.listdir(tmp_path) == ["notes.txt"]


def test_kills_lose_nothing_and_the_folder_goes_to_a_server_and_back(tmp_path):
    for batches in (1, 7, 40):
        command = [sys.executable, "-c", WRITER, tmp_path]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as writer:
            lines = list(itertools.islice(writer.stdout, batches))
            writer.kill()
            acknowledged = int((lines + writer.stdout.readlines())[-1])
        with served(tmp_path) as client:
            points = client.collection("points")
            assert np.array_equal(
                points.get(range(acknowledged)).vectors, rows(range(acknowledged))
            )
            more = range(points.count(), points.count() + BATCH)
            points.upsert(more, rows(more))
            with pytest.raises(dblsh.FailedPreconditionError, match="using this data folder"):
                dblsh.open(tmp_path)
    with dblsh.open(tmp_path) as client:
        stored = client.collection("points").get(range(more.stop))
        assert np.array_equal(stored.vectors, rows(range(more.stop)))


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_the_child_of_a_fork_raises_and_leaves_the_folder_to_its_parent(tmp_path):
    with dblsh.open(tmp_path) as client:
        points = client.create("points", dim=8)
        if (child := os.fork()) == 0:
            try:
                points.count()
            except dblsh.FailedPreconditionError as error:
                client.close()
                os._exit(0 if "forked" in str(error) else 1)
            finally:
                os._exit(2)
        assert os.waitpid(child, 0)[1] == 0
        assert points.upsert(1, rows(1)) == 1
        with pytest.raises(dblsh.FailedPreconditionError):
            dblsh.open(tmp_path)


def test_ctrl_c_ends_a_call_and_the_folder_stays_open(tmp_path, random):
    base = random.random((30_000, 64), np.float32)
    with dblsh.open(tmp_path) as client:
        points = client.create("points", dim=64)
        points.upsert(range(len(base)), base)
        with pytest.raises(KeyboardInterrupt):
            threading.Timer(0.05, signal.raise_signal, [signal.SIGINT]).start()
            while True:
                points.search(base[:2000], strategy="exact")
        assert points.count() == len(base)
