"""Builds the CAP message for an alarm, with no I/O."""

import hashlib
import json
import re
from datetime import UTC, datetime
from xml.etree.ElementTree import Element, SubElement, tostring

from ontology import Alarm, Origin, Patient, Point, Severity, Subject

CAP = "urn:oasis:names:tc:emergency:cap:1.2"
_NOT_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")
_CATEGORIES = (
    ("Geo", "earthquake|seismic|shaking|motion"),
    ("Met", "flood|river|stage|flow|drought"),
)
_URGENCIES = {Severity.MINOR: "Future", Severity.MODERATE: "Expected"}


def add(parent: Element, tag: str, text: object = None, **attributes: str) -> Element:
    """Append a child element, replacing characters that XML forbids in its text."""
    child = SubElement(parent, tag, attributes)
    if text is not None:
        child.text = _NOT_XML.sub("\ufffd", str(text))
    return child


def serialised(root: Element) -> bytes:
    document: bytes = tostring(root, encoding="utf-8", xml_declaration=True)
    return document


def cap_time(time: datetime) -> str:
    return f"{time.astimezone(UTC).isoformat(timespec='seconds')[:-6]}-00:00"


def identifier(alarm: Alarm) -> str:
    """Return the CAP identifier of the alarm's current version. Each update gets a new one."""
    if (alarm.revision or 1) == 1 and alarm.end is None and not alarm.provisional:
        return _digest(alarm.iri)
    form = (alarm.revision, alarm.severity, alarm.message, alarm.end, alarm.area, alarm.evidence)
    return f"{_digest(alarm.iri)}.{_digest(repr(form))[:12]}"


def alert(alarm: Alarm, subject: Subject | None, sender: str) -> Element:
    """Build the `alert` element. An unknown subject is treated as a patient, to keep it private."""
    personal = alarm.subject is not None and (subject is None or isinstance(subject, Patient))
    first = identifier(alarm) == _digest(alarm.iri)
    root = Element("alert", xmlns=CAP)
    add(root, "identifier", identifier(alarm))
    add(root, "sender", sender)
    add(root, "sent", cap_time(alarm.end or alarm.start))
    add(root, "status", "Actual" if alarm.origin in (None, Origin.LIVE) else "Exercise")
    add(root, "msgType", "Error" if alarm.entered_in_error else "Alert" if first else "Update")
    add(root, "scope", "Restricted" if personal else "Public")
    if personal:
        add(root, "restriction", "For those who care for this patient")
    if not first:
        add(root, "references", f"{sender},{_digest(alarm.iri)},{cap_time(alarm.start)}")
    _add_info(add(root, "info"), alarm, subject, personal)
    return root


def _add_info(info: Element, alarm: Alarm, subject: Subject | None, personal: bool) -> None:
    named = (category for category, words in _CATEGORIES if re.search(words, alarm.kind))
    add(info, "language", "en")
    add(info, "category", "Health" if personal else next(named, "Safety"))
    add(info, "event", alarm.kind)
    if alarm.end:
        add(info, "responseType", "AllClear")
    add(info, "urgency", "Past" if alarm.end else _URGENCIES.get(alarm.severity, "Immediate"))
    add(info, "severity", alarm.severity.capitalize())
    add(info, "certainty", "Likely" if alarm.area else "Observed")
    add(info, "onset", cap_time(alarm.start))
    add(info, "headline", alarm.message if len(alarm.message) <= 160 else alarm.message[:159] + "…")
    add(info, "description", alarm.message)
    evidence = json.dumps(alarm.evidence) if alarm.evidence else None
    for name, value in {"iri": alarm.iri, "subject": alarm.subject, "evidence": evidence}.items():
        if value:
            parameter = add(info, "parameter")
            add(parameter, "valueName", name)
            add(parameter, "value", value)
    place = subject.name or subject.id if subject else None
    if alarm.area:
        area, corners = add(info, "area"), alarm.area.corners
        add(area, "areaDesc", f"Around {place}" if place else "The area at risk")
        add(area, "polygon", " ".join(map(_pair, (*corners, corners[0]))))
    elif subject and subject.position:
        area = add(info, "area")
        add(area, "areaDesc", f"The home of {place}" if personal else place)
        add(area, "circle", f"{_pair(subject.position)} 0")


def _pair(point: Point) -> str:
    return f"{point.latitude:.6f},{point.longitude:.6f}"


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:32]
