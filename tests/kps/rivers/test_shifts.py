from dataclasses import replace

import numpy as np
import pytest

from benchmarks.rivers_accuracy import meyras_shifts, read
from kps.rivers.rating import analysis
from kps.rivers.science.rating import shifts
from kps.rivers.science.rating.points import Points
from tests.kps.rivers.truth import ONE, TWO, gauged

LOW_WATER = replace(TWO, highest=2.5)


def on_beds(points, offsets):
    return replace(points, stage=points.stage + offsets)


@pytest.mark.parametrize("seed", range(3))
def test_periods_are_found_with_no_curve_to_start_from(seed):
    points = gauged(LOW_WATER, 60, 0.025, seed)
    assert len(shifts.history(points)[1]) == 1
    _, found = shifts.history(on_beds(points, np.repeat([0, -0.3, -0.18], 20)))
    assert [each.first for each in found] == pytest.approx([0, 20, 40], abs=1)
    assert np.diff([each.offset for each in found]) == pytest.approx([-0.3, 0.12], abs=0.025)


def test_a_gauging_is_allowed_five_percent_and_its_own_uncertainty():
    points = Points.of(
        [3] * 4, ONE.discharge(3) * np.array([1.05, 0.9, 0.9, 1.2]), [0.01, 0.05, 0.12, 0.12]
    )
    assert (np.abs(shifts.excess(ONE, points)) <= 1).tolist() == [True, False, True, False]


def test_a_curve_is_given_up_for_a_run_of_gaugings_and_not_for_a_blunder():
    points = gauged(LOW_WATER, 20, 0.025)
    assert shifts.departure(TWO, points) is None
    assert shifts.departure(TWO, on_beds(points, 0.3 * (np.arange(20) == 12))) is None
    assert shifts.departure(TWO, on_beds(points, 0.4 * (np.arange(20) == 19))).first == 19
    moved = on_beds(points, 0.15 * (np.arange(20) >= 16))
    period = shifts.departure(TWO, moved)
    assert (period.first, period.end) == (16, 20)
    curve, method = shifts.curve_after_shift(TWO, moved[16:])
    assert (method, curve.joins) == ("shifted", pytest.approx([2.15], abs=0.02))


def test_enough_gaugings_get_a_curve_of_their_own():
    curve, method = shifts.curve_after_shift(TWO, gauged(ONE, 20, 0.02))
    assert (method, curve.discharge(3)) == ("bayesian", pytest.approx(ONE.discharge(3), rel=0.03))


def test_the_moment_is_where_the_curves_meet_on_the_highest_floods_falling_limb():
    steeper = replace(ONE, segments=(replace(ONE.segments[0], exponent=2.0),))  # they cross at 1.2
    stage = np.array([0.5, 1.2, 2, 1.2, 0.6, 1.2, 3, 2.4, np.nan, 1.25, 0.9, 0.7, 1.2, 0.5])
    assert shifts.moment_of_change(ONE, steeper, np.arange(14.0), stage) == 9
    assert shifts.moment_of_change(ONE, steeper, np.arange(3.0), stage[:3]) is None


def test_real_shifts_are_found_and_a_stable_river_has_none(data):
    found, official = meyras_shifts(data / "hydro")
    assert [(m - o).days for m, o in zip(found, official[1:5], strict=True)] == [0, 0, 0, 1]
    (stable,) = analysis.shifts([read(data / "hydro/gaugings_ratingcurve/isere.csv")])
    assert stable.values["shifts"] == []
