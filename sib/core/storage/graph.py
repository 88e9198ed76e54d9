"""The graph: an Oxigraph store that follows the log."""

import shutil
from collections.abc import Sequence
from pathlib import Path

from pyoxigraph import BlankNode, Literal, NamedNode, Quad, Store

from sib.base.rdf import GraphName, Node, Term, graph_key, graph_named
from sib.core.change import Change
from sib.core.storage.folder import bytes_in, write_durably

_BLANK = NamedNode("urn:sibilla:blank-node")
_MARKER = "FLUSHED"
"""The file that records the last flushed change, and the number of the store in use."""


class Graph:
    """The RDF store.

    After a crash it holds every change up to `flushed_seq`, and some later ones.
    """

    def __init__(self, path: Path) -> None:
        path.mkdir(exist_ok=True)
        self._path = path
        said = (path / _MARKER).read_text() if (path / _MARKER).exists() else "0 0"
        self.flushed_seq, self._generation = map(int, said.split())
        self._remove_other_stores()
        self.store = Store(path / f"store-{self._generation}")
        self.names = {graph_key(name) for name in self.store.named_graphs()}
        self.removed_since_compaction = 0

    @property
    def size_bytes(self) -> int:
        """The store's size on disk."""
        return bytes_in(self._path.glob(f"store-{self._generation}/*"))

    def contains(self, quad: Quad) -> bool:
        return quad in self.store

    def describe(self, node: Node, graph: GraphName | None = None) -> list[Quad]:
        return list(self.store.quads_for_pattern(node, None, None, graph))

    def describes(self, node: Node, graph: GraphName) -> bool:
        return next(self.store.quads_for_pattern(node, None, None, graph), None) is not None

    def has_graph(self, key: str) -> bool:
        return not key or key in self.names

    def apply(self, changes: Sequence[Change]) -> None:
        """Apply changes in one transaction, so that a query sees all of them or none."""
        apply_to(self.store, changes)
        for change in changes:
            for key, part in change.parts.items():
                if part.exists is not None:
                    (self.names.add if part.exists else self.names.discard)(key)
                self.removed_since_compaction += len(part.removed)

    def flush(self, seq: int) -> None:
        """Make the applied changes up to `seq` durable."""
        self.store.flush()
        self.mark(seq)

    def mark(self, seq: int) -> None:
        write_durably(self._path / _MARKER, f"{seq} {self._generation}\n")
        self.flushed_seq = seq

    def compact(self) -> None:
        """Compact the store.

        Until then, a value that was replaced many times is slow to look up.
        """
        self.removed_since_compaction = 0
        self.store.flush()
        self.store.optimize()

    def link_into(self, path: Path, seq: int) -> None:
        """Copy the graph's folder quickly, by hard links."""
        path.mkdir()
        self.store.backup(path / "store-0")
        write_durably(path / _MARKER, f"{seq} 0\n")

    def copy(self) -> Store:
        """Copy the current quads into a new store, for `replace`."""
        self._remove_other_stores()
        fresh = Store(self._path / f"store-{self._generation + 1}")
        try:
            fresh.bulk_extend(self.store)
        except OSError:
            self._remove_other_stores()  # or half a copy would keep the disk full
            raise
        return fresh

    def replace(self, fresh: Store, seq: int) -> None:
        fresh.flush()
        write_durably(self._path / _MARKER, f"{seq} {self._generation + 1}\n")
        self.store, self.flushed_seq, self._generation = fresh, seq, self._generation + 1
        self._remove_other_stores()

    def close(self) -> None:
        del self.store

    def _remove_other_stores(self) -> None:
        for path in self._path.glob("store-*"):
            if path.name != f"store-{self._generation}":
                shutil.rmtree(path)


def apply_to(store: Store, changes: Sequence[Change]) -> None:
    """Apply changes to a store. It is idempotent, so the store may already hold some of them."""
    parts = [part for change in changes for part in change.parts.values()]
    if not any(part.removed or part.exists is not None for part in parts):
        if added := [quad for part in parts for quad in part.added]:
            store.extend(added)
        return
    net: dict[Quad, bool] = {}
    graphs: dict[str, bool] = {}
    for change in changes:
        for key, part in change.parts.items():
            net.update(dict.fromkeys(part.removed, False))
            net.update(dict.fromkeys(part.added, True))
            if part.exists is not None:
                graphs[key] = part.exists
    removed = [quad for quad, present in net.items() if not present]
    added = [quad for quad, present in net.items() if present]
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
