"""Loads and validates the recipients. Their URLs hold secrets, so no error may quote one."""

import os
import re
import tomllib
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from kps.platform.notifier.sending import drops_a_target, service_of
from ontology import Alarm, Severity
from sib import BadInput, read_text

_VARIABLES = ("SIB_NOTIFY", "SIB_NOTIFY_ESCALATE")
_TYPES: dict[str, type] = {
    "name": str,
    "url": str,
    "level": int,
    "severity": str,
    "kinds": list,
    "subjects": list,
    "names": bool,
}
_IN_WORDS = {str: "text in quotes", int: "a whole number", list: "a list", bool: "true or false"}


@dataclass(frozen=True)
class Recipient:
    name: str
    url: str = field(repr=False)
    level: int = 0
    severity: Severity = Severity.MINOR
    """The lowest severity that they are notified of."""
    kinds: tuple[str, ...] = ("*",)
    subjects: tuple[str, ...] = ("*",)
    names: bool = True
    """Whether their messages name the patient, or give only the id."""

    def wants(self, alarm: Alarm) -> bool:
        return (
            alarm.severity.rank >= self.severity.rank
            and any(fnmatchcase(alarm.kind, pattern) for pattern in self.kinds)
            and any(fnmatchcase(alarm.subject or "", pattern) for pattern in self.subjects)
        )


def load_recipients(environment: Mapping[str, str] = os.environ) -> dict[str, Recipient]:
    """Return the recipients by name. Raise `BadInput` if one is misconfigured."""
    recipients, seen = [], Counter[str]()
    for level, variable in enumerate(_VARIABLES):
        for place, url in enumerate(environment.get(variable, "").split(), 1):
            service = _service(url, f"address {place} of ${variable}")
            seen[service] += 1
            recipients.append(Recipient(f"{service} {seen[service]}", url, level))
    if path := environment.get("SIB_NOTIFY_FILE"):
        try:
            recipients += _listed(read_text(Path(path)))
        except (BadInput, OSError) as error:
            raise BadInput(f"$SIB_NOTIFY_FILE ({path}): {error}") from None
    for name, count in Counter(recipient.name for recipient in recipients).items():
        if count > 1:
            raise BadInput(f"{count} recipients are named {name!r}: give each a name of its own")
    return {recipient.name: recipient for recipient in recipients}


def _listed(text: str) -> list[Recipient]:
    try:
        document = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"\(at .*\)$", str(error))
        raise BadInput(f"it is not valid TOML {place[0] if place else ''}") from None
    document = _lower_keys(document)
    tables = document.get("recipient")
    tables = [tables] if isinstance(tables, dict) else tables
    if set(document) != {"recipient"} or not isinstance(tables, list):
        raise BadInput("it must hold [[recipient]] tables, and nothing else")
    return [_recipient(table, f"recipient {place}") for place, table in enumerate(tables, 1)]


def _lower_keys(table: dict[str, Any]) -> dict[str, Any]:
    lowered = {key.lower(): value for key, value in table.items()}
    if len(lowered) < len(table):
        raise BadInput("a key is given in two spellings: keep one")
    return lowered


def _recipient(given: Any, called: str) -> Recipient:
    table = _lower_keys(given) if isinstance(given, dict) else {}
    if not {"name", "url"} <= set(table) <= set(_TYPES):
        raise BadInput(f"{called} needs name and url, and may have only: {', '.join(_TYPES)}")
    for key, value in table.items():
        if type(value) is not _TYPES[key] or value in ("", []):
            raise BadInput(f"{called}: {key} must be {_IN_WORDS[_TYPES[key]]}, and not empty")
    if "://" in table["name"]:
        raise BadInput(f"{called}: its name is shown to everyone, so it must not be a URL")
    if not 0 <= table.get("level", 0) <= 100:
        raise BadInput(f"{called}: level must be from 0 to 100")
    table["severity"] = table.get("severity", Severity.MINOR).lower()
    if table["severity"] not in list(Severity):
        raise BadInput(f"{called}: severity must be one of {', '.join(Severity)}")
    _service(table["url"], called)
    for key in table.keys() & {"kinds", "subjects"}:
        table[key] = tuple(map(str, table[key]))
    table["severity"] = Severity(table["severity"])
    return Recipient(**table)


def _service(url: str, called: str) -> str:
    if service := service_of(url):
        if drops_a_target(url):
            raise BadInput(
                f"{called} has a target or option that {service} cannot use, so someone would not "
                "be told: give whole e-mail addresses, and telephone numbers with a country code"
            )
        return service
    raise BadInput(
        f"{called} is not a URL that Apprise knows: "
        "a webhook is jsons://host/path, and e-mail is mailtos://user:password@host"
    )
