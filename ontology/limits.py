"""The default alarm limits that the vocabulary and the packs give to properties."""

from dataclasses import dataclass

from ontology.documents import cache_per_ontology, stated
from ontology.properties import properties
from ontology.readings import is_true, possible_range
from ontology.records import Severity
from ontology.terms import RDFS, SIB, Iri

RESERVED_NAMES = ("off", "spo2_scale", "unworn_minutes", "silent_minutes", "overdue_hours")
"""A patient's settings that are no property's limits."""
RESERVED_KINDS = ("battery-low", "strap-unworn", "device-silent", "news2")
"""The kinds of alarm that no pack's limit can share."""


@dataclass(frozen=True)
class Limit:
    """A threshold of one property.

    Attributes:
        name: The name under which a patient's own value is set.
        label: Its name in forms.
        observed_property: The property that it limits.
        above: Whether it is an upper limit.
        default: Its value for a patient who has none of their own.
        kind: The kind of its alarm. Limits of one kind share one alarm.
        severity: The severity of its alarm.
        margin: The hysteresis: how far within it a reading must be to end the episode.
        at_rest: Whether it is waived during effort and recovery.
        stays_beyond: The least distance of its default from the next milder limit.
        settable: The least and the greatest value that a patient's own can have.
    """

    name: str
    label: str
    observed_property: Iri
    above: bool
    default: float
    kind: str
    severity: Severity
    margin: float = 0
    at_rest: bool = False
    stays_beyond: float | None = None
    settable: tuple[float, float] = (-1e12, 1e12)


@cache_per_ontology
def default_limits() -> dict[str, Limit]:
    """Return every limit by name. Those of one property are together, in rising order."""
    return {
        limit.name: limit
        for known in properties().values()
        for limit in sorted(
            (_limit(known.iri, node) for node in stated(known.iri, SIB.limit)),
            key=lambda limit: (limit.above, limit.default),
        )
    }


def _limit(observed: Iri, node: str) -> Limit:
    def number(predicate: str, default: float) -> float:
        value = float(next(iter(stated(node, predicate)), default))
        return int(value) if value.is_integer() else value

    name, above = stated(node, SIB.limitName)[0], bool(stated(node, SIB.above))
    least, most = possible_range(observed)
    return Limit(
        name=name,
        label=next(iter(stated(node, RDFS.label)), name.replace("_", " ").capitalize()),
        observed_property=observed,
        above=above,
        default=number(SIB.above if above else SIB.below, 0),
        kind=stated(node, SIB.raises)[0],
        severity=Severity(stated(node, SIB.withSeverity)[0]),
        margin=number(SIB.clearMargin, 0),
        at_rest=is_true(node, SIB.atRest),
        stays_beyond=number(SIB.staysBeyond, 0) or None,
        settable=(
            number(SIB.settableFrom, round(max(least, -1e12), 12)),
            number(SIB.settableTo, min(most, 1e12)),
        ),
    )
