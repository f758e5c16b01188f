"""Retries, keys and TLS, against a server that does as each test says."""

import pickle
import random
import subprocess
import threading
import traceback
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import grpc
import pytest

import dblsh
from dblsh import _wire as wire

KEY = "a-key-that-must-not-show"


class Scripted:
    """Fails with each of `failures` in turn, and then sends empty replies."""

    def __init__(self) -> None:
        self.failures: list[grpc.StatusCode] = []
        self.requests: list[bytes] = []
        self.metadata: dict[str, str] = {}
        self.may_answer = threading.Event()
        self.may_answer.set()
        self.server = grpc.server(ThreadPoolExecutor(2))
        handler: Any = grpc.unary_unary_rpc_method_handler(self.answer)
        methods = dict.fromkeys(("GetCluster", "GetCollection", "Search", "Upsert"), handler)
        service = grpc.method_handlers_generic_handler("dblsh.v1.DblshService", methods)
        self.server.add_generic_rpc_handlers([service])

    def start(self, credentials: grpc.ServerCredentials | None = None) -> str:
        if credentials:
            port = self.server.add_secure_port("127.0.0.1:0", credentials)
        else:
            port = self.server.add_insecure_port("127.0.0.1:0")
        self.server.start()
        return f"127.0.0.1:{port}"

    def answer(self, request: bytes, context: Any) -> bytes:
        self.may_answer.wait()
        self.requests.append(request)
        self.metadata = dict(context.invocation_metadata())
        if self.failures:
            context.set_trailing_metadata([("dblsh-error", "1")])
            context.abort(self.failures.pop(0), "as scripted")
        return b""


@pytest.fixture
def scripted() -> Iterator[Scripted]:
    server = Scripted()
    yield server
    server.may_answer.set()
    server.server.stop(None).wait()


def test_a_retry_keeps_its_request_id_and_no_other_write_shares_it(scripted: Scripted) -> None:
    with dblsh.Client(scripted.start()) as client:
        points = client.collection("points")
        scripted.failures = [grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.RESOURCE_EXHAUSTED]
        for _ in range(2):
            random.seed(0)
            points.upsert(1, [1, 2])
    ids = [wire.UpsertRequest.FromString(it).request_id for it in scripted.requests[1:]]
    assert ids[0] == ids[1] == ids[2] != ids[3]


def test_each_code_has_its_exception(scripted: Scripted) -> None:
    with dblsh.Client(scripted.start(), retry_for=0) as client:
        for error in dblsh.Error.__subclasses__():
            name = "OUT_OF_RANGE" if error.code == "too_large" else error.code.upper()
            scripted.failures = [grpc.StatusCode[name]]
            with pytest.raises(error, match="^as scripted$"):
                client.status()


def test_a_reply_that_lacks_queries_is_no_result(scripted: Scripted) -> None:
    with (
        dblsh.Client(scripted.start(), retry_for=0) as client,
        pytest.raises(dblsh.UnavailableError, match="ended early"),
    ):
        client.collection("points").search([1, 2])


def test_a_timeout_ends_the_wait(scripted: Scripted) -> None:
    scripted.may_answer.clear()
    with (
        dblsh.Client(scripted.start(), timeout=0.05) as client,
        pytest.raises(dblsh.DeadlineExceededError),
    ):
        client.status()


def test_the_key_is_sent_and_never_shown(
    scripted: Scripted, monkeypatch: pytest.MonkeyPatch
) -> None:
    address = scripted.start()
    monkeypatch.setenv("DBLSH_URL", address)
    monkeypatch.setenv("DBLSH_API_KEY", KEY)
    scripted.failures = [grpc.StatusCode.UNAUTHENTICATED]
    with dblsh.Client() as client, pytest.raises(dblsh.UnauthenticatedError) as refused:
        client.status()
    assert scripted.metadata["authorization"] == f"Bearer {KEY}"
    with pytest.raises(dblsh.InvalidArgumentError) as unprintable:
        dblsh.Client(api_key=f"{KEY}\né")
    with pytest.raises(dblsh.InvalidArgumentError) as misplaced:
        dblsh.Client(f"http://me:{KEY}@{address}")
    shown = [traceback.format_exception(it.value) for it in (refused, unprintable, misplaced)]
    assert KEY not in f"{client!r} {shown}"

    with dblsh.Client(api_key="") as client:
        client.status()
    assert "authorization" not in scripted.metadata


def test_https_trusts_the_authority_given_and_no_stranger(
    scripted: Scripted, tmp_path: Path, monkeypatch: pytest.MonkeyPatch
) -> None:
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    command = "openssl req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 -subj /CN=test"
    flags = [
        "-addext",
        "subjectAltName=IP:127.0.0.1",
        "-keyout",
        str(key),
        "-out",
        str(certificate),
    ]
    subprocess.run([*command.split(), *flags], check=True, capture_output=True)
    pair = key.read_bytes(), certificate.read_bytes()
    address = scripted.start(grpc.ssl_server_credentials([pair]))

    with dblsh.Client(f"https://{address}", tls_ca=certificate) as client:
        client.status()
    with (
        dblsh.Client(f"https://{address}", retry_for=0) as client,
        pytest.raises(dblsh.UnavailableError, match="(?i)handshake"),
    ):
        client.status()
    with pytest.raises(dblsh.InvalidArgumentError, match="not encrypted"):
        dblsh.Client(f"http://{address}", tls_ca=certificate)
    with pytest.raises(dblsh.InvalidArgumentError, match="no PEM certificate"):
        dblsh.Client(address, tls_ca=key)
    monkeypatch.setenv("DBLSH_TLS_CA", str(certificate))
    with dblsh.Client(address) as client:
        client.status()
        pickled = pickle.dumps(client)
    certificate.unlink()  # Another machine would not have the file.
    with pickle.loads(pickled) as client:
        client.status()


def test_urls_are_completed_or_refused() -> None:
    with dblsh.Client("localhost, http://[::1]:80/") as client:
        assert repr(client) == "<dblsh.Client http://localhost:7700,http://[::1]:80>"
    with pytest.raises(dblsh.FailedPreconditionError, match="closed"):
        client.status()
    for url in ("", "ftp://localhost", "localhost:99999", "localhost/v1", ":7700", "[::1"):
        with pytest.raises(dblsh.InvalidArgumentError, match="URL"):
            dblsh.Client(url)
