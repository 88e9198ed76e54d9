import numpy as np
import pytest
from obspy.signal.konnoohmachismoothing import konno_ohmachi_smoothing_window

from kps.dsp.konno_ohmachi import smooth, smooth_at

FREQUENCIES = np.fft.rfftfreq(2048, 0.01)


def obspys(spectrum):
    """At the frequencies above zero. `normalize` makes each centre's weights sum to one."""
    windows = (
        konno_ohmachi_smoothing_window(FREQUENCIES, centre, 40.0, normalize=True)
        for centre in FREQUENCIES[1:]
    )
    return np.array([window @ spectrum for window in windows])


@pytest.mark.parametrize("shape", ["noise", "steep", "line"])
def test_it_is_within_a_percent_of_obspy(shape):
    spectrum = np.random.default_rng(1).rayleigh(size=len(FREQUENCIES))
    if shape == "steep":
        spectrum /= 1 + FREQUENCIES**4
    if shape == "line":
        spectrum[300] = 1e6
    smoothed, expected = smooth(FREQUENCIES, spectrum), obspys(spectrum)
    assert smoothed[0] == spectrum[0]
    np.testing.assert_allclose(smoothed[1:], expected, rtol=0.01)
    np.testing.assert_allclose(smooth_at(FREQUENCIES, spectrum, FREQUENCIES[1:]), expected)
