"""Calls the broker's routes that have no method in the client, streaming the long ones."""

import json
import uuid
from collections.abc import AsyncIterator, Callable, Mapping
from typing import Any

import aiohttp

from sib.client.client import Client
from sib.client.connection import NETWORK_ERRORS, Connection, error_in
from sib.client.event_loop import with_client
from sib.errors import Unavailable

_PIECE_BYTES = 256 << 10
_NO_READ_TIMEOUT = aiohttp.ClientTimeout(sock_connect=10)
"""No read timeout, because a large write, a backup or an erasure can take long."""


def call(
    url: str | None,
    token: str | None,
    method: str,
    path: str,
    *,
    parameters: Mapping[str, str] | None = None,
    sent: object = None,
) -> Any:
    """Call a JSON route, and return its parsed answer."""
    body = None if sent is None else json.dumps(sent, ensure_ascii=False).encode()
    headers = None if sent is None else {"Content-Type": "application/json"}
    answer = with_client(
        url, token, lambda sib: sib._connection.request(method, path, body, headers, parameters)
    )
    return json.loads(answer)


def fetch(
    url: str | None,
    token: str | None,
    method: str,
    path: str,
    parameters: Mapping[str, str],
    write: Callable[[bytes], object],
    accept: str = "*/*",
) -> None:
    """Make one request, with no retry, and stream its answer to `write`."""

    async def receive(sib: Client) -> None:
        link, headers = await _reached(sib), {"Accept": accept}
        try:
            async with link.session.request(
                method,
                link.url + path,
                params=parameters,
                headers=headers,
                timeout=_NO_READ_TIMEOUT,
            ) as response:
                if not response.ok:
                    raise error_in(response.status, await response.read())
                async for piece in response.content.iter_any():
                    write(piece)
        except (aiohttp.ClientError, TimeoutError):
            raise Unavailable("the broker broke off its answer: its log says why") from None

    with_client(url, token, receive)


def upload(
    url: str | None,
    token: str | None,
    parameters: Mapping[str, str],
    replace: bool,
    body: bytes,
    media_type: str,
    advance: Callable[[int], None],
) -> int:
    """Upload a document as one write, and return the number of triples."""
    headers = {
        "Content-Type": media_type,
        "Content-Length": str(len(body)),
        "Idempotency-Key": uuid.uuid4().hex,  # makes a second try harmless
    }

    async def pieces() -> AsyncIterator[bytes]:
        for start in range(0, len(body), _PIECE_BYTES):
            yield (piece := body[start : start + _PIECE_BYTES])
            advance(len(piece))

    async def send(sib: Client) -> int:
        link = await _reached(sib)
        failure: BaseException = TimeoutError()
        async for _ in link.attempts():
            try:
                async with link.session.request(
                    "PUT" if replace else "POST",
                    link.url + "/store",
                    params=parameters,
                    headers=headers,
                    data=pieces(),
                    expect100=bool(body),
                    timeout=_NO_READ_TIMEOUT,
                ) as response:
                    if not response.ok:
                        raise error_in(response.status, await response.read())
                    return int(json.loads(await response.read())["triples"])
            except NETWORK_ERRORS as error:
                failure = error
        raise Unavailable(
            f"the connection was lost ({failure}), so what was sent is stored whole or not at "
            "all: look which before you load it again"
        )

    return with_client(url, token, send)


async def _reached(sib: Client) -> Connection:
    """Return a connection to a broker that answers, so that a wrong address fails early."""
    await sib.now()
    return sib._connection
