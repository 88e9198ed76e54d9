"""Stores a space's packs, and keeps their triples in the ontology's graph."""

from dataclasses import dataclass

from pyoxigraph import NamedNode, Quad

from ontology.terms import ONTOLOGY_GRAPH
from sib.base.rdf import moved
from sib.core.packs.pack_set import PACKS, REVISION, PackSet, bundled
from sib.core.reasoning.ledger import SETTLED
from sib.core.writes.draft import Draft
from sib.core.writes.pack_effects import note_stated
from sib.errors import Conflict

_GRAPH = NamedNode(ONTOLOGY_GRAPH)


@dataclass(frozen=True)
class ReplacePacks:
    """Replaces the packs, unless somebody else has changed them since they were validated."""

    old: PackSet
    new: PackSet
    reads_graph = True
    size = 0

    def plan(self, draft: Draft) -> None:
        if (draft.state_of(PACKS) or PackSet().encoded) != self.old.encoded:
            raise Conflict("somebody else has just changed the packs: look at them, and try again")
        kept = {**bundled(), **self.new.triples}
        draft.remove(moved(quad, _GRAPH) for quad in self.old.triples if quad not in kept)
        note_stated(draft, _quads(self.new))
        draft.add(_quads(self.new))
        draft.state[SETTLED, ""] = None
        draft.state[PACKS, ""] = self.new.encoded
        draft.state[REVISION, ""] = self.new.revision.encode()


def restore_after_upgrade(draft: Draft) -> None:
    """Put the packs' triples back, if this write reloads the bundled ontology."""
    if ("ontology", "") in draft.state and (held := draft.state_of(PACKS)):
        draft.add(_quads(PackSet.decode(held)))
        draft.state[SETTLED, ""] = None


def _quads(packs: PackSet) -> list[Quad]:
    return [moved(quad, _GRAPH) for quad in packs.triples]
