"""Collections whose ids are text."""

import uuid

import numpy as np
import pytest

import dblsh

AWKWARD = ["7", "007", " 7 ", "=1+1", 'a "b", c', "two\r\nlines", "<b>é</b>", "nul\0", "😀" * 128]


@pytest.fixture
def named(client: dblsh.Client) -> dblsh.Collection:
    return client.create("named", dim=2, replicas=1, ids="text")


@pytest.mark.usefixtures("small_batches")
def test_ids_come_back_exactly(named, random):
    vectors = random.random((len(AWKWARD), 2), np.float32)
    named.upsert(AWKWARD, vectors)
    assert named.describe().ids == "text"
    assert named.get(["absent", *AWKWARD]).ids.tolist() == AWKWARD
    assert named.search(vectors, k=1).ids[:, 0].tolist() == AWKWARD
    pages = named.scan(page_size=2)
    assert [it for page in pages for it in page.ids] == sorted(AWKWARD, key=str.encode)
    assert next(named.scan(from_id="a")).ids[0] == 'a "b", c'
    assert named.delete("007") == 1
    assert named.count({"$id": {"$in": ["7", "007"]}}) == 1


def test_uuids_and_arrays_of_strings_are_ids(named):
    key = uuid.UUID(int=17)
    named.upsert(key, [0, 0])
    named.upsert(np.array(["a", "bc"]), [[1, 0], [2, 0]])
    assert named.search([0, 0]).ids.tolist() == [str(key), "a", "bc"]


def test_short_rows_are_padded_with_none(named):
    assert named.search([[0, 0]], k=2).ids.tolist() == [[None, None]]
    named.upsert("a", [1, 1])
    results = named.search([[0, 0]], k=2)
    assert (results.ids.tolist(), results.found.tolist()) == ([["a", None]], [[True, False]])


@pytest.mark.parametrize(
    ("ids", "words"),
    [
        (["a", ""], "row 1"),
        (["a", "é" * 257], "row 1"),
        (["a", 2], "row 1"),
        (["a", None], "row 1"),
        (["a", "\ud800"], "row 1"),
        ([1, 2], "ids are text"),
    ],
)
def test_bad_ids_are_refused_before_anything_is_stored(named, ids, words):
    with pytest.raises(dblsh.InvalidArgumentError, match=words):
        named.upsert(ids, [[0, 0], [1, 1]])
    assert named.count() == 0
