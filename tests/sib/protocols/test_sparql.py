"""The SPARQL Protocol, beyond what the W3C suite asks."""

import socket

import httpx
import numpy as np
import pytest
from pyoxigraph import QueryResultsFormat, RdfFormat, Store, parse, parse_query_results
from rdflib import Graph, Literal, URIRef
from rdflib.plugins.stores.sparqlstore import SPARQLUpdateStore

from sib import Chunk
from sib.base import wire
from sib.base.samples import encode
from tests.support.server import Server

SITE = "https://app.example"
DIGITS = " ".join(f"VALUES ?{name} {{ 0 1 2 3 4 5 6 7 8 9 }}" for name in "abcde")


@pytest.fixture(scope="module")
def bare(tmp_path_factory):
    flags, env = ("--bare", "--cors-origin", SITE), {"SIB_LIMITS_ROWS": "100000"}
    with Server(tmp_path_factory.mktemp("bare"), *flags, env=env) as server:
        yield server


@pytest.fixture(scope="module")
def http(bare):
    with bare.http() as client:
        yield client


def query(http, text, accept="*/*", **parameters):
    return http.get("/sparql", params={"query": text, **parameters}, headers={"Accept": accept})


@pytest.mark.parametrize(
    ("accept", "expected"),
    [
        ("", "application/sparql-results+json"),
        ("application/json, text/plain, */*", "application/json"),
        ("text/csv;q=0.5, application/sparql-results+xml", "application/sparql-results+xml"),
        ("text/*, text/csv;q=0", "text/tab-separated-values"),
    ],
)
def test_results_come_in_the_format_preferred(http, accept, expected):
    reply = query(http, "SELECT ('é' AS ?v) {}", accept)
    assert reply.headers["content-type"].partition(";")[0] == expected
    rows = parse_query_results(reply.content, QueryResultsFormat.from_media_type(expected))
    assert [row["v"].value for row in rows] == ["é"]


@pytest.mark.parametrize("name", ["TURTLE", "N_TRIPLES", "RDF_XML", "JSON_LD", "TRIG", "N_QUADS"])
def test_graphs_come_in_the_format_preferred(http, name):
    format_ = getattr(RdfFormat, name)
    reply = query(http, "CONSTRUCT { <urn:a> <urn:x:b> 'é' } {}", format_.media_type)
    assert [quad.object.value for quad in parse(reply.content, format_)] == ["é"]


@pytest.mark.parametrize(
    ("parameters", "status", "reason"),
    [
        ({"query": "SELECT * {\n ?s ?p }"}, 400, "line 2, column 8"),
        ({"query": "SELECT * {\n FILTER(STRLEN(1, 2)) }"}, 400, "line 2, column"),
        ({"query": "ASK { FILTER <urn:f>(1) }"}, 400, "<urn:f> is not supported"),
        ({"update": "INSERT {} WHERE { FILTER <urn:f>(1) }"}, 400, "<urn:f> is not supported"),
        ({"query": "ASK {}", "default-graph-uri": "_:no such"}, 400, "not an absolute IRI"),
        ({"query": "ASK {}", "update": "CLEAR ALL"}, 400, "exactly one"),
    ],
)
def test_a_bad_request_is_told_why(http, parameters, status, reason):
    reply = http.post("/sparql", data=parameters)
    assert reply.status_code == reply.json()["status_code"] == status
    assert reason in reply.json()["error_description"]


def test_a_format_that_cannot_be_given_is_refused(http):
    assert query(http, "ASK {}", "text/turtle").status_code == 406


def test_several_operations_are_one_change_or_none(http):
    insert = "PREFIX : <urn:atomic:> INSERT DATA { :a :b 1 }"
    assert http.post("/update", data={"update": f"{insert}; DROP GRAPH :none"}).status_code == 400
    asked = "ASK { <urn:atomic:a> ?p ?o }"
    assert query(http, asked).json()["boolean"] is False
    before = http.post("/update", data={"update": ""}).json()["seq"]
    both = f"{insert}; DELETE {{ :a :b ?n }} INSERT {{ :a :c ?n }} WHERE {{ :a :b ?n }}"
    assert http.post("/update", data={"update": both}).json()["seq"] == before + 1
    # A form's blank field names no graph.
    assert query(http, asked, **{"default-graph-uri": ""}).json()["boolean"] is True


def test_checking_an_updates_syntax_does_not_run_it(http):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        url = f"http://127.0.0.1:{listener.getsockname()[1]}/"
        for text in (f"LOAD <{url}>", f"INSERT {{}} WHERE {{ SERVICE <{url}> {{}} }}"):
            text = f"CLEAR SILENT GRAPH <urn:a>; PREFIX : <urn:> {text}"
            assert http.post("/update", data={"update": text}).status_code == 403
        listener.setblocking(False)
        with pytest.raises(BlockingIOError):
            listener.accept()


def test_a_large_answer_is_streamed_and_may_be_abandoned(http, bare):
    asked = {"params": {"query": f"SELECT * {{ {DIGITS} }}"}}
    with http.stream("GET", "/query", **asked) as reply:
        assert reply.headers["transfer-encoding"] == "chunked"
        next(reply.iter_bytes())
    reply = http.get("/query", **asked, headers={"Accept": "text/csv"})
    assert len(set(reply.text.splitlines())) == 100_001
    assert "Traceback" not in bare.log.read_text()


@pytest.mark.parametrize("form", ["SELECT ?a", "CONSTRUCT { [] <a:> ?a }"])
def test_an_answer_past_the_limit_on_rows_is_cut_with_the_reason(http, form):
    text, received = f"{form} {{ {{ {DIGITS} }} UNION {{ BIND(1 AS ?a) }} }}", []
    with (
        pytest.raises(httpx.RemoteProtocolError),
        http.stream("GET", "/query", params={"query": text}) as reply,
    ):
        received += reply.iter_bytes()
    assert b"more than 100000 rows" in b"".join(received)[-300:]


