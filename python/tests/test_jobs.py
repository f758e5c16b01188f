"""`knn`, `graph` and `dedup` on arrays, against brute force."""

import _thread
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

import dblsh
from dblsh import _engine


def distances_between(queries, base, metric="l2"):
    queries, base = queries.astype(np.float64), base.astype(np.float64)
    products, own, theirs = queries @ base.T, (queries**2).sum(1)[:, None], (base**2).sum(1)
    if metric == "l2":
        return np.sqrt(np.maximum(own + theirs - 2 * products, 0))
    return -products if metric == "dot" else 1 - products / np.sqrt(own * theirs)


def judge(results, rows, true, k):
    """Checks the distances of some rows, and returns their recall."""
    own = np.take_along_axis(true, results.ids[rows].astype(np.int64), axis=1)
    np.testing.assert_allclose(results.distances[rows], own, rtol=1e-4, atol=1e-4)
    return (own <= np.partition(true, k - 1)[:, k - 1 : k]).mean()


@pytest.mark.parametrize("metric", ["l2", "cosine", "dot"])
@pytest.mark.parametrize("dtype", ["f4", ">f8", "f2", "i1"])
def test_knn_delivers_the_recall_asked(random, metric, dtype):
    base, queries = ((20 * random.normal(size=(it, 24))).astype(dtype) for it in (5000, 600))
    results = dblsh.knn(np.asfortranarray(base), queries, 5, recall=0.9, metric=metric)
    assert judge(results, slice(None), distances_between(queries, base, metric), 5) >= 0.89
    assert results.checked_recall >= 0.89


@pytest.mark.parametrize("rows", [600, 12_000])
def test_a_graph_leaves_each_row_out_of_its_own_neighbours(random, rows):
    base = random.random((rows, 16), np.float32)
    true = distances_between(base[:600], base)
    np.fill_diagonal(true, np.inf)
    assert judge(dblsh.graph(base, k=15), slice(600), true, 15) >= 0.94


def test_dedup_keeps_the_first_or_the_last():
    base = [[1, 0], [0, 1], [2, 0.01], [1, 0]]
    found = dblsh.dedup(base, max_distance=0.05, metric="cosine")
    assert (found.ids.tolist(), found.duplicate_of.tolist()) == ([2, 3], [0, 0])
    last = dblsh.dedup(base, 0, keep="last").to_arrow()
    assert last.to_pylist() == [{"id": 0, "duplicate_of": 3, "distance": 0}]


def test_short_and_empty_input_is_padded():
    ids, distances = dblsh.knn([[3, 4]], [[0, 0]], k=2)
    assert (ids.tolist(), distances.tolist()) == ([[0, dblsh.NO_ID]], [[5, np.inf]])
    assert dblsh.knn([[3, 4], [9, 9]], [0, 0], max_distance=6).ids.tolist() == [0]
    none = np.zeros((0, 2))
    assert dblsh.knn(none, [[0, 0]]).counts.tolist() == dblsh.graph([[1]]).counts.tolist() == [0]
    assert dblsh.knn([[0, 0]], none).ids.shape == dblsh.graph(none).ids.shape == (0, 10)
    assert len(dblsh.dedup(none, 1)) == 0


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: dblsh.knn([[1], [np.nan]], [[1]]), "base: row 1: "),
        (lambda: dblsh.knn([[1]], [[1], [0]], metric="cosine"), "queries: row 1: "),
        (lambda: dblsh.knn([[1]], [[1, 2]]), "queries: .* 2 dimensions"),
        (lambda: dblsh.knn([[1]], None), "queries: "),
        (lambda: dblsh.graph([1, 2]), "one axis"),
        (lambda: dblsh.graph([[1]], recall=95), "recall"),
        (lambda: dblsh.graph([[1]], metric="l1"), "metric must be one of"),
        (lambda: dblsh.dedup([[1]], 1, metric="ip"), "under dot"),
        (lambda: dblsh.dedup([[1]], -1), "not negative"),
    ],
)
def test_bad_input_is_refused_by_name(call, words):
    with pytest.raises(dblsh.InvalidArgumentError, match=words):
        call()


def test_a_contiguous_array_is_lent_and_given_back(random):
    base = random.random((20_000, 64), np.float32)
    base.flags.writeable, holders = False, sys.getrefcount(base)
    tracemalloc.start()
    assert dblsh.knn(base, base[7].copy(), k=1).ids.tolist() == [7]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < base.nbytes / 4 and sys.getrefcount(base) == holders


def test_progress_is_shown_on_request_and_cleared(capsys):
    dblsh.graph([[1], [2]])
    assert capsys.readouterr().err == ""
    dblsh.graph([[1], [2]], progress=True)
    first, *_, last = filter(None, capsys.readouterr().err.split("\r"))
    assert first.strip() and last.isspace()


def test_ctrl_c_ends_the_wait_and_the_job(random, monkeypatch):
    engine, jobs = _engine.load(), []
    start = engine.Running
    monkeypatch.setattr(engine, "Running", lambda it: jobs.append(start(it)) or jobs[0])
    monkeypatch.setattr(_engine.ProgressLine, "show", lambda *_: _thread.interrupt_main())
    with pytest.raises(KeyboardInterrupt):
        dblsh.graph(random.random((100_000, 32), np.float32), threads=1)
    with pytest.raises(engine.Failure, match="interrupted"):
        jobs[0].wait(600_000)


def test_the_child_of_a_fork_can_search():
    code = "import dblsh, multiprocessing as m; dblsh.graph([[1], [2]]); "
    code += "print(m.get_context('fork').Pool(1).apply(dblsh.graph, ([[1], [2]], 1)).ids.tolist())"
    assert subprocess.check_output([sys.executable, "-c", code], timeout=120) == b"[[1], [0]]\n"


def test_without_the_engine_the_error_says_what_to_install(monkeypatch):
    _engine.load.cache_clear()
    monkeypatch.setitem(sys.modules, "dblsh_engine", None)
    with pytest.raises(ImportError, match="pip install ./python/engine"):
        dblsh.graph([[1]])
