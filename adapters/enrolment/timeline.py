"""Rewrites a device's assignments to insert one period, with no overlaps."""

from datetime import datetime

from ontology import Assignment, Iri
from ontology.devices import DUSK, tenures


def with_period(
    assignments: list[Assignment],
    device: Iri,
    subject: str | None,
    since: datetime,
    until: datetime | None,
) -> list[Assignment]:
    """Return the assignments with this period given to the subject, or to nobody.

    With no `until` it lasts until someone else's later assignment, because the past is entered
    late more often than the present is wrong.
    """
    later = (a.start for a in assignments if a.start > since and a.subject != subject)
    until = until or min(later, default=DUSK)

    def period(owner: str | None, start: datetime, end: datetime) -> list[Assignment]:
        if owner is None or start >= end:
            return []
        ends = None if end == DUSK else end
        return [Assignment(subject=owner, device=device, start=start, end=ends)]

    pieces = period(subject, since, until)
    for owner, start, end in tenures(assignments):
        pieces += period(owner, start, min(end, since)) + period(owner, max(start, until), end)
    return [joined for tenure in tenures(pieces) for joined in period(*tenure)]


def with_correction(
    assignments: list[Assignment],
    subject: str | None,
    since: datetime,
    until: datetime | None,
    now: datetime,
) -> list[Assignment] | None:
    """Return the assignments with a hand-over postponed or cancelled; None if this is neither.

    A subject's own period, entered again with a later start, is postponed. A future period that is
    given to nobody is cancelled. Whoever had the device before keeps it for the time set free.
    """
    for held in assignments:
        if until not in (None, held.end):
            continue
        if subject == held.subject and held.start < since < (held.end or DUSK):
            freed_until = since
        elif subject is None and since == held.start > now:
            freed_until = held.end or DUSK
        else:
            continue
        former = next((each.subject for each in assignments if each.end == held.start), None)
        return with_period(assignments, held.device, former, held.start, freed_until)
    return None
