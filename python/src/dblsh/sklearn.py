"""A transformer for scikit-learn that makes sparse graphs of neighbours."""

from typing import Any, Literal

import numpy as np

try:
    import sklearn
    from scipy import sparse
    from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as cause:
    raise ImportError("dblsh.sklearn needs scikit-learn 1.6 or later") from cause

from ._collection import MAX_K
from ._errors import InvalidArgumentError
from ._jobs import DEFAULT_RECALL, knn
from ._options import whole

__all__ = ["NeighborsTransformer"]

CHOICES = {"mode": ("distance", "connectivity"), "metric": ("euclidean", "l2", "cosine")}
#: Any other type becomes the first.
DTYPES = [np.float32, np.float16, np.uint8, np.int8]


class NeighborsTransformer(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """A stand-in for `KNeighborsTransformer` that finds a given share of the true neighbours.

    `fit` only keeps the rows. Each `transform` indexes them, and checks its recall on its queries.

    Args:
        n_neighbors: Under "distance", a row gets one more, since a fitted row finds itself.
        mode: Whether the graph holds distances or ones.
        threads: Default: one for each core.
    """

    def __init__(
        self,
        *,
        n_neighbors: int = 5,
        mode: Literal["distance", "connectivity"] = "distance",
        metric: Literal["euclidean", "l2", "cosine"] = "euclidean",
        recall: float = DEFAULT_RECALL,
        threads: int | None = None,
    ) -> None:
        self.n_neighbors, self.mode, self.metric = n_neighbors, mode, metric
        self.recall, self.threads = recall, threads

    def fit(self, X: Any, y: object = None) -> "NeighborsTransformer":
        whole("n_neighbors", self.n_neighbors, 1, MAX_K - 1)
        for name, words in CHOICES.items():
            if (word := getattr(self, name)) not in words:
                raise InvalidArgumentError(f"{name} must be one of {words}, not {word!r:.40}")
        self._rows = validate_data(self, X, dtype=DTYPES, order="C")
        self.n_samples_fit_ = self._n_features_out = len(self._rows)
        return self

    def transform(self, X: Any) -> Any:
        """A CSR matrix with a column for each fitted row. Its entries are sorted by distance."""
        check_is_fitted(self)
        queries = validate_data(self, X, dtype=DTYPES, order="C", reset=False)
        k, rows = self.n_neighbors + (self.mode == "distance"), self.n_samples_fit_
        if k > rows:
            raise InvalidArgumentError(f"{k} neighbours are asked of n_samples_fit = {rows}")
        ids, distances = knn(
            self._rows, queries, k, recall=self.recall, metric=self.metric, threads=self.threads
        )
        values = np.maximum(distances.ravel(), 0) if self.mode == "distance" else np.ones(ids.size)
        parts = (values, ids.ravel().astype(np.int64), np.arange(0, ids.size + 1, k))
        wants_array = sklearn.get_config().get("sparse_interface") == "sparray"
        return (sparse.csr_array if wants_array else sparse.csr_matrix)(parts, (len(ids), rows))
