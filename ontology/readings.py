"""What the ontology says of a property's readings: their names, possible range and states."""

import math
from typing import NamedTuple

from ontology.documents import cache_per_ontology, stated
from ontology.properties import Property, properties
from ontology.terms import RDF, RDFS, SIB, Namespace

SKOS = Namespace("http://www.w3.org/2004/02/skos/core#")


class State(NamedTuple):
    """A named value, such as `open`. Readings store its number.

    Attributes:
        value: The number.
        label: The name that people see.
        other_names: What devices and files may call it.
    """

    value: int
    label: str
    other_names: tuple[str, ...]


def is_bundled(iri: str) -> bool:
    """Return whether a term is Sibilla's own. A pack cannot declare one in that namespace."""
    return iri.startswith(str(SIB))


def is_true(iri: str, predicate: str) -> bool:
    """Return whether the ontology gives a term the value `true` for a predicate."""
    return not {"true", "1"}.isdisjoint(stated(iri, predicate))


@cache_per_ontology
def is_continuous(iri: str) -> bool:
    """Return whether a property is monitored continuously. Other samples are spot readings."""
    return is_true(iri, SIB.continuous)


def charted_properties() -> list[Property]:
    """Return the properties that people and hospitals see: vital signs, and all of the packs'."""
    return [known for known in properties().values() if known.vital or not is_bundled(known.iri)]


def name_key(name: str) -> str:
    """Return a name as it is compared: in lower case, with single spaces for underscores."""
    return " ".join(name.replace("_", " ").lower().split())


def names_of(iri: str) -> list[str]:
    """Return the keys of a property's labels, without a part in brackets, and other names."""
    labels = (label.partition(" (")[0] for label in stated(iri, RDFS.label))
    return [name_key(name) for name in (*labels, *stated(iri, SKOS.altLabel))]


@cache_per_ontology
def possible_range(iri: str) -> tuple[float, float]:
    """Return the least and the greatest value that can be a measurement."""
    above = (math.nextafter(float(each), math.inf) for each in stated(iri, SIB.possibleAbove))
    least = max((*map(float, stated(iri, SIB.possibleFrom)), *above), default=-math.inf)
    return least, min(map(float, stated(iri, SIB.possibleTo)), default=math.inf)


@cache_per_ontology
def states(iri: str) -> dict[float, State]:
    """Return a property's states by value; none if it is a quantity."""
    found = (
        State(
            int(stated(node, RDF.value)[0]),
            stated(node, RDFS.label)[0],
            (*stated(node, RDFS.label)[1:], *stated(node, SKOS.altLabel)),
        )
        for node in stated(iri, SIB.hasState)
    )
    return {state.value: state for state in sorted(found)}


def parse_state(iri: str, given: object) -> float:
    """Return the value of the state with this name, or else this number. Raise `ValueError`."""
    text, known = name_key(str(given)), states(iri).values()
    for state in known:
        if text in map(name_key, (state.label, *state.other_names)):
            return state.value
    for state in known:
        if text in (str(state.value), f"{state.value}.0"):
            return state.value
    listed = ", ".join(state.label for state in known)
    raise ValueError(f"{properties()[iri].label} cannot be {str(given)[:40]!r}: use {listed}")


def spell_reading(iri: str, value: float) -> str:
    """Return a reading in words: its state's label, or its number and unit."""
    if state := states(iri).get(value):
        return state.label
    return f"{value:g} {properties()[iri].symbol}".rstrip()
