import numpy as np
import pytest
from scipy.signal import resample

from adapters.simulators import laboratory
from kps.biosignals.eeg.analysis import eeg
from kps.biosignals.emg.analysis import emg
from kps.biosignals.emg.science.velocity import Estimator, conduction_velocity, dip_velocity
from kps.biosignals.evoked import science
from kps.biosignals.evoked.analysis import evoked
from kps.biosignals.nirs.analysis import nirs
from kps.biosignals.nirs.science import concentration_changes
from kps.biosignals.spectrum.analysis import spectrum
from kps.dsp.filters import band_pass
from kps.dsp.spectra import welch
from ontology import SIB
from sib import BadInput, read
from tests.support.biosignals import recording, signal


def sine(hz, rate_hz, seconds):
    return np.sin(2 * np.pi * hz * np.arange(seconds * rate_hz) / rate_hz)


def first(finding):
    assert finding.figures()
    return finding.values["channels"][0]


def delayed(x, samples):
    return np.fft.irfft(np.fft.rfft(x) * np.exp(-2j * np.pi * np.fft.rfftfreq(len(x)) * samples))


def array_of(columns):
    return recording(*(signal(SIB.Emg, each, 1000, f"e{at}") for at, each in enumerate(columns.T)))


def test_the_emg_descriptors_of_a_sine():
    found = first(emg(recording(signal(SIB.Emg, sine(80, 1000, 10), 1000))))
    assert (found["arv_uv"], found["rms_uv"]) == pytest.approx((0.637, 0.707), rel=0.01)
    assert (found["mean_frequency_hz"], found["median_frequency_hz"]) == pytest.approx(
        (80, 80), abs=0.05
    )


@pytest.mark.parametrize("seed", range(5))
def test_conduction_velocity_at_twenty_decibels(seed):
    rng = np.random.default_rng(seed)
    source = band_pass(rng.normal(size=1000), 1000, 20, 250, 8)
    a, b = (
        each + rng.normal(0, source.std() / 10, 1000) for each in (source, delayed(source, 2.5))
    )
    assert conduction_velocity(a, b, 1000, 0.01) == pytest.approx(4, abs=0.03)
    assert conduction_velocity(b, a, 1000, 0.01) == pytest.approx(-4, abs=0.03)
    assert conduction_velocity(a, b, 1000, 0.01, Estimator.PHASE) == pytest.approx(4, abs=0.1)
    assert round(conduction_velocity(a, b, 1000, 0.01, Estimator.CORRELATION), 1) in (3.3, 5)
    assert np.isnan(conduction_velocity(a, rng.normal(size=1000), 1000, 0.01))
    assert np.isnan(conduction_velocity(a, a, 1000, 0.01))


def test_the_spectral_dip():
    source = np.random.default_rng(0).normal(size=20_000)
    assert dip_velocity(welch(source - delayed(source, 2.5), 1000, 500), 0.01) == pytest.approx(
        4, abs=0.03
    )


def test_slowing_a_waveform_scales_velocity_and_frequencies():
    fresh = laboratory.tiring_muscle(np.full(8, 4.5))
    before, after = (first(emg(array_of(each))) for each in (fresh, resample(fresh, 10_000)))
    assert before["conduction_velocity"] == pytest.approx(4.5, abs=0.03)
    for key in ("conduction_velocity", "mean_frequency_hz", "median_frequency_hz"):
        assert after[key] / before[key] == pytest.approx(0.8, abs=0.03)


def test_the_fatigue_plot_shows_a_known_fall():
    found = first(emg(array_of(laboratory.tiring_muscle(np.linspace(4.5, 3.6, 30)))))
    assert found["change_percent"]["conduction_velocity"] == pytest.approx(-20, abs=0.5)
    assert found["change_percent"]["mean_frequency_hz"] == pytest.approx(-20, abs=3)


def test_the_real_biceps_tires(data):
    biceps = read(data / "health/emg_fatigue/emg_fatigue.h5")
    blocks = first(emg(biceps, epoch_s=20))["epochs"]["median_frequency_hz"]
    assert blocks == pytest.approx([72, 72, 68, 66, 64, 59], abs=2)
    assert first(emg(biceps))["change_percent"]["median_frequency_hz"] < -15


