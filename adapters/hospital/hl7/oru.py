"""Builds an ORU^R01 (version 2.6) from a finding's FHIR resource, so that both agree."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime

from adapters.hospital import codes
from adapters.hospital.codes import by_loinc
from adapters.hospital.fhir.elements import Json, codes_in, span
from adapters.hospital.hl7.identifiers import as_cx
from adapters.hospital.hl7.messages import composite, escaped, segment, stamp
from ontology import Patient

_SEXES = {"male": "M", "female": "F", "other": "O", "unknown": "U"}
_STATUSES = {"preliminary": "P", "amended": "C", "corrected": "C"}
_VOID = ("entered-in-error", "cancelled")
_LOCAL = "99SIB"
_LONGEST_NUMBER, _LONGEST_LABEL = 16, 60


@dataclass(frozen=True)
class Header:
    control_id: str
    time: datetime
    sending_facility: str
    receiving_application: str
    receiving_facility: str


def oru(
    header: Header, patient: Patient, identifiers: Sequence[str], resource: Json, *, amends: bool
) -> str:
    status = "C" if amends else _STATUSES.get(resource["status"], "F")
    (start, end), own = span(resource), composite(resource["id"], "SIBILLA")
    for part in resource.get("component", ()):
        end = span({"period": part["valuePeriod"]})[1] if "valuePeriod" in part else end
    order = {
        1: "1",
        3: own,
        4: _coded(resource["code"]),
        7: stamp(start),
        8: stamp(end) if end and end != start else "",
        25: status,
    }
    shared = {14: stamp(start), 18: composite(resource.get("device", {}).get("display"))}
    if resource["status"] in _VOID:
        shared[11] = "W"
    results = (
        segment("OBX", {1: str(number), 4: f"1.0.0.{number}", 11: status, **fields, **shared})
        for number, fields in enumerate(_results(resource), 1)
    )
    notes = (
        segment("NTE", {1: str(number), 3: escaped(note["text"])})
        for number, note in enumerate(resource.get("note", ()), 1)
    )
    return "".join(
        (_msh(header), _pid(patient, identifiers), segment("OBR", order), *notes, *results)
    )


def _msh(header: Header) -> str:
    fields = {
        3: "SIBILLA",
        4: escaped(header.sending_facility),
        5: escaped(header.receiving_application),
        6: escaped(header.receiving_facility),
        7: stamp(header.time),
        9: "ORU^R01^ORU_R01",
        10: header.control_id,
        11: "P",
        12: "2.6",
        18: "UNICODE UTF-8",
    }
    return segment("MSH", fields)


def _pid(patient: Patient, identifiers: Sequence[str]) -> str:
    name = composite(patient.family_name, patient.given_name) or escaped(patient.name or "")
    fields = {
        3: "~".join(map(as_cx, identifiers)),
        5: name or "^^^^^^U",
        7: patient.birth_date.isoformat().replace("-", "") if patient.birth_date else "",
        8: _SEXES.get(patient.gender or "", ""),
    }
    return segment("PID", fields)


def _results(resource: Json) -> Iterator[dict[int, str]]:
    code = _coded(resource["code"])
    if resource["resourceType"] == "Flag":
        severity = dict(codes_in(*resource["category"]))[codes.SEVERITIES]
        flag = "AA" if severity in ("severe", "extreme") else "A"
        message = escaped(resource["code"].get("text", severity))
        yield {2: "TX", 3: code, 5: message, 8: flag if resource["status"] == "active" else ""}
        yield {2: "ST", 3: composite("severity", "severity", _LOCAL), 5: severity}
        yield {2: "ST", 3: composite("state", "state", _LOCAL), 5: resource["status"]}
        for _, origin in codes_in({"coding": resource.get("meta", {}).get("tag", ())}):
            yield {2: "ST", 3: composite("origin", "origin", _LOCAL), 5: escaped(origin)}
    elif resource["resourceType"] == "DiagnosticReport":
        for line in filter(str.strip, resource["conclusion"].splitlines()):
            yield {2: "TX", 3: code, 5: escaped(line)}
    else:
        valued = any(name.startswith(("value", "dataAbsent")) for name in resource)
        for part in (*([resource] if valued else []), *resource.get("component", ())):
            if "valuePeriod" not in part:
                yield {3: _coded(part["code"]), **_value(part)}


def _value(part: Json) -> dict[int, str]:
    if quantity := part.get("valueQuantity"):
        unit = quantity.get("code")
        measured = _measured(part["code"])
        # An extra component of a received reading keeps its original unit.
        mdc = measured.mdc_unit if measured and measured.ucum == unit else ()
        mdc = (*mdc, "MDC") if mdc else ()
        system = "UCUM" if quantity.get("system") == codes.UCUM else _LOCAL
        unit_parts = (unit, quantity.get("unit"), system) if unit else (quantity.get("unit"),)
        return {2: "NM", 5: _number(quantity["value"]), 6: composite(*mdc, *unit_parts)}
    if "valueInteger" in part:
        return {2: "NM", 5: str(part["valueInteger"])}
    if "valueBoolean" in part:
        return {2: "CWE", 5: "Y^Yes^HL70136" if part["valueBoolean"] else "N^No^HL70136"}
    if "valueCodeableConcept" in part:
        return {2: "CWE", 5: _coded(part["valueCodeableConcept"])}
    if "valueString" in part:
        return {2: "TX", 5: escaped(part["valueString"])}
    return {11: "X"}


def _measured(concept: Json) -> codes.Term | None:
    return next(
        (by_loinc().get(code) for system, code in codes_in(concept) if system == codes.LOINC), None
    )


def _coded(concept: Json) -> str:
    """Format a concept as MDC with LOINC as the alternate, or else LOINC, or else a local code."""
    system, code = next(iter(codes_in(concept)), ("", ""))
    label = code if system == codes.ALARM_KINDS else concept.get("text", "")[:_LONGEST_LABEL]
    measured = _measured(concept)
    mdc = (*measured.mdc, "MDC") if measured and measured.mdc else ()
    return composite(*mdc, code, label, "LN" if system == codes.LOINC else _LOCAL)


def _number(value: float) -> str:
    """Format a number for HL7: no exponent, and at most 16 characters."""
    whole = len(f"{value:.0f}")
    text = f"{value:.{max(1, min(10, _LONGEST_NUMBER - 1 - whole))}f}"
    return text.rstrip("0").rstrip(".")
