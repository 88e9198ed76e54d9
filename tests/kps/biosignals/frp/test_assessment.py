import json
from dataclasses import replace

import numpy as np
import pytest

from adapters.simulators.bending import EMG_HZ, BendingTest
from kps.biosignals.frp.analysis import frp, frp_range
from kps.biosignals.frp.science import inclination
from kps.biosignals.frp.science.phases import find_cycles
from kps.dsp.frames import degrees_between
from ontology import SIB
from ontology.frp import Muscle
from sib import BadInput, read
from tests.support.biosignals import recording, signal
from tests.support.frp import CASES, MIXED, in_memory, written
from tests.support.server import run_sib

USUAL = BendingTest(relaxation=MIXED)


@pytest.fixture(scope="module")
def paths(tmp_path_factory):
    return written(USUAL, tmp_path_factory.mktemp("frp"))


@pytest.fixture(scope="module")
def files(paths):
    return [read(path) for path in paths]


def assert_true_to(test, found, events=None):
    truth = test.ratios
    ratios = {(event["muscle"], event["cycle"]): event["ratio"] for event in found["events"]}
    assert len(ratios) == (events or len(truth))
    assert ratios == pytest.approx({key: truth[key] for key in ratios}, abs=0.03)


def altered(given, name, change):
    """`given`, with one signal's values changed."""
    signals = [
        replace(each, values=change(each.values, each.seconds))
        if name in (each.name, each.observed_property)
        else each
        for each in given.signals
    ]
    return replace(given, signals=signals)


def cut(given, until_s):
    kept = [(each, each.seconds < until_s) for each in given.signals]
    return replace(
        given, signals=[replace(s, times=s.times[at], values=s.values[at]) for s, at in kept]
    )


@pytest.mark.parametrize("case", CASES)
def test_every_cycle_is_found_and_every_ratio_is_near_the_truth(case):
    test = BendingTest(**{"relaxation": MIXED, **CASES[case]})
    (found,) = frp(in_memory(test))
    assert_true_to(test, found.values)
    assert found.values["offset_s"] == pytest.approx(test.offset_s, abs=0.01)
    assert all("where the protocol has 4" in note for note in found.notes[1:])


def test_the_command_with_its_report(paths, tmp_path):
    done = run_sib("analyze", "frp", *paths[::-1], "--json", "--report", tmp_path / "r.html")
    (found,) = json.loads(done.stdout)["results"]
    assert_true_to(USUAL, found)
    assert found["source"] == str(paths[0])
    assert [event["present"] for event in found["events"][::4]] == [True, True, False, False]
    assert [event["likelihood"] for event in found["events"][::4]] == ["green", "red", "red", "red"]
    assert "right multifidus" in (tmp_path / "r.html").read_text()


@pytest.mark.parametrize(
    ("muscle", "angles"),
    [
        ("emg {} (uV)", ["inclination (deg)"]),
        ("{} (mV)", ["roll (deg)", "pitch (deg)"]),
        ("EMG_{} (uV)", ["angle (rad)"]),
    ],
)
def test_one_plain_csv(tmp_path, muscle, angles):
    test = replace(USUAL, cycles=1)
    wrapped = (150 + test.bend(test.seconds) + 180) % 360 - 180
    columns = [
        test.seconds,
        test.emg_uv() / (1000 if "mV" in muscle else 1),
        np.radians(wrapped) if "rad" in angles[0] else wrapped,
    ]
    header = ",".join(["time (s)", *map(muscle.format, Muscle), *angles])
    table = np.column_stack([*columns, *[0 * wrapped + 3] * (len(angles) - 1)])[::2]
    np.savetxt(tmp_path / "one.csv", table, "%.5f", ",", header=header, comments="")
    (found,) = frp([read(tmp_path / "one.csv")])
    assert_true_to(test, found.values)
    assert found.values["events"][0]["likelihood"] == "green"


def test_without_angles_the_bend_is_estimated_at_the_tests_own_rate(files, paths, tmp_path):
    header, *rows = paths[1].read_text().splitlines()
    renumbered = [f"{at},{row.partition(',')[2]}" for at, row in enumerate(rows)]
    (tmp_path / paths[1].name).write_text("\n".join([header, *renumbered, ""]))
    for offset_s in (None, USUAL.offset_s):
        (found,) = frp([files[0], read(tmp_path / paths[1].name)], offset_s=offset_s)
        assert_true_to(USUAL, found.values)
        assert "accelerometer and the gyroscope" in " ".join(found.notes)


def test_the_estimated_orientation_agrees_with_a_real_devices_own(data):
    inertial, euler = (
        read(data / f"health/ximu/ExampleData/00000_{kind}.csv")
        for kind in ("CalInertialAndMag", "EulerAngles")
    )
    felt, angles = inertial.signal(SIB.Acceleration), euler.signal(SIB.Orientation)
    up = inclination.up_from_inertia(felt.values, inertial.signal(SIB.AngularRate).values, 256)
    at = np.searchsorted(felt.times, angles.times).clip(max=len(up) - 1)
    apart = degrees_between(up[at], inclination.up_from_angles(*angles.values.T[:2]))
    assert np.median(apart) < 1
    assert np.quantile(apart, 0.95) < 2


