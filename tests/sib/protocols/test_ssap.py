import asyncio
import socket
import sys
import time
import uuid
from contextlib import asynccontextmanager
from xml.etree import ElementTree
from xml.sax.saxutils import escape

import pytest
from pyoxigraph import RdfFormat, parse

from sib.core.broker import Broker
from sib.core.grants import ANYONE
from sib.core.limits import Limits
from sib.core.writes.draft import Write
from sib.protocols import ssap
from sib.protocols.ssap import connection, indications
from tests.support.sepa import Sepa, values
from tests.support.server import Server, eventually
from tests.support.ssap import ANY, Blank, Kp, Link, Listener, Text, ssap_port

RDF = "http://www.w3.org/1999/02/22-rdf-syntax-ns#"
DENIED, BAD = "m3:SIB.Failure.AccessDenied", "m3:KP.Error.Request"


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    flags = ("--open", "--kp", "none", "--ssap-port", "0")
    with Server(tmp_path_factory.mktemp("ssap"), *flags) as server:
        yield server


@pytest.fixture(params=["python2", "python3", "java"])
def kp(server, request):
    return Kp(ssap_port(server), request.param).join()


@pytest.fixture
def java(server):
    return Kp(ssap_port(server))


@pytest.fixture
def lamp():
    return f"urn:lamp:{uuid.uuid4().hex}"


def test_insert_query_update_remove_and_leave(kp, lamp):
    assert (
        kp.insert((lamp, "urn:state", Text("on")), (lamp, "rdf:type", "urn:Lamp"))["bnodes"] == {}
    )
    assert kp.query([(lamp, ANY, Text(ANY))]) == [
        (lamp, RDF + "type", "urn:Lamp"),
        (lamp, "urn:state", "on"),
    ]
    said = kp.change(
        "UPDATE", insert=[(lamp, "urn:state", Text("off"))], remove=[(lamp, "urn:state", "sib:any")]
    )
    assert said["bnodes"] == {}
    ((*_, state),) = kp.query([(lamp, "urn:state", ANY)])
    assert (state, type(state)) == ("off", Text)
    overlapping = [(lamp, "urn:state", ANY), (lamp, ANY, Text("off")), (lamp, ANY, "urn:Lamp")]
    assert len(kp.query(overlapping)) == 2
    assert kp.query([(lamp, "urn:state", Text("off"))]) == [(lamp, "urn:state", "off")]
    kp.remove((lamp, ANY, ANY))
    assert kp.query([(lamp, ANY, ANY)]) == kp.query([]) == []
    kp.call("LEAVE")


@pytest.mark.parametrize(
    "text", ["  two  spaces \n", "", "città 心 🫀", "</SSAP_message>", "a & <b>", "x]]>y", "a\rb"]
)
def test_a_literal_comes_back_as_it_went(kp, server, lamp, text):
    if "]]>" in text or "\r" in text:  # which no library can send
        server.sib.update(f"INSERT DATA {{ <{lamp}> <urn:says> $text }}", text=text)
    else:
        kp.insert((lamp, "urn:says", Text(text)))
    assert kp.query([(lamp, ANY, ANY)]) == [(lamp, "urn:says", text)]
    assert kp.query(f"SELECT ?v {{ <{lamp}> ?p ?v }}") == [[("v", text)]]
    assert server.sib.query(f"SELECT ?v {{ <{lamp}> ?p ?v }}") == [{"v": text}]


@pytest.mark.parametrize("name", ["room1", "living room", "50%", "a#b#c", "http://x/?a=1&b=2", "é"])
def test_any_name_serves_as_a_uri(kp, lamp, name):
    kp.insert((lamp, name, name))
    assert kp.query([(lamp, ANY, name)]) == [(lamp, name, name)]
    assert kp.query(f"SELECT ?v {{ <{lamp}> ?p ?v }}") == [[("v", name)]]


def test_sparql_rows_are_positional(kp, lamp):
    assert kp.query(f"INSERT DATA {{ <{lamp}> rdf:type <room1>; <urn:watts> 5 }}") is True
    assert kp.query([(lamp, "rdf:type", "room1")])
    assert kp.query(f"SELECT ?z ?none ?a {{ ?z a ?a FILTER (?z = <{lamp}>) }}") == [
        [("z", lamp), ("none", None), ("a", "room1")]
    ]
    assert kp.query(f"SELECT * {{ <{lamp}> ?p ?o FILTER (DATATYPE(?o) = xsd:integer) }}") == [
        [("p", "urn:watts"), ("o", "5")]
    ]
    assert kp.query(f"ASK {{ <{lamp}> a <room2> }}") is False
    assert kp.query([(lamp, "urn:watts", ANY)]) == [(lamp, "urn:watts", "5")]
    assert kp.query([(lamp, ANY, Text("5"))]) == []
    graph = kp.query(f"CONSTRUCT WHERE {{ <{lamp}> <urn:watts> ?o }}")
    (triple,) = parse(ElementTree.tostring(graph), RdfFormat.RDF_XML)
    assert triple.object.value == "5"


