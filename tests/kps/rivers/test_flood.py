import json
import subprocess
from datetime import UTC, datetime, timedelta

import pytest

from ontology import SIB, Alarm, Assignment, Device, Observation, Origin, Patient, Point, Stream
from ontology.rivers import RiverState, StageSensor
from sib import Chunk
from tests.support.mosquitto import Mosquitto
from tests.support.server import SIB as COMMAND
from tests.support.server import Server, eventually
from tests.support.webhook import Webhook

THRESHOLDS = {"low_flow_m": 0.5, "attention_m": 2, "warning_m": 2.3, "danger_m": 4}


def open_alarms(sib, subject, *kinds):
    """Once just those are open."""

    def found():
        alarms = {each.kind: each for each in sib.records(Alarm, subject=subject, end=None)}
        return sorted(alarms) == sorted(kinds) and [alarms]

    return eventually(found)[0]


def ago(minutes):
    return (datetime.now(UTC) - timedelta(minutes=minutes)).isoformat()


def test_a_flood_flags_the_patients_nearby_until_it_has_passed(rivers, api, subject):
    sib, near, far = rivers.sib, f"near-{subject}", f"far-{subject}"
    sib.publish(
        Patient(id=near, position=Point(latitude=45.71, longitude=13.2)),
        Patient(id=far, position=Point(latitude=45.75, longitude=13.2)),
    )
    place = ("--position", "45.7,13.2", "--name", "Bridge")
    rivers.run("river", "station", subject, *place, "--attention", 2, "--warning", 2.3)
    api(
        "readings",
        unit="m",
        readings=[{"time": ago(300 - 60 * n), "stage": 1.8 + 0.3 * n} for n in range(3)],
    )
    warning = open_alarms(sib, subject, "flood-attention", "flood-warning")["flood-warning"]
    assert (warning.severity, warning.origin) == ("severe", "live")
    assert (
        warning.message == "Bridge: the river is at 2.40 m, over the warning threshold of 2.30 m."
    )
    eventually(lambda: sib.records(Alarm, subject=near, derived_from=warning.iri, end=None))
    assert sib.records(Alarm, subject=far) == []
    with rivers.http() as http:
        (listed,) = [each for each in http.get("/api/rivers").json() if each["station"] == subject]
    assert (listed["flow"], listed["alert"], listed["stage"]) == ("flood", "warning", 2.4)
    api("stations", warning_m=3)
    open_alarms(sib, subject, "flood-attention")
    api("readings", unit="cm", stage=190)
    open_alarms(sib, subject)
    open_alarms(sib, near)


def test_silence_is_an_alarm_and_a_last_leap_is_then_believed(rivers, api, subject):
    sib = rivers.sib
    api("stations", **THRESHOLDS, silence_s=2, latitude=10, longitude=10)
    now = datetime.now(UTC)
    times = [(now - timedelta(seconds=back)).isoformat() for back in (2, 1)]
    api(
        "readings",
        unit="m",
        readings=[{"time": times[0], "stage": 1}, {"time": times[1], "stage": 2.1}],
    )
    open_alarms(sib, subject, "gauge-silent", "flood-attention", "river-rising-fast")
    (jump,) = sib.records(Alarm, subject=subject, kind="gauge-jump")
    assert (jump.area, jump.evidence["reading_m"]) == (None, 2.1)
    assert sib.records(RiverState, subject=subject)[0].silent
    api("stations", silence_s=None)
    api("readings", unit="m", stage=2.1)
    open_alarms(sib, subject, "flood-attention", "river-rising-fast")


def test_history_pages_nobody_and_hides_no_live_flood(rivers, api, subject):
    sib, stream = rivers.sib, Stream(subject=subject, observed_property=SIB.Stage)
    api("stations", **THRESHOLDS)
    long_ago = Chunk.regular(stream.iri, datetime(2014, 1, 1, tzinfo=UTC), 1 / 3600, [1.9, 2.1])
    sib.publish(stream, long_ago, origin=Origin.IMPORT)
    (past,) = eventually(lambda: sib.records(Alarm, subject=subject))
    assert (past.origin, past.end.year) == ("import", 2014)
    sib.publish(Chunk(stream.iri, [datetime.fromisoformat(ago(30))], [2.1]), origin=Origin.IMPORT)
    assert open_alarms(sib, subject, "flood-attention")["flood-attention"].origin == "import"
    api("readings", unit="m", stage=2.1, time=ago(-120))  # a clock that is two hours ahead
    eventually(lambda: sib.records(Alarm, subject=subject, end=None, origin=Origin.LIVE))
    api("readings", unit="m", stage=1.8)
    open_alarms(sib, subject)


