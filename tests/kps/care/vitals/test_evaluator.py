import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kps.care.vitals.limits import defaults_for, effective_limits, with_changes
from kps.care.vitals.limits import settings as limit_settings
from kps.care.vitals.science.effort import Exertion, activity_at
from kps.care.vitals.science.evaluator import AlarmEvaluator
from kps.care.vitals.science.readings import Readings, gains
from kps.common.timing import SECOND
from ontology import SIB
from ontology.care import Limits
from sib import BadInput
from sib.base import wire

REST, STAIRS = 0.01, 0.2


def spells(*parts):
    return np.concatenate([np.full(seconds, float(value)) for seconds, value in parts])


def series(values, step_s=1, name="strap", stream=True):
    times = np.arange(len(values)) * step_s * SECOND
    return Readings.of((name, name), times, np.array(values, float), stream=stream)


def cases(readings, vmu=(), observed=SIB.HeartRate, cuts=(), **limits):
    memory, found, vmu_times = {}, {}, np.arange(len(vmu)) * SECOND
    for start, end in zip((0, *cuts), (*cuts, None), strict=True):
        evaluator, part = (
            AlarmEvaluator({**effective_limits(None), **limits}, 30, 60, memory),
            readings[start:end],
        )
        activity = activity_at(part.times, vmu_times, np.array(vmu), 0.06, 180)
        for case in evaluator.apply(evaluator.evaluate(observed, part, activity)):
            found[case["kind"], case["start"]] = {**case, "rules": None}
        memory = wire.unpack(wire.pack(memory))
    return list(found.values())


def periods(found):
    return [(case["start"] / SECOND, "end" in case and case["end"] / SECOND) for case in found]


def test_a_fast_pulse_is_expected_on_the_stairs_and_for_three_minutes_after():
    vmu = spells((120, STAIRS), (400, REST))
    assert cases(series(spells((300, 125), (220, 80))), vmu) == []
    assert periods(cases(series(spells((520, 125))), vmu)) == [(300, False)]


def test_at_rest_it_raises_one_alarm_that_states_its_grounds():
    (case,) = cases(series(spells((10, 70), (200, 125), (100, 70))), spells((310, REST)))
    assert case["message"] == "Heart rate 125 /min at rest, above the limit of 120."
    assert periods([case]) == [(10, 210)]
    assert (case["evidence"]["limit"], case["evidence"]["activity"]) == (
        {"heart_rate_high": 120},
        "rest",
    )
    assert [reading["value"] for reading in case["evidence"]["readings"]] == [125] * 5


@pytest.mark.parametrize(
    ("vmu", "exertion"),
    [
        (spells((5, STAIRS)), Exertion.UNKNOWN),
        (spells((57, REST), (3, STAIRS), (10, REST)), Exertion.REST),
        (spells((70, 0.06)), Exertion.REST),
        (spells((50, STAIRS), (20, REST)), Exertion.RECOVERY),
        (spells((69, REST), (1, STAIRS)), Exertion.EFFORT),
    ],
)
def test_activity_goes_by_the_most_recent_level(vmu, exertion):
    activity = activity_at(np.array([69 * SECOND]), np.arange(len(vmu)) * SECOND, vmu, 0.06, 180)
    assert activity.exertion.tolist() == [exertion]


def test_unknown_activity_counts_as_rest():
    (case,) = cases(series(spells((40, 125))))
    assert case["evidence"]["activity"] == "unknown"


def test_the_ceiling_holds_in_effort_and_makes_an_open_alarm_worse():
    (case,) = cases(series(spells((40, 170))), spells((40, STAIRS)))
    assert case["message"] == "Heart rate 170 /min during effort, above the ceiling of 160."
    (case,) = cases(series(spells((60, 125), (60, 170), (100, 125), (100, 70))))
    assert (case["severity"], periods([case])) == ("extreme", [(0, 220)])


def test_a_short_excess_raises_nothing_and_a_stray_sample_hides_nothing():
    assert cases(series(spells((25, 150), (30, 70), (25, 150)))) == []
    assert cases(series(spells((100, 120)))) == []
    assert len(cases(series(np.tile(spells((9, 130), (1, 65)), 6)))) == 1


