import json
import time
from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest

from ontology import SIB, Alarm, Assignment, Device, Observation, Origin, Patient, Stream
from ontology.care import Assessment, Consciousness, Delivery, EarlyWarningScore, Limits
from sib import Chunk
from tests.support.credentials import new_token
from tests.support.server import Server, eventually
from tests.support.shacl import assert_conforms
from tests.support.webhook import Webhook

SECOND, MINUTE, DAY = timedelta(seconds=1), timedelta(minutes=1), timedelta(days=1)


@pytest.fixture(scope="module")
def hook():
    with Webhook() as hook:
        yield hook


@pytest.fixture(scope="module")
def server(tmp_path_factory, hook):
    flags = ("--kp", "vitals", "--kp", "notifier", "--speed", "20")
    quick = ("--parameter", "vitals.score_every_s=2")
    env = {"SIB_NOTIFY": hook.url("/nurse")}
    with Server(tmp_path_factory.mktemp("vitals"), *flags, *quick, env=env) as server:
        server.settle("vitals", "notifier")
        yield server
        server.settle("vitals", "notifier")
        assert_conforms(server)


class Home:
    """One patient, whose devices the test plays."""

    def __init__(self, server, subject):
        self.server, self.sib, self.id = server, server.sib, subject
        self.now = self.sib.now().replace(microsecond=0)
        self.sib.publish(Patient(id=subject), Limits(subject=subject, silent_minutes=10_000))

    def samples(self, observed, start, *spells, device="strap"):
        stream = Stream(subject=self.id, observed_property=observed, device=Device(id=device).iri)
        values = np.concatenate([np.full(seconds, value) for seconds, value in spells])
        return stream, Chunk.regular(stream.iri, start, 1, values)

    def spot(self, observed, value, ago=0 * DAY, **more):
        return Observation(
            subject=self.id, observed_property=observed, value=value, time=self.now - ago, **more
        )

    def press(self, button, alarm):
        with self.server.http() as http:
            http.post(f"/api/alarms/{button}", json={"alarm": alarm.iri}).raise_for_status()

    def alarms(self, **where):
        self.server.settle("vitals")
        return self.sib.records(Alarm, subject=self.id, **where)

    def score(self, wanted):
        def running():
            found = self.sib.records(EarlyWarningScore, subject=self.id, end=None)
            return found and wanted(found[0]) and found

        (score,) = eventually(running)
        return score


@pytest.fixture
def home(server, subject):
    return Home(server, subject)


def test_a_pulse_of_125_on_stairs_raises_nothing_and_at_rest_reaches_a_webhook_once(home, hook):
    def live(start, seconds, pulse, level):
        for at in range(0, seconds, 10):
            heart = home.samples(SIB.HeartRate, start + at * SECOND, (10, pulse))
            vmu = home.samples(SIB.ActivityLevel, start + at * SECOND, (10, level))
            home.sib.publish(*heart, *vmu)

    start = home.now - 20 * MINUTE
    live(start, 120, 125, 0.2)
    assert home.alarms() == []
    live(start + 10 * MINUTE, 120, 125, 0.01)
    (alarm,) = home.alarms()
    assert (alarm.start, alarm.end, alarm.origin) == (start + 10 * MINUTE, None, Origin.LIVE)
    assert len(alarm.derived_from) == 2
    live(start + 12 * MINUTE, 70, 70, 0.01)
    assert [(each.iri, each.end) for each in home.alarms()] == [(alarm.iri, start + 12 * MINUTE)]
    home.server.settle("notifier")
    (message,) = hook.about(home.id)
    assert "Heart rate 125 /min at rest, above the limit of 120." in message["message"]
    assert [each.state for each in home.sib.records(Delivery, subject=home.id)] == ["sent"]