def test_eeg_band_powers():
    found = first(
        eeg(recording(signal(SIB.Eeg, 20 * sine(10, 250, 20) + 10 * sine(20, 250, 20), 250)))
    )
    assert (found["alpha_uv2"], found["beta_uv2"], found["alpha_share"]) == pytest.approx(
        (200, 50, 0.8), rel=0.01
    )
    assert found["amplitude"] == "medium"
    assert len(found["epochs"]["sample_entropy"]) == 10


def test_entropies_fall_when_the_eeg_grows_regular():
    noise = np.random.default_rng(0).normal(0, 10, 2500)
    found = first(
        eeg(recording(signal(SIB.Eeg, np.append(noise, 60 * sine(2, 250, 10) + noise / 5), 250)))
    )
    for key in ("spectral_entropy", "approximate_entropy", "sample_entropy"):
        assert found["epochs"][key][5:].max() < found["epochs"][key][:5].min()


def test_a_real_eeg_has_its_blinks_at_the_front_and_its_alpha_at_the_back(data):
    front, back = eeg(read(data / "health/eegmmidb/S001R01.edf"), channels="fp1,O1").values[
        "channels"
    ]
    assert front["delta_uv2"] > 3 * back["delta_uv2"]
    assert back["alpha_share"] > 3 * front["alpha_share"]


def test_a_hundred_epochs_gain_twenty_decibels():
    rows = 5 * sine(1, 2000, 1) + np.random.default_rng(0).normal(0, 2, (100, 2000))
    counts, curve = science.snr_curve(rows)
    assert counts[-1] == 100
    assert curve[-1] - science.epoch_snr_db(rows) == pytest.approx(20, abs=0.4)


def test_shifted_copies_restore_their_template():
    template, shifts = (
        np.exp(-0.5 * ((np.arange(140) - 70) / 4) ** 2),
        np.array([-9, -5, -1, 0, 2, 6, 8]),
    )
    rows = np.array([np.roll(template, shift) for shift in shifts])
    delays = science.jitter(rows, 20)
    assert delays.tolist() == shifts.tolist()
    assert science.aligned(rows, delays, 20).mean(axis=0) == pytest.approx(template[20:-20])


def stimulated(noise_uv, spread_s=0.0, responding=True, **options):
    seconds, onsets = np.arange(30_000) / 200, np.arange(1, 148, 1.13).round(2)
    late = onsets + np.random.default_rng(1).normal(0, spread_s, len(onsets))
    values = laboratory.stimulated_eeg(seconds, late if responding else np.array([-9.0]), noise_uv)
    pulses = np.isin(np.arange(30_000), np.rint(onsets * 200))
    return first(
        evoked(
            recording(signal(SIB.Eeg, values, 200), signal(SIB.Signal, pulses, 200, "trigger")),
            **options,
        )
    )


def test_a_response_buried_in_noise_is_found_and_noise_alone_is_not():
    found = stimulated(10)
    assert (found["detected"], found["stimuli"]) == (True, 131)
    assert found["latency_s"] == pytest.approx(0.3, abs=0.03)
    assert found["stimuli_needed"] == np.ceil(10 ** ((10 - found["epoch_snr_db"]) / 10))
    assert np.isnan(found["jitter_sd_s"])
    nothing = stimulated(10, responding=False)
    assert (nothing["detected"], nothing["stimuli_needed"]) == (False, None)


def test_jitter_costs_height_and_realigning_gives_it_back():
    found = stimulated(0.5, 0.025, jitter_s=0.08)
    assert np.ptp(found["uncorrected_average_uv"]) < 15
    assert found["peak_to_peak_uv"] == pytest.approx(18, abs=1)


