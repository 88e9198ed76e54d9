import json
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sib
from kps.care.falls.analysis import falls
from kps.care.falls.detector import FallDetector
from kps.care.falls.science.baselines import SITES, baseline, paired
from kps.care.falls.science.predictor import Predictor
from kps.care.falls.science.scoring import TrialResult, score
from ontology import SIB
from tests.support.server import run_sib
from tests.support.worn import worn, write_csv

FALL = [("walk", 5), ("fall", 5)]
IMPACT_S = 5.73
DAILY = [("stand", 3), ("walk", 5), ("run", 5), ("stand", 3), ("lie", 6), ("stand", 5)]


def analysed(tmp_path, *columns, **options):
    return falls(sib.read(write_csv(tmp_path / "a.csv", *columns)), **options)


@pytest.mark.parametrize("rate_hz", [20, 50, 128, 200])
def test_a_fall_at_any_rate_and_mounting(tmp_path, rate_hz):
    found = analysed(tmp_path, *worn(FALL, rate_hz, mounting=rate_hz)).values
    assert 0.1 < IMPACT_S - found["predictions_s"][0] < 0.7
    assert found["falls_s"] == [pytest.approx(IMPACT_S, abs=0.05)]
    found = analysed(tmp_path, *worn(DAILY, rate_hz, mounting=rate_hz)).values
    assert found["predictions_s"] == found["falls_s"] == []


def test_without_a_gyroscope_falls_are_still_confirmed(tmp_path):
    found = analysed(tmp_path, *worn(FALL)[:2])
    assert (found.values["predictions_s"], len(found.values["falls_s"])) == ([], 1)
    assert "gyroscope" in found.notes[0]


@pytest.mark.parametrize(
    ("then", "outcome"),
    [
        ([("lie", 20)], "down"),
        ([("stand", 20)], "upright"),
        ([("stand", 5), ("walk", 15)], "got up"),
    ],
)
def test_whether_the_person_got_up(tmp_path, then, outcome):
    (fall,) = analysed(tmp_path, *worn(FALL + then)).values["falls"]
    assert fall["outcome"] == outcome
    assert fall["got_up_s"] == (pytest.approx(15, abs=1) if outcome == "got up" else None)


@settings(max_examples=15)
@given(st.lists(st.integers(0, 2000), max_size=30), st.integers(0, 99))
def test_chunks_and_mounting_change_no_prediction(cuts, mounting):
    times, force, turning = worn(FALL, 200)
    expected = Predictor().feed((times, force), (times, turning))
    detector, found = FallDetector(), []
    for part in zip(*(np.split(x, sorted(cuts)) for x in worn(FALL, 200, mounting)), strict=True):
        for observed, values in zip((SIB.AngularRate, SIB.Acceleration), part[:0:-1], strict=True):
            when = part[0].astype("datetime64[us]")
            signal = sib.Signal(
                observed_property=observed, times=when, values=values, channels=[*"xyz"]
            )
            found += detector.feed([signal])
    assert [round(each.timestamp() * 1e6) for each in found] == expected != []


def test_a_prediction_needs_no_later_sample():
    times, force, turning = worn(FALL, 20)
    first = Predictor().feed((times, force), (times, turning))[0]
    known = times <= first
    assert Predictor().feed((times[known], force[known]), (times[known], turning[known])) == [first]


def test_the_predictor_needs_only_numpy():
    code = "import sys, kps.care.falls.science.predictor as p; p.Predictor(); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"scipy", "sib", "ontology"} & set(loaded)


def dip(rate_hz, site, *, lasting_s=0.3, before=9.8):
    limits, seconds = SITES[site], np.arange(3 * rate_hz) / rate_hz
    inside = (seconds >= 1) & (seconds < 1 + lasting_s)
    a, w = np.where(inside, limits.a2 - 0.1, before), inside * (limits.g2 + 1)
    times = np.rint(seconds * 1e6).astype(int)
    return (times, np.outer(a, [0, 0.6, 0.8])), (times, np.outer(w, [1, 0, 0]))


