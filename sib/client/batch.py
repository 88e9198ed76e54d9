"""Collects several things into one atomic write."""

import uuid
from collections.abc import Sequence
from functools import cache
from typing import Any

from pyoxigraph import Quad

from ontology import Origin, Record, subject_iri, to_quads
from ontology.mapping import predicates
from sib.base.rdf import dump_quads
from sib.base.samples import Chunk, encode, split
from sib.client.binding import bind
from sib.client.connection import Connection
from sib.client.gathering import Message, can_gather
from sib.errors import BadInput, SibError


class Batch:
    """Operations that are made in order, all or none, on `commit`. `Client.batch` creates one.

    Example:
        >>> async def main():
        ...     async with Client() as sib:
        ...         batch = sib.batch()
        ...         batch.publish(Patient(id="bed-9"))
        ...         batch.attach("bed-9", "note.txt", b"Uses a walker.")
        ...         await batch.commit()
        ...         return await sib.attachment("bed-9", "note.txt")
        >>> asyncio.run(main())
        b'Uses a walker.'
    """

    def __init__(self, connection: Connection, origin: Origin, id_: str | None) -> None:
        self._connection = connection
        self.origin = origin
        self.id = id_ or uuid.uuid4().hex
        self._chosen_id = id_ is not None
        self.steps: list[list[Any]] = []

    def publish(self, *items: Record | Chunk, only_if_new: bool = False) -> None:
        """Add or replace records, and add samples.

        Args:
            *items: Records and chunks. A `Stream` must come before its first chunk.
            only_if_new: Leave a record that already exists as it is.

        Raises:
            TypeError: An item is neither a record nor a chunk.
            BadInput: A field's value cannot be written as RDF.
        """
        run: dict[str, Record] = {}
        for item in items:
            if not isinstance(item, Record | Chunk):
                raise TypeError(f"only records and chunks can be published, not {item!r}")
            if run and (
                type(item) is not type(next(iter(run.values()))) or getattr(item, "iri", "") in run
            ):
                self._put(list(run.values()), only_if_new)
                run = {}
            if isinstance(item, Chunk):
                self.steps += [["samples", str(item.stream), encode(part)] for part in split(item)]
            else:
                run[item.iri] = item
        if run:
            self._put(list(run.values()), only_if_new)

    def withdraw(self, *iris: str) -> None:
        """Remove the resources with these IRIs. Removing a stream also deletes its samples."""
        self.steps += [["withdraw", str(iri)] for iri in iris]

    def update(self, sparql: str, /, **bindings: object) -> None:
        """Add a SPARQL update, with `bindings` as the values of its `$name` variables."""
        self.steps.append(["update", bind(sparql, bindings)])

    def attach(self, subject: str, name: str, content: bytes | None) -> None:
        """Store a file, such as a photo, for a subject. None as `content` deletes it."""
        self.steps.append(["file", str(subject_iri(subject)), name, content])

    async def commit(self) -> int:
        """Make the write, and return its sequence number once it is durable and visible.

        The batch is then empty again, unless it was given an `id`. The errors are those of
        `Client.publish` and `Client.update`.
        """
        if can_gather(message := self._message()):
            outcome = await self._connection.gatherer.write(message)
        else:
            (outcome,) = await self._connection.write([message])
        if isinstance(outcome, SibError):
            raise outcome
        if not self._chosen_id:  # or what is added next would pass for this write, sent again
            self.id, self.steps = uuid.uuid4().hex, []
        return outcome

    def _message(self) -> Message:
        id_ = self.id if self._needs_id else None
        return {"id": id_, "origin": self.origin.value, "steps": self.steps.copy()}

    @property
    def _needs_id(self) -> bool:
        """Return whether the write needs an id.

        Samples and checkpoints are idempotent without one.
        """
        kinds = {step[0] for step in self.steps}
        return self._chosen_id or not (kinds == {"samples"} or "advance" in kinds)

    def _put(self, records: list[Record], only_if_new: bool) -> None:
        try:
            quads: list[Quad] = [quad for record in records for quad in to_quads(record)]
        except ValueError as error:
            raise BadInput(str(error)) from None
        kind: type = type(records[0])
        self.steps.append(["put", dump_quads(quads), _predicates(kind), only_if_new])


@cache
def _predicates(kind: type) -> str:
    return " ".join(predicates(kind).values())


async def commit_all(
    connection: Connection, batches: Sequence[Batch], *, without_ids: bool = False
) -> list[int | SibError]:
    """Send independent writes in one request."""
    messages = [batch._message() for batch in batches]
    return await connection.write(
        [{**m, "id": None} for m in messages] if without_ids else messages
    )
