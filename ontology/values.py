"""How each Python type is written as an RDF term, and read back."""

import json
import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, date, datetime
from enum import StrEnum
from typing import Any, get_origin

from pyoxigraph import Literal, NamedNode

from ontology.geometry import Area, Point
from ontology.terms import GEO, RDF, XSD, Iri, subject_id, subject_iri

Term = NamedNode | Literal


@dataclass(frozen=True)
class Codec:
    """Converts between one Python type and RDF.

    Attributes:
        write: Converts a value to an RDF term.
        read: Parses a term's text into a value.
    """

    write: Callable[[Any], Term]
    read: Callable[[str], Any]


def _typed(datatype: str, format_: Callable[[Any], str], read: Callable[[str], Any]) -> Codec:
    node = NamedNode(datatype)
    return Codec(lambda value: Literal(format_(value), datatype=node), read)


def _format_float(value: float) -> str:
    if not math.isfinite(value):
        raise ValueError(f"{value} is not a measurement: leave a missing value out")
    return repr(float(value)).removesuffix(".0")


def _format_int(value: int) -> str:
    if int(value) != value:
        raise ValueError(f"{value!r} is not a whole number")
    return str(int(value))


def spell_time(moment: datetime) -> str:
    """Format a time as canonical xsd:dateTime in UTC. Raise `ValueError` if it is naive."""
    if moment.utcoffset() is None:
        raise ValueError(f"{moment} has no time zone: give it a tzinfo, such as datetime.UTC")
    text = moment.astimezone(UTC).isoformat()[:-6]
    return (text.rstrip("0") if moment.microsecond else text) + "Z"


def _read_time(text: str) -> datetime:
    moment = datetime.fromisoformat(text)
    return moment if moment.tzinfo is None else moment.astimezone(UTC)


def _format_json(value: object) -> str:
    return json.dumps(
        value, sort_keys=True, separators=(",", ":"), allow_nan=False, default=_plain_json
    )


def _plain_json(value: Any) -> object:
    if hasattr(value, "tolist"):
        return value.tolist()
    raise TypeError(f"a {type(value).__name__} cannot be written as JSON")


def _text(value: str) -> Literal:
    if not isinstance(value, str):
        raise TypeError(f"expected text, not {value!r}")
    return Literal(value)


def _read_wkt(text: str) -> Point | Area:
    return Point.from_wkt(text) if re.match(r"\s*POINT", text, re.I) else Area.from_wkt(text)


SUBJECT = Codec(lambda id_: NamedNode(subject_iri(id_)), lambda iri: subject_id(iri) or iri)
_JSON = _typed(RDF.JSON, _format_json, json.loads)
_WKT = _typed(GEO.wktLiteral, lambda shape: shape.wkt, _read_wkt)
# Subclasses come before their bases, because `to_term` uses the first match.
_CODECS: dict[type, Codec] = {
    Iri: Codec(NamedNode, Iri),
    str: Codec(_text, str),
    bool: _typed(XSD.boolean, lambda v: "true" if v else "false", lambda t: t in ("true", "1")),
    int: _typed(XSD.integer, _format_int, int),
    float: _typed(XSD.double, _format_float, float),
    datetime: _typed(XSD.dateTime, spell_time, _read_time),
    date: _typed(XSD.date, date.isoformat, lambda text: date.fromisoformat(text[:10])),
    Point: _WKT,
    Area: _WKT,
    dict: _JSON,
    list: _JSON,
}
_READERS: dict[str, Callable[[str], Any]] = {
    XSD.boolean: _CODECS[bool].read,
    XSD.integer: int,
    XSD.double: float,
    XSD.float: float,
    XSD.decimal: float,
    XSD.dateTime: _read_time,
    XSD.date: _CODECS[date].read,
    GEO.wktLiteral: _read_wkt,
    RDF.JSON: json.loads,
}


def codec_for(kind: Any) -> Codec:
    """Return the codec for a field's type. Raise `TypeError` if it is unsupported."""
    kind = get_origin(kind) or kind
    if issubclass(kind, StrEnum):
        return Codec(lambda value: Literal(kind(value).value), kind)
    if kind not in _CODECS:
        raise TypeError(f"a record's field cannot be of type {kind.__name__}")
    return _CODECS[kind]


def to_term(value: object) -> Term:
    """Convert a Python value to an RDF term. Raise `TypeError` if it has no RDF form."""
    if isinstance(value, NamedNode | Literal):
        return value
    for kind, codec in _CODECS.items():
        if isinstance(value, kind):
            return codec.write(value)
    if hasattr(value, "item"):  # a NumPy scalar
        return to_term(value.item())
    raise TypeError(f"a {type(value).__name__} has no RDF form: {value!r}")


def from_literal(text: str, datatype: str | None) -> Any:
    """Convert a literal to a Python value. An unknown or invalid one stays text."""
    try:
        return _READERS.get(datatype or "", str)(text)
    except ValueError:
        return text
