"""What a service asks: pages, groups, counts, new vectors, a purge, and a search's plan."""

import numpy as np
import pytest

import dblsh

LINE = np.arange(60.0)[:, None] ** 2
DOCUMENTS = [{"document": f"d{row // 4}", "odd": row % 2 == 1} for row in range(60)]

pytestmark = pytest.mark.usefixtures("small_batches")


@pytest.fixture(params=[int, "{:02}".format], ids=["number", "text"])
def ids(request):
    return [*map(request.param, range(60))]


@pytest.fixture
def line(client, ids):
    line = client.create("line", dim=1, shards=3, ids="text" if ids[0] == "00" else "number")
    line.upsert(ids, LINE, DOCUMENTS)
    return line


def test_pages_end_and_stay_ended(line, ids):
    filters, page, seen = [None, {"document": "d1"}] * 10, None, [[] for _ in range(20)]
    for _ in range(4):
        page = line.search(np.zeros((20, 1)), 25, filters=filters, after=page)
        for own, found, count in zip(seen, page.ids, page.counts, strict=True):
            own.extend(found[:count])
    assert seen == [ids, ids[4:8]] * 10
    assert line.search([0], 2, after=[(ids[3], 9.0)]).ids.tolist() == ids[4:6]
    assert line.search([[0], [0]], 1, after=[None, (ids[0], 0)]).ids.tolist() == [ids[:1], ids[1:2]]


def test_groups_come_with_their_values_and_vectors(line, ids):
    found = line.search(LINE[:20], 2, group_by="document", group_size=2, with_vector=True)
    assert found.ids[0].tolist() == [ids[0], ids[1], ids[4], ids[5]]
    assert found.groups[19].tolist() == ["d4", "d4", "d5", "d5"]
    assert (found.vectors == LINE[found.ids.astype(int)]).all()
    few = line.search([0], 5, group_by="odd", with_vector=True)
    assert (few.groups.tolist(), few.vectors.tolist()) == ([False, True], [[0], [1]])
    with pytest.warns(dblsh.SettingWarning, match="colour"):
        assert line.search([0], group_by="colour", with_vector=True).vectors.shape == (0, 1)


def test_fields_and_their_values_are_counted(line):
    assert line.fields() == [
        dblsh.Field("document", ("string",), 60),
        dblsh.Field("odd", ("boolean",), 60),
    ]
    facet = line.facet("odd", {"document": {"$prefix": "d1"}}, limit=1)
    assert facet == dblsh.Facet([(False, 12)], distinct=2)


def test_new_vectors_keep_their_payloads_and_a_purge_returns(line, ids):
    line.delete(ids[0])
    line.upsert(ids, LINE + 1, [{"new": True}] * 60, keep_payloads=True)
    line.purge()
    pages = list(line.scan(with_vector=False, page_size=7))
    assert [it for page in pages for it in page.ids] == ids and pages[0].vectors.shape == (7, 0)
    assert [it for page in pages for it in page.payloads] == [{"new": True}, *DOCUMENTS[1:]]
    assert line.get(ids[2]).vectors.tolist() == [[5]]


def test_a_search_explains_itself_and_warns_of_idle_settings(line):
    found = line.search(LINE, 10, strategy="paper", budget=5, explain=True)
    plan = found.explain
    assert (plan.strategy, plan.budget, plan.queries, plan.c) == ("paper", 15, 60, 1.5)
    assert [(it.budget, it.verified) for it in plan.shards] == [(10, pytest.approx(10))] * 3
    assert "from 15 to 30" in found.warnings[0]
    with pytest.warns(dblsh.SettingWarning, match="recall does nothing"):
        line.search([0], strategy="paper", recall=0.95)


def test_a_bound_on_similarity(client):
    products = client.create("products", dim=1, metric="dot")
    products.upsert(range(5), np.arange(5.0)[:, None])
    assert products.search([1], min_similarity=3).ids.tolist() == [4, 3]
    with pytest.warns(dblsh.SettingWarning, match="min_similarity"):
        assert len(products.search([1], max_distance=3).ids) == 5


def test_a_float32_means_what_it_does_in_a_file(points):
    price = np.float32(4.1)
    payloads = [{"price": price}, {"price": np.array([price])}, {"price": 4.1}]
    points.upsert([1, 2, 3], np.zeros((3, 2)), payloads)
    assert points.count({"price": 4.1}) == points.count({"price": {"$in": np.array([price])}}) == 3
    assert points.get(1).payloads == [{"price": 4.1}]
