"""Finds the broker and a credential for it when the caller names none."""

import os
import ssl
from collections.abc import Sequence
from pathlib import Path
from typing import Literal
from urllib.parse import urlsplit

from sib.errors import BadInput

DEFAULT_URL = "http://127.0.0.1:8000"
LOOPBACK_NAMES = ("127.0.0.1", "localhost", "::1")


def broker_urls(given: str | Sequence[str] | None) -> list[str]:
    given = given or os.environ.get("SIB_URL") or DEFAULT_URL
    urls = [
        url.strip().rstrip("/") for url in (given.split(",") if isinstance(given, str) else given)
    ]
    return list(dict.fromkeys(url if "://" in url else f"http://{url}" for url in urls))


def pointer_path(port: int) -> Path:
    """A file in which the running broker leaves the path of its admin token."""
    state = os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state"
    return Path(state) / "sibilla" / f"port-{port}"


def find_token(url: str) -> str | None:
    """`$SIB_TOKEN`, or the admin token of this user's own broker on this machine."""
    if token := os.environ.get("SIB_TOKEN"):
        return token
    try:
        address = urlsplit(url)
        if address.hostname in LOOPBACK_NAMES and address.port:
            return Path(pointer_path(address.port).read_text()).read_text().strip()
    except (OSError, ValueError):
        return None
    return None


def trust_for(url: str) -> ssl.SSLContext | Literal[True]:
    """Return the TLS context for `$SIB_CA_FILE`, or True for the system's authorities."""
    path = os.environ.get("SIB_CA_FILE")
    if not path or not url.lower().startswith("https"):
        return True
    try:
        return ssl.create_default_context(cafile=path)
    except OSError as error:
        raise BadInput(
            f"$SIB_CA_FILE must name a PEM certificate; {path}: {error.strerror}"
        ) from None
