"""SPARQL subscriptions over WebSocket, in the SEPA protocol.

Beyond SEPA, a client may ask for `"resumable": true`. Each notification then has a `cursor`, which
it can give when it subscribes again. It gets what it missed or, with `"reset": true`, all the rows.
"""

import asyncio
import json
import re
import zlib
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from starlette.routing import WebSocketRoute
from starlette.types import Message
from starlette.websockets import WebSocket, WebSocketDisconnect

from sib.core.change import LogPosition
from sib.core.grants import Grant
from sib.core.query.datasets import Dataset
from sib.core.query.jobs import Row
from sib.core.query.results import term_json
from sib.core.subscriptions.replay import MOST_CHANGES
from sib.core.subscriptions.subscription import Notification, Subscription
from sib.errors import BadInput, LimitExceeded, NotFound, SibError
from sib.protocols.http.requests import authenticator_of, broker_of, error_json, note_refusal

_CLOSED = (WebSocketDisconnect, RuntimeError, OSError)
_CURSOR = re.compile(r"(.*)#([0-9]{1,18})\.([0-9]{1,18})\.([0-9]{1,18})\.(\w+)")
_PROGRESS_S = 5
_QUICK_ROWS = 1000
"""A larger notification is written in a thread, so that it delays nobody else."""


@dataclass(frozen=True)
class _Reading:
    subscription: Subscription
    reader: int
    task: asyncio.Task[None]

    @property
    def is_ours(self) -> bool:
        """False once the client has resumed it on another connection."""
        return self.subscription.reader == self.reader


class Socket:
    """One client's connection, which may carry many subscriptions."""

    def __init__(self, websocket: WebSocket) -> None:
        self._websocket = websocket
        self._broker = broker_of(websocket)
        self._registry = self._broker.subscriptions
        self._open: dict[str, _Reading] = {}

    async def serve(self) -> None:
        await self._websocket.accept()
        progress = asyncio.create_task(self._report_progress())
        try:
            frame = await self._websocket.receive()
            while frame["type"] == "websocket.receive":
                frame = await self._handle_and_receive(frame)
        except _CLOSED:
            pass
        finally:
            progress.cancel()
            for reading in list(self._open.values()):
                reading.task.cancel()
                if reading.is_ours:
                    self._registry.detach(reading.subscription)

    async def _handle_and_receive(self, frame: Message) -> Message:
        """Handle a frame and return the next. A disconnection stops the handling and its query."""
        handling = asyncio.create_task(self._handle(frame.get("text") or frame.get("bytes") or ""))
        following = asyncio.create_task(self._websocket.receive())
        try:
            await asyncio.wait((handling, following), return_when=asyncio.FIRST_COMPLETED)
            if handling.done() or following.result()["type"] == "websocket.receive":
                await handling
            return await following
        finally:
            following.cancel()
            if handling.cancel():
                await asyncio.wait([handling])

    async def _report_progress(self) -> None:
        """Send fresh cursors to idle subscriptions, whose own would grow too old to resume from."""
        reported, rounds = self._registry.log_position, 0
        with suppress(*_CLOSED):
            while True:
                await asyncio.sleep(_PROGRESS_S)
                rounds += 1
                moved = self._registry.log_position.seq - reported.seq
                if moved > MOST_CHANGES // 4 or (moved and rounds % 100 == 0):
                    reported = self._registry.log_position
                    for reading in list(self._open.values()):
                        each = reading.subscription
                        if (
                            each.resumable
                            and reading.is_ours
                            and each.idle
                            and self._registry.is_current(each)
                        ):
                            cursor = _cursor(each, each.sequence, self._registry.log_position)
                            await self._send({"progress": {"spuid": each.id, "cursor": cursor}})

    async def _handle(self, frame: str | bytes) -> None:
        request: dict[str, Any] = {}
        try:
            message, verb = _message(frame)
            request = message[verb]
            # sepy puts its token beside the request, not in it.
            authorization = request.get("authorization") or message.get("authorization")
            grant = authenticator_of(self._websocket).admit(
                self._websocket, str(authorization or "")
            )
            if verb == "subscribe":
                await self._subscribe(request, grant)
            else:
                await self._unsubscribe(str(request.get("spuid")))
        except SibError as error:
            note_refusal(self._websocket, error)
            await self._report(error, request.get("alias"), about_query="sparql" in request)

    async def _subscribe(self, request: dict[str, Any], grant: Grant) -> None:
        if not isinstance(request.get("sparql"), str):
            raise BadInput("`sparql` is missing: give the query as text")
        default, named = (
            _strings(request.get(f"{kind}-graph-uri")) for kind in ("default", "named")
        )
        query, dataset = self._broker.prepare_query(request["sparql"], grant, default, named)
        returning = bool(request.get("cursor"))
        subscription, since = None, None
        if cursor := _CURSOR.fullmatch(str(request.get("cursor"))):
            since = LogPosition(int(cursor[3]), int(cursor[4]))
            subscription = self._registry.resume(cursor[1], int(cursor[2]), grant, query, dataset)
        resumed = subscription is not None
        if subscription is None:
            if cursor and cursor[5] != _fingerprint(query.text, dataset):
                since = None
            subscription, resumed = await self._registry.reopen(
                query, dataset, grant, since, resumable=returning or bool(request.get("resumable"))
            )
        if earlier := self._open.get(subscription.id):
            earlier.task.cancel()
        forwarding = self._forward(
            subscription, request.get("alias"), returning=returning, resumed=resumed
        )
        task = asyncio.create_task(forwarding)
        self._open[subscription.id] = _Reading(subscription, subscription.reader, task)

    async def _unsubscribe(self, id_: str) -> None:
        reading = self._open.get(id_)
        if reading is None or not reading.is_ours:
            raise NotFound(f"this connection has no subscription {id_[:80]!r}")
        del self._open[id_]
        reading.task.cancel()
        self._registry.close(reading.subscription)
        await self._send({"unsubscribed": {"spuid": id_}})

    async def _forward(
        self, subscription: Subscription, alias: object, *, returning: bool, resumed: bool
    ) -> None:
        reading = self._open[subscription.id]
        with suppress(*_CLOSED):
            if resumed:
                await self._send({"resumed": {"spuid": subscription.id, **_alias(alias)}})
            try:
                if reading.is_ours or subscription.error:
                    async for notification in self._registry.read(subscription):
                        await self._notify(subscription, notification, alias, returning)
            except SibError as error:
                self._registry.close(subscription)
                await self._report(error, alias)
                # SEPA clients ignore an error on a live subscription, but notice a closed socket.
                await self._websocket.close(1008)
            if self._open.get(subscription.id) is reading:
                del self._open[subscription.id]

    async def _notify(
        self, subscription: Subscription, notification: Notification, alias: object, returning: bool
    ) -> None:
        reset = notification.whole and (returning or notification.sequence > 0)
        if reset and not subscription.resumable:
            raise LimitExceeded("notifications were not read in time: subscribe again")

        def frame() -> str:
            body = {**_notification(subscription, notification), **_alias(alias)}
            return _json({"notification": {**body, "reset": True} if reset else body})

        quick = len(notification.added) + len(notification.removed) < _QUICK_ROWS
        await self._websocket.send_text(frame() if quick else await asyncio.to_thread(frame))

    async def _report(self, error: SibError, alias: object, *, about_query: bool = False) -> None:
        body = {**error_json(error), **_alias(alias)}
        if about_query and isinstance(error, BadInput):
            # sepa-js takes a 400 for an expired token, and retries for ever.
            body["status_code"] = 422
        await self._send(body)

    async def _send(self, message: dict[str, Any]) -> None:
        await self._websocket.send_text(_json(message))


