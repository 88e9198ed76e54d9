"""The Graph Store Protocol in a space, where graphs have owners and shapes."""

import httpx
import pytest
from pyoxigraph import Literal, NamedNode, Quad, RdfFormat, parse

from ontology import subject_iri
from sib.core.broker import Broker
from sib.core.limits import Limits
from sib.server.app import create_app, with_middleware
from sib.server.settings import Settings
from tests.support.credentials import new_token

TURTLE, QUADS = ({"Content-Type": f"{name}"} for name in ("text/turtle", "application/n-quads"))


@pytest.fixture
def http(broker):
    with broker.http() as client:
        yield client


@pytest.fixture
def graph(subject):
    return {"graph": subject_iri(subject)}


def held(http, **parameters):
    reply = http.get("/store", params=parameters, headers={"Accept": "application/n-quads"})
    return list(parse(reply.raise_for_status().content, RdfFormat.N_QUADS))


def put(http, graph, text):
    return http.put("/store", params=graph, content=text, headers=TURTLE)


def test_a_graph_is_replaced_whole_or_not_at_all(http, graph):
    assert put(http, graph, "<urn:a> <urn:b> 1, 2 .").status_code == 201
    for bad, status in [
        ("<urn:a> <urn:b> 3 . oops", 400),
        ("<urn:a> <urn:b> 3; a <http://www.w3.org/ns/sosa/Observation> .", 422),
        ("<urn:a> <urn:b> <urn:sibilla:subject:someone-else> .", 422),
    ]:
        assert put(http, graph, bad).status_code == status
    assert {quad.object.value for quad in held(http, **graph)} == {"1", "2"}
    assert put(http, graph, "<urn:a> <urn:b> 2, 2, 3 .").status_code == 200
    assert {quad.object.value for quad in held(http, **graph)} == {"2", "3"}
    assert put(http, graph, "").status_code == 200
    assert held(http, **graph) == []


def test_each_upload_has_its_own_blank_nodes_unless_it_is_a_retry(http, graph):
    for key in ("one", "two", "two"):
        headers = {**TURTLE, "Idempotency-Key": f"{graph} {key}"}
        http.post("/store", params=graph, content="_:b <urn:n> 1, 2 .", headers=headers)
    assert len({quad.subject for quad in held(http, **graph)}) == 2


def test_a_grant_bounds_every_method(broker, http, graph, subject):
    other = {"graph": graph["graph"] + "-other"}
    for each in (graph, other):
        put(http, each, "<urn:a> <urn:b> 1 .").raise_for_status()
    with broker.http(new_token(broker, "clinician", subject)) as limited:
        graphs = {quad.graph_name.value for quad in held(limited)}
        assert {name for name in graphs if ":graph:" not in name} == {graph["graph"]}
        for target in (other, {"graph": "urn:missing"}, {"default": ""}):
            for method in ("GET", "HEAD", "PUT", "POST", "DELETE"):
                reply = limited.request(
                    method, "/store", params=target, headers=TURTLE, content="<a:a> <a:b> 1 ."
                )
                assert reply.status_code == 403, (method, target)
        mixed = "".join(f'<urn:a> <urn:b> "2" <{each["graph"]}> .\n' for each in (graph, other))
        assert limited.post("/store", content=mixed, headers=QUADS).status_code == 403
        assert limited.post("/store", content="", headers=TURTLE).status_code == 403
        assert len(held(limited, **graph)) == 1
    for role, allowed in (("reader", "GET"), ("device", "POST")):
        with broker.http(new_token(broker, role, subject)) as limited:
            for method in ("GET", "PUT", "POST", "DELETE"):
                reply = limited.request(method, "/store", params=graph, headers=TURTLE)
                assert reply.status_code == (200 if method == allowed else 403), (role, method)
    for path in ("/store", "/sparql"):
        assert httpx.get(broker.url + path, trust_env=False).status_code == 401


def test_the_ontology_can_be_read_but_not_changed(http):
    ontology = {"graph": "urn:sibilla:graph:ontology"}
    assert len(held(http, **ontology)) > 100
    assert put(http, ontology, "").status_code == 403
    assert http.delete("/store", params=ontology).status_code == 403


FORM = {"Content-Type": "multipart/form-data; boundary=b"}
PART = '--b\r\nContent-Disposition: form-data; name="f"; filename="f.ttl"\r\n\r\n<a:a> <a:b> 1 .'


@pytest.mark.parametrize(
    ("method", "path", "headers", "body", "status"),
    [
        ("DELETE", "/store", {}, "", 400),
        ("PUT", "/store", QUADS, "", 400),
        ("POST", "/store?grahp=urn:g", TURTLE, "", 400),
        ("GET", "/store?graph=urn:g&default", {}, "", 400),
        ("GET", "/store?graph=room1", {}, "", 400),
        ("GET", "/store/a%ZZ", {}, "", 400),
        ("GET", "/store", {"Accept": "text/turtle"}, "", 406),
        ("PUT", "/store?graph=urn:g", {"Content-Type": "image/png"}, "", 415),
        ("PUT", "/store?graph=urn:g&base=x", TURTLE, "", 400),
        ("PUT", "/store?graph=urn:g", QUADS, "<urn:a> <urn:b> <urn:c> <urn:h> .", 400),
        ("POST", "/store", QUADS, "<urn:a> <urn:b> <urn:c> _:g .", 400),
        ("POST", "/store?graph=urn:g", FORM, PART, 400),
        ("POST", "/store?graph=urn:g", FORM, PART + "\r\n--b\r\n--", 400),
        ("POST", "/store?graph=urn:g", FORM, PART + " # --", 400),
        ("POST", "/store?graph=urn:g", {"Content-Type": "multipart/form-data"}, "--", 400),
    ],
)
def test_a_bad_request_is_refused(http, method, path, headers, body, status):
    assert http.request(method, path, headers=headers, content=body).status_code == status
    assert http.get("/store?graph=urn:g").status_code == 404


async def test_a_dump_has_no_limit_of_time_or_rows(tmp_path):
    node, limits = NamedNode("urn:a"), Limits(query_seconds=0.01, rows=10)
    async with Broker.open(tmp_path, bare=True, limits=limits) as broker:
        broker.stores.graph.store.bulk_extend(Quad(node, node, Literal(n)) for n in range(30_000))
        app = with_middleware(create_app(broker, Settings(open=True), ""), Settings())
        transport, wanted = httpx.ASGITransport(app), {"Accept": "application/n-quads"}
        async with httpx.AsyncClient(transport=transport, base_url="http://localhost") as http:
            assert (await http.get("/store", headers=wanted)).text.count("\n") == 30_000