@pytest.mark.parametrize("site", SITES)
@pytest.mark.parametrize("rate_hz", [50, 128, 1000])
def test_the_baselines_at_any_rate(site, rate_hz):
    (time,) = baseline(*dip(rate_hz, site), site, specific=False)
    assert time / 1e6 == pytest.approx(1.039 - 1 / rate_hz, abs=0.6 / rate_hz)
    assert baseline(*dip(rate_hz, site, lasting_s=0.02), site, specific=False) == []
    just_enough = (SITES[site].fv - 5 * SITES[site].a2) / 40
    for share, expected in ((1.05, [time]), (0.95, [])):
        assert (
            baseline(*dip(rate_hz, site, before=just_enough * share), site, specific=True)
            == expected
        )


def test_pairs():
    first, second = [1_000_000, 5_000_000], [700_000, 9_000_000]
    assert paired(first, second, specific=False) == [700_000, 5_000_000, 9_000_000]
    assert paired(first, second, specific=True) == [700_000]


def test_sites_are_chosen_by_column_name(tmp_path):
    (times, force), (_, turning) = dip(128, "thigh")
    kinds = [
        f"{kind} {axis} ({unit})"
        for kind, unit in (("acc", "m/s2"), ("gyro", "deg/s"))
        for axis in "xyz"
    ]
    header = ",".join(
        ["time (s)", *(f"{site} {kind}" for site in ("chest", "thigh") for kind in kinds)]
    )
    rows = np.column_stack([times / 1e6, force, 0 * turning, force, turning])
    np.savetxt(tmp_path / "a.csv", rows, delimiter=",", header=header, comments="")
    recording = sib.read(tmp_path / "a.csv")
    for sites, count in ((["trunk"], 0), (["thigh"], 1), (["trunk", "thigh"], 1)):
        assert len(falls(recording, "baseline1", sites).values["predictions_s"]) == count
    with pytest.raises(sib.BadInput, match="no sensor on the wrist"):
        falls(recording, "baseline1", ["wrist"])
    with pytest.raises(sib.BadInput, match="trunk or waist"):
        falls(recording, site=["thigh"])


def test_scoring():
    scores = score(
        [
            TrialResult(10, 5.0, [3.9, 4.7], [5.0]),
            TrialResult(10, 5.0, [3.9, 4.96], [9.0]),
            TrialResult(900, None, [1, 2], []),
            TrialResult(900, None, [], []),
        ]
    )
    assert [*scores["prediction"].values()] == [0.5, 0.5, 4, 0.3]
    assert [*scores["confirmation"].values()] == [0.5, 1, 0]


def test_evaluating_a_folder(tmp_path):
    (tmp_path / "falls").mkdir()
    for name, script in (("falls/1.csv", FALL), ("F01.csv", DAILY), ("no fall.csv", DAILY)):
        write_csv(tmp_path / name, *worn(script))
    scores = json.loads(run_sib("evaluate", "falls", tmp_path, "--json").stdout)
    assert (scores["prediction"]["sensitivity"], scores["confirmation"]["specificity"]) == (0.5, 1)


def test_another_devices_falls_are_confirmed(data):
    from benchmarks.movement_data import umafall
    from kps.care.falls.science.confirmation import confirm
    from kps.dsp.frames import frames_of

    trials = umafall(data, "waist")
    missed = [t.name[8:] for t in trials if len(confirm(frames_of(*t.acceleration))) != t.is_fall]
    # That person's trunk is upright again within three seconds.
    assert [name[:15] for name in missed] == ["Subject_07_Fall"]


def test_what_could_not_be_judged_is_said(tmp_path):
    times, force, turning = worn([("walk", 10), ("fall", 10)])
    turning[250:] = np.nan
    found = falls(sib.read(write_csv(tmp_path / "a.csv", times, force, turning)))
    assert (found.values["predictions_s"], len(found.values["falls_s"])) == ([], 1)
    assert found.notes == ["For 15 s the gyroscope is silent, and no fall can be predicted."]
    short = falls(sib.read(write_csv(tmp_path / "b.csv", times[:99], force[:99], turning[:99])))
    assert "too short" in short.notes[0]
