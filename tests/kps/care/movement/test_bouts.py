from collections import Counter

import numpy as np
import pytest

import sib
from kps.care.activity.analysis import activity
from kps.care.movement.science.gait import extract_features
from ontology import SIB
from tests.support.worn import worn, write_csv

DAY = [("lie", 20), ("stand", 20), ("walk", 20), ("run", 20), ("stand", 20), ("lie", 20)]


def analysed(path, **options):
    return activity(sib.read(path), **options)


def at(finding, *seconds):
    bouts = finding.values["bouts"]
    return [
        next((b["activity"] for b in bouts if b["start_s"] <= s < b["end_s"]), None)
        for s in seconds
    ]


@pytest.mark.parametrize("rate_hz", [20, 52, 200])
def test_any_rate_and_mounting(tmp_path, rate_hz):
    found = analysed(write_csv(tmp_path / "a.csv", *worn(DAY, rate_hz, mounting=rate_hz)))
    assert at(found, *range(10, 120, 20)) == [
        "lying",
        "still",
        "walking",
        "running",
        "still",
        "lying",
    ]
    (totals,) = found.values["totals"]
    assert [totals["walking_s"], totals["running_s"]] == pytest.approx([20, 20], abs=2)
    assert [i["intensity"] for i in found.values["intervals"]] == ["low", "medium-high", "low"]


def test_the_level_of_a_known_bounce():
    times, force, _ = worn([("walk", 10)])
    assert np.median(extract_features(times, force).vmu) == pytest.approx(
        0.25 * 2 / np.pi, rel=0.15
    )


def test_a_sensor_put_back_another_way_up_is_learnt_again(tmp_path):
    times, force, _ = worn([("walk", 70), ("walk", 50), ("stand", 20), ("lie", 20)])
    force[70 * 50 :] *= [1, -1, -1]
    assert at(analysed(write_csv(tmp_path / "a.csv", times, force)), 130, 150) == ["still", "lying"]


def test_without_walking_up_must_be_given(tmp_path):
    times, force, _ = worn([("stand", 10), ("lie", 10)])
    force[:500], force[500:] = [0, -9.8, 0], [0, 0, 9.8]
    path = write_csv(tmp_path / "a.csv", times, force)
    assert "--up" in analysed(path).notes[0]
    assert at(analysed(path, up="-y"), 5, 15) == ["still", "lying"]


def test_a_gap_has_no_activity(tmp_path):
    times, force, _ = worn([("walk", 40)])
    force[1000:1500] = np.nan
    assert at(analysed(write_csv(tmp_path / "a.csv", times, force)), 10, 25, 35) == [
        "walking",
        None,
        "walking",
    ]


@pytest.mark.parametrize(
    ("pace", "gain", "cause"), [(1, 9.8, "check its unit"), (10, 1, "needs 20")]
)
def test_what_cannot_be_a_worn_sensor_is_refused(tmp_path, pace, gain, cause):
    times, force, _ = worn([("walk", 10)])
    with pytest.raises(sib.BadInput, match=cause):
        analysed(write_csv(tmp_path / "a.csv", times * pace, force * gain))


def test_a_person_of_hapt(data, tmp_path):
    folder = data / "health/hapt/RawData"
    force, labels = (
        np.loadtxt(folder / "acc_exp01_user01.txt"),
        np.loadtxt(folder / "labels.txt", int),
    )
    found = analysed(write_csv(tmp_path / "a.csv", np.arange(len(force)) * 20_000, force * 9.80665))
    names, verdicts = [None, *["walking"] * 3, "still", "still", "lying"], Counter()
    for _, _, code, first, last in labels[(labels[:, 0] == 1) & (labels[:, 2] <= 6)]:
        verdicts.update(
            each == names[code] for each in at(found, *np.arange(first + 25, last, 50) / 50)
        )
    assert verdicts[True] > 0.99 * verdicts.total() > 200


def test_the_computed_level_follows_a_zephyrs_own(data):
    recording = sib.read(data / "health/zephyr/2012-09/120-second-bt-stream.dat")
    raw, own = recording.signal(SIB.Acceleration), recording.signal(SIB.ActivityLevel)
    seconds = extract_features(raw.times.astype(int), raw.values)
    computed = np.interp(own.times.astype(int) / 1e6, seconds.starts, seconds.vmu)
    assert np.corrcoef(computed, own.values)[0, 1] > 0.8