def test_one_flood_is_one_alarm_to_a_patient(rivers, api, subject):
    sib, patient = rivers.sib, f"by-{subject}"
    sib.publish(Patient(id=patient, position=Point(latitude=20, longitude=20)))
    api("stations", **THRESHOLDS, latitude=20, longitude=20)
    minutes = iter(range(900, 0, -30))

    def exposures_after(*stages):
        readings = [{"time": ago(next(minutes)), "stage": stage} for stage in stages]
        api("readings", unit="m", readings=readings)
        rivers.settle("flood")
        rivers.settle("exposure")
        return [(each.severity, each.end is None) for each in sib.records(Alarm, subject=patient)]

    assert exposures_after(1.2, 1.8) == [("moderate", True)]
    assert exposures_after(2.4, 3.2, 4.1) == [("extreme", True)]
    assert exposures_after(3.7, 3.3, 2.9, 2.5) == [("extreme", True)]
    assert exposures_after(2.1, 1.7) == [("extreme", False)]
    (alarm,) = sib.records(Alarm, subject=patient)
    assert set(alarm.derived_from) == {each.iri for each in sib.records(Alarm, subject=subject)}
    assert len(alarm.derived_from) == 4
    assert exposures_after(2.1, 2.5, 2.1, 1.7) == [("extreme", False), ("severe", False)]


def test_neither_an_import_nor_a_loggers_code_ends_a_live_flood(rivers, api, subject):
    sib, stream = rivers.sib, Stream(subject=subject, observed_property=SIB.Stage)
    api("stations", **THRESHOLDS)
    stages = {300: 2.1, 270: -9999, 240: -9999}
    sensor = Stream(subject=subject, observed_property=SIB.Stage, name="radar")
    times = [datetime.fromisoformat(ago(minutes)) for minutes in stages]
    sib.publish(sensor, Chunk(sensor.iri, times, list(stages.values())))
    long_ago = Chunk.regular(stream.iri, datetime(2014, 1, 1, tzinfo=UTC), 1 / 3600, [1, 1.1])
    sib.publish(stream, long_ago, origin=Origin.IMPORT)
    api("stations", warning_m=2.05)
    alarms = open_alarms(sib, subject, "flood-attention", "flood-warning")
    assert [each.origin for each in alarms.values()] == ["live", "live"]
    assert len(sib.records(Alarm, subject=subject)) == 2


def test_a_distance_without_a_height_is_an_alarm_until_that_is_set(rivers, api, subject):
    api("stations", **THRESHOLDS)
    api("readings", unit="m", distance=3.9, device="radar")
    open_alarms(rivers.sib, subject, "gauge-without-height")
    api("sensors", height_m=6)
    assert open_alarms(rivers.sib, subject, "flood-attention")["flood-attention"].origin == "live"
    api("sensors", spare=True)
    assert [each.height_m for each in rivers.sib.records(StageSensor, subject=subject)] == [6]


def test_a_gauges_own_token_can_send_its_readings_and_no_others(rivers, api, subject):
    with rivers.http() as http:
        made = http.post(
            "/api/tokens", json={"name": subject, "role": "device", "subjects": [subject]}
        )
    with rivers.http(made.json()["token"]) as http:
        sent = [
            http.post("/api/rivers/readings", json={"station": station, "stage": 1, "unit": "ft"})
            for station in (subject, "another")
        ]
    assert [each.status_code for each in sent] == [200, 403]
    (state,) = eventually(lambda: rivers.sib.records(RiverState, subject=subject))
    assert state.stage == 0.3048


