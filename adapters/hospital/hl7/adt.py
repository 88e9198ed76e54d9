"""Registers and updates patients from ADT messages, and builds the acknowledgement."""

import re
import uuid
from collections.abc import Mapping
from datetime import UTC, date, datetime
from typing import Any

from adapters.hospital import patients
from adapters.hospital.fhir_ids import digest
from adapters.hospital.hl7.identifiers import RECORD_NUMBERS, identifiers_in
from adapters.hospital.hl7.messages import NULL, Message, composite, escaped, segment, stamp
from ontology import Patient
from ontology.hospital import LastAdtMessage
from sib import Client, SibError, Unauthenticated, Unavailable

EVENTS = ("A01", "A04", "A08")
_GENDERS = {"M": "male", "F": "female", "O": "other", "A": "other", "N": "other", "U": "unknown"}
_MAX_IDENTIFIERS, _LONGEST_TEXT = 20, 200
_ERRORS = {
    100: "Segment sequence error",
    101: "Required field missing",
    102: "Data type error",
    200: "Unsupported message type",
    201: "Unsupported event code",
    202: "Unsupported processing id",
    203: "Unsupported version id",
    205: "Duplicate key identifier",
    207: "Application internal error",
}
_UNSUPPORTED = (200, 201, 202, 203)


class AdtError(Exception):
    """An ADT message was not applied. If `transient`, the same message may succeed later."""

    def __init__(self, code: int, message: str, *, transient: bool = False) -> None:
        super().__init__(message)
        self.code = code
        self.transient = transient

    @property
    def kind(self) -> str:
        """The error code's standard text, which unlike the message never names a patient."""
        return _ERRORS[self.code]


async def apply(
    sib: Client, message: Message, systems: Mapping[str, str], processing: str
) -> Patient:
    """Register or update the message's patient, and return once the write is durable.

    `systems` maps assigning authorities to identifier systems. `processing` is the accepted MSH-11.
    """
    _check_header(message, processing)
    identifiers = _renamed(identifiers_in(message), systems)
    numbers = _renamed(identifiers_in(message, RECORD_NUMBERS), systems)
    if not 0 < len(identifiers) <= _MAX_IDENTIFIERS:
        raise AdtError(101, f"PID-3 must hold from 1 to {_MAX_IDENTIFIERS} identifiers of a person")
    fields = _demographics(message)
    # A sender that repeats a message may give it a new time, in MSH-7.
    body = message.text.partition("\r")[2]
    message_digest = digest(*(message.get("MSH", field) for field in (3, 4, 10)), body)
    try:
        before = await _known(sib, identifiers, [identifiers[0], *numbers[:1]])
        patient = patients.edited(
            before or Patient(id=await patients.new_id(sib, identifiers)),
            identifiers=tuple(sorted({*identifiers, *(before.identifiers if before else ())})),
            **fields,
        )
        # The broker deduplicates only writes that change something; this record always does.
        last = LastAdtMessage(subject=patient.id, digest=message_digest)
        await sib.publish(patient, last, id=f"adt-{message_digest}")
    except SibError as error:
        transient = isinstance(error, Unavailable | Unauthenticated)
        raise AdtError(207, str(error), transient=transient) from None
    return patient


def _check_header(message: Message, processing: str) -> None:
    if message.get("MSH", 9, 1) != "ADT":
        raise AdtError(200, "only ADT messages are accepted")
    if message.get("MSH", 9, 2) not in EVENTS:
        raise AdtError(201, f"only the events {', '.join(EVENTS)} are accepted")
    if (message.get("MSH", 11).upper() or "P") != processing:
        raise AdtError(202, f"only messages whose MSH-11 is {processing} are accepted")
    if not message.get("MSH", 12).startswith("2."):
        raise AdtError(203, "MSH-12 must be a version 2.x")
    if not message.get("MSH", 10):
        raise AdtError(101, "MSH-10 must hold the message's control id")
    if len(re.findall(r"(?:^|\r)(?:MSH|PID)\W", message.text)) != 2 or not message.has("PID"):
        raise AdtError(100, "a frame must hold one message, with one PID segment")


