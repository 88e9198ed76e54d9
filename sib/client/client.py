"""The asynchronous client."""

import asyncio
import json
from collections.abc import AsyncIterator, Iterable, Sequence
from datetime import datetime, timedelta
from time import monotonic
from typing import Self, TypeVar

from ontology import Assignment, Device, Iri, Origin, Record, Subject
from sib.client.batch import Batch
from sib.client.binding import bind
from sib.client.connection import NETWORK_ERRORS, Connection
from sib.client.locate import broker_urls, find_token
from sib.client.rows import Changes, Row, rows_of
from sib.client.selecting import record_query, records_in, records_query
from sib.client.subscription import Follower
from sib.client.timeline import Stretch, decoded
from sib.clock import from_micros, to_micros
from sib.samples import EARLIEST, LATEST, Chunk, between, decode_all, merge

R = TypeVar("R", bound=Record)
RESULTS_JSON = "application/sparql-results+json"
_CLOCK_TRUSTED_S = 60


class Client:
    """A connection to a broker: `async with Client() as sib: ...`.

    `url` defaults to `$SIB_URL`, and then to the local broker. `token` defaults to `$SIB_TOKEN`,
    and then to the local broker's admin token. While the broker is away a call keeps trying for
    `patience_s` (None: for ever) before it raises `Unavailable`; a write is never made twice.

    For a cluster, give several addresses, as a list or with commas.

    In SPARQL text, keyword arguments are bound to `$name`: a `str` as text, an `Iri` as an IRI.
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
        """That of the broker in use."""
        return self._connection.url

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def close(self) -> None:
        await self._connection.close()

    async def query(self, sparql: str, /, **bindings: object) -> list[Row]:
        """Runs a SELECT. An ASK gives one row, with the key `boolean`."""
        results = json.loads(await self.query_as(RESULTS_JSON, sparql, **bindings))
        return [{"boolean": results["boolean"]}] if "boolean" in results else rows_of(results)

    async def query_as(self, media_type: str, sparql: str, /, **bindings: object) -> bytes:
        """Runs any query, and gives its answer in a format such as `text/turtle` or `text/csv`."""
        headers = {"Content-Type": "application/sparql-query", "Accept": media_type}
        return await self._connection.request(
            "POST", "/query", bind(sparql, bindings).encode(), headers
        )

    async def update(self, sparql: str, /, **bindings: object) -> int:
        batch = self.batch()
        batch.update(sparql, **bindings)
        return await batch.commit()

    async def publish(
        self, *items: Record | Chunk, origin: Origin = Origin.LIVE, id: str | None = None
    ) -> int:
        """Adds or replaces records, and adds samples, in one durable write.

        Within a week, a second write with the same `id` is acknowledged and not made.
        """
        batch = self.batch(origin=origin, id=id)
        batch.publish(*items)
        return await batch.commit()

    async def withdraw(self, *iris: str) -> int:
        batch = self.batch()
        batch.withdraw(*iris)
        return await batch.commit()

    def batch(self, *, origin: Origin = Origin.LIVE, id: str | None = None) -> Batch:
        """Mixes `publish`, `withdraw`, `update` and `attach` in one write. Then `commit` it."""
        return Batch(self._connection, Origin(origin), id)

    def subscribe(self, sparql: str, /, **bindings: object) -> AsyncIterator[Changes]:
        """First the rows of a SELECT or ASK, and then each change to them, across reconnections."""
        return Follower(self._connection, bind(sparql, bindings)).changes()

    async def get(self, kind: type[R], iri: str) -> R | None:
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
        """The records whose fields equal `where` (None: absent), in order of time.

        `since`, `until` (not included) and `last` go by a record's `time`, or else its `start`.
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
        """About `most` records from one end of a period, as quickly whatever else is stored.

        A topic is an observed property, or the class of records that have a `start`. Each record
        is given as the first of `kinds` that it belongs to. Latest observations are left out.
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
        """A stream's samples from `since` until just before `until`."""
        return merge(stream, [chunk async for chunk in self.chunks(stream, since, until)])

    async def chunks(
        self, stream: str, since: datetime | None = None, until: datetime | None = None
    ) -> AsyncIterator[Chunk]:
        """As `signal`, a part at a time, for a stream that may not fit in memory."""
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
        """The granted subjects (ids and time zones only), their assignments, and those devices.

        It is all that a credential of the role `device` may read.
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
        """A file that `Batch.attach` kept."""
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
        """The time of the space, which runs fast in tests and the demo."""
        read_at, then, speed = await self._read_clock()
        return then + timedelta(seconds=(monotonic() - read_at) * speed)

    async def sleep(self, seconds: float) -> None:
        """Waits for that long in the time of the space."""
        await asyncio.sleep(seconds / (await self._read_clock())[2])

    async def _read_clock(self) -> tuple[float, datetime, float]:
        if self._clock is None or monotonic() - self._clock[0] > _CLOCK_TRUSTED_S:
            said = await self._connection.call("GET", "/api/clock")
            self._clock = (monotonic(), from_micros(said["micros"]), said["speed"])
        return self._clock
