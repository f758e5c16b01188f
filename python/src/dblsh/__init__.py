"""Nearest-neighbour search at the recall that you name, on arrays or in a cluster."""

from ._asyncio import AsyncClient, AsyncCollection
from ._client import Client
from ._collection import Collection
from ._description import Calibration, CollectionInfo
from ._errors import (
    AlreadyExistsError,
    DataLossError,
    DeadlineExceededError,
    Error,
    FailedPreconditionError,
    InternalError,
    InvalidArgumentError,
    NotFoundError,
    PermissionDeniedError,
    ResourceExhaustedError,
    TooLargeError,
    UnauthenticatedError,
    UnavailableError,
)
from ._explain import Explain, ShardExplain
from ._folder import open as open
from ._jobs import Duplicates, dedup, graph, knn
from ._local_cluster import LocalCluster, local_cluster
from ._local_node import LocalNode
from ._payloads import FilterWarning, SettingWarning
from ._points import Points
from ._results import NO_ID, PartialResultsWarning, SearchResults
from ._status import ClusterStatus, LostShard, Node, Recall, Replica, Shard, Traffic, Usage
from ._survey import Facet, Field

# Without `open`, so that `from dblsh import *` does not hide the built-in.
__all__ = [
    "NO_ID",
    "AlreadyExistsError",
    "AsyncClient",
    "AsyncCollection",
    "Calibration",
    "Client",
    "ClusterStatus",
    "Collection",
    "CollectionInfo",
    "DataLossError",
    "DeadlineExceededError",
    "Duplicates",
    "Error",
    "Explain",
    "Facet",
    "FailedPreconditionError",
    "Field",
    "FilterWarning",
    "InternalError",
    "InvalidArgumentError",
    "LocalCluster",
    "LocalNode",
    "LostShard",
    "Node",
    "NotFoundError",
    "PartialResultsWarning",
    "PermissionDeniedError",
    "Points",
    "Recall",
    "Replica",
    "ResourceExhaustedError",
    "SearchResults",
    "SettingWarning",
    "Shard",
    "ShardExplain",
    "TooLargeError",
    "Traffic",
    "UnauthenticatedError",
    "UnavailableError",
    "Usage",
    "dedup",
    "graph",
    "knn",
    "local_cluster",
]
