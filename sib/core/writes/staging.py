"""Steps that stage a large import's samples in small parts, and then commit it in one write.

The parts are entries of the state store, in the subject's graph, so no reader sees them and erasure
reaches them. Once committed, the broker adds them one by one, between other writes.

    staged/KEY/N   one part: chunks, each with its stream
    import/KEY     the import's `Progress`
"""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from ontology import Origin
from sib.base import wire
from sib.base.rdf import named_node
from sib.core.change import Samples
from sib.core.grants import Grant, Role
from sib.core.log.base import digest
from sib.core.writes.draft import Draft
from sib.errors import BadInput, Conflict

STAGED, IMPORT = "staged/", "import/"


class Progress(NamedTuple):
    updated: int
    """When a part was last staged, in microseconds since 1970."""
    staged: int = 0
    added: int = 0
    grant: list[Any] | None = None
    """The importer's, once it is committed."""
    origin: str = Origin.IMPORT.value
    error: str | None = None

    @classmethod
    def unpack(cls, data: bytes | None) -> Self | None:
        return None if data is None else cls(*wire.unpack(data))


def import_key(grant: Grant, id_: str) -> str:
    """Return the key of a client's import. No other credential can name it."""
    return digest(f"{grant.name}\n{id_}").hex()


def part_key(key: str, number: int) -> str:
    return f"{STAGED}{key}/{number:09}"


@dataclass(frozen=True)
class _ImportStep:
    key: str
    graph: str
    reads_graph = False

    def _progress(self, draft: Draft) -> Progress | None:
        draft.grant.require(Role.CLINICIAN, Role.PROCESSOR)
        draft.writable(named_node(self.graph))
        return Progress.unpack(draft.state_of(IMPORT + self.key, self.graph))

    def _save(self, draft: Draft, progress: Progress | None) -> None:
        draft.state[IMPORT + self.key, self.graph] = progress and wire.pack(progress)


@dataclass(frozen=True)
class StagePart(_ImportStep):
    chunks: list[Samples]
    now: int

    @property
    def size(self) -> int:
        return 1 + sum(len(each.data) for each in self.chunks) // 1024

    def plan(self, draft: Draft) -> None:
        progress = self._progress(draft) or Progress(self.now)
        if progress.grant:
            raise Conflict("the import is already committed: start another")
        part = [(str(each.chunk.stream), each.data) for each in self.chunks]
        draft.state[part_key(self.key, progress.staged), self.graph] = wire.pack(part)
        self._save(draft, progress._replace(updated=self.now, staged=progress.staged + 1))


@dataclass(frozen=True)
class CommitImport(_ImportStep):
    """From this write on, the import will be completed whatever happens to its client."""

    parts: int
    size = 1

    def plan(self, draft: Draft) -> None:
        progress = self._progress(draft)
        if not progress or progress.grant or progress.added or progress.staged != self.parts:
            raise BadInput("the import's parts have expired or were erased: import the file again")
        self._save(draft, progress._replace(grant=draft.grant.pack(), origin=draft.origin.value))


@dataclass(frozen=True)
class CancelImport(_ImportStep):
    """Marks an uncommitted import as expired, so that the broker deletes its parts."""

    size = 1

    def plan(self, draft: Draft) -> None:
        if (progress := self._progress(draft)) and not progress.grant:
            self._save(draft, progress._replace(updated=0))


@dataclass(frozen=True)
class TakePart:
    """Deletes the next part. Of two brokers that take the same one, only the first succeeds."""

    key: str
    graph: str
    before: Progress
    error: str | None = None
    reads_graph = False
    size = 1

    def plan(self, draft: Draft) -> None:
        entry, before = (IMPORT + self.key, self.graph), self.before
        if Progress.unpack(draft.state_of(*entry)) != before:
            raise Conflict("the import has moved on")
        after = before._replace(added=before.added + 1, error=before.error or self.error)
        draft.state[part_key(self.key, before.added), self.graph] = None
        is_over = after.added >= after.staged and not after.error
        draft.state[entry] = None if is_over else wire.pack(after)
