"""What a processor's handler is given."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any, TypeVar

from ontology import Alarm, Derived, Iri, Origin, Record
from sib.client.batch import Batch
from sib.client.client import Client
from sib.client.selecting import time_field
from sib.clock import to_micros
from sib.samples import Chunk

Item = TypeVar("Item", bound=Record | Chunk)
R = TypeVar("R", bound=Record)


class Context:
    """One subject, during one event.

    What the handler publishes, its `state` and its timers are stored together with the cursor, or,
    if it raises, not at all.
    """

    subject: str
    """The subject's id; empty for an event that concerns none."""
    state: dict[str, Any]
    """Kept between events: numbers, text, bytes, datetimes, arrays, lists and dicts."""
    now: datetime
    """When the event arrived, or the timer was due. It is the same if the event is handled late."""
    origin: Origin
    withdrawn: bool
    client: Client
    """For reading. What is written through it is outside the exactly-once promise."""
    processor: Iri
    parameters: Mapping[str, Any]

    def __init__(
        self, client: Client, processor: Iri, parameters: Mapping[str, Any], batch: Batch
    ) -> None:
        self.client = client
        self.processor = processor
        self.parameters = parameters
        self._batch = batch
        self._cause: tuple[Iri, ...] = ()
        self._timers: dict[str, list[Any]] = {}
        self._uncommitted: dict[str, Record | None] = {}

    def publish(self, item: Item) -> Item:
        """Gives back the record with its provenance, and with its final IRI.

        `derived_from` defaults to the record or stream being handled, and `parameters` to the
        processor's. Publishing a result again corrects it.
        """
        if isinstance(item, Derived):
            item = self._stamped(item)  # type: ignore[assignment]
        self._batch.publish(item)
        if isinstance(item, Record):
            self._uncommitted[item.iri] = item
        return item

    def withdraw(self, *iris: str) -> None:
        self._batch.withdraw(*iris)
        self._uncommitted.update(dict.fromkeys(iris))

    async def subject_records(
        self,
        kind: type[R],
        /,
        since: datetime | None = None,
        until: datetime | None = None,
        **where: object,
    ) -> list[R]:
        """Return the records of the patient or station being handled, the oldest first.

            weights = await kp.subject_records(Observation, observed_property=SIB.BodyWeight)

        `since`, `until` and `where` are those of `Client.records`. What this processor has yet to
        commit is included. For an event of no subject, these are the records that have none.
        """
        if "subject" in where:
            raise TypeError("subject_records reads kp.subject: for another subject, use kp.records")
        found = await self.records(kind, since, until, subject=self.subject or None, **where)
        field = time_field(kind) or "iri"
        return sorted(found, key=lambda record: (getattr(record, field), record.iri))

    async def records(
        self,
        kind: type[R],
        /,
        since: datetime | None = None,
        until: datetime | None = None,
        **where: object,
    ) -> list[R]:
        """Search **every subject's** records, unless `subject=` is given: see `subject_records`.

        As `Client.records`, but in no order, and with what this processor has yet to commit.
        """
        stored = await self.client.records(kind, since=since, until=until, last=None, **where)
        return [record for record in stored if record.iri not in self._uncommitted] + [
            record
            for record in self._uncommitted.values()
            if isinstance(record, kind) and _selected(record, where, since, until)
        ]

    async def replace(
        self,
        kind: type[Derived],
        results: Iterable[Derived],
        /,
        since: datetime | None = None,
        until: datetime | None = None,
        **where: object,
    ) -> None:
        """Publishes `results`, and withdraws this processor's others that start in the period.

        They are the subject's, and further fields can narrow them, as in `Client.records`.
        """
        where = {"subject": self.subject or None, "processor": self.processor, **where}
        old = {record.iri for record in await self.records(kind, since, until, **where)}
        self.withdraw(*sorted(old - {self.publish(result).iri for result in results}))

    def set_timer(self, name: str, when: datetime | float) -> None:
        """At a time, or so many seconds after `now`. It replaces the timer of that name."""
        at = when if isinstance(when, datetime) else self.now + timedelta(seconds=when)
        self._timers[name] = [max(to_micros(at), to_micros(self.now)), self.origin.value]

    def cancel_timer(self, name: str) -> None:
        self._timers.pop(name, None)

    def _stamped(self, record: Derived) -> Derived:
        filled: dict[str, Any] = {
            "processor": self.processor,
            "derived_from": record.derived_from or self._cause,
            "parameters": dict(self.parameters) if record.parameters is None else record.parameters,
            "revision": 1,
        }
        if record.iri == record._name():
            filled["iri"] = ""  # so that it is named again, now with its processor
        if isinstance(record, Alarm) and record.origin is None:
            filled["origin"] = self.origin
        return replace(record, **filled)


def _selected(
    record: Record, where: dict[str, object], since: datetime | None, until: datetime | None
) -> bool:
    if since or until:
        moment = getattr(record, time_field(type(record)) or "")
        if (since and moment < since) or (until and moment >= until):
            return False
    held = ((getattr(record, name), wanted) for name, wanted in where.items())
    return all(
        wanted in value if isinstance(value, tuple) else wanted == value for value, wanted in held
    )
