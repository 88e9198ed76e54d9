import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kps.rivers.flood.science import JUMP, RISE, FloodMonitor, Limits
from kps.rivers.science import stage_quality
from kps.rivers.science.stage_quality import HOUR, Series
from kps.rivers.yearbook.science import daily

LIMITS = Limits({"attention": 2, "danger": 4}, 0.5, 1.0, 0.05, 7200)


def series(values, hours=None):
    hours = np.arange(len(values)) / 2 if hours is None else np.array(hours)
    return Series((hours * HOUR).astype(np.int64), np.array(values, dtype=float))


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([1, 1, 1, 2.5, 1, 1.01, 1], [3]),
        ([1, 1, 1, -9, -9, 1, 1], [3, 4]),
        ([1, 1.1, 2, 3.4, 2.6, 1.9, 1.5], []),
        ([1, 1, 1, 2, 2, 2, 2], []),
        ([1, 5], []),
    ],
)
def test_a_spike_is_told_from_a_flood(values, expected):
    assert np.flatnonzero(stage_quality.spikes(series(values), 0.3)).tolist() == expected


@given(st.lists(st.sampled_from([1, 1, 1, 1, 1.01, 3]), min_size=40, max_size=80))
def test_a_stretch_is_judged_alike_with_or_without_what_is_far_from_it(values):
    whole = series(values)
    for judge in (
        lambda s: stage_quality.spikes(s, 0.3),
        lambda s: stage_quality.flat(s, 3 * HOUR),
    ):
        assert judge(whole[10:-5])[10:-5].tolist() == judge(whole)[20:-10].tolist()


def test_a_spare_stands_in_for_a_silent_or_stuck_sensor():
    main = series([1.0] * 12 + [1.1], [*np.arange(12) / 2, 9])
    spare = series(2 + np.arange(20) / 100)
    best = stage_quality.best_of(
        [stage_quality.Screened.of(each, 0.3, 3 * 3600) for each in (main, spare)]
    )
    assert (best.times[best.values < 2] / HOUR).tolist() == [*np.arange(6) / 2, 9]
    assert (best.times[best.values >= 2] / HOUR).tolist() == [*np.arange(8, 18) / 2]


def test_drift_allows_for_the_rivers_own_movement():
    errors = stage_quality.drift(
        series([1, 1, 1.4, 1.4]), series([0.9, 1.3, 1.5, 1], [0.25, 0.6, 1.5, 9])
    )
    assert errors == pytest.approx([0.1, 0, -0.1, np.nan], nan_ok=True)


def test_validated_stages_replace_the_raw_ones_between_them():
    raw, imported = series([1, 2, 3, 4, 5, 6]), series([7, 8], [0.5, 1.5])
    stage, validated = stage_quality.apply_validated(raw, imported, series([9, 10], [1.5, 2.5]))
    assert stage.values.tolist() == [1, 7, 9, 5, 10]
    assert validated.tolist() == [False, True, True, False, True]


def test_a_days_mean_is_weighted_by_time_and_no_long_gap_is_bridged():
    flows = series([10, 10, 40, 10, 22, 5], [0, 1, 2, 12, 36, 100])
    first, second, third, _, last = daily(flows, np.arange(6) * 24 * HOUR, 24 * HOUR)
    assert first.mean == pytest.approx((10 + 25 + 250 + 12 * 13) / 24)
    assert (first.coverage, first.minimum_at, first.maximum, first.maximum_at) == (
        1,
        0,
        40,
        2 * HOUR,
    )
    assert (second.coverage, second.mean, second.minimum, third) == (0.5, 19, 16, None)
    assert (last.coverage, last.mean) == (0, 5)


def warnings_after(stages, step_s=1800):
    watch, raised, history = FloodMonitor({}, LIMITS), [], []
    for place, stage in enumerate(stages):
        watch = FloodMonitor(watch.saved(), LIMITS)
        watch.read("radar", place * step_s, stage)
        history.append(raised := watch.warnings(raised))
    return history


@pytest.mark.parametrize(
    ("stages", "expected"),
    [
        ([1.9, 2, 1.97, 1.94, 1.97], [[], ["attention"], ["attention"], [], []]),
        ([1, 1.3, 1.6, 1.7, 1.7], [[], [], [RISE], [RISE], []]),
        ([1, 5, 1], [[], [JUMP], []]),
        ([1, 5, 5.1], [[], [JUMP], ["attention", "danger", RISE]]),
        ([1, 1.7, 4.2], [[], [RISE], ["attention", "danger", RISE]]),
        ([2.5, 0, 2.5], [["attention"]] * 3),
    ],
)
def test_warnings_follow_the_river_and_not_its_spikes(stages, expected):
    assert warnings_after(stages) == expected


@pytest.mark.parametrize("step_s", [10, 1900, 3700])
def test_a_rise_is_seen_at_any_rate_of_reporting(step_s):
    hours = np.arange(0, 7500, step_s) / 3600
    assert warnings_after(0.6 * hours, step_s)[-1] == [RISE]
    assert not any(warnings_after(0.4 * hours, step_s))


def test_a_stuck_sensor_hides_no_flood_and_an_old_reading_changes_nothing():
    watch = FloodMonitor({}, LIMITS)
    assert watch.read("spare", 0, 2.2) & watch.read("stuck", 60, 1)
    assert not watch.read("spare", -1800, 0.3)
    assert watch.warnings([]) == ["attention"]
