from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from adapters.simulators import ground
from kps.seismic.network_warning import science
from ontology import SIB, Alarm, Origin, Patient, Point, Station, Stream
from ontology.seismic import (
    Accelerogram,
    ComponentMotion,
    Earthquake,
    HvRatio,
    NoiseSpectrum,
    Pick,
    QualificationRequest,
    SeismicChannel,
    SensorQualification,
    StrongMotion,
)
from sib import Chunk
from tests.support.seismic import analysed, simulated
from tests.support.server import Server, eventually
from tests.support.shacl import assert_conforms

WARNING = ("onsite-warning", "network-warning", "exposure")
ALL = (*WARNING, "strong-motion", "seismic-noise", "sensor-qualification")
START = datetime(2024, 3, 1, 9, tzinfo=UTC)
EPICENTRE = Point(latitude=43.0, longitude=13.0)
PLACES = {
    "A": Point(latitude=43.05, longitude=13.05),
    "B": Point(latitude=42.85, longitude=13.15),
    "C": Point(latitude=43.0, longitude=12.7),
}
GAIN = 4e5


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    flags = [flag for name in ALL for flag in ("--kp", name)]
    flags += ["--open", "--parameter", "strong-motion.settle_s=0.2"]
    with Server(tmp_path_factory.mktemp("seismic"), *flags) as server:
        server.settle(*ALL)
        yield server
        server.settle(*ALL)
        assert_conforms(server)


def enrol(server, station, position=None, gain=GAIN, rate_hz=50):
    streams = [
        Stream(subject=station, observed_property=SIB.GroundCounts, name=name, rate_hz=rate_hz)
        for name in (f"XX.{station}..HN{direction}" for direction in "ZNE")
    ]
    server.sib.publish(Station(id=station, position=position), *streams)
    if gain:
        calibrate(server, streams, gain)
    return streams


def calibrate(server, streams, gain):
    said = {"measures": SIB.GroundAcceleration, "sensitivity": gain}
    server.sib.publish(*(SeismicChannel(subject=s.subject, code=s.name, **said) for s in streams))


def chunks(streams, rows, start, first_s=0, last_s=10_000):
    rate = int(streams[0].rate_hz)
    return [
        Chunk.regular(s.iri, start, rate, np.rint(row * GAIN))[first_s * rate : last_s * rate]
        for s, row in zip(streams, rows, strict=True)
    ]


def settled(server):
    for name in WARNING:
        server.settle(name)


def final_motions(server, station):
    return eventually(lambda: server.sib.records(StrongMotion, subject=station, provisional=None))


@pytest.fixture(scope="module")
def streams(server):
    # Dead stations nearer the source than any live one must not veto the alert.
    for number in range(4):
        enrol(server, f"dead-{number}", Point(latitude=43 + number / 100, longitude=13))
    return {name: enrol(server, name, place) for name, place in PLACES.items()}


@pytest.fixture(scope="module")
def earthquake(server, streams):
    """Its rows at each station, and the second by which the network alert stood."""
    server.sib.publish(Patient(id="near", position=Point(latitude=43.1, longitude=13.0)))
    rows = {
        name: simulated(6.2, place.distance_m(EPICENTRE) / 1000, 50, after_s=90, seed=seed)[0]
        for seed, (name, place) in enumerate(PLACES.items())
    }
    alerted_s = None
    for first, last in [(0, 20), *((s, s + 1) for s in range(20, 28)), (28, 110)]:
        server.sib.publish(
            *(c for n in rows for c in chunks(streams[n], rows[n], START, first, last))
        )
        settled(server)
        if alerted_s is None and server.sib.records(Alarm, kind="earthquake", since=START):
            alerted_s = last
    return rows, alerted_s


