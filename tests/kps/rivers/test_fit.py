from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.rivers_accuracy import BDRC, cross_validate, five_sets, read
from kps.rivers.common.curves import points_of
from kps.rivers.science.rating import shape
from kps.rivers.science.rating.baseline import baseline
from kps.rivers.science.rating.fit import fit
from kps.rivers.science.rating.points import Points
from tests.kps.rivers.truth import ONE, THREE, TWO, gauged

STAGES = np.linspace(0.5, 3.8, 50)


@pytest.mark.parametrize("truth", [ONE, TWO, THREE])
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_the_segments_and_joins_of_a_true_power_law_are_recovered(truth, seed):
    curve = fit(gauged(truth, 70, 0.02, seed)).curve
    assert curve.joins == pytest.approx(truth.joins, abs=0.12)
    assert curve.discharge(STAGES) == pytest.approx(truth.discharge(STAGES), rel=0.06)


def test_the_interval_holds_95_percent_of_new_gaugings():
    inside = []
    for seed in range(10):
        points, new = gauged(TWO, 40, 0.04, seed), gauged(TWO, 300, 0.04, 100 + seed)
        lower, upper = fit(Points.of(points.stage, points.discharge)).curve.interval(new.stage)
        inside += list((lower < new.discharge) & (new.discharge < upper))
    assert 0.92 < np.mean(inside) < 0.98


@pytest.mark.parametrize("factor", [0.1, 0.6, 10])
def test_a_blunder_is_named_and_moves_nothing(factor):
    points = gauged(ONE, 25, 0.02)
    wrong = replace(points, discharge=points.discharge * np.where(np.arange(25) == 7, factor, 1))
    found, clean = fit(wrong), fit(points).curve
    assert np.flatnonzero(found.outliers).tolist() == [7]
    assert found.curve.discharge(STAGES) == pytest.approx(clean.discharge(STAGES), rel=0.01)


def test_an_uncertain_gauging_weighs_less():
    stage = np.repeat(np.linspace(0.5, 4, 8), 2)
    biased = np.arange(16) % 2 == 1
    discharge = ONE.discharge(stage) * np.where(biased, 1.08, 1)
    for doubted, share in ((biased, 1), (~biased, 1.08)):
        curve = fit(Points.of(stage, discharge, np.where(doubted, 0.3, 0.02))).curve
        assert curve.discharge(2) == pytest.approx(share * ONE.discharge(2), rel=0.005)


def test_modelled_points_shape_the_curve_but_do_not_count_as_gauged():
    low = gauged(replace(TWO, highest=1.9), 20, 0.02)
    stage = np.concatenate([low.stage, [2.5, 3, 3.5, 4]])
    discharge = np.concatenate([low.discharge, TWO.discharge(stage[20:])])
    curve = fit(Points.of(stage, discharge, modelled=np.arange(24) >= 20)).curve
    assert curve.discharge(3.8) == pytest.approx(TWO.discharge(3.8), rel=0.08)
    assert curve.extrapolated([1, 3]).tolist() == [False, True]


@pytest.mark.parametrize("method", [fit, baseline])
def test_what_the_hydrologist_knows_is_kept(method):
    curve = method(gauged(TWO, 40, 0.01), 2, 0.2).curve
    assert curve.segments[0].offset == 0.2
    assert curve.joins == pytest.approx([2], abs=0.25)
    assert curve.discharge(STAGES) == pytest.approx(TWO.discharge(STAGES), rel=0.08)


@settings(max_examples=25)
@given(
    st.lists(st.tuples(st.integers(0, 500), st.floats(-1, 1)), min_size=3, max_size=25),
    st.sampled_from([-2.0, 0.0, 397.0]),
)
def test_any_curve_is_continuous_and_rising_whatever_the_order(rows, datum):
    centimetres, noise = np.transpose(rows)
    points = Points.of(datum + centimetres / 100, (centimetres + 5) ** 1.6 * np.exp(noise / 3))
    try:
        curve = fit(points).curve
    except ValueError:
        assert len(set(centimetres)) < 3 or np.ptp(centimetres) < 100
        return
    assert fit(points[::-1]).curve == curve
    joins, stages = np.array(curve.joins), np.linspace(curve.lowest, curve.highest + 1, 300)
    assert curve.discharge(joins - 1e-10) == pytest.approx(curve.discharge(joins), rel=1e-5)
    assert (np.diff(curve.discharge(stages)) > 0).all()
    assert curve.stage(curve.discharge(stages)) == pytest.approx(stages, abs=1e-5)
    lower, upper = curve.interval(stages)
    assert ((lower > 0) & (lower < upper) & np.isfinite(upper)).all()


def test_the_gradient_is_that_of_the_shape():
    row = np.array([0.3, -2, 0.6, 0.31, -1, 0.4, 0.67, -0.5, 0.5])
    x, steps = np.linspace(0, 1, 21), row + 1e-7 * np.eye(9)
    numeric = (shape.log_discharge(steps, x) - shape.log_discharge(row[None], x)) / 1e-7
    assert shape.gradient(row[None], x)[0] == pytest.approx(numeric, abs=1e-4)


@pytest.mark.parametrize(
    ("stage", "discharge", "options", "said"),
    [
        ([1, 1, 2], [1, 2, 3], {}, "3 different stages"),
        ([1, 2, 3], [3, 2, 1], {}, "does not rise"),
        ([1, 2, 3], [2, 2, 2], {}, "does not rise"),
        ([1, 2, 3, 4], [1, 2, 3, 4], {"segments": 2}, "fewer segments"),
        ([1, 2, 3], [1, 2, 3], {"segments": 5}, "1 to 4"),
        ([1, 2, 3], [1, 2, 3], {"zero_stage": 1.5}, "below the lowest"),
    ],
)
def test_what_cannot_be_fitted_says_why(stage, discharge, options, said):
    with pytest.raises(ValueError, match=said):
        fit(Points.of(stage, discharge), **options)


def test_real_gaugings_are_predicted_as_well_as_by_ratingcurve(data):
    errors, inside = zip(*map(cross_validate, five_sets(data / "hydro").values()), strict=True)
    assert np.mean(errors) <= 0.04
    assert 0.90 <= np.concatenate(inside).mean() <= 0.98


@pytest.mark.parametrize("name", BDRC)
def test_the_bdrc_sets_fit(data, name):
    points = points_of(read(data / f"hydro/gaugings_bdrc/{name}.csv").records)
    errors = np.log(fit(points).curve.discharge(points.stage) / points.discharge)
    assert np.sqrt(np.mean(errors**2)) < 0.12