def _json(message: dict[str, Any]) -> str:
    return json.dumps(message, separators=(",", ":"))


def _message(frame: str | bytes) -> tuple[dict[str, Any], str]:
    try:
        message = json.loads(frame)
    except (ValueError, RecursionError):
        raise BadInput("the frame is not JSON") from None
    for verb in ("subscribe", "unsubscribe"):
        if isinstance(message, dict) and isinstance(message.get(verb), dict):
            return message, verb
    raise BadInput('send {"subscribe": {"sparql": …}} or {"unsubscribe": {"spuid": …}}')


def _strings(value: object) -> list[str]:
    values = value if isinstance(value, list) else [value] if value else []
    return [str(each) for each in values if each]


def _alias(alias: object) -> dict[str, Any]:
    return {} if alias is None else {"alias": alias}


def _notification(subscription: Subscription, notification: Notification) -> dict[str, Any]:
    variables = subscription.watch.variables
    body = {
        "spuid": subscription.id,
        "sequence": notification.sequence,
        "addedResults": _results(variables, notification.added),
        "removedResults": _results(variables, notification.removed),
    }
    if subscription.resumable:
        body["cursor"] = _cursor(subscription, notification.sequence, notification.log_position)
    return body


def _cursor(subscription: Subscription, sequence: int, place: LogPosition) -> str:
    """Encode a cursor.

    The same broker resumes from `sequence`, and any other from the log position.
    """
    asked = _fingerprint(subscription.watch.query.text, subscription.watch.dataset)
    return f"{subscription.id}#{sequence}.{place.seq}.{place.arrival}.{asked}"


def _fingerprint(text: str, dataset: Dataset) -> str:
    return f"{zlib.crc32(text.encode(), _of_graphs(dataset)):x}"


@lru_cache(maxsize=256)
def _of_graphs(dataset: Dataset) -> int:
    graphs = [None if each is None else sorted(each) for each in (dataset.default, dataset.named)]
    return zlib.crc32(json.dumps(graphs).encode())


def _results(variables: list[str], rows: list[Row]) -> dict[str, Any]:
    bindings = [
        {
            name: term_json(term)
            for name, term in zip(variables, row, strict=True)
            if term is not None
        }
        for row in rows
    ]
    return {"head": {"vars": variables}, "results": {"bindings": bindings}}


async def endpoint(websocket: WebSocket) -> None:
    await Socket(websocket).serve()


routes = [WebSocketRoute("/subscribe", endpoint)]