def test_blank_nodes(kp, server, lamp):
    nodes = kp.insert((lamp, "urn:has", Blank("b 1")), (Blank("b 1"), "urn:n", Text("1")))["bnodes"]
    assert kp.query([(lamp, ANY, ANY)]) == [(lamp, "urn:has", nodes["b 1"])]
    assert kp.query([(nodes["b 1"], ANY, ANY)]) == [(nodes["b 1"], "urn:n", "1")]

    server.sib.update(f"INSERT DATA {{ <{lamp}> <urn:part> [ <urn:n> 1 ], [ <urn:n> 2 ] }}")
    (*_, stored), (*_, other) = kp.query([(lamp, "urn:part", ANY)])
    assert [subject for subject, *_ in kp.query([(stored, ANY, ANY)])] == [stored]
    kp.remove((stored, ANY, ANY), (Blank("no such"), ANY, ANY))
    assert [subject for subject, *_ in kp.query([(stored, ANY, ANY), (other, ANY, ANY)])] == [other]


@pytest.mark.parametrize("spelled", [escape, str], ids=["escaped", "embedded"])
def test_rdf_xml(java, server, lamp, spelled):
    def graph(name, word):
        document = f"""<?xml version="1.0" encoding="UTF-8"?>
            <rdf:RDF xmlns:rdf="{RDF}" xmlns:x="urn:x:"><rdf:Description rdf:about="{lamp}">
            <x:name xml:lang="it">{word}</x:name></rdf:Description></rdf:RDF>"""
        return java.parameter(f"{name}_graph", spelled(document), "RDF-XML")

    def names():
        return server.sib.query(f"SELECT (STR(?o) AS ?v) (LANG(?o) AS ?l) {{ <{lamp}> ?p ?o }}")

    java.call("INSERT", graph("insert", "lampada"))
    java.call("UPDATE", graph("insert", "luce è"), graph("remove", "lampada"))
    assert names() == [{"v": "luce è", "l": "it"}]
    java.call("REMOVE", graph("remove", "luce è"))
    assert names() == []
    update = escape(f"INSERT DATA {{ <{lamp}> <urn:x:name> 'lamp'@en }}")
    java.call("UPDATE", java.parameter("insert_graph", update, "SPARQL-UPDATE"))
    assert names() == [{"v": "lamp", "l": "en"}]
    anything = f"""<rdf:RDF xmlns:rdf="{RDF}" xmlns:x="urn:x:"><rdf:Description rdf:about="{lamp}">
        <x:name rdf:resource="{ANY}"/></rdf:Description></rdf:RDF>"""
    java.call("REMOVE", java.parameter("remove_graph", spelled(anything), "RDF-XML"))
    assert names() == []


def test_a_subscription_from_start_to_end(kp, lamp):
    kp.insert((lamp, "urn:state", Text("on")))
    with kp.subscribe([(lamp, ANY, ANY)]) as link:
        transaction, first = str(kp.count), link.receive()
        assert first["results"] == [(lamp, "urn:state", "on")]
        for state in ("on", "off"):  # the first changes nothing
            kp.change(
                "UPDATE", remove=[(lamp, ANY, ANY)], insert=[(lamp, "urn:state", Text(state))]
            )
        assert link.receive() == {
            "message_type": "INDICATION",
            "transaction_type": "SUBSCRIBE",
            "transaction_id": transaction,
            "space_id": "X",
            "node_id": kp.node,
            "ind_sequence": "1",
            "subscription_id": first["subscription_id"],
            "new_results": [(lamp, "urn:state", "off")],
            "obsolete_results": [(lamp, "urn:state", "on")],
        }
        kp.remove((lamp, ANY, ANY))
        second = link.receive()
        assert (second["ind_sequence"], second["new_results"]) == ("2", [])

        named = kp.parameter("subscription_id", first["subscription_id"])
        if kp.python:
            kp.send("UNSUBSCRIBE", named).socket.close()
        else:
            kp.call("UNSUBSCRIBE", named)
        last = link.receive()
        assert (last["message_type"], last["transaction_type"]) == ("CONFIRM", "UNSUBSCRIBE")
        assert (last["transaction_id"], last["status"]) == (str(kp.count), "m3:Success")
        if kp.library == "python2":
            assert link.receive() is None
    kp.call("UNSUBSCRIBE", named, status=BAD)


