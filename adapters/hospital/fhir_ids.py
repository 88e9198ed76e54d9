"""Derives FHIR ids, which are too short and restricted to hold an IRI or every subject id."""

import hashlib
import json
import os
import re
from datetime import UTC, datetime

from ontology import SIB

_PLAIN = re.compile(r"[A-Za-z0-9][A-Za-z0-9.-]{0,63}")
_HASHED = re.compile(r"x-[0-9a-f]{32}")
_FINDING = re.compile(r"([0-9]{20})-([0-9a-f]{8})-[0-9a-f]{20}")
_STAMP = "%Y%m%d%H%M%S%f"


def own_system() -> str:
    """Return the identifier system of the ids that this space issues."""
    return os.environ.get("SIB_FHIR_SYSTEM", "").strip() or "urn:sibilla:id"


def digest(*parts: object, length: int = 32) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:length]


def is_plain(id_: str) -> bool:
    """Return whether a patient's or device's id can be used unchanged as its FHIR id."""
    return bool(_PLAIN.fullmatch(id_)) and not _HASHED.fullmatch(id_)


def fhir_id(id_: str) -> str:
    return id_ if is_plain(id_) else f"x-{digest(id_)}"


def finding_id(subject: str, time: datetime, key: str) -> str:
    """Return a finding's FHIR id, which sorts by time and locates it on the timeline.

    `key` is the record's receipt, or else its IRI. Both halves of a blood pressure get one id.
    """
    key = key.replace(_local(SIB.DiastolicPressure), _local(SIB.SystolicPressure))
    return f"{time.astimezone(UTC):{_STAMP}}-{subject_hash(subject)}-{digest(key, length=20)}"


def subject_hash(subject: str) -> str:
    return digest(subject, length=8)


def parse_finding_id(id_: str) -> tuple[datetime, str] | None:
    """Return the time and the subject's hash in a finding's id, or None if it is invalid."""
    if not (found := _FINDING.fullmatch(id_)):
        return None
    try:
        time = datetime.strptime(found[1], _STAMP).replace(tzinfo=UTC)
    except ValueError:
        return None
    return (time, found[2]) if 1800 <= time.year < 2200 else None


def _local(iri: str) -> str:
    return iri.removeprefix(str(SIB))
