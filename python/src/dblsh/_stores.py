"""What the vector stores for LangChain and LlamaIndex share."""

from collections.abc import Callable

from ._client import Client
from ._collection import Collection
from ._errors import FailedPreconditionError, NotFoundError
from ._options import OTHER_METRIC_NAMES, Metric


def open_collection(
    client: Client, name: str, metric: Metric | None, dim: Callable[[], int] | None
) -> tuple[Collection, str]:
    """A collection with text ids, and its metric. Given a way to `dim`, it is made if missing."""
    collection = Collection(client._connection, name)
    try:
        info = collection.describe()
    except NotFoundError:
        if dim is None:
            raise
        info = client.create(name, dim(), metric=metric or "cosine", ids="text").describe()
    if info.ids != "text":
        raise FailedPreconditionError(f"{name} has numbers as ids, and a vector store needs text")
    if metric is not None and OTHER_METRIC_NAMES.get(metric, metric) != info.metric:
        raise FailedPreconditionError(f"{name} has the metric {info.metric}, not {metric}")
    return collection, info.metric


def similarity(metric: str, distance: float) -> float:
    """The cosine or the inner product. A Euclidean distance is mapped into (0, 1]."""
    if metric == "l2":
        return 1 / (1 + distance)
    return 1 - distance if metric == "cosine" else -distance
