"""Parses FHIR search parameters, and matches resources against them."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any

from adapters.hospital.fhir.elements import Json, codes_in, span
from sib import BadInput

TICK = timedelta(microseconds=1)
FOREVER = datetime.max.replace(tzinfo=UTC)
Range = tuple[datetime, datetime]
"""A half-open interval: the end is excluded."""

_DATE = re.compile(
    r"(eq|ne|gt|lt|ge|le|sa|eb)?(\d{4})(?:-(\d\d)(?:-(\d\d)"
    r"(?:T(\d\d):(\d\d)(?::(\d\d)(?:\.(\d{1,9}))?)?(Z|[-+ ]\d\d:\d\d)?)?)?)?",
    re.ASCII,
)
_COMPARISONS: dict[str, Callable[[Range, Range], bool]] = {
    "eq": lambda held, asked: asked[0] <= held[0] and held[1] <= asked[1],
    "ne": lambda held, asked: not (asked[0] <= held[0] and held[1] <= asked[1]),
    "gt": lambda held, asked: held[1] > asked[1],
    "ge": lambda held, asked: held[1] > asked[0],
    "lt": lambda held, asked: held[0] < asked[0],
    "le": lambda held, asked: held[0] < asked[1],
    "sa": lambda held, asked: held[0] >= asked[1],
    "eb": lambda held, asked: held[1] <= asked[0],
}
_MODIFIERS = {"token": ("", "not"), "string": ("", "exact", "contains")}


@dataclass(frozen=True)
class Token:
    system: str | None
    """None matches any system; an empty string matches a code with no system."""
    code: str | None

    def matches(self, actual: tuple[str, str]) -> bool:
        return self.system in (None, actual[0]) and self.code in (None, actual[1])


@dataclass(frozen=True)
class DateFilter:
    prefix: str
    range: Range

    def matches(self, actual: Range) -> bool:
        return _COMPARISONS[self.prefix](actual, self.range)


@dataclass(frozen=True)
class Text:
    text: str
    modifier: str

    def matches(self, actual: str) -> bool:
        if self.modifier == "exact":
            return actual == self.text
        actual, wanted = folded(actual), folded(self.text)
        if self.modifier == "contains":
            return wanted in actual
        return actual.startswith(wanted) or any(word.startswith(wanted) for word in actual.split())


@dataclass(frozen=True)
class Parameter:
    kind: str
    values: Callable[[Json], Iterable[Any]]
    target: str | None = None
    """The type of resource that a reference is to."""


@dataclass(frozen=True)
class Criterion:
    """A search condition, met if any of its alternatives matches any of a resource's values."""

    name: str
    parameter: Parameter
    alternatives: tuple[Any, ...]
    negated: bool = False

    def holds(self, resource: Json) -> bool:
        return self.admits(self.parameter.values(resource))

    def admits(self, values: Iterable[Any]) -> bool:
        found = any(each.matches(actual) for actual in values for each in self.alternatives)
        return found != self.negated


def criterion(name: str, modifier: str, parameter: Parameter, text: str) -> Criterion:
    if modifier not in (*_MODIFIERS.get(parameter.kind, ("",)), parameter.target):
        raise BadInput(f"{name} does not take the modifier :{modifier}")
    parts = _split(text, ",")
    alternatives: list[Any]
    if parameter.kind == "token":
        alternatives = [_token(part) for part in parts]
    elif parameter.kind == "date":
        alternatives = [when(part) for part in parts]
    elif parameter.kind == "string":
        alternatives = [Text(_unescaped(part), modifier) for part in parts]
    else:
        alternatives = [_reference(_unescaped(part), parameter.target) for part in parts]
    return Criterion(name, parameter, tuple(alternatives), modifier == "not")


def escaped(text: str) -> str:
    return re.sub(r"[\\,$|]", r"\\\g<0>", text)


def token(identifier: Json) -> str:
    """Format an identifier as a search token, `system|value`."""
    return f"{escaped(identifier.get('system', ''))}|{escaped(identifier['value'])}"


