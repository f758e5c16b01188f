"""Tables, columns and tensors of other libraries, in and out."""

import json
import os
import shutil
import subprocess
from datetime import date, datetime, time, timedelta, timezone
from decimal import Decimal
from uuid import UUID

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.feather
import pytest

import dblsh

ROWS = [[1.0, 2.0], [3.0, 4.0], [5.0, 6.5]]
FIXED = pa.list_(pa.float32(), 2)
MOMENT = datetime(2024, 2, 29, 23, 59, 58, 250_000)
TABLE = pa.table(
    {
        "price": pa.array([4.1, None, float("nan")], pa.float32()),
        "name": pa.array(["é", "", None]).dictionary_encode(),
        "day": [date(2024, 2, 29), None, None],
        "hour": [time(23, 59, 50), None, None],
        "at": [MOMENT, None, None],
        "zoned": pa.array([MOMENT.replace(tzinfo=timezone.utc)] * 3, pa.timestamp("us", "+01:00")),
        "took": [timedelta(seconds=1.5), timedelta(seconds=-60), None],
        "exact": [Decimal("0.10"), Decimal("70.00"), None],
        "sizes": pa.array([[0.1, 2.5], [], None], pa.list_(pa.float32())),
        "shop": [{"city": "Oslo", "floor": "1"}, {"city": None, "floor": "2"}, None],
    }
)


def forms(rows, kind=FIXED):
    column = pa.array(rows, kind)
    yield from (column, pa.chunked_array([column[:1], column[1:]]), pa.table({"v": column}))
    yield from (pl.from_arrow(column), pl.DataFrame({"v": column}))
    yield from (column.to_pandas(), column.to_pandas(types_mapper=pd.ArrowDtype))
    yield from (pd.Series(rows, index=[7, 5, 3]), pd.DataFrame({"v": rows}))


def test_every_form_of_a_column_of_vectors_is_read(points):
    frame = pd.DataFrame(ROWS, columns=["x", "y"])
    for vectors in [
        *(it for kind in (FIXED, pa.large_list(pa.float64())) for it in forms(ROWS, kind)),
        pa.array([[0, 0], *ROWS], FIXED)[1:],
        pa.FixedShapeTensorArray.from_numpy_ndarray(np.array(ROWS)),
        *(frame, frame.convert_dtypes(), pl.from_pandas(frame), pa.table(frame)),
    ]:
        points.delete(filter={})
        points.upsert(range(3), vectors)
        assert points.get(range(3)).vectors.tolist() == ROWS, vectors


@pytest.mark.parametrize("bad", [None, [1.0], [1.0, None]])
@pytest.mark.parametrize("row", [1, 2])
def test_a_missing_or_short_vector_is_refused_by_its_row(points, bad, row):
    rows = [bad if at == row else it for at, it in enumerate(ROWS)]
    for kind in [pa.list_(pa.float32())] + [FIXED] * (bad != [1.0]):
        for vectors in forms(rows, kind):
            with pytest.raises(dblsh.InvalidArgumentError, match=f"^row {row}: "):
                points.upsert(range(3), vectors)
    assert points.count() == 0


def test_columns_of_ids_keep_every_digit_and_a_null_is_refused(client, points):
    for column in (pa.array, pl.Series, pd.Series, pd.array):
        points.upsert(column([2**63 - 1, 0, 1]), ROWS)
        assert points.delete([2**63 - 1, 0, 1]) == 3
        with pytest.raises(dblsh.InvalidArgumentError, match="^row 1: "):
            points.upsert(column([2**63 - 1, None, 1]), ROWS)
    named = client.create("named", dim=2, ids="text")
    named.upsert(pa.array([UUID(int=it).bytes for it in range(3)], pa.uuid()), ROWS)
    assert named.get(pl.Series([str(UUID(int=2))])).vectors.tolist() == ROWS[2:]


def test_a_table_gives_the_payloads_that_its_file_does(shared_cluster, client, points, tmp_path):
    file = tmp_path / "rows.arrow"
    pyarrow.feather.write_feather(TABLE.append_column("vector", pa.array(ROWS, FIXED)), file)
    binary = shutil.which(os.environ.get("DBLSH_BINARY", "dblsh"))
    command = [binary, "import", "file", file, "--url", shared_cluster.url]
    subprocess.run(command, check=True, env={"XDG_STATE_HOME": tmp_path})
    expected = client.collection("file").get(range(3)).payloads
    assert expected[0]["price"] == 4.1
    frames = (TABLE.to_pandas(), TABLE.to_pandas(types_mapper=pd.ArrowDtype))
    for table in (TABLE, TABLE.to_batches()[0], TABLE.to_struct_array(), *frames):
        points.upsert(range(3), ROWS, table)
        assert points.get(range(3)).payloads == expected, table
    points.upsert(range(3), ROWS, pl.from_arrow(TABLE.drop_columns("zoned")))
    assert points.get(range(3)).payloads == [
        {name: value for name, value in it.items() if name != "zoned"} or None for it in expected
    ]


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (pa.table({"raw": [None, b"x", None]}), "row 1: .* raw is of type bytes"),
        (pa.table([[1] * 3] * 2, ["a", "a"]), "two columns called 'a'"),
        (pa.table({"a": [Decimal("0.12345678901234567890")] * 3}), "'a': .* more digits"),
        (pd.DataFrame({0: [1, 2, 3]}), "the key 0"),
        (pd.DataFrame({"a": [1]}), "1 payloads for 3"),
    ],
)
def test_a_table_that_json_cannot_hold_is_refused(points, table, words):
    with pytest.raises(dblsh.InvalidArgumentError, match=words):
        points.upsert(range(3), ROWS, table)


@pytest.mark.parametrize("name", [int, str])
def test_results_and_points_become_tables_without_padding(client, name):
    points = client.create("tables", dim=2, ids="text" if name is str else "number")
    payloads = [{"kind": 1}, {"kind": "b"}, None]
    points.upsert([*map(name, range(3))], ROWS, payloads)
    asked = {"max_distance": 3, "group_by": "kind", "with_vector": True, "with_payload": True}
    results = points.search([[99, 99], [1, 2]], **asked)
    expected = {
        "query": [1, 1],
        "rank": [0, 1],
        "id": [name(0), name(1)],
        "distance": [0, pytest.approx(8**0.5)],
        "group": [1, "b"],
        "vector": ROWS[:2],
        "payload": payloads[:2],
    }
    frame, table = results.to_pandas(), results.to_arrow().to_pydict()
    assert {**frame.to_dict("list"), "vector": np.stack(frame["vector"]).tolist()} == expected
    decoded = {it: [*map(json.loads, table[it])] for it in ("group", "payload")}
    assert {**table, **decoded} == expected
    assert points.search([1, 2]).to_pandas()["rank"].tolist() == [0, 1, 2]
    nothing = points.search([99, 99], **asked)
    assert (nothing.to_pandas().shape, nothing.to_arrow().shape) == ((0, 7), (0, 7))

    frame = next(points.scan()).to_pandas()
    points.delete(filter={})
    points.upsert(frame["id"], frame["vector"], frame["payload"])
    assert points.get(frame["id"]).to_arrow().to_pydict() == {
        "id": [*map(name, range(3))],
        "vector": ROWS,
        "payload": ['{"kind":1}', '{"kind":"b"}', None],
    }
