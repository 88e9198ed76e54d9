"""Chooses among the estimators of `kps.dsp`."""

from enum import StrEnum

import numpy as np

from kps.dsp import autoregressive, spectra, time_frequency
from kps.dsp.arrays import Floats
from kps.dsp.spectra import Spectrum
from kps.dsp.time_frequency import TimeFrequencyMap

_MAX_COLUMNS = 400
_MAX_MAP_POINTS = 256
_MAX_DEFAULT_LENGTH = 1 << 14


class Method(StrEnum):
    PERIODOGRAM = "periodogram"
    DANIELL = "daniell"
    BARTLETT = "bartlett"
    WELCH = "welch"
    CORRELOGRAM = "correlogram"
    BURG = "burg"
    YULE_WALKER = "yule-walker"
    COVARIANCE = "covariance"


class Window(StrEnum):
    RECTANGULAR = "rectangular"
    TRIANGULAR = "triangular"
    HANN = "hann"
    HAMMING = "hamming"

    @property
    def in_scipy(self) -> str:
        return {"rectangular": "boxcar", "triangular": "bartlett"}.get(self.value, self.value)


class TimeFrequency(StrEnum):
    NONE = "none"
    SPECTROGRAM = "spectrogram"
    WIGNER_VILLE = "wigner-ville"
    CHOI_WILLIAMS = "choi-williams"


_FITS = {
    Method.BURG: autoregressive.burg,
    Method.YULE_WALKER: autoregressive.yule_walker,
    Method.COVARIANCE: autoregressive.modified_covariance,
}


def estimate(
    x: Floats, rate_hz: float, method: Method, window: Window, length: int | None, order: int | None
) -> tuple[Spectrum, int | None]:
    """Return the spectrum and, for an autoregressive method, the order. `length` is a segment's."""
    if method in _FITS:
        order = order or autoregressive.choose_order(x)
        if order > len(x) // 3:
            raise ValueError(f"order {order} needs {3 * order} samples: choose a lower one")
        return _FITS[method](x, order).spectrum(rate_hz), order
    segment = min(len(x), length or min(_MAX_DEFAULT_LENGTH, max(16, len(x) // 8)))
    match method:
        case Method.PERIODOGRAM:
            return spectra.periodogram(x, rate_hz), None
        case Method.DANIELL:
            return spectra.daniell(x, rate_hz), None
        case Method.BARTLETT:
            return spectra.bartlett(x, rate_hz, segment), None
        case Method.CORRELOGRAM:
            lags = min(len(x) - 1, length or min(_MAX_DEFAULT_LENGTH, max(2, len(x) // 10)))
            return spectra.correlogram(x, rate_hz, lags, window.in_scipy), None
    return spectra.welch(x, rate_hz, segment, window.in_scipy), None


def time_frequency_map(
    x: Floats, rate_hz: float, kind: TimeFrequency, length: int | None, sigma: float
) -> TimeFrequencyMap:
    """Return a time-frequency map with at most 400 columns."""
    hop = -(-len(x) // _MAX_COLUMNS)
    if kind is TimeFrequency.SPECTROGRAM:
        return _spectrogram(
            x, rate_hz, min(len(x), length or min(512, max(16, len(x) // 8)), 4096), hop
        )
    points = min(length or _MAX_MAP_POINTS, 2 * _MAX_MAP_POINTS, len(x))
    z = time_frequency.analytic(x)
    if kind is TimeFrequency.WIGNER_VILLE:
        return time_frequency.wigner_ville(z, rate_hz, points, hop)
    return time_frequency.choi_williams(z, rate_hz, points, hop, sigma)


def _spectrogram(x: Floats, rate_hz: float, length: int, hop: int) -> TimeFrequencyMap:
    if hop <= length:
        return time_frequency.spectrogram(x, rate_hz, length, hop)
    # Each column is the mean of its whole stretch, so that nothing falls between two columns.
    starts = np.arange(0, len(x) - length, hop)
    columns = [spectra.welch(x[at : at + hop], rate_hz, length) for at in starts]
    values = np.column_stack([column.density for column in columns])
    return TimeFrequencyMap((starts + hop / 2) / rate_hz, columns[0].frequencies, values)