def _renamed(identifiers: list[str], systems: Mapping[str, str]) -> list[str]:
    named = (each.partition("|") for each in identifiers)
    return [_text(f"{systems.get(system, system)}|{value}") for system, _, value in named]


async def _known(sib: Client, identifiers: list[str], decisive: list[str]) -> Patient | None:
    """Return the existing patient with these identifiers, if any.

    A match is refused if the record numbers differ, so that a shared placeholder, such as an
    unknown tax code, cannot merge two people.
    """
    found = await patients.holders(sib, identifiers)
    if len(found) > 1:
        raise AdtError(205, "the identifiers in PID-3 belong to different patients here")
    if found and set(map(patients.system_of, decisive)) & patients.conflicting_systems(
        identifiers, found[0].identifiers
    ):
        raise AdtError(
            205, "an identifier in PID-3 is that of a patient with another record number"
        )
    return found[0] if found else None


def _demographics(message: Message) -> dict[str, Any]:
    """Return the fields to update: an empty field is skipped, and an HL7 null clears it."""
    fields: dict[str, Any] = {}
    count = message.repetitions("PID", 5)
    legal = (n for n in range(1, count + 1) if message.get("PID", 5, 7, repetition=n) == "L")
    chosen = next(legal, 1)
    family, *given = (_text(message.get("PID", 5, n, repetition=chosen)) for n in (1, 2, 3))
    if family or any(given):
        fields["family_name"] = None if family in ("", NULL) else family
        fields["given_name"] = " ".join(each for each in given if each not in ("", NULL)) or None
    if born := message.get("PID", 7):
        fields["birth_date"] = _birth_date(born)
    if sex := message.get("PID", 8).upper():
        fields["gender"] = None if sex == NULL else _GENDERS.get(sex, "unknown")
    parts = (message.get("PID", 13, number) for number in (6, 7))
    if phone := _text(message.get("PID", 13) or message.get("PID", 13, 12) or " ".join(parts)):
        fields["phone"] = None if phone == NULL else phone
    return fields


def _birth_date(text: str) -> date | None:
    """Parse PID-7. A year or month alone gives None, so that the patient is still accepted."""
    if text == NULL or re.fullmatch(r"[0-9]{4}([0-9]{2})?", text):
        return None
    try:
        if re.fullmatch(r"[0-9]{8}[-+.0-9]*", text) and text >= "1850":
            return date.fromisoformat(text[:8])
    except ValueError:
        pass
    raise AdtError(102, "PID-7 must be a date such as 19500131")


def _text(text: str) -> str:
    text = " ".join(re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text).split())
    if len(text) > _LONGEST_TEXT:
        raise AdtError(102, f"a name or an identifier may have {_LONGEST_TEXT} characters")
    return text


def acknowledgement(message: Message | None, fault: AdtError | None) -> bytes | None:
    """Build one ACK: the accept ACK if MSH-15 asks for it, or else the application ACK."""

    def field(number: int, component: int = 1) -> str:
        return message.get("MSH", number, component) if message else ""

    def party(number: int) -> str:
        return composite(*(field(number, component) for component in (1, 2, 3)))

    wanted = ("AL", "ER" if fault else "SU")
    unsupported = fault is not None and (message is None or fault.code in _UNSUPPORTED)
    if field(15) in wanted:
        code = "CA" if fault is None else "CR" if unsupported else "CE"
    elif field(16) in ("", *wanted):
        code = "AA" if fault is None else "AR" if unsupported or fault.transient else "AE"
    else:
        return None
    header = {
        3: party(5) or "SIBILLA",
        4: party(6),
        5: party(3),
        6: party(4),
        7: stamp(datetime.now(UTC)),
        9: composite("ACK", field(9, 2), "ACK"),
        10: uuid.uuid4().hex[:20],
        11: escaped(field(11) or "P"),
        12: escaped(field(12) or "2.5.1"),
        18: escaped(field(18)),
    }
    text = segment("MSH", header) + segment("MSA", {1: code, 2: escaped(field(10)) or NULL})
    if fault:
        error = composite(str(fault.code), fault.kind, "HL70357")
        text += segment("ERR", {3: error, 4: "E", 8: escaped(str(fault)[:200])})
    return text.encode(message.encoding if message else "ascii", errors="replace")
