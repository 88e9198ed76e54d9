"""One channel's samples, with what the methods need to know of them."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kps.common.timing import SECOND
from ontology.units import STANDARD_GRAVITY

Floats = NDArray[np.floating[Any]]
Micros = NDArray[np.int64]

G = STANDARD_GRAVITY
NO_CALIBRATION = (
    "is in counts with no calibration, so its amplitudes are unknown: "
    "give its StationXML, its --unit, or --option sensitivity=COUNTS_PER_UNIT with --unit"
)
_VERTICAL = re.compile(r".{0,2}Z|UP|UD|U-D|V|VER|VERT|VERTICAL|DWN|DOWN|.*-(UP|V|DWN)", re.I)
_SEED_CHANNEL = re.compile(r"[A-Z][HLNPG][ZNE123ABCTRUVW]")
_GAP_STEPS = 1.5
_WATER_LEVEL = 1e-3


class Kind(StrEnum):
    ACCELERATION = "acceleration"
    VELOCITY = "velocity"
    COUNTS = "counts"


@dataclass(frozen=True, kw_only=True, eq=False)
class Trace:
    """Finite values at rising times, in SI unless they are counts."""

    code: str
    micros: Micros
    values: Floats
    rate_hz: float
    kind: Kind = Kind.ACCELERATION
    vertical: bool = False
    response: Mapping[str, Any] | None = None
    from_counts: bool = False
    source: str = ""
    """The file, or the stream's IRI."""

    def __len__(self) -> int:
        return len(self.micros)

    def __getitem__(self, part: slice) -> "Trace":
        return replace(self, micros=self.micros[part], values=self.values[part])

    @property
    def start(self) -> int:
        return int(self.micros[0])

    @property
    def end(self) -> int:
        """The time just after the last sample."""
        return int(self.micros[-1]) + round(SECOND / self.rate_hz)

    @property
    def name(self) -> str:
        return self.code.rpartition(".")[2]

    def between(self, start: int, end: int) -> "Trace":
        return self[slice(*np.searchsorted(self.micros, (start, end)))]

    def runs(self, bridged_s: float = 0) -> "list[Trace]":
        """Split the trace at gaps longer than `bridged_s`."""
        longest = max(bridged_s, _GAP_STEPS / self.rate_hz) * SECOND
        edges = [0, *(np.flatnonzero(np.diff(self.micros) > longest) + 1), len(self)]
        return [self[first:last] for first, last in pairwise(edges) if last]

    def filled(self) -> "Trace":
        """Resample evenly at the rate that the timestamps show, interpolating across gaps."""
        places = np.rint(np.diff(self.micros, prepend=self.start) * (self.rate_hz / SECOND))
        places = places.cumsum()
        if places[-1] == 0:
            return self[:1]
        shown = places[-1] * SECOND / (self.micros[-1] - self.start)
        rate_hz = self.rate_hz if abs(shown / self.rate_hz - 1) < 2e-4 else float(shown)
        grid = np.arange(places[-1] + 1)
        times = self.start + np.rint(grid * (SECOND / rate_hz)).astype(np.int64)
        values = np.interp(grid, places, self.values)
        return replace(self, micros=times, values=values, rate_hz=rate_hz)

    def to_acceleration(self, frequencies: Floats) -> NDArray[np.complex128]:
        """Return the factors that convert the trace's spectrum to acceleration."""
        factors = np.ones(len(frequencies), dtype=np.complex128)
        if self.kind is Kind.VELOCITY:
            factors *= 2j * np.pi * frequencies
        if self.response:
            known = np.log(self.response["frequencies_hz"])
            asked = np.log(np.maximum(frequencies, 1e-9))
            gains = np.log(np.maximum(self.response["gain"], _WATER_LEVEL))
            phases = np.interp(asked, known, self.response["phase"])
            factors /= np.exp(np.interp(asked, known, gains) + 1j * phases)
        return factors


def looks_vertical(code: str) -> bool:
    return bool(_VERTICAL.fullmatch(code.rpartition(".")[2]))


def instrument_of(code: str) -> str:
    """Return the code that a sensor's components share: `CI.CLC..HN` for `CI.CLC..HNZ`."""
    site, dot, channel = code.rpartition(".")
    return site + dot + channel[:2] if _SEED_CHANNEL.fullmatch(channel) else site.rstrip(".")


def horizontal_pair(traces: Sequence[Trace]) -> tuple[Trace, Trace] | None:
    """Return the two horizontals over their common period, or None."""
    level = [trace for trace in traces if not trace.vertical]
    shared = aligned(level) if len(level) == 2 else None
    return (shared[0], shared[1]) if shared else None


def aligned(traces: Sequence[Trace]) -> list[Trace] | None:
    """Cut evenly sampled traces to their common samples. Return None if there are none."""
    rate_hz, start = traces[0].rate_hz, max(trace.start for trace in traces)
    if any(abs(trace.rate_hz / rate_hz - 1) > 1e-3 for trace in traces):
        return None
    parts = [trace[round((start - trace.start) * rate_hz / SECOND) :] for trace in traces]
    count = min(map(len, parts))
    return [part[:count] for part in parts] if count > 1 else None


def rounded(values: Any, digits: int = 6) -> list[float]:
    """Round to significant digits, to keep the JSON in the graph small."""
    return [float(f"{value:.{digits}g}") for value in values]
