"""A cluster and its collections."""

import os
import re
import time
from collections.abc import Iterable

from . import _wire as wire
from ._channels import DEFAULT_PORT, read_endpoints
from ._collection import LOOK_EVERY_S, Collection
from ._connection import Connection
from ._description import CollectionInfo, read_collection
from ._errors import (
    DeadlineExceededError,
    FailedPreconditionError,
    InvalidArgumentError,
    NotFoundError,
)
from ._options import MAX_U64, Dtype, IdKind, Metric, choice, optional_whole, whole
from ._status import ClusterStatus, LostShard, read_lost_shard, read_status


class Client:
    """A connection to a cluster, made when it is first needed. Threads may share one.

    It retries what may succeed later, moving on to the next coordinator, and a write that it
    retries takes effect only once.

    A client or a collection can be pickled, and connects anew where it lands. The pickle holds the
    API key.

    Args:
        url: The coordinators, in a list or separated by commas: `host:port`, `http://host:port` or
            `https://host:port`. Default: DBLSH_URL, or else 127.0.0.1:7700.
        api_key: Default: DBLSH_API_KEY. The empty string means none.
        tls_ca: A PEM file of the authorities to trust, in the place of the public ones. With it,
            `host:port` means https. Default: DBLSH_TLS_CA.
        retry_for: Seconds for which a request is retried after its first failure.
        timeout: Seconds that a request may take with its retries. A large call is many requests.
    """

    def __init__(
        self,
        url: str | Iterable[str] | None = None,
        *,
        api_key: str | None = None,
        tls_ca: str | os.PathLike[str] | None = None,
        retry_for: float = 30,
        timeout: float | None = None,
    ) -> None:
        if url is None:
            url = os.environ.get("DBLSH_URL") or f"127.0.0.1:{DEFAULT_PORT}"
        urls = [it.strip() for it in (url.split(",") if isinstance(url, str) else url)]
        api_key = (os.environ.get("DBLSH_API_KEY", "") if api_key is None else api_key).strip()
        # gRPC's own complaint would show the key.
        if not re.fullmatch("[ -~]*", api_key):
            raise InvalidArgumentError("the API key must be printable ASCII")
        endpoints = read_endpoints([it for it in urls if it], tls_ca, api_key)
        self._connection = Connection(endpoints, retry_for, timeout)

    def __repr__(self) -> str:
        return f"<dblsh.Client {','.join(it.url for it in self._connection.channels)}>"

    def __enter__(self) -> "Client":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Ends the connections, and any calls on them. A folder that was opened is unlocked."""
        self._connection.close()

    def create(
        self,
        name: str,
        dim: int,
        *,
        metric: Metric | None = None,
        dtype: Dtype | None = None,
        shards: int | None = None,
        replicas: int | None = None,
        seed: int | None = None,
        projections: int | None = None,
        trees: int | None = None,
        restoring: bool = False,
        ids: IdKind | None = None,
    ) -> Collection:
        """Creates a collection, or returns the one of that name if it agrees with what is given.

        Args:
            metric: Default: "l2".
            dtype: The type in which vectors are stored. Default: "f32".
            ids: What the points' ids are: "number" (the default) or "text".
            shards: Default: one for each worker.
            replicas: Default: three, or one for each worker if there are fewer.
            seed: The seed of the projections. Default: 0.
            projections: The paper's K. Default: 10.
            trees: The paper's L. Default: 5.
            restoring: A new or empty collection refuses reads until `Collection.finish_restore`.
        """
        request = wire.CreateCollectionRequest(
            name=name,
            dim=whole("dim", dim),
            metric=choice(wire.Metric, metric),
            dtype=choice(wire.Dtype, dtype),
            shards=optional_whole("shards", shards),
            replicas=optional_whole("replicas", replicas),
            seed=optional_whole("seed", seed, MAX_U64),
            projections=optional_whole("projections", projections),
            trees=optional_whole("trees", trees),
            restoring=restoring,
            ids=choice(wire.IdKind, ids),
        )
        info = read_collection(self._connection.call(wire.CREATE_COLLECTION, request).collection)
        if ids not in (None, info.ids):
            raise FailedPreconditionError(
                f"the server is too old for text ids, and {name} has numbers instead"
            )
        return Collection(self._connection, name)

    def collection(self, name: str) -> Collection:
        """An existing collection. Raises `NotFoundError` if there is none."""
        collection = Collection(self._connection, name)
        collection.describe()
        return collection

    def collections(self) -> list[CollectionInfo]:
        """Describes all collections, by name."""
        reply = self._connection.call(wire.LIST_COLLECTIONS, wire.ListCollectionsRequest())
        return [read_collection(message) for message in reply.collections]

    def drop(self, name: str, *, missing_ok: bool = False) -> None:
        """Removes a collection and its rows for good."""
        try:
            self._connection.call(wire.DROP_COLLECTION, wire.DropCollectionRequest(name=name))
        except NotFoundError:
            if not missing_ok:
                raise

    def set_alias(self, name: str, collection: str) -> None:
        """Creates an alias, or switches it to another collection in one step."""
        if not collection:
            raise InvalidArgumentError("the collection's name is empty")
        self._connection.call(
            wire.SET_ALIAS, wire.SetAliasRequest(name=name, collection=collection)
        )

    def drop_alias(self, name: str) -> None:
        """Removes an alias, and leaves its collection."""
        self._connection.call(wire.SET_ALIAS, wire.SetAliasRequest(name=name))

    def aliases(self) -> dict[str, str]:
        """The collection of each alias."""
        reply = self._connection.call(wire.LIST_ALIASES, wire.ListAliasesRequest())
        return {it.name: it.collection for it in reply.aliases}

    def status(self) -> ClusterStatus:
        """Describes the nodes and shards."""
        return read_status(self._connection.call(wire.GET_CLUSTER, wire.GetClusterRequest()))

    def drain(self, address: str, *, timeout: float | None = None) -> None:
        """Has a worker give up all its replicas, or removes a coordinator, and waits for that.

        The drain goes on after a timeout. Raises `FailedPreconditionError` if the cluster cannot do
        without the node.
        """
        request, start = wire.DrainRequest(address=address), time.monotonic()
        while not (reply := self._connection.call(wire.DRAIN, request)).done:
            if timeout is not None and time.monotonic() - start >= timeout:
                raise DeadlineExceededError(f"{address} is still draining: {reply.waiting_for}")
            time.sleep(LOOK_EVERY_S)

    def cancel_drain(self, address: str) -> None:
        """Lets a worker hold replicas again."""
        self._connection.call(wire.DRAIN, wire.DrainRequest(address=address, cancel=True))

    def lost_shards(self, name: str) -> list[LostShard]:
        """The shards of a collection that have lost their majority."""
        return self.recover(name, [])

    def recover(self, name: str, shards: Iterable[int]) -> list[LostShard]:
        """Brings back those of `shards` that have lost their majority, and returns all that had.

        Each goes on from one surviving replica. Acknowledged writes that it lacks are lost.
        """
        request = wire.RecoverRequest(collection=name, shards=[whole("shard", it) for it in shards])
        return [read_lost_shard(it) for it in self._connection.call(wire.RECOVER, request).shards]