def test_an_import_pages_nobody_and_is_judged_again_when_more_is_known(home, hook):
    start, imported = home.now - 30 * DAY, {"origin": Origin.IMPORT}
    pulse = [(100, 125), (900, 70), (100, 135), (100, 70)]
    home.sib.publish(*home.samples(SIB.HeartRate, start, *pulse), **imported)
    found = eventually(home.alarms)
    assert [(a.origin, (a.end - a.start).seconds) for a in found] == [(Origin.IMPORT, 100)] * 2
    home.sib.publish(*home.samples(SIB.ActivityLevel, start, (100, 0.2), (1100, 0.01)), **imported)
    eventually(lambda: [alarm.iri for alarm in home.alarms()] == [found[1].iri])
    home.sib.publish(Limits(subject=home.id, heart_rate_high=140))
    eventually(lambda: home.alarms() == [])
    home.server.settle("notifier")
    assert hook.about(home.id) == []


def test_both_pressures_share_one_alarm_which_the_next_good_reading_resolves(home):
    def measure(systolic, diastolic, ago):
        pair = ((SIB.SystolicPressure, systolic), (SIB.DiastolicPressure, diastolic))
        home.sib.publish(*(home.spot(observed, value, ago) for observed, value in pair))
        return [(alarm.kind, alarm.end) for alarm in home.alarms()]

    assert measure(195, 118, 30 * MINUTE) == [("blood-pressure-high", None)]
    assert measure(150, 115, 20 * MINUTE) == [("blood-pressure-high", None)]
    assert measure(140, 85, 10 * MINUTE) == [("blood-pressure-high", home.now - 10 * MINUTE)]


def test_a_live_reading_that_comes_out_of_order_still_pages_once(home, hook):
    home.sib.publish(home.spot(SIB.BodyTemperature, 36.8))
    home.sib.publish(home.spot(SIB.BodyTemperature, 39.4, 40 * MINUTE))
    eventually(lambda: hook.about(home.id))
    home.sib.publish(home.spot(SIB.BodyTemperature, 39.1, 30 * MINUTE))
    assert [(a.kind, a.end) for a in home.alarms()] == [("temperature-high", home.now)]


def test_weight_gain_counts_imported_weights_and_ends_if_its_reading_is_withdrawn(home):
    home.sib.publish(home.spot(SIB.BodyWeight, 70, 2 * DAY), origin=Origin.IMPORT)
    home.sib.publish(heavy := home.spot(SIB.BodyWeight, 72.6))
    assert [(a.kind, a.origin, a.end) for a in home.alarms()] == [("weight-gain", "live", None)]
    home.sib.withdraw(heavy.iri)
    eventually(lambda: [alarm.entered_in_error for alarm in home.alarms()] == [True])


def test_limits_by_command_and_by_rest_hold_from_the_next_reading(home):
    shown = home.server.run("limits", home.id, "spo2_low=95", "off=temperature-high").stdout
    assert ["spo2_low", "95", "%", "own"] in [line.split() for line in shown.splitlines()]
    home.sib.publish(home.spot(SIB.OxygenSaturation, 94), home.spot(SIB.BodyTemperature, 38.5))
    assert [alarm.kind for alarm in home.alarms()] == ["spo2-low"]
    asked = {"url": "/api/limits", "params": {"subject": home.id}}
    with home.server.http() as http:
        answer = http.patch(**asked, json={"spo2_low": None, "off": ["spo2-low"]}).json()
        assert (answer["limits"]["spo2_low"], answer["own"]) == (92, ["silent_minutes"])
        assert json.loads(home.server.run("limits", home.id, "--json").stdout) == answer
        assert http.patch(**asked, json={"spo2_low": [1]}).status_code == 400
        assert http.get("/api/limits", params={"subject": "nobody"}).status_code == 404
    with home.server.http(new_token(home.server, "reader")) as http:
        assert http.patch(**asked, json={"spo2_low": 70}).status_code == 403
    assert home.alarms(end=None) == []


