"""Keeps a link's state in the graph, where the console and every worker find it."""

import asyncio
from contextlib import suppress
from dataclasses import replace
from datetime import timedelta
from typing import Any

from ontology.hospital import LinkState, LinkStatus
from sib import Client, Unavailable

HEARTBEAT = timedelta(minutes=1)
_FRESH = timedelta(seconds=5)


class StatusReporter:
    """Publishes one link's `LinkStatus`, and its heartbeat."""

    def __init__(self, sib: Client, name: str, protocol: str, address: str) -> None:
        self._sib = sib
        self._link: dict[str, Any] = {"name": name, "protocol": protocol, "address": address}
        self._writing = asyncio.Lock()

    async def status(self) -> LinkStatus:
        new = LinkStatus(**self._link, state=LinkState.READY, time=await self._sib.now())
        return await self._sib.get(LinkStatus, new.iri) or new

    async def report(self, **changes: Any) -> None:
        async with self._writing:
            status, now = await self.status(), await self._sib.now()
            await self._sib.publish(replace(status, **self._link, time=now, **changes))

    async def begin(self) -> None:
        """Report that the link has started, keeping any backoff that the server asked for."""
        status = await self.status()
        if status.state is LinkState.STOPPED or status.address != self._link["address"]:
            await self.report(state=LinkState.READY, failures=0, retry_at=None, reason=None)
        else:
            await self.report()

    async def report_success(self, remark: str | None = None) -> None:
        """Report a successful exchange, at most every five seconds if nothing else changed."""
        status, now = await self.status(), await self._sib.now()
        recent = status.last_message is not None and now - status.last_message < _FRESH
        if not (recent and status.state is LinkState.UP and status.reason == remark):
            await self.report(
                state=LinkState.UP, last_message=now, failures=0, retry_at=None, reason=remark
            )

    async def keep_alive(self) -> None:
        while True:
            with suppress(Unavailable):
                await self._sib.sleep(HEARTBEAT.total_seconds())
                await self.report()
