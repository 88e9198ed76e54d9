"""Converts an incoming FHIR finding to records."""

from contextlib import suppress

from adapters.devices.readings import valid_mask
from adapters.hospital import codes
from adapters.hospital.codes import Term, by_loinc, by_name, vital_signs
from adapters.hospital.fhir.elements import (
    Json,
    codes_in,
    format_identifier,
    period_component,
    span,
)
from adapters.hospital.fhir.outcome import FhirError
from ontology import properties
from ontology.conversion import Conversion, conversion_to
from ontology.hospital import ReceivedObservation, ReceivedResource
from ontology.readings import parse_state, states

Received = ReceivedObservation | ReceivedResource
_VOID = ("cancelled", "entered-in-error")
_ENVELOPE = ("identifier", "status", "note", "device", "derivedFrom")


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
    systems = {codes.LOINC: by_loinc(), codes.TERMS: by_name()}
    found = (systems.get(system, {}).get(code) for system, code in codes_in(concept))
    return next(filter(None, found), None)


def _vital_sign(resource: Json) -> Term | None:
    observed = resource["resourceType"] == "Observation"
    if observed and (whole := _known(resource["code"])):
        return whole
    if any(system in (codes.TERMS, codes.ALARM_KINDS) for system, _ in codes_in(resource["code"])):
        return None
    known = ", ".join(f"{each.loincs[0]} ({each.label})" for each in vital_signs() if each.loincs)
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
        wanted = " and ".join((*part.loincs, part.name)[0] for part in parts)
        raise FhirError(422, f"a {whole.label} needs components with the LOINC codes {wanted}")
    given = {part: holder for part, holder in holders.items() if "dataAbsentReason" not in holder}
    return {part: _value(part, holder) for part, holder in given.items()}, others


def _value(measured: Term, holder: Json) -> float:
    if states(measured.iri):
        return _state(measured, holder)
    quantity, known = holder.get("valueQuantity", {}), properties()[measured.iri]
    if quantity.get("system") == codes.UCUM and "code" in quantity:
        found = conversion_to(known, quantity["code"], exact=True)
    else:
        found = Conversion(1) if not known.ucum and quantity.get("unit") == known.symbol else None
    if found is None:
        raise FhirError(
            422,
            f"the {measured.label} needs a valueQuantity with the system {codes.UCUM} and the code "
            f"{known.ucum or known.symbol} or another of its kind, or else a dataAbsentReason",
        )
    value = float(f"{quantity['value'] * found.scale + found.offset:.10g}")
    if not valid_mask(measured.iri, value):
        raise FhirError(
            422,
            f"{value:g} {known.symbol} cannot be a {measured.label}: "
            "correct it, or give a dataAbsentReason",
        )
    return value


def _state(measured: Term, holder: Json) -> float:
    concept = holder.get("valueCodeableConcept", {})
    plain = (holder.get(name) for name in ("valueString", "valueBoolean", "valueInteger"))
    for given in (*(code for _, code in codes_in(concept)), concept.get("text"), *plain):
        if given is not None:
            with suppress(ValueError):
                return parse_state(measured.iri, given)
    listed = ", ".join(state.label for state in states(measured.iri).values())
    raise FhirError(422, f"the {measured.label} needs a valueCodeableConcept, one of: {listed}")
