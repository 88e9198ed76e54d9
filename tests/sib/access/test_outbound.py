import json
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import pytest
from websockets.sync.client import connect

from tests.support.credentials import new_token
from tests.support.server import Server, eventually
from tests.support.sockets import socket_url, subscribe

ROWS = {
    "head": {"vars": ["o"]},
    "results": {"bindings": [{"o": {"type": "literal", "value": "far"}}]},
}


@contextmanager
def mock_host(elsewhere=""):
    hits, released = [], threading.Event()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            hits.append(self.path)
            self.rfile.read(int(self.headers.get("Content-Length", 0)))
            if self.path == "/slow":
                released.wait(60)
            moved = {"/away": f"{elsewhere}/data", "/moved": "/data"}.get(self.path)
            media_type, body = {
                "/sparql": ("application/sparql-results+json", json.dumps(ROWS)),
                "/context": ("application/ld+json", json.dumps({"@context": f"{elsewhere}/c"})),
            }.get(self.path, ("text/turtle", "<urn:far> <urn:says> 'loaded' ."))
            self.send_response(302 if moved else 200)
            self.send_header(*(("Location", moved) if moved else ("Content-Type", media_type)))
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body.encode())

        do_POST = do_GET

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        host = f"127.0.0.1:{server.server_port}"
        yield SimpleNamespace(host=host, url=f"http://{host}", hits=hits)
        released.set()
        server.shutdown()


@pytest.fixture(scope="module")
def unlisted():
    with mock_host() as host:
        yield host


@pytest.fixture(scope="module")
def listed(unlisted):
    with mock_host(unlisted.url) as host:
        yield host


@pytest.fixture(scope="module")
def server(tmp_path_factory, listed):
    flags, env = ("--bare", "--outbound-host", listed.host), {"SIB_LIMITS_QUERY_SECONDS": "3"}
    with Server(tmp_path_factory.mktemp("outbound"), *flags, env=env) as server:
        yield server


def send(server, text, token=None):
    with server.http(token) as http:
        return http.post("/sparql", data={"query" if text.startswith("SELECT") else "update": text})


CALLS = [
    "SELECT * { SERVICE <URL/sparql> { ?s ?p ?o } }",
    "SELECT * { FILTER EXISTS { SERVICE SILENT <URL/sparql> { ?s ?p ?o } } }",
    "SELECT * { BIND(<URL/sparql> AS ?where) SERVICE ?where { ?s ?p ?o } }",
    "INSERT { <urn:a> <urn:b> ?o } WHERE { SERVICE <URL/sparql> { ?s ?p ?o } }",
    "LOAD <URL/data>",
]


@pytest.mark.parametrize("text", CALLS)
def test_no_call_reaches_a_host_that_is_not_listed(broker, server, listed, unlisted, text):
    disguised = f"http://{listed.host}@{unlisted.host}"
    for target, url in ((broker, unlisted.url), (server, unlisted.url), (server, disguised)):
        answer = send(target, text.replace("URL", url))
        assert answer.status_code == 403, answer.text
    assert unlisted.hits == []


def test_a_listed_host_is_queried_and_loaded(server, listed):
    assert "far" in send(server, CALLS[0].replace("URL", listed.url)).text
    send(server, f"LOAD <{listed.url}/moved> INTO GRAPH <urn:loaded>").raise_for_status()
    assert server.sib.query("SELECT ?o { GRAPH <urn:loaded> { ?s ?p ?o } }") == [{"o": "loaded"}]


def test_a_listed_host_cannot_send_the_broker_elsewhere(server, listed, unlisted):
    for text, status in (
        (f"LOAD <{listed.url}/away>", 403),
        (f"LOAD SILENT <{listed.url}/away>", 200),
        (f"LOAD <{listed.url}/context>", 400),
        (f"SELECT * {{ SERVICE <{listed.url}/away> {{ ?s ?p ?o }} }}", 400),
    ):
        assert send(server, text).status_code == status, text
    assert unlisted.hits == []


def test_neither_a_reader_nor_a_subscription_makes_a_call(server, listed):
    before = len(listed.hits)
    assert send(server, f"LOAD <{listed.url}/data>", new_token(server, "reader")).status_code == 403
    with connect(socket_url(server)) as socket:
        refusal = subscribe(socket, CALLS[0].replace("URL", listed.url), server.token)
    assert refusal["status_code"] == 403
    assert len(listed.hits) == before


def test_a_silent_host_does_not_hold_up_writes(server, listed):
    waiting = (
        f"INSERT {{ <urn:a> <urn:b> ?o }} WHERE {{ SERVICE <{listed.url}/slow> {{ ?s ?p ?o }} }}"
    )
    with ThreadPoolExecutor(1) as thread:
        before, answer = len(listed.hits), thread.submit(send, server, waiting)
        eventually(lambda: len(listed.hits) > before)
        assert send(server, "INSERT DATA { <urn:a> <urn:b> 1 }").status_code == 200
        assert not answer.done()
        assert "more than 3 s" in answer.result().text