def test_news2_says_what_it_lacks_and_alarms_on_its_total(home):
    stale = home.spot(SIB.SystolicPressure, 120, DAY)
    home.sib.publish(stale, home.spot(SIB.HeartRate, 115), home.spot(SIB.OxygenSaturation, 93))
    score = home.score(lambda score: score.at_least == 4)
    assert (score.total, score.response, score.stale) == (None, None, ("systolic",))
    assert score.missing == ("breathing_rate", "consciousness", "oxygen", "temperature")
    assert home.alarms() == []
    seen = Assessment(
        subject=home.id, time=home.now, consciousness=Consciousness.ALERT, on_oxygen=True
    )
    rest = [home.spot(SIB.SystolicPressure, 120), home.spot(SIB.BodyTemperature, 37), seen]
    home.sib.publish(*rest, *home.samples(SIB.BreathingRate, home.now - MINUTE, (60, 16)))
    score = home.score(lambda score: score.total == 6)
    assert (score.response, len(score.derived_from)) == ("urgent", 6)
    assert [(alarm.kind, alarm.severity) for alarm in home.alarms()] == [("news2", "severe")]
    home.sib.publish(replace(seen, time=home.now + SECOND, on_oxygen=False))
    home.score(lambda score: score.total == 4)
    assert home.alarms(end=None) == []
    home.sib.publish(Patient(id=home.id, birth_date=date(home.now.year - 10, 1, 1)))
    eventually(lambda: home.sib.records(EarlyWarningScore, subject=home.id, end=None) == [])


def test_news2_leaves_out_the_stairs(home):
    start = home.now - 5 * MINUTE
    home.sib.publish(
        *home.samples(SIB.HeartRate, start, (120, 70), (120, 135)),
        *home.samples(SIB.ActivityLevel, start, (120, 0.01), (120, 0.2)),
    )
    assert home.score(lambda score: True).inputs["pulse"]["value"] == 70


def test_each_silent_device_has_its_alarm_until_it_speaks_or_is_taken_back(home):
    def speak(device, start):
        return home.samples(SIB.HeartRate, start, (5, 70), device=device)

    held = Assignment(subject=home.id, device=Device(id="b").iri, start=home.now - DAY)
    home.sib.publish(Limits(subject=home.id, silent_minutes=0.1), held)
    home.sib.publish(*speak("a", home.now - MINUTE), *speak("b", home.now - MINUTE))
    eventually(lambda: len(home.alarms(kind="device-silent", end=None)) == 2)
    home.sib.publish(Limits(subject=home.id, silent_minutes=10_000))
    home.sib.publish(*speak("a", home.now))
    assert [alarm.message.partition(" for ")[0] for alarm in home.alarms(end=None)] == [
        "The device b has sent nothing"
    ]
    home.sib.publish(replace(held, end=home.now))
    assert home.alarms(end=None) == []


def test_an_unworn_strap_and_a_low_battery(home):
    start = home.now - 60 * MINUTE
    home.sib.publish(
        *home.samples(SIB.Worn, start, (900, 0), (100, 1), (1900, 0)),
        *home.samples(SIB.BatteryLevel, start, *[(100, 14), (100, 16)] * 5),
    )
    assert [(alarm.message, alarm.start) for alarm in home.alarms()] == [
        ("The battery of strap is at 14 %, below the limit of 15.", start),
        ("The device strap has not been worn for 30 min.", start + 1000 * SECOND),
    ]


def test_a_flagged_battery_raises_one_alarm_until_a_newer_reading_has_no_flag(home):
    def measure(ago, *flags):
        cuff = {"device": Device(id="cuff").iri, "flags": flags}
        pair = ((SIB.SystolicPressure, 120), (SIB.DiastolicPressure, 80))
        home.sib.publish(*(home.spot(*each, ago, **cuff) for each in pair))
        return [(alarm.message, alarm.end is None) for alarm in home.alarms()]

    low = "The device cuff reports that its battery is low."
    assert measure(30 * MINUTE, "low-battery") == [(low, True)]
    assert measure(20 * MINUTE, "low-battery") == measure(DAY, "stored") == [(low, True)]
    assert measure(10 * MINUTE) == measure(15 * MINUTE, "low-battery") == [(low, False)]