def test_the_beer_lambert_law():
    light, extinction = 10 ** -np.array([[0.0054, 0.045]]), np.array([[0.6, 1.5], [1.1, 0.8]])
    assert concentration_changes(light, np.ones(2), extinction, 3 * 6)[0] == pytest.approx([3, -1])
    with pytest.raises(ValueError, match="cannot tell"):
        concentration_changes(light, np.ones(2), np.array([[1, 1], [1, 1.01]]), 18)


def lights(values, names=("760 nm", "850 nm")):
    return recording(
        *(signal(SIB.NirsIntensity, v, 10, name) for v, name in zip(values.T, names, strict=True))
    )


def test_a_breath_hold_and_the_slow_waves():
    found = first(nirs(lights(laboratory.breath_hold(np.arange(3000) / 10))))
    assert (found["o2hb_peak_umol_l"], found["hhb_peak_umol_l"]) == pytest.approx((3, -1), abs=0.2)
    waves = 1 + 0.01 * sine(0.1, 10, 300) + 0.005 * sine(0.04, 10, 300)
    noisy = waves + np.random.default_rng(0).normal(0, 0.002, 3000)
    shares = first(nirs(lights(np.column_stack([np.ones(3000), noisy]))))["band_shares"]["o2hb"]
    assert (shares["b"], shares["m"]) == pytest.approx((0.2, 0.8), abs=0.08)


@pytest.mark.parametrize("kind", ["spectrogram", "wigner-ville", "choi-williams"])
@pytest.mark.parametrize("seconds", [4, 2000])
def test_a_map_follows_a_change_and_does_not_grow_with_the_signal(kind, seconds):
    x = np.append(sine(10, 100, seconds), sine(30, 100, seconds))
    found = first(spectrum(recording(signal(SIB.Signal, x, 100)), time_frequency=kind))["map"]
    ridge = found["frequencies_hz"][found["values"].argmax(axis=0)]
    assert len(ridge) <= 400
    assert ridge[[len(ridge) // 4, -len(ridge) // 4]] == pytest.approx([10, 30], abs=1)


def test_the_spectrum_of_part_of_one_axis():
    axes = np.column_stack([np.append(sine(5, 100, 10), sine(20, 100, 10)), np.zeros(2000)])
    finding = spectrum(recording(signal(SIB.Acceleration, axes, 100)), from_s=10, segment_s=2)
    assert [first(finding)[key] for key in ("start_s", "peak_frequency_hz", "resolution_hz")] == [
        10,
        20,
        0.5,
    ]
    assert "acceleration 2 is flat" in finding.notes[0]


NOISE = np.random.default_rng(0).normal(size=3000)


@pytest.mark.parametrize(
    ("analysis", "given", "options", "message"),
    [
        (emg, recording(signal(SIB.Emg, 0 * NOISE, 1000)), {}, "flat: check the electrodes"),
        (emg, recording(signal(SIB.Emg, NOISE[:500], 1000)), {}, "record for longer"),
        (emg, recording(signal(SIB.HeartRate, NOISE, 1)), {}, "no EMG in it, only: heart rate"),
        (eeg, recording(signal(SIB.Eeg, NOISE, 250)), {"bands": "alpha=13-8"}, "must look like"),
        (eeg, recording(), {}, "no samples"),
        (evoked, recording(signal(SIB.Eeg, NOISE, 250)), {}, "--every-s"),
        (evoked, recording(signal(SIB.Eeg, NOISE, 250)), {"every_s": 5}, "only 2 stimuli"),
        (nirs, lights(NOISE.reshape(-1, 2)), {}, "zero or less"),
        (nirs, lights(np.ones((9, 2)), ("690 nm", "850 nm")), {}, "at 690 nm: give it with"),
        (nirs, lights(np.ones((9, 2)), ("a", "b")), {}, "two wavelengths"),
        (
            spectrum,
            recording(signal(SIB.Signal, NOISE[:60], 1)),
            {"method": "burg", "order": 30},
            "lower",
        ),
        (spectrum, recording(signal(SIB.Signal, NOISE, 100)), {"from_s": 99}, "time asked for"),
    ],
)
def test_bad_input(analysis, given, options, message):
    with pytest.raises(BadInput, match=message):
        analysis(given, **options)
