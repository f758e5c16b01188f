"""Searches, against NumPy's own answers."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import dblsh


@pytest.fixture
def line(points: dblsh.Collection) -> dblsh.Collection:
    """Point n is at (n, 0), and the odd ones have a payload."""
    payloads = [{"n": n} if n % 2 else None for n in range(5)]
    points.upsert(range(5), [[n, 0] for n in range(5)], payloads)
    return points


@pytest.mark.usefixtures("small_batches")
def test_batches_are_answered_in_order(
    points: dblsh.Collection, random: np.random.Generator
) -> None:
    base, queries = random.random((60, 2), np.float32), random.random((100, 2), np.float32)
    points.upsert(range(60), base, [{"row": row} for row in range(60)])
    truth = np.linalg.norm(queries[:, None] - base, axis=2)
    ids, distances = points.search(queries, strategy="exact")
    assert (ids.dtype.name, distances.dtype.name) == ("uint64", "float64")
    assert_array_equal(ids, truth.argsort()[:, :10])
    assert_allclose(distances, np.sort(truth)[:, :10], rtol=1e-5)

    results = points.search(queries, strategy="exact", with_payload=True)
    assert [[it["row"] for it in row] for row in results.payloads] == ids.tolist()


def test_short_rows_are_padded(line: dblsh.Collection) -> None:
    results = line.search([[0, 0], [9, 9], [2, 0]], k=3, max_distance=1, with_payload=True)
    none, far = int(dblsh.NO_ID), np.inf
    assert results.ids.tolist() == [[0, 1, none], [none, none, none], [2, 1, 3]]
    assert results.distances.tolist() == [[0, 1, far], [far, far, far], [0, 1, 1]]
    assert results.counts.tolist() == [2, 0, 3]
    assert results.ids[results.found].tolist() == [0, 1, 2, 1, 3]
    assert results.payloads[0].tolist() == [None, {"n": 1}, None]
    assert results.missing_shards == ()


def test_a_single_vector_gets_only_what_was_found(line: dblsh.Collection) -> None:
    results = line.search([4, 0], filter={"n": {"$in": np.array([1, 3])}}, with_payload=True)
    assert (results.ids.tolist(), results.distances.tolist()) == ([3, 1], [1, 3])
    assert results.payloads.tolist() == [{"n": 3}, {"n": 1}]
    assert results.found.tolist() == [True, True]
    assert line.search([9, 9], max_distance=0).found.shape == (0,)
    assert line.search(np.empty((0, 2)), k=4).ids.shape == (0, 4)
    with pytest.raises(dblsh.InvalidArgumentError, match="with_payload=True"):
        _ = line.search([0, 0]).payloads


def test_a_radius_finds_one_point_or_none(line: dblsh.Collection) -> None:
    results = line.search([[3, 0], [1000, 1000]], radius=0.1, c=2)
    assert results.ids.tolist() == [[3], [dblsh.NO_ID]]


def test_payloads_beyond_one_message_arrive_whole(points: dblsh.Collection) -> None:
    payloads = [{"row": row, "text": "x" * 60_000} for row in range(10)]
    points.upsert(range(10), [[row, 0] for row in range(10)], payloads)
    results = points.search(np.zeros((12, 2)), with_payload=True)
    assert results.payloads.tolist() == [payloads] * 12


def test_bad_options_are_named(line: dblsh.Collection) -> None:
    cases: list[tuple[Callable[[], object], str]] = [
        (lambda: line.search([0, 0], k=0), "k must be from 1 to 10000"),
        (lambda: line.search([0, 0], k=2.5), "k must be an integer"),  # type: ignore[arg-type]
        (lambda: line.search([0, 0], recall=95), "recall must be"),
        (lambda: line.search([0, 0], filter={"n": {"$near": 1}}), "near"),
        (lambda: line.search([0, 0], filter={"n": np.nan}), "filter's field n is nan"),
        (lambda: line.search([0, 0, 0]), "3 dimensions"),
        (lambda: line.search([[0.0, 0.0], [0.0, np.nan]]), "row 1"),
    ]
    for search, words in cases:
        with pytest.raises(dblsh.InvalidArgumentError, match=words):
            search()


def test_tuning_is_set_and_taken_back(line: dblsh.Collection, random: np.random.Generator) -> None:
    assert 0 <= line.tune(random.random((50, 2)), k=2) <= 1
    assert line.describe().tuned
    line.tune(None)
    assert not line.describe().tuned


def test_threads_share_a_client(line: dblsh.Collection) -> None:
    with ThreadPoolExecutor(4) as threads:
        nearest = threads.map(lambda n: int(line.search([n % 5, 0], k=1).ids[0]), range(40))
        assert list(nearest) == [n % 5 for n in range(40)]


def test_a_large_batch_reports_its_check_and_an_unchecked_one_says_so(client: dblsh.Client) -> None:
    rows = np.random.default_rng(0).random((2_000, 8), np.float32)
    collection = client.create("checked", dim=8)
    collection.upsert(range(len(rows)), rows)
    checked = collection.search(rows[:300])
    assert checked.checked_recall is not None and checked.checked_recall >= 0.95
    assert not checked.warnings
    fixed = collection.search(rows[:300], effort=checked.effort)
    assert (fixed.checked_recall, fixed.effort, fixed.warnings) == (None, checked.effort, ())
    assert "the check is off" in collection.search(rows[0], check=False).warnings[0]
