import json
import re
import socket
import sys
from contextlib import ExitStack

import httpx
import psutil
import pytest
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from sib.base import wire
from tests.support.credentials import new_token, revoke
from tests.support.server import Server, eventually
from tests.support.sockets import socket_url, subscribe

LIMITS = {
    "SIB_LIMITS_BODY_BYTES": 2 << 20,
    "SIB_LIMITS_QUERY_SECONDS": 1,
    "SIB_LIMITS_QUERY_MEMORY_BYTES": 200 << 20,
    "SIB_LIMITS_PAUSE_SECONDS": 0.5,
    "SIB_LIMITS_SUBSCRIPTIONS": 3,
    "SIB_LIMITS_CONNECTIONS": 20,
}
PRODUCT = "{ ?a ?b ?c . ?d ?e ?f . ?g ?h ?i }"
# Joined, so that only running it shows its size: each pattern matches 2,000 triples.
HUB = "{ ?a <urn:in> ?hub . ?b <urn:in> ?hub . ?c <urn:in> ?hub }"


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    env = {name: str(value) for name, value in LIMITS.items()}
    with Server(tmp_path_factory.mktemp("limits"), "--bare", env=env) as server:
        if sys.platform == "linux":  # should a guard fail, it must not take the machine with it
            psutil.Process(server.process.pid).rlimit(psutil.RLIMIT_DATA, (3 << 30, 3 << 30))
        triples = " ".join(f"<urn:n{number}> <urn:in> <urn:hub> ." for number in range(2000))
        server.sib.update(f"INSERT DATA {{ {triples} }}")
        yield server


def client(server):
    """Of its own credential, since one that has just passed a limit is given less time."""
    return server.http(new_token(server, "clinician"))


def refusal(answer, status=413):
    assert answer.status_code == status, answer.text[:300]
    return answer.json()["error_description"]


def starts(server):
    return server.log.read_text().count("listening at")


def test_a_product_is_refused_on_every_path_before_it_runs(server):
    ordered, before = f"SELECT * {PRODUCT} ORDER BY ?i", starts(server)
    with client(server) as http, connect(socket_url(server)) as ws:
        for form in ({"query": ordered}, {"update": f"INSERT {{ ?a ?e ?i }} WHERE {PRODUCT}"}):
            assert "cartesian" in refusal(http.post("/sparql", data=form))
        assert "cartesian" in subscribe(ws, ordered, server.token)["error_description"]
        trigger = {
            "kind": "rows",
            "history": True,
            "query": "SELECT * { ?a <urn:x> ?b . ?c <urn:y> ?d }",
        }
        message = {
            "description": "",
            "parameters": {},
            "per_subject": False,
            "triggers": {"t": trigger},
        }
        with server.http() as admin:
            headers = {"Content-Type": wire.MEDIA_TYPE}
            answer = admin.put("/api/processors/p", content=wire.pack(message), headers=headers)
        assert "shared variables" in refusal(answer, 400)
    assert starts(server) == before


@pytest.mark.parametrize("kind", ["query", "update"])
def test_deep_nesting_is_refused(server, kind):
    text = f"{'ASK' if kind == 'query' else 'INSERT {} WHERE'} {'{' * 20_000}{'}' * 20_000}"
    with client(server) as http:
        assert "nest" in refusal(http.post("/sparql", data={kind: text}))


def test_an_entity_bomb_is_refused(server):
    entities = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(10))
    bomb = (
        f'<!DOCTYPE r [<!ENTITY e0 "bomb">{entities}]>'
        '<r:RDF xmlns:r="http://www.w3.org/1999/02/22-rdf-syntax-ns#">'
        '<r:Description r:about="urn:a"><r:value>&e10;</r:value></r:Description></r:RDF>'
    )
    with client(server) as http:
        headers = {"Content-Type": "application/rdf+xml"}
        assert http.post("/store?default", content=bomb, headers=headers).status_code in (400, 413)


@pytest.mark.parametrize("path", ["/update", "/api/tokens"])
def test_a_large_body_is_refused_whether_or_not_it_declares_its_size(server, path):
    body = b" " * (LIMITS["SIB_LIMITS_BODY_BYTES"] + 1)
    headers = {"Content-Type": "application/sparql-update"}
    with server.http() as http, httpx.Client(base_url=server.url, trust_env=False) as stranger:
        for content in (body, iter([body])):
            assert "2 MiB" in refusal(http.post(path, content=content, headers=headers))
        refusal(stranger.post(path, content=body[:100_000], headers=headers), 401)


