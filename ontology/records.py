"""The records that every domain shares."""

import re
from datetime import date, datetime
from enum import StrEnum
from typing import Annotated, Any, ClassVar
from zoneinfo import ZoneInfo

from ontology.geometry import Area, Point
from ontology.mapping import Record, record
from ontology.properties import properties
from ontology.terms import (
    HAZARDS_GRAPH,
    PROV,
    QUDT,
    RDFS,
    SIB,
    SOSA,
    UNASSIGNED_GRAPH,
    Iri,
    subject_iri,
)
from ontology.values import SUBJECT


class Origin(StrEnum):
    """How a write came in. Only live data, however late, should page a person."""

    LIVE = "live"
    IMPORT = "import"
    REPLAY = "replay"


def time_zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(
            f"{name!r} is not a time zone: use an IANA name such as Europe/Rome or UTC"
        ) from None


@record
class Subject(Record):
    """A patient or a station: the owner of one named graph."""

    rdf_types: ClassVar[tuple[Iri, ...]] = (SIB.Subject,)
    key = ("id",)

    id: Annotated[str, SIB.id]
    name: Annotated[str | None, RDFS.label] = None
    position: Annotated[Point | None, SIB.position] = None
    time_zone: Annotated[str | None, SIB.timeZone] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.time_zone is not None:
            time_zone(self.time_zone)

    def _name(self) -> Iri:
        return subject_iri(self.id)

    @property
    def graph(self) -> Iri:
        return self.iri


@record
class Patient(Subject):
    rdf_types: ClassVar[tuple[Iri, ...]] = (SIB.Patient, SIB.Subject)

    identifiers: Annotated[tuple[str, ...], SIB.identifier] = ()
    """Each is `system|value`."""
    family_name: Annotated[str | None, SIB.familyName] = None
    given_name: Annotated[str | None, SIB.givenName] = None
    birth_date: Annotated[date | None, SIB.birthDate] = None
    gender: Annotated[str | None, SIB.gender] = None
    phone: Annotated[str | None, SIB.phone] = None


@record
class Station(Subject):
    rdf_types: ClassVar[tuple[Iri, ...]] = (SIB.Station, SIB.Subject)

    elevation_m: Annotated[float | None, SIB.elevation] = None


@record
class Device(Record):
    """An entry of the inventory. Who has it is said by an `Assignment`."""

    rdf_types = (SIB.Device, SOSA.Sensor)
    key = ("id",)

    id: Annotated[str, SIB.id]
    kind: Annotated[str | None, SIB.deviceKind] = None
    model: Annotated[str | None, SIB.model] = None
    manufacturer: Annotated[str | None, SIB.manufacturer] = None
    serial_number: Annotated[str | None, SIB.serialNumber] = None
    mac_address: Annotated[str | None, SIB.macAddress] = None
    connection: Annotated[dict[str, Any] | None, SIB.connection] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.mac_address is not None:
            digits = re.sub(r"[-:. ]", "", self.mac_address).upper()
            if not re.fullmatch(r"[0-9A-F]{12}", digits):
                raise ValueError(
                    f"{self.mac_address!r} is not a MAC address like 00:07:80:4C:01:B1"
                )
            object.__setattr__(self, "mac_address", ":".join(re.findall("..", digits)))


@record
class SubjectRecord(Record):
    """Something said of a subject, and so kept in that subject's graph."""

    subject: Annotated[str, SIB.subject, SUBJECT]

    @property
    def graph(self) -> Iri:
        return subject_iri(self.subject)


@record
class Assignment(SubjectRecord):
    """A subject has a device from `start` until just before `end`."""

    rdf_types = (SIB.Assignment,)
    key = ("subject", "device", "start")

    device: Annotated[Iri, SIB.device]
    start: Annotated[datetime, SIB.start]
    end: Annotated[datetime | None, SIB.end] = None


@record
class Derived(Record):
    """Says what a record was derived from, by which processor and with which parameters.

    The processor runtime and the broker fill these in.
    """

    derived_from: Annotated[tuple[Iri, ...], PROV.wasDerivedFrom] = ()
    processor: Annotated[Iri | None, PROV.wasAttributedTo] = None
    parameters: Annotated[dict[str, Any] | None, SIB.parameters] = None
    revision: Annotated[int | None, SIB.revision] = None
    provisional: Annotated[bool | None, SIB.provisional] = None
    """True while its period is still running: growing is then no correction."""


@record
class Result(Derived, SubjectRecord):
    """What a processor found about a subject over a period. Subclass it for each kind."""

    rdf_types: ClassVar[tuple[Iri, ...]] = (SIB.Result,)
    key: ClassVar[tuple[str, ...]] = ("subject", "processor", "start")

    start: Annotated[datetime, SIB.start]
    end: Annotated[datetime | None, SIB.end] = None


@record
class Measured(Record):
    """What observations and streams share. Without a subject it waits in the unassigned graph."""

    subject: Annotated[str | None, SOSA.hasFeatureOfInterest, SUBJECT]
    observed_property: Annotated[Iri, SOSA.observedProperty]
    unit: Annotated[Iri | None, QUDT.hasUnit] = None
    """Filled in for the vocabulary's own properties, which have one unit each."""
    device: Annotated[Iri | None, SOSA.madeBySensor] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.unit is None and (known := properties().get(self.observed_property)):
            object.__setattr__(self, "unit", known.unit)

    @property
    def graph(self) -> Iri:
        return UNASSIGNED_GRAPH if self.subject is None else subject_iri(self.subject)


