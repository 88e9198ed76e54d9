"""The demo's clinic: two back tests of one patient, a morning in the laboratory, and a live ECG."""

from datetime import datetime, timedelta

import numpy as np

from adapters.simulators import heart, laboratory
from adapters.simulators.bending import EMG_HZ, SENSOR_HZ, BendingTest
from adapters.simulators.demo.patients import PATIENTS
from adapters.simulators.heart import Floats
from ontology import SIB, Iri, Origin, Record, Stream
from ontology.frp import BackPainRating, Muscle
from sib import Chunk, Client

Items = list[Record | Chunk]

_ECG_HZ, _BEAT_S = 250, 0.87
_ECG_HISTORY_S = 11 * 60
_VISITS = (
    (timedelta(days=28), (0.62, 0.7, 0.45, 0.55), 6),
    (timedelta(hours=1), (0.13, 0.34, 0.08, 0.1), 2),
)
"""How long ago, how far each muscle relaxed, and the usual pain."""


async def simulate(client: Client) -> None:
    now = (await client.now()).replace(microsecond=0)
    batch = client.batch(origin=Origin.IMPORT)
    batch.publish(*PATIENTS.values(), only_if_new=True)
    began, sent = now - timedelta(seconds=_ECG_HISTORY_S), _ECG_HISTORY_S
    batch.publish(*_ecg(began, 0, sent), *_back_tests(now), *_laboratory(now - timedelta(hours=2)))
    await batch.commit()
    while True:
        await client.sleep(3)
        if (due := int((await client.now() - began).total_seconds())) > sent:
            await client.publish(_ecg(began, sent, due)[1])
            sent = due


def _stream(
    subject: str, observed: Iri, name: str, start: datetime, rate_hz: float, values: Floats
) -> Items:
    stream = Stream(
        subject=subject, observed_property=observed, name=f"Simulated {name}", rate_hz=rate_hz
    )
    return [stream, Chunk.regular(stream.iri, start, rate_hz, values)]


def _ecg(began: datetime, since_s: int, until_s: int) -> Items:
    """Return a period of ECG with occasional ventricular beats."""
    seconds = np.arange(since_s * _ECG_HZ, until_s * _ECG_HZ) / _ECG_HZ
    first, count = int(since_s / _BEAT_S) - 2, int((until_s - since_s) / _BEAT_S) + 5
    early = np.arange(first, first + count) % 97 == 6
    beats = heart.sinus_beats(first, count, _BEAT_S) - 0.3 * early
    values = heart.ecg(seconds, beats, ["ventricular" if each else "normal" for each in early])
    values += 0.03 * np.sin(2 * np.pi * 50 * seconds) + np.random.default_rng(since_s).normal(
        0, 0.01, len(seconds)
    )
    return _stream(
        "demo-c", SIB.Ecg, "lead", began + timedelta(seconds=since_s), _ECG_HZ, values.round(3)
    )


def _back_tests(now: datetime) -> Items:
    items: Items = []
    for seed, (ago, relaxation, pain) in enumerate(_VISITS):
        test, start = BendingTest(relaxation=relaxation, seed=seed), now - ago
        for muscle, values in zip(Muscle, test.emg_uv().round(1).T, strict=True):
            items += _stream("demo-b", SIB.Emg, muscle, start, EMG_HZ, values)
        bend = test.bend(np.arange(0, test.seconds[-1], 1 / SENSOR_HZ))
        items += _stream("demo-b", SIB.TrunkInclination, "bend", start, SENSOR_HZ, bend)
        items.append(
            BackPainRating(subject="demo-b", start=start, by="Simulated examiner", usual=pain)
        )
    return items


def _laboratory(start: datetime) -> Items:
    items: Items = []
    for number, values in enumerate(laboratory.tiring_muscle(np.linspace(4.5, 3.6, 30)).T, 1):
        items += _stream("demo-a", SIB.Emg, f"biceps {number}", start, 1000, values)
    start += timedelta(minutes=10)
    seconds, onsets = np.arange(120 * 200) / 200, np.arange(1, 119, 1.13).round(2)
    items += _stream(
        "demo-a", SIB.Eeg, "Pz", start, 200, laboratory.stimulated_eeg(seconds, onsets)
    )
    tones = Stream(subject="demo-a", observed_property=SIB.Marker, name="Simulated tone")
    times = [start + timedelta(seconds=onset) for onset in onsets]
    items += [tones, Chunk(tones.iri, times, np.ones(len(times)))]
    start += timedelta(minutes=10)
    for nm, light in zip((760, 850), laboratory.breath_hold(np.arange(3000) / 10).T, strict=True):
        items += _stream("demo-a", SIB.NirsIntensity, f"forehead {nm} nm", start, 10, light)
    seconds = np.arange(2000) / 100
    tremor = np.sin(2 * np.pi * (9 * seconds - 0.1 * seconds**2)) + np.random.default_rng(0).normal(
        0, 0.2, 2000
    )
    return items + _stream(
        "demo-a", SIB.Signal, "tremor (mm)", start + timedelta(minutes=10), 100, tremor
    )
