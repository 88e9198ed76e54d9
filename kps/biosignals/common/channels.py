"""Splits a recording's signals into evenly sampled segments, with the gaps left between them."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from kps.common.samples import start_of, times_of
from kps.dsp.arrays import Floats, epochs, grid
from kps.dsp.frames import Micros
from ontology import SIB, Iri, properties
from sib import BadInput, Recording, Signal

_BRIDGED_S, _BRIDGED_STEPS = 0.05, 3.5
"""A gap no longer than either is filled in by a straight line."""
_VOLTS = {"v": 1.0, "mv": 1e-3, "uv": 1e-6, "µv": 1e-6, "μv": 1e-6}
_WITH_UNIT = re.compile(r"(.*?)\s*[(\[]([^()\[\]]*)[)\]]", re.S)


@dataclass(frozen=True)
class Segment:
    """Evenly spaced samples with no gap."""

    micros: Micros
    origin: int
    values: Floats

    def seconds_at(self, samples: Floats) -> Floats:
        """Convert sample indices to seconds since the start, by timestamps, since clocks drift."""
        whole = np.clip(np.floor(samples).astype(np.intp), 0, max(0, len(self.micros) - 2))
        step = self.micros[np.minimum(whole + 1, len(self.micros) - 1)] - self.micros[whole]
        seconds: Floats = (self.micros[whole] - self.origin + (samples - whole) * step) / 1e6
        return seconds

    @property
    def seconds(self) -> Floats:
        return (self.micros - self.origin) / 1e6

    @property
    def start_s(self) -> float:
        return (int(self.micros[0]) - self.origin) / 1e6

    @property
    def end_s(self) -> float:
        return (int(self.micros[-1]) - self.origin) / 1e6


@dataclass(frozen=True)
class Channel:
    name: str
    unit: str
    rate_hz: float
    segments: list[Segment]

    @property
    def extent(self) -> dict[str, object]:
        """The keys with which every channel's result begins."""
        first, last = self.segments[0], self.segments[-1]
        return {"channel": self.name, "start_s": first.start_s, "end_s": last.end_s}

    @property
    def longest(self) -> Segment:
        return max(self.segments, key=lambda segment: len(segment.values))

    def epochs(self, seconds: float) -> tuple[Floats, Floats]:
        """Return the start time and samples of each whole epoch. No epoch spans a gap."""
        length = max(2, round(seconds * self.rate_hz))
        rows = [epochs(segment.values, length) for segment in self.segments]
        starts = [
            segment.seconds_at(grid(len(own), length))
            for segment, own in zip(self.segments, rows, strict=True)
        ]
        if not sum(map(len, rows)):
            raise BadInput(
                f"{self.name} has no {seconds:g} s without a gap: "
                "record for longer, or choose a shorter epoch"
            )
        return np.concatenate(starts), rows[0] if len(rows) == 1 else np.concatenate(rows)

    def require_rate(self, least_hz: float, purpose: str) -> None:
        if self.rate_hz < least_hz:
            raise BadInput(
                f"{self.name} has {self.rate_hz:g} samples a second, and {purpose} needs "
                f"{least_hz:g}: check the unit of its times, or its --rate"
            )


def name_and_unit(signal: Signal) -> tuple[str, str]:
    known = properties().get(signal.observed_property)
    if signal.observed_property == SIB.Signal and (
        found := _WITH_UNIT.fullmatch(signal.name or "")
    ):
        return found[1], found[2]
    return signal.name or (known.label if known else "signal"), known.symbol if known else ""


def volts_in(unit: str) -> float | None:
    return _VOLTS.get(unit.lower())