def test_a_pulse_that_hovers_at_the_limit_is_one_episode():
    assert len(cases(series(np.tile(spells((100, 123), (100, 117)), 5)))) == 1
    assert len(cases(series(np.tile(spells((100, 123), (100, 110)), 5)))) == 5


def test_a_device_that_reads_normal_does_not_hide_one_that_does_not():
    both = Readings.joined([series(spells((200, 130))), series(spells((200, 70)), name="clip")])
    assert periods(cases(both)) == [(0, False)]


def test_sparse_samples_are_spot_readings_and_dense_observations_are_a_stream():
    sparse = series([97, 88, 92, 97], step_s=300)
    assert periods(cases(sparse, observed=SIB.OxygenSaturation)) == [(300, 900)]
    assert cases(series([70, 130, 70], stream=False)) == []
    assert periods(cases(series([70, 130, 70], step_s=20, stream=False))) == [(20, 40)]


def test_weight_gain_looks_back_three_days():
    def gained(*kilograms):
        weights = series(kilograms, step_s=86_400, stream=False)
        return cases(gains(weights, weights), observed=SIB.BodyWeight)

    assert gained(70, 70.6, 71.2, 71.8, 72.4, 73) == gained(70.1, 72.1) == []
    (case,) = gained(70, 71, 71.5, 72.3)
    assert case["message"] == "Weight is up 2.3 kg in three days, above the limit of 2."


@settings(max_examples=40)
@given(
    st.lists(
        st.tuples(
            st.integers(1, 90),
            st.sampled_from([35, 70, 118, 125, 170]),
            st.sampled_from([REST, REST, STAIRS]),
        ),
        min_size=1,
        max_size=10,
    ),
    st.sets(st.integers(0, 600), max_size=8),
)
def test_how_the_readings_are_cut_makes_no_difference(parts, cuts):
    pulse, vmu = (spells(*((part[0], part[n]) for part in parts)) for n in (1, 2))
    assert cases(series(pulse), vmu, cuts=sorted(cuts)) == cases(series(pulse), vmu)


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"heart_rate_high": "fast"}, "from 50 to 250"),
        ({"heart_rate_high": "nan"}, "from 50 to 250"),
        ({"temperature_high": 100.4}, "from 36 to 43 °C"),
        ({"heart_rate_high": 170}, "heart_rate_ceiling"),
        ({"spo2_scale": 1.5}, "1 or 2"),
        ({"pulse": 100}, "there is no limit"),
        ({"off": "everything"}, "heart-rate-low"),
    ],
)
def test_a_limit_that_cannot_be_is_refused_with_the_reason(changes, named):
    with pytest.raises(BadInput, match=named):
        with_changes(Limits(subject="a"), changes)


def test_limits_are_taken_as_people_type_them():
    held = effective_limits(
        with_changes(Limits(subject="a"), {"temperature_high": " 37,5 ", "spo2_scale": "2"})
    )
    assert (held["temperature_high"], held["spo2_low"]) == (37.5, 88)
    assert all(s.least <= s.default <= s.most for s in limit_settings().values())


def test_the_default_that_is_shown_is_the_one_that_would_hold():
    shown = defaults_for(with_changes(Limits(subject="a"), {"spo2_low": 82, "off": "none"}))
    assert (shown["spo2_floor"], shown["spo2_low"]) == (77, 92)


def test_a_fall_past_the_floor_makes_the_open_alarm_extreme():
    falling = series(spells((100, 91), (100, 75)))
    (before,), (after,) = (
        cases(part, observed=SIB.OxygenSaturation) for part in (falling[:100], falling)
    )
    assert (before["severity"], after["severity"]) == ("severe", "extreme")
    assert after["start"] == before["start"]
    assert after["message"] == "Oxygen saturation 75 %, below the floor of 80."
    assert effective_limits(Limits(subject="p", spo2_low=78))["spo2_floor"] == 73
