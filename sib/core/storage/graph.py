"""The graph: an Oxigraph store that follows the log."""

import shutil
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from pyoxigraph import Quad, Store

from sib.base.rdf import GraphName, Node, graph_key
from sib.core.change import Change
from sib.core.storage.change_feed import ChangeFeed
from sib.core.storage.checkpoint import MANIFEST, Checkpoint, FileSums
from sib.core.storage.folder import bytes_in
from sib.core.storage.graph_edits import apply_to


class Graph:
    """The RDF store.

    It works on a clone of its last checkpoint, and a start makes a new clone. So nothing depends on
    RocksDB's write-ahead files, whose damage it would not report.
    """

    def __init__(self, path: Path) -> None:
        path.mkdir(exist_ok=True)
        self._path = path
        self._working = path / "working-0"
        is_new = not (path / MANIFEST).exists()
        self.checkpoint = Checkpoint(0, 0, {}) if is_new else Checkpoint.read(path)
        self._known_files: FileSums = self.checkpoint.files
        self.flushed_seq = self.checkpoint.seq
        self._remove("working-*")
        if is_new:
            self._remove("store-*")
        else:
            self.checkpoint.clone(path, self._working)
        self.store = Store(self._working)
        self.names = {graph_key(name) for name in self.store.named_graphs()}
        self.removed_since_compaction = 0
        self.feed = ChangeFeed()
        self.recorded: list[Change] | None = None
        """While it is a list, every applied change is added to it."""
        if is_new:
            self.flush(0)

    @property
    def store_path(self) -> Path:
        return self._working

    @property
    def size_bytes(self) -> int:
        """The store's size on disk."""
        return bytes_in(self._working.glob("*"))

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
        if self.recorded is not None:
            self.recorded += changes
        for change in changes:
            for key, part in change.parts.items():
                if part.exists is not None:
                    (self.names.add if part.exists else self.names.discard)(key)
                self.removed_since_compaction += len(part.removed)

    def flush(self, seq: int) -> None:
        """Make the applied changes up to `seq` durable, in a new checkpoint."""
        number = self.checkpoint.number + 1
        self._remove("store-*", but=self.checkpoint.folder)
        self.store.flush()
        self.store.backup(self._path / f"store-{number}")
        self.checkpoint = Checkpoint.record(self._path, seq, number, self._known_files)
        self.flushed_seq, self._known_files = seq, self.checkpoint.files
        self._remove("store-*", but=self.checkpoint.folder)

    def mark(self, seq: int) -> None:
        """Keep the log from `seq` on, although the checkpoint holds later changes."""
        self.flushed_seq = seq

    def compact(self) -> None:
        """Compact the store.

        Until then, a value that was replaced many times is slow to look up.
        """
        self.removed_since_compaction = 0
        self.store.flush()
        self.store.optimize()
        self.feed.epoch += 1
        self.flush(self.flushed_seq)  # or the last checkpoint would keep the old files

    def link_into(self, path: Path, seq: int) -> Callable[[], object]:
        """Copy the graph's folder quickly, by hard links.

        Return the function that writes the copy's manifest, which writes need not wait for.
        """
        path.mkdir()
        self.store.backup(path / "store-0")
        return partial(Checkpoint.record, path, seq, 0, self._known_files)

    def open_replacement(self, folder: Path) -> Store:
        """Move a store into the graph's folder and open it, for `replace`."""
        self.remove_unused()
        return Store(folder.rename(self._next_working))

    def replace(self, fresh: Store) -> None:
        """Switch to the replacement. The old data stays on disk until the next flush."""
        self.store, self._working, self._known_files = fresh, self._next_working, {}

    def remove_unused(self) -> None:
        self._remove("working-*", but=self._working.name)

    def close(self) -> None:
        del self.store
        shutil.rmtree(self._working, ignore_errors=True)

    @property
    def _next_working(self) -> Path:
        return self._path / f"working-{int(self._working.name.removeprefix('working-')) + 1}"

    def _remove(self, pattern: str, but: str = "") -> None:
        for path in self._path.glob(pattern):
            if path.name != but:
                shutil.rmtree(path)
