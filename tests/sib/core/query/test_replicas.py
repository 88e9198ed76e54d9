"""A query past its limits is killed in its replica, and nobody else notices."""

import json
import re
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from urllib.parse import quote

import psutil
import pytest
from websockets.sync.client import connect

from ontology import Patient
from tests.support.credentials import new_token
from tests.support.server import Server, eventually
from tests.support.sockets import socket_url, subscribe

# Each pattern matches 2,000 triples.
HUB = "{ ?a <urn:in> ?hub . ?b <urn:in> ?hub . ?c <urn:in> ?hub . ?d <urn:in> ?hub }"
ENDLESS = f"SELECT (MAX(?d) AS ?n) {HUB}"
DOUBLING = " ".join(f"BIND(CONCAT(?s{n}, ?s{n}) AS ?s{n + 1})" for n in range(40))
NOWHERE = HUB.replace("}", "FILTER(CONCAT(STR(?a), STR(?b), STR(?c), STR(?d)) = '') }")


def with_hub(folder, **limits):
    env = {f"SIB_LIMITS_{name.upper()}": str(value) for name, value in limits.items()}
    with Server(folder, "--bare", env=env) as server:
        triples = " ".join(f"<urn:n{number}> <urn:in> <urn:hub> ." for number in range(2000))
        server.sib.update(f"INSERT DATA {{ {triples} }}")
        yield server
        assert server.log.read_text().count("listening at") == 1


@pytest.fixture(scope="module")
def strict(tmp_path_factory):
    folder = tmp_path_factory.mktemp("strict")
    yield from with_hub(folder, query_seconds=1, query_memory_bytes=200 << 20)


@pytest.fixture(scope="module")
def patient(tmp_path_factory):
    """No query of these tests reaches its limit of time."""
    yield from with_hub(tmp_path_factory.mktemp("patient"), query_seconds=600)


def computing(server):
    """The replicas that have had a second of CPU, which only an endless query takes."""
    found = []
    for each in server.replicas():
        with suppress(psutil.Error):
            found += [each] * (sum(each.cpu_times()[:2]) > 1)
    return found


def send(server, kind, text):
    """Gives the open connection of a request whose answer is never read."""
    raw = socket.create_connection(("127.0.0.1", server.port), timeout=60)
    body = f"{kind}={quote(text)}"
    raw.sendall(
        f"POST /sparql HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer {server.token}\r\n"
        "Content-Type: application/x-www-form-urlencoded\r\n"
        f"Content-Length: {len(body)}\r\n\r\n{body}".encode()
    )
    return raw


@pytest.mark.parametrize(
    ("kind", "text", "reason"),
    [
        ("query", ENDLESS, "more than 1 s"),
        ("query", f"SELECT * {HUB} ORDER BY ?c", "MiB|1 s"),
        ("query", f"SELECT ?s40 {{ BIND(STR(RAND()) AS ?s0) {DOUBLING} }}", "MiB|1 s"),
        ("update", f"INSERT {{ ?a <urn:with> ?c }} WHERE {NOWHERE}", "more than 1 s"),
    ],
)
def test_a_request_past_its_limits_gets_the_reason(strict, kind, text, reason):
    with strict.http() as http:
        answer = http.post("/sparql", data={kind: text})
    assert answer.status_code == 413
    assert re.search(reason, answer.json()["error_description"])
    assert strict.sib.query("ASK { ?a <urn:with> ?c }") == [{"boolean": False}]


@pytest.mark.parametrize("query", [ENDLESS, f"SELECT * {NOWHERE}", f"SELECT ?a {HUB}"])
def test_a_subscription_past_its_limits_gets_the_reason(strict, query):
    with connect(socket_url(strict)) as ws:
        assert subscribe(ws, query, strict.token)["error"] == "limit_exceeded"


@pytest.mark.parametrize(
    "query",
    [
        "SELECT * { ?a <urn:LATER> ?b . ?c <urn:LATER> ?d . ?e <urn:LATER> ?f }",
        "SELECT * { ?a <urn:LATER> ?hub . ?b <urn:LATER> ?hub . ?c <urn:LATER> ?hub }",
        "SELECT * { ?a <urn:LATER> ?hub . ?b <urn:LATER> ?hub OPTIONAL { ?c <urn:LATER> ?hub } }",
    ],
)
def test_a_subscription_that_explodes_later_is_ended_alone(strict, subject, query):
    counts = strict.sib.subscribe(f"SELECT (COUNT(*) AS ?n) {{ ?a <urn:{subject}> ?b }}")
    assert next(counts).added == [{"n": 0}]
    with connect(socket_url(strict)) as ws:
        token = new_token(strict, "reader")
        assert "notification" in subscribe(ws, query.replace("LATER", subject), token)
        triples = " ".join(f"<urn:n{number}> <urn:{subject}> <urn:hub> ." for number in range(500))
        strict.sib.update(f"INSERT DATA {{ {triples} }}")
        assert json.loads(ws.recv(60))["error"] == "limit_exceeded"
    assert next(counts).added == [{"n": 500}]