def test_stages_and_distances_come_over_mqtt(rivers, api, subject, tmp_path):
    api("stations", **THRESHOLDS)
    measures = [
        {"field": "level", "property": "Stage", "unit": "m"},
        {"field": "range", "property": "SensorDistance", "unit": "cm", "stream": True},
    ]
    topic = f"rivers/{subject}"
    radar = Device(
        id=f"radar-{subject}",
        kind="mqtt",
        connection={"topic": topic, "time": "t", "measures": measures},
    )
    rivers.sib.publish(
        radar, Assignment(subject=subject, device=radar.iri, start=datetime(2020, 1, 1, tzinfo=UTC))
    )
    api("sensors", device=radar.id, height_m=6)
    with Mosquitto(tmp_path / "mqtt") as mqtt:
        flags = ["--mqtt", mqtt.url, "--data", tmp_path / "gateway", "--url", rivers.url]
        with subprocess.Popen([*COMMAND, "gateway", *flags, "--token", rivers.token]) as gateway:
            try:
                eventually(lambda: mqtt.subscribed(topic))
                mqtt.publish(topic, json.dumps({"t": ago(30), "level": 2.1}))
                open_alarms(rivers.sib, subject, "flood-attention")
                mqtt.publish(topic, json.dumps({"t": ago(0), "range": 365}))
                open_alarms(rivers.sib, subject, "flood-attention", "flood-warning")
            finally:
                gateway.terminate()


@pytest.fixture(scope="module")
def paging(tmp_path_factory):
    names = ("attribution", "flood", "notifier")
    flags = [flag for name in names for flag in ("--kp", name)]
    folder = tmp_path_factory.mktemp("paging")
    with Webhook() as hook, Server(folder, *flags, env={"SIB_NOTIFY": hook.url("/n")}) as server:
        server.settle(*names)
        yield server, hook
        server.settle(*names)


def stages(station, device, minutes_ago, values, *, streamed):
    times = [datetime.fromisoformat(ago(minutes)) for minutes in minutes_ago]
    said = {"subject": station, "device": device.iri, "observed_property": SIB.Stage}
    if streamed:
        return [stream := Stream(**said), Chunk(stream.iri, times, values)]
    return [Observation(**said, time=t, value=v) for t, v in zip(times, values, strict=True)]


def gauged_stations(server, *ids):
    with server.http() as http:
        for each in ids:
            body = {"station": each, "warning_m": 2.3, "danger_m": 2.45}
            http.post("/api/rivers/stations", json=body).raise_for_status()


@pytest.mark.parametrize("streamed", [True, False])
def test_a_flood_follows_a_corrected_hand_over(paging, subject, streamed):
    (server, hook), a, b, device = paging, f"{subject}-a", f"{subject}-b", Device(id=subject)
    sib = server.sib
    gauged_stations(server, a, b)
    sib.publish(
        device, Assignment(subject=a, device=device.iri, start=datetime.fromisoformat(ago(600)))
    )
    sib.publish(*stages(a, device, (110, 40, 30), (2.1, 2.4, 2.5), streamed=streamed))
    eventually(lambda: len(hook.about(a)) == 2)
    server.run("devices", "assign", device.id, b, "--since", ago(60))
    eventually(lambda: sib.records(Alarm, subject=b, end=None, origin=Origin.LIVE))
    open_alarms(sib, a)
    server.settle("flood", "notifier")
    assert [each.entered_in_error for each in sib.records(Alarm, subject=a)] == [True, True]
    assert [each.stage for each in sib.records(RiverState, subject=a)] == [2.1]
    assert [m["title"].split(":")[0] for m in hook.about(a)[2:]] == ["ENTERED IN ERROR"] * 2
    assert sorted(m["title"].split(":")[0] for m in hook.about(b)) == ["EXTREME", "SEVERE"]


def test_a_flood_stands_until_all_its_readings_are_withdrawn(paging, subject):
    (server, _), sib = paging, paging[0].sib
    gauged_stations(server, subject)
    own, other = Device(id=f"{subject}-1"), Device(id=f"{subject}-2")
    stream, chunk = stages(subject, own, (30, 20), (2.4, 2.4), streamed=True)
    sib.publish(stream, chunk)
    alarm = open_alarms(sib, subject, "flood-warning")["flood-warning"]
    sib.publish(Chunk(stream.iri, chunk.times[:1], [float("nan")]))
    sib.publish(*stages(subject, own, (10,), (float("nan"),), streamed=True))
    sib.publish(*stages(subject, other, (5,), (1.0,), streamed=True))
    server.settle("flood")
    assert sib.records(Alarm, subject=subject) == [alarm]
    sib.withdraw(stream.iri)
    open_alarms(sib, subject)
    assert [each.entered_in_error for each in sib.records(Alarm, subject=subject)] == [True]
