"""Finds the faults in a set of packs, so that nothing in them is silently ignored.

To validate more, write a function that yields `packs.error(triple or term, message)`, and add it
to `VALIDATORS`.
"""

from collections.abc import Callable, Iterable, Iterator
from difflib import get_close_matches

from pyoxigraph import NamedNode

from ontology.terms import ONTOLOGY_GRAPH, PREFIXES, QUDT, RDFS, SIB, SOSA, SUBJECT_PREFIX
from sib.base.rdf import TYPE, text_of
from sib.core.packs.declarations import declarations_are_usable
from sib.core.packs.pack import OWL
from sib.core.packs.pack_set import PackError, PackSet, bundled

Validator = Callable[[PackSet], Iterable[PackError]]

_REQUIRED_OF_PROPERTIES = (RDFS.label, QUDT.hasUnit, QUDT.symbol)
_SINGLE_OF_PROPERTIES = (QUDT.hasUnit, QUDT.symbol, QUDT.ucumCode)


def _no_subjects(packs: PackSet) -> Iterator[PackError]:
    for quad in packs.triples:
        if any(SUBJECT_PREFIX in text_of(term) for term in quad):
            yield packs.error(quad, "everyone can read a pack, so it may not mention a subject")


def _imports_are_present(packs: PackSet) -> Iterator[PackError]:
    present = (ONTOLOGY_GRAPH, *PREFIXES.values(), *(pack.iri for pack in packs.packs.values()))
    for quad in packs.using(OWL.imports):
        if text_of(quad.object).rstrip("/#") not in {iri.rstrip("/#") for iri in present}:
            yield packs.error(
                quad, f"it imports {quad.object}, and nothing is fetched: that must be a pack too"
            )


def _own_terms_exist(packs: PackSet) -> Iterator[PackError]:
    known = {text_of(term) for quad in bundled() for term in quad}
    for quad in packs.triples:
        for term in (quad.subject, quad.predicate, quad.object):
            iri = term.value if isinstance(term, NamedNode) else ""
            name = iri.removeprefix(str(SIB))
            if name != iri and name and ":" not in name and iri not in known:
                own = [each.removeprefix(str(SIB)) for each in known if each.startswith(str(SIB))]
                close = get_close_matches(name, own, 1)
                fix = f"did you mean sib:{close[0]}?" if close else "use a namespace of your own"
                yield packs.error(quad, f"sib:{name} is not in Sibilla's vocabulary: {fix}")


def _properties_are_described(packs: PackSet) -> Iterator[PackError]:
    for node in dict.fromkeys(quad.subject for quad in packs.triples):
        kinds = set(map(text_of, packs.values(node, TYPE.value)))
        if SOSA.ObservableProperty not in kinds:
            if SIB.VitalSign in kinds:
                yield packs.error(node, "a sib:VitalSign must also be a sosa:ObservableProperty")
            continue
        if not isinstance(node, NamedNode):
            yield packs.error(node, "an observable property needs an IRI")
        for predicate in _REQUIRED_OF_PROPERTIES:
            if not packs.values(node, predicate):
                missing = packs.shown(NamedNode(predicate))
                yield packs.error(node, f"the property {packs.shown(node)} needs a {missing}")
        for predicate in _SINGLE_OF_PROPERTIES:
            packs.value(node, predicate)


VALIDATORS: list[Validator] = [
    _no_subjects,
    _imports_are_present,
    _own_terms_exist,
    _properties_are_described,
    declarations_are_usable,
]


def faults_in(packs: PackSet, *more: Validator) -> list[str]:
    """Return the messages of every validator. One that raises `PackError` ends with it."""
    faults: list[PackError] = []
    for validator in (*VALIDATORS, *more):
        try:
            faults.extend(validator(packs))
        except PackError as error:
            faults.append(error)
    return list(dict.fromkeys(map(str, faults)))
