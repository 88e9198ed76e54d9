"""Decodes a strap's bytes into signals, with no I/O."""

from array import array
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from adapters.common.clocks import Times
from adapters.common.series import build_signal
from adapters.devices.zephyr.frames import Framer
from adapters.devices.zephyr.packets import Kind, Packet, parse_packet
from ontology import SIB, Iri
from sib import Signal, to_datetime

_JITTER_MS = 10
_INVALID_INTERVALS = (0, -0x8000)


@dataclass
class _Series:
    kind: Kind
    clock_ms: "array[int]" = field(default_factory=lambda: array("q"))
    values: "array[float]" = field(default_factory=lambda: array("d"))
    gaps: list[tuple[int, int]] = field(default_factory=list)


class Decoder:
    """An incremental decoder: `feed` it bytes in any chunks, and `take` the signals so far."""

    def __init__(self) -> None:
        self.packets = 0
        self.newest_ms: int | None = None
        """The device's clock at the end of its latest packet."""
        self._framer = Framer()
        self._series: dict[Iri, _Series] = {}
        self._previous: dict[str, tuple[Packet, int]] = {}
        """By kind: the latest packet, and when the next is due."""
        self._gaps: Counter[str] = Counter()
        self._lost_ms: Counter[str] = Counter()
        self._not_understood: Counter[str] = Counter()
        self._interval: float | None = None

    def feed(self, data: bytes, *, last: bool = False) -> None:
        for frame in self._framer.feed(data, last=last):
            try:
                packet = parse_packet(frame)
            except ValueError as error:
                self._not_understood[str(error)] += 1
            else:
                if packet:
                    self._add(packet)

    def take(self, to_utc: Callable[[Times], Times], notes: list[str]) -> list[Signal]:
        """Return and clear the signals decoded so far.

        `to_utc` converts the device's clock. It is called once, with all times in order.
        """
        series, self._series = self._series, {}
        ticks = [np.array([*each.clock_ms, *np.ravel(each.gaps)], int) for each in series.values()]
        clock = np.unique(np.concatenate(ticks)) if ticks else np.array([], int)
        utc = to_utc(clock.astype("datetime64[ms]").astype("datetime64[us]"))
        signals = []
        for observed, each in series.items():
            kind, values = each.kind, np.array(each.values)
            gaps = utc[np.searchsorted(clock, np.ravel(each.gaps))].reshape(-1, 2)
            signal = build_signal(
                observed,
                utc[np.searchsorted(clock, each.clock_ms)],
                values.reshape(-1, len(kind.channels)) if kind.channels else values,
                notes,
                channels=kind.channels,
                rate_hz=None if observed == SIB.RrInterval else 1000 / kind.step_ms,
                gaps=[(to_datetime(start), to_datetime(end)) for start, end in gaps],
            )
            if len(signal.times) or signal.gaps:
                signals.append(signal)
        return signals

    def damage(self) -> list[str]:
        """Describe the gaps, invalid packets and unframed bytes so far."""
        notes = [
            f"{count} gap{'s' * (count > 1)} in the {name} packets: "
            f"{self._lost_ms[name] / 1000:.1f} s lost."
            for name, count in self._gaps.items()
        ]
        notes += [f"Left out {n} times: {why}." for why, n in self._not_understood.items()]
        if skipped := self._framer.skipped:
            notes.append(f"Bytes that were in no valid frame: {skipped}.")
        return notes

    def _add(self, packet: Packet) -> None:
        kind = packet.kind
        previous, due = self._previous.get(kind.name, (None, 0))
        if previous and (packet.sequence, packet.clock_ms) == (
            previous.sequence,
            previous.clock_ms,
        ):
            return
        self.packets += 1
        period, start, late = kind.samples * kind.step_ms, packet.clock_ms, packet.clock_ms - due
        # Check both sequence and time: the sequence wraps, and a summary's period can vary.
        in_sequence = previous is not None and (packet.sequence - previous.sequence) % 256 == 1
        follows = in_sequence and abs(late) < period * (0.5 if kind.samples > 1 else 128)
        if follows and kind.samples > 1:
            # Timestamps jitter by more than one ECG sample, so correct by at most 1 ms a packet.
            start = due + (0 if abs(late) <= _JITTER_MS else 1 if late > 0 else -1)
        elif not follows and previous and late > 0:
            self._gaps[kind.name] += 1
            self._lost_ms[kind.name] += late
            for observed in previous.readings:
                self._of(observed, kind).gaps.append((due, start))
        self._previous[kind.name] = (packet, start + period)
        self.newest_ms = start + period - kind.step_ms
        times = range(start, start + period, kind.step_ms)
        for observed, values in packet.readings.items():
            if observed == SIB.RrInterval:
                self._add_beats(self._of(observed, kind), times, values, follows)
            else:
                self._of(observed, kind).clock_ms.extend(times)
                self._of(observed, kind).values.extend(values)

    def _add_beats(self, series: _Series, times: range, values: list[float], follows: bool) -> None:
        if not follows:
            self._interval = None
        for time, value in zip(times, values, strict=True):
            if value not in _INVALID_INTERVALS:
                if self._interval is not None and (value > 0) != (self._interval > 0):
                    series.clock_ms.append(time)
                    series.values.append(abs(value))
                self._interval = value

    def _of(self, observed: Iri, kind: Kind) -> _Series:
        if observed not in self._series:
            self._series[observed] = _Series(kind)
        return self._series[observed]
