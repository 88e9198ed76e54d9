import csv

import numpy as np
import pytest

from kps.biosignals.frp.science.rules import Rules, estimate_range, rms_parts


@pytest.fixture(scope="module")
def events(data):
    with (data / "tables/frp_events.csv").open() as file:
        return list(csv.DictReader(file))


def confusion(events, verdicts):
    """True positives, true negatives, false positives and false negatives."""
    pairs = [
        (verdict, event["visual_frp"] == "P")
        for verdict, event in zip(verdicts, events, strict=True)
    ]
    return [
        pairs.count(each) for each in ((True, True), (False, False), (True, False), (False, True))
    ]


def test_the_ratio_against_the_physicians(events):
    assert confusion(events, [Rules().present(float(e["ratio"])) for e in events]) == [
        193,
        187,
        17,
        3,
    ]
    means = [
        np.mean([float(e["ratio"]) for e in events if (e["group"] == "LBP") == pain])
        for pain in (False, True)
    ]
    assert means == pytest.approx([0.248, 0.547], abs=5e-4)


def test_the_range_grown_from_the_second_person(events):
    levels = [float(event["full_flexion_rms_uv"]) for event in events]
    grown = estimate_range(
        [rms for rms, e in zip(levels, events, strict=True) if e["subject"] == "2"], levels
    )
    assert (grown.events, round(grown.mean_uv, 3), round(grown.sd_uv, 3)) == (191, 4.097, 0.590)
    rules = Rules(rms_low_uv=grown.low_uv, rms_high_uv=grown.high_uv)
    verdicts = [rules.likelihood(np.array([rms])) != "red" for rms in levels]
    assert confusion(events, verdicts) == [168, 181, 23, 28]


@pytest.mark.parametrize(
    ("parts", "colour"), [([3, 5], "green"), ([3, 7], "yellow"), ([5, 9], "red"), ([1, 2], "red")]
)
def test_the_colours(parts, colour):
    assert Rules().likelihood(np.array(parts)) == colour


def test_the_threshold_itself_is_absent_and_flagged():
    ratios = (0.29, 0.34, 0.35, 0.4, 0.41)
    assert [Rules().present(each) for each in ratios] == [True, True, False, False, False]
    assert [Rules().borderline(each) for each in ratios] == [False, True, True, True, False]


def test_the_rms_is_of_the_middle_second_and_a_half():
    held = np.concatenate(
        [np.full(1000, 99.0), np.repeat(-np.arange(10.0), 300), np.full(1000, 99.0)]
    )
    assert rms_parts(held, 2000).tolist() == [*range(10)]
    assert rms_parts(held[:2999], 2000) is None


def test_a_range_needs_a_reference():
    with pytest.raises(ValueError, match="choose another"):
        estimate_range([], [1, 2, 3])
