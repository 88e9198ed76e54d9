"""Responses in FHIR's media type, and errors as OperationOutcome."""

from fastapi.responses import JSONResponse

from adapters.hospital.fhir.elements import Json, pruned
from sib import SibError

MEDIA_TYPE = "application/fhir+json"
_ISSUES = {
    401: "login",
    403: "forbidden",
    404: "not-found",
    405: "not-supported",
    406: "not-supported",
    409: "conflict",
    412: "multiple-matches",
    413: "too-costly",
    415: "not-supported",
    422: "processing",
    429: "throttled",
    500: "exception",
    503: "transient",
}


class FhirResponse(JSONResponse):
    media_type = f"{MEDIA_TYPE}; charset=utf-8"


class FhirError(SibError):
    """An error with the HTTP status that FHIR prescribes."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.http_status = status


def status_of(error: SibError) -> int:
    return error.http_status if isinstance(error, FhirError) else error.status


def outcome(status: int, message: str) -> Json:
    diagnostics = pruned(message.encode(errors="replace").decode()[:2000]) or "it failed"
    issue = {
        "severity": "error",
        "code": _ISSUES.get(status, "invalid"),
        "diagnostics": diagnostics,
    }
    return {"resourceType": "OperationOutcome", "issue": [issue]}


def error_response(status: int, message: str) -> FhirResponse:
    return FhirResponse(outcome(status, message), status)
