"""From URLs to gRPC channels."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import urlsplit

from ._errors import InvalidArgumentError
from ._grpc import GrpcChannel

DEFAULT_PORT = 7700


@dataclass(frozen=True)
class Endpoints:
    """All that it takes to reach the coordinators, also from another process or machine."""

    #: The scheme and the host:port of each.
    addresses: tuple[tuple[str, str], ...]
    #: The authorities to trust, as PEM.
    certificates: bytes | None
    api_key: str = field(repr=False)

    def open(self) -> list[GrpcChannel]:
        return [GrpcChannel(*it, self.certificates, self.api_key) for it in self.addresses]


def read_endpoints(
    urls: list[str], tls_ca: str | os.PathLike[str] | None, api_key: str
) -> Endpoints:
    if not urls:
        raise InvalidArgumentError("no URL of a coordinator was given")
    authority = os.environ.get("DBLSH_TLS_CA") if tls_ca is None else tls_ca
    addresses = tuple(_split(url, "https" if authority else "http") for url in urls)
    plain = [address for scheme, address in addresses if scheme == "http"]
    if tls_ca and plain:
        raise InvalidArgumentError(f"tls_ca was given, but http://{plain[0]} is not encrypted")
    is_needed = len(plain) < len(addresses)
    return Endpoints(addresses, _read(authority) if authority and is_needed else None, api_key)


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
