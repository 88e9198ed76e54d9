"""A subscription that outlives its connection."""

import json
from collections import Counter
from collections.abc import AsyncIterator
from typing import Any

import aiohttp

from sib.client.connection import NETWORK_ERRORS, Connection
from sib.client.rows import Changes, rows_of
from sib.errors import Unavailable, error_for


class SubscriptionFollower:
    """Follows a subscription. It keeps the rows, to report a reset as a net change."""

    def __init__(self, connection: Connection, sparql: str) -> None:
        self._connection = connection
        self._request: dict[str, Any] = {"sparql": sparql, "resumable": True}
        self._held: Counter[str] = Counter()

    async def changes(self) -> AsyncIterator[Changes]:
        while True:
            failure: BaseException = ConnectionResetError("it closed the connection")
            heard = False
            async for _ in self._connection.attempts():
                url = self._connection.url
                try:
                    async for changes in self._listen(url):
                        heard = True
                        if changes is not None:
                            yield changes
                except (*NETWORK_ERRORS, Unavailable) as error:
                    failure = error
                self._connection.fail_over_from(url)
                if heard:
                    break
            else:
                raise self._connection.unreachable(failure)

    async def _listen(self, broker: str) -> AsyncIterator[Changes | None]:
        connection = self._connection
        async with connection.while_alive(broker):
            socket = await connection.session.ws_connect(
                f"{broker}/subscribe", heartbeat=5 if connection.has_others else 20, max_msg_size=0
            )
        async with socket:
            await socket.send_json({"subscribe": self._request})
            async for frame in socket:
                if frame.type is not aiohttp.WSMsgType.TEXT:
                    return
                message = json.loads(frame.data)
                if "error" in message:
                    raise error_for(message["error"], message["error_description"])
                if "progress" in message:
                    self._request["cursor"] = message["progress"]["cursor"]
                yield self._digest(message["notification"]) if "notification" in message else None

    def _digest(self, notification: dict[str, Any]) -> Changes:
        added, removed = (
            Counter(
                json.dumps(row, sort_keys=True) for row in notification[side]["results"]["bindings"]
            )
            for side in ("addedResults", "removedResults")
        )
        missed = bool(notification.get("reset"))
        if missed:
            added, removed = added - self._held, self._held - added
        self._held.update(added)
        for row, count in removed.items():
            self._held[row] -= count
            if self._held[row] <= 0:
                del self._held[row]
        self._request["cursor"] = notification["cursor"]
        head = notification["addedResults"]["head"]
        added_rows, removed_rows = (
            rows_of({"head": head, "results": {"bindings": map(json.loads, side.elements())}})
            for side in (added, removed)
        )
        return Changes(added_rows, removed_rows, missed)