def channels_of(
    recording: Recording, observed: Iri | None, wanted: str | None, notes: list[str]
) -> list[Channel]:
    """Return the channels of a property, or else the untyped ones. `wanted` selects by name."""
    origin, label = start_of(recording), properties()[observed or SIB.Signal].label
    signals = recording.find(observed) if observed else recording.signals
    columns = [
        column for each in signals or recording.find(SIB.Signal) for column in _columns(each)
    ]
    if wanted:
        everything = [column for each in recording.signals for column in _columns(each)]
        columns = [_named(name, [*columns, *everything]) for name in wanted.split(",")]
    elif columns and not signals:
        columns = [each for each in columns if volts_in(name_and_unit(each)[1])] or columns
        names = ", ".join(name_and_unit(each)[0] for each in columns)
        notes.append(f"No channel is named {label}, so {names} was taken for it (see --channels).")
    found = [channel_of(_in_unit_of(observed, each, notes), origin) for each in columns]
    channels = _with_unique_names([channel for channel in found if channel])
    if columns and not channels:
        raise BadInput(f"its {label} has fewer than two samples: export it again")
    if not channels:
        held = ", ".join(dict.fromkeys(name_and_unit(each)[0] for each in recording.signals))
        raise BadInput(f"there is no {label} in it, only: {held}")
    for channel in channels:
        if gaps := len(channel.segments) - 1:
            notes.append(f"{channel.name} has {gaps} gap{'s' * (gaps > 1)}; nothing spans one.")
    return channels


def channel_of(signal: Signal, origin: int) -> Channel | None:
    """Convert a signal to a channel, or return None if it has fewer than two samples."""
    micros, values = times_of(signal), signal.values
    if not (valid := np.isfinite(values)).all():
        micros, values = micros[valid], values[valid]
    if len(micros) < 2:
        return None
    rate_hz = _rate(micros, signal.rate_hz)
    steps = np.diff(micros)
    uneven = np.flatnonzero((steps > 1.6e6 / rate_hz) | (steps < 0.4e6 / rate_hz))
    gaps = uneven[steps[uneven] > 1e6 * max(_BRIDGED_S, _BRIDGED_STEPS / rate_hz)]
    segments = []
    for first, last in zip([0, *(gaps + 1)], [*(gaps + 1), len(micros)], strict=True):
        own, samples = micros[first:last], values[first:last]
        if np.searchsorted(uneven, first) < np.searchsorted(uneven, last - 1):
            offsets = np.arange(round((own[-1] - own[0]) * rate_hz / 1e6) + 1) * (1e6 / rate_hz)
            samples = np.interp(offsets, own - own[0], samples)
            own = own[0] + np.rint(offsets).astype(np.int64)
        segments.append(Segment(own, origin, samples))
    return Channel(*name_and_unit(signal), rate_hz, segments)


def _rate(micros: Micros, declared: float | None) -> float:
    """Return the declared rate if the timestamps agree with it, and else the measured one."""
    steps = np.diff(micros[:200_000])
    usual = np.quantile(steps, 0.5, method="lower")
    measured = 1e6 / float(steps[np.abs(steps - usual) <= 0.55 * usual].mean())
    return (
        declared if declared and abs(measured / declared - 1) < 0.002 else float(f"{measured:.5g}")
    )


def _columns(signal: Signal) -> Iterator[Signal]:
    if signal.values.ndim == 1:
        yield signal
        return
    for at, values in enumerate(signal.values.T):
        axis = signal.channels[at] if signal.channels else at + 1
        yield replace(
            signal, name=f"{name_and_unit(signal)[0]} {axis}", values=values, channels=None
        )


def _named(name: str, columns: Sequence[Signal]) -> Signal:
    for column in columns:
        if name_and_unit(column)[0].casefold() == name.strip().casefold():
            return column
    held = ", ".join(dict.fromkeys(name_and_unit(column)[0] for column in columns))
    raise BadInput(f"it has no channel {name.strip()!r}; it has: {held}")


def _in_unit_of(observed: Iri | None, signal: Signal, notes: list[str]) -> Signal:
    if observed is None or signal.observed_property == observed:
        return signal
    (name, unit), symbol = name_and_unit(signal), properties()[observed].symbol
    given, needed = volts_in(unit), volts_in(symbol)
    if needed and not given:
        notes.append(
            f"{name} is not in volts: its amplitudes are in its own unit, not in {symbol}."
        )
    values = signal.values * (given / needed) if given and needed else signal.values
    return replace(signal, observed_property=observed, name=name, values=values)


def _with_unique_names(channels: list[Channel]) -> list[Channel]:
    """Number the channels that share a name, as those of two devices may."""
    names = [channel.name for channel in channels]
    return [
        replace(channel, name=f"{channel.name} #{earlier + 1}") if earlier else channel
        for at, channel in enumerate(channels)
        for earlier in [names[:at].count(channel.name)]
    ]
