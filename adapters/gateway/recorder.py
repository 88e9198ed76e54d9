"""Attributes readings to the subject who had the device, and writes them to the spool."""

import asyncio
import json
import logging
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, tzinfo
from pathlib import Path

import numpy as np

from adapters.common.series import build_signal
from adapters.devices.readings import Reading
from adapters.gateway.detectors import Detectors
from adapters.gateway.registry import Registry
from ontology import Device, Record
from ontology.devices import holder, tenures
from sib import BadInput, Chunk, Signal, Spool, Unavailable

logger = logging.getLogger(__name__)
DEAD_LETTER_FILE = "unread.jsonl"
_MAX_DEAD_LETTER_BYTES = 16 << 20
_GATHER_S = 0.05
Items = list[Record | Chunk]


@dataclass
class _Batch:
    """The readings and signals that are written to disk together."""

    on_disk: "asyncio.Future[None]"
    signals: dict[str, tuple[Device, list[Signal]]] = field(default_factory=dict)
    spots: list[tuple[Items, str | None]] = field(default_factory=list)
    """Each with its reading's fingerprint."""


class Recorder:
    """The gateway's `ReadingSink`. If the disk is full, readings wait unacknowledged in memory."""

    def __init__(self, folder: Path, spool: Spool, detectors: Detectors | None = None) -> None:
        self.registry = Registry()
        self._folder = folder
        self._spool = spool
        self._detectors = detectors
        self._batch = _Batch(asyncio.Future())
        self._wake_up = asyncio.Event()
        self._closing = False
        self._logged_reasons: dict[str, str] = {}
        # Some devices resend their whole memory at every connection, even after the broker has
        # forgotten the write ids, so fingerprints are also kept here.
        self._seen_path = folder / "seen.txt"
        self._seen_path.touch()
        self._seen = set(self._seen_path.read_text(errors="replace").split())

    def zone(self, device: Device) -> tzinfo:
        return self.registry.zone(device)

    def spot(self, device: Device, reading: Reading, time: datetime) -> "asyncio.Future[None]":
        fingerprint = reading.fingerprint(device.iri)
        if reading.values and fingerprint not in self._seen:
            subject = holder(self.registry.assignments_of(device), time)
            self._batch.spots.append(
                ([*reading.observations(subject, device.iri, time)], fingerprint)
            )
        self._wake_up.set()
        return self._batch.on_disk

    def stream(
        self, device: Device, signals: list[Signal], *, fresh: bool = True
    ) -> "asyncio.Future[None]":
        if self._detectors and signals:
            self._detectors.feed(device, signals, fresh=fresh)
        self._batch.signals.setdefault(device.id, (device, []))[1].extend(signals)
        self._wake_up.set()
        return self._batch.on_disk

    def dead_letter(self, source: str, data: bytes, reason: str) -> None:
        path = self._folder / DEAD_LETTER_FILE
        if self._logged_reasons.get(source) != reason:
            logger.error("a message from %r cannot be read (%s): see %s", source, reason, path)
            self._logged_reasons[source] = reason
        entry = {
            "time": datetime.now(UTC).isoformat(),
            "source": source,
            "reason": reason,
            "bytes": data[: 1 << 20].decode("latin-1"),
        }
        with suppress(OSError):
            if path.exists() and path.stat().st_size > _MAX_DEAD_LETTER_BYTES:
                path.replace(path.with_suffix(".old"))
            with path.open("a") as file:
                print(json.dumps(entry), file=file)

    async def run(self) -> None:
        """Write batches to the spool until `close` is called, then flush the last one."""
        while True:
            await self._wake_up.wait()
            self._wake_up.clear()
            last = self._closing
            taken, self._batch = self._batch, _Batch(asyncio.Future())
            for items, fingerprint in taken.spots:
                await self._write(items, fingerprint)
            # Written concurrently, they share one sync of the spool.
            await asyncio.gather(
                *(
                    self._write(items, None)
                    for device, signals in taken.signals.values()
                    for items in self._split_by_subject(device, signals)
                )
            )
            taken.on_disk.set_result(None)
            if last:
                return
            await asyncio.sleep(_GATHER_S)

    def close(self) -> None:
        self._closing = True
        self._wake_up.set()

    async def _write(self, items: Items, fingerprint: str | None) -> None:
        logged = False
        while True:
            try:
                await self._spool.publish(*items, id=fingerprint)
                break
            except BadInput as error:
                self.dead_letter("the gateway", repr(items).encode(), str(error))
                return
            except Unavailable as error:
                if not logged:
                    logger.error("readings are waiting in memory: %s", error)
                logged = True
                await asyncio.sleep(1)
        if fingerprint:
            self._seen.add(fingerprint)
            with suppress(OSError), self._seen_path.open("a") as file:
                print(fingerprint, file=file)

    def _split_by_subject(self, device: Device, signals: list[Signal]) -> Iterator[Items]:
        """Split signals into one write a subject, so that a refusal blocks no other subject."""
        writes: dict[str | None, Items] = defaultdict(list)
        for signal in _joined(signals):
            for tenure in tenures(self.registry.assignments_of(device)):
                first, last = np.searchsorted(signal.times.view(np.int64), tenure.micros)
                gaps = [gap for gap in signal.gaps if tenure.start <= gap[0] < tenure.end]
                if last > first or gaps:
                    times, values = signal.times[first:last], signal.values[first:last]
                    part = replace(signal, times=times, values=values, gaps=gaps)
                    writes[tenure.subject] += part.items(tenure.subject, device.iri)
        return iter(writes.values())


def _joined(signals: list[Signal]) -> Iterator[Signal]:
    streams: dict[object, list[Signal]] = defaultdict(list)
    for signal in signals:
        streams[signal.observed_property, signal.name, signal.values.shape[1:]].append(signal)
    for parts in streams.values():
        yield build_signal(
            parts[0].observed_property,
            np.concatenate([part.times for part in parts]).astype("datetime64[us]"),
            np.concatenate([part.values for part in parts]),
            [],
            name=parts[0].name,
            channels=parts[0].channels,
            rate_hz=parts[0].rate_hz,
            gaps=[gap for part in parts for gap in part.gaps],
        )
