"""Screens and filters a trace, and integrates it to velocity and displacement."""

from dataclasses import dataclass, replace

import numpy as np

from kps.seismic.common.traces import Floats, Kind, Trace

_TAPER, _LONGEST_TAPER_S = 0.05, 2.0
_SPIKE = 10
_CLIPPED_SAMPLES, _CLIPPED_WITHIN = 6, 2e-3


@dataclass(frozen=True)
class Filter:
    """A Butterworth band-pass, run forwards and backwards."""

    low_hz: float = 0.1
    high_hz: float = 20.0
    order: int = 2

    def __post_init__(self) -> None:
        if not (0.005 <= self.low_hz < self.high_hz < 1e5 and self.order in range(1, 9)):
            raise ValueError(
                "a filter needs a low corner of at least 0.005 Hz, a high corner above it, "
                "and an order from 1 to 8"
            )


@dataclass(frozen=True, eq=False)
class Motion:
    acceleration: Trace
    velocity: Floats
    displacement: Floats
    band_hz: tuple[float, float] | None
    flags: list[str]


def condition(trace: Trace, filter_: Filter | None) -> Motion:
    """Filter and integrate a trace. With no filter, remove only an obvious offset."""
    from scipy.signal import butter, detrend, sosfilt
    from scipy.signal.windows import tukey

    flags, even = screen(trace), trace.filled()
    values, rate_hz, pad, band = even.values, even.rate_hz, 0, None
    if filter_ is None:
        if trace.from_counts or abs(values.mean()) > values.std() / 2:
            values = values - values.mean()
    else:
        band = filter_.low_hz, min(filter_.high_hz, 0.4 * rate_hz)
        if band[0] >= band[1]:
            raise ValueError(f"{trace.code} is sampled too slowly for a filter from {band[0]} Hz")
        tapered = min(_TAPER, _LONGEST_TAPER_S * rate_hz / len(values))
        # The filter rings before and after the record, and the integrals need that ringing.
        pad = round(1.5 * filter_.order / band[0] * rate_hz)
        values = np.pad(detrend(values) * tukey(len(values), 2 * tapered), pad)
        sections = butter(filter_.order, band, "bandpass", fs=rate_hz, output="sos")
        values = sosfilt(sections, sosfilt(sections, values)[::-1])[::-1]
    if trace.kind is Kind.VELOCITY:
        factors = trace.to_acceleration(np.fft.rfftfreq(2 * len(values), 1 / rate_hz))
        values = np.fft.irfft(np.fft.rfft(values, 2 * len(values)) * factors)[: len(values)]
    velocity = integral(values, rate_hz)
    kept = slice(pad, len(values) - pad)
    acceleration = replace(even, values=values[kept], kind=Kind.ACCELERATION, response=None)
    return Motion(acceleration, velocity[kept], integral(velocity, rate_hz)[kept], band, flags)


def integral(values: Floats, rate_hz: float) -> Floats:
    """Integrate by the trapezoidal rule, starting from 0."""
    return np.concatenate([[0.0], np.cumsum(values[1:] + values[:-1]) / (2 * rate_hz)])


def screen(trace: Trace) -> list[str]:
    """Return the flags that apply: `gap`, `spike`, `clipped` or `flat`."""
    centred = trace.values - np.median(trace.values)
    if not centred.any():
        return ["flat"]
    found = {"gap": len(trace.runs()) > 1, "spike": _spiked(centred), "clipped": _clipped(centred)}
    return [flag for flag, shown in found.items() if shown]


def _spiked(centred: Floats) -> bool:
    """Return whether a sample is far above its neighbours, and large for the record."""
    from scipy.ndimage import maximum_filter

    size, around = np.abs(centred), np.arange(-25, 26) != 0
    neighbours = maximum_filter(size, footprint=around, mode="nearest")
    resolution = size[size > 0].min()
    return bool(
        ((size > _SPIKE * np.maximum(neighbours, resolution)) & (size > size.max() / 4)).any()
    )


def _clipped(centred: Floats) -> bool:
    """Return whether samples pile up at a limit. A smooth crest has more just below its top."""
    for side in (centred, -centred):
        top = side.max()
        if top < np.abs(centred).max() / 2 or len(np.unique(side[side > top / 2])) < 4:
            continue
        at_limit = int((side >= top * (1 - _CLIPPED_WITHIN)).sum())
        below = int((side >= top * (1 - 16 * _CLIPPED_WITHIN)).sum()) - at_limit
        if at_limit >= _CLIPPED_SAMPLES and at_limit > 2 * below:
            return True
    return False