def test_all_goes_on_beside_endless_requests_which_end_with_their_clients(patient, subject):
    counts = patient.sib.subscribe(f"SELECT (COUNT(*) AS ?n) {{ ?a <urn:{subject}> ?b }}")
    next(counts)
    with (
        send(patient, "query", ENDLESS),
        send(patient, "update", f"INSERT {{ ?a <urn:with> ?c }} WHERE {NOWHERE}"),
        connect(socket_url(patient)) as ws,
    ):
        ws.send(json.dumps({"subscribe": {"sparql": ENDLESS, "authorization": patient.token}}))
        eventually(lambda: len(computing(patient)) == 3)
        patient.sib.update(f"INSERT {{ ?a <urn:{subject}> 1 }} WHERE {{ ?a <urn:in> ?hub }}")
        assert next(counts).added == [{"n": 2000}]
        assert len(patient.sib.query(f"SELECT * {{ ?a <urn:{subject}> 1 }}")) == 2000
        assert len(computing(patient)) == 3
    eventually(lambda: not computing(patient))


def test_each_client_reads_its_own_writes(patient, subject):
    def write_and_read(client):
        for number in range(25):
            patient.sib.update(f"INSERT DATA {{ <urn:v{number}> <urn:{subject}-{client}> 1 }}")
            counted = patient.sib.query(
                f"SELECT (COUNT(*) AS ?n) {{ ?v <urn:{subject}-{client}> 1 }}"
            )
            assert counted == [{"n": number + 1}]

    with ThreadPoolExecutor(4) as threads:
        list(threads.map(write_and_read, range(4)))


def test_a_replica_that_dies_or_falls_far_behind_is_replaced(patient, subject):
    count = f"SELECT (COUNT(*) AS ?n) {{ ?a <urn:{subject}> ?b }}"
    assert patient.sib.query(count) == [{"n": 0}]
    for replica in patient.replicas():
        replica.kill()
    assert patient.sib.query(count) == [{"n": 0}]
    patient.sib.update(
        f"INSERT DATA {{ <urn:a> <urn:{subject}> {','.join(map(str, range(51_000)))} }}"
    )
    assert patient.sib.query(count) == [{"n": 51_000}]


def test_no_replica_outlives_a_killed_broker(tmp_path):
    for server in with_hub(tmp_path):
        with send(server, "query", ENDLESS):
            replicas = eventually(lambda server=server: computing(server))
            server.process.kill()
            eventually(lambda each=replicas[0]: _has_ended(each))


def _has_ended(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def test_erasure_reaches_the_replicas(serve):
    server = serve("--kp", "none")
    server.sib.publish(Patient(id="p", name="Zeno Cosini"))
    names = server.sib.subscribe(
        "SELECT (SAMPLE(?n) AS ?name) { ?p a sib:Patient ; rdfs:label ?n }"
    )
    assert next(names).added == [{"name": "Zeno Cosini"}]
    assert len(server.sib.records(Patient)) == 1
    before = set(server.replicas())
    with server.http() as http:
        http.post("/api/erasures", params={"subject": "p"}).raise_for_status()
    assert next(names).removed == [{"name": "Zeno Cosini"}]
    assert server.sib.records(Patient) == []
    assert len(before) == 2
    assert not before & set(server.replicas())
    for path in server.data.rglob("*"):
        with suppress(FileNotFoundError, IsADirectoryError):
            assert b"Cosini" not in path.read_bytes(), path


def test_a_credential_has_at_most_four_replicas_and_others_get_theirs(patient):
    with ExitStack() as stack:
        for _ in range(7):
            stack.enter_context(send(patient, "query", ENDLESS))
        eventually(lambda: len(computing(patient)) == 4)
        with patient.http(new_token(patient, "reader")) as http:
            assert http.post("/query", data={"query": "ASK { ?a ?b ?c }"}).json()["boolean"]
        assert len(computing(patient)) == 4
    eventually(lambda: not computing(patient))


def test_a_query_that_a_stop_interrupts_is_told_to_try_again(tmp_path):
    for server in with_hub(tmp_path):
        with send(server, "query", ENDLESS) as raw:
            eventually(lambda server=server: computing(server))
            server.process.terminate()
            assert raw.recv(100).startswith(b"HTTP/1.1 503")
