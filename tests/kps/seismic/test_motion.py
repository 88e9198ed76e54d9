import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lsim

from kps.seismic.common.traces import G, Kind
from kps.seismic.motion.analysis import motion
from kps.seismic.motion.science import oscillator, parameters
from kps.seismic.motion.science.conditioning import Filter, condition, screen
from kps.seismic.motion.science.parameters import Method
from sib import BadInput
from tests.support.seismic import provider_errors, recordings, simulated, three, trace
from tests.support.server import run_sib


@settings(max_examples=25)
@given(st.integers(2, 400), st.floats(0.01, 20), st.sampled_from([0, 0.05, 0.3]))
def test_the_oscillator_agrees_with_a_general_solver(count, period, damping):
    values, omega = np.random.default_rng(count).normal(size=count), 2 * np.pi / period
    parts = int(np.ceil(0.1 / period - 1e-6))
    times = np.arange((count - 1) * parts + 1) * 0.01 / parts
    dynamics = [[0, 1], [-(omega**2), -2 * damping * omega]]
    system = (dynamics, [[0], [-1]], [[1, 0], *dynamics], np.zeros((3, 1)))
    responses = lsim(system, np.interp(times, np.arange(count) * 0.01, values), times)[1]
    found = oscillator.spectra(values, 0.01, np.array([period]), damping)
    expected = np.abs(responses).max(axis=0)
    assert [*found.sd, *found.sv, *found.sa] == pytest.approx(expected, rel=1e-4)


def test_a_stiff_oscillator_feels_the_pga():
    (vertical, *_), _ = simulated(5, 20, rate_hz=50)
    found = oscillator.spectra(vertical, 0.02, np.array([1e-4, 1e-3, 0.005]))
    assert [*found.psa, *found.sa] == pytest.approx([np.abs(vertical).max()] * 6, rel=0.02)


def test_the_parameters_of_a_sine_are_those_of_its_formulas():
    wave = trace(2 * np.cos(2 * np.pi * 2 * np.arange(10_001) / 1000), 1000)
    found = parameters.measure_component(wave, Method(None, [1])).scalars
    del found["housner"]
    assert found == pytest.approx(
        {
            "pga": 2,
            "pgv": 2 / (4 * np.pi),
            "pgd": 4 / (4 * np.pi) ** 2,
            "arias": np.pi / (2 * G) * 20,
            "cav": 40 / np.pi,
            "d5_75_s": 7,
            "d5_95_s": 9,
            "bracketed_s": 10,
            "uniform_s": 20 * np.arccos(0.1) / np.pi,
            "predominant_hz": 2,
        },
        rel=0.015,
    )


def test_rotd50_is_the_median_over_every_angle():
    (_, north, east), _ = simulated(5, 20, before_s=0, after_s=20)
    periods, angles = np.array([0.03, 0.5]), np.radians(np.arange(180))
    rotated = [north * np.cos(angle) + east * np.sin(angle) for angle in angles]
    expected = np.median([oscillator.spectra(r, 0.01, periods).psa for r in rotated], axis=0)
    assert oscillator.rotd50(north, east, 0.01, periods) == pytest.approx(expected, rel=1e-4)


def test_only_a_seismometer_is_differentiated():
    (values, *_), _ = simulated(4, 20, rate_hz=200, noise=0)
    accelerometer = condition(trace(values, 200), Filter())
    seismometer = condition(trace(np.cumsum(values) / 200, 200, kind=Kind.VELOCITY), Filter())
    peaks = [np.abs(each.acceleration.values).max() for each in (accelerometer, seismometer)]
    assert peaks == pytest.approx([np.abs(values).max()] * 2, rel=0.05)


def test_faults_are_flagged_and_a_clean_record_is_not():
    (values, *_), _ = simulated(5, 20)
    whole, peak = trace(values), np.abs(values).max()
    kept = np.r_[:3000, 3100 : len(values)]
    assert screen(whole) == []
    assert screen(replace(whole, micros=whole.micros[kept], values=values[kept])) == ["gap"]
    assert screen(trace(values + peak * (np.arange(len(values)) == 500))) == ["spike"]
    assert screen(trace(values.clip(-peak / 2, peak / 2))) == ["clipped"]
    assert screen(trace(np.full(100, 7.0))) == ["flat"]


def test_the_providers_values_are_reproduced(data):
    limits = {"ITACA PSA": 0.011, "PEER PSA": 0.001, "PEER RotD50": 0.01, "CESMD SA": 0.005}
    errors = provider_errors(data / "seismic")
    assert len(errors) == 9
    assert {name: e for name, e in errors.items() if e > limits.get(name, 5e-5)} == {}


def test_a_plain_csv_gives_the_keys_of_the_interface(tmp_path):
    (z, x, y), onset_s = simulated(5, 30)
    path, report = tmp_path / "quake.csv", tmp_path / "report.html"
    rows = np.column_stack([np.arange(len(z)) / 100, x / G, y / G, z / G + 1])
    header = "time (s),acc x (g),acc y (g),acc z (g)"
    np.savetxt(path, rows, delimiter=",", header=header, comments="")
    flags = ("--periods", "0.1,1", "--processed", "--json", "--report", report)
    (found,) = json.loads(run_sib("analyze", "motion", path, *flags).stdout)["results"]
    assert (found["source"], found["p_onset_s"]) == (str(path), pytest.approx(onset_s, abs=0.2))
    assert [c["pga"] for c in found["components"]] == pytest.approx(np.abs([x, y, z]).max(1), 1e-3)
    assert {(len(c["psa"]), len(c["sa"]), *c["periods_s"]) for c in found["components"]} == {
        (2, 2, 0.1, 1)
    }
    assert "Response spectra" in report.read_text()


@pytest.mark.parametrize(
    "option", [{"periods": "a"}, {"periods": "0"}, {"damping": 5}, {"band": "9,1"}]
)
def test_a_wrong_option_is_refused(option):
    with pytest.raises(BadInput):
        motion([], **option)


def test_counts_give_a_pick_and_no_amplitude(data):
    (found,) = motion(recordings((data / "seismic/mems_csn").glob("*.sac")))
    assert found.values["p_onset_s"] > 30
    assert [each["pga"] for each in found.values["components"]] == [None] * 3
    assert "no calibration" in found.notes[0]


def test_a_dead_sensor_and_two_samples_have_results():
    for rows in (np.zeros((3, 500)), np.eye(3)[:, :2]):
        event = parameters.measure_event(three(rows), Method(periods=[1]))
        assert event.onset is None
        assert np.isfinite([[*each.scalars.values()] for each in event.components]).all()
