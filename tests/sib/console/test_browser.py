"""The console in Chromium, against a broker that asks for a login.

The enrolment pages and the report are here too, since a browser takes seconds to start.
"""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from playwright.sync_api import expect

from ontology import (
    SIB,
    Acknowledgement,
    Alarm,
    Area,
    Assignment,
    Device,
    Observation,
    Patient,
    Point,
    Severity,
    Station,
    Stream,
)
from ontology.care import Limits
from sib import Chunk
from sib.console.sparql import EXAMPLES
from tests.support.credentials import PASSWORD, log_in, new_login
from tests.support.server import Server, run_sib

SCRIPT = "<script>document.title='run'</script><img src=x onerror=a()>"
expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("console"), "--kp", "vitals") as server:
        server.settle("vitals")
        yield server


def samples(server, subject, observed, values, ago_s):
    stream = Stream(subject=subject, observed_property=observed)
    start = server.sib.now().replace(microsecond=0) - timedelta(seconds=ago_s)
    server.sib.publish(stream, Chunk.regular(stream.iri, start, 1, values))
    return start


def alarm_of(server, subject, kind, severity):
    said = {"kind": kind, "message": f"{kind} {subject}", "start": server.sib.now()}
    return Alarm(subject=subject, severity=severity, **said)


def test_log_in_enrol_watch_values_arrive_and_acknowledge(server, page, subject):
    page.goto(server.url)
    page.get_by_label("Name").fill(nurse := new_login(server, "admin"))
    page.get_by_label("Password").fill(PASSWORD)
    page.keyboard.press("Enter")
    page.get_by_role("navigation").get_by_role("link", name="Enrol").click()
    page.locator("[name=id]").first.fill(subject)
    page.locator("[name=name]").first.fill(SCRIPT)
    page.keyboard.press("Enter")
    page.wait_for_url(f"**/enrol?*{subject}*")

    page.goto(server.url)
    card = page.locator(f"#patients [data-key={subject}]")
    expect(card.get_by_role("link")).to_have_text(SCRIPT)
    samples(server, subject, SIB.HeartRate, [71], ago_s=50)
    expect(card.locator(".value b").first).to_have_text("71")
    samples(server, subject, SIB.HeartRate, [125] * 40, ago_s=40)
    expect(card).to_contain_text("above the limit of 120")

    page.get_by_role("link", name="1 waiting").click()
    expect(page.locator(".alarm .title a")).to_have_text(SCRIPT)
    page.get_by_label("Note").fill(SCRIPT)
    server.sib.publish(other := alarm_of(server, None, "storm", Severity.EXTREME))
    expect(page.locator(".alarm").first).to_contain_text("storm")
    page.keyboard.press("Enter")  # the note has kept its text, and the focus
    expect(page.locator(".alarm").last).to_contain_text(f"acknowledged by {nurse}")
    (taken,) = server.sib.records(Acknowledgement, subject=subject)
    assert (taken.by, taken.note) == (nurse, SCRIPT)
    server.sib.withdraw(other.iri)

    page.get_by_role("link", name=SCRIPT).click()
    expect(page.locator("h1")).to_have_text(SCRIPT)
    page.get_by_role("link", name="Evidence").click()
    expect(page.locator(".chain h2")).to_have_text(["Alarm", "Stream"])
    expect(page.get_by_role("link", name=SCRIPT)).to_have_count(2)
    page.go_back()
    page.once("dialog", lambda dialog: dialog.accept())
    page.get_by_role("button", name="Resolve").click()
    expect(page.locator(".alarm")).to_have_count(0)
    page.get_by_role("button", name="Log out").click()
    page.wait_for_url("**/login")


