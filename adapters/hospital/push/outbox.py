"""The outbox: waiting and refused messages, stored as records in the graph."""

from dataclasses import dataclass
from datetime import datetime

from adapters.hospital.fhir.elements import Json
from adapters.hospital.fhir_ids import digest
from ontology import Iri, subject_id, subject_iri
from ontology.hospital import Forwarded, LinkStatus, Outgoing, OutgoingState
from sib import Client, Context, NotFound

VOID = "entered-in-error"
_NEXT = """SELECT ?message ?item ?version ?attempts ?time ?urgent ?resource {
    { SELECT ?message ?time ?urgent ?version { GRAPH $graph {
        ?message sib:outgoingState "waiting" ; sib:hospitalLink $link ; sib:outgoingUrgent ?urgent ;
            prov:generatedAtTime ?time ; sib:outgoingVersion ?version } }
      ORDER BY DESC(?urgent) ?time ?version ?message LIMIT 100 }
    LATERAL { GRAPH $graph {
        ?message sib:outgoingItem ?item ; sib:outgoingAttempts ?attempts ;
            sib:fhirResource ?resource } } }"""
_REFUSED = """SELECT ?graph ?message ?link { GRAPH ?graph {
    ?message sib:outgoingState "refused" ; sib:hospitalLink ?link ; prov:generatedAtTime ?time }
    } ORDER BY DESC(?time) ?message"""
_BACKLOG = """SELECT ?link ?state (COUNT(*) AS ?count) (MIN(?time) AS ?oldest) { GRAPH ?graph {
    ?message sib:outgoingState ?state ; sib:hospitalLink ?link ; prov:generatedAtTime ?time }
    } GROUP BY ?link ?state"""
# An update, since republishing could restore a message that was just discarded or erased.
_MARK = """WITH $graph
    DELETE { $message sib:outgoingState ?was ; sib:outgoingAttempts ?tried ; rdfs:comment ?comment }
    INSERT { $message sib:outgoingState $state ; sib:outgoingAttempts $attempts ;
        rdfs:comment $reason }
    WHERE { $message sib:outgoingState ?was ; sib:outgoingAttempts ?tried .
        OPTIONAL { $message rdfs:comment ?comment } }"""


@dataclass(frozen=True)
class Refused:
    iri: Iri
    subject: str


async def enqueue(kp: Context, link: str, resource: Json, *, withdrawn: bool) -> None:
    """Queue a resource, unless it is unchanged since it was last queued for this link."""
    entry = f"{link}/{resource['id']}"
    content = {k: v for k, v in resource.items() if k not in ("meta", "derivedFrom")}
    content_digest = VOID if withdrawn else digest(content, length=16)
    known = await kp.records(Forwarded, subject=kp.subject, entry=entry)
    if known[0].digest == content_digest if known else withdrawn:
        return
    version = known[0].version + 1 if known else 1
    if withdrawn:
        resource = resource | {"status": VOID}
    elif known and resource["status"] == "final":
        resource = resource | {"status": "amended"}
    kp.publish(Forwarded(subject=kp.subject, entry=entry, version=version, digest=content_digest))
    kp.publish(
        Outgoing(
            subject=kp.subject,
            link=link,
            item=resource["id"],
            version=version,
            time=kp.now,
            urgent=resource["resourceType"] == "Flag",
            state=OutgoingState.WAITING,
            resource=resource,
        )
    )


async def waiting(sib: Client, subject: str, link: str) -> list[Outgoing]:
    """Return the next messages to send: alarms first, then oldest first."""
    rows = await sib.query(_NEXT, graph=subject_iri(subject), link=link)
    messages = [
        Outgoing(
            iri=row.pop("message"), subject=subject, link=link, state=OutgoingState.WAITING, **row
        )
        for row in rows
    ]
    return sorted(messages, key=lambda each: (not each.urgent, each.time, each.version, each.item))


async def remove(sib: Client, delivered: list[Outgoing]) -> None:
    """Delete delivered messages, and their earlier refused versions, which are now obsolete."""
    gone = [message.iri for message in delivered]
    for message in delivered:
        if message.version > 1:
            earlier = await sib.records(
                Outgoing, subject=message.subject, link=message.link, item=message.item
            )
            gone += (each.iri for each in earlier if each.version < message.version)
    if gone:
        await sib.withdraw(*gone)


async def mark(sib: Client, message: Outgoing, state: OutgoingState, reason: str) -> None:
    await sib.update(
        _MARK,
        graph=message.graph,
        message=message.iri,
        state=state.value,
        attempts=message.attempts + 1,
        reason=reason.encode(errors="replace").decode()[:1000],
    )


async def refused(sib: Client, link: str | None = None, iri: str | None = None) -> list[Refused]:
    return [
        Refused(row["message"], subject)
        for row in await sib.query(_REFUSED)
        if (subject := subject_id(row["graph"]))
        and link in (None, row["link"])
        and iri in (None, row["message"])
    ]


async def send_again(sib: Client, link: str | None = None, iri: str | None = None) -> int:
    """Queue refused messages again (all, a link's, or one), and return their count."""
    if link is not None and not await sib.records(LinkStatus, name=link):
        raise NotFound(f"there is no link {link!r}: see `sib hospital status`")
    messages = await refused(sib, link, iri)
    for first in range(0, len(messages), 100):
        batch = sib.batch()
        for message in messages[first : first + 100]:
            batch.update(
                _MARK,
                graph=subject_iri(message.subject),
                message=message.iri,
                state=OutgoingState.WAITING.value,
                attempts=0,
                reason="sent again by an operator",
            )
        await batch.commit()
    return len(messages)


async def backlog(sib: Client) -> dict[tuple[str, OutgoingState], tuple[int, datetime]]:
    """Return the count and oldest time of the visible messages, by link and state."""
    return {
        (row["link"], OutgoingState(row["state"])): (row["count"], row["oldest"])
        for row in await sib.query(_BACKLOG)
    }
