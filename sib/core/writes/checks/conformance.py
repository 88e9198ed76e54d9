"""Refuses a write that would violate the ontology's shapes or the rules on graphs."""

import re
from collections.abc import Iterator
from datetime import datetime
from functools import partial
from itertools import chain

from pyoxigraph import NamedNode, Quad

from ontology import PROV, QUDT, SIB, SOSA, Origin, properties, subject_id, subject_iri
from ontology.documents import compact
from ontology.records import time_zone
from ontology.terms import SUBJECT_PREFIX, UNASSIGNED_GRAPH
from sib.base.clock import from_micros
from sib.base.rdf import TYPE, GraphName, Node, graph_key, text_of
from sib.base.samples import MOST_AHEAD
from sib.core.writes.draft import Draft
from sib.core.writes.pack_changes import restore_after_upgrade
from sib.core.writes.pack_effects import apply_packs
from sib.core.writes.shapes import Description, Shapes, by_predicate
from sib.errors import BadInput, ShapeViolation

_MOST_REPORTED = 5
_PLAIN_SUBJECT = re.compile(rf"{SUBJECT_PREFIX}[\w.~-]+", re.ASCII)
_UNIT, _ZONE, _ID = (NamedNode(iri) for iri in (QUDT.hasUnit, SIB.timeZone, SIB.id))
_SUBJECT_KINDS = {NamedNode(SIB.Patient), NamedNode(SIB.Station)}
_TIME, _SOURCE = NamedNode(SOSA.resultTime), NamedNode(PROV.wasDerivedFrom)
_PROPERTY_LINKS = (NamedNode(SOSA.observedProperty), NamedNode(SIB.property))


def check(draft: Draft, shapes: Shapes) -> None:
    """Add what the packs conclude from the write, and raise `ShapeViolation` if it is refused."""
    restore_after_upgrade(draft)
    of_packs = apply_packs(draft)
    if problems := bundled_violations(draft, shapes) + of_packs:
        listed = "; ".join(problems[:_MOST_REPORTED])
        raise ShapeViolation(f"the write breaks the ontology's shapes and was not made. {listed}")


def bundled_violations(draft: Draft, shapes: Shapes) -> list[str]:
    """Return the first few violations of the bundled shapes and of the rules on graphs."""
    problems: list[str] = []
    dates: list[Quad] = []
    for node, graph in draft.resources:
        said = by_predicate(draft.describe(node, graph))
        if said:
            found = [
                *shapes.violations(said),
                *_misplaced(node, graph, said),
                *_mismatched(node, said),
            ]
            if found and not (
                draft.grant.may_read(key := graph_key(graph)) or key == UNASSIGNED_GRAPH
            ):
                problems.append("a conclusion outside your grant would break them")
            else:
                problems += [f"{node}: {problem}" for problem in found]
            if _TIME in said and _SOURCE not in said:
                dated = (Quad(node, _TIME, time, graph) for time in said[_TIME])
                dates += (quad for quad in dated if quad in draft.added.get(node, ()))
        if len(problems) >= _MOST_REPORTED:
            break
    if dates and draft.origin is not Origin.REPLAY:  # which may run faster than the clock
        draft.on_arrival.append(partial(_refuse_future, dates))
    return problems


def _refuse_future(dates: list[Quad], arrival: int) -> None:
    latest = from_micros(arrival + MOST_AHEAD)
    for quad in dates:
        text = text_of(quad.object)
        try:
            ahead = datetime.fromisoformat(text) > latest
        except (ValueError, TypeError):  # no time zone, or a year that Python cannot hold
            ahead = bool(re.match(r"\d{5,}-", text))
        if ahead:
            raise BadInput(
                f"the reading {quad.subject} is dated {text}, over a day in the future, so the "
                "write was not made: correct its date, or the clock of the device"
            )


def _misplaced(node: Node, graph: GraphName, said: Description) -> Iterator[str]:
    """Report a subject mentioned outside its own graph. Access, export and erasure rely on this."""
    for term in chain((node,), *said.values()):
        if isinstance(term, NamedNode) and term.value.startswith(SUBJECT_PREFIX) and term != graph:
            yield f"it mentions {term}, so it belongs in the graph {term}, and not in {graph}"
    if not _PLAIN_SUBJECT.fullmatch(text_of(graph)) and _is_misspelled(text_of(graph)):
        yield f"{graph} is no subject's IRI: percent-encode all but letters, digits and -._~"


def _mismatched(node: Node, said: Description) -> Iterator[str]:
    """Report what SHACL Core cannot express: wrong units, unknown zones and inconsistent ids."""
    for unit in said.get(_UNIT, ()):
        for link in _PROPERTY_LINKS:
            for measured in said.get(link, ()):
                known = properties().get(text_of(measured))
                if known and known.unit != text_of(unit):
                    yield f"{compact(known.iri)} is stored in {compact(known.unit)}: convert it"
    for zone in said.get(_ZONE, ()):
        try:
            time_zone(text_of(zone))
        except ValueError as error:
            yield str(error)
    for id_ in said.get(_ID, ()):
        if _SUBJECT_KINDS.issubset(said.get(TYPE, ())):
            yield "one id cannot be both a patient's and a station's: choose another"
        if subject_id(text_of(node)) not in (None, text_of(id_)):
            yield f"sib:id must be {subject_id(text_of(node))!r}, as in its IRI"


def _is_misspelled(graph: str) -> bool:
    try:
        return (name := subject_id(graph)) is not None and subject_iri(name) != graph
    except ValueError:
        return True