def test_those_in_a_hazards_area_come_first_and_then_the_most_urgent(server, page, subject):
    calm, minor, severe, exposed = ids = [f"{subject}-{n}" for n in range(4)]
    area = Area.around(Point(latitude=43, longitude=13), 9000)
    quake = replace(alarm_of(server, None, "earthquake", Severity.SEVERE), area=area)
    server.sib.publish(
        *(Patient(id=each) for each in ids),
        Station(id=f"{subject}-gauge"),
        alarm_of(server, minor, "battery-low", Severity.MINOR),
        alarm_of(server, severe, "fall", Severity.EXTREME),
        alarm_of(server, exposed, "fall", Severity.MINOR),
        *(alarm_of(server, exposed, "hazard-exposure", Severity.MODERATE) for _ in range(2)),
        alarm_of(server, exposed, "hazard-exposure", Severity.MODERATE),
        quake,
    )
    page.set_viewport_size({"width": 360, "height": 700})
    log_in(page, server, "clinician", *ids, f"{subject}-gauge")
    expect(page.locator("#patients .title a")).to_have_text([exposed, severe, minor, calm])
    expect(page.locator("#patients .subject").first).to_contain_text(f"fall {exposed}")
    expect(page.locator("#hazards")).to_contain_text("earthquake")
    expect(page.locator("#stations")).to_contain_text("gauge")
    server.sib.withdraw(quake.iri)
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    page.get_by_role("button", name="Menu").click()
    page.get_by_role("link", name="Processors").click()
    expect(page.locator("#processors")).to_contain_text("running")
    page.goto(f"{server.url}/upload")
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_many_alarms_bury_no_vital_sign_and_one_that_worsens_waits_again(server, page, subject):
    many = [alarm_of(server, subject, f"kind-{n}", Severity.MINOR) for n in range(37)]
    fall = alarm_of(server, subject, "fall", Severity.MODERATE)
    server.sib.publish(Patient(id=subject), *many, fall)
    samples(server, subject, SIB.HeartRate, [71], ago_s=1)
    page.set_viewport_size({"width": 360, "height": 700})
    log_in(page, server, "clinician", subject)
    page.goto(f"{server.url}/subject?id={subject}")
    expect(page.locator("#more-alarms")).to_contain_text("35 more in the queue, 35 of them waiting")
    expect(page.locator("#values .value").first).to_be_in_viewport(ratio=1)
    expect(page.locator(".alarm")).to_have_count(3)

    first = page.locator(".alarm").first
    for seen, worse in ((Severity.SEVERE, 0), (Severity.EXTREME, 1)):
        server.sib.publish(replace(fall, severity=seen))
        expect(first.locator(".badge").first).to_have_text(seen)
        expect(first.get_by_text("worse since it was acknowledged")).to_have_count(worse)
        first.get_by_role("button", name="Acknowledge").click()
        expect(page.locator("#waiting")).to_have_text("37 waiting")
    taken = server.sib.records(Acknowledgement, subject=subject)
    assert [each.severity for each in taken] == ["severe", "extreme"]
    server.sib.withdraw(*(each.iri for each in (fall, *many)))


def test_history_zooms_and_a_trial_and_limits_are_saved(server, page, subject):
    server.sib.publish(Patient(id=subject, time_zone="Asia/Kolkata"))
    samples(server, subject, SIB.HeartRate, 70 + np.arange(7200) % 7, ago_s=7200)
    start = samples(server, subject, SIB.ActivityLevel, np.repeat([0.02, 0.2, 0.02], 180), 600)
    log_in(page, server, "clinician", subject)
    page.goto(f"{server.url}/subject?id={subject}")
    page.get_by_role("link", name="6 hours").click()
    page.locator("#history[data-drawn='6']").wait_for()
    box = page.locator("#history .nsewdrag").first.bounding_box()
    page.mouse.move(box["x"] + box["width"] * 0.8, box["y"] + 20)
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"] * 0.82, box["y"] + 20, steps=3)
    page.mouse.up()
    page.locator("#history[data-drawn=zoomed]").wait_for()
    assert set(page.evaluate("document.getElementById('history').data[1].y")) == {*range(70, 77)}

    page.get_by_role("link", name="Limits").click()
    page.locator("[name=heart_rate_high]").fill("175")
    page.keyboard.press("Enter")
    expect(page.get_by_text("Nothing was saved")).to_contain_text("must be below")
    page.locator("[name=heart_rate_ceiling]").fill("190")
    page.keyboard.press("Enter")
    page.get_by_text("Saved.", exact=False).filter(has_text="next reading").wait_for()
    (limits,) = server.sib.records(Limits, subject=subject)
    assert (limits.heart_rate_high, limits.heart_rate_ceiling, limits.spo2_low) == (175, 190, None)

    page.goto(f"{server.url}/calibration?subject={subject}")
    local = f"{start + timedelta(hours=5.5):%Y-%m-%dT%H:%M:%S}"
    page.get_by_label("The seated phase").fill(local.removesuffix(":00"))
    page.get_by_role("button", name="Work out").click()
    page.get_by_role("button", name="Save threshold").click()
    page.get_by_text("This patient's threshold is 0.11 g").wait_for()
    page.get_by_role("button", name="Use the default").click()
    page.get_by_text("no threshold of their own").wait_for()


