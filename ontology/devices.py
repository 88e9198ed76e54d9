"""Who had a device when."""

from collections.abc import Iterable, Sequence
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from typing import Annotated, NamedTuple
from urllib.parse import unquote

from ontology.mapping import record
from ontology.records import Assignment, Device, SubjectRecord
from ontology.terms import PROV, SIB, Iri

DAWN, DUSK = datetime(1800, 1, 1, tzinfo=UTC), datetime(2200, 1, 1, tzinfo=UTC)
"""Before and after every reading."""
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


@record
class SharedDevice(SubjectRecord):
    """The subject has had the device, but not for all time since: a reading may be another's."""

    rdf_types = (SIB.SharedDevice,)
    key = ("subject", "device")

    device: Annotated[Iri, SIB.sharedDevice]


@record
class Reattribution(SubjectRecord):
    """At `time`, the device's readings from `start` to `end` were moved to the subject."""

    rdf_types = (SIB.Reattribution,)
    key = ("subject", "device", "start", "time")

    device: Annotated[Iri, SIB.device]
    start: Annotated[datetime, SIB.start]
    end: Annotated[datetime, SIB.end]
    time: Annotated[datetime, PROV.generatedAtTime]
    may_page: Annotated[bool, SIB.mayPage]
    """Whether what they show is a live alarm, if it still holds."""


class Tenure(NamedTuple):
    subject: str | None
    start: datetime
    end: datetime

    @property
    def micros(self) -> list[int]:
        """Its start and end, in microseconds since 1970."""
        return [(edge - _EPOCH) // timedelta(microseconds=1) for edge in (self.start, self.end)]


def holder(assignments: Iterable[Assignment], time: datetime) -> str | None:
    """Who had the device then. Where its assignments overlap, the later one counts."""
    covering = (each for each in assignments if each.start <= time < (each.end or DUSK))
    latest = max(covering, key=lambda each: (each.start, each.subject), default=None)
    return latest.subject if latest else None


def tenures(assignments: Sequence[Assignment]) -> list[Tenure]:
    """All time, cut wherever the device changed hands."""
    edges = {moment for each in assignments for moment in (each.start, each.end or DUSK)}
    found: list[Tenure] = []
    for start, end in pairwise(sorted({DAWN, DUSK, *(e for e in edges if DAWN < e < DUSK)})):
        subject = holder(assignments, start)
        if found and found[-1].subject == subject:
            start = found.pop().start
        found.append(Tenure(subject, start, end))
    return found


def device_id(iri: str) -> str:
    """The id from which a device's IRI was made. It need not be enrolled."""
    return unquote(iri.removeprefix(Device(id="").iri).replace("!", ":"))


def names(device: Device) -> list[str]:
    """What it answers to. Before it is enrolled, its readings carry one of these as their id."""
    known = (device.id, device.serial_number, device.mac_address)
    return list(dict.fromkeys(name for name in known if name))
