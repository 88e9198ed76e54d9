"""Builds calibrated traces from a stream's samples and its channel epochs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from kps.common.timing import SECOND, to_micros
from kps.seismic.common.traces import Floats, Kind, Micros, Trace, looks_vertical
from ontology import SIB
from ontology.seismic import SeismicChannel

KINDS = {
    SIB.GroundAcceleration: Kind.ACCELERATION,
    SIB.GroundVelocity: Kind.VELOCITY,
    SIB.GroundCounts: Kind.COUNTS,
}
_NEVER = 1 << 62


def trace_of(
    code: str,
    kind: Kind,
    micros: Micros,
    values: Floats,
    rate_hz: float | None,
    epochs: Sequence[SeismicChannel] = (),
    source: str = "",
) -> Trace | None:
    """Build a trace, or return None if there are too few samples.

    Counts that no epoch covers are dropped. If no epoch covers any, the trace stays in counts.
    """
    valid = np.isfinite(values)
    micros, values = micros[valid], values[valid]
    if len(micros) < 2:
        return None
    own = [e for e in epochs if e.code == code and np.less(*_places(e, micros))]
    own.sort(key=lambda epoch: _span(epoch)[0])
    said = [epoch.vertical for epoch in own if epoch.vertical is not None]
    trace = Trace(
        code=code,
        micros=micros,
        values=values,
        rate_hz=rate_hz or SECOND / float(np.median(np.diff(micros))),
        kind=kind,
        vertical=said[-1] if said else looks_vertical(code),
        from_counts=kind is Kind.COUNTS,
        source=source,
    )
    calibrated = [epoch for epoch in own if epoch.sensitivity and epoch.measures]
    return _in_si(trace, calibrated) if kind is Kind.COUNTS and calibrated else trace


def _in_si(trace: Trace, epochs: Sequence[SeismicChannel]) -> Trace | None:
    latest, sensitivities = epochs[-1], np.full(len(trace), np.nan)
    for epoch in epochs:
        if epoch.measures == latest.measures:
            sensitivities[slice(*_places(epoch, trace.micros))] = epoch.sensitivity
    known = np.isfinite(sensitivities)
    if known.sum() < 2:
        return None
    return replace(
        trace,
        micros=trace.micros[known],
        values=(trace.values / sensitivities)[known],
        kind=KINDS[latest.measures or SIB.GroundCounts],
        response=latest.response,
    )


def _span(epoch: SeismicChannel) -> tuple[int, int]:
    return (
        to_micros(epoch.valid_from) if epoch.valid_from else -_NEVER,
        to_micros(epoch.valid_until) if epoch.valid_until else _NEVER,
    )


def _places(epoch: SeismicChannel, micros: Micros) -> tuple[int, int]:
    first, last = np.searchsorted(micros, _span(epoch))
    return int(first), int(last)
