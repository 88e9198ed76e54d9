"""Groups the components in some files by instrument and period, for `sib analyze`."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kps.common.timing import SECOND, to_datetime
from kps.seismic.common.calibration import KINDS, trace_of
from kps.seismic.common.traces import G, Kind, Trace, instrument_of
from ontology import SIB, Station
from ontology.seismic import Accelerogram, SeismicChannel
from sib import BadInput, Finding, Recording, Signal

_JOINED_WITHIN = 60 * SECOND
_HEADING = re.compile(r"(.*?)\s*(?:[(\[](.*)[)\]])?")
_DIRECTION = re.compile(
    r"[A-Z][HLNP][ZNE123]|[XYZNEV]|NS|EW|WE|UD|UP|H[12]|north|east|vertical", re.I
)
_UNITS = {"m/s2": 1.0, "m/s/s": 1.0, "cm/s2": 0.01, "gal": 0.01, "g": G, "mg": G / 1000}


@dataclass
class Instrument:
    """One sensor's traces of one period."""

    code: str
    traces: list[Trace]
    dated: bool = True
    cut: Accelerogram | None = None
    sources: list[str] = field(default_factory=list)

    @property
    def start(self) -> int:
        return min(trace.start for trace in self.traces)

    @property
    def processed(self) -> bool:
        return bool(self.cut and self.cut.processed)

    def finding(self, values: dict[str, Any], **shown: Any) -> Finding:
        identity = {
            "sources": self.sources,
            "instrument": self.code or None,
            "start": to_datetime(self.start) if self.dated else None,
        }
        return Finding(source=self.sources[0], values=identity | values, **shown)

    def take(self, other: "Instrument") -> bool:
        """Absorb the trace of `other` if it adds or continues a component.

        Return whether it did.
        """
        (trace,), end = other.traces, max(each.end for each in self.traces)
        if (other.code, other.processed, other.dated) != (self.code, self.processed, self.dated):
            return False
        if not self.code and other.sources != self.sources:
            return False
        if trace.start > end + _JOINED_WITHIN or trace.end < self.start - _JOINED_WITHIN:
            return False
        at = next((at for at, each in enumerate(self.traces) if each.code == trace.code), None)
        if at is None:
            self.traces.append(trace)
        elif not self.cut and (joined := _joined(self.traces[at], trace)):
            self.traces[at] = joined
        else:
            return False
        self.sources = [*dict.fromkeys([*self.sources, *other.sources])]
        return True


def instruments(recordings: Sequence[Recording]) -> list[Instrument]:
    """Group the recordings' components into instruments, in the order of their files."""
    singles = [single for recording in recordings for single in _singles(recording)]
    if not singles:
        raise BadInput("that only describes recordings: give the files with the samples too")
    order = {each: at for at, each in enumerate(dict.fromkeys(r.source for r in recordings))}
    codes = [single.traces[0].code for single in singles]
    found: list[Instrument] = []
    for single in sorted(singles, key=lambda single: single.start):
        if not any(instrument.take(single) for instrument in found):
            found.append(single)
    for instrument in found:
        instrument.sources.sort(key=order.__getitem__)
        instrument.traces.sort(key=lambda trace: (order[trace.source], codes.index(trace.code)))
    return sorted(found, key=lambda instrument: order[instrument.sources[0]])


def for_each_instrument(
    recordings: Sequence[Recording], analyse: Callable[[Instrument], Finding]
) -> list[Finding]:
    """Analyse each instrument. A bad file or instrument gives its own error finding."""
    sound, findings = [], []
    for recording in recordings:
        try:
            _check(recording)
            sound.append(recording)
        except BadInput as error:
            findings.append(Finding(source=recording.source, error=str(error)))
    if findings and not any(recording.signals for recording in sound):
        return findings
    for instrument in instruments(sound):
        try:
            findings.append(analyse(instrument))
        except BadInput as error:
            named = f"{instrument.code}: " if instrument.code not in str(error) else ""
            findings.append(Finding(source=instrument.sources[0], error=f"{named}{error}"))
    return findings


