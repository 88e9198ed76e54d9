from dataclasses import replace

import numpy as np
import pytest

from adapters.simulators import ground
from kps.seismic.common.traces import G, Kind
from kps.seismic.noise.analysis import hvsr, noise
from kps.seismic.noise.science import peterson
from kps.seismic.noise.science.hvsr import hv_ratio
from kps.seismic.noise.science.psd import hourly
from kps.seismic.qualification.analysis import sensor
from kps.seismic.qualification.science import Reference, qualify
from tests.support.seismic import recordings, simulated, three, trace

WHITE = np.random.default_rng(1).normal(0, 1e-4, 4 * 36_000)
DENSITY = 1e-4 / np.sqrt(5)


def test_white_noise_has_its_known_level():
    hours = hourly(trace(WHITE + 9.8, 10))
    assert len(hours) == 7
    level = np.median([hour.db for hour in hours], axis=0)[hours[0].periods < 30]
    assert level == pytest.approx(20 * np.log10(DENSITY), abs=1)
    assert hours[0].rms == pytest.approx(DENSITY * np.sqrt(3.9), rel=0.02)
    assert hours[0].density_ug == pytest.approx(DENSITY / G * 1e6, rel=0.05)


def test_gaps_are_skipped_even_when_filled_with_zeros():
    whole, kept = trace(WHITE, 10), np.r_[:50_000, 80_000 : len(WHITE)]
    filled = replace(whole, values=np.where(np.isin(np.arange(len(WHITE)), kept), WHITE, 0))
    for broken in (filled, replace(whole, micros=whole.micros[kept], values=WHITE[kept])):
        hours = hourly(broken)
        assert len(hours) == 3
        assert min(hour.db.min() for hour in hours) > -100


def test_the_noise_median_and_the_models_are_obspys(data):
    import obspy
    from obspy.signal.spectral_estimation import PPSD, get_nhnm, get_nlnm

    paths = [data / "seismic/noise_psd" / name for name in ("IUANMO.seed", "IUANMO.xml")]
    (ours,) = noise(recordings(paths))[0].values["components"]
    stream = obspy.read(paths[0])
    theirs = PPSD(stream[0].stats, obspy.read_inventory(paths[1]))
    theirs.add(stream)
    median = np.median(theirs.psd_values, axis=0)
    expected = np.interp(ours["periods_s"], theirs.period_bin_centers, median)
    assert ours["median_db"] == pytest.approx(expected, abs=1)
    for at, (periods, levels) in enumerate((get_nlnm(), get_nhnm())):
        within = (periods > 0.1) & (periods < 1000)
        assert peterson.models(periods[within])[at] == pytest.approx(levels[within], abs=0.1)


def test_the_hv_peak_is_geopsys(data):
    (found,) = hvsr(recordings((data / "seismic/hvsr_geopsy").glob("*.miniseed")))
    assert found.values["peak_hz"] == pytest.approx(0.7076, rel=0.03)
    assert found.values["windows"] == 30


def test_hv_finds_a_resonance_and_warns_of_an_accelerometer():
    traces = three(ground.ambient_velocity(20, 1200, 2.0, seed=1), 20, kind=Kind.ACCELERATION)
    curve = hv_ratio(traces)
    assert (curve.peak_hz, curve.peak_ratio) == pytest.approx((2, 4), rel=0.1)
    assert curve.flags == ["accelerometer"]
    with pytest.raises(ValueError, match="two horizontals"):
        hv_ratio(traces[:2])


def test_a_quieter_sensor_gets_a_better_grade_and_a_smaller_magnitude():
    events = [
        Reference(f"M{size}", three(simulated(size, 25, 50, 1e-7, 10, 25)[0], 50), size, 25e3)
        for size in (2.5, 5.5)
    ]
    hiss = np.random.default_rng(2).normal(size=(3, 3000))
    good, poor = (qualify(three(hiss * rms, 50), events) for rms in (3e-6, 5e-3))
    assert (good.grade, good.smallest_magnitude) == ("high", 2.5)
    assert (poor.grade, poor.smallest_magnitude) == ("low", 5.5)
    assert [event["p_picked"] for event in poor.events] == [False, True]
    low, high = good.events[0]["clear_band_hz"]
    assert low < 2 < 10 < high
    with pytest.raises(ValueError, match="no calibration"):
        qualify(three(hiss, 50, kind=Kind.COUNTS), events)


def test_an_earthquake_is_not_taken_for_the_sensors_noise(tmp_path):
    for station in "AB":
        (tmp_path / station).write_text(
            f"PEER\nSimulated, 1/1/2020, {station}, UP\nTIME SERIES IN UNITS OF G\n"
            "NPTS= 3, DT= .005 SEC\n0.1 -0.2 0.3\n"
        )
    (found,) = sensor(recordings(sorted(tmp_path.iterdir())))
    assert "raw noise first" in found.error