def test_samples_that_unpack_to_too_many_are_refused(bare):
    times = np.arange(1 << 18).view("datetime64[us]")
    step = ["samples", "urn:s", encode(Chunk("urn:s", times, np.zeros(len(times))))]
    body = wire.pack([{"id": None, "origin": "live", "steps": [step] * 30}])
    with bare.http() as http:
        reply = http.post("/api/writes", content=body, headers={"Content-Type": wire.MEDIA_TYPE})
    assert (reply.status_code, "send it in parts" in reply.text) == (413, True)


@pytest.mark.parametrize(
    ("path", "languages"),
    [
        ("/query", {"10Query", "11Query"}),
        ("/update", {"11Update"}),
        ("/sparql", {"10Query", "11Query", "11Update"}),
    ],
)
def test_an_endpoint_describes_itself(http, bare, path, languages):
    assert {name for name in described(http, bare.url + path) if name.startswith("SPARQL")} == {
        f"SPARQL{name}" for name in languages
    }


def test_the_description_says_whether_the_default_graph_is_a_union(http, bare, broker):
    assert "UnionDefaultGraph" not in described(http, bare.url + "/sparql")
    with broker.http() as other:
        assert "UnionDefaultGraph" in described(other, broker.url + "/sparql")


def described(http, url):
    store, reply = Store(), http.get(url, headers={"Accept": "application/rdf+xml"})
    store.load(reply.content, RdfFormat.RDF_XML)
    rows = store.query(
        "PREFIX sd: <http://www.w3.org/ns/sparql-service-description#> SELECT ?v "
        f"{{ [] a sd:Service; sd:endpoint <{url}>; sd:supportedLanguage|sd:feature ?v }}"
    )
    return {row["v"].value.partition("#")[2] for row in rows}


@pytest.mark.parametrize(("path", "method"), [("/sparql", "POST"), ("/store", "PUT")])
def test_only_the_listed_sites_may_call_from_a_browser(http, broker, path, method):
    def preflight(client, origin):
        headers = {
            "Origin": origin,
            "Access-Control-Request-Method": method,
            "Access-Control-Request-Headers": "authorization, content-type",
            "Authorization": "",
        }
        return client.options(path, headers=headers).headers

    allowed = preflight(http, SITE)
    assert allowed["access-control-allow-origin"] == SITE
    assert "authorization" in allowed["access-control-allow-headers"]
    assert "access-control-allow-credentials" not in allowed
    assert "access-control-allow-origin" not in preflight(http, "https://other.example")
    with broker.http() as unconfigured:
        assert "access-control-allow-origin" not in preflight(unconfigured, SITE)
    for text in ("ASK {}", "ASK {"):
        reply = http.get("/query", params={"query": text}, headers={"Origin": SITE})
        assert reply.headers["access-control-allow-origin"] == SITE


def test_rdflib_uses_it_as_a_store(bare, monkeypatch):
    monkeypatch.setenv("no_proxy", "*")
    store = SPARQLUpdateStore(
        f"{bare.url}/query", f"{bare.url}/update", headers={"Authorization": f"Bearer {bare.token}"}
    )
    graph, said = Graph(store, URIRef("urn:rdflib")), (URIRef("urn:a"), URIRef("urn:b"))
    graph.add((*said, Literal(1)))
    graph.set((*said, Literal("due", lang="it")))
    assert list(graph) == [(*said, Literal("due", lang="it"))]


def test_replies_keep_their_order_on_one_connection(bare):
    """A head is held back for its body, but HEAD has none, and a 100 is awaited."""
    head = f"HTTP/1.1\r\nHost: h\r\nAuthorization: Bearer {bare.token}\r\n"
    body = "SELECT ('HTTP/1.1 200' AS ?said) {}"
    with socket.create_connection(("127.0.0.1", bare.port), timeout=60) as connection:
        replies = connection.makefile("rb")

        def status():
            return [*iter(replies.readline, b"\r\n")][0].split()[1]  # noqa: RUF015 (reads them all)

        connection.sendall(f"HEAD /query?query=ASK%7B%7D {head}\r\n".encode())
        assert status() == b"200"
        connection.sendall(
            f"POST /query {head}Content-Type: application/sparql-query\r\nAccept: text/csv\r\n"
            f"Content-Length: {len(body)}\r\nExpect: 100-continue\r\n\r\n".encode()
        )
        assert status() == b"100"
        connection.sendall(f"{body}GET /nothing {head}Connection: close\r\n\r\n".encode())
        assert status() == b"200"
        assert replies.read().startswith(b"said\r\nHTTP/1.1 200\r\nHTTP/1.1 404")


def test_a_wrong_address_is_named(broker):
    with broker.http() as http:
        assert "nothing at '/query/query'" in http.get("/query/query").json()["error_description"]


@pytest.mark.parametrize("accept", ["*/*", "application/sparql-results+xml", "text/turtle"])
@pytest.mark.parametrize(
    "text",
    [
        "CONSTRUCT WHERE { ?s ?p ?o FILTER (?o = 1) }",
        "CONSTRUCT WHERE { GRAPH <urn:g> { ?s ?p ?o } }",
        "SELECT ?s { ?s ?p ?o } GROUP BY ?p",
    ],
)
def test_a_syntax_error_is_reported_whatever_the_client_accepts(http, text, accept):
    reply = query(http, text, accept)
    assert (reply.status_code, "syntax error" in reply.text) == (400, True), reply.text
