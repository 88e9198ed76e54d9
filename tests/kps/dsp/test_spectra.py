import numpy as np
import pytest
from scipy import signal

from kps.biosignals.spectrum.science import Method, Window, estimate
from kps.dsp import autoregressive, entropy, spectra
from kps.dsp import time_frequency as tf
from kps.dsp.spectra import Spectrum


def white(count):
    return np.random.default_rng(0).normal(size=count)


def test_autocorrelation():
    x = np.array([1, 1.1, 1])
    assert spectra.autocorrelation(x, 2, biased=False) == pytest.approx([1.07, 1.1, 1.0])
    assert spectra.autocorrelation(x, 2) == pytest.approx([1.07, 0.733, 0.333], abs=5e-4)


def test_the_whole_unwindowed_correlogram_is_the_periodogram():
    whole = spectra.correlogram(white(100), 50, 99, "boxcar")
    assert whole.density == pytest.approx(spectra.periodogram(white(100), 50, points=256).density)


@pytest.mark.parametrize("method", Method)
def test_a_unit_sine_has_the_power_one_half(method):
    x = np.sin(2 * np.pi * 12.5 * np.arange(2000) / 100) + 0.03 * white(2000)
    found, _ = estimate(x, 100, method, Window.HAMMING, None, 2)
    assert found.power() == pytest.approx(0.5, rel=0.03)
    assert found.peak_hz == pytest.approx(12.5, abs=0.3)


def test_sixteen_segments_cut_the_variance_sixteenfold():
    density = spectra.bartlett(white(16 * 4096), 1, 4096).density[1:-1]
    assert density.var() / density.mean() ** 2 == pytest.approx(1 / 16, rel=0.1)


def test_welch_in_pieces_equals_scipy():
    x = white(700_000)
    expected = signal.welch(x, 250, "hamming", 500, detrend=False)[1]
    assert spectra.welch(x, 250, 500).density == pytest.approx(expected)


@pytest.mark.parametrize(("window", "level"), [*zip(Window, (-13, -27, -31, -43), strict=True)])
def test_the_peak_sidelobes(window, level):
    density = spectra.periodogram(np.ones(256), 1, window.in_scipy, 1 << 14).density
    sidelobe = density[signal.argrelmin(density)[0][0] :].max() / 2
    assert 10 * np.log10(sidelobe / density[0]) == pytest.approx(level, abs=0.6)


def test_padding_interpolates_and_does_not_resolve():
    plain, padded = (spectra.periodogram(white(256), 64, points=n) for n in (256, 512))
    assert (plain.resolution_hz, padded.resolution_hz, padded.spacing_hz) == (0.25, 0.25, 0.125)
    assert spectra.periodogram(white(128), 64).resolution_hz == 0.5
    assert padded.density[::2] == pytest.approx(plain.density)


@pytest.mark.parametrize(("seconds", "quality"), [(10, 0.1), (1000, 0.001)])
def test_a_resolution_of_one_hertz_trades_duration_for_quality(seconds, quality):
    found = spectra.bartlett(white(seconds * 1024), 1024, 1024)
    density = found.density[1:-1]
    assert found.resolution_hz == 1
    assert density.var() / density.mean() ** 2 == pytest.approx(quality, rel=0.2)


@pytest.mark.parametrize(
    "fit", [autoregressive.burg, autoregressive.yule_walker, autoregressive.modified_covariance]
)
def test_an_autoregressive_process_is_recovered(fit):
    x = signal.lfilter([1], [1, -1.5, 0.75], white(10_000))
    assert autoregressive.choose_order(x) == 2
    model = fit(x + 7, 2)
    assert model.a == pytest.approx([1, -1.5, 0.75], abs=0.03)
    assert model.spectrum(1).peak_hz == pytest.approx(0.080, abs=0.003)
    assert model.spectrum(1).power() == pytest.approx(x.var(), rel=0.01)


def test_the_mean_and_median_of_a_flat_band():
    hz = np.arange(501.0)
    flat = Spectrum(hz, ((hz >= 20) & (hz <= 220)).astype(float))
    assert (flat.mean_hz, flat.median_hz) == (120, 120)
    assert np.isnan([Spectrum(hz, 0 * hz).mean_hz, Spectrum(hz, 0 * hz).median_hz]).all()


@pytest.mark.parametrize("measure", [entropy.shannon_entropy, entropy.renyi_entropy])
def test_spectral_entropy(measure):
    assert measure(np.array([0, 3.0, 0])) == 0
    assert measure(np.full(12, 0.3)) == pytest.approx(np.log(12))


def test_approximate_and_sample_entropy():
    approximate, sample = entropy.approximate_and_sample_entropy(
        np.tile(np.arange(61.0, 66), 10), 5, 2
    )
    assert (approximate, sample) == (pytest.approx(0.000926, abs=1e-6), 0)
    assert entropy.approximate_and_sample_entropy(white(4000))[1] == pytest.approx(2.19, abs=0.03)
    assert np.isnan(entropy.approximate_and_sample_entropy(np.arange(20.0), 2, 0.5)[1])
    with pytest.raises(ValueError, match="shorter"):
        entropy.approximate_and_sample_entropy(white(10_000))


def test_the_analytic_form_of_a_cosine():
    turns = 2 * np.pi * 20 * np.arange(128) / 128
    assert tf.analytic(np.cos(turns)) == pytest.approx(np.exp(1j * turns))


@pytest.mark.parametrize(("start", "end", "seconds", "slope"), [(30, 60, 1, 30), (60, 10, 2, -25)])
def test_the_ridge_of_a_chirp_has_its_slope(start, end, seconds, slope):
    x = signal.chirp(np.arange(256 * seconds) / 256, start, seconds, end)
    found = tf.wigner_ville(tf.analytic(x), 256, 256)
    ridge = found.frequencies[found.values.argmax(axis=0)]
    assert np.polyfit(found.seconds[30:-30], ridge[30:-30], 1) == pytest.approx(
        [slope, start], abs=0.5
    )


def test_the_short_time_transform():
    z = np.exp(2j * np.pi * 20 * np.arange(128) / 128)
    assert tf.stft(z, 32, 128).shape == (65, 128)
    found = tf.spectrogram(z, 128, 128)
    assert set(found.frequencies[found.values.argmax(axis=0)]) == {20}


def test_choi_williams_cuts_the_cross_term_of_wigner_ville():
    t = np.arange(256) / 256
    z = np.exp(2j * np.pi * 20 * t) * (t < 0.4) + np.exp(2j * np.pi * 50 * t) * (t >= 0.6)
    cross = []
    for found in (tf.wigner_ville(z, 256, 256), tf.choi_williams(z, 256, 256)):
        assert found.frequencies[found.values[:, [51, 205]].argmax(axis=0)].tolist() == [20, 50]
        assert found.values.mean(axis=0) == pytest.approx(np.abs(z) ** 2, abs=1e-9)
        cross.append(np.abs(found.values[68:73, 120:137]).max() / found.values[40, 51])
    assert cross[0] > 1
    assert cross[1] < cross[0] / 5


def test_a_real_tone_aliases_and_its_analytic_form_does_not():
    x = np.cos(2 * np.pi * 80 * np.arange(256) / 256)
    real, analytic = (tf.wigner_ville(each, 256, 256) for each in (x, tf.analytic(x)))
    assert set(real.frequencies[real.values.mean(axis=1).argsort()[-2:]]) == {48, 80}
    assert set(analytic.frequencies[analytic.values[:, 20:-20].argmax(axis=0)]) == {80}
    assert abs(analytic.values[96].mean()) < 0.01 * analytic.values[160].mean()
