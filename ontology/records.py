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
    """How a write arrived. Only live data, however late, should page a person.

    Attributes:
        LIVE: Sent by a device or a person as it happened.
        IMPORT: Loaded from a file or another system after the event.
        REPLAY: Played back from a recording.
    """

    LIVE = "live"
    IMPORT = "import"
    REPLAY = "replay"


def time_zone(name: str) -> ZoneInfo:
    """Return the time zone with an IANA name.

    Args:
        name: A name such as `Europe/Rome` or `UTC`.

    Raises:
        ValueError: If there is no such zone.

    Example:
        >>> time_zone("Europe/Rome").key
        'Europe/Rome'
    """
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(
            f"{name!r} is not a time zone: use an IANA name such as Europe/Rome or UTC"
        ) from None


@record
class Subject(Record):
    """A patient or a station. Each has one named graph, whose name is its IRI.

    Attributes:
        id: The short name by which commands and programs refer to it.
        name: The name to display.
        position: A patient's home or a station's site.
        time_zone: The IANA zone in which a subject's days are counted and its devices' zoneless
            clocks are read.

    Raises:
        ValueError: If the id is empty, unprintable or padded with spaces, or the zone is unknown.
    """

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
        """The subject's own graph."""
        return self.iri


@record
class Patient(Subject):
    """A person who is monitored or examined.

    Attributes:
        identifiers: Identifiers from other systems, each as `system|value`.
        family_name: A patient's surname.
        given_name: A patient's first names.
        birth_date: The day on which a patient was born.
        gender: Administrative gender, as in FHIR: male, female, other or unknown.
        phone: The number on which to call a patient.

    Example:
        >>> ada = Patient(id="ada", time_zone="Europe/Rome")
        >>> ada.iri
        'urn:sibilla:subject:ada'
    """

    rdf_types: ClassVar[tuple[Iri, ...]] = (SIB.Patient, SIB.Subject)

    identifiers: Annotated[tuple[str, ...], SIB.identifier] = ()
    family_name: Annotated[str | None, SIB.familyName] = None
    given_name: Annotated[str | None, SIB.givenName] = None
    birth_date: Annotated[date | None, SIB.birthDate] = None
    gender: Annotated[str | None, SIB.gender] = None
    phone: Annotated[str | None, SIB.phone] = None


@record
class Station(Subject):
    """A fixed place of measurement, such as a river gauge or a seismic station.

    Attributes:
        elevation_m: Height above sea level, in metres.
    """

    rdf_types: ClassVar[tuple[Iri, ...]] = (SIB.Station, SIB.Subject)

    elevation_m: Annotated[float | None, SIB.elevation] = None


@record
class Device(Record):
    """An instrument in the inventory. An `Assignment` says who has it.

    Attributes:
        id: The short name by which commands and programs refer to it.
        kind: The name of the adapter that speaks to a device.
        model: The maker's name for a device.
        manufacturer: Who made a device.
        serial_number: The number that the maker gave to one device.
        mac_address: Its Bluetooth or network address, normalised to upper case with colons.
        connection: What an adapter needs to reach a device, such as a serial port or an MQTT topic.

    Raises:
        ValueError: If the MAC address is not twelve hexadecimal digits.

    Example:
        >>> Device(id="cuff-1", mac_address="00-07-80-4c-01-b1").mac_address
        '00:07:80:4C:01:B1'
    """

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
    """The base class of records that are stored in a subject's graph.

    Attributes:
        subject: The id of the patient or station.
    """

    subject: Annotated[str, SIB.subject, SUBJECT]

    @property
    def graph(self) -> Iri:
        """The subject's graph."""
        return subject_iri(self.subject)


@record
class Assignment(SubjectRecord):
    """The period in which a subject has a device.

    Attributes:
        device: The device's IRI.
        start: The period's start.
        end: The first moment after the period, or None while it lasts.
    """

    rdf_types = (SIB.Assignment,)
    key = ("subject", "device", "start")

    device: Annotated[Iri, SIB.device]
    start: Annotated[datetime, SIB.start]
    end: Annotated[datetime | None, SIB.end] = None


@record
class Derived(Record):
    """The base class of records with provenance, which the runtime and the broker fill in.

    Attributes:
        derived_from: The IRIs of its inputs.
        processor: The IRI of the processor that made it.
        parameters: The processor's settings at the time.
        revision: 1 for a new result, and one more with each correction.
        provisional: True while its period is still running. Updates then do not raise the revision.
    """

    derived_from: Annotated[tuple[Iri, ...], PROV.wasDerivedFrom] = ()
    processor: Annotated[Iri | None, PROV.wasAttributedTo] = None
    parameters: Annotated[dict[str, Any] | None, SIB.parameters] = None
    revision: Annotated[int | None, SIB.revision] = None
    provisional: Annotated[bool | None, SIB.provisional] = None


