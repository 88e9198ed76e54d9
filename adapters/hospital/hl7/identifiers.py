"""Converts patient identifiers between `system|value` and PID-3."""

import re
from collections.abc import Collection

from adapters.hospital.hl7.messages import NULL, Message, escaped

_OID, _UUID = "urn:oid:", "urn:uuid:"
RECORD_NUMBERS = ("MR", "PI")
_VISIT_NUMBERS = ("VN", "AN")
"""Visit and account numbers are ignored: one can equal another patient's record number."""


def as_cx(identifier: str) -> str:
    system, bar, value = identifier.partition("|")
    if not bar:
        system, value = "", identifier
    kind = "MR"
    if local := re.fullmatch(r"([^:]{0,20})(?::([A-Z]{2,5}))?", system):
        authority, kind = escaped(local[1]), local[2] or kind
    elif system.startswith(_OID):
        authority = f"&{escaped(system.removeprefix(_OID))}&ISO"
    else:
        authority = f"&{escaped(system)}&{'URI' if ':' in system else 'L'}"
    return f"{escaped(value)}^^^{authority}^{kind}"


def identifiers_in(message: Message, kinds: Collection[str] | None = None) -> list[str]:
    found = []
    for repetition in range(1, message.repetitions("PID", 3) + 1):
        value, name, universal, scheme, kind = (
            message.get("PID", 3, *place, repetition=repetition)
            for place in ((1,), (4, 1), (4, 2), (4, 3), (5,))
        )
        if universal:
            system = {"ISO": _OID, "UUID": _UUID}.get(scheme, "") + universal
        else:
            # One authority may number its records, its people and its visits each from 1.
            system = name or message.get("MSH", 4) or message.get("MSH", 3)
            system += f":{kind}" if kind not in ("", "MR") else ""
        if value not in ("", NULL) and kind not in _VISIT_NUMBERS and (not kinds or kind in kinds):
            found.append(f"{system.replace('|', '%7C')}|{value}")
    return list(dict.fromkeys(found))
