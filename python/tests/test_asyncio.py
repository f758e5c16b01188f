"""The client for asyncio."""

import asyncio
import inspect
import threading
from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest

import dblsh


@pytest.mark.parametrize(
    ("blocking", "own"),
    [(dblsh.Client, dblsh.AsyncClient), (dblsh.Collection, dblsh.AsyncCollection)],
)
def test_it_has_every_call_with_the_same_arguments(blocking, own):
    for name in (it for it in vars(blocking) if not it.startswith("_")):
        call = getattr(own, name)
        assert inspect.iscoroutinefunction(call) or inspect.isasyncgenfunction(call), name
        expected = inspect.signature(getattr(blocking, name)).parameters
        assert inspect.signature(call).parameters == expected


@pytest.mark.usefixtures("client", "small_batches")
def test_calls_run_together_and_raise_the_same_errors(shared_cluster):
    async def main():
        async with dblsh.AsyncClient(shared_cluster.url) as client:
            line = await client.create("line", dim=1)
            await line.upsert(range(200), [[row] for row in range(200)])
            results = await asyncio.gather(*(line.search([row], k=1) for row in range(200)))
            assert [it.ids[0] for it in results] == [*range(200)]
            assert [it async for page in line.scan(page_size=50) for it in page.ids] == [
                *range(200)
            ]
            with pytest.raises(dblsh.NotFoundError):
                await client.collection("other")
        with pytest.raises(dblsh.FailedPreconditionError, match="closed"):
            await line.count()

    asyncio.run(main())


def test_cancelling_a_call_ends_its_request():
    arrived, ended = threading.Event(), threading.Event()

    def never_answer(_, context):
        context.add_callback(ended.set)
        arrived.set()
        ended.wait()
        return b""

    server = grpc.server(ThreadPoolExecutor(1))
    methods = {"GetCluster": grpc.unary_unary_rpc_method_handler(never_answer)}
    service = grpc.method_handlers_generic_handler("dblsh.v1.DblshService", methods)
    server.add_generic_rpc_handlers([service])
    port = server.add_insecure_port("127.0.0.1:0")
    server.start()

    async def main():
        async with dblsh.AsyncClient(f"127.0.0.1:{port}") as client:
            call = asyncio.create_task(client.status())
            assert await asyncio.to_thread(arrived.wait, 60)
            call.cancel()
            assert await asyncio.to_thread(ended.wait, 60)
            assert call.cancelled()

    try:
        asyncio.run(main())
    finally:
        server.stop(None).wait()
