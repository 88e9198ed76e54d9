"""Applies changes to an Oxigraph store, each group of them in one transaction."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, NamedTuple

from pyoxigraph import BlankNode, Literal, NamedNode, Quad, Store

from sib.base.rdf import GraphName, Term, graph_key, graph_named

if TYPE_CHECKING:  # it imports NumPy, which a query replica does without
    from sib.core.change import Change

_BLANK = NamedNode("urn:sibilla:blank-node")


class GraphEdit(NamedTuple):
    """The part of some changes that concerns the RDF store."""

    removed: list[Quad]
    added: list[Quad]
    graphs: dict[str, bool]
    """The graphs that are created (True) or dropped (False), by key."""

    @property
    def size(self) -> int:
        return len(self.removed) + len(self.added) + len(self.graphs)


def edits_of(changes: Sequence["Change"]) -> list[GraphEdit]:
    return [
        GraphEdit(part.removed, part.added, {} if part.exists is None else {key: part.exists})
        for change in changes
        for key, part in change.parts.items()
        if part.removed or part.added or part.exists is not None
    ]


def net_edit(edits: Iterable[GraphEdit]) -> GraphEdit:
    """Merge consecutive edits into one, in which each quad's last state wins."""
    net: dict[Quad, bool] = {}
    graphs: dict[str, bool] = {}
    for edit in edits:
        net.update(dict.fromkeys(edit.removed, False))
        net.update(dict.fromkeys(edit.added, True))
        graphs.update(edit.graphs)
    removed = [quad for quad, present in net.items() if not present]
    return GraphEdit(removed, [quad for quad, present in net.items() if present], graphs)


def apply_to(store: Store, changes: Sequence["Change"]) -> None:
    """Apply changes to a store. It is idempotent, so the store may already hold some of them."""
    edits = edits_of(changes)
    if any(edit.removed or edit.graphs for edit in edits):
        apply_edit(store, net_edit(edits))
    elif edits:
        store.extend([quad for edit in edits for quad in edit.added])


def apply_edit(store: Store, edit: GraphEdit) -> None:
    removed, added, graphs = edit
    # A graph comes into being with its first quad, and adding alone is much the cheaper.
    filled = {graph_key(name) for name in {quad.graph_name for quad in added}} if graphs else ()
    if removed or not all(exists and key in filled for key, exists in graphs.items()):
        # A SPARQL update is Oxigraph's only transaction that both removes and adds.
        operations = [*_operations("DELETE", removed), *_operations("INSERT", added)]
        operations += [
            f"{'CREATE' if exists else 'DROP'} SILENT GRAPH {graph_named(key)}"
            for key, exists in graphs.items()
        ]
        store.update(";".join(operations), custom_functions={_BLANK: _blank_node})
    elif added:
        store.extend(added)


def _operations(verb: str, quads: list[Quad]) -> list[str]:
    operations = []
    parse_block: dict[GraphName, list[str]] = {}
    for quad in quads:
        triple = str(quad.triple)
        if "_:" in triple and BlankNode in (type(quad.subject), type(quad.object)):
            operations.append(_with_blank_nodes(verb, quad))
        else:
            parse_block.setdefault(quad.graph_name, []).append(triple)
    if parse_block:
        blocks = (_in_graph(graph, " .\n".join(triples)) for graph, triples in parse_block.items())
        operations.append(f"{verb} DATA {{ {' '.join(blocks)} }}")
    return operations


def _with_blank_nodes(verb: str, quad: Quad) -> str:
    """Build the update for a quad with a blank node, which only a custom function can name."""
    subject, value = (
        f'{_BLANK}("{term.value}")' if isinstance(term, BlankNode) else term
        for term in (quad.subject, quad.object)
    )
    template = _in_graph(quad.graph_name, f"?s {quad.predicate} ?o")
    return f"{verb} {{ {template} }} WHERE {{ BIND({subject} AS ?s) BIND({value} AS ?o) }}"


def _in_graph(graph: GraphName, triples: str) -> str:
    return f"GRAPH {graph} {{ {triples} }}" if isinstance(graph, NamedNode) else f"{triples} ."


def _blank_node(label: Term) -> BlankNode:
    assert isinstance(label, Literal)
    return BlankNode(label.value)
