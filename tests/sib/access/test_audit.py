import json
import time
from contextlib import closing
from datetime import UTC, datetime

import pytest

from ontology import SIB, Observation, Patient, subject_iri
from sib import BlockingClient, Forbidden
from sib.base import wire
from sib.core.storage.database import connect
from tests.support.credentials import new_login, new_token
from tests.support.server import eventually


def test_the_trail_says_who_reached_whom_and_forgets_the_erased(serve):
    server = serve("--kp", "none")
    server.sib.publish(Patient(id="zeno-77", name="Zeno Cosini"), Patient(id="ada"))
    with (
        BlockingClient(
            server.url, token=new_token(server, "clinician", "zeno-77", name="nurse")
        ) as nurse,
        server.http(new_token(server, "processor", "zeno-77", "ada", name="kp")) as kp,
    ):
        for phone in ("1", "2"):
            nurse.publish(Patient(id="zeno-77", name="Zeno Cosini", phone=phone))
        nurse.get(Patient, subject_iri("zeno-77"))
        nurse.get(Patient, subject_iri("ada"))
        next(nurse.subscribe("SELECT * { ?p rdfs:label 'Zeno Cosini' }"))
        registration = {"description": "", "parameters": {}, "triggers": {}, "per_subject": True}
        sent = {"content": wire.pack(registration), "headers": {"Content-Type": wire.MEDIA_TYPE}}
        kp.put("/api/processors/audited", **sent).raise_for_status()
        kp.get("/api/registry").raise_for_status()
        server.stop()
        server.start()

        trail = json.loads(server.run("audit", "--who", "kp", "--json").stdout)["entries"]
        assert {each["target"] for each in trail} == {"zeno-77", "ada"}
        trail = json.loads(server.run("audit", "--who", "nurse", "--json").stdout)["entries"]
        assert {(each["action"], each["target"]) for each in trail} == {
            (action, "zeno-77") for action in ("changed", "read", "searched", "subscribed")
        } | {("refused", "ada")}
        assert sum(each["times"] for each in trail if each["action"] == "changed") == 2
        assert b"Cosini" not in (server.data / "audit.sqlite").read_bytes()

        with server.http() as http:
            http.post("/api/erasures", params={"subject": "zeno-77"}).raise_for_status()
            assert server.sib.get(Patient, subject_iri("zeno-77")) is None
            actions = [each["action"] for each in http.get("/api/audit?subject=ada").json()]
            assert "changed" in actions
            assert "erased" in http.get("/api/audit").text
        kp.put("/api/processors/audited", **sent).raise_for_status()
        revived = f"INSERT DATA {{ GRAPH <{subject_iri('zeno-77')}> {{ <urn:a> <urn:b> 1 }} }}"
        assert kp.post("/update", data={"update": revived}).status_code == 403
    server.stop()
    files = [path for path in server.data.rglob("*") if path.is_file()]
    assert [path.name for path in files if b"zeno-77" in path.read_bytes()] == []


def test_a_date_of_digits_alone_is_not_taken_for_1970(broker):
    with broker.http() as http:
        assert http.get("/api/audit?until=20260105").status_code == 422
        assert http.get("/api/audit?until=2026-01-05T00:00Z").status_code == 200


def trail(server, **asked):
    with server.http() as http:
        entries = http.get("/api/audit", params=asked).json()
    return {(each["who"], each["action"], each["target"]) for each in entries}


def test_refusals_are_recorded(broker, subject):
    other = f"other-{subject}"
    broker.sib.publish(Patient(id=other))
    token = new_token(broker, "clinician", subject, name=subject)
    with BlockingClient(broker.url, token=token) as sib, pytest.raises(Forbidden):
        sib.publish(Patient(id=other, name="Changed"))
    assert trail(broker, who=subject) == {(subject, "refused", other)}
    with broker.http(token) as http:
        assert http.get("/api/backup").status_code == 403
    assert (subject, "refused", "") in trail(broker, who=subject)

    with broker.http("sib_wrong") as http:
        assert http.get("/api/registry").status_code == 401
        for name in (new_login(broker, "reader", name=other), "typed my password here"):
            assert http.post("/login", data={"name": name, "password": "wrong"}).status_code == 401
    assert {("(unknown)", "refused", ""), (other, "refused", "")} <= trail(broker)
    assert "typed my password" not in str(trail(broker))


def test_the_brokers_processors_are_listed_apart_and_old_entries_go(serve):
    server = serve("--kp", "vitals", env={"SIB_RETENTION_AUDIT_DAYS": "30"})
    now = datetime.now(UTC)
    server.sib.publish(
        Observation(subject="p", observed_property=SIB.HeartRate, value=60, time=now)
    )
    bundled = "bundled processors"
    eventually(lambda: (bundled, "read", "p") in trail(server, who=bundled))
    assert bundled not in {who for who, _, _ in trail(server, subject="p")}
    server.stop()
    with closing(connect(server.data / "audit.sqlite", synchronous="FULL")) as database:
        hours = database.execute("SELECT hour % 24 FROM trail WHERE who = ?", (bundled,))
        assert set(hours) == {(0,)}
        for days in (29, 31):
            then = time.time() - days * 86_400
            row = (then // 3600, str(days), "old", "changed", then, then, 1)
            database.execute("INSERT INTO trail VALUES (?, ?, ?, ?, ?, ?, ?)", row)
    server.start()
    eventually(lambda: trail(server, who="old") == {("old", "changed", "29")})


def test_a_subscription_does_not_see_whoever_gets_an_erased_id_next(serve):
    server = serve("--kp", "none")
    server.sib.publish(Patient(id="bed-1", name="First"))
    with BlockingClient(server.url, token=new_token(server, "reader", "bed-1", "bed-2")) as sib:
        changes = sib.subscribe("SELECT ?name { ?p a sib:Patient ; rdfs:label ?name }")
        assert next(changes).added == [{"name": "First"}]
        with server.http() as http:
            http.post("/api/erasures", params={"subject": "bed-1"}).raise_for_status()
        assert next(changes).removed == [{"name": "First"}]
        server.sib.publish(Patient(id="bed-1", name="Second"), Patient(id="bed-2", name="Own"))
        assert next(changes).added == [{"name": "Own"}]


def test_a_grant_to_a_wildcard_is_refused_and_one_to_a_stranger_is_noted(broker, subject):
    create = ("token", "create", subject, "--role", "reader", "--subject")
    assert "no wildcard" in broker.run(*create, "p00*", check=False).stderr
    assert f"check the spelling: {subject}" in broker.run(*create, subject).stderr