def test_an_earthquake_is_declared_before_its_s_wave_and_names_whom_to_call(server, earthquake):
    sib, (_, alerted_s) = server.sib, earthquake
    farthest_km = np.hypot(PLACES["C"].distance_m(EPICENTRE) / 1000, ground.DEPTH_KM)
    assert farthest_km / ground.P_KM_S < alerted_s - 20 < farthest_km / ground.S_KM_S
    (quake,) = sib.records(Earthquake, since=START)
    assert quake.epicentre.distance_m(EPICENTRE) < 8000
    assert (quake.stations, quake.magnitude) == (3, pytest.approx(6.2, abs=0.6))
    (alarm,) = sib.records(Alarm, kind="earthquake", since=START)
    assert (alarm.origin, alarm.end, alarm.derived_from) == ("live", None, (quake.iri,))
    (exposure,) = sib.records(Alarm, subject="near")
    assert exposure.derived_from == (alarm.iri,)
    (on_site,) = sib.records(Alarm, subject="A", kind="earthquake-on-site")
    assert (on_site.area, on_site.evidence["pd"] > 0.002, on_site.end > START) == (None, True, True)


def test_its_strong_motion_is_stored_with_spectra(server, earthquake):
    (motion,) = final_motions(server, "B")
    assert motion.pga == pytest.approx(np.abs(earthquake[0]["B"]).max(), rel=0.05)
    components = server.sib.records(ComponentMotion, motion=motion.iri)
    assert [each.code[-1] for each in components] == ["E", "N", "Z"]
    spectra = components[0].spectra
    assert components[0].psa_1 == spectra["psa"][spectra["periods_s"].index(1)]
    assert len(motion.rotd50["psa"]) == len(spectra["sa"]) > 50


def test_one_shaken_sensor_raises_no_network_alert(server, streams):
    before = START - timedelta(hours=1)
    for seed, name in enumerate(PLACES):
        rows = simulated(6 if name == "A" else -5, 5, 50, seed=seed)[0]
        server.sib.publish(*chunks(streams[name], rows, before))
    settled(server)
    period = {"since": before, "until": before + timedelta(minutes=5)}
    assert {pick.subject for pick in server.sib.records(Pick, **period)} == {"A"}
    assert server.sib.records(Earthquake, **period) == []
    assert server.sib.records(Alarm, kind="earthquake", **period) == []
    server.sib.withdraw(*(each.iri for each in server.sib.records(Alarm, **period)))


def test_a_near_stations_overdue_pick_places_the_earthquake_again(serve):
    server, epicentre = serve("--kp", "network-warning"), Point(latitude=40, longitude=10)
    # The farthest station picks 2 s late, as it does when the P wave is faint.
    stations = {"west": (40.1, 8.8, 0), "north": (40.3, 8.75, 0), "far": (40.7, 7.6, 2)}
    stations["near"] = (40.1, 9.6, 0)
    off_km = []
    server.settle("network-warning")
    enrol(server, "replayed", Point(latitude=40.5, longitude=10))
    replayed = Pick(subject="replayed", code="Z", start=START + timedelta(seconds=9), snr=10)
    server.sib.publish(replayed, origin=Origin.REPLAY)
    for name, (latitude, longitude, late_s) in stations.items():
        place = Point(latitude=latitude, longitude=longitude)
        enrol(server, name, place)
        after_s = science.travel_s(place.distance_m(epicentre) / 1000) + late_s
        onset = START + timedelta(seconds=after_s)
        server.sib.publish(Pick(subject=name, code="Z", start=onset, snr=10, window_s=3, pd=1e-3))
        server.settle("network-warning")
        off_km += [q.epicentre.distance_m(epicentre) / 1000 for q in server.sib.records(Earthquake)]
    before, after = off_km
    assert after < 25 < 60 < before
    (alarm,) = server.sib.records(Alarm)
    assert Point.from_wkt(alarm.evidence["epicentre"]).distance_m(epicentre) < 25_000
    assert not any("replayed" in iri for iri in server.sib.records(Earthquake)[0].derived_from)


def test_an_erased_stations_picks_are_forgotten(serve, subject):
    server = serve("--kp", "network-warning")
    server.settle("network-warning")
    enrol(server, subject, EPICENTRE)
    server.sib.publish(Pick(subject=subject, code="Z", start=START, snr=10))
    server.settle("network-warning")
    server.run("erase", "--subject", subject, "--yes")
    server.stop()
    files = (path for path in server.data.rglob("*") if path.is_file())
    assert [path.name for path in files if subject.encode() in path.read_bytes()] == []