def test_several_files_are_uploaded_and_queried_live(server, page, subject):
    log_in(page, server)
    page.goto(f"{server.url}/upload?subject={subject}")
    good = b"time,heart rate (/min)\n2024-03-01T08:00:00Z,61\n2024-03-01T08:00:01Z,63\n"
    files = {"pulse.csv": good, "<b>notes.txt": b"hello"}
    page.get_by_label("Files").set_input_files(
        [{"name": name, "mimeType": "text/plain", "buffer": data} for name, data in files.items()]
    )
    page.get_by_role("button", name="Import").click()
    page.get_by_text("1 of 2 files imported").wait_for()
    expect(page.locator("#outcomes .bad")).to_contain_text("<b>notes.txt was not imported")
    page.goto(f"{server.url}/subject?id={subject}")
    page.get_by_label("Another day").fill("2024-03-01")
    page.get_by_role("button", name="Show that day").click()
    expect(page.locator("#history")).to_contain_text("Heart rate")

    page.get_by_role("link", name="SPARQL").click()
    for query in EXAMPLES.values():
        server.sib.query(query)
    page.get_by_label("Query").fill(f"SELECT ?name {{ subject:{subject} rdfs:label ?name }}")
    page.get_by_role("button", name="Subscribe").click()
    page.get_by_text("Live: 0 rows").wait_for()
    server.sib.publish(Patient(id=subject, name=SCRIPT))
    expect(page.locator("#answer td")).to_have_text(SCRIPT)
    page.get_by_label("Query").fill("SELECT nonsense")
    page.keyboard.press("Control+Enter")
    expect(page.locator("#problem")).to_be_visible()
    page.get_by_label("Find a term").fill("news2Total")
    expect(page.locator("#terms tr:visible")).to_have_count(1)


def test_it_says_when_its_connection_is_lost_and_catches_up(server, page, subject):
    log_in(page, server)
    expect(page.locator("#tally")).to_contain_text("patient")
    server.kill()
    expect(page.locator("#connection-lost")).to_be_visible()
    server.start()
    server.sib.publish(Patient(id=subject))
    expect(page.locator("#connection-lost")).to_be_hidden()
    page.get_by_role("link", name=subject).wait_for()


def test_a_report_draws_with_no_network_and_keeps_a_files_name_as_text(tmp_path, page):
    rows = "".join(f"{second},{0.2 * (second > 200)}\n" for second in range(400))
    (path := tmp_path / "<img src=x onerror=a()>.csv").write_text("time (s),vmu (g)\n" + rows)
    run_sib("analyze", "activity", path, "--report", report := tmp_path / "report.html")
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.goto(report.as_uri())
    page.locator(".js-plotly-plot").first.wait_for()
    assert page.locator("h1").inner_text() == str(path)
    assert requests == [report.as_uri()]


def test_enrol_a_patient_and_give_them_a_device_whose_readings_wait(page, server, subject):
    subject, unknown = f"{subject}/&é", Device(id=f"{subject} <b>")
    taken = datetime(2025, 7, 1, 9, tzinfo=UTC)
    server.sib.publish(
        Observation(
            subject=None, observed_property=SIB.BodyWeight, device=unknown.iri, value=70, time=taken
        )
    )
    log_in(page, server, "clinician")
    page.goto(f"{server.url}/enrol")
    entered = {"id": subject, "name": SCRIPT, "latitude": "43,6", "longitude": "13.5"}
    for name, value in (entered | {"time_zone": "Rome"}).items():
        page.fill(f"main [name={name}]", value)
    page.click("main button")
    expect(page.locator("main [role=alert]")).to_contain_text("not a time zone")
    page.fill("[name=time_zone]", "Europe/Rome")
    page.press("[name=time_zone]", "Enter")
    expect(page.locator("h1")).to_have_text(f"Edit {SCRIPT}")
    assert page.get_by_text("alarm limits").get_attribute("href").startswith("/limits?subject=")
    page.fill("[name=phone]", "071 1")
    with page.expect_navigation():
        page.click("main button")
    (patient,) = server.sib.records(Patient, id=subject)
    assert (patient.name, patient.phone, patient.position.latitude) == (SCRIPT, "071 1", 43.6)

    page.get_by_text("Hand over a device").click()
    page.fill("#add [name=serial_number]", f"own-{subject}")
    page.click("#add button")
    expect(page.locator("tbody")).to_contain_text(f"{SCRIPT} ({subject})")
    page.get_by_text("Remove…").click()
    page.get_by_role("button", name="Remove, and").click()
    expect(page.locator("main")).to_contain_text("Nobody yet")

    page.goto(f"{server.url}/devices")
    page.get_by_role("link", name=unknown.id).click()
    page.select_option("select[name=subject]", subject)
    page.fill("[name=since]", "2025-07-01T08:00")
    page.get_by_role("button", name="Assign").click()
    expect(page.locator("tbody")).to_contain_text("2025-07-01 08:00 CEST")
    (held,) = server.sib.records(Assignment, subject=subject)
    assert (held.device, held.start) == (unknown.iri, taken.replace(hour=6))
