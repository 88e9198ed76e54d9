"""Device assignments over time, and the records for reattributing readings."""

from collections.abc import Iterable, Sequence
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from typing import Annotated, NamedTuple
from urllib.parse import unquote

from ontology.mapping import record
from ontology.records import Assignment, Device, SubjectRecord
from ontology.terms import PROV, SIB, Iri

DAWN, DUSK = datetime(1800, 1, 1, tzinfo=UTC), datetime(2200, 1, 1, tzinfo=UTC)
"""Bounds that lie before and after every reading."""
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


@record
class SharedDevice(SubjectRecord):
    """Marks a device that the subject has had, but that has also been with others or nobody.

    Its readings are checked against the assignments as they arrive.

    Attributes:
        device: The device whose readings are checked against its assignments.
    """

    rdf_types = (SIB.SharedDevice,)
    key = ("subject", "device")

    device: Annotated[Iri, SIB.sharedDevice]


@record
class Reattribution(SubjectRecord):
    """Records that a device's readings from `start` to `end` were moved to the subject.

    Attributes:
        device: The device's IRI.
        start: The period's start.
        end: The first moment after the period.
        time: When they were moved.
        may_page: Whether an alarm that they raise is live, if its condition still holds.
    """

    rdf_types = (SIB.Reattribution,)
    key = ("subject", "device", "start", "time")

    device: Annotated[Iri, SIB.device]
    start: Annotated[datetime, SIB.start]
    end: Annotated[datetime, SIB.end]
    time: Annotated[datetime, PROV.generatedAtTime]
    may_page: Annotated[bool, SIB.mayPage]


class Tenure(NamedTuple):
    """A period in which a device had one holder.

    Attributes:
        subject: The holder's id, or None if it was unassigned.
        start: The period's start.
        end: The first moment after the period.
    """

    subject: str | None
    start: datetime
    end: datetime

    @property
    def micros(self) -> list[int]:
        """The start and end, in microseconds since 1970."""
        return [(edge - _EPOCH) // timedelta(microseconds=1) for edge in (self.start, self.end)]


def holder(assignments: Iterable[Assignment], time: datetime) -> str | None:
    """Return the id of the subject who had a device at a time, or None.

    Args:
        assignments: The device's assignments. Where they overlap, the later start wins.
        time: The time to look up.
    """
    covering = (each for each in assignments if each.start <= time < (each.end or DUSK))
    latest = max(covering, key=lambda each: (each.start, each.subject), default=None)
    return latest.subject if latest else None


def tenures(assignments: Sequence[Assignment]) -> list[Tenure]:
    """Split all time into consecutive periods, each with one holder or none.

    Args:
        assignments: One device's assignments, in any order.
    """
    edges = {moment for each in assignments for moment in (each.start, each.end or DUSK)}
    found: list[Tenure] = []
    for start, end in pairwise(sorted({DAWN, DUSK, *(e for e in edges if DAWN < e < DUSK)})):
        subject = holder(assignments, start)
        if found and found[-1].subject == subject:
            start = found.pop().start
        found.append(Tenure(subject, start, end))
    return found


def device_id(iri: str) -> str:
    """Return the id in a device's IRI. The device need not be enrolled."""
    return unquote(iri.removeprefix(Device(id="").iri).replace("!", ":"))


def names(device: Device) -> list[str]:
    """Return a device's id, serial number and MAC address, without blanks or duplicates.

    Before it is enrolled, its readings carry one of these as their device id.
    """
    known = (device.id, device.serial_number, device.mac_address)
    return list(dict.fromkeys(name for name in known if name))
