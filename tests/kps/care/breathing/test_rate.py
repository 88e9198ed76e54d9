import json
from datetime import UTC, datetime

import numpy as np
import pytest
import soundfile

import sib
from adapters.simulators import breath
from kps.care.breathing.analysis import respiration
from ontology import SIB, LatestObservation, Patient, Stream
from tests.support.server import eventually, run_sib
from tests.support.shacl import assert_conforms

HZ = 2000
MINUTE = np.arange(60 * HZ) / HZ


@pytest.fixture
def random():
    return np.random.default_rng(7)


@pytest.fixture
def analysed(tmp_path):
    def analysed(samples, subtype="PCM_16", **options):
        soundfile.write(tmp_path / "a.wav", samples, HZ, subtype)
        return respiration(sib.read(tmp_path / "a.wav"), **options).values

    return analysed


def breathing(kind, rate, random, seconds=60):
    return kind(breath.flow(breath.cycles(rate, seconds, HZ, random, 0.02)), HZ, random)


@pytest.mark.parametrize("rate", [6, 9, 15, 27, 44, 63, 90])
def test_both_kinds_of_signal_from_6_to_90(analysed, random, rate):
    chest = breathing(breath.stethoscope, rate, random) + 0.1 * breath.heart(
        60 * HZ, HZ, 70, random
    )
    for kind, found in (
        ("breath sound", analysed(chest)),
        ("airflow", analysed(breathing(breath.nasal, rate, random), "PCM_U8")),
    ):
        assert (found["signal"], found["rate_per_min"]) == (kind, pytest.approx(rate, abs=1))


def test_the_baseline_counts_nasal_breaths(analysed, random):
    found = analysed(breathing(breath.nasal, 24, random), "PCM_U8", method="baseline")
    assert found["rate_per_min"] == pytest.approx(24, abs=1)


def vowels(random):
    pitch = np.cumsum(130 + 20 * np.sin(2 * np.pi * 0.7 * MINUTE)) / HZ
    voice = sum(np.sin(2 * np.pi * n * pitch) / n for n in range(1, 7))
    phrases = np.abs(np.sin(4 * np.pi * MINUTE)) * (MINUTE % 4 < 3)
    return 0.1 * voice * phrases + random.normal(0, 0.001, len(MINUTE))


NOT_BREATH = {
    "silence": lambda _: 0 * MINUTE,
    "white noise": lambda random: random.normal(0, 0.1, len(MINUTE)),
    "drift": lambda random: random.normal(0, 0.0005, len(MINUTE)).cumsum(),
    "hum": lambda _: 0.5 * np.sin(2 * np.pi * 60.2 * MINUTE),
    "tone": lambda _: 0.5 * np.sin(2 * np.pi * 440.3 * MINUTE),
    "heart alone": lambda r: (
        0.2 * breath.heart(len(MINUTE), HZ, 66, r) + r.normal(0, 1e-3, len(MINUTE))
    ),
    "speech in even phrases": vowels,
    "five seconds": lambda random: breathing(breath.nasal, 30, random, 5),
}


@pytest.mark.parametrize("make", NOT_BREATH.values(), ids=NOT_BREATH)
def test_no_rate_is_guessed(analysed, random, make):
    found = analysed(make(random))
    assert (found["rate_per_min"], found["quality"] < 0.5, bool(found["reason"])) == (
        None,
        True,
        True,
    )


def test_the_rate_follows_a_change_and_stops_with_the_breath(analysed, random):
    parts = [breathing(breath.stethoscope, rate, random) for rate in (12, 30)]
    found = analysed(np.concatenate([*parts, random.normal(0, 0.003, 30 * HZ)]))
    rates = {each["end_s"]: each["rate_per_min"] for each in found["rates"]}
    assert [rates[60], rates[120], rates[150]] == [
        pytest.approx(12, abs=1),
        pytest.approx(30, abs=1),
        None,
    ]


def test_calibrated_levels(analysed, tmp_path):
    tone = np.sin(2 * np.pi * 250 * MINUTE[: 5 * HZ])
    soundfile.write(tmp_path / "tone.wav", np.append(np.zeros(HZ), 0.3 * tone), HZ)
    level = analysed(0.3 * tone + 0.1, calibration=tmp_path / "tone.wav")["level"]
    assert [level["leq_db"], level["lmax_db"], level["lpeak_db"]] == pytest.approx(
        [94, 94, 97.01], abs=0.03
    )
    one_pascal = 0.5 * np.sqrt(2) / 2.5 * tone
    assert analysed(one_pascal, sensitivity=500, vref=5)["level"]["leq_db"] == pytest.approx(
        93.98, abs=0.02
    )
    assert (level["clipped"], analysed((2 * tone).clip(-1, 1))["level"]["clipped_s"]) == (False, 5)
    analysed(np.random.default_rng(0).normal(0, 0.1, HZ))
    with pytest.raises(sib.BadInput, match="not a steady tone"):
        respiration(sib.read(tmp_path / "tone.wav"), calibration=tmp_path / "a.wav")


def test_real_stethoscopes_are_not_doubled(data, tmp_path):
    paths = sorted((data / "health/rrujo/Dataset ThinklabsO").glob("*/*.wav"))
    done = run_sib("analyze", "respiration", *paths, "--json", "--report", tmp_path / "r.html")
    rates = [each["rate_per_min"] for each in json.loads(done.stdout)["results"]]
    assert rates == pytest.approx([int(path.parent.name) for path in paths], abs=1)
    assert "Breathing rate from sound" in (tmp_path / "r.html").read_text()


def test_live_it_is_a_vital_sign_with_the_files_values(serve, analysed, random, tmp_path):
    offline = analysed(breathing(breath.stethoscope, 33, random, 90))["rates"]
    server, start = serve("--kp", "breathing"), datetime(2024, 3, 1, 9, tzinfo=UTC)
    stream, samples = (
        sib.read(tmp_path / "a.wav", sib.ReadOptions(start=start)).signals[0].items("p")
    )
    server.sib.publish(Patient(id="p"), stream)
    server.sib.update("INSERT DATA { subject:p sib:fullScaleLevel 100 }")
    server.settle("breathing")
    for first in (0, 250, 750, 1000, 500, 1250, 1500, 1750):
        server.sib.publish(samples[first : first + 250])

    def published(observed):
        found = server.sib.records(Stream, subject="p", observed_property=observed)
        return [value for each in found for value in server.sib.signal(each.iri).values.tolist()]

    eventually(lambda: published(SIB.BreathingRate) == [each["rate_per_min"] for each in offline])
    (latest,) = eventually(lambda: server.sib.records(LatestObservation, subject="p"))
    assert (latest.observed_property, latest.value) == (SIB.BreathingRate, pytest.approx(33, abs=1))
    assert np.median(published(SIB.SoundPressureLevel)) == pytest.approx(69, abs=2)
    assert_conforms(server)
    server.sib.publish(sib.Chunk(stream.iri, samples.times[900:], samples.values[900:] * np.nan))

    def left(observed):
        return np.isfinite(published(observed)).sum()

    eventually(lambda: left(SIB.BreathingRate) == left(SIB.BreathingQuality) == 2)
    assert left(SIB.SoundPressureLevel) == 45
