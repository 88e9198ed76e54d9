"""A ground change: what every write becomes before it is logged."""

from dataclasses import dataclass, field
from typing import NamedTuple, Self

from pyoxigraph import Quad

from ontology import Origin
from sib import wire
from sib.core.rdf import dump_quads, load_quads
from sib.samples import Chunk, decode


class Place(NamedTuple):
    """A change's place in the log. Its arrival tells it from that of another log."""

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
class Part:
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
    """Set when this is retention's work: for each stream, the time before which samples go."""
    erased: bool = False
    """Whether the events that wait for processors go too."""


@dataclass(slots=True)
class Change:
    parts: dict[str, Part]
    """By graph; the default graph's key is empty."""
    arrival: int = 0
    origin: Origin = Origin.LIVE
    author: str = ""

    @property
    def removed(self) -> list[Quad]:
        return [quad for part in self.parts.values() for quad in part.removed]

    @property
    def added(self) -> list[Quad]:
        return [quad for part in self.parts.values() for quad in part.added]

    @property
    def size(self) -> int:
        """Roughly the work of applying it, in quads."""
        size = 0
        for part in self.parts.values():
            size += len(part.removed) + len(part.added)
            for samples in part.samples:
                size += 1 + len(samples.data) // 256
        return size

    def undone(self) -> "Change":
        """The change that takes the graph back."""
        return Change(
            {
                graph: Part(part.added, part.removed, exists=_opposite(part.exists))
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
        return wire.pack((self.arrival, self.origin.value, self.author, parts))

    @staticmethod
    def arrival_in(data: bytes) -> int:
        return int(wire.unpack(data)[0])

    @classmethod
    def decode(cls, data: bytes) -> Self:
        arrival, origin, author, packed = wire.unpack(data)
        parts = {
            graph: Part(
                load_quads(removed),
                load_quads(added),
                [Samples(decode(stream, chunk), chunk) for stream, chunk in samples],
                *rest,
            )
            for graph, (removed, added, samples, *rest) in packed.items()
        }
        return cls(parts, arrival, Origin(origin), author)


def _opposite(exists: bool | None) -> bool | None:
    return None if exists is None else not exists
