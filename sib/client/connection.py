"""HTTP to the broker, with retries and fail-over."""

import asyncio
import json
import random
import time
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import asynccontextmanager, suppress
from typing import Any

import aiohttp

from sib.base import wire
from sib.client.discovery import trust_for
from sib.client.gathering import Message, WriteGatherer
from sib.errors import BadInput, LimitExceeded, SibError, Unavailable, error_for

NETWORK_ERRORS = (aiohttp.ClientError, TimeoutError, OSError)
_PROBE_S = 2.0
_FROM_A_PROXY: dict[int, type[SibError]] = {
    413: LimitExceeded,
    **dict.fromkeys((408, 429, 502, 503, 504), Unavailable),
}


class Connection:
    def __init__(self, urls: list[str], token: str | None, patience_s: float | None) -> None:
        self.url = urls[0]
        self.written = 0
        """The log's number for this client's latest write."""
        self._urls = urls
        self.token = token
        self.patience_s = patience_s
        self.gatherer = WriteGatherer(self.write)
        self._session: aiohttp.ClientSession | None = None

    @property
    def session(self) -> aiohttp.ClientSession:
        if self._session is None:
            self._session = aiohttp.ClientSession(
                connector=aiohttp.TCPConnector(ssl=trust_for(self.url)),
                headers={"Authorization": f"Bearer {self.token}"} if self.token else {},
                timeout=aiohttp.ClientTimeout(sock_connect=10, sock_read=300),
            )
        return self._session

    def fail_over_from(self, failed: str) -> None:
        """Fail over to the next broker, unless another call already has."""
        if self.url == failed:
            self.url = self._urls[(self._urls.index(failed) + 1) % len(self._urls)]

    @property
    def has_others(self) -> bool:
        return len(self._urls) > 1

    @asynccontextmanager
    async def while_alive(self, url: str) -> AsyncIterator[None]:
        """Cancel the block if the broker fails its health checks and there is another to use."""
        if not self.has_others:
            yield
            return

        async def watch(wait: asyncio.Timeout) -> None:
            with suppress(*NETWORK_ERRORS):
                while True:
                    await asyncio.sleep(_PROBE_S)
                    async with asyncio.timeout(2 * _PROBE_S), self.session.get(f"{url}/health"):
                        pass
            wait.reschedule(0)

        async with asyncio.timeout(None) as wait:
            watching = asyncio.create_task(watch(wait))
            try:
                yield
            finally:
                watching.cancel()

    async def close(self) -> None:
        await self.gatherer.close()
        if self._session is not None:
            await self._session.close()
            self._session = None

    async def attempts(self) -> AsyncIterator[None]:
        """Yields once for each broker, then after growing pauses, until patience runs out."""
        began, pause = time.monotonic(), 0.05
        for _ in self._urls:
            yield
        while self.patience_s is None or time.monotonic() - began < self.patience_s:
            await asyncio.sleep(pause * random.uniform(0.7, 1.3))
            pause = min(2 * pause, 1.0)
            yield

    def unreachable(self, cause: BaseException) -> Unavailable:
        if isinstance(cause, Unavailable):
            return cause
        if isinstance(cause, aiohttp.ClientConnectorCertificateError):
            why = getattr(cause.certificate_error, "verify_message", cause.certificate_error)
            return Unavailable(
                f"the certificate of {self.url} is not trusted ({why}): "
                "if a private authority signed it, set $SIB_CA_FILE to that authority's PEM file"
            )
        reason = getattr(cause, "strerror", None) or str(cause) or type(cause).__name__
        return Unavailable(
            f"the broker at {self.url} cannot be reached ({reason}): "
            "start one with `sib serve`, or give its address with --url or $SIB_URL"
        )

    async def request(
        self,
        method: str,
        path: str,
        body: bytes | None = None,
        headers: Mapping[str, str] | None = None,
        params: Mapping[str, str] | None = None,
    ) -> bytes:
        """Send a request, with retries. It must be idempotent, as a write with an id is."""
        failure: BaseException = TimeoutError()
        if self.has_others:
            headers = {**(headers or {}), "Sibilla-After": str(self.written)}
        async for _ in self.attempts():
            url = self.url
            try:
                sent = self.session.request(
                    method, url + path, data=body, headers=headers, params=params
                )
                async with self.while_alive(url), sent as response:
                    reply = await response.read()
                if response.status < 300:
                    return reply
                raise error_in(response.status, reply)
            except (aiohttp.InvalidURL, aiohttp.NonHttpUrlClientError):
                raise BadInput(f"{self.url!r} is not an address like http://host:8000") from None
            except (*NETWORK_ERRORS, Unavailable) as error:
                failure = error
                self.fail_over_from(url)
        raise self.unreachable(failure)

    async def call(self, method: str, path: str, message: object = None) -> Any:
        headers = {"Content-Type": wire.MEDIA_TYPE, "Accept": wire.MEDIA_TYPE}
        body = None if message is None else wire.pack(message)
        return wire.unpack(await self.request(method, path, body, headers))

    async def write(self, writes: Sequence[Message]) -> list[int | SibError]:
        """Send independent writes in one request, and return each one's number or error."""
        outcomes: list[int | SibError] = []
        async for _ in self.attempts():
            url = self.url
            replies = await self.call("POST", "/api/writes", writes)
            outcomes = [reply if isinstance(reply, int) else error_for(*reply) for reply in replies]
            self.written = max([self.written, *(o for o in outcomes if isinstance(o, int))])
            if not any(isinstance(outcome, Unavailable) for outcome in outcomes):
                break
            self.fail_over_from(url)
        return outcomes


def error_in(status: int, body: bytes) -> SibError:
    try:
        said = json.loads(body)
        return error_for(said["error"], said["error_description"])
    except (ValueError, KeyError, TypeError):
        kind = _FROM_A_PROXY.get(status, SibError)
        return kind(
            f"HTTP {status} from the broker's address: {body[:200].decode(errors='replace')}"
        )
