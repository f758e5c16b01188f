"""What is written is what is read, and what cannot be written faithfully is refused."""

import datetime
from typing import Any

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import dblsh

MATRIX = np.array([[1, 2], [3, 4], [5, 6]])


def test_any_layout_of_an_array_is_read_by_its_values(points: dblsh.Collection) -> None:
    layouts: list[Any] = [
        MATRIX.astype(it) for it in ("<f4", ">f4", ">f2", ">f8", "u1", "i1", ">i8")
    ]
    layouts += [np.asfortranarray(MATRIX, "f4"), np.repeat(MATRIX.astype("f4"), 2, 1)[:, ::2]]
    for index, vectors in enumerate([*layouts, MATRIX.tolist()]):
        ids = np.arange(6 * index, 6 * index + 6, dtype=">i4")[::-2]
        assert points.upsert(ids, vectors) == 3
        stored = points.get(ids)
        assert stored.ids.tolist() == ids.tolist()
        assert stored.vectors.dtype == np.float32
        assert_array_equal(stored.vectors, MATRIX)


def test_large_and_small_ids_in_one_list_keep_every_digit(points: dblsh.Collection) -> None:
    ids = [2**64 - 1, 1, 2**53 + 1]
    points.upsert(ids, MATRIX)
    assert points.get([5, *ids]).ids.tolist() == ids
    assert [page.ids.tolist() for page in points.scan()] == [sorted(ids)]


@pytest.mark.parametrize(
    ("ids", "vectors", "words"),
    [
        ([0, -1, 2], MATRIX, "row 1: an id must be from 0"),
        (np.array([0, 1, -2]), MATRIX, "row 2: an id must be from 0"),
        (range(-1, 2), MATRIX, "row 0: an id must be from 0"),
        ([0, 1, 2**64], MATRIX, "row 2: an id must be from 0"),
        ([0, 1.0, 2], MATRIX, "row 1: an id must be an integer"),
        ([True, False, True], MATRIX, "row 0: an id must be an integer"),
        (b"123", MATRIX, "row 0: an id must be an integer"),
        (np.arange(3.0), MATRIX, "ids must be integers, not float64"),
        ({0, 1, 2}, MATRIX, "no order"),
        (MATRIX, MATRIX, "one axis"),
        ([0, 1], MATRIX, "2 ids for 3 vectors"),
        ([0, 1], [[1, 2], [3]], "row 1: it is not a vector of 2 values"),
        ([0, 1], [[1, 2], [3, 1e300]], "row 1: .* column 1 does not fit f32"),
        ([0, 1], [[1, 2], [2**24 + 1, 0]], "row 1: .* column 0 does not fit f32"),
        ([0], [["1", "2"]], "floats or integers"),
        ([0], [[1j, 2]], "floats or integers"),
        ([0], np.zeros((1, 1, 2)), "shape"),
        (range(3), np.ma.masked_array(MATRIX, MATRIX == 4), "masked"),
    ],
)
def test_input_that_would_be_misread_is_refused_unsent(ids: Any, vectors: Any, words: str) -> None:
    closed = dblsh.Client()
    closed.close()
    with pytest.raises(dblsh.InvalidArgumentError, match=words):
        dblsh.Collection(closed._connection, "points").upsert(ids, vectors)


def test_payloads_come_back_as_plain_python(points: dblsh.Collection) -> None:
    given = {"n": np.int8(3), "x": np.float32(0.5), "on": np.True_, "list": np.arange(2)}
    points.upsert(range(3), MATRIX, [given, None, {"big": 2**70 + 1, "é": {"a": (None,)}}])
    points.upsert(3, [7, 8], {})
    assert points.get(range(4)).payloads == [
        {"n": 3, "x": 0.5, "on": True, "list": [0, 1]},
        None,
        {"big": 2**70 + 1, "é": {"a": [None]}},
        {},
    ]