@record
class Observation(Derived, Measured):
    """One value of one property at one time."""

    rdf_types: ClassVar[tuple[Iri, ...]] = (SOSA.Observation,)
    key: ClassVar[tuple[str, ...]] = ("subject", "observed_property", "device", "processor", "time")

    value: Annotated[float, SOSA.hasSimpleResult]
    time: Annotated[datetime, SOSA.resultTime]
    flags: Annotated[tuple[str, ...], SIB.flag] = ()


@record
class Summary(Observation):
    """A vital sign's stream from `time` to `end`; `value` is the mean."""

    rdf_types: ClassVar[tuple[Iri, ...]] = (SIB.Summary, SOSA.Observation)
    key = ("derived_from", "time")

    end: Annotated[datetime, SIB.end]
    minimum: Annotated[float, SIB.minimum]
    maximum: Annotated[float, SIB.maximum]
    count: Annotated[int, SIB["count"]]


@record
class HourlySummary(Summary):
    """What retention leaves of an hour's minute summaries."""

    rdf_types = (SIB.HourlySummary, SIB.Summary, SOSA.Observation)

    minutes: Annotated[int, SIB.minutes]


@record
class LatestObservation(Observation):
    """The newest sample of a vital sign's stream. Only the broker writes these."""

    rdf_types = (SIB.LatestObservation, SOSA.Observation)
    key = ("derived_from",)


@record
class Stream(Derived, Measured):
    """Describes samples, which are kept in the signal store."""

    rdf_types: ClassVar[tuple[Iri, ...]] = (SIB.Stream,)
    key = ("subject", "observed_property", "device", "processor", "name")

    subject: Annotated[str | None, SIB.subject, SUBJECT]
    observed_property: Annotated[Iri, SIB.property]
    device: Annotated[Iri | None, SIB.device] = None
    name: Annotated[str | None, RDFS.label] = None
    """Tells apart the streams of one property: a muscle, a lead, a component."""
    rate_hz: Annotated[float | None, SIB.sampleRate] = None
    channels: Annotated[list[str] | None, SIB.channels] = None
    """The names of the columns, where a sample has several values."""


@record
class Gap(SubjectRecord):
    """Samples that a device sent and that never arrived."""

    rdf_types = (SIB.Gap,)
    key = ("stream", "start")

    stream: Annotated[Iri, SIB.stream]
    start: Annotated[datetime, SIB.start]
    end: Annotated[datetime, SIB.end]


@record
class ProcessorDescription(Record):
    rdf_types = (SIB.Processor, PROV.SoftwareAgent)
    key = ("name",)

    name: Annotated[str, RDFS.label]
    description: Annotated[str | None, RDFS.comment] = None
    parameters: Annotated[dict[str, Any] | None, SIB.parameters] = None


class Severity(StrEnum):
    """The severities of the Common Alerting Protocol, the least first."""

    MINOR = "minor"
    MODERATE = "moderate"
    SEVERE = "severe"
    EXTREME = "extreme"

    @property
    def rank(self) -> int:
        """For comparing them, since as text they sort by the alphabet."""
        return list(Severity).index(self)


@record
class Alarm(Derived):
    """One episode that needs a person: raised at `start`, resolved at `end`.

    Its processor publishes it again to resolve it. A person's `Acknowledgement` is a record of its
    own, so that neither can overwrite the other. Its severity is the worst so far, and must never
    be lowered: a relapse is a new alarm, or it would count as acknowledged.
    """

    rdf_types: ClassVar[tuple[Iri, ...]] = (SIB.Alarm,)
    key = ("subject", "processor", "kind", "start")

    subject: Annotated[str | None, SIB.subject, SUBJECT]
    """None for a hazard that concerns a whole network."""
    kind: Annotated[str, SIB.alarmKind]
    severity: Annotated[Severity, SIB.severity]
    message: Annotated[str, SIB.message]
    start: Annotated[datetime, SIB.start]
    end: Annotated[datetime | None, SIB.end] = None
    area: Annotated[Area | None, SIB.area] = None
    """Where a hazard threatens people."""
    evidence: Annotated[dict[str, Any] | None, SIB.evidence] = None
    origin: Annotated[Origin | None, SIB.origin] = None
    """That of the data which raised it; the runtime fills it in."""
    entered_in_error: Annotated[bool | None, SIB.enteredInError] = None
    """True once a correction has shown that it should not have been raised. It then has an end."""

    @property
    def graph(self) -> Iri:
        return HAZARDS_GRAPH if self.subject is None else subject_iri(self.subject)


@record
class Acknowledgement(Record):
    """A person has taken charge of an alarm. It has the alarm's subject."""

    rdf_types = (SIB.Acknowledgement,)
    key = ("alarm", "severity")

    subject: Annotated[str | None, SIB.subject, SUBJECT]
    alarm: Annotated[Iri, SIB.alarm]
    severity: Annotated[Severity, SIB.acknowledgedSeverity]
    """The alarm's, as the person saw it. An alarm that grows worse waits again."""
    by: Annotated[str, SIB.acknowledgedBy]
    time: Annotated[datetime, PROV.generatedAtTime]
    note: Annotated[str | None, RDFS.comment] = None

    @property
    def graph(self) -> Iri:
        return HAZARDS_GRAPH if self.subject is None else subject_iri(self.subject)

    def covers(self, alarm: Alarm) -> bool:
        return self.alarm == alarm.iri and self.severity.rank >= alarm.severity.rank
