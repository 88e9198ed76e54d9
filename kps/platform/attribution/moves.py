"""Moves one device's readings to the subjects that its assignments name.

Every move is computed from the current store, so repeating it changes nothing.
"""

from collections import defaultdict
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Self

import numpy as np

from ontology import Assignment, Device, Gap, Iri, Observation, Origin, Stream
from ontology.devices import Reattribution, holder, names, tenures
from sib import Chunk, Client, to_datetime

_MAX_VALUES, _VALUES_A_RECORD = 1 << 22, 1 << 12
"""The size limit of one write: four million values, or a thousand observations."""


@dataclass(frozen=True)
class DeviceAssignments:
    """A device's current assignments."""

    sib: Client
    device: Iri
    assignments: list[Assignment]

    @classmethod
    async def of(cls, sib: Client, device: Iri) -> Self:
        return cls(sib, device, await sib.records(Assignment, device=device))

    def home_of(self, stream: Stream, subject: str | None) -> Stream:
        """Return the stream that the samples belong in while the subject has the device."""
        if (stream.subject, stream.device) == (subject, self.device):
            return stream
        return replace(stream, iri=Iri(""), subject=subject, device=self.device)


class Moves:
    """Batches moves into few writes, so that no processor sees half of a correction.

    Unless `may_page` is None, each write notifies its receivers with a `Reattribution`.
    """

    def __init__(
        self, ledger: DeviceAssignments, origin: Origin, may_page: bool | None = None
    ) -> None:
        self._ledger = ledger
        self._may_page = may_page
        self._batch = ledger.sib.batch(origin=origin)
        self._size = 0
        self._received: dict[str | None, list[datetime]] = defaultdict(list)

    async def observation(self, reading: Observation) -> None:
        subject, device = holder(self._ledger.assignments, reading.time), self._ledger.device
        if (subject, device) != (reading.subject, reading.device):
            await self._make_room(_VALUES_A_RECORD)
            self._batch.withdraw(reading.iri)
            self._batch.publish(replace(reading, iri=Iri(""), subject=subject, device=device))
            self._received[subject].append(reading.time)

    async def samples(self, stream: Stream, chunk: Chunk, *, restore: bool = False) -> bool:
        """Move samples, leaving missing values behind. Return whether any moved.

        With `restore`, write those that stay again: their stream may have been withdrawn as empty
        just as they arrived.
        """
        leave = False
        for tenure in tenures(self._ledger.assignments):
            first, last = np.searchsorted(chunk.micros, tenure.micros)
            if last == first:
                continue
            home, part = self._ledger.home_of(stream, tenure.subject), chunk[first:last]
            if home is not stream:
                await self._make_room(part.values.size)
                self._batch.publish(home, stream, only_if_new=True)
                self._batch.publish(
                    Chunk(home.iri, part.times, part.values),
                    Chunk(stream.iri, part.times, np.full_like(part.values, np.nan)),
                )
                self._received[home.subject] += map(to_datetime, part.times[[0, -1]])
                leave = True
            elif restore:
                self._batch.publish(stream, part, only_if_new=True)
        return leave

    async def stream(self, stream: Stream, since: datetime, until: datetime) -> None:
        """Move a stream's stored samples and gaps in a period."""
        ledger = self._ledger
        for subject, start, end in tenures(ledger.assignments):
            start, end = max(start, since), min(end, until)
            if start < end and ledger.home_of(stream, subject) is not stream:
                gathered: list[Chunk] = []
                async for chunk in ledger.sib.chunks(stream.iri, start, end):
                    gathered.append(chunk)
                    if sum(each.values.size for each in gathered) > _MAX_VALUES // 4:
                        await self.samples(stream, _joined(gathered))
                        gathered = []
                if gathered:
                    await self.samples(stream, _joined(gathered))
        for gap in await ledger.sib.records(Gap, stream=stream.iri, since=since, until=until):
            subject = holder(ledger.assignments, gap.start)
            if subject is not None and (home := ledger.home_of(stream, subject)) is not stream:
                self._batch.withdraw(gap.iri)
                self._batch.publish(replace(gap, iri=Iri(""), subject=subject, stream=home.iri))

    async def commit(self) -> None:
        for subject, times in self._received.items():
            if subject is not None and self._may_page is not None:
                told = Reattribution(
                    subject=subject,
                    device=self._ledger.device,
                    start=min(times),
                    end=max(times),
                    time=await self._ledger.sib.now(),
                    may_page=self._may_page,
                )
                self._batch.publish(told)
        if self._batch.steps:
            await self._batch.commit()
        self._size = 0
        self._received.clear()

    async def _make_room(self, size: int) -> None:
        if self._size + size > _MAX_VALUES:
            await self.commit()
        self._size += size


def _joined(chunks: list[Chunk]) -> Chunk:
    times = np.concatenate([chunk.times for chunk in chunks])
    return drop_missing(Chunk(chunks[0].stream, times, np.concatenate([c.values for c in chunks])))


async def withdraw_if_empty(sib: Client, stream: Stream) -> None:
    async for chunk in sib.chunks(stream.iri):
        if len(drop_missing(chunk)):
            return
    await sib.withdraw(stream.iri)


async def aliases(sib: Client, device: Iri) -> list[Iri]:
    """Return the IRIs that a device's readings may carry: its own, and those before enrolment."""
    enrolled = await sib.get(Device, device)
    others = [Device(id=name).iri for name in names(enrolled)] if enrolled else []
    return [device, *[iri for iri in others if await sib.get(Device, iri) is None]]


async def enrolled_as(sib: Client, alias: Iri) -> Iri:
    if await sib.get(Device, alias) is None:
        for device in await sib.records(Device):
            if any(Device(id=name).iri == alias for name in names(device)):
                return device.iri
    return alias


def drop_missing(chunk: Chunk) -> Chunk:
    rows = chunk.values if chunk.values.ndim == 2 else chunk.values[:, None]
    return chunk[np.flatnonzero(~np.isnan(rows).all(axis=1))]