def test_a_listener_that_was_busy_gets_every_change_of_a_burst(kp, lamp):
    with kp.subscribe([(lamp, ANY, ANY)]) as link:
        listener, states = Listener(link), [str(n) * (1 + n % 5 * 1500) for n in range(12)]
        identity = kp.parameter("subscription_id", listener.next()["subscription_id"])
        for state in states:
            kp.insert((lamp, "urn:state", Text(state)))
        time.sleep(1.5)  # the handler is busy, so the indications pile up in the socket
        link.socket.settimeout(8)  # no keep-alive may be needed to free them
        assert [listener.next()["new_results"][0][2] for _ in states] == states
        kp.call("UNSUBSCRIBE", identity)
        assert listener.next()["transaction_type"] == "UNSUBSCRIBE"


def test_a_protection_is_refused_since_nothing_would_enforce_it(java, server, lamp):
    terms, missing = "http://ProtectionOntology.org#", "m3:SIB.Failure.NotImplemented"
    restriction = f"http://{uuid.uuid4()}"
    triples = [
        (lamp, f"{terms}Has_Access_Restriction", restriction),
        (restriction, f"{terms}Has_Owner", java.node),
        (restriction, f"{terms}Has_Target", Text("urn:state")),
    ]
    java.insert(*triples, status=missing)
    java.change("UPDATE", missing, remove=[(lamp, ANY, ANY)], insert=triples)
    triple = " ".join(f"<{term}>" for term in triples[0])
    java.query(f"INSERT DATA {{ {triple} }}", status=missing)
    java.query(f"INSERT {{ {triple} }} WHERE {{}}", status=missing)
    assert java.query([(lamp, ANY, ANY), (restriction, ANY, ANY)]) == []
    assert "protections are not enforced" in server.log.read_text()
    java.remove(*triples)
    java.query(f"DELETE DATA {{ {triple} }}")


def test_ssap_and_websocket_clients_share_one_graph(java, server, lamp):
    sparql = f"SELECT ?v ?w {{ <{lamp}> <urn:state> ?v OPTIONAL {{ ?v <urn:none> ?w }} }}"
    with Sepa(server) as sepa, java.subscribe(sparql) as link:
        assert values(sepa.subscribe(sparql)) == link.receive()["results"] == []
        java.insert((lamp, "urn:state", Text("on")))
        assert values(sepa.next()) == [("on",)]
        assert link.receive()["new_results"] == [[("v", "on"), ("w", None)]]
        server.sib.update(f"INSERT DATA {{ GRAPH <urn:g> {{ <{lamp}> <urn:state> 'off' }} }}")
        said = link.receive()
        assert (said["new_results"], said["obsolete_results"]) == (
            [[("v", "off"), ("w", None)]],
            [],
        )


def test_a_write_is_made_though_its_client_has_gone(kp, lamp):
    graph = kp.parameter("insert_graph", kp.triples([(lamp, "urn:p", "urn:o")]), "RDF-M3")
    kp.send("INSERT", graph, kp.parameter("confirm", "FALSE")).socket.close()
    eventually(lambda: kp.query([(lamp, ANY, ANY)]))


def test_one_connection_serves_many_requests_and_survives_a_bad_one(java):
    broken = java.message("JOIN", "<parameter>&nbsp;</parameter>")
    with Link(java) as link:
        link.socket.sendall(b" \r\n".join([broken, java.message("JOIN"), b"<SSAP_message><node"]))
        link.socket.shutdown(socket.SHUT_WR)
        assert [(said["transaction_id"], said["status"]) for said in iter(link.receive, None)] == [
            ("1", "m3:KP.Error.Message.Syntax"),
            ("2", "m3:Success"),
            (None, "m3:KP.Error.Message.Incomplete"),
        ]


