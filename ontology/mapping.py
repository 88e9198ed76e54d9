"""The one mapping between typed records and RDF.

A record is a frozen dataclass. Each field is annotated with its predicate:

    value: Annotated[float, SOSA.hasSimpleResult]

`X | None` is optional, `tuple[X, ...]` has many values in no order, and a `dict` or `list` is one
JSON literal.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import MISSING, dataclass, fields
from datetime import datetime
from functools import lru_cache
from types import NoneType, UnionType
from typing import Any, ClassVar, TypeVar, dataclass_transform, get_args, get_origin, get_type_hints
from urllib.parse import quote

from pyoxigraph import NamedNode, Quad, Triple

from ontology.terms import INVENTORY_GRAPH, RDF, SIB, SOSA, Iri
from ontology.values import Codec, codec_for, spell_time

R = TypeVar("R", bound="Record")
_TYPE = NamedNode(RDF.type)


@dataclass_transform(frozen_default=True, kw_only_default=True)
def record(cls: type[R]) -> type[R]:
    """Declare a subclass of `Record`, making it a frozen dataclass with keyword-only fields.

    Args:
        cls: The class. Annotate each field with its predicate.

    Example:
        >>> from typing import Annotated
        >>> from ontology import Namespace, SubjectRecord
        >>> EX = Namespace("https://example.org/")
        >>> @record
        ... class Diet(SubjectRecord):
        ...     rdf_types = (EX.Diet,)
        ...     key = ("subject",)
        ...     kcal: Annotated[int, EX.kcal]
        >>> Diet(subject="ada", kcal=1800).graph
        'urn:sibilla:subject:ada'
    """
    return dataclass(frozen=True, kw_only=True)(cls)


@dataclass(frozen=True, kw_only=True)
class Record:
    """The base class of typed RDF resources. Publishing a record again replaces it.

    Attributes:
        rdf_types: The RDF classes that it is written with, the most specific first. Set by the
            class.
        key: The fields from which its IRI is derived. Set by the class.
        iri: Its IRI. By default it is derived from `key`.
    """

    rdf_types: ClassVar[tuple[Iri, ...]]
    key: ClassVar[tuple[str, ...]]

    iri: Iri = Iri("")  # noqa: RUF009 (a string)

    def __post_init__(self) -> None:
        if not self.iri:
            object.__setattr__(self, "iri", self._name())

    @property
    def graph(self) -> Iri:
        """The named graph that stores it: by default, the inventory."""
        return INVENTORY_GRAPH

    def _name(self) -> Iri:
        kind = Iri(self.rdf_types[0].removeprefix(str(SOSA)))
        parts = [kind, *(getattr(self, name) for name in self.key)]
        return SIB[":".join(map(_iri_part, parts))]


def _iri_part(value: object) -> str:
    if isinstance(value, datetime):
        return spell_time(value).replace(":", "").replace("-", "")
    if isinstance(value, tuple):
        return ",".join(sorted(map(_iri_part, value)))
    if isinstance(value, Iri):
        value = value.removeprefix(str(SIB))
    return "" if value is None else _escaped(str(value))


@lru_cache(maxsize=4096)
def _escaped(text: str) -> str:
    return quote(text, safe="").replace("%3A", "!")


@dataclass(frozen=True)
class _Field:
    name: str
    predicate: NamedNode
    codec: Codec
    many: bool
    optional: bool
    required: bool


_LAYOUTS: dict[type[Record], tuple[_Field, ...]] = {}


def _layout(cls: type[Record]) -> tuple[_Field, ...]:
    if cls not in _LAYOUTS:
        hints = get_type_hints(cls, include_extras=True)
        _LAYOUTS[cls] = tuple(
            _field(f.name, hints[f.name], f.default is MISSING and f.default_factory is MISSING)
            for f in fields(cls)
            if f.name != "iri"
        )
    return _LAYOUTS[cls]


def _field(name: str, hint: Any, required: bool) -> _Field:
    if not hasattr(hint, "__metadata__"):
        raise TypeError(f"the field {name!r} needs a predicate: Annotated[type, predicate]")
    kind, predicate, *codec = get_args(hint)
    optional = False
    if get_origin(kind) is UnionType:
        optional = True
        (kind,) = (option for option in get_args(kind) if option is not NoneType)
    many = get_origin(kind) is tuple
    if many:
        kind = get_args(kind)[0]
    chosen = codec[0] if codec else codec_for(kind)
    return _Field(name, NamedNode(predicate), chosen, many, optional, required)


def predicates(cls: type[Record]) -> dict[str, Iri]:
    """Return the predicate of each field of a record class, by field name."""
    return {field.name: Iri(field.predicate.value) for field in _layout(cls)}


def term_for(cls: type[Record], name: str, value: object) -> str:
    """Return a value in N-Triples syntax, as the field `name` of `cls` would store it.

    Raises:
        TypeError: If the class has no such field.
    """
    for field in _layout(cls):
        if field.name == name:
            return str(field.codec.write(value))
    raise TypeError(f"{cls.__name__} has no field {name!r}; it has {', '.join(predicates(cls))}")


def to_quads(item: Record) -> list[Quad]:
    """Convert a record to RDF quads in its graph. Fields that are None are omitted.

    Args:
        item: The record.

    Raises:
        ValueError: If a value cannot be stored, such as NaN or a time with no zone.
        TypeError: If a field has no predicate, or an unsupported type.

    Example:
        >>> from ontology import Patient
        >>> [quad.object.value for quad in to_quads(Patient(id="ada"))]
        ['urn:sibilla:Patient', 'urn:sibilla:Subject', 'ada']
    """
    node, graph = NamedNode(item.iri), NamedNode(item.graph)
    quads = [Quad(node, _TYPE, NamedNode(kind), graph) for kind in item.rdf_types]
    for field in _layout(type(item)):
        value = getattr(item, field.name)
        if value is None:
            continue
        try:
            if field.many:
                if isinstance(value, str):
                    raise TypeError(f"expected a tuple, not {value!r}")
                quads += [Quad(node, field.predicate, field.codec.write(v), graph) for v in value]
            else:
                quads.append(Quad(node, field.predicate, field.codec.write(value), graph))
        except (TypeError, ValueError) as error:
            raise ValueError(f"{type(item).__name__}.{field.name}: {error}") from error
    return quads


def from_quads(cls: type[R], iri: str, quads: Iterable[Quad | Triple]) -> R:
    """Build a record from RDF, ignoring predicates that its class does not have.

    Args:
        cls: The record class.
        iri: The record's IRI.
        quads: Quads or triples, all with `iri` as their subject.

    Raises:
        ValueError: If a required field is missing, or a value cannot be parsed.

    Example:
        >>> from ontology import Patient
        >>> ada = Patient(id="ada", name="Ada")
        >>> from_quads(Patient, ada.iri, to_quads(ada)) == ada
        True
    """
    objects: dict[NamedNode, list[str]] = defaultdict(list)
    for quad in quads:
        objects[quad.predicate].append(getattr(quad.object, "value", ""))
    values: dict[str, Any] = {}
    for field in _layout(cls):
        texts = objects.get(field.predicate)
        if texts and field.many:
            values[field.name] = tuple(map(field.codec.read, sorted(texts)))
        elif texts:
            values[field.name] = field.codec.read(texts[0])
        elif field.optional:
            values[field.name] = None
        elif field.required:
            raise ValueError(f"<{iri}> is no {cls.__name__}: it lacks {field.predicate}")
    return cls(iri=Iri(iri), **values)