def test_the_vertical_is_picked_whatever_its_name(server):
    (_, north, east), (rows, _) = enrol(server, "askew", gain=None), simulated(4.5, 20, 50)
    first, nameless = (replace(east, iri="", name=name) for name in ("XX.askew..HN1", None))
    upright = [SeismicChannel(subject="askew", code=s.name, vertical=True) for s in (first, east)]
    server.sib.publish(first, nameless, *upright)
    server.sib.publish(*chunks([first, nameless, east, north], [rows[0]] * 4, START))
    settled(server)
    picked = {pick.code for pick in server.sib.records(Pick, subject="askew")}
    assert picked == {first.name, east.name, "Z"}


def test_results_follow_the_calibration_and_late_samples(server):
    streams, (rows, _) = enrol(server, "late", gain=None), simulated(4.5, 20, 50)
    server.sib.publish(*chunks(streams[:1], rows[:1], START))
    assert "uncalibrated" in eventually(lambda: server.sib.records(Pick, subject="late"))[0].flags
    calibrate(server, streams, GAIN)
    (first,) = final_motions(server, "late")
    assert first.rotd50 is None
    server.sib.publish(*chunks(streams[1:], rows[1:], START))
    second = eventually(lambda: [m for m in final_motions(server, "late") if m.rotd50])[0]
    assert (second.iri, second.pga > first.pga) == (first.iri, True)
    calibrate(server, streams, 2 * GAIN)
    eventually(lambda: final_motions(server, "late")[0].pga == pytest.approx(second.pga / 2))
    assert final_motions(server, "late")[0].revision >= 3


@pytest.fixture(scope="module")
def noisy(server):
    streams = enrol(server, "noisy", rate_hz=10)
    rows = np.random.default_rng(1).normal(0, 1e-3, (3, 55_000))
    for first, last in ((0, 3000), (3001, 5500), (3000, 3001)):
        server.sib.publish(*chunks(streams, rows, START, first, last), origin=Origin.IMPORT)
    eventually(lambda: len(server.sib.records(HvRatio, subject="noisy")) == 2)


def test_each_whole_hour_has_a_spectrum(server, noisy):
    spectra = server.sib.records(NoiseSpectrum, subject="noisy")
    assert [each.start for each in spectra] == [START] * 3 + [START + timedelta(minutes=30)] * 3
    assert [each.density_ug for each in spectra] == pytest.approx([45.6] * 6, rel=0.05)


def test_a_result_is_not_made_again_from_what_retention_has_left_of_it(server):
    sib, streams = server.sib, enrol(server, "old", rate_hz=10)[:1]
    kept, minute = START + timedelta(minutes=30), timedelta(minutes=1)
    rows = np.random.default_rng(1).normal(0, 1e-3, (1, 54_010))
    # Of each kind, the first result is cut into, and the second is whole.
    cuts = [
        Accelerogram(subject="old", code=streams[0].name, start=at - minute, end=at + minute)
        for at in (kept, kept + 9 * minute)
    ]
    sib.publish(*cuts, *chunks(streams, rows, START), origin=Origin.IMPORT)

    def results():
        pgas = [each.pga for each in sib.records(ComponentMotion, subject="old")]
        return np.array(pgas + [each.rms for each in sib.records(NoiseSpectrum, subject="old")])

    eventually(lambda: len(results()) == 4)
    before = results()
    said = "INSERT DATA { GRAPH subject:old { $stream sib:keptSince $since } }"
    sib.update(said, stream=streams[0].iri, since=kept)
    calibrate(server, streams, 2 * GAIN)
    eventually(lambda: (results() < before)[1::2].all())
    assert results() / before == pytest.approx([1, 0.5, 1, 0.5])


