"""Records of what hospitals send, of the outbox, and of the state of hospital links."""

from datetime import datetime
from enum import StrEnum
from typing import Annotated, Any

from ontology.mapping import Record, record
from ontology.records import Observation, SubjectRecord
from ontology.terms import PROV, RDFS, SIB, SOSA


@record
class ReceivedObservation(Observation):
    """A vital sign that was received by FHIR.

    Attributes:
        receipt: A key of the received resource. The two halves of a blood pressure share one.
        identifiers: The sender's identifiers, each both as `system|value` and as the value alone.
        resource: The FHIR elements that the other fields do not hold.
    """

    rdf_types = (SIB.ReceivedObservation, SOSA.Observation)
    key = ("subject", "receipt", "observed_property")

    receipt: Annotated[str, SIB.receipt]
    identifiers: Annotated[tuple[str, ...], SIB.receivedIdentifier] = ()
    resource: Annotated[dict[str, Any], SIB.fhirResource]


@record
class ReceivedResource(SubjectRecord):
    """A received FHIR resource that no processor uses: a result, alarm or voided reading.

    Attributes:
        start: The resource's time, or the start of its period.
        receipt: A key of the received resource.
        identifiers: The sender's identifiers, each both as `system|value` and as the value alone.
        resource: Elements of a FHIR R4 resource.
    """

    rdf_types = (SIB.ReceivedResource,)
    key = ("subject", "receipt")

    start: Annotated[datetime, SIB.start]
    receipt: Annotated[str, SIB.receipt]
    identifiers: Annotated[tuple[str, ...], SIB.receivedIdentifier] = ()
    resource: Annotated[dict[str, Any], SIB.fhirResource]


@record
class LastAdtMessage(SubjectRecord):
    """The HL7 v2 message that last registered or updated a patient.

    Attributes:
        digest: A hash of the message, to detect duplicates.
    """

    rdf_types = (SIB.LastAdtMessage,)
    key = ("subject",)

    digest: Annotated[str, SIB.contentDigest]


class OutgoingState(StrEnum):
    """The state of an outbox message: `WAITING` to be sent, or `REFUSED` by the hospital."""

    WAITING = "waiting"
    REFUSED = "refused"


@record
class Outgoing(SubjectRecord):
    """A message in a link's outbox: one version of one item, kept until it is delivered.

    Attributes:
        link: The name of a connection with a hospital.
        item: The FHIR id of what is sent.
        version: 1 for an item's first message; each later one is an amendment.
        time: When it was queued.
        urgent: True for an alarm, which is sent before the rest.
        state: Whether it is waiting or was refused.
        attempts: How often the hospital's server has failed on this message alone.
        resource: The FHIR resource to send.
        reason: Why the last attempt failed.
    """

    rdf_types = (SIB.Outgoing,)
    key = ("subject", "link", "item", "version")

    link: Annotated[str, SIB.hospitalLink]
    item: Annotated[str, SIB.outgoingItem]
    version: Annotated[int, SIB.outgoingVersion]
    time: Annotated[datetime, PROV.generatedAtTime]
    urgent: Annotated[bool, SIB.outgoingUrgent]
    state: Annotated[OutgoingState, SIB.outgoingState]
    attempts: Annotated[int, SIB.outgoingAttempts] = 0
    resource: Annotated[dict[str, Any], SIB.fhirResource]
    reason: Annotated[str | None, RDFS.comment] = None


@record
class Forwarded(SubjectRecord):
    """The newest version of an item queued for a link, to tell a correction from a duplicate.

    Attributes:
        entry: A link's name and an item's FHIR id.
        version: 1 for an item's first message; each later one is an amendment.
        digest: A hash of that version's content.
    """

    rdf_types = (SIB.Forwarded,)
    key = ("subject", "entry")

    entry: Annotated[str, SIB.forwardedItem]
    version: Annotated[int, SIB.outgoingVersion]
    digest: Annotated[str, SIB.contentDigest]


class LinkState(StrEnum):
    """A link's state: `READY` before its first message, then `UP`, `DOWN` or `STOPPED`."""

    READY = "ready"
    UP = "up"
    DOWN = "down"
    STOPPED = "stopped"


@record
class LinkStatus(Record):
    """The status of a hospital link. Every reader sees it, so it holds no patient or secret.

    Attributes:
        name: The name of a connection with a hospital.
        protocol: FHIR, ORU or ADT.
        address: Where a link sends or listens.
        state: The link's state.
        time: The last heartbeat of its process.
        last_message: When a link last delivered or accepted a message.
        failures: Attempts that have failed since the last success.
        retry_at: When a link that is down will be tried again.
        reason: Why it is down, or a remark on the last message.
    """

    rdf_types = (SIB.LinkStatus,)
    key = ("name",)

    name: Annotated[str, SIB.hospitalLink]
    protocol: Annotated[str, SIB.linkProtocol]
    address: Annotated[str, SIB.linkAddress]
    state: Annotated[LinkState, SIB.linkState]
    time: Annotated[datetime, PROV.generatedAtTime]
    last_message: Annotated[datetime | None, SIB.linkLastMessage] = None
    failures: Annotated[int, SIB.linkFailures] = 0
    retry_at: Annotated[datetime | None, SIB.linkRetryAt] = None
    reason: Annotated[str | None, RDFS.comment] = None
