"""FHIR's data types, as JSON."""

import re
from datetime import datetime
from typing import Any
from urllib.parse import quote

from adapters.hospital.codes import ABSENCES, LOINC, TERMS, UCUM, Term
from ontology.readings import states
from ontology.values import spell_time

Json = dict[str, Any]
_CONTROLS = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f]")


def pruned(value: Any) -> Any:
    """Remove the nulls, empty elements and control characters that FHIR forbids."""
    kind = type(value)
    if kind is dict:
        kept = {}
        for key, each in value.items():
            if each is not None and (each := pruned(each)) is not None:
                kept[key] = each
        return kept or None
    if kind is list:
        return [each for each in map(pruned, value) if each is not None] or None
    if isinstance(value, str):
        return (value if value.isprintable() else _CONTROLS.sub(" ", value)).strip() or None
    return value


def concept(system: str, code: str, text: str | None = None) -> Json:
    return {"coding": [{"system": system, "code": " ".join(code.split())}], "text": text}


def concept_of(term: Term) -> Json:
    codings = [{"system": LOINC, "code": code} for code in term.loincs]
    return {"coding": codings or [{"system": TERMS, "code": term.name}], "text": term.label}


def value_of(term: Term, value: object) -> Json:
    """Return the `value[x]` element, or a `dataAbsentReason` for None."""
    if value is None:
        return {"dataAbsentReason": concept(ABSENCES, "unknown")}
    if isinstance(value, bool):
        return {"valueBoolean": value}
    if isinstance(value, int | float) and (state := states(term.iri).get(value)):
        return {"valueCodeableConcept": concept(term.iri, state.label, state.label)}
    if isinstance(value, int | float) and (term.ucum or term.symbol):
        number = int(value) if float(value).is_integer() and abs(value) < 1e15 else value
        unit = term.symbol or term.ucum
        coded = {"system": UCUM, "code": term.ucum} if term.ucum else {}
        return {"valueQuantity": {"value": number, "unit": unit, **coded}}
    if isinstance(value, int):
        return {"valueInteger": value}
    if isinstance(value, tuple):
        return {"valueString": ", ".join(value)}
    return {"valueString": str(getattr(value, "label", value))}


def period(start: datetime, end: datetime | None) -> Json:
    return {"start": spell_time(start), "end": end and spell_time(end)}


def effective(start: datetime, end: datetime | None) -> Json:
    if end is None:
        return {"effectiveDateTime": spell_time(start)}
    return {"effectivePeriod": period(start, end)}


def period_component(element: Json) -> Json:
    """Wrap a vital sign's period as a component.

    Validators reject an `effectivePeriod` there, because of how R4 writes its invariant vs-1.
    """
    code = {"coding": [{"system": TERMS, "code": "period"}], "text": "period"}
    return {"code": code, "valuePeriod": element}


def span(resource: Json) -> tuple[datetime, datetime | None]:
    """Return a finding's start and end. The end is None while it is open."""
    element = resource.get("effectivePeriod") or resource.get("period")
    start = element["start"] if element else resource["effectiveDateTime"]
    end = element.get("end") if element else start
    return datetime.fromisoformat(start), datetime.fromisoformat(end) if end else None


def named(iri: str, display: str | None = None) -> Json:
    """Return a logical reference to something that is not a FHIR resource, such as a stream."""
    return {"identifier": {"system": "urn:ietf:rfc:3986", "value": iri}, "display": display}


def identifier(stored: str) -> Json:
    """Parse `system|value` into an Identifier."""
    system, bar, value = stored.partition("|")
    if not bar:
        return {"value": stored}
    return {"system": re.sub(r"\s", lambda space: quote(space[0]), system), "value": value}


def format_identifier(identifier: Json) -> str:
    return f"{identifier.get('system', '')}|{identifier['value']}"


def codes_in(*concepts: Json) -> list[tuple[str, str]]:
    codings = (coding for each in concepts for coding in each.get("coding", ()))
    return [(coding.get("system", ""), coding["code"]) for coding in codings if "code" in coding]
