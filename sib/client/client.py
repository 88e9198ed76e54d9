"""The asynchronous client."""

import asyncio
import json
from collections.abc import AsyncIterator, Iterable, Sequence
from datetime import datetime, timedelta
from time import monotonic
from typing import Self, TypeVar

from ontology import Assignment, Device, Iri, Origin, Record, Subject
from sib.base.clock import from_micros, to_micros
from sib.base.samples import EARLIEST, LATEST, Chunk, between, decode_all, merge
from sib.client.batch import Batch
from sib.client.binding import bind
from sib.client.connection import NETWORK_ERRORS, Connection
from sib.client.discovery import broker_urls, find_token
from sib.client.record_queries import record_query, records_in, records_query
from sib.client.rows import Changes, Row, rows_of
from sib.client.subscription import SubscriptionFollower
from sib.client.timeline import Stretch, decoded

R = TypeVar("R", bound=Record)
RESULTS_JSON = "application/sparql-results+json"
_CLOCK_TRUSTED_S = 60


class Client:
    """An asynchronous connection to a broker.

    Every call can raise `Unauthenticated`, `Forbidden`, or `Unavailable` once its retries have run
    out. A retried write is never made twice. In SPARQL text, keyword arguments are bound to
    `$name`: a `str` as a literal, an `Iri` as an IRI.

    Args:
        url: The broker, or a cluster's brokers as a list or with commas. By default `$SIB_URL`,
            or else the local broker.
        token: The credential. By default `$SIB_TOKEN`, or else the local broker's admin token.
        patience_s: How long to retry while the broker is unreachable. None retries for ever.

    Example:
        >>> async def main():
        ...     async with Client() as sib:
        ...         await sib.publish(Patient(id="bed-7", name="Bed 7"))
        ...         return await sib.query("SELECT ?n { [] sib:id $i; rdfs:label ?n }", i="bed-7")
        >>> asyncio.run(main())
        [{'n': 'Bed 7'}]
    """

    def __init__(
        self,
        url: str | Sequence[str] | None = None,
        *,
        token: str | None = None,
        patience_s: float | None = 30,
    ) -> None:
        urls = broker_urls(url)
        token = token or next(filter(None, map(find_token, urls)), None)
        self._connection = Connection(urls, token, patience_s)
        self._clock: tuple[float, datetime, float] | None = None

    @property
    def url(self) -> str:
        """The address of the broker in use."""
        return self._connection.url

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def close(self) -> None:
        """Close the connections. Leaving an `async with` block does this."""
        await self._connection.close()

    async def query(self, sparql: str, /, **bindings: object) -> list[Row]:
        """Run a SELECT and return its rows. An ASK returns one row, with the key `boolean`.

        Args:
            sparql: The query. The ontology's prefixes are predeclared.
            **bindings: Values for its `$name` variables.

        Raises:
            BadInput: The query has a syntax error.
            LimitExceeded: It has too many rows, or takes too much time or memory.
        """
        results = json.loads(await self.query_as(RESULTS_JSON, sparql, **bindings))
        return [{"boolean": results["boolean"]}] if "boolean" in results else rows_of(results)

    async def query_as(self, media_type: str, sparql: str, /, **bindings: object) -> bytes:
        """Run any query, and return its answer in the given format.

        Args:
            media_type: Such as `text/csv`, or `text/turtle` for a CONSTRUCT.
            sparql: The query.
            **bindings: Values for its `$name` variables.

        Raises:
            BadInput: The query has a syntax error, or its answer has no such format.
            LimitExceeded: It has too many rows, or takes too much time or memory.
        """
        headers = {"Content-Type": "application/sparql-query", "Accept": media_type}
        return await self._connection.request(
            "POST", "/query", bind(sparql, bindings).encode(), headers
        )

    async def update(self, sparql: str, /, **bindings: object) -> int:
        """Run a SPARQL update as one durable write, and return its sequence number.

        Args:
            sparql: The update.
            **bindings: Values for its `$name` variables.

        Raises:
            BadInput: The update has a syntax error.
            ShapeViolation: Its result would violate the ontology's shapes.
        """
        batch = self.batch()
        batch.update(sparql, **bindings)
        return await batch.commit()

    async def publish(
        self, *items: Record | Chunk, origin: Origin = Origin.LIVE, id: str | None = None
    ) -> int:
        """Add or replace records and add samples in one durable write. Return its sequence number.

        Args:
            *items: Records and chunks. A `Stream` must come before its first chunk.
            origin: How the data came in. Only `live` data pages a person.
            id: An idempotency key. For a week, another write with this id is acknowledged and
                not made.

        Raises:
            NotFound: A chunk's stream has not been published.
            ShapeViolation: A record violates the ontology's shapes.
            Conflict: A patient's identifier belongs to another patient.
        """
        batch = self.batch(origin=origin, id=id)
        batch.publish(*items)
        return await batch.commit()

    async def withdraw(self, *iris: str) -> int:
        """Remove the resources with these IRIs, and return the write's sequence number.

        Removing a stream also deletes its samples.
        """
        batch = self.batch()
        batch.withdraw(*iris)
        return await batch.commit()

    def batch(self, *, origin: Origin = Origin.LIVE, id: str | None = None) -> Batch:
        """Start a `Batch`, to make several operations in one atomic write.

        Args:
            origin: As for `publish`.
            id: As for `publish`.
        """
        return Batch(self._connection, Origin(origin), id)

    def subscribe(self, sparql: str, /, **bindings: object) -> AsyncIterator[Changes]:
        """Follow a SELECT or ASK: yield its rows, and then each change, across reconnections.

        Args:
            sparql: The query.
            **bindings: Values for its `$name` variables.

        Raises:
            BadInput: The query has a syntax error, or is of another form.
            LimitExceeded: It has too many rows, or has become too slow to follow.
        """
        return SubscriptionFollower(self._connection, bind(sparql, bindings)).changes()

    async def get(self, kind: type[R], iri: str) -> R | None:
        """Return the record of this class with this IRI, or None if there is none in the grant."""
        found = records_in(
            kind, await self.query_as("application/n-triples", record_query(kind, iri))
        )
        return found[0] if found else None

    async def records(
        self,
        kind: type[R],
        /,
        *,
        since: datetime | None = None,
        until: datetime | None = None,
        last: int | None = None,
        **where: object,
    ) -> list[R]:
        """Return the matching records of a class, the oldest first.

        Args:
            kind: The record class, such as `Observation`.
            since: The earliest `time`, or `start` for a record that has no `time`.
            until: The end of the period, not included.
            last: Return only this many of the newest.
            **where: Values that fields must equal. None means that the field is absent.

        Raises:
            TypeError: A period is given for a class that has no time.
        """
        query = records_query(kind, where, since, until, last)
        return records_in(kind, await self.query_as("application/n-triples", query))

    async def timeline(
        self,
        kinds: Sequence[type[Record]],
        topics: Iterable[str],
        /,
        *,
        subjects: Iterable[str] | None = None,
        since: datetime | None = None,
        until: datetime | None = None,
        most: int = 100,
        newest_first: bool = True,
    ) -> Stretch:
        """Return a page of records from one end of a period, using the broker's time index.

        Its speed does not depend on how much is stored. Latest observations are left out.

        Args:
            kinds: Record classes. Each record is returned as the first that it belongs to.
            topics: Observed properties, or the classes of records that have a `start`.
            subjects: The subjects' ids. By default, all in the grant.
            since: The start of the period.
            until: Its end, not included.
            most: The page's size. Records with the same time as the last are added.
            newest_first: Whether to start from the end of the period.
        """
        asked = {
            "topics": [str(topic) for topic in topics],
            "subjects": None if subjects is None else list(subjects),
            "start": EARLIEST if since is None else to_micros(since),
            "end": LATEST if until is None else to_micros(until),
            "most": most,
            "newest_first": newest_first,
        }
        resources, rest, left = await self._connection.call("POST", "/api/timeline", asked)
        return Stretch(decoded(kinds, resources), left, *map(from_micros, rest))

    async def signal(
        self, stream: str, since: datetime | None = None, until: datetime | None = None
    ) -> Chunk:
        """Return a stream's samples as one chunk.

        Args:
            stream: The stream's IRI.
            since: The start of the period.
            until: Its end, not included.

        Raises:
            NotFound: There is no such stream in the grant.
        """
        return merge(stream, [chunk async for chunk in self.chunks(stream, since, until)])

    async def chunks(
        self, stream: str, since: datetime | None = None, until: datetime | None = None
    ) -> AsyncIterator[Chunk]:
        """Yield what `signal` returns in pieces, for a stream that may not fit in memory."""
        start = EARLIEST if since is None else to_micros(since)
        end = LATEST if until is None else to_micros(until)
        following: int | None = start
        while following is not None:
            asked = {"stream": str(stream), "start": following, "end": end}
            blocks, following = await self._connection.call("POST", "/api/blocks", asked)
            for block in decode_all(stream, blocks):
                if len(chunk := between(block, start, end)):
                    yield chunk

    async def registry(self) -> tuple[list[Subject], list[Assignment], list[Device]]:
        """Return the granted subjects (ids and time zones only), their assignments and devices.

        This is all that a credential of the role `device` may read.
        """
        subjects, assignments, devices = await self._connection.call("GET", "/api/registry")
        return (
            records_in(Subject, subjects),
            records_in(Assignment, assignments),
            records_in(Device, devices),
        )

    async def devices_in_use_elsewhere(self) -> frozenset[Iri]:
        """Return the devices that a subject outside this credential's grant has, or will have.

        Their assignments are hidden from it, so they would otherwise look free.
        """
        return frozenset(map(Iri, await self._connection.call("GET", "/api/registry/elsewhere")))

    async def attachment(self, subject: str, name: str) -> bytes:
        """Return the content of a file that `Batch.attach` stored for a subject.

        Raises:
            NotFound: The subject has no file of this name.
        """
        return await self._connection.request(
            "GET", "/api/files", params={"subject": subject, "name": name}
        )

    async def health(self) -> dict[str, str]:
        """Ask the broker, once, whether it can store writes.

        `status` is `ok`, perhaps with a `warning`, or `read-only` with a `reason`.
        """
        try:
            async with (
                asyncio.timeout(10),
                self._connection.session.get(f"{self.url}/health") as got,
            ):
                return dict(await got.json())
        except NETWORK_ERRORS as error:
            raise self._connection.unreachable(error) from error

    async def now(self) -> datetime:
        """Return the broker's time, which runs fast in tests and the demo."""
        read_at, then, speed = await self._read_clock()
        return then + timedelta(seconds=(monotonic() - read_at) * speed)

    async def sleep(self, seconds: float) -> None:
        """Wait for this many seconds of the broker's time."""
        await asyncio.sleep(seconds / (await self._read_clock())[2])

    async def _read_clock(self) -> tuple[float, datetime, float]:
        if self._clock is None or monotonic() - self._clock[0] > _CLOCK_TRUSTED_S:
            said = await self._connection.call("GET", "/api/clock")
            self._clock = (monotonic(), from_micros(said["micros"]), said["speed"])
        return self._clock