def test_an_alarm_that_a_person_has_resolved_hides_no_later_reading(home, hook):
    home.sib.publish(home.spot(SIB.OxygenSaturation, 90, 20 * MINUTE))
    home.press("resolve", *home.alarms())
    home.sib.publish(home.spot(SIB.OxygenSaturation, 78))
    first, second = home.alarms()
    assert (first.end is not None, second.end) == (True, None)
    eventually(lambda: any("78 %" in told["message"] for told in hook.about(home.id)))


def test_a_resolved_news2_returns_with_a_new_assessment_and_not_with_the_old(home):
    def assess():
        seen = {"consciousness": Consciousness.VOICE, "on_oxygen": False}
        home.sib.publish(Assessment(subject=home.id, time=home.sib.now(), **seen))

    assess()
    home.press("resolve", *eventually(home.alarms))
    home.sib.publish(home.spot(SIB.BodyTemperature, 37, MINUTE))
    home.score(lambda score: "temperature" in score.inputs)
    assert home.alarms(end=None) == []
    assess()
    eventually(lambda: home.alarms(end=None))


def test_yesterdays_acknowledgement_does_not_cover_todays_reading(home):
    def measure(systolic, ago):
        pair = ((SIB.SystolicPressure, systolic), (SIB.DiastolicPressure, 115))
        home.sib.publish(*(home.spot(*each, ago) for each in pair))
        return home.alarms()

    assert measure(185, 2 * DAY) == measure(186, DAY)  # it still waits in the queue
    home.press("acknowledge", *home.alarms())
    assert len(measure(187, DAY - 10 * MINUTE)) == 1
    assert [alarm.end for alarm in measure(215, MINUTE)] == [home.now - MINUTE, None]


def test_an_acknowledged_alarm_that_eases_and_relapses_pages_again(home, hook):
    def measure(spo2, minutes_ago):
        home.sib.publish(home.spot(SIB.OxygenSaturation, spo2, minutes_ago * MINUTE))
        return [(alarm.severity, alarm.end) for alarm in home.alarms()]

    assert measure(75, 50) == measure(74, 40) == measure(88, 30) == [("extreme", None)]
    home.press("acknowledge", *home.alarms())
    assert measure(72, 20) == [("extreme", home.now - 20 * MINUTE), ("extreme", None)]
    eventually(lambda: any("72 %" in told["message"] for told in hook.about(home.id)))
    assert measure(88, 15)[1] == ("extreme", None)
    assert measure(97, 10)[1] == ("extreme", home.now - 10 * MINUTE)


def test_news2_that_relapses_after_it_has_settled_is_a_new_alarm(home):
    def assess(on_oxygen, points):
        seen = {"consciousness": Consciousness.VOICE, "on_oxygen": on_oxygen}
        home.sib.publish(Assessment(subject=home.id, time=home.sib.now(), **seen))
        home.score(lambda score: score.at_least == points)
        return [(alarm.severity, alarm.end is None) for alarm in home.alarms()]

    home.sib.publish(home.spot(SIB.HeartRate, 115))
    assert assess(True, 7) == assess(False, 5) == [("extreme", True)]
    eased = home.sib.now()
    eventually(lambda: home.sib.now() > eased + MINUTE)
    assert assess(True, 7) == [("extreme", False), ("extreme", True)]


