import json

from ontology import Patient, subject_iri
from sib import BlockingClient, wire
from tests.support.credentials import new_token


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
        }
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
