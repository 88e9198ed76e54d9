"""Recordings that go through every step, and would give wrong verdicts."""

from dataclasses import replace

import numpy as np
import pytest

from adapters.simulators.bending import BendingTest
from kps.biosignals.frp.analysis import frp
from ontology import SIB
from ontology.frp import Muscle
from sib import BadInput
from tests.support.biosignals import recording, signal
from tests.support.frp import MIXED, in_memory

TEST = BendingTest(relaxation=MIXED, cycles=2)
SECONDS = TEST.seconds[::2]


@pytest.fixture(scope="module")
def emg():
    return TEST.emg_uv()[::2]


def plain(emg, kept=slice(None)):
    muscles = [signal(SIB.Emg, x[kept], 1000, m) for m, x in zip(Muscle, emg.T, strict=True)]
    return recording(*muscles, signal(SIB.TrunkInclination, TEST.bend(SECONDS)[kept], 1000))


def assessed(*files, **options):
    (found,) = frp(list(files), **options)
    return found.values["events"], " ".join(found.notes)


def with_first(emg, values):
    return plain(np.column_stack([values, emg[:, 1:]]))


def test_a_test_that_begins_bent_is_not_read_upside_down(emg):
    begun = TEST.edges_s[0, 1] + 1 < SECONDS
    with pytest.raises(BadInput, match="begin with the patient bent"):
        assessed(plain(emg, begun))


@pytest.mark.parametrize("offset_s", [-1.4, 1.4])
def test_an_offset_with_the_wrong_sign_is_doubted(emg, offset_s):
    assert "check the offset" in assessed(plain(emg), offset_s=offset_s)[1]


@pytest.mark.parametrize("gain", [0.001, 1000])
def test_a_wrong_unit_keeps_the_ratios_and_gives_no_colour(emg, gain):
    events, notes = assessed(plain(gain * emg))
    assert {(e["muscle"], e["cycle"]): e["ratio"] for e in events} == pytest.approx(
        TEST.ratios, abs=0.03
    )
    assert {(e["rms_uv"], e["likelihood"], e["present_by_rms"]) for e in events} == {(None,) * 3}
    assert "correct the unit" in notes


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x: np.clip(x, -30, 30), "LSX reached the amplifier's limit in cycle 2"),
        (lambda x: np.where(SECONDS % 0.3 < 0.08, np.nan, x), "LSX lost its signal in cycle 2"),
    ],
)
def test_a_clipped_or_patchy_channel_gets_no_verdict(emg, change, message):
    events, notes = assessed(with_first(emg, change(emg[:, 0])))
    assert {e["muscle"] for e in events} == {"LDX", "MSX", "MDX"}
    assert message in notes


def test_a_loose_electrodes_loud_noise_is_doubted(emg):
    noise = np.random.default_rng(0).normal(0, 40, len(emg))
    assert "LSX is equally strong in every phase" in assessed(with_first(emg, noise))[1]


def test_taps_that_barely_agree_and_a_file_that_was_not_used_are_named():
    _, *sensor = in_memory(TEST)
    other = in_memory(replace(TEST, taps_s=(2.3, 2.8, 3.9)))[0]
    stray = replace(recording(signal(SIB.Signal, SECONDS, 1000, "ch1")), source="stray.csv")
    notes = assessed(other, *sensor, stray)[1]
    assert "taps differ by 0.3" in notes
    assert "stray.csv was not used" in notes
