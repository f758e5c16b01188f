"""A scratch copy of deploy/ with fresh secrets, and how to wait for its servers and call them."""

import http.client
import shutil
import socket
import ssl
import subprocess
import time
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

DEPLOY = Path(__file__).resolve().parents[1]
PORT = 7700
PATIENCE_SECONDS = 180


def run(*command: str | Path, env: dict[str, str] | None = None) -> str:
    """Returns the standard output of a command that has to succeed."""
    done = subprocess.run(
        command, env=env, text=True, capture_output=True, timeout=PATIENCE_SECONDS
    )
    assert done.returncode == 0, f"{command} failed:\n{done.stdout}{done.stderr}"
    return done.stdout


def copy_with_secrets(folder: Path, kind: str) -> Path:
    """Secrets that the checkout has are neither read nor replaced."""
    copy = folder / "deploy"
    shutil.copytree(DEPLOY, copy, ignore=lambda parent, _: _private(Path(parent)))
    run(copy / "make_secrets", kind)
    return copy


def _private(parent: Path) -> list[str]:
    return ["secrets"] if parent.name == "compose" else ["generated"]


def wait_until(what: str, condition: Callable[[], object]) -> None:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not condition():
        assert time.monotonic() < deadline, f"gave up waiting until {what}"
        time.sleep(0.25)


def get(
    address: str, path: str, *, name: str, ca: Path, key: str | None = None, port: int = PORT
) -> tuple[int, str]:
    """HTTPS to an IP address whose certificate is for `name`. Status 0 means no answer."""
    context = ssl.create_default_context(cafile=ca)
    context.verify_flags |= ssl.VERIFY_X509_STRICT
    try:
        with closing(http.client.HTTPConnection(name, port)) as connection:
            plain = socket.create_connection((address, port), timeout=10)
            connection.sock = context.wrap_socket(plain, server_hostname=name)
            connection.request(
                "GET", path, headers={"Authorization": f"Bearer {key}"} if key else {}
            )
            response = connection.getresponse()
            return response.status, response.read().decode()
    except (ConnectionError, TimeoutError):
        return 0, ""