@record
class Result(Derived, SubjectRecord):
    """What a processor found about a subject over a period. Subclass it for each kind.

    Its IRI follows from its subject, processor and start, so a correction replaces it.

    Attributes:
        start: The period's start.
        end: The first moment after the period, or None if it is open or an instant.
    """

    rdf_types: ClassVar[tuple[Iri, ...]] = (SIB.Result,)
    key: ClassVar[tuple[str, ...]] = ("subject", "processor", "start")

    start: Annotated[datetime, SIB.start]
    end: Annotated[datetime | None, SIB.end] = None


@record
class Measured(Record):
    """The base class of observations and streams.

    Attributes:
        subject: The id of the patient or station, or None if the device is unassigned.
        observed_property: What was measured, such as `SIB.HeartRate`.
        unit: The unit's IRI. It is filled in for the vocabulary's properties, which have one unit
            each.
        device: The IRI of the device that measured it.
    """

    subject: Annotated[str | None, SOSA.hasFeatureOfInterest, SUBJECT]
    observed_property: Annotated[Iri, SOSA.observedProperty]
    unit: Annotated[Iri | None, QUDT.hasUnit] = None
    device: Annotated[Iri | None, SOSA.madeBySensor] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.unit is None and (known := properties().get(self.observed_property)):
            object.__setattr__(self, "unit", known.unit)

    @property
    def graph(self) -> Iri:
        """The subject's graph, or the unassigned graph if there is no subject."""
        return UNASSIGNED_GRAPH if self.subject is None else subject_iri(self.subject)


@record
class Observation(Derived, Measured):
    """One value of one property at one time.

    Attributes:
        value: The value, in `unit`.
        time: When it was measured, with a time zone.
        flags: Remarks on its quality, such as `irregular-pulse`.

    Example:
        >>> from datetime import UTC, datetime
        >>> time = datetime(2026, 1, 31, 8, tzinfo=UTC)
        >>> pulse = Observation(subject="ada", observed_property=SIB.HeartRate, value=72, time=time)
        >>> pulse.unit
        'http://qudt.org/vocab/unit/BEAT-PER-MIN'
    """

    rdf_types: ClassVar[tuple[Iri, ...]] = (SOSA.Observation,)
    key: ClassVar[tuple[str, ...]] = ("subject", "observed_property", "device", "processor", "time")

    value: Annotated[float, SOSA.hasSimpleResult]
    time: Annotated[datetime, SOSA.resultTime]
    flags: Annotated[tuple[str, ...], SIB.flag] = ()


@record
class Summary(Observation):
    """Statistics of a vital sign's stream from `time` to `end`. Its `value` is the mean.

    Attributes:
        end: The first moment after the period.
        minimum: The least sample in a summary.
        maximum: The greatest sample in a summary.
        count: How many samples a summary covers.
    """

    rdf_types: ClassVar[tuple[Iri, ...]] = (SIB.Summary, SOSA.Observation)
    key = ("derived_from", "time")

    end: Annotated[datetime, SIB.end]
    minimum: Annotated[float, SIB.minimum]
    maximum: Annotated[float, SIB.maximum]
    count: Annotated[int, SIB["count"]]


@record
class HourlySummary(Summary):
    """A summary that replaces an hour's minute summaries when retention removes them.

    Attributes:
        minutes: A bit mask of the minutes that had samples. The lowest bit is the first minute.
    """

    rdf_types = (SIB.HourlySummary, SIB.Summary, SOSA.Observation)

    minutes: Annotated[int, SIB.minutes]


@record
class LatestObservation(Observation):
    """The newest sample of a vital sign's stream. Only the broker writes these."""

    rdf_types = (SIB.LatestObservation, SOSA.Observation)
    key = ("derived_from",)


@record
class Stream(Derived, Measured):
    """Describes a series of samples. The samples themselves are in the signal store.

    Attributes:
        subject: The id of the patient or station, or None if the device is unassigned.
        observed_property: What a stream's samples measure.
        device: The IRI of the device that produces it.
        name: Distinguishes streams of one property, such as a muscle, a lead or a component.
        rate_hz: Nominal samples a second. Each sample also has its own time.
        channels: The names of a stream's columns in order, where a sample has several values.

    Example:
        >>> ecg = Stream(subject="ada", observed_property=SIB.Ecg, name="II", rate_hz=250)
        >>> ecg.graph
        'urn:sibilla:subject:ada'
    """

    rdf_types: ClassVar[tuple[Iri, ...]] = (SIB.Stream,)
    key = ("subject", "observed_property", "device", "processor", "name")

    subject: Annotated[str | None, SIB.subject, SUBJECT]
    observed_property: Annotated[Iri, SIB.property]
    device: Annotated[Iri | None, SIB.device] = None
    name: Annotated[str | None, RDFS.label] = None
    rate_hz: Annotated[float | None, SIB.sampleRate] = None
    channels: Annotated[list[str] | None, SIB.channels] = None


