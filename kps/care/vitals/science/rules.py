"""The alarm rules: the ontology's limits, indexed for evaluation."""

from typing import NamedTuple

from ontology import SIB, Iri, Severity
from ontology.documents import cache_per_ontology
from ontology.limits import Limit, default_limits

BATTERY, SILENT, NEWS2 = "battery-low", "device-silent", "news2"
TECHNICAL = (SIB.BatteryLevel, SIB.Worn)
"""The properties that raise a separate alarm for each device, and only from live data."""
UNWORN = Limit(
    name="unworn_minutes",
    label="Longest time unworn",
    observed_property=SIB.Worn,
    above=False,
    default=30,
    kind="strap-unworn",
    severity=Severity.MODERATE,
    settable=(0.1, 10_080),
)
"""The one limit that is a duration, and no value of its property."""


class RuleSet(NamedTuple):
    by_name: dict[str, Limit]
    by_property: dict[str, tuple[Limit, ...]]
    clinical: tuple[Limit, ...]
    vitals: tuple[Iri, ...]
    """The properties that have clinical limits."""
    effort_dependent: tuple[Iri, ...]


@cache_per_ontology
def rule_set() -> RuleSet:
    """Return the rules of the bundled vocabulary and the packs."""
    by_name = {**default_limits(), UNWORN.name: UNWORN}
    by_property: dict[str, tuple[Limit, ...]] = {}
    # Milder rules come first, since of two that start together the graver must escalate the case.
    for rule in sorted(by_name.values(), key=lambda rule: rule.severity.rank):
        by_property[rule.observed_property] = (*by_property.get(rule.observed_property, ()), rule)
    clinical = tuple(r for r in by_name.values() if r.observed_property not in TECHNICAL)
    return RuleSet(
        by_name,
        by_property,
        clinical,
        vitals=tuple(dict.fromkeys(rule.observed_property for rule in clinical)),
        effort_dependent=tuple(dict.fromkeys(r.observed_property for r in clinical if r.at_rest)),
    )
