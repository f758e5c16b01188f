"""From URLs to gRPC channels."""

import os
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlsplit

import grpc

from ._errors import InvalidArgumentError

DEFAULT_PORT = 7700
OPTIONS = (
    # Like the command line, the client connects directly whatever http_proxy says.
    ("grpc.enable_http_proxy", 0),
    ("grpc.service_config_disable_resolution", 1),
    ("grpc.max_receive_message_length", -1),
    # Pings find a coordinator that has gone silent, however long a search may rightly take.
    ("grpc.keepalive_time_ms", 1000),
    ("grpc.keepalive_timeout_ms", 6000),
    ("grpc.http2.ping_timeout_ms", 6000),
    ("grpc.http2.max_pings_without_data", 0),
    # By default, gRPC would shun a restarted coordinator for up to two minutes.
    ("grpc.use_local_subchannel_pool", 1),
    ("grpc.initial_reconnect_backoff_ms", 100),
    ("grpc.max_reconnect_backoff_ms", 500),
    # In spite of its name, this is the time that connecting may take.
    ("grpc.min_reconnect_backoff_ms", 3000),
)


@dataclass(frozen=True)
class Endpoints:
    """All that it takes to reach the coordinators, also from another process or machine."""

    #: The scheme and the host:port of each.
    addresses: tuple[tuple[str, str], ...]
    #: The authorities to trust, as PEM.
    certificates: bytes | None

    def open(self) -> list[tuple[str, grpc.Channel]]:
        """Each coordinator's full URL, and a channel that connects when it is first used."""
        channels = []
        for scheme, address in self.addresses:
            if scheme == "https":
                credentials = grpc.ssl_channel_credentials(self.certificates)
                channel = grpc.secure_channel(f"dns:///{address}", credentials, OPTIONS)
            else:
                channel = grpc.insecure_channel(f"dns:///{address}", OPTIONS)
            channels.append((f"{scheme}://{address}", channel))
        return channels


def read_endpoints(urls: list[str], tls_ca: str | os.PathLike[str] | None) -> Endpoints:
    if not urls:
        raise InvalidArgumentError("no URL of a coordinator was given")
    authority = os.environ.get("DBLSH_TLS_CA") if tls_ca is None else tls_ca
    addresses = tuple(_split(url, "https" if authority else "http") for url in urls)
    plain = [address for scheme, address in addresses if scheme == "http"]
    if tls_ca and plain:
        raise InvalidArgumentError(f"tls_ca was given, but http://{plain[0]} is not encrypted")
    is_needed = len(plain) < len(addresses)
    return Endpoints(addresses, _read(authority) if authority and is_needed else None)


def _split(url: str, default_scheme: str) -> tuple[str, str]:
    if "@" in url or "?" in url:
        raise InvalidArgumentError("a URL takes no user, password or query; give a key as api_key")
    bad = InvalidArgumentError(f"{url!r} is not a URL of the form http://host:port")
    try:
        parts = urlsplit(url if "://" in url else f"{default_scheme}://{url}")
        host, port = parts.hostname, DEFAULT_PORT if parts.port is None else parts.port
    except ValueError:
        raise bad from None
    if not host or parts.scheme not in ("http", "https") or parts.path not in ("", "/"):
        raise bad
    return parts.scheme, f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def _read(authority: str | os.PathLike[str]) -> bytes:
    try:
        certificates = Path(authority).read_bytes()
    except OSError as cause:
        raise InvalidArgumentError(f"tls_ca: {cause}") from None
    if b"-----BEGIN CERTIFICATE-----" not in certificates:
        raise InvalidArgumentError(f"tls_ca: {authority} holds no PEM certificate")
    return certificates
