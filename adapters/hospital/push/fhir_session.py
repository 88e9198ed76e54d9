"""Requests to a hospital's FHIR server, with its kind of credential."""

import json
import math
import time
from base64 import b64encode
from dataclasses import dataclass
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from typing import Any
from urllib.parse import quote_plus

import aiohttp
from yarl import URL

from adapters.hospital.fhir.elements import Json
from adapters.hospital.fhir.outcome import MEDIA_TYPE
from adapters.hospital.push.links import Link
from adapters.hospital.push.transport import LinkDown, ServerFault, unreachable

_MAX_BYTES = 32 << 20
_MAX_TIMEOUTS = 3
"""Consecutive timeouts allowed: enough to isolate the message that hangs a batch."""
_CONTENT_ERRORS = (400, 409, 412, 413, 422)
_ADVICE = {401: ": check the credential", 403: ": check its rights", 404: ": check the url"}


@dataclass(frozen=True)
class Reply:
    status: int
    body: Json
    location: str
    retry_after_s: float

    def as_outage(self) -> LinkDown:
        advice = _ADVICE.get(self.status, "")
        kind = ServerFault if self.status >= 500 and not self.retry_after_s else LinkDown
        return kind(f"It answered HTTP {self.status}{advice}", self.retry_after_s)


_TIMED_OUT = Reply(504, {"issue": [{"diagnostics": "it was not answered in time"}]}, "", 0)


class Credential:
    """A link's bearer token: fixed, or renewed by OAuth 2 client credentials."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self._token = link.token.get_secret_value().strip() if link.token else None
        self._expiry = math.inf if link.token_url is None else -math.inf

    def invalidate(self) -> bool:
        """Expire the cached token, and return whether a new one can be requested."""
        if self._link.token_url:
            self._expiry = -math.inf
        return self._link.token_url is not None

    async def headers(self, http: aiohttp.ClientSession) -> dict[str, str]:
        if time.monotonic() >= self._expiry:
            await self._renew(http)
        return {"Authorization": f"Bearer {self._token}"} if self._token else {}

    async def _renew(self, http: aiohttp.ClientSession) -> None:
        link = self._link
        assert link.token_url and link.client_id and link.client_secret  # noqa: PT018
        client = f"{quote_plus(link.client_id)}:{quote_plus(link.client_secret.get_secret_value())}"
        form = {"grant_type": "client_credentials"} | ({"scope": link.scope} if link.scope else {})
        basic = {"Authorization": f"Basic {b64encode(client.encode()).decode()}"}
        try:
            reply = await _exchange(http, "POST", URL(link.token_url), basic, form)
        except ServerFault:
            raise LinkDown("Its token_url did not answer in time") from None
        token = reply.body.get("access_token")
        if reply.status != 200 or not (isinstance(token, str) and token.isprintable()):
            raise LinkDown(
                f"Its token_url gave no token (HTTP {reply.status}): check client_id and "
                "client_secret",
                reply.retry_after_s,
            )
        expires_in = str(reply.body.get("expires_in"))
        self._token = token
        self._expiry = time.monotonic() + 0.9 * (int(expires_in) if expires_in.isdecimal() else 300)


class Session:
    """Sends authenticated requests to one FHIR server."""

    def __init__(self, link: Link, credential: Credential, http: aiohttp.ClientSession) -> None:
        self._base = str(URL(link.url)).rstrip("/")
        self._credential = credential
        self._http = http
        self._timeouts = 0

    async def request(
        self, method: str, path: str, resource: Json | None = None, condition: str | None = None
    ) -> Reply:
        """Send a request to the percent-encoded `path`.

        Raise `LinkDown` on a failure, unless the content that was sent may have caused it.
        """
        headers = {"Accept": MEDIA_TYPE} | ({"If-None-Exist": condition} if condition else {})
        body = None if resource is None else json.dumps(resource).encode()
        if body:
            headers["Content-Type"] = MEDIA_TYPE
        url = URL(self._base + path, encoded=True)
        for _ in range(2):
            headers |= await self._credential.headers(self._http)
            try:
                reply = await _exchange(self._http, method, url, headers, body)
            except ServerFault:
                self._timeouts += 1
                if not body or self._timeouts > _MAX_TIMEOUTS:
                    raise
                return _TIMED_OUT
            self._timeouts = 0
            if reply.status != 401 or not self._credential.invalidate():
                break
        refused = reply.status in _CONTENT_ERRORS or (condition and reply.status in (403, 405))
        server_error = body and reply.status >= 500 and not reply.retry_after_s
        if not (200 <= reply.status < 300 or refused or server_error):
            raise reply.as_outage()
        return reply


async def _exchange(
    http: aiohttp.ClientSession, method: str, url: URL, headers: dict[str, str], data: Any
) -> Reply:
    """Send one request. Redirects are not followed: they could leak the data and the token."""
    try:
        async with http.request(
            method, url, headers=headers, data=data, allow_redirects=False
        ) as response:
            content = bytearray()
            async for piece in response.content.iter_any():
                content += piece
                if len(content) > _MAX_BYTES:
                    raise LinkDown(f"Its answer is over {_MAX_BYTES >> 20} MiB: check the url")
    except TimeoutError:
        raise ServerFault("It did not answer in time") from None
    except (aiohttp.ClientError, OSError) as error:
        raise unreachable(error) from None
    try:
        body = json.loads(content)
    except (ValueError, RecursionError):
        body = None
    return Reply(
        response.status,
        body if isinstance(body, dict) else {},
        response.headers.get("Location", ""),
        parse_retry_after(response.headers.get("Retry-After", "")),
    )


def parse_retry_after(retry_after: str) -> float:
    """Parse a Retry-After header, which is seconds or a date, into seconds."""
    if retry_after.strip().isdecimal():
        return float(retry_after)
    try:
        until = parsedate_to_datetime(retry_after)
    except (ValueError, OverflowError):
        return 0
    return max(0, (until.replace(tzinfo=until.tzinfo or UTC) - datetime.now(UTC)).total_seconds())
