"""Converts findings (vital signs, results, FRP assessments, alarms) to FHIR resources."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from functools import cache
from itertools import zip_longest
from typing import Any

from adapters.hospital import codes
from adapters.hospital.codes import Term, reported_results, term, vital_signs
from adapters.hospital.fhir.elements import (
    Json,
    concept,
    concept_of,
    effective,
    named,
    period,
    period_component,
    pruned,
    value_of,
)
from adapters.hospital.fhir.people import patient_reference
from adapters.hospital.fhir.references import References
from adapters.hospital.fhir_ids import finding_id, own_system
from ontology import Alarm, Derived, Observation, Record, Result, Severity, Summary
from ontology.frp import FrpAssessment
from ontology.hospital import ReceivedObservation, ReceivedResource
from sib import Client

_STRUCTURES = "http://hl7.org/fhir/StructureDefinition/"
FLAG_PRIORITY = f"{_STRUCTURES}flag-priority"
_PRIORITIES = {Severity.MINOR: "PL", Severity.MODERATE: "PM"}


@cache
def record_kinds() -> tuple[type[Record], ...]:
    """Return the record classes that are served, the most specific first."""
    observations = (ReceivedObservation, Summary, Observation)
    return (*observations, ReceivedResource, Alarm, FrpAssessment, *reported_results())


async def resources_of(
    sib: Client, records: Sequence[Record], *, literal: bool = True
) -> list[Json]:
    """Convert records to resources.

    Unless `literal`, references use only identifiers, as another server needs.
    """
    references = await References.among(sib, records, literal=literal)
    return [resource_of(group, references) for group in grouped(records)]


def grouped(records: Iterable[Record]) -> Iterator[list[Any]]:
    """Group records by resource: one record each, or all the parts of a panel."""
    panels: dict[tuple[Any, ...], dict[str, list[Observation]]] = {}
    for record in sorted(records, key=lambda record: record.iri):
        if getattr(record, "subject", None) is None:
            continue
        if isinstance(record, Observation) and (panel := term(record.observed_property).panel):
            shared = ("subject", "time", "end", "device", "processor", "receipt")
            parts = panels.setdefault(
                (panel, *(getattr(record, name, None) for name in shared)),
                {part.iri: [] for part in vital_signs()[term(panel)]},
            )
            parts[record.observed_property].append(record)
        else:
            yield [record]
    for parts in panels.values():
        for together in zip_longest(*parts.values()):
            yield [record for record in together if record is not None]


def time_of(record: Any) -> datetime:
    time: datetime = record.time if isinstance(record, Observation) else record.start
    return time


def id_of(record: Any) -> str:
    return finding_id(record.subject, time_of(record), getattr(record, "receipt", record.iri))


def resource_of(group: Sequence[Any], references: References) -> Json:
    first, id_ = group[0], id_of(group[0])
    if isinstance(first, Observation):
        body = _vital_sign(group, references)
    elif isinstance(first, Alarm):
        body = _flag(first)
    elif isinstance(first, FrpAssessment):
        body = _report(first, references)
    elif isinstance(first, Result):
        body = _result(first, references)
    else:
        body = {}
    received: Json = getattr(first, "resource", {})
    resource = {"resourceType": None, "id": id_, **body, **received}
    resource["identifier"] = [
        *received.get("identifier", ()),
        {"system": own_system(), "value": id_},
    ]
    resource["subject"] = patient_reference(first.subject)
    resource["component"] = [*body.get("component", ()), *received.get("component", ())]
    return dict(pruned(resource))


def _status(record: Derived, *, settled: bool = False) -> str:
    if record.provisional and not settled:
        return "preliminary"
    return "amended" if (record.revision or 1) > 1 else "final"


def _vital_sign(group: Sequence[Observation], references: References) -> Json:
    first = group[0]
    measured = term(first.observed_property)
    whole = term(measured.panel) if measured.panel else measured
    category = codes.category_of(whole)
    profile = whole.profile or ("vitalsigns" if category == codes.VITAL_SIGNS else None)
    resource = {
        "resourceType": "Observation",
        "meta": profile and {"profile": [_STRUCTURES + profile]},
        "status": min(_status(each) for each in group),
        "category": [concept(codes.CATEGORIES, category)],
        "code": concept_of(whole),
        **effective(first.time, None),
        "note": [{"text": flag} for flag in sorted({f for each in group for f in each.flags})],
        "device": first.device and references.device(first.device),
        "derivedFrom": references.to(iri for each in group for iri in each.derived_from),
    }
    covered = (
        [period_component(period(first.time, first.end))] if isinstance(first, Summary) else []
    )
    if measured.panel:
        values = {each.observed_property: each.value for each in group}
        parts = (_part(part, values.get(part.iri)) for part in vital_signs()[whole])
        return resource | {"component": [*parts, *covered]}
    if isinstance(first, Summary):
        resource["component"] = [
            {"code": concept(codes.STATISTICS, code, code), **value}
            for code, value in (
                ("minimum", value_of(measured, first.minimum)),
                ("maximum", value_of(measured, first.maximum)),
                ("count", {"valueInteger": first.count}),
            )
        ] + covered
    return resource | value_of(measured, first.value)


def _part(part: Term, value: object) -> Json:
    return {"code": concept_of(part), **value_of(part, value)}


def result_code(kind: type[Result]) -> Json:
    reported = reported_results()[kind]
    value, code = reported.value[1], concept_of(reported.term)
    loincs = [{"system": codes.LOINC, "code": each} for each in value.loincs]
    return {"coding": [*loincs, *code["coding"]], "text": f"{reported.term.label}: {value.label}"}


def _result(result: Result, references: References) -> Json:
    reported = reported_results()[type(result)]
    details = ((part, getattr(result, field)) for field, part in reported.details)
    field, value = reported.value
    return {
        "resourceType": "Observation",
        "status": _status(result, settled=reported.at_start),
        "category": [concept(codes.CATEGORIES, reported.category)],
        "code": result_code(type(result)),
        **effective(result.start, None if reported.at_start else result.end),
        **value_of(value, getattr(result, field)),
        "derivedFrom": references.to(result.derived_from),
        "component": [
            _part(part, detail) for part, detail in details if detail not in (None, (), "")
        ],
    }


def _report(test: FrpAssessment, references: References) -> Json:
    figures = (
        f"Relaxation was present in {test.events_present} of {test.events} events, over "
        f"{test.cycles} cycles; the mean ratio was {test.mean_ratio:.2f}."
    )
    return {
        "resourceType": "DiagnosticReport",
        "status": _status(test),
        "code": concept_of(term(FrpAssessment.rdf_types[0])),
        **effective(test.start, test.end),
        "result": references.events_of(test.iri),
        "conclusion": "\n".join((test.conclusion, figures, *test.notes)),
    }


def _flag(alarm: Alarm) -> Json:
    priority = concept(
        "http://hl7.org/fhir/flag-priority-code", _PRIORITIES.get(alarm.severity, "PH")
    )
    status = "active" if alarm.end is None else "inactive"
    processor = alarm.processor and named(alarm.processor, alarm.processor.rpartition(":")[2])
    return {
        "resourceType": "Flag",
        "meta": {"tag": [alarm.origin and {"system": codes.ORIGINS, "code": alarm.origin.value}]},
        "extension": [{"url": FLAG_PRIORITY, "valueCodeableConcept": priority}],
        "status": "entered-in-error" if alarm.entered_in_error else status,
        "category": [
            concept(codes.FLAG_CATEGORIES, "clinical"),
            concept(codes.SEVERITIES, alarm.severity.value),
        ],
        "code": concept(codes.ALARM_KINDS, alarm.kind.strip() or "unknown", alarm.message),
        "period": period(alarm.start, alarm.end),
        "author": processor,
    }
