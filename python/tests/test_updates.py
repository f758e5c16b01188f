"""Changing payloads, and asking for some of their fields."""

import numpy as np
import pytest

import dblsh


@pytest.mark.usefixtures("small_batches")
def test_fields_are_set_and_unset(points, random):
    vectors = random.random((100, 2), np.float32)
    points.upsert(range(100), vectors, [{"n": row, "old": True} for row in range(100)])
    assert points.update(range(50, 150), set={"shop.city": "Oslo"}, unset="old") == 50
    assert points.update(filter={"n": {"$lt": 10}}, set={"n": np.int8(-1)}) == 10
    stored = points.get([0, 10, 50])
    assert stored.payloads == [
        {"n": -1, "old": True},
        {"n": 10, "old": True},
        {"n": 50, "shop": {"city": "Oslo"}},
    ]
    assert (stored.vectors == vectors[[0, 10, 50]]).all()
    found = points.search(vectors[50], k=1, with_payload=["shop.city"])
    assert found.payloads.tolist() == [{"shop": {"city": "Oslo"}}]


def test_a_misspelt_field_warns_and_a_delete_on_id_is_refused(points):
    points.upsert(1, [0, 0], {"colour": "red"})
    with pytest.warns(dblsh.FilterWarning, match="color"):
        assert points.count({"color": "red"}) == 0
    with pytest.warns(dblsh.FilterWarning, match="color"):
        assert "color" in points.search([0, 0], filter={"color": "red"}).warnings[0]
    with pytest.raises(dblsh.InvalidArgumentError, match=r"\$id"):
        points.delete(filter={"id": {"$ne": 1}})
    assert points.count() == 1
