from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kps.common.timing import SECOND
from kps.seismic.network_warning import science
from kps.seismic.network_warning.science import Arrival
from kps.seismic.onsite_warning.science.detector import Detector, Quiet, Trigger
from kps.seismic.onsite_warning.science.onset import onsets, p_onset
from kps.seismic.onsite_warning.science.p_wave import p_wave
from ontology import Point
from sib.base import wire
from tests.support.seismic import EPOCH, cut_at_random, picked_records, simulated, three, trace

ROWS, ONSET_S = simulated(5, 30)
VERTICAL = trace(ROWS[0])


def events(vertical):
    return Detector(vertical.rate_hz).feed(vertical.micros, vertical.values)


@settings(max_examples=20)
@given(st.lists(st.integers(0, len(VERTICAL)), max_size=40))
def test_chunks_repeats_and_restarts_change_nothing(cuts):
    state, found = {"rate_hz": 100}, []
    for first, last in pairwise([0, *sorted(cuts), len(VERTICAL)]):
        detector, part = Detector(**state), VERTICAL[max(0, first - 7) : last]
        found += detector.feed(part.micros, part.values)
        state = wire.unpack(wire.pack(vars(detector)))
    assert found == events(VERTICAL) != []


def test_the_pick_needs_no_later_sample():
    onset = p_onset(three(ROWS))
    assert onset.time == pytest.approx(EPOCH + ONSET_S * SECOND, abs=0.1 * SECOND)
    assert onset.trigger.confirmed - onset.time < SECOND
    assert onsets(VERTICAL.between(EPOCH, onset.trigger.confirmed + 1))[-1].time == onset.time


def test_a_trigger_ends_even_if_the_noise_stays_high():
    noise = np.random.default_rng(1).normal(size=40_000)
    found = events(trace(noise * np.where(np.arange(40_000) < 2000, 1, 30)))
    assert [type(each) for each in found if each.snr >= 4] == [Trigger, Quiet]


def test_a_gap_and_the_end_of_padding_are_no_onsets():
    noise = np.random.default_rng(2).normal(5000, 1, size=4000)
    assert all(each.snr < 4 for each in events(trace(np.r_[np.zeros(2000), noise])))
    detector, first = Detector(100), trace(noise[:2000])
    second = trace(noise[2000:] + 900, start=first.end + 10 * SECOND)
    for part in (first, second):
        assert all(each.snr < 4 for each in detector.feed(part.micros, part.values))


def test_the_main_shock_is_picked_and_not_its_foreshock():
    rows = simulated(3, 30, before_s=5, after_s=75, seed=2)[0] + ROWS
    assert p_onset(three(rows)).time == pytest.approx(EPOCH + ONSET_S * SECOND, abs=0.2 * SECOND)


def test_picks_agree_with_the_analysts(data):
    random, hits = np.random.default_rng(5), []
    for _, traces, pick in picked_records(data / "seismic"):
        onset = p_onset(cut_at_random(traces, pick, random))
        hits.append(onset is not None and abs(onset.time - pick) <= 0.2 * SECOND)
    assert len(hits) == 31
    assert np.mean(hits) >= 0.85


def test_pd_and_tau_c_of_a_known_wave():
    times = np.arange(-2000, 400) / 100
    displacement = 0.003 * np.sin(2 * np.pi * times / 0.5) * np.clip(times / 0.5, 0, 1) ** 2
    wave = p_wave(trace(np.gradient(np.gradient(displacement, 0.01), 0.01)), EPOCH + 20 * SECOND)
    assert (wave.pd, wave.tau_c) == pytest.approx((0.003, 0.5), rel=0.1)
    assert wave.flags == ()


@pytest.mark.parametrize(("flag", "blow"), [("knock", [3, -2, 1]), ("tilt", [0.3] * 1000)])
def test_a_sensor_that_is_disturbed_says_so(flag, blow):
    values = np.random.default_rng(3).normal(0, 1e-3, 3000)
    values[2000 : 2000 + len(blow)] += blow
    assert flag in p_wave(trace(values), EPOCH + 20 * SECOND, 1).flags


STATIONS = {
    f"{row}{column}": Point(latitude=42 + 0.15 * row, longitude=13 + 0.2 * column)
    for row in range(6)
    for column in range(6)
}


def test_the_first_stations_place_an_earthquake_among_them():
    epicentre = Point(latitude=42.33, longitude=13.47)
    delays = {n: science.travel_s(p.distance_m(epicentre) / 1000) for n, p in STATIONS.items()}
    first = [Arrival(n, n, round(delays[n] * SECOND)) for n in sorted(delays, key=delays.get)[:5]]
    assert not science.locate(first[1], first[:2], STATIONS).convinces(3)
    assert science.locate(first[2], first[:3], STATIONS).convinces(3)
    source = science.locate(first[4], [*first, Arrival("knock", "00", 0)], STATIONS)
    assert source.arrivals == first
    assert source.epicentre.distance_m(epicentre) < 4000
    assert abs(source.origin) < SECOND / 2


def test_knocks_that_coincide_at_distant_stations_are_no_earthquake():
    knocks = [Arrival(n, n, at * SECOND) for at, n in enumerate(("00", "05", "53"))]
    assert not science.locate(knocks[2], knocks, STATIONS).convinces(3)


def test_sensors_in_one_building_count_once():
    rooms = {str(n): Point(latitude=42 + n * 1e-4, longitude=13) for n in range(4)}
    slam = [Arrival(name, name, 0) for name in rooms]
    assert not science.locate(slam[0], slam, rooms).convinces(3)