def test_a_body_of_too_many_values_is_refused_before_it_is_parsed(server):
    with server.http() as http:
        for path, media_type, body in (
            ("/api/writes", wire.MEDIA_TYPE, wire.pack([[]] * 1_000_001)),
            ("/api/tokens", "application/json", b"[" + b"0," * 1_000_001 + b"0]"),
            ("/update", "application/x-www-form-urlencoded", b"a&" * 1_000_001),
        ):
            answer = http.post(path, content=body, headers={"Content-Type": media_type})
            assert "too many values" in refusal(answer)


def test_a_credential_revoked_while_its_body_comes_writes_nothing(server, subject):
    def body():
        yield f"INSERT DATA {{ <urn:{subject}> <urn:p> 1 }}".encode()
        revoke(server, subject)
        yield b" "

    with server.http(new_token(server, "clinician", name=subject)) as http:
        headers = {"Content-Type": "application/sparql-update"}
        refusal(http.post("/update", content=body(), headers=headers), 401)


def test_endless_headers_are_cut_off(server):
    with socket.create_connection(("127.0.0.1", server.port), timeout=60) as raw:
        raw.sendall(b"GET / HTTP/1.1\r\nX: ")
        with pytest.raises(ConnectionError):
            raw.sendall(b"x" * (64 << 20))


def test_subscriptions_are_counted_by_credential(server):
    token = new_token(server, "reader")
    with connect(socket_url(server)) as ws:
        replies = [subscribe(ws, "ASK {}", token) for _ in range(4)]
        assert [reply.get("status_code") for reply in replies] == [None, None, None, 429]
        assert "notification" in subscribe(ws, "ASK {}", server.token)
        ending = {"spuid": replies[0]["notification"]["spuid"], "authorization": token}
        ws.send(json.dumps({"unsubscribe": ending}))
        ws.recv(60)
        assert "notification" in subscribe(ws, "ASK {}", token)


def test_connections_are_counted_by_address(server):
    def connect_many(stack):
        for _ in range(LIMITS["SIB_LIMITS_CONNECTIONS"] + 1):
            stack.enter_context(connect(socket_url(server)))

    with ExitStack() as stack, pytest.raises(InvalidStatus, match="429"):
        connect_many(stack)
    with server.http() as http:
        eventually(lambda: http.get("/health").status_code == 200)


def test_an_update_or_subscription_that_would_hold_up_writes_is_stopped(server):
    before = starts(server)
    slow = HUB.replace("}", "FILTER(SHA512(STR(?c)) != '') }")
    with client(server) as http, connect(socket_url(server)) as ws:
        update = {"update": f"INSERT {{ ?a <urn:with> ?c }} WHERE {slow}"}
        assert "hold up writes" in refusal(http.post("/update", data=update))
        reply = subscribe(ws, f"SELECT * {slow}", new_token(server, "reader"))
        assert "hold up writes" in reply["error_description"]
    assert server.sib.query("ASK { ?a <urn:with> ?c }") == [{"boolean": False}]
    assert starts(server) == before


@pytest.mark.parametrize(
    "query",
    [
        "SELECT * { ?a <urn:LATER> ?b . ?c <urn:LATER> ?d . ?e <urn:LATER> ?f }",
        "SELECT * { ?a <urn:LATER> ?hub . ?b <urn:LATER> ?hub . ?c <urn:LATER> ?hub }",
        "SELECT * { ?a <urn:LATER> ?hub . ?b <urn:LATER> ?hub OPTIONAL { ?c <urn:LATER> ?hub } }",
    ],
)
def test_a_subscription_that_explodes_later_is_ended_and_the_write_made(server, subject, query):
    with connect(socket_url(server)) as ws:
        token = new_token(server, "reader")
        assert "notification" in subscribe(ws, query.replace("LATER", subject), token)
        triples = " ".join(f"<urn:n{number}> <urn:{subject}> <urn:hub> ." for number in range(500))
        server.sib.update(f"INSERT DATA {{ {triples} }}")
        assert json.loads(ws.recv(60))["error"] == "limit_exceeded"


@pytest.mark.parametrize(
    ("query", "reason"),
    [(f"SELECT (MAX(?c) AS ?n) {HUB}", "1 s"), (f"SELECT * {HUB} ORDER BY ?c", "MiB|1 s")],
)
def test_a_query_that_cannot_be_stopped_costs_a_restart_and_nothing_else(
    server, subject, query, reason
):
    before = starts(server)
    server.sib.update(f"INSERT DATA {{ <urn:{subject}> <urn:kept> true }}")
    with client(server) as http:
        assert re.search(reason, refusal(http.post("/query", data={"query": query})))
        eventually(lambda: starts(server) > before)
        assert "by force" in refusal(http.post("/query", data={"query": query}))
    assert server.process.poll() is None
    assert server.sib.query(f"ASK {{ <urn:{subject}> <urn:kept> true }}") == [{"boolean": True}]
