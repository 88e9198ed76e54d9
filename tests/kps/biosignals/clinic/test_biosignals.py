"""The biosignal processors and their pages, in a real broker."""

from datetime import timedelta

import numpy as np
import pytest

from kps.biosignals.ecg.analysis import ecg
from ontology import SIB, Origin, Patient, Stream
from ontology.biosignals import (
    EegState,
    EvokedResponse,
    HaemoglobinChange,
    HeartRateVariability,
    MuscleFatigue,
    SignalSpectrum,
    UnanalysedPeriod,
)
from sib import Chunk
from tests.support.biosignals import recording, signal
from tests.support.clinic import MORNING
from tests.support.ecg import simulated
from tests.support.server import eventually


def test_each_recording_gets_its_result(server):
    def only(kind, **where):
        (found,) = server.sib.records(kind, subject="demo-a", **where)
        return found

    assert only(MuscleFatigue, channel="Simulated biceps 2").conduction_velocity == pytest.approx(
        4.05, abs=0.05
    )
    assert only(EegState).alpha_uv2 > 3 * only(EegState).theta_uv2
    assert only(EvokedResponse).latency_s == pytest.approx(0.3, abs=0.03)
    assert len(only(EvokedResponse).derived_from) == 2
    assert only(HaemoglobinChange).o2hb_peak_umol_l == pytest.approx(3, abs=0.2)
    assert only(SignalSpectrum).median_frequency_hz == pytest.approx(7, abs=0.5)
    assert only(SignalSpectrum).parameters["method"] == "welch"


def test_live_chunks_in_any_order_give_the_result_of_the_file(server, subject):
    values, _ = simulated([(0.8, "normal", 1)], 250, 420)
    stream = Stream(subject=subject, observed_property=SIB.Ecg, rate_hz=250)
    whole = Chunk.regular(stream.iri, MORNING, 250, values)
    server.sib.publish(Patient(id=subject), stream, whole[5000:30_000])
    eventually(lambda: server.sib.records(HeartRateVariability, subject=subject))
    for part in (whole[30_000:30_063], whole[:5000], whole[30_063:]):
        server.sib.publish(part)

    def final():
        found = server.sib.records(HeartRateVariability, subject=subject)
        return len(found) == 2 and not found[1].provisional and found

    first, second = eventually(final)
    expected = ecg(recording(signal(SIB.Ecg, values[:75_000], 250))).values
    assert (first.start, second.start) == (MORNING, MORNING + timedelta(minutes=5))
    assert first.beats_s == pytest.approx(expected["beats_s"])
    assert (first.sdnn_ms, first.lf_hf) == pytest.approx(
        (expected["hrv"]["sdnn_ms"], expected["hrv"]["lf_hf"])
    )
    assert first.derived_from == (stream.iri,)

    server.sib.withdraw(stream.iri)
    eventually(lambda: not server.sib.records(HeartRateVariability, subject=subject))


def test_a_straps_intervals_are_enough(server, subject):
    stream, ms = (
        Stream(subject=subject, observed_property=SIB.RrInterval),
        np.tile([780.0, 820], 20),
    )
    times = [MORNING + timedelta(milliseconds=at) for at in ms.cumsum()]
    server.sib.publish(
        Patient(id=subject), stream, Chunk(stream.iri, times, ms), origin=Origin.IMPORT
    )
    (found,) = eventually(lambda: server.sib.records(HeartRateVariability, subject=subject))
    assert (found.mean_rate_per_min, found.rmssd_ms, found.lf_hf) == (75, 40, None)


def test_what_cannot_be_analysed_says_so_until_it_is_mended(server, subject):
    stream = Stream(subject=subject, observed_property=SIB.Emg, name="<b>biceps</b>")
    flat = Chunk.regular(stream.iri, MORNING, 1000, np.zeros(3000))
    server.sib.publish(Patient(id=subject), stream, flat, origin=Origin.IMPORT)
    eventually(lambda: server.sib.records(UnanalysedPeriod, subject=subject))
    with server.http() as http:
        assert "check the electrodes" in http.get("/biosignals", params={"subject": subject}).text
        mended = Chunk(stream.iri, flat.times, np.random.default_rng(0).normal(size=3000))
        server.sib.publish(mended, origin=Origin.IMPORT)
        eventually(lambda: server.sib.records(MuscleFatigue, subject=subject))
        assert server.sib.records(UnanalysedPeriod, subject=subject) == []
        shown = http.get(
            "/biosignals/emg", params={"subject": subject, "start": MORNING.isoformat()}
        )
        assert "&lt;b&gt;biceps" in shown.text
        assert "<b>biceps" not in shown.text


@pytest.mark.parametrize(
    ("name", "options", "status"),
    [
        ("emg", {"epoch_s": "nan"}, 400),
        ("emg", {"show": "spectrum", "order": "x"}, 400),
        ("emg", {"show": "nirs"}, 400),
        ("ecg", {}, 404),
        ("other", {}, 404),
    ],
)
def test_a_wrong_address_gets_a_reason(server, name, options, status):
    with server.http() as http:
        asked = {"subject": "demo-a", "start": MORNING.isoformat(), **options}
        assert http.get(f"/biosignals/{name}", params=asked).status_code == status


def test_a_result_without_a_response_or_its_samples_says_so(server, subject):
    nothing = EvokedResponse(
        subject=subject,
        start=MORNING,
        end=MORNING,
        channel="Pz",
        stimulus="tone",
        stimuli=40,
        detected=False,
        peak_to_peak_uv=2.0,
        snr_db=1.0,
    )
    server.sib.publish(Patient(id=subject), nothing, origin=Origin.IMPORT)
    with server.http() as http:
        shown = http.get(
            "/biosignals/evoked", params={"subject": subject, "start": MORNING.isoformat()}
        )
    assert shown.status_code == 200
    assert "(40 stimuli, no response), but its samples are no longer kept" in shown.text
