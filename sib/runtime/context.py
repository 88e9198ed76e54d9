"""The context that a processor's handlers receive."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any, TypeVar

from ontology import Alarm, Derived, Iri, Origin, Record
from sib.base.clock import SECOND, to_micros
from sib.base.samples import Chunk, Deferral
from sib.client.batch import Batch
from sib.client.client import Client
from sib.client.record_queries import time_field

Item = TypeVar("Item", bound=Record | Chunk)
R = TypeVar("R", bound=Record)
DEFERRAL_LASTS = 4
"""In waits. The first sample after a longer silence is never routine."""


class Context:
    """A handler's view of one subject during one event, usually named `kp`.

    What the handler publishes, its state and its timers are stored in one write with the cursor. If
    the handler raises, none of them is.

    Attributes:
        subject: The subject's id; empty for an event that concerns none.
        state: A dict that is kept between events. It can hold numbers, text, bytes, datetimes,
            arrays, lists and dicts.
        now: When the event arrived or the timer was due, however late it is handled.
        origin: The event's origin, which the results inherit.
        withdrawn: Whether the record being handled was removed.
        client: A `Client` for reading. Writes through it are not exactly-once.
        processor: The processor's IRI.
        parameters: The processor's parameters.
    """

    subject: str
    state: dict[str, Any]
    now: datetime
    origin: Origin
    withdrawn: bool
    client: Client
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
        self._deferrals: dict[str, Deferral] = {}
        self._uncommitted: dict[str, Record | None] = {}

    def publish(self, item: Item) -> Item:
        """Publish a record or chunk, and return it with its provenance and final IRI.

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
        """Remove the resources with these IRIs."""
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
        """Return matching records of **every subject**, unless `subject=` is given.

        A handler usually wants `subject_records`. The arguments are those of `Client.records`. The
        records are in no order, and include those that this processor has yet to commit.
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
        """Replace this processor's results for the subject in a period.

        Args:
            kind: The class of the results.
            results: The new results. Any other that starts in the period is withdrawn.
            since: The start of the period.
            until: Its end, not included.
            **where: Further fields that narrow the results to withdraw.
        """
        where = {"subject": self.subject or None, "processor": self.processor, **where}
        old = {record.iri for record in await self.records(kind, since, until, **where)}
        self.withdraw(*sorted(old - {self.publish(result).iri for result in results}))

    def set_timer(self, name: str, when: datetime | float) -> None:
        """Set a timer for this subject, replacing any of the same name.

        Args:
            name: What the `Processor.on_timer` handler is given.
            when: A time, or a number of seconds after `now`.
        """
        at = when if isinstance(when, datetime) else self.now + timedelta(seconds=when)
        self._timers[name] = [max(to_micros(at), to_micros(self.now)), self.origin.value]

    def cancel_timer(self, name: str) -> None:
        """Cancel the subject's timer of this name, if it is set."""
        self._timers.pop(name, None)

    def defer_samples(
        self, stream: str, seconds: float, *, low: float = -math.inf, high: float = math.inf
    ) -> None:
        """Let a stream's next live samples wait while they are routine, and come as one chunk.

        On a large ward this saves most of a processor's work. A sample outside the range, a timer
        or any other event ends the wait at once, and nothing is skipped. A joined chunk's `now` is
        when its last sample arrived. It holds until the stream's next chunk, or until an event
        other than samples, so call it for every chunk.

        Args:
            stream: The stream's IRI. Only chunks of one value wait.
            seconds: The longest wait, up to ten minutes.
            low: The least routine value. A missing value is always routine.
            high: The greatest routine value.
        """
        wait = round(seconds * SECOND)
        until = to_micros(self.now) + DEFERRAL_LASTS * wait
        self._deferrals[str(stream)] = Deferral(float(low), float(high), wait, until)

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
