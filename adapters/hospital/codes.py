"""Looks up the LOINC, UCUM and MDC codes that the ontology gives to its terms."""

import pkgutil
from dataclasses import dataclass
from importlib import import_module

import ontology
from ontology import QUDT, RDFS, SIB, Iri, Result, properties
from ontology.documents import cache_per_ontology, stated
from ontology.mapping import predicates
from ontology.readings import charted_properties, is_bundled

LOINC = "http://loinc.org"
UCUM = "http://unitsofmeasure.org"
TERMS = "urn:sibilla:terms"
"""The code system of the ontology's own names, for what LOINC has no code for."""
ALARM_KINDS = "urn:sibilla:alarm-kinds"
SEVERITIES = "urn:sibilla:severities"
ORIGINS = "urn:sibilla:origins"
_HL7 = "http://terminology.hl7.org/CodeSystem/"
CATEGORIES = f"{_HL7}observation-category"
VITAL_SIGNS = "vital-signs"
STATISTICS = f"{_HL7}observation-statistics"
ABSENCES = f"{_HL7}data-absent-reason"
FLAG_CATEGORIES = f"{_HL7}flag-category"


@dataclass(frozen=True)
class Term:
    """An ontology term with its label and its LOINC, UCUM and MDC codes."""

    iri: Iri
    label: str
    loincs: tuple[str, ...]
    ucum: str | None
    symbol: str | None
    profile: str | None
    panel: Iri | None
    mdc: tuple[str, ...]
    mdc_unit: tuple[str, ...]

    @property
    def name(self) -> str:
        return self.iri.removeprefix(str(SIB))


@dataclass(frozen=True)
class Reported:
    """How a result class is reported: `value` and `details` pair field names with terms."""

    term: Term
    category: str
    value: tuple[str, Term]
    details: tuple[tuple[str, Term], ...]
    at_start: bool


def _one(iri: str, predicate: str) -> str | None:
    return next(iter(stated(iri, predicate)), None)


@cache_per_ontology
def term(iri: str) -> Term:
    panel = _one(iri, SIB.inPanel)
    return Term(
        iri=Iri(iri),
        label=_one(iri, RDFS.label) or iri,
        loincs=(*stated(iri, SIB.loinc), *stated(iri, SIB.alsoLoinc)),
        ucum=_one(iri, QUDT.ucumCode),
        symbol=_one(iri, QUDT.symbol),
        profile=_one(iri, SIB.fhirProfile),
        panel=Iri(panel) if panel else None,
        mdc=tuple((_one(iri, SIB.mdcCode) or "").split()),
        mdc_unit=tuple((_one(iri, SIB.mdcUnit) or "").split()),
    )


@cache_per_ontology
def vital_signs() -> dict[Term, tuple[Term, ...]]:
    """Map each kind of reading that hospitals see to its properties: one, or those of a panel."""
    kinds: dict[Term, tuple[Term, ...]] = {}
    for each in charted_properties():
        if each.loinc or not is_bundled(each.iri):
            whole = term(term(each.iri).panel or each.iri)
            kinds[whole] = (*kinds.get(whole, ()), term(each.iri))
    return kinds


def category_of(whole: Term) -> str:
    """Return the FHIR category of a kind of reading."""
    is_vital = all(properties()[part.iri].vital for part in vital_signs().get(whole, ()))
    return _one(whole.iri, SIB.fhirCategory) or (VITAL_SIGNS if is_vital else "exam")


@cache_per_ontology
def vital_properties() -> tuple[Iri, ...]:
    return tuple(part.iri for parts in vital_signs().values() for part in parts)


@cache_per_ontology
def by_loinc() -> dict[str, Term]:
    terms = (*vital_signs(), *map(term, vital_properties()))
    return {code: each for each in terms for code in each.loincs}


@cache_per_ontology
def by_name() -> dict[str, Term]:
    """Return the readings that have no LOINC code, by their code in `TERMS`."""
    terms = (*vital_signs(), *map(term, vital_properties()))
    return {each.name: each for each in terms if not each.loincs}


@cache_per_ontology
def reported_results() -> dict[type[Result], Reported]:
    reported = {}
    for module in pkgutil.iter_modules(ontology.__path__):
        for kind in vars(import_module(f"ontology.{module.name}")).values():
            if isinstance(kind, type) and issubclass(kind, Result):
                iri = kind.rdf_types[0]
                if value := _one(iri, SIB.reportedValue):
                    fields = {str(predicate): name for name, predicate in predicates(kind).items()}
                    reported[kind] = Reported(
                        term(iri),
                        _one(iri, SIB.fhirCategory) or "exam",
                        (fields[value], term(value)),
                        tuple(
                            (fields[each], term(each)) for each in stated(iri, SIB.reportedDetail)
                        ),
                        _one(iri, SIB.reportedAtStart) == "true",
                    )
    return reported