@record
class Gap(SubjectRecord):
    """A period whose samples a device sent, but which never arrived.

    Attributes:
        stream: The stream's IRI.
        start: The period's start.
        end: The first moment after the period.
    """

    rdf_types = (SIB.Gap,)
    key = ("stream", "start")

    stream: Annotated[Iri, SIB.stream]
    start: Annotated[datetime, SIB.start]
    end: Annotated[datetime, SIB.end]


@record
class ProcessorDescription(Record):
    """A processor's entry in the inventory, to which its results are attributed.

    Attributes:
        name: The processor's name.
        description: What it does.
        parameters: Its settings.
    """

    rdf_types = (SIB.Processor, PROV.SoftwareAgent)
    key = ("name",)

    name: Annotated[str, RDFS.label]
    description: Annotated[str | None, RDFS.comment] = None
    parameters: Annotated[dict[str, Any] | None, SIB.parameters] = None


class Severity(StrEnum):
    """An alarm's severity, as in the Common Alerting Protocol: from `MINOR` to `EXTREME`.

    Compare severities by `rank`, because as strings they sort alphabetically.

    Example:
        >>> Severity.EXTREME.rank > Severity.MINOR.rank
        True
    """

    MINOR = "minor"
    MODERATE = "moderate"
    SEVERE = "severe"
    EXTREME = "extreme"

    @property
    def rank(self) -> int:
        """The position in order of severity, from 0 for `MINOR`."""
        return list(Severity).index(self)


@record
class Alarm(Derived):
    """One episode that needs a person: raised at `start`, resolved at `end`.

    Its processor publishes it again to resolve it. An `Acknowledgement` is a separate record, so
    that neither can overwrite the other.

    Attributes:
        subject: The id of the patient or station, or None for a hazard that concerns a whole
            network.
        kind: The rule that raised an alarm, such as heart-rate-high.
        severity: The worst so far. Never lower it: raise a relapse as a new alarm, or it would
            count as acknowledged.
        message: One sentence that tells a person what is wrong.
        start: When it was raised.
        end: When it was resolved, or None while it is open.
        area: Where a hazard threatens people.
        evidence: The readings and limits that led to an alarm.
        origin: The origin of the data that raised it. The runtime fills it in.
        entered_in_error: True once a correction has shown that it should not have been raised. It
            then has an end.

    Example:
        >>> from datetime import UTC, datetime
        >>> alarm = Alarm(
        ...     subject="ada",
        ...     kind="heart-rate-high",
        ...     severity=Severity.SEVERE,
        ...     message="The pulse is 140 at rest.",
        ...     start=datetime(2026, 1, 31, 8, tzinfo=UTC),
        ... )
        >>> seen = Acknowledgement(
        ...     subject="ada", alarm=alarm.iri, severity=Severity.MINOR, by="Eva", time=alarm.start
        ... )
        >>> seen.covers(alarm)
        False
    """

    rdf_types: ClassVar[tuple[Iri, ...]] = (SIB.Alarm,)
    key = ("subject", "processor", "kind", "start")

    subject: Annotated[str | None, SIB.subject, SUBJECT]
    kind: Annotated[str, SIB.alarmKind]
    severity: Annotated[Severity, SIB.severity]
    message: Annotated[str, SIB.message]
    start: Annotated[datetime, SIB.start]
    end: Annotated[datetime | None, SIB.end] = None
    area: Annotated[Area | None, SIB.area] = None
    evidence: Annotated[dict[str, Any] | None, SIB.evidence] = None
    origin: Annotated[Origin | None, SIB.origin] = None
    entered_in_error: Annotated[bool | None, SIB.enteredInError] = None

    @property
    def graph(self) -> Iri:
        """The subject's graph, or the hazards graph if there is no subject."""
        return HAZARDS_GRAPH if self.subject is None else subject_iri(self.subject)


@record
class Acknowledgement(Record):
    """Records that a person has taken charge of an alarm.

    Attributes:
        subject: The alarm's subject.
        alarm: The alarm's IRI.
        severity: The severity that the person saw. An alarm that worsens needs a new
            acknowledgement.
        by: The name of the person who took charge.
        time: When it was acknowledged.
        note: A free-text remark.
    """

    rdf_types = (SIB.Acknowledgement,)
    key = ("alarm", "severity")

    subject: Annotated[str | None, SIB.subject, SUBJECT]
    alarm: Annotated[Iri, SIB.alarm]
    severity: Annotated[Severity, SIB.acknowledgedSeverity]
    by: Annotated[str, SIB.acknowledgedBy]
    time: Annotated[datetime, PROV.generatedAtTime]
    note: Annotated[str | None, RDFS.comment] = None

    @property
    def graph(self) -> Iri:
        """The alarm's graph."""
        return HAZARDS_GRAPH if self.subject is None else subject_iri(self.subject)

    def covers(self, alarm: Alarm) -> bool:
        """Return whether this acknowledges `alarm` at its current severity."""
        return self.alarm == alarm.iri and self.severity.rank >= alarm.severity.rank
