"""A peer that takes the connection, and then says nothing."""

import socket

import pytest

import dblsh


@pytest.mark.parametrize("scheme", ["http", "https"])
def test_a_handshake_that_is_never_answered_ends(scheme: str) -> None:
    with socket.create_server(("127.0.0.1", 0)) as silent:
        url = f"{scheme}://127.0.0.1:{silent.getsockname()[1]}"
        # Without a limit of its own, the handshake would end in `DeadlineExceededError`.
        client = dblsh.Client(url, retry_for=0, timeout=180)
        with client, pytest.raises(dblsh.UnavailableError, match="cannot reach"):
            client.status()
