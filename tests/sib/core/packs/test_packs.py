import asyncio
import re
import shlex
import sqlite3
from datetime import UTC, datetime

import pytest

from ontology import UNIT, Iri, Observation, Patient, properties
from ontology.documents import use_packs
from sib.client.packs import following_packs
from sib.errors import ShapeViolation
from tests.support.manual import ROOT, blocks
from tests.support.packs import EX, pack
from tests.support.server import Server, run_sib

GLUCOSE = """ex:Glucose a sosa:ObservableProperty ; rdfs:label "glucose" ;
    qudt:hasUnit unit:MilliMOL-PER-L ; qudt:symbol "mmol/L" ; rdfs:seeAlso [ rdfs:label "x" ] ."""
COUNT = "SELECT (COUNT(*) AS ?n) { GRAPH <urn:sibilla:graph:ontology> { ?s ?p ?o } }"


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("packs"), "--kp", "none") as running:
        yield running


@pytest.fixture
def http(server):
    with server.http() as client:
        yield client
        for each in client.get("/api/packs").json():
            client.delete(f"/api/packs/{each['name']}")
    use_packs([])


def reading(subject, unit):
    time = datetime(2024, 1, 1, tzinfo=UTC)
    glucose = Iri(EX + "Glucose")
    return Observation(subject=subject, observed_property=glucose, value=5, time=time, unit=unit)


def test_a_pack_is_checked_added_shown_and_removed(server, http, tmp_path, subject):
    (file := tmp_path / "care.ttl").write_text(pack(GLUCOSE), encoding="utf-16")
    before, wrong = server.sib.query(COUNT), reading(subject, UNIT["MilliGM-PER-DeciL"])
    server.sib.publish(Patient(id=subject), wrong)
    checked = server.run("ontology", "check", file, check=False)
    assert checked.returncode == 1
    assert wrong.iri in checked.stdout
    assert http.post("/api/packs?force=true", content=pack(GLUCOSE)).status_code == 422
    server.sib.withdraw(wrong.iri)

    assert "Added care" in server.run("ontology", "add", file).stdout
    assert server.run("ontology", "show", "care").stdout == pack(GLUCOSE)
    assert server.sib.query(COUNT)[0]["n"] == before[0]["n"] + 7
    with pytest.raises(ShapeViolation, match="convert it"):
        server.sib.publish(wrong)
    assert http.post("/api/packs", content=pack(GLUCOSE + " ")).json()["replaces"]
    server.run("ontology", "remove", "care")
    assert server.sib.query(COUNT) == before


@pytest.mark.parametrize(
    ("body", "said"),
    [
        ("ex:a ex:b ex:c .\nex:a ex:b .", "line 3, column"),
        ("\n\nex:P a sosa:ObservableProperty .", "line 4: the property ex:P needs a rdfs:label"),
        ("sib:HeartRate qudt:hasUnit unit:HZ .", "line 2: qudt:hasUnit may have only one"),
        ('ex:a\n sib:lonic "1" .', "line 3: sib:lonic is not in .* did you mean sib:loinc"),
        ("ex:a ex:knows subject:anna .", "may not mention a subject"),
        ("ex:a owl:imports <https://example.org/other> .", "nothing is fetched"),
        ("ex:second a owl:Ontology .", "line 2: a pack names one"),
    ],
)
def test_a_fault_is_refused_with_its_place(http, body, said):
    refused = http.post("/api/packs", content=pack(body))
    assert refused.status_code == 400
    assert re.search(said, refused.json()["error_description"])


def test_a_pack_that_another_imports_stays(http):
    http.post("/api/packs", content=pack("", "lower")).raise_for_status()
    importing = pack("ex:a owl:imports <https://example.org/lower> .", "above")
    http.post("/api/packs", content=importing).raise_for_status()
    assert "another pack needs" in http.delete("/api/packs/lower").text


async def test_a_device_follows_the_packs(server, http, subject):
    wanted = {"name": subject, "role": "device", "subjects": [subject]}
    token = http.post("/api/tokens", json=wanted).json()["token"]
    async with server.client(token) as device, following_packs(device, 0.02):
        assert EX + "Glucose" not in properties()
        http.post("/api/packs", content=pack(GLUCOSE)).raise_for_status()
        while EX + "Glucose" not in properties():
            await asyncio.sleep(0.02)
    assert properties()[EX + "Glucose"].symbol == "mmol/L"


def test_packs_survive_a_new_bundled_ontology(server, http):
    http.post("/api/packs", content=pack(GLUCOSE)).raise_for_status()
    before = server.sib.query(COUNT)
    server.stop()
    (views,) = server.data.glob("views*.sqlite")
    with sqlite3.connect(views) as database:
        database.execute("UPDATE state SET value = x'00' WHERE key = 'ontology'")
    database.close()
    server.start()
    assert server.sib.query(COUNT) == before
    assert [each["name"] for each in http.get("/api/packs").json()] == ["care"]


def test_the_manuals_example_prints_what_it_says(server, http, tmp_path):
    manual = ROOT / "docs" / "packs.md"
    (tmp_path / "care.ttl").write_text(blocks("turtle", manual)[0])
    *commands, last = blocks("console", manual)[0].split("$ sib ")[1:]
    for command in commands:
        server.run(*shlex.split(command), cwd=tmp_path)
    command, _, printed = last.partition("\n")
    assert printed in server.run(*command.split()).stdout


def test_an_installed_pack_is_added_by_name(server, http, tmp_path):
    (tmp_path / "shipped.ttl").write_text(pack("", "shipped"))
    (tmp_path / "mine.py").write_text(
        "from pathlib import Path\nPACK = Path(__file__).with_name('shipped.ttl')"
    )
    (info := tmp_path / "mine-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: mine\nVersion: 1")
    (info / "entry_points.txt").write_text("[sibilla.packs]\nshipped = mine:PACK")
    run_sib("ontology", "add", "shipped", env={"SIB_URL": server.url, "PYTHONPATH": str(tmp_path)})
    assert [each["name"] for each in http.get("/api/packs").json()] == ["shipped"]