def _check(recording: Recording) -> None:
    """Raise `BadInput` unless the recording holds ground motion or station metadata."""
    if recording.signals:
        if all(len(signal.times) < 2 for signal in _ground_motion(recording)):
            raise BadInput("it has fewer than two samples")
    elif not all(isinstance(each, Station | SeismicChannel) for each in recording.records):
        raise BadInput(f"it holds {recording.format}, and no ground motion")


def _joined(first: Trace, second: Trace) -> Trace | None:
    """Concatenate two traces, or return None if they differ where they overlap."""
    if (first.rate_hz, first.kind) != (second.rate_hz, second.kind):
        return None
    repeated = int(np.searchsorted(second.micros, first.end - SECOND / first.rate_hz / 2))
    if not np.array_equal(second.values[:repeated], first.between(second.start, second.end).values):
        return None
    return replace(
        first,
        micros=np.concatenate([first.micros, second.micros[repeated:]]),
        values=np.concatenate([first.values, second.values[repeated:]]),
    )


def _singles(recording: Recording) -> Iterator[Instrument]:
    try:
        _check(recording)
    except BadInput as error:
        raise BadInput(f"{recording.source}: {error}") from None
    if not recording.signals:
        return
    cuts = {each.code: each for each in recording.records if isinstance(each, Accelerogram)}
    epochs = [each for each in recording.records if isinstance(each, SeismicChannel)]
    traces = [
        trace
        for signal in _ground_motion(recording)
        for trace in _traces(signal, epochs, recording.source)
    ]
    if not traces:
        raise BadInput(f"{recording.source} has fewer than two samples")
    for trace in traces:
        # Only the seismic formats say which station a file is of.
        code = instrument_of(trace.code) if "." in trace.code else ""
        yield Instrument(code, [trace], recording.dated, cuts.get(trace.code), [recording.source])


def _traces(signal: Signal, epochs: Sequence[SeismicChannel], source: str) -> Iterator[Trace]:
    names = [".".join(filter(None, (signal.name, axis))) for axis in signal.channels or [""]]
    columns = signal.values.reshape(len(signal.times), -1).T
    micros = signal.times.astype("datetime64[us]").view(np.int64)
    kind = KINDS.get(signal.observed_property, Kind.ACCELERATION)
    upright = [_feels_gravity(column[~np.isnan(column)]) for column in columns]
    for name, column, is_upright in zip(names, columns, upright, strict=True):
        if trace := trace_of(name or "acc", kind, micros, column, signal.rate_hz, epochs, source):
            yield replace(trace, vertical=is_upright) if len(names) > 1 and any(upright) else trace


def _feels_gravity(values: NDArray[np.float64]) -> bool:
    return len(values) > 0 and abs(abs(float(np.median(values))) / G - 1) < 0.1


def _ground_motion(recording: Recording) -> list[Signal]:
    """Return the ground-motion signals, or else the acceleration or component-named columns."""
    found = [signal for signal in recording.signals if signal.observed_property in KINDS]
    found = found or recording.find(SIB.Acceleration)
    found = found or [s for each in recording.find(SIB.Signal) if (s := _as_component(each))]
    if not found:
        raise BadInput("it has no ground motion: name its columns like `acc z (m/s2)`")
    return found


def _as_component(signal: Signal) -> Signal | None:
    heading = _HEADING.fullmatch(signal.name or "")
    if heading is None or not _DIRECTION.fullmatch(heading[1]):
        return None
    size = _UNITS.get((heading[2] or "").lower().replace("^", "").replace("²", "2"))
    measures = SIB.GroundAcceleration if size else SIB.GroundCounts
    values = signal.values * (size or 1)
    return replace(signal, name=heading[1], observed_property=measures, values=values)
