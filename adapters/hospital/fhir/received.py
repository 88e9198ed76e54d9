"""Converts an incoming FHIR finding to records."""

from collections.abc import Callable

from adapters.devices.readings import valid_mask
from adapters.hospital import codes
from adapters.hospital.codes import Term, by_loinc, vital_signs
from adapters.hospital.fhir.elements import (
    Json,
    codes_in,
    format_identifier,
    period_component,
    span,
)
from adapters.hospital.fhir.outcome import FhirError
from ontology.hospital import ReceivedObservation, ReceivedResource

Received = ReceivedObservation | ReceivedResource
_VOID = ("cancelled", "entered-in-error")
_ENVELOPE = ("identifier", "status", "note", "device", "derivedFrom")
_CONVERSIONS: dict[tuple[str, str], Callable[[float], float]] = {
    ("g", "kg"): lambda grams: grams / 1000,
    ("[lb_av]", "kg"): lambda pounds: pounds * 0.45359237,
    ("[degF]", "Cel"): lambda fahrenheit: (fahrenheit - 32) / 1.8,
    ("kPa", "mm[Hg]"): lambda kilopascals: kilopascals / 0.133322,
    ("{beats}/min", "/min"): float,
    ("{breaths}/min", "/min"): float,
    ("1/min", "/min"): float,
}


def records_for(resource: Json, subject: str, receipt: str) -> list[Received]:
    """Convert a vital sign to observations, which processors see; store others as they are."""
    given = resource.get("identifier", ())
    identifiers = tuple(
        {text for each in given for text in (format_identifier(each), each["value"])}
    )
    start, whole = span(resource)[0], _vital_sign(resource)
    if whole and (covered := resource.get("effectivePeriod")):
        resource = {name: value for name, value in resource.items() if name != "effectivePeriod"}
        resource["effectiveDateTime"] = covered["start"]
        resource["component"] = [*resource.get("component", ()), period_component(covered)]
    values, others = _values(resource, whole) if whole else ({}, [])
    if not values:
        kept = {name: value for name, value in resource.items() if name != "subject"}
        return [
            ReceivedResource(
                subject=subject,
                start=start,
                receipt=receipt,
                identifiers=identifiers,
                resource=kept,
            )
        ]
    envelope = {name: resource[name] for name in _ENVELOPE if name in resource}
    return [
        ReceivedObservation(
            subject=subject,
            observed_property=measured.iri,
            value=value,
            time=start,
            receipt=receipt,
            identifiers=identifiers,
            resource=envelope | ({"component": others} if others else {}),
        )
        for measured, value in values.items()
    ]


def _known(concept: Json) -> Term | None:
    loincs = (code for system, code in codes_in(concept) if system == codes.LOINC)
    return next(filter(None, map(by_loinc().get, loincs)), None)


def _vital_sign(resource: Json) -> Term | None:
    observed = resource["resourceType"] == "Observation"
    if observed and (whole := _known(resource["code"])):
        return whole
    if any(system in (codes.TERMS, codes.ALARM_KINDS) for system, _ in codes_in(resource["code"])):
        return None
    known = ", ".join(f"{each.loincs[0]} ({each.label})" for each in vital_signs())
    raise FhirError(
        422,
        f"no processor would see an observation with this code: use the LOINC code {known}"
        if observed
        else f"a {resource['resourceType']} is accepted only from another Sibilla, with its codes",
    )


def _values(resource: Json, whole: Term) -> tuple[dict[Term, float], list[Json]]:
    """Return the value of each property, and the remaining components."""
    parts = vital_signs().get(whole, (whole,))
    holders, others = ({whole: resource} if parts == (whole,) else {}), []
    for component in resource.get("component", ()):
        if (part := _known(component["code"])) in holders:
            raise FhirError(422, f"the {part and part.label} is given twice: give it once")
        if part is not None and part in parts:
            holders[part] = component
        else:
            others.append(component)
    if resource["status"] in _VOID:
        return {}, others
    if not (holders or "dataAbsentReason" in resource):
        wanted = " and ".join(part.loincs[0] for part in parts)
        raise FhirError(422, f"a {whole.label} needs components with the LOINC codes {wanted}")
    given = {part: holder for part, holder in holders.items() if "dataAbsentReason" not in holder}
    return {part: _value(part, holder) for part, holder in given.items()}, others


def _value(measured: Term, holder: Json) -> float:
    quantity = holder.get("valueQuantity", {})
    conversions = {unit: how for (unit, to), how in _CONVERSIONS.items() if to == measured.ucum}
    conversions = {str(measured.ucum): float, **conversions}
    if quantity.get("system") != codes.UCUM or quantity.get("code") not in conversions:
        raise FhirError(
            422,
            f"the {measured.label} needs a valueQuantity with the system {codes.UCUM} and the "
            f"code {' or '.join(conversions)}, or else a dataAbsentReason",
        )
    value = float(f"{conversions[quantity['code']](quantity['value']):.10g}")
    if value < 0 or not valid_mask(measured.iri, value):
        raise FhirError(
            422,
            f"{quantity['value']} {quantity['code']} cannot be a {measured.label}: "
            "correct it, or give a dataAbsentReason",
        )
    return value