@pytest.mark.parametrize(
    "head", [b'<!DOCTYPE x [<!ENTITY e "v">]>', b"POST / HTTP/1.1\r\nHost: localhost\r\n\r\n"]
)
def test_nothing_may_come_before_a_message(java, lamp, head):
    graph = java.parameter("insert_graph", java.triples([(lamp, "urn:p", "urn:o")]), "RDF-M3")
    with Link(java) as link:
        link.socket.sendall(head + java.message("INSERT", graph))
        assert link.receive()["status"] == "m3:KP.Error.Message.Syntax"
        assert link.receive() is None
    assert java.query([(lamp, ANY, ANY)]) == []


def test_refusals_have_their_status_and_the_log_has_the_reason(java, server, lamp):
    missing = "m3:SIB.Failure.NotImplemented"
    wql = java.parameter("type", "WQL-VALUES"), java.parameter("query", "<wql_query/>")
    java.call("QUERY", *wql, status=missing)
    java.call("PERSISTENT_UPDATE", status=missing)
    java.call("INSERT", status=BAD)
    java.query("SELECT {", status=BAD)
    java.call("SUBSCRIBE", *java.question("DESCRIBE <urn:a>"), status=BAD)
    java.insert((lamp, "urn:p", "urn:o"), (lamp, "urn:p", ANY), status=BAD)
    entities = f'<!DOCTYPE r [<!ENTITY e "v">]><rdf:RDF xmlns:rdf="{RDF}"/>'
    java.call("INSERT", java.parameter("insert_graph", escape(entities), "RDF-XML"), status=BAD)
    assert java.query([(lamp, ANY, ANY)]) == []
    assert "a wildcard cannot be inserted" in server.log.read_text()
    assert "Traceback" not in server.log.read_text()


@asynccontextmanager
async def in_process(folder, limits=None, *, bare=False, open=False, ssap_graphs=()):
    """Gives a broker and its SSAP port. Clients must run in a thread."""
    async with (
        Broker.open(folder, bare=bare, limits=limits) as broker,
        ssap.listening(broker, "127.0.0.1", 0, list(ssap_graphs), is_open=open) as port,
    ):
        yield broker, port


async def update(broker, text):
    await broker.write(Write(broker.update_steps(text), ANYONE))


@pytest.mark.parametrize(
    ("settings", "home"),
    [
        ({}, "urn:sibilla:graph:ssap"),
        ({"ssap_graphs": ["urn:one", "urn:two"]}, "urn:one"),
        ({"ssap_graphs": ["urn:one", "urn:two"], "bare": True}, "urn:one"),
    ],
)
async def test_clients_reach_only_the_graphs_named_to_them(tmp_path, settings, home):
    others = ["urn:sibilla:subject:p1", "urn:sibilla:graph:inventory"]
    everything = "SELECT * { { ?s ?p ?o } UNION { GRAPH ?g { ?s ?p ?o } } }"

    def misbehave(kp):
        assert kp.query([(ANY, ANY, ANY)]) == kp.query(everything) == []
        with kp.subscribe(everything) as link:
            assert link.receive()["results"] == []
        for graph in others:
            assert kp.query(f"SELECT * FROM <{graph}> {{ ?s ?p ?o }}") == []
            kp.query(f"INSERT {{ ?s ?p ?o }} USING <{graph}> WHERE {{ ?s ?p ?o }}")
            kp.query(f"INSERT DATA {{ GRAPH <{graph}> {{ <urn:a> <urn:b> 1 }} }}", status=DENIED)
            kp.query(f"ADD <{graph}> TO DEFAULT", status=BAD)
            kp.query(f"DROP GRAPH <{graph}>", status=DENIED)
        assert kp.query(everything) == []
        kp.remove((ANY, ANY, ANY))
        kp.query("CLEAR DEFAULT; DELETE WHERE { ?s ?p ?o }; DROP ALL")
        kp.insert(("urn:secret", "urn:n", Text("1")), ("urn:secret", "urn:n", Text("2")))
        kp.query("INSERT DATA { <urn:a> <urn:n> '3' }; DELETE DATA { <urn:secret> <urn:n> '1' }")
        kp.query("DELETE { ?s ?p '3' } INSERT { ?s ?p '4' } WHERE { ?s ?p '3' }")
        assert kp.query([(ANY, ANY, ANY)]) == [
            ("urn:a", "urn:n", "4"),
            ("urn:secret", "urn:n", "2"),
        ]

    async with in_process(tmp_path, **settings) as (broker, port):
        secret = "<urn:secret> <urn:is> 1 ."
        await update(broker, f"INSERT DATA {{ {secret} }}")
        for graph in others:
            await update(broker, f"INSERT DATA {{ GRAPH <{graph}> {{ {secret} }} }}")
        before = set(broker.stores.graph.store)
        await asyncio.to_thread(misbehave, Kp(port))
        after = set(broker.stores.graph.store)
    assert before < after
    assert {quad.graph_name.value for quad in after - before} == {home}


