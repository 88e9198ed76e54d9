"""Builds a `Signal` from a file's samples, which may be out of order or repeated."""

from collections.abc import Iterable
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from adapters.common.clocks import Times, note_once
from ontology import Iri
from sib import BadInput, Signal

_FEW = 5


def build_signal(
    observed_property: Iri,
    times: Times,
    values: NDArray[np.float64],
    notes: list[str],
    *,
    name: str | None = None,
    channels: list[str] | None = None,
    rate_hz: float | None = None,
    gaps: list[tuple[datetime, datetime]] | None = None,
) -> Signal:
    """Build a time-sorted signal, dropping missing values and keeping the last of duplicates."""
    present = ~np.isnan(values) if values.ndim == 1 else ~np.isnan(values).all(axis=1)
    times, values = times[present], values[present]
    if not (times[1:] > times[:-1]).all():
        order = np.argsort(times, kind="stable")
        times, values = times[order], values[order]
        repeated = np.flatnonzero(times[1:] == times[:-1])
        if not np.array_equal(values[repeated], values[repeated + 1], equal_nan=True):
            note_once(notes, "Some samples share a time and differ: the last of each was kept.")
        times, values = np.delete(times, repeated), np.delete(values, repeated, axis=0)
    return Signal(
        observed_property=observed_property,
        times=times,
        values=values,
        name=name,
        channels=channels,
        rate_hz=rate_hz,
        gaps=gaps or [],
    )


def check_times_differ(times: Times, columns: Iterable[NDArray[np.float64]]) -> None:
    """Raise `BadInput` if many samples share a time, which shows that times were rounded."""
    if (times[1:] > times[:-1]).all():
        return
    for values in columns:
        present = np.isfinite(values)
        micros, values = times[present].view(np.int64), values[present]
        order, distinct = np.argsort(micros), len(np.unique(micros))
        differing = np.sum((np.diff(micros[order]) == 0) & (np.diff(values[order]) != 0))
        if differing >= _FEW and distinct < 0.6 * len(micros):
            raise BadInput(
                f"its {len(micros):,} rows have only {distinct:,} different times: "
                "export it again with the times in full, and a column for each sensor"
            )


def estimate_rate(times: Times) -> float | None:
    """Return the sampling rate in Hz, or None unless most samples are evenly spaced."""
    steps = np.diff(np.sort(times)) / np.timedelta64(1, "s")
    if not len(steps) or not (usual := np.median(steps)) > 0:
        return None
    even = steps[np.abs(steps - usual) <= 0.5 * usual]
    return float(f"{1 / even.mean():.5g}") if len(even) >= 0.8 * len(steps) else None
