"""Turns live packets, which may be late, repeated or missing, into durable writes.

Samples are written as they come: the broker puts late ones in their place, and drops repeats. A
hole becomes a `Gap` only when its packets can no longer be expected.
"""

import asyncio
import logging
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from adapters.seismic.components import GAP_STEPS, Component
from adapters.seismic.formats.stationxml import Inventory
from ontology import Gap, Iri, Record, Station, Stream
from sib import BadInput, Chunk, Client, SibError, Spool, Unavailable, to_datetime

logger = logging.getLogger(__name__)
_GAP_TIMEOUT = np.timedelta64(30, "s")
_MAX_CHANNELS = 10_000
_PAUSE_S = 5


@dataclass
class _Channel:
    stream: Stream
    expected: np.datetime64
    holes: list[tuple[np.datetime64, np.datetime64]] = field(default_factory=list)

    def track(self, start: np.datetime64, last: np.datetime64) -> list[Gap]:
        """Track a packet's time span, and return the gaps that can no longer be filled."""
        step = np.timedelta64(round(1e6 / (self.stream.rate_hz or 1)), "us")
        end, least = last + step, (GAP_STEPS - 1) * step
        holes = [*self.holes, (self.expected, start)]
        parts = [part for a, b in holes for part in ((a, min(b, start)), (max(a, end), b))]
        holes, self.expected = [(a, b) for a, b in parts if b - a > least], max(self.expected, end)
        self.holes = [(a, b) for a, b in holes if self.expected - b < _GAP_TIMEOUT]
        return [self.gap(*hole) for hole in holes if hole not in self.holes]

    def gap(self, start: np.datetime64, end: np.datetime64) -> Gap:
        owner, stream = self.stream.subject or "", self.stream.iri
        return Gap(subject=owner, stream=stream, start=to_datetime(start), end=to_datetime(end))


class Feed:
    """Buffers live packets and writes them to the spool. A station's code is its subject id."""

    def __init__(self, client: Client, spool: Spool, inventory: Inventory) -> None:
        self._client, self._spool, self._inventory = client, spool, inventory
        self._channels: dict[tuple[str, float], _Channel] = {}
        self._waiting: list[Record | Chunk] = []
        self._awaited: list[asyncio.Future[None]] = []
        self._arrived = asyncio.Event()
        self._stations_to_enrol: asyncio.Queue[Station] = asyncio.Queue()
        self._refused = 0
        self._writing = asyncio.Lock()

    def receive(self, parse: Callable[[], Iterable[Component]]) -> None:
        """Parse and buffer a packet. An invalid one is counted and skipped."""
        try:
            for component in parse():
                self._add(component)
        except BadInput as error:
            self._refused += 1
            if self._refused.bit_count() == 1:
                logger.warning("%d packets could not be read. The last: %s", self._refused, error)
        self._arrived.set()

    def on_disk(self) -> asyncio.Future[None]:
        """Return a future that is done once everything received so far is on disk."""
        self._awaited.append(asyncio.get_running_loop().create_future())
        return self._awaited[-1]

    async def flush(self) -> None:
        """Write everything received so far to the spool."""
        async with self._writing:
            items, self._waiting, awaited = self._waiting, [], len(self._awaited)
            try:
                if items:
                    await self._spool.publish(*items)
            except BaseException:
                self._waiting[:0] = items
                raise
            for future in self._awaited[:awaited]:
                future.set_result(None)
            del self._awaited[:awaited]

    async def run(self) -> None:
        enrolling = asyncio.create_task(self._enrol())
        try:
            while True:
                await self._arrived.wait()
                self._arrived.clear()
                try:
                    await self.flush()
                except Unavailable as error:
                    logger.error("samples wait in memory: %s", error)
                    await asyncio.sleep(_PAUSE_S)
                    self._arrived.set()
        finally:
            enrolling.cancel()
            self._waiting += [c.gap(*hole) for c in self._channels.values() for hole in c.holes]
            await self.flush()

    def _add(self, component: Component) -> None:
        key, times = (component.code, component.rate_hz), component.times
        if key not in self._channels:
            if len(self._channels) >= _MAX_CHANNELS:
                raise BadInput(f"one adapter takes at most {_MAX_CHANNELS} channels")
            subject = component.site.code
            stream = Stream(
                subject=subject,
                observed_property=component.measures,
                name=component.code,
                rate_hz=component.rate_hz,
            )
            self._channels[key] = _Channel(stream, times[0])
            epochs = [e for e in self._inventory.epochs if e.code == component.code]
            self._waiting += [
                replace(e, iri=Iri(""), subject=subject) for e in epochs or component.epochs
            ]
            self._waiting.append(stream)
            site = self._inventory.sites.get(component.site.code, component.site)
            self._stations_to_enrol.put_nowait(site.station(subject))
        channel = self._channels[key]
        values = np.where(np.isfinite(component.values), component.values, np.nan)
        self._waiting.append(Chunk(channel.stream.iri, times, values))
        self._waiting += channel.track(times[0], times[-1])

    async def _enrol(self) -> None:
        while True:
            station = await self._stations_to_enrol.get()
            try:
                known = await self._client.get(Station, station.iri)
                if known is None:
                    await self._client.publish(station)
                elif station.position and not known.position:
                    await self._client.publish(replace(known, position=station.position))
            except Unavailable:
                self._stations_to_enrol.put_nowait(station)
                await asyncio.sleep(_PAUSE_S)
            except SibError as error:
                logger.error("%s could not be enrolled: %s", station.id, error)
