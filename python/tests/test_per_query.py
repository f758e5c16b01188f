"""A filter and excluded ids for each query, and stored points as queries."""

import numpy as np
import pytest

import dblsh


@pytest.mark.usefixtures("small_batches")
@pytest.mark.parametrize("name", [int, str])
def test_each_query_has_its_own_conditions(client, name):
    points = client.create("line", dim=1, ids="text" if name is str else "number")
    ids, vectors = [*map(name, range(100))], np.arange(100.0)[:, None] ** 2
    points.upsert(ids, vectors, [{"odd": row % 2} for row in range(100)])
    filters = [{"odd": row % 2} if row % 3 else None for row in range(50)]
    exclude = [ids[: row + 1] for row in range(50)]
    expected = [[ids[row + (2 if row % 3 else 1)]] for row in range(50)]
    assert points.search(vectors[:50], 1, filters=filters, exclude=exclude).ids.tolist() == expected
    assert (
        points.search(query_ids=ids[:50], k=1, filters=filters, exclude=exclude).ids.tolist()
        == expected
    )
    assert points.search(query_ids=ids[5], k=2).ids.tolist() == [ids[4], ids[6]]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"filters": [None]}, "filters has 1 entries"),
        ({"filters": {"a": 1, "b": 2}}, "an entry for each query"),
        ({"filters": [None, {"a": {"$near": 1}}]}, "row 1"),
        ({"exclude": [[1], [-1]]}, "row 1: exclude"),
        ({"query_ids": [1]}, "either queries or query_ids"),
    ],
)
def test_conditions_that_do_not_fit_are_named(points, arguments, words):
    with pytest.raises(dblsh.InvalidArgumentError, match=words):
        points.search([[0, 0], [1, 1]], **arguments)
