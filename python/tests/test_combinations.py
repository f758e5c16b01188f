"""The options of a search in combination, through a cluster and against a plain model."""

import numpy as np
import pytest

ROWS, QUERIES, K = 120, 3, 4
CHOICES = {
    "with_payload": [False, True, ["kind"]],
    "with_vector": [False, True],
    "explain": [False, True],
    "allow_partial": [False, True],
    "strategy": ["fast", "exact"],
    "filter": [None, {"odd": 1}],
    "filters": [None, [{"kind": {"$ne": query}} for query in range(QUERIES)]],
    "min_similarity": [None, 0.8],
    "group_size": [None, None, 1, 3],
}


def expected_rows(ranking, payloads, size):
    if size is None:
        return ranking[:K]
    kinds = [*dict.fromkeys(payloads[row]["kind"] for row in ranking)][:K]
    members = ([row for row in ranking if payloads[row]["kind"] == it] for it in kinds)
    return [row for rows in members for row in rows[:size]]


@pytest.mark.parametrize("name", [int, str])
def test_any_options_together_give_what_a_model_does(client, random, name):
    points = client.create("all", dim=3, metric="cosine", ids="text" if name is str else "number")
    vectors = random.normal(size=(ROWS, 3)).astype(np.float32)
    payloads = [{"kind": row % 7, "odd": row % 2} for row in range(ROWS)]
    points.upsert([*map(name, range(ROWS))], vectors, payloads)
    units = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
    cosines = units[:QUERIES] @ units.T

    for _ in range(250):
        options = {key: values[random.integers(len(values))] for key, values in CHOICES.items()}
        size, (by_id, excludes, is_paged) = options.pop("group_size"), random.integers(2, size=3)
        options.update({"group_by": "kind", "group_size": size} if size else {})
        options["query_ids" if by_id else "queries"] = (
            [*map(name, range(QUERIES))] if by_id else vectors[:QUERIES]
        )
        options["exclude"] = [[*map(name, range(10, 40))]] * QUERIES if excludes else None
        results, skipped = points.search(k=K, **options), 0
        if is_paged and not size:
            results, skipped = points.search(k=K, after=results, **options), K
        assert (results.explain is not None) == options["explain"]

        for query, found in enumerate(results.found):
            ranking = [
                row
                for row in np.argsort(-cosines[query]).tolist()
                if not (by_id and row == query)
                and not (excludes and 10 <= row < 40)
                and not (options["filter"] and row % 2 == 0)
                and not (options["filters"] and row % 7 == query)
                and cosines[query, row] >= (options["min_similarity"] or -2)
            ]
            rows = expected_rows(ranking[skipped:], payloads, size)
            assert results.ids[query, found].tolist() == [*map(name, rows)], options
            if options["with_vector"] and rows:
                assert (results.vectors[query, found] == vectors[rows]).all(), options
            if fields := options["with_payload"]:
                fields = ["kind", "odd"] if fields is True else fields
                own = [{it: payloads[row][it] for it in fields} for row in rows]
                assert results.payloads[query, found].tolist() == own, options
