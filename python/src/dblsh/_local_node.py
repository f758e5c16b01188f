"""One `dblsh` server as a child process."""

import http.client
import socket
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from contextlib import closing
from pathlib import Path

from ._errors import UnavailableError

PATIENCE_S = 60
LOOK_EVERY_S = 0.01
LOG_LINES = 20


class ReservedPort:
    """A free loopback port. On Linux nobody else is given it, even while its server is down."""

    def __init__(self) -> None:
        self._socket = socket.socket()
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        self._socket.bind(("127.0.0.1", 0))
        self.address = f"127.0.0.1:{self._socket.getsockname()[1]}"
        if sys.platform != "linux":
            self.close()  # Other systems would not let the server bind beside this socket.

    def close(self) -> None:
        self._socket.close()


class LocalNode:
    """A node of a `LocalCluster`. It keeps its address and its data while it is down."""

    def __init__(
        self, command: Sequence[str], address: str, folder: Path, env: Mapping[str, str]
    ) -> None:
        #: Its host:port.
        self.address = address
        #: Its data folder.
        self.folder = folder
        #: The file that holds its output.
        self.log = folder.with_suffix(".log")
        self._command = [*command, "--data", str(folder), "--listen", address]
        self._env = env
        self._process: subprocess.Popen[bytes] | None = None

    def __repr__(self) -> str:
        return f"<dblsh.LocalNode {self.folder.name} at {self.address}>"

    @property
    def is_running(self) -> bool:
        return self._process is not None and self._process.poll() is None

    def start(self) -> None:
        """Starts it, unless it is running. It may need other nodes before it is ready."""
        if not self.is_running:
            with self.log.open("ab") as log:
                self._process = subprocess.Popen(
                    self._command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, env=self._env
                )

    def wait_until_ready(self) -> None:
        """Waits until it can serve. If it ends instead, raises with the end of its log."""
        deadline = time.monotonic() + PATIENCE_S
        while not self._is_ready():
            if not self.is_running or time.monotonic() > deadline:
                state = "not ready" if self.is_running else "not running"
                lines = self.log.read_text(errors="replace").splitlines()[-LOG_LINES:]
                raise UnavailableError("\n".join([f"{self.folder.name} is {state}", *lines]))
            time.sleep(LOOK_EVERY_S)

    def stop(self) -> None:
        """Asks it to stop, with SIGTERM, and waits until it has."""
        if self._process is not None:
            self._process.terminate()
            self._process.wait(PATIENCE_S)

    def kill(self) -> None:
        """Ends it as a crash would, with SIGKILL."""
        if self._process is not None:
            self._process.kill()
            self._process.wait()

    def _is_ready(self) -> bool:
        # Unlike urllib, http.client heeds no proxy variables.
        with closing(http.client.HTTPConnection(self.address, timeout=PATIENCE_S)) as connection:
            try:
                connection.request("GET", "/readyz")
                return connection.getresponse().status == http.client.OK
            except (OSError, http.client.HTTPException):
                return False
