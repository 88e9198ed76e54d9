"""The graph: an Oxigraph store that follows the log."""

import shutil
from collections.abc import Sequence
from pathlib import Path

from pyoxigraph import Quad, Store

from sib.base.rdf import GraphName, Node, graph_key
from sib.core.change import Change
from sib.core.storage.change_feed import ChangeFeed
from sib.core.storage.folder import bytes_in, write_durably
from sib.core.storage.graph_edits import apply_to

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
        self.feed = ChangeFeed()

    @property
    def store_path(self) -> Path:
        return self._path / f"store-{self._generation}"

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
        with self.feed.applying(changes):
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
        self.feed.epoch += 1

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