def test_missing_taps_ask_for_an_offset_and_an_offset_does(files):
    emg = altered(files[0], SIB.FootSwitch, lambda values, seconds: values * (seconds < 3))
    with pytest.raises(BadInput, match=r"foot switch shows 2 of the three taps.*--offset-s"):
        frp([emg, *files[1:]])
    assert_true_to(USUAL, frp([emg, files[2]], offset_s=USUAL.offset_s)[0].values)


def test_a_stray_knock_before_the_taps_is_passed_over(files):
    knocked = altered(
        files[1], SIB.Acceleration, lambda v, s: v * (1 + 2 * (np.abs(s - 0.4) < 0.02))[:, None]
    )
    assert frp([files[0], knocked, files[2]])[0].values["offset_s"] == pytest.approx(0.7, abs=0.01)


def test_files_that_do_not_belong_together_are_refused(files):
    other = in_memory(replace(USUAL, taps_s=(1.2, 2.8, 3.4), cycles=1))
    for given, message in (
        ([other[0], *files[1:]], "not from one test: choose the files"),
        ([files[0], files[1], cut(files[2], 30)], "not of one recording"),
        ([files[0]], "movement is missing: add"),
        (files[1:], "no file holds the EMG"),
        ([files[0], files[2]], "add that file"),
        ([files[0], other[0], *files[1:]], "give each EMG file with its own"),
        ([cut(each, 12) for each in files], "no complete cycle"),
    ):
        with pytest.raises(BadInput, match=message):
            frp(given)
    with pytest.raises(BadInput, match="offset's sign"):
        frp(files, offset_s=500)


def test_one_bad_test_among_several_fails_alone(files):
    other = in_memory(replace(USUAL, taps_s=(2, 3), cycles=1))
    good, bad = frp([*files, *other])
    assert (good.error, len(good.values["events"])) == (None, 16)
    assert "2 of the three taps" in bad.error


@pytest.mark.parametrize(
    ("change", "events", "message"),
    [
        (
            lambda values, _: 0 * values + 3,
            12,
            "MSX (left multifidus) is a dead channel: it is flat",
        ),
        (lambda values, _: np.random.default_rng(0).normal(0, 2, len(values)), 12, "only noise"),
        (lambda values, seconds: values * (seconds < 45), 15, "MSX lost its signal in cycle 4"),
    ],
)
def test_a_dead_channel_is_left_out_and_never_taken_for_relaxed(files, change, events, message):
    (found,) = frp([altered(files[0], "MSX", change), *files[1:]])
    assert_true_to(USUAL, found.values, events)
    assert any(message in note and "repeat the test" in note for note in found.notes)


@pytest.mark.parametrize(("which", "phase"), [((0,), 2), ((1, 2), 0), ((1, 2), 1), ((0, 1, 2), 2)])
def test_a_cycle_that_is_cut_short_is_left_out(files, which, phase):
    until_s = USUAL.edges_s[3, phase : phase + 2].mean() + 0.2
    given = [
        cut(each, until_s - 0.7 * bool(at)) if at in which else each
        for at, each in enumerate(files)
    ]
    (found,) = frp(given)
    assert_true_to(USUAL, found.values, 12)
    assert any("is incomplete" in note for note in found.notes)


def test_a_bend_that_is_not_held_is_no_cycle():
    seconds = np.arange(0, 30, 1 / 128)
    found = find_cycles(seconds, 80 * np.sin(np.pi * np.clip((seconds - 5) / 4, 0, 1)) ** 2, 128)
    assert (found.cycles, found.incomplete_s) == ([], [pytest.approx(7, abs=0.1)])


def test_a_clinics_range_from_its_tests(files):
    relaxed = replace(USUAL, relaxation=(0.1, 0.11, 0.08, 0.085), seed=3)
    muscles = [
        signal(SIB.Emg, each, EMG_HZ, m) for m, each in zip(Muscle, relaxed.emg_uv().T, strict=True)
    ]
    plain = recording(*muscles, signal(SIB.TrunkInclination, relaxed.bend(relaxed.seconds), EMG_HZ))
    (found,) = frp_range([plain, *files])
    assert found.values["events"] == 20
    assert 3 < found.values["rms_low_uv"] < 4.1 < found.values["rms_high_uv"] < 5.2


def test_a_recording_may_end_the_moment_the_patient_is_upright():
    seconds = np.arange(0, 11, 1 / 128)
    (cycle,) = find_cycles(
        seconds, np.interp(seconds, (4, 5.5, 9.5, 11), (0, 80, 80, 0)), 128
    ).cycles
    assert cycle.edges_s[1:] == pytest.approx((4, 5.5, 9.5, 11), abs=0.05)


def test_a_long_pause_near_the_bottom_of_a_quick_bend_is_not_full_flexion():
    seconds, edges = np.arange(0, 20, 1 / 128), (4, 4.6, 7, 7.2, 11, 11.2, 13.6, 14.2)
    (cycle,) = find_cycles(
        seconds, np.interp(seconds, edges, (0, 62, 62, 80, 80, 62, 62, 0)), 128
    ).cycles
    assert cycle.edges_s[1:] == pytest.approx((4, 7.2, 11, 14.2), abs=0.1)