@pytest.mark.parametrize(
    "earlier",
    [
        pytest.param([(88, 40), (89, 0)], id="worse than the open alarm"),
        pytest.param([(78, 40), (88, 30), (88, 0)], id="a relapse"),
        pytest.param([(78, 200), (88, 30), (88, 0)], id="a relapse after hours"),
    ],
)
def test_a_late_reading_that_nobody_was_told_of_pages_once(home, hook, earlier):
    for spo2, minutes_ago in earlier:
        home.sib.publish(home.spot(SIB.OxygenSaturation, spo2, minutes_ago * MINUTE))
    home.press("acknowledge", *(before := home.alarms()))
    home.sib.publish(home.spot(SIB.OxygenSaturation, 70, 20 * MINUTE))
    eventually(lambda: any("70 %" in told["message"] for told in hook.about(home.id)))
    home.sib.publish(home.spot(SIB.OxygenSaturation, 71, 15 * MINUTE))
    first, worse = home.alarms()
    assert ([first], worse.severity, worse.start) == (before, "extreme", home.now - 20 * MINUTE)


def test_a_backdated_assignment_leaves_the_device_watched(home):
    held = Assignment(subject=home.id, device=Device(id="strap").iri, start=home.now - MINUTE)
    home.sib.publish(Limits(subject=home.id, silent_minutes=0.1), held)
    home.sib.withdraw(held.iri)
    home.sib.publish(replace(held, iri="", start=home.now - DAY))
    home.sib.publish(*home.samples(SIB.HeartRate, home.now - MINUTE, (5, 70)))
    eventually(lambda: home.alarms(kind="device-silent"))


def test_a_strap_that_sends_all_but_a_pulse_is_silent(home):
    def chatter():
        now = home.sib.now()
        worn, level = (
            home.samples(SIB.Worn, now, (1, 1)),
            home.samples(SIB.BatteryLevel, now, (1, 90)),
        )
        home.sib.publish(*worn, *level)
        return home.sib.records(Alarm, subject=home.id)

    pulse = home.samples(SIB.HeartRate, home.now - MINUTE, (5, 70))
    home.sib.publish(Limits(subject=home.id, silent_minutes=0.5), *pulse)
    (alarm,) = eventually(chatter)
    assert alarm.kind == "device-silent"
    chatter()
    assert home.alarms() == [alarm]


def test_a_late_reading_says_so_and_lasts_until_the_next_good_one(home, hook):
    home.sib.publish(home.spot(SIB.OxygenSaturation, 97))
    home.sib.publish(home.spot(SIB.OxygenSaturation, 85, 300 * MINUTE))
    (told,) = eventually(lambda: hook.about(home.id))
    assert "Delayed: the reading arrived 5 h after it was taken." in told["message"]
    assert [(a.start, a.end) for a in home.alarms()] == [(home.now - 300 * MINUTE, home.now)]


def test_a_reading_that_replaces_the_newest_raises_an_alarm_that_is_open(home):
    home.sib.publish(home.spot(SIB.OxygenSaturation, 97, 20 * MINUTE))
    home.sib.publish(home.spot(SIB.OxygenSaturation, 85, 20 * MINUTE))
    assert [alarm.end for alarm in eventually(home.alarms)] == [None]
    home.sib.publish(home.spot(SIB.OxygenSaturation, 97))
    assert [alarm.end for alarm in home.alarms()] == [home.now]


def test_a_device_that_sends_only_future_samples_is_silent(home):
    home.sib.publish(Limits(subject=home.id, silent_minutes=0.1))
    home.sib.publish(*home.samples(SIB.HeartRate, home.now + 30 * DAY, (60, 170)))
    (alarm,) = eventually(home.alarms)
    assert "only readings dated in the future" in alarm.message


def test_after_an_outage_only_a_device_that_stays_silent_has_an_alarm(serve):
    server = serve("--kp", "vitals")
    server.settle("vitals")
    home = Home(server, "p")

    def speak(device):
        home.sib.publish(*home.samples(SIB.HeartRate, home.sib.now(), (1, 70), device=device))

    home.sib.publish(Limits(subject=home.id, silent_minutes=0.1))
    speak("back")
    speak("gone")
    server.kill()
    time.sleep(6)
    server.start()
    (alarm,) = eventually(lambda: speak("back") or home.alarms())
    assert alarm.message.startswith("The device gone")
