"""The transformer, under scikit-learn's own checks and in its pipelines."""

import numpy as np
import pytest
from sklearn.cluster import DBSCAN
from sklearn.datasets import make_blobs
from sklearn.manifold import TSNE, trustworthiness
from sklearn.neighbors import KNeighborsTransformer
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

from dblsh.sklearn import NeighborsTransformer

ROWS = make_blobs(200, n_features=8, centers=3, random_state=0)[0]


@parametrize_with_checks([NeighborsTransformer()])
def test_it_is_an_estimator(estimator, check):
    check(estimator)


@pytest.mark.parametrize("mode", ["distance", "connectivity"])
@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
def test_its_graph_is_that_of_the_exact_transformer(mode, metric):
    own, exact = (
        kind(mode=mode, metric=metric).fit(ROWS[:150]).transform(ROWS)
        for kind in (NeighborsTransformer, KNeighborsTransformer)
    )
    assert type(own) is type(exact) and (own.indices == exact.indices).all()
    np.testing.assert_allclose(own.data, exact.data, atol=1e-5)


def test_dbscan_and_tsne_run_on_its_graph():
    pipeline = make_pipeline(NeighborsTransformer(n_neighbors=40), DBSCAN(4, metric="precomputed"))
    assert pipeline.fit_predict(ROWS).tolist() == DBSCAN(4).fit_predict(ROWS).tolist()
    tsne = TSNE(perplexity=10, metric="precomputed", init="random", random_state=0)
    flat = make_pipeline(NeighborsTransformer(n_neighbors=31), tsne).fit_transform(ROWS)
    assert trustworthiness(ROWS, flat) > 0.9
