"""Builds the CapabilityStatement from the tables that drive the server."""

from datetime import date

from adapters.hospital.codes import vital_signs
from adapters.hospital.fhir.elements import Json, pruned
from adapters.hospital.fhir.outcome import MEDIA_TYPE
from adapters.hospital.fhir.search.criteria import PARAMETERS
from adapters.hospital.fhir.writes import WRITABLE
from sib import __version__

_OPERATIONS = {"Patient": "everything", "Observation": "lastn"}
_STANDARD = "http://hl7.org/fhir"


def statement(base: str, today: date) -> Json:
    server = {
        "mode": "server",
        "security": {"description": "Send a Sibilla token as `Authorization: Bearer TOKEN`."},
        "resource": [_resource(type_) for type_ in PARAMETERS],
        "interaction": [{"code": "transaction"}, {"code": "batch"}],
    }
    return {
        "resourceType": "CapabilityStatement",
        "status": "active",
        "date": today.isoformat(),
        "kind": "instance",
        "software": {"name": "Sibilla", "version": __version__},
        "implementation": {"description": "A Sibilla smart space", "url": base},
        "fhirVersion": "4.0.1",
        "format": ["json", MEDIA_TYPE],
        "rest": [pruned(server)],
    }


def _resource(type_: str) -> Json:
    writable, operation = type_ in WRITABLE, _OPERATIONS.get(type_)
    interactions = ["read", "search-type", *(["create", "update"] if writable else [])]
    kinds = vital_signs() if type_ == "Observation" else {}
    profiles = dict.fromkeys(each.profile or "vitalsigns" for each in kinds)
    return {
        "type": type_,
        "supportedProfile": [f"{_STANDARD}/StructureDefinition/{name}" for name in profiles],
        "interaction": [{"code": code} for code in interactions],
        "versioning": "no-version",
        "updateCreate": type_ == "Patient",
        "conditionalCreate": writable,
        "conditionalUpdate": writable,
        "searchParam": [{"name": name, "type": p.kind} for name, p in PARAMETERS[type_].items()],
        "operation": operation
        and [
            {
                "name": operation,
                "definition": f"{_STANDARD}/OperationDefinition/{type_}-{operation}",
            }
        ],
    }