async def test_a_client_that_fell_behind_gets_the_net_change(tmp_path, monkeypatch):
    resume, indicate = asyncio.Event(), connection.Connection.indicate

    async def stalled(self, message):
        await resume.wait()
        await indicate(self, message)

    monkeypatch.setattr(connection.Connection, "indicate", stalled)
    monkeypatch.setattr(indications, "_LAST_SEQUENCE", 2)
    limits = Limits(subscriber_buffer_bytes=1000)
    async with in_process(tmp_path, limits, bare=True, open=True) as (broker, port):
        await update(broker, "INSERT DATA { <urn:a> <urn:n> 0; <urn:kept> 1 }")
        link = Kp(port).subscribe([(ANY, ANY, ANY)])
        held = set((await asyncio.to_thread(link.receive))["results"])
        sequences = []

        async def follow_until(value):
            while ("urn:a", "urn:n", value) not in held:
                said = await asyncio.to_thread(link.receive)
                assert not held & set(said["new_results"])
                held.symmetric_difference_update(said["new_results"] + said["obsolete_results"])
                sequences.append(said["ind_sequence"])

        for n in range(1, 23):
            await update(
                broker, f"DELETE WHERE {{ ?s <urn:n> ?n }}; INSERT DATA {{ <urn:a> <urn:n> {n} }}"
            )
            if n >= 20:
                resume.set()
                await follow_until(str(n))
    with link:
        assert link.receive()["status"] == "m3:SIB.Notification.Closing"
    assert held == {("urn:a", "urn:n", "22"), ("urn:a", "urn:kept", "1")}
    assert sequences in (["1", "2", "1"], ["1", "2", "1", "2"])


async def test_spaces_keep_a_subscription_alive_and_find_a_client_gone(tmp_path, monkeypatch):
    monkeypatch.setattr(connection, "_KEEP_ALIVE_S", 0.01)
    async with in_process(tmp_path, bare=True, open=True) as (broker, port):
        with Kp(port).subscribe("ASK { ?s ?p ?o }") as link:
            assert (await asyncio.to_thread(link.receive))["results"] is False
            assert await asyncio.to_thread(link.socket.recv, 1) == b" "
            assert broker.subscriptions.subscriptions
        await asyncio.to_thread(eventually, lambda: not broker.subscriptions.subscriptions)


@pytest.mark.skipif(sys.platform != "linux", reason="it shortens Linux's wait after a close")
async def test_a_python_client_gets_no_spaces_and_is_still_found_gone(tmp_path, monkeypatch):
    monkeypatch.setattr(connection, "_KEEP_ALIVE_S", 0.01)
    async with in_process(tmp_path, bare=True, open=True) as (broker, port):
        kp = await asyncio.to_thread(Kp(port, "python3").join)
        with kp.subscribe("ASK { ?s ?p ?o }") as link:
            await asyncio.to_thread(link.receive)
            await asyncio.sleep(0.3)
            link.socket.setblocking(False)
            with pytest.raises(BlockingIOError):
                link.socket.recv(1)
            link.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_LINGER2, 1)
        await asyncio.to_thread(eventually, lambda: not broker.subscriptions.subscriptions)


async def test_a_burst_too_long_to_pace_is_merged(tmp_path, monkeypatch):
    monkeypatch.setattr(indications, "_MOST_WAITING", 3)
    monkeypatch.setattr(indications, "_AFTER_CONFIRM_S", 1)
    async with in_process(tmp_path, bare=True, open=True) as (broker, port):
        await update(broker, "INSERT DATA { <urn:a> <urn:n> 0 }")
        kp = await asyncio.to_thread(Kp(port, "python3").join)
        with kp.subscribe([(ANY, ANY, ANY)]) as link:
            listener, held, count = Listener(link), {"0"}, 0
            await asyncio.to_thread(listener.next)
            for n in range(1, 21):
                await update(
                    broker, f"DELETE WHERE {{ ?s ?p ?n }}; INSERT DATA {{ <urn:a> <urn:n> {n} }}"
                )
            while "20" not in held:
                said, count = await asyncio.to_thread(listener.next), count + 1
                assert {value for *_, value in said["obsolete_results"]} == held
                held = {value for *_, value in said["new_results"]}
    assert (held, count < 20) == ({"20"}, True)
