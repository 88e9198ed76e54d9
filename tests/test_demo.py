"""The demo, as a newcomer meets it."""

import re
import shlex
import subprocess

import pytest

from ontology import SIB, Alarm, Stream
from ontology.activity import DailyActivity
from sib.base import plugins
from tests.support.manual import PAGES, blocks
from tests.support.server import Server, eventually
from tests.support.shacl import assert_conforms


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("demo"), command="demo") as server:
        eventually(lambda: len(server.sib.records(DailyActivity, subject="demo-c")) >= 4, 180)
        yield server


def test_the_queries_to_paste_have_answers(demo):
    commands = [
        shlex.split(line) for line in demo.log.read_text().splitlines() if " query " in line
    ]
    assert len(commands) >= 2
    for command in commands:
        eventually(lambda command=command: len(subprocess.check_output(command).splitlines()) >= 5)


def test_the_first_page_is_live_and_leads_to_a_patient(demo, page):
    page.goto(demo.url)
    page.get_by_role("link", name="Simulated patient A").first.wait_for()
    shown = page.locator("main").inner_text()
    eventually(lambda: page.locator("main").inner_text() != shown)
    page.get_by_role("link", name="Simulated patient A").first.click()
    page.get_by_text("Daily activity index").first.wait_for()


def test_one_fast_pulse_is_the_stairs_and_the_other_an_alarm(demo):
    wanted = {"kind": "heart-rate-high", "origin": "live"}
    alarm, *_ = eventually(lambda: demo.sib.records(Alarm, **wanted), 120)
    assert (alarm.subject, alarm.evidence["activity"]) == ("demo-b", "rest")
    streams = demo.sib.records(Stream, subject="demo-a", observed_property=SIB.HeartRate)
    assert sum((demo.sib.signal(each.iri).values > 120).sum() for each in streams) > 0
    assert demo.sib.records(Alarm, subject="demo-a", kind="heart-rate-high") == []


def test_every_processor_gets_to_work_and_the_hazards_reach_the_patients(demo):
    """The others act only for a recipient, a hospital, a hand-over or a pack's alarm rule."""
    idle = {"notifier", "hospital", "attribution", "alarm-rules"}
    expected = set(plugins.declared("processors")) - idle
    at_work = """SELECT ?name { ?p a sib:Processor ; rdfs:label ?name
        FILTER EXISTS { ?result prov:wasAttributedTo ?p } }"""
    eventually(lambda: expected <= {row["name"] for row in demo.sib.query(at_work)}, 120)
    kinds = {"fall", "earthquake", "flood-warning", "hazard-exposure"}
    eventually(lambda: kinds <= {each.kind for each in demo.sib.records(Alarm, origin="live")}, 120)


def test_the_manuals_queries_have_answers(demo):
    queries = [query for page in PAGES for query in blocks("sparql", page)]
    selects = [query for query in queries if "SELECT" in query and "INSERT" not in query]
    assert len(selects) >= 6
    for query in selects:
        assert demo.sib.query(query), query
        # A misspelt term within OPTIONAL or NOT EXISTS would still leave rows.
        for term in re.findall(r"\bsib:\w+", query):
            assert demo.sib.query(f"ASK {{ {term} ?p ?o }}") == [{"boolean": True}], term


def test_all_that_the_adapters_and_processors_write_conforms(demo):
    assert [each["failures"] for each in demo.processors().values() if each["failures"]] == []
    assert_conforms(demo)
