"""The processor `hospital`: it queues what each link is to be sent, and has it delivered.

A message is queued in the same write as the cursor moves. Its own arrival in the graph then sets
the timer that sends it, so nothing is sent that is not yet durable.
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
    """Sets the link's timer. A new alarm does not wait out the pause of a message that failed."""
    due = kp.state.get(message.link)
    # A timer that was due before this event came has fired, or was lost with its handler.
    unset = due is None or due < kp.now
    if unset or (message.urgent and not message.attempts):
        soon = max(kp.now, await kp.client.now())
        kp.state[message.link] = soon if unset else min(soon, kp.state[message.link])
        kp.set_timer(message.link, kp.state[message.link])


class Forwarder(Processor):
    """Its handlers follow from the links, which hold secrets and so are no parameters."""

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
            await asyncio.Event().wait()  # unregistered, it costs the broker nothing

    async def _forward(self, client: Client, links: "list[Link]", worker: str | None) -> None:
        from adapters.hospital.push.outbox_sender import Courier
        from adapters.hospital.push.selection import follow

        working = Processor(self.name, description=self.description)
        couriers = {link.name: Courier(client, link) for link in links}
        for link in links:
            follow(working, link)
            await couriers[link.name].reporter.begin()

        working.on_records(Outgoing, link=tuple(couriers), state=OutgoingState.WAITING)(queued)

        @working.on_timer
        async def due(kp: Context, name: str) -> None:
            kp.state.pop(name, None)
            if name in couriers and (again := await couriers[name].round(kp.subject)):
                kp.state[name] = again
                kp.set_timer(name, again)

        tasks = [asyncio.create_task(each.reporter.keep_alive()) for each in couriers.values()]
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
