"""The clinic's pages, in a real browser."""

from datetime import UTC, datetime

import pytest

from ontology import Patient
from ontology.frp import (
    BackillScore,
    BackPainRating,
    FrpAssessment,
    FrpEvent,
    FrpVisualVerdict,
)
from tests.support.clinic import TEST, assessed

DRAWING = "**/figures.js"
SUBMIT_AND_STAY = """forms => Promise.all(forms.map((form) => form.checkValidity() &&
    fetch(form.action, {method: form.method, body: new FormData(form), redirect: "manual"})))"""


def skip_drawing(page):
    """Plotly costs seconds on every page, so each test draws only its last."""
    page.route(DRAWING, lambda route: route.fulfill(content_type="text/javascript", body=""))


def test_from_the_upload_to_the_report(server, paths, page, subject):
    server.sib.publish(Patient(id=subject, time_zone="Europe/Rome"))
    assessed(server, paths, subject)
    skip_drawing(page)
    page.goto(f"{server.url}/frp?subject={subject}")
    page.get_by_label("When it began").fill("2024-04-01T10:00")
    page.get_by_label("The EMG file").set_input_files(paths[:1])
    page.get_by_role("button", name="Analyse").click()
    assert "movement is missing" in page.get_by_role("alert").inner_text()
    page.get_by_label("The EMG file").set_input_files(paths)
    page.get_by_role("button", name="Analyse").click()
    page.get_by_text("present in 4 of 8 events").wait_for()

    answers = {"Work": "<b>porter</b>", "Usual": "0", "Pain in cycle 2, extension": "7"}
    for label, answer in answers.items():
        page.get_by_label(label).fill(answer)
    page.eval_on_selector_all("#backill input", "all => all.forEach((each) => each.value = 3)")
    page.get_by_label("history of cancer").check()
    page.get_by_label("LDX, cycle 2").select_option("absent")
    page.eval_on_selector_all("#history, #pain, #backill", SUBMIT_AND_STAY)
    page.get_by_role("button", name="Save the verdicts").click()
    page.get_by_text("Saved", exact=True).wait_for()
    page.unroute(DRAWING)
    page.get_by_role("link", name="Printable report").click()
    page.get_by_text("Mean ratio at each visit").wait_for()
    report = page.locator("main").inner_text()
    for expected in (
        "<b>porter</b>",
        "by eye: absent",
        "extension 7",
        "history of cancer",
        "+0.00",
    ):
        assert expected in report

    start = datetime(2024, 4, 1, 8, tzinfo=UTC)
    (pain,), (score,), (seen,) = (
        server.sib.records(kind, subject=subject, start=start)
        for kind in (BackPainRating, BackillScore, FrpVisualVerdict)
    )
    assert (pain.usual, pain.before, score.total, seen.present) == (0, None, 33, False)
    (visit,) = server.sib.records(FrpAssessment, subject=subject, start=start)
    events = server.sib.records(FrpEvent, assessment=visit.iri)
    assert {(e.muscle, e.cycle): e.ratio for e in events} == pytest.approx(TEST.ratios, abs=0.03)
    assert (len(visit.derived_from), visit.parameters["threshold"]) == (5, 0.35)


def test_every_result_leads_to_its_figures(server, page):
    skip_drawing(page)
    page.goto(f"{server.url}/biosignals?subject=demo-a")
    paths = [link.get_attribute("href") for link in page.locator("td a").all()]
    assert len(paths) == 5
    with server.http() as http:
        assert all('class="figure"' in http.get(path).text for path in paths)
    page.goto(server.url + paths[0])
    page.get_by_label("time_frequency").select_option("choi-williams")
    page.unroute(DRAWING)
    page.get_by_role("button", name="Analyse again").click()
    page.get_by_text("Choi-Williams of Simulated tremor").wait_for()