def test_a_sensor_is_graded_on_request(server, noisy):
    streams, end = enrol(server, "reference"), START + timedelta(seconds=80)
    cut = Accelerogram(subject="reference", code=streams[0].name, start=START, end=end, magnitude=6)
    server.sib.publish(cut, *chunks(streams, simulated(6, 20, 50)[0], START), origin=Origin.IMPORT)
    asked = QualificationRequest(subject="noisy", reference="reference", start=START, end=end)
    server.sib.publish(asked, replace(asked, iri="", reference="nowhere"))
    server.settle("sensor-qualification")
    answers = {a.reference: a for a in server.sib.records(SensorQualification, subject="noisy")}
    assert (answers["reference"].smallest_magnitude, answers["nowhere"].grade) == (6, None)
    assert "no earthquake" in answers["nowhere"].problem


def test_an_imported_record_has_the_values_of_sib_analyze(server, data):
    paths = sorted((data / "seismic/esm_amatrice_2016").glob("*AMT*"))
    server.sib.publish(Station(id="amt", name="Our own name"))
    server.run("import", *paths, "--subject", "amt")
    eventually(lambda: len(server.sib.records(ComponentMotion, subject="amt")) == 3)
    stored = server.sib.records(ComponentMotion, subject="amt")
    offline = analysed(paths, [1])[0]["components"]
    assert [(c.pga, c.pgv, c.arias) for c in stored] == [
        pytest.approx((c["pga"], c["pgv"], c["arias"])) for c in offline
    ]
    (station,) = server.sib.records(Station, id="amt")
    assert (station.name, station.position.latitude) == ("Our own name", 42.63246)


@pytest.mark.parametrize("command", ["import", "replay"])
def test_a_stations_file_never_makes_a_station_of_a_patient(server, tmp_path, command):
    server.sib.publish(Patient(id="mistyped", name="Patient M"))
    (tmp_path / "shake.txt").write_text("{'EHZ', 1580372810.003, 16235, 16274}\n")
    done = server.run(command, tmp_path / "shake.txt", "--subject", "mistyped", check=False)
    assert (done.returncode, "is a patient" in done.stderr) == (1, True)
    assert [each.name for each in server.sib.records(Patient, id="mistyped")] == ["Patient M"]


def test_oaxaca_is_declared_before_the_peak_at_100_km_and_not_before_it_began(server, data):
    folder, origin = (
        data / "seismic/mems_openeew_2020",
        datetime(2020, 6, 23, 15, 29, 3, tzinfo=UTC),
    )
    paths = [*folder.glob("00[127]/25.jsonl"), folder / "device_locations.json"]
    server.run("replay", *paths, "--speed", "inf")
    settled(server)
    period = {"since": origin - timedelta(hours=1), "until": origin + timedelta(hours=1)}
    (alarm,) = server.sib.records(Alarm, kind="earthquake", **period)
    assert 15 < (alarm.start - origin).total_seconds() < 25  # the first peak there is at 32 s
    assert alarm.origin == Origin.REPLAY
    assert Point(latitude=15.86, longitude=-97.07) in alarm.area


def test_the_pages_lead_from_live_traces_to_an_event_and_to_noise(server, earthquake, noisy, page):
    final_motions(server, "B")
    page.goto(f"{server.url}/seismic")
    page.get_by_label("Channels containing").fill("XX.B.")
    page.locator(".trace", has_text="XX.B..HNZ").get_by_text("counts, until").wait_for()
    page.get_by_role("link", name="2024-03-01 09:00:").first.click()
    page.get_by_role("row", name="B").last.get_by_role("link").last.click()
    page.get_by_text("Housner intensity").wait_for()
    page.get_by_text("Response spectra, 5 % damping").wait_for()
    page.goto(f"{server.url}/subject?id=noisy")
    page.get_by_role("link", name="Noise spectra and H/V").click()
    page.get_by_text("Peterson's low").first.wait_for()
    with server.http() as http:
        for path in ("event", "earthquake", "noise"):
            for id_ in ("urn:none", "<not an iri>", ""):
                assert 400 <= http.get(f"/seismic/{path}", params={"id": id_}).status_code < 500