def folded(text: str) -> str:
    """Remove case and accents, for comparing names."""
    letters = unicodedata.normalize("NFKD", text.casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def when(text: str) -> DateFilter:
    """Parse a date parameter into the range of its precision. The default zone is UTC."""
    problem = BadInput(f"{text!r} is not a date like ge2026-01-31 or lt2026-01-31T08:00:00Z")
    if not (found := _DATE.fullmatch(text)):
        raise problem
    prefix, year, month, day, hour, minute, second, fraction, zone = found.groups()
    clock = f"{hour or '00'}:{minute or '00'}:{second or '00'}.{fraction or 0}"
    try:
        # A + that was not percent-encoded arrives as a space.
        start = datetime.fromisoformat(
            f"{year}-{month or '01'}-{day or '01'}T{clock}{(zone or 'Z').replace(' ', '+')}"
        ).astimezone(UTC)
        if fraction:
            end = start + TICK * 10 ** max(0, 6 - len(fraction))
        elif day:
            end = start + timedelta(seconds=1 if second else 60 if minute else 86_400)
        elif month:
            end = (start + timedelta(days=31)).replace(day=1)
        else:
            end = (start + timedelta(days=365, hours=36)).replace(day=1, hour=0)
    except OverflowError:
        start = end = FOREVER if year == "9999" else datetime.min.replace(tzinfo=UTC)
    except ValueError:
        raise problem from None
    return DateFilter(prefix or "eq", (start, end))


def _split(text: str, separator: str) -> list[str]:
    parts = [""]
    for piece in re.findall(r"\\.|.", text, re.S):
        if piece == separator:
            parts.append("")
        else:
            parts[-1] += piece
    return parts


def _unescaped(text: str) -> str:
    return re.sub(r"\\([\\,$|])", r"\1", text)


def _token(text: str) -> Token:
    first, *rest = map(_unescaped, _split(text, "|"))
    return Token(first, "|".join(rest) or None) if rest else Token(None, first)


def _reference(text: str, target: str | None) -> Token:
    *before, id_ = text.split("/")
    return Token(before[-1] if before else target, id_)


def _concepts(element: str) -> Parameter:

    def values(resource: Json) -> list[tuple[str, str]]:
        actual = resource.get(element, [])
        return codes_in(*(actual if isinstance(actual, list) else [actual]))

    return Parameter("token", values)


def _code(element: str, system: str = "") -> Parameter:
    return Parameter("token", lambda r: [(system, r[element])] if element in r else [])


def _references(element: str, target: str) -> Parameter:

    def values(resource: Json) -> list[tuple[str, ...]]:
        actual = resource.get(element, [])
        references = (
            each.get("reference", "") for each in (actual if isinstance(actual, list) else [actual])
        )
        return [tuple(each.split("/")[-2:]) for each in references if "/" in each]

    return Parameter("reference", values, target)


def _names(*parts: str) -> Parameter:
    def values(resource: Json) -> Iterable[str]:
        for name in resource.get("name", ()):
            for part in parts:
                yield from name.get(part, ()) if part == "given" else filter(None, [name.get(part)])

    return Parameter("string", values)


def _period(resource: Json) -> list[Range]:
    start, end = span(resource)
    return [(start, FOREVER if end is None else max(end, start + TICK))]


def _component_codes(resource: Json) -> list[tuple[str, str]]:
    return codes_in(*(component["code"] for component in resource.get("component", ())))


def _device_names(resource: Json) -> list[str]:
    return [name["name"] for name in resource.get("deviceName", ())]


_ANY = {
    "_id": _code("id"),
    "identifier": Parameter(
        "token", lambda r: [(i.get("system", ""), i.get("value")) for i in r.get("identifier", ())]
    ),
}
_FINDING = _ANY | {
    "patient": _references("subject", "Patient"),
    "subject": _references("subject", "Patient"),
    "date": Parameter("date", _period),
    "code": _concepts("code"),
    "category": _concepts("category"),
}
PARAMETERS: dict[str, dict[str, Parameter]] = {
    "Patient": _ANY
    | {
        "name": _names("text", "family", "given"),
        "family": _names("family"),
        "given": _names("given"),
        "gender": _code("gender", "http://hl7.org/fhir/administrative-gender"),
        "birthdate": Parameter(
            "date", lambda r: [when(r["birthDate"]).range] if "birthDate" in r else []
        ),
        "phone": Parameter("token", lambda r: [("", t["value"]) for t in r.get("telecom", ())]),
    },
    "Device": _ANY
    | {
        "patient": _references("patient", "Patient"),
        "manufacturer": Parameter("string", lambda r: filter(None, [r.get("manufacturer")])),
        "device-name": Parameter("string", _device_names),
        "model": Parameter("string", lambda r: _device_names(r)[1:]),
    },
    "Observation": _FINDING
    | {
        "status": _code("status", "http://hl7.org/fhir/observation-status"),
        "device": _references("device", "Device"),
        "derived-from": _references("derivedFrom", "Observation"),
        "component-code": Parameter("token", _component_codes),
        "combo-code": Parameter("token", lambda r: codes_in(r["code"]) + _component_codes(r)),
    },
    "DiagnosticReport": _FINDING
    | {
        "status": _code("status", "http://hl7.org/fhir/diagnostic-report-status"),
        "result": _references("result", "Observation"),
    },
    "Flag": _FINDING | {"status": _code("status", "http://hl7.org/fhir/flag-status")},
}
FINDINGS = ("Observation", "DiagnosticReport", "Flag")
