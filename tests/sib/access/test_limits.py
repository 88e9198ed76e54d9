import json
import socket
from contextlib import ExitStack

import httpx
import pytest
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from sib.base import wire
from tests.support.credentials import new_token, revoke
from tests.support.server import Server, eventually
from tests.support.sockets import socket_url, subscribe

LIMITS = {
    "SIB_LIMITS_BODY_BYTES": 2 << 20,
    "SIB_LIMITS_SUBSCRIPTIONS": 3,
    "SIB_LIMITS_CONNECTIONS": 20,
}


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    env = {name: str(value) for name, value in LIMITS.items()}
    with Server(tmp_path_factory.mktemp("limits"), "--bare", env=env) as server:
        yield server


def client(server):
    return server.http(new_token(server, "clinician"))


def refusal(answer, status=413):
    assert answer.status_code == status, answer.text[:300]
    return answer.json()["error_description"]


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
