"""What is recorded beside each graph in the state store: which triples are concluded, and why.

The entries are written in the same change as the triples, and erased with their graph.
"""

from typing import Any, Protocol

from pyoxigraph import Quad

from sib.base import wire
from sib.base.rdf import GraphName, Term, graph_key, load_quads, moved
from sib.core.storage.state import StateStore

PREFIX = "packs/"
SETTLED = "packs/settled"
"""The revision of the packs with which all stored data has been brought into line."""
CONCLUDED, SUPPORTED, OUTPUT, FINDINGS, SUSPENDED = (
    f"{PREFIX}{kind}/" for kind in ("concluded", "supported", "output", "findings", "suspended")
)


class State(Protocol):
    """The state store under pending changes, as an `Overlay` has it."""

    state: dict[tuple[str, str], bytes | None]

    def state_of(self, key: str, graph: str = "") -> bytes | None: ...


class Ledger:
    """One graph's entries. Each kind maps a text to a value:

    CONCLUDED  a triple that nobody stated: True
    SUPPORTED  a triple: the OUTPUT entries that hold it
    OUTPUT     a query rule's id and a focus node: the triples that it gave
    FINDINGS   a focus node: by shape, the severity and message of each result
    SUSPENDED  a query rule's id: why it is no longer run in this graph
    """

    def __init__(self, state: State, graph: GraphName) -> None:
        self._state = state
        self._graph = graph_key(graph)

    def get(self, kind: str, text: str) -> Any:
        held = self._state.state_of(self.key(kind, text), self._graph)
        return None if held is None else wire.unpack(held)

    def put(self, kind: str, text: str, value: object) -> None:
        """Set an entry; or delete it, if the value is empty."""
        self._state.state[self.key(kind, text), self._graph] = wire.pack(value) if value else None

    def is_concluded(self, quad: Quad) -> bool:
        return self.get(CONCLUDED, str(quad.triple)) is not None

    def mark(self, quad: Quad, *, concluded: bool) -> None:
        self.put(CONCLUDED, str(quad.triple), concluded)

    def stored(self, kind: str, store: StateStore) -> list[str]:
        """Return the texts of the stored entries of a kind, other than SUPPORTED."""
        prefix = self.key(kind, "")
        return [key.removeprefix(prefix) for key, _, _ in store.scan(prefix)]

    def key(self, kind: str, text: str) -> str:
        # The keys are in order: supports are looked up across graphs, and the rest by graph.
        return f"{kind}{text} " if kind == SUPPORTED else f"{kind}{self._graph} {text}"


def graphs_supporting(triple: Quad, store: StateStore) -> list[str]:
    return [graph for _, graph, _ in store.scan(f"{SUPPORTED}{triple.triple} ")]


def parse_triple(text: str, graph: GraphName) -> Quad:
    return moved(load_quads(f"{text} .".encode())[0], graph)


def parse_term(text: str) -> Term:
    return load_quads(f"<urn:s> <urn:p> {text} .".encode())[0].object