def test_a_payload_that_json_cannot_hold_is_named(points: dblsh.Collection) -> None:
    circular: dict[str, Any] = {}
    circular["self"] = circular
    cases: list[tuple[Any, str]] = [
        ({"a": {"b": [1, float("nan")]}}, "field a.b.1 is nan"),
        ({"a": np.array([np.inf], "f4")}, "field a.0 is inf"),
        ({"a": np.datetime64(1, "ns")}, "field a is of type datetime64"),
        ({"a": datetime.date.min}, "field a is of type date"),
        ({1: 2}, "key 1, which is not a string"),
        ({"a": "\ud800"}, "not valid Unicode"),
        ({"a": "é" * 40_000}, "64 KiB"),
        ("{}", "must be a dict"),
        (circular, "nested"),
    ]
    for payload, words in cases:
        with pytest.raises(dblsh.InvalidArgumentError, match=f"^row 2: the payload.*{words}"):
            points.upsert(range(3), MATRIX, [None, {}, payload])
    with pytest.raises(dblsh.InvalidArgumentError, match="0 payloads for 3 vectors"):
        points.upsert(range(3), MATRIX, [])
    assert points.count() == 0


@pytest.mark.usefixtures("small_batches")
def test_points_are_counted_scanned_and_deleted(points: dblsh.Collection) -> None:
    vectors = np.arange(200).reshape(100, 2)
    points.upsert(range(100), vectors, ({"odd": row % 2 == 1} for row in range(100)))
    assert (points.count(), points.count({"odd": True})) == (100, 50)
    assert_array_equal(points.get(range(150)).vectors, vectors)

    pages = list(points.scan({"odd": True}, from_id=10, page_size=7))
    assert max(map(len, pages)) == 7
    assert_array_equal(np.concatenate([page.ids for page in pages]), range(11, 100, 2))

    with pytest.raises(dblsh.InvalidArgumentError, match="either ids or a filter"):
        points.delete()
    assert points.delete([]) == 0
    assert points.delete(range(50, 200)) == 50
    assert points.delete(filter={"odd": True}) == 25
    assert points.delete(filter={}) == 25
    assert list(points.scan()) == []
    assert points.get([]).vectors.shape == (0, 2)
    assert points.upsert([], []) == 0


def test_a_scan_notices_that_its_collection_was_replaced(
    client: dblsh.Client, points: dblsh.Collection
) -> None:
    points.upsert(range(3), MATRIX)
    pages = points.scan(page_size=1)
    next(pages)
    client.drop("points")
    client.create("points", 2)
    with pytest.raises(dblsh.FailedPreconditionError, match="created again"):
        list(pages)


@pytest.mark.usefixtures("small_batches")
def test_the_last_row_of_an_id_wins_across_batches(points: dblsh.Collection) -> None:
    rows = np.arange(320)
    points.upsert(rows % 16, np.column_stack([rows, rows]))
    assert_array_equal(points.get(range(16)).vectors[:, 0], rows[-16:])


@pytest.mark.usefixtures("small_batches")
def test_a_bad_row_late_in_a_large_input_stops_all_of_it(client: dblsh.Client) -> None:
    collection = client.create("bytes", 2, metric="cosine", dtype="u8")
    for value, words in ((np.nan, "not finite"), (0.5, "fit u8"), (256, "fit u8"), (0, "zero")):
        vectors = np.ones((100, 2))
        vectors[93] = value
        with pytest.raises(dblsh.InvalidArgumentError, match=f"^row 93: .*{words}"):
            collection.upsert(range(100), vectors)
    assert collection.count() == 0


@pytest.mark.usefixtures("small_batches")
def test_a_row_that_only_the_server_refuses_is_renumbered(points: dblsh.Collection) -> None:
    vectors = np.ones((100, 2))
    vectors[53] = 1e38
    with pytest.raises(dblsh.InvalidArgumentError, match="^row 53: .*length"):
        points.upsert(range(100), vectors)
    with pytest.raises(dblsh.InvalidArgumentError, match="^row 53: .*length"):
        points.search(vectors)


def test_input_beyond_the_limit_of_a_request_is_split(client: dblsh.Client) -> None:
    collection = client.create("wide", 16_384, dtype="u8", replicas=1, projections=1)
    # As f32, which is how they travel, these take 65 MiB.
    vectors = np.broadcast_to(np.float32(7), (1040, 16_384))
    assert collection.upsert(range(1040), vectors) == 1040
    assert (collection.get(range(1040)).vectors == 7).all()
