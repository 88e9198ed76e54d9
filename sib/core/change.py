"""The change that a write makes, as concrete quads, samples and state. It is what the log holds."""

from dataclasses import dataclass, field
from typing import NamedTuple, Self

from pyoxigraph import Quad

from ontology import Origin
from sib.base import wire
from sib.base.rdf import dump_quads, load_quads
from sib.base.samples import Chunk, decode


class LogPosition(NamedTuple):
    """A change's position in the log. Its arrival time distinguishes it from another log's."""

    seq: int = 0
    arrival: int = 0


class Samples:
    """A chunk with its encoding, which goes unchanged from the client to the log and the stores."""

    __slots__ = ("chunk", "data", "first", "last")

    def __init__(self, chunk: Chunk, data: bytes) -> None:
        self.chunk, self.data, micros = chunk, data, chunk.micros
        self.first: int = micros.item(0)
        self.last: int = micros.item(-1)


@dataclass(slots=True)
class GraphChange:
    """What a change does to one graph, and so to one subject.

    It is exact: each removed quad was there and each added one was not. So it can be undone.
    """

    removed: list[Quad] = field(default_factory=list)
    added: list[Quad] = field(default_factory=list)
    samples: list[Samples] = field(default_factory=list)
    state: dict[str, bytes | None] = field(default_factory=dict)
    """Entries of the state store to set or, with None, to delete. SPARQL never shows them."""
    exists: bool | None = None
    """True when the change creates the graph, False when it drops it."""
    expired: dict[str, int] | None = None
    """Set by retention: for each stream, the time before which samples are dropped."""
    erased: bool = False
    """Whether the subject is erased, which also drops its events from processors' inboxes."""


@dataclass(slots=True)
class Tick:
    """Live samples of one value, each newer than all that its stream holds."""

    streams: list[int] = field(default_factory=list)
    """Each sample's stream, by its id in the signal store, which is the same on every broker."""
    rows: bytearray = field(default_factory=bytearray)
    """Each sample's time and value."""
    graphs: set[str] = field(default_factory=set)
    """The streams' graphs, for the audit trail. They are not logged."""


@dataclass(slots=True)
class Change:
    parts: dict[str, GraphChange]
    """By graph; the default graph's key is empty."""
    arrival: int = 0
    origin: Origin = Origin.LIVE
    author: str = ""
    tick: Tick | None = None
    """The samples of many writes at once. A change that has a tick has no parts."""
    is_format_1: bool = False
    """Whether it was logged in format 1, whose checkpoints count on an event for every chunk."""

    @property
    def removed(self) -> list[Quad]:
        return [quad for part in self.parts.values() for quad in part.removed]

    @property
    def added(self) -> list[Quad]:
        return [quad for part in self.parts.values() for quad in part.added]

    @property
    def size(self) -> int:
        """Roughly the work of applying it, in quads."""
        size = len(self.tick.streams) // 16 if self.tick else 0
        for part in self.parts.values():
            size += len(part.removed) + len(part.added)
            for samples in part.samples:
                size += 1 + len(samples.data) // 256
        return size

    def undone(self) -> "Change":
        """Return the inverse change, for the graph only."""
        return Change(
            {
                graph: GraphChange(part.added, part.removed, exists=_opposite(part.exists))
                for graph, part in self.parts.items()
            }
        )

    def encode(self) -> bytes:
        parts = {
            graph: (
                dump_quads(part.removed) if part.removed else b"",
                dump_quads(part.added) if part.added else b"",
                [(each.chunk.stream, each.data) for each in part.samples],
                part.state,
                part.exists,
                part.expired,
                part.erased,
            )
            for graph, part in self.parts.items()
        }
        tick = (self.tick.streams, self.tick.rows) if self.tick else None
        return wire.pack((self.arrival, self.origin.value, self.author, parts, tick))

    @staticmethod
    def arrival_in(data: bytes) -> int:
        return int(wire.unpack(data)[0])

    @classmethod
    def decode(cls, data: bytes) -> Self:
        arrival, origin, author, packed, *added = wire.unpack(data)
        parts = {
            graph: GraphChange(
                load_quads(removed),
                load_quads(added),
                [Samples(decode(stream, chunk), chunk) for stream, chunk in samples],
                *rest,
            )
            for graph, (removed, added, samples, *rest) in packed.items()
        }
        tick = Tick(added[0][0], bytearray(added[0][1])) if added and added[0] else None
        return cls(parts, arrival, Origin(origin), author, tick, is_format_1=not added)


def _opposite(exists: bool | None) -> bool | None:
    return None if exists is None else not exists
