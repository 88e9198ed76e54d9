from dataclasses import replace
from datetime import UTC, datetime, timedelta

import pytest

from ontology import Alarm, Area, Origin, Patient, Point, Severity, Station
from ontology.rivers import Flow, RiverState
from tests.support.server import Server, eventually
from tests.support.shacl import assert_conforms

START = datetime(2024, 3, 1, 9, tzinfo=UTC)


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("exposure"), "--open", "--kp", "exposure") as server:
        server.settle("exposure")
        yield server
        assert_conforms(server)


def at(latitude, longitude=13.0):
    return Point(latitude=latitude, longitude=longitude)


def hazard(kind, latitude, radius_m=5000, **more):
    return Alarm(
        **{"subject": None, "severity": Severity.SEVERE, "message": "Water is rising.", **more},
        kind=kind,
        start=START,
        area=Area.around(at(latitude), radius_m),
    )


def exposures(server, patient):
    server.settle("exposure")
    return server.sib.records(Alarm, subject=patient, kind="hazard-exposure")


def test_those_within_the_area_get_an_alarm_that_lasts_as_long_as_the_hazard(server):
    flood = hazard("flood", 10, origin=Origin.REPLAY)
    server.sib.publish(
        Patient(id="near", position=at(10.01)),
        Patient(id="far", position=at(10.1)),
        Patient(id="homeless"),
        Station(id="gauge", position=at(10)),
    )
    server.sib.publish(flood)
    (alarm,) = exposures(server, "near")
    assert (alarm.derived_from, alarm.origin) == ((flood.iri,), Origin.REPLAY)
    assert (alarm.start, alarm.end, alarm.area, alarm.severity) == (START, None, None, "severe")
    assert alarm.evidence == {
        "hazard": "flood",
        "hazard_severity": "severe",
        "distance_m": pytest.approx(1112, abs=3),
    }
    assert [exposures(server, other) for other in ("far", "homeless", "gauge")] == [[], [], []]

    wider = replace(flood, area=Area.around(at(10), 20_000), severity=Severity.EXTREME)
    server.sib.publish(wider)
    assert [(a.iri, a.severity) for a in exposures(server, "near")] == [(alarm.iri, "extreme")]
    assert [a.end for a in exposures(server, "far")] == [None]

    server.sib.publish(replace(wider, end=START + timedelta(hours=1)))
    for patient in ("near", "far"):
        assert [a.end for a in exposures(server, patient)] == [START + timedelta(hours=1)]


def test_a_hazard_entered_in_error_takes_its_exposures_with_it(server):
    flood = hazard("mistaken", 60)
    server.sib.publish(Patient(id="spared", position=at(60)), flood)
    assert [a.end for a in exposures(server, "spared")] == [None]
    server.sib.publish(replace(flood, end=START + timedelta(hours=1), entered_in_error=True))
    assert [(bool(a.end), a.entered_in_error) for a in exposures(server, "spared")] == [
        (True, True)
    ]


def test_it_follows_the_home_and_a_return_is_a_new_episode(server):
    server.sib.publish(hazard("slide", 20))
    for latitude, open_ in [(21, []), (20, [True]), (21, [False]), (20, [False, True])]:
        server.sib.publish(Patient(id="mover", position=at(latitude)))
        assert [a.end is None for a in exposures(server, "mover")] == open_
    assert {a.origin for a in exposures(server, "mover")} == {Origin.LIVE}
    server.sib.publish(Patient(id="mover"))
    assert all(a.end for a in exposures(server, "mover"))


def test_severity_never_falls_and_a_second_rise_is_a_new_alarm(server):
    server.sib.publish(Patient(id="tidal", position=at(25)))
    for severity, expected in [
        ("extreme", [("extreme", True)]),
        ("moderate", [("extreme", True)]),
        ("severe", [("extreme", False), ("severe", True)]),
        ("severe", [("extreme", False), ("severe", True)]),
        ("extreme", [("extreme", False), ("extreme", True)]),
    ]:
        server.sib.publish(hazard("tide", 25, severity=Severity(severity)))
        assert [(a.severity, a.end is None) for a in exposures(server, "tidal")] == expected


def test_two_hazards_of_one_moment_are_two_alarms_and_end_apart(server):
    first, second = hazard("one", 30), hazard("two", 30, subject="gauge")
    server.sib.publish(Patient(id="twice", position=at(30)), first, second)
    assert [a.end for a in exposures(server, "twice")] == [None, None]
    server.sib.withdraw(first.iri)
    still = [a.derived_from for a in exposures(server, "twice") if a.end is None]
    assert still == [(second.iri,)]
    server.sib.publish(replace(second, area=None))
    assert all(a.end for a in exposures(server, "twice"))


def test_a_hazard_that_came_and_went_in_a_burst_leaves_no_open_alarm(server):
    server.sib.publish(Patient(id="burst", position=at(40)))
    hazards = [hazard(f"burst-{n}", 40) for n in range(10)]
    server.sib.publish(*hazards)
    for each in hazards:
        server.sib.publish(replace(each, area=Area.around(at(41), 100), end=START))
    assert [a.end for a in exposures(server, "burst")] == [START] * 10


def test_the_map_is_live_and_needs_no_other_server(server, page):
    asked = []
    page.on("request", lambda request: asked.append(request.url))
    server.sib.publish(
        Station(id="st 1", name="<b>Bridge</b>", position=at(43.6, 13.2)),
        Patient(id="anna", name="Patient near", position=at(43.5), phone="071 000"),
    )
    page.goto(f"{server.url}/map")
    page.get_by_label("Patient near, alarm: none").wait_for()
    flood = hazard("map-flood", 43.5, message="The river is over its banks.")
    server.sib.publish(flood)
    page.get_by_label("Patient near, alarm: severe").wait_for()
    assert "071 000" in page.locator("#calls").inner_text()
    assert "over its banks" in page.locator("#hazards").inner_text()
    drawn = page.locator("#areas polygon").count()
    server.sib.publish(replace(flood, end=START))
    page.get_by_label("Patient near, alarm: none").wait_for()
    eventually(lambda: page.locator("#areas polygon").count() == drawn - 1)
    bridge = page.get_by_label("<b>Bridge</b>").locator("path")
    colours = set()
    for flow in Flow:
        server.sib.publish(RiverState(subject="st 1", measured=START, stage=1, flow=flow, rise_m=0))
        page.get_by_label(f"<b>Bridge</b>, river: {flow}, alarm: none").wait_for()
        colours.add(bridge.evaluate("path => getComputedStyle(path).fill"))
    assert len(colours) == 3
    page.get_by_label("<b>Bridge</b>").press("Enter")
    page.get_by_role("heading", name="<b>Bridge</b>").wait_for()
    assert all(url.startswith(server.url) for url in asked)
