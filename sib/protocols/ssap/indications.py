"""A subscription's changes as indications."""

import asyncio
import logging
import uuid
from collections import Counter
from collections.abc import AsyncIterator

from sib.core.query.jobs import Row
from sib.core.subscriptions.index import decrement
from sib.core.subscriptions.subscription import Notification, Subscription
from sib.core.subscriptions.watch import Delta
from sib.errors import SibError
from sib.protocols.ssap import replies
from sib.protocols.ssap.connection import Connection
from sib.protocols.ssap.queries import SsapQuery

logger = logging.getLogger(__name__)

_AFTER_CONFIRM_S = 0.2
"""Java cannot parse a confirmation that came in one read with an indication."""
_PYTHON_PAUSE_S = 0.05
"""Between indications, so that one which the network splits is read before the next arrives."""
_MOST_WAITING = 100
"""A longer backlog of notifications is merged into one indication."""
_LAST_SEQUENCE = 9999
_QUICK_ROWS = 500


class Feed:
    """One subscription's indications. It keeps the rows, to send a slow client the net change."""

    def __init__(
        self,
        connection: Connection,
        headers: dict[str, str],
        question: SsapQuery,
        dialect: replies.Dialect,
        subscription: Subscription,
    ) -> None:
        self.id = uuid.uuid4().hex
        self.connection = connection
        self.subscription = subscription
        self._headers = headers
        self._question = question
        self._dialect = dialect
        self._held: Counter[Row] = Counter()
        self._sequence = 0
        if dialect.is_python:
            connection.takes_spaces = False

    async def run(self, notifications: AsyncIterator[Notification]) -> None:
        """Confirms, and then indicates until the subscription ends."""
        try:
            if (first := await anext(notifications, None)) is None:
                return
            rows = self._change(first).added
            await self.connection.send(await asyncio.to_thread(self._confirmation, rows))
            await asyncio.sleep(_AFTER_CONFIRM_S)
            async for notification in notifications:
                if change := await self._next_change(notification, notifications):
                    quick = len(change.added) + len(change.removed) < _QUICK_ROWS
                    await self.connection.indicate(
                        self._indication(change)
                        if quick
                        else await asyncio.to_thread(self._indication, change)
                    )
                    if self._dialect.is_python:
                        await asyncio.sleep(_PYTHON_PAUSE_S)
        except SibError as error:
            logger.warning("the subscription of %r ended: %s", self._headers["node_id"], error)
            self.say_ended(replies.status_of(error))

    def say_ended(self, status: str) -> None:
        """Tell the listener that the subscription has ended. Python's raises on a bare close."""
        headers = {**self._headers, "transaction_type": "UNSUBSCRIBE"}
        parameters = {"status": status, "subscription_id": self.id}
        self.connection.last_word(replies.message("INDICATION", headers, parameters))

    async def _next_change(self, first: Notification, rest: AsyncIterator[Notification]) -> Delta:
        """Gives the change of `first`, or the net change of the whole backlog if that is long."""
        newest = self.subscription.sequence
        if newest - first.sequence <= _MOST_WAITING:
            return self._change(first)
        before = self._held.copy()
        self._change(first)
        async for notification in rest:
            self._change(notification)
            if notification.sequence >= newest:
                break
        return Delta.between(before, self._held)

    def _change(self, notification: Notification) -> Delta:
        wanted = self._question.wanted
        change = Delta(wanted(notification.added), wanted(notification.removed))
        if notification.whole and self._held:
            change = Delta.between(self._held, Counter(change.added))
        self._held.update(change.added)
        for row in change.removed:
            decrement(self._held, row)
        return change

    def _confirmation(self, rows: list[Row]) -> bytes:
        said = {"status": replies.SUCCESS, "subscription_id": self.id, "results": self._xml(rows)}
        return replies.message("CONFIRM", self._headers, said)

    def _indication(self, change: Delta) -> bytes:
        self._sequence = self._sequence % _LAST_SEQUENCE + 1
        parameters = {
            "ind_sequence": str(self._sequence),
            "subscription_id": self.id,
            "new_results": self._xml(change.added),
            "obsolete_results": self._xml(change.removed),
        }
        return replies.message("INDICATION", self._headers, parameters)

    def _xml(self, rows: list[Row]) -> str:
        return self._question.xml(self._dialect, self.subscription.watch.variables, rows)
