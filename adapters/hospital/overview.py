"""Each link's state and backlog, and the refused messages, as far as the client may see them."""

from dataclasses import dataclass
from datetime import datetime

from adapters.hospital.fhir.elements import span
from adapters.hospital.push import outbox
from adapters.hospital.status import HEARTBEAT
from ontology.hospital import LinkState, LinkStatus, Outgoing, OutgoingState
from sib import Client

MAX_LISTED = 50


@dataclass(frozen=True)
class LinkOverview:
    name: str
    protocol: str
    address: str
    state: LinkState
    reason: str | None
    retry_at: datetime | None
    last_message: datetime | None
    waiting: int
    waiting_since: datetime | None
    refused: int


@dataclass(frozen=True)
class RefusedMessage:
    message: str
    link: str
    patient: str
    what: str
    time: datetime
    reason: str | None


@dataclass(frozen=True)
class Overview:
    links: list[LinkOverview]
    refused: list[RefusedMessage]


async def overview(sib: Client) -> Overview:
    return Overview(await _links(sib), await _refused(sib))


async def _links(sib: Client) -> list[LinkOverview]:
    backlog, now, found = await outbox.backlog(sib), await sib.now(), []
    for status in sorted(await sib.records(LinkStatus), key=lambda status: status.name):
        waiting, since = backlog.get((status.name, OutgoingState.WAITING), (0, None))
        stopped = status.state is LinkState.STOPPED or now - status.time > 3 * HEARTBEAT
        found.append(
            LinkOverview(
                name=status.name,
                protocol=status.protocol,
                address=status.address,
                state=LinkState.STOPPED if stopped else status.state,
                reason="It is not running" if stopped else status.reason,
                retry_at=None if stopped else status.retry_at,
                last_message=status.last_message,
                waiting=waiting,
                waiting_since=since,
                refused=backlog.get((status.name, OutgoingState.REFUSED), (0, None))[0],
            )
        )
    return found


async def _refused(sib: Client) -> list[RefusedMessage]:
    """Return the newest refused messages."""
    listed = (await outbox.refused(sib))[:MAX_LISTED]
    return [
        RefusedMessage(
            message=message.iri,
            link=message.link,
            patient=message.subject,
            what=message.resource["code"].get("text", "alarm"),
            time=span(message.resource)[0],
            reason=message.reason,
        )
        for each in listed
        if (message := await sib.get(Outgoing, each.iri))
    ]
