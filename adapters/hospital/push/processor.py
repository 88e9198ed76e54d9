"""The processor `hospital`, which queues messages for each link and sends them.

A message is queued in the same write that advances the cursor. Its arrival in the graph then sets
the timer that sends it, so only durable messages are sent.
"""

import asyncio
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from ontology.hospital import LinkState, LinkStatus, Outgoing, OutgoingState
from sib import Client, Context, Processor

if TYPE_CHECKING:
    from adapters.hospital.push.links import Link


async def queued(kp: Context, message: Outgoing) -> None:
    """Set the link's timer. A new alarm skips the backoff of a failed message."""
    due = kp.state.get(message.link)
    # A timer that was due before this event came has fired, or was lost with its handler.
    unset = due is None or due < kp.now
    if unset or (message.urgent and not message.attempts):
        soon = max(kp.now, await kp.client.now())
        kp.state[message.link] = soon if unset else min(soon, kp.state[message.link])
        kp.set_timer(message.link, kp.state[message.link])


class Forwarder(Processor):
    """Builds its handlers from the links file, whose secrets must not be stored as parameters."""

    async def serve(
        self,
        client: Client,
        parameters: Mapping[str, Any] | None = None,
        *,
        worker: str | None = None,
    ) -> None:
        from adapters.hospital.push.links import configured

        links = configured()
        for status in await client.records(LinkStatus):
            if status.protocol != "ADT" and status.name not in [link.name for link in links]:
                await client.publish(replace(status, state=LinkState.STOPPED))
        if links:
            await self._forward(client, links, worker)
        else:
            await asyncio.Event().wait()  # stay unregistered, at no cost to the broker

    async def _forward(self, client: Client, links: "list[Link]", worker: str | None) -> None:
        from adapters.hospital.push.outbox_sender import OutboxSender
        from adapters.hospital.push.selection import follow

        working = Processor(self.name, description=self.description)
        senders = {link.name: OutboxSender(client, link) for link in links}
        for link in links:
            follow(working, link)
            await senders[link.name].reporter.begin()
        working.on_records(Outgoing, link=tuple(senders), state=OutgoingState.WAITING)(queued)

        @working.on_timer
        async def due(kp: Context, name: str) -> None:
            kp.state.pop(name, None)
            if name in senders and (again := await senders[name].round(kp.subject)):
                kp.state[name] = again
                kp.set_timer(name, again)

        tasks = [asyncio.create_task(each.reporter.keep_alive()) for each in senders.values()]
        tasks.append(asyncio.create_task(working.serve(client, worker=worker)))
        try:
            await asyncio.gather(*tasks)
        finally:
            for task in tasks:
                task.cancel()


processor = Forwarder(
    "hospital",
    description="Forwards chosen patients' observations and alarms to hospitals.",
)
