"""Parses a FHIR search request into a `Query`."""

import base64
import json
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Self
from urllib.parse import parse_qsl

from adapters.hospital.fhir.elements import Json
from adapters.hospital.fhir.search.criteria import FINDINGS, PARAMETERS, Criterion, criterion
from sib import BadInput

Pairs = list[tuple[str, str]]
DEFAULT_COUNT, MAX_COUNT = 50, 1000
_MAX_PARAMETERS, _LONGEST_QUERY = 50, 16_000
_ORDERS = {"Patient": ("_id", "family", "given", "name", "birthdate"), "Device": ("_id",)}
_CHAINED = re.compile(r"(?:patient|subject)(?::Patient)?(?:\.(.+)|:(identifier))")
_SUBJECT_FILTER = re.compile(r"patient|subject|identifier|_id")
_FORMAT_PARAMETERS = ("_format", "_pretty", "_elements", "_totalMethod")
"""Formatting parameters, which a server may ignore."""


def parse_query_string(query: bytes | str) -> Pairs:
    """Parse a query string, dropping empty parameters.

    An empty patient or identifier is refused instead, because dropping it would match everyone.
    """
    try:
        text = query.decode() if isinstance(query, bytes) else query
        if len(text.encode()) > _LONGEST_QUERY:
            raise ValueError
        pairs = parse_qsl(
            text, keep_blank_values=True, errors="strict", max_num_fields=_MAX_PARAMETERS
        )
    except ValueError:
        raise BadInput(
            f"a search must be percent-encoded UTF-8, with at most {_MAX_PARAMETERS} parameters "
            f"in {_LONGEST_QUERY} bytes"
        ) from None
    for name, value in pairs:
        if not value and _SUBJECT_FILTER.match(name):
            raise BadInput(f"{name[:40]} is empty: give it a value, or leave it out")
    return [(name, value) for name, value in pairs if value]


def whole_number(name: str, text: str) -> int:
    if not re.fullmatch(r"[0-9]{1,9}", text):
        raise BadInput(f"{name} must be a whole number, not {text!r}")
    return int(text)


@dataclass(frozen=True)
class Cursor:
    """The sort key of a page's last resource. Unlike an offset, no later write shifts it."""

    after: list[str]
    total: int | None

    def __str__(self) -> str:
        packed = json.dumps([self.after, self.total]).encode()
        return base64.urlsafe_b64encode(packed).decode().rstrip("=")

    @classmethod
    def of(cls, text: str) -> Self:
        try:
            match json.loads(base64.urlsafe_b64decode(text + "==")):
                case [[*after], int() | None as total] if {*map(type, after)} == {str}:
                    return cls(after, total)
        except (ValueError, RecursionError):
            pass
        raise BadInput("_cursor is not one of this server's: follow the link `next` as it is")


@dataclass
class Query:
    """A parsed search: its criteria, order, page size and cursor."""

    type: str
    criteria: list[Criterion] = field(default_factory=list)
    of_patient: list[Criterion] = field(default_factory=list)
    """Criteria on the patient, chained through `patient`."""
    count: int = DEFAULT_COUNT
    order: str = "_id"
    descending: bool = False
    total: str | None = None
    cursor: Cursor | None = None
    used: Pairs = field(default_factory=list)

    @classmethod
    def of(cls, type_: str, pairs: Iterable[tuple[str, str]], *, lenient: bool = False) -> Self:
        query = cls(type_, order="date", descending=True) if type_ in FINDINGS else cls(type_)
        for name, text in pairs:
            if query._take(name, text):
                query.used.append((name, text))
            elif not lenient:
                # To ignore a filter would give other patients' data to a client that trusts it.
                raise BadInput(
                    f"{type_} cannot be searched with {name}={text[:40]}; "
                    f"it can with {', '.join(PARAMETERS[type_])}, _count, _sort and _total"
                )
        if ("_summary", "count") in query.used:
            query.count = 0
        return query

    def named(self, *names: str) -> list[Criterion]:
        return [each for each in self.criteria if each.name in names]

    def matches(self, resource: Json) -> bool:
        return all(each.holds(resource) for each in self.criteria)

    def _take(self, name: str, text: str) -> bool:
        if name == "_count":
            self.count = min(whole_number(name, text), MAX_COUNT)
        elif name == "_sort":
            self.descending, self.order = text.startswith("-"), text.removeprefix("-")
            if self.order not in (orders := _ORDERS.get(self.type, ("date", "_id"))):
                raise BadInput(f"{self.type} can be sorted by one of: {', '.join(orders)}")
        elif name == "_cursor":
            self.cursor = Cursor.of(text)
        elif name == "_total" and text in ("none", "estimate", "accurate"):
            self.total = text
        elif (chained := _CHAINED.fullmatch(name)) and self.type in FINDINGS:
            return _add(self.of_patient, "Patient", chained[1] or chained[2], text)
        elif name == "_summary":
            return text in ("count", "data", "false", "true")
        elif name not in _FORMAT_PARAMETERS:
            return _add(self.criteria, self.type, name, text)
        return True


def _add(criteria: list[Criterion], type_: str, key: str, text: str) -> bool:
    name, _, modifier = key.partition(":")
    if parameter := PARAMETERS[type_].get(name):
        criteria.append(criterion(name, modifier, parameter, text))
    return parameter is not None
