import json
import queue
import socket
from collections import Counter

import pytest
from sepy.SAPObject import SAPObject
from sepy.SEPA import SEPA

from sib.core.change import LogPosition
from sib.core.subscriptions.subscription import Subscription, size_of
from sib.core.subscriptions.watch import Delta
from tests.support.sepa import Sepa, follow, rows, values
from tests.support.server import Server, eventually


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("sepa"), "--bare", "--open") as server:
        yield server


class Lamp:
    def __init__(self, server, name):
        self.server, self.iri = server, f"<urn:lamp:{name}>"
        self.query = f"SELECT ?v {{ {self.iri} <urn:state> ?v }}"

    def set(self, value):
        self.server.sib.update(
            f"DELETE WHERE {{ {self.iri} ?p ?v }};"
            f"INSERT DATA {{ {self.iri} <urn:state> '{value}' }}"
        )


@pytest.fixture
def lamp(server, subject):
    return Lamp(server, subject)


def cursor(message):
    return message["notification"]["cursor"]


def test_sepy_works_unchanged(server, monkeypatch):
    monkeypatch.setenv("no_proxy", "*")
    state = {"v": {"type": "literal", "value": "on"}}
    profile = {
        "host": "127.0.0.1",
        "oauth": {"enable": False},
        "sparql11protocol": {
            "protocol": "http",
            "port": server.port,
            "query": {"path": "/query", "method": "POST", "format": "JSON"},
            "update": {"path": "/update", "method": "POST", "format": "JSON"},
        },
        "sparql11seprotocol": {
            "protocol": "ws",
            "availableProtocols": {"ws": {"port": server.port, "path": "/subscribe"}},
        },
        "namespaces": {"ex": "http://example.org/"},
        "updates": {
            "SET": {
                "sparql": "DELETE WHERE { ex:lamp ex:is ?old }; INSERT DATA { ex:lamp ex:is ?v }",
                "forcedBindings": {"v": dict(state["v"])},
            }
        },
        "queries": {"STATE": {"sparql": "SELECT ?v { ex:lamp ex:is ?v }"}},
    }
    client, heard = SEPA(SAPObject(profile, log="ERROR")), queue.Queue()
    client.update("SET", {"v": "on"})
    assert client.query("STATE")["results"]["bindings"] == [state]
    spuid = client.subscribe("STATE", "lamp", handler=lambda *sides: heard.put(sides))
    assert heard.get(timeout=60)[0] == [state]
    client.update("SET", {"v": "off"})
    assert heard.get(timeout=60) == ([{"v": {"type": "literal", "value": "off"}}], [state])
    connection = client.get_subscriptions()[spuid]
    client.unsubscribe(spuid)
    eventually(lambda: not connection.keep_running)  # which sepy does on the broker's reply


def test_one_socket_carries_many_subscriptions_as_sepa_js_expects(server, lamp):
    with Sepa(server) as sepa:
        first, second = (
            sepa.subscribe(lamp.query, alias=alias, options={"host": "x"})["notification"]
            for alias in "ab"
        )
        empty = {"head": {"vars": ["v"]}, "results": {"bindings": []}}
        assert first == {
            "spuid": first["spuid"],
            "alias": "a",
            "sequence": 0,
            "addedResults": empty,
            "removedResults": empty,
        }
        left = {"spuid": first["spuid"]}
        assert sepa.ask({"unsubscribe": {**left, "alias": "a"}}) == {"unsubscribed": left}
        for value in ("on", "on", "off"):
            lamp.set(value)
        heard = [sepa.next(), sepa.next()]
        assert [(values(each), values(each, "removed")) for each in heard] == [
            ([("on",)], []),
            ([("off",)], [("on",)]),
        ]
        assert [(n["notification"]["spuid"], n["notification"]["sequence"]) for n in heard] == [
            (second["spuid"], 1),
            (second["spuid"], 2),
        ]


def test_an_error_echoes_its_alias_and_leaves_the_socket_open(server, lamp):
    with Sepa(server) as sepa:
        for text in ("SELECT {", "DESCRIBE <urn:a>", "ASK { FILTER <urn:f>(1) }", "ASK {}#\ud800"):
            error = sepa.subscribe(text, alias="a")
            assert set(error) == {"error", "error_description", "status_code", "alias"}
            assert error["status_code"] == 422  # at 400, sepa-js would try again for ever
        for frame in ("{", "[]", "[" * 100_000, '{"subscribe": 1}', '{"subscribe": {}}'):
            assert sepa.ask(frame)["status_code"] == 400
        assert sepa.ask({"unsubscribe": {"spuid": "none"}})["status_code"] == 404
        assert values(sepa.subscribe("ASK {}")) == [("true",)]


def test_graphs_may_be_named_as_a_list_or_a_string(server, lamp):
    lamp.set("default")
    server.sib.update(f"INSERT DATA {{ GRAPH <urn:g> {{ {lamp.iri} <urn:state> 'named' }} }}")
    with Sepa(server) as sepa:
        for graphs, value in ((["urn:g"], "named"), ("urn:g", "named"), ([], "default")):
            assert values(sepa.subscribe(lamp.query, **{"default-graph-uri": graphs})) == [(value,)]


def test_a_token_is_needed_and_may_stand_where_sepy_puts_it(broker):
    with Sepa(broker) as sepa:
        request = {"subscribe": {"sparql": "ASK {}"}}
        assert sepa.ask(request)["status_code"] == 401
        assert values(sepa.ask({**request, "authorization": broker.token})) == [("true",)]


def test_a_client_that_comes_back_gets_what_it_missed(server, lamp):
    with Sepa(server) as sepa:
        last = cursor(sepa.subscribe(lamp.query, resumable=True))
        lamp.set(1)
        sepa.next()  # as if it were lost on the way
    lamp.set(2)
    with Sepa(server) as sepa:
        assert "resumed" in sepa.subscribe(lamp.query, cursor=last)
        lamp.set(3)
        heard = [sepa.next() for _ in range(3)]
    assert [values(each) for each in heard] == [[("1",)], [("2",)], [("3",)]]
    assert not any("reset" in each["notification"] for each in heard)


def test_a_cursor_that_cannot_be_followed_starts_afresh(server, lamp):
    lamp.set("on")
    with Sepa(server) as sepa:
        id_, _, _ = cursor(sepa.subscribe(lamp.query, resumable=True)).partition("#")
    for text, last in [
        (lamp.query, "sepa://subscription/forgotten#3"),
        (lamp.query, f"{id_}#99"),
        (lamp.query, f"{id_}#x"),
        (lamp.query + " LIMIT 5", f"{id_}#0"),
    ]:
        with Sepa(server) as sepa:
            said = sepa.subscribe(text, cursor=last)
            said = sepa.next() if "resumed" in said else said
            assert (said["notification"]["reset"], values(said)) == (True, [("on",)])


def test_a_subscription_resumed_elsewhere_no_longer_belongs_to_the_old_socket(server, lamp):
    with Sepa(server) as old, Sepa(server) as new:
        first = old.subscribe(lamp.query, resumable=True)
        assert "resumed" in new.subscribe(lamp.query, cursor=cursor(first))
        spuid = first["notification"]["spuid"]
        assert old.ask({"unsubscribe": {"spuid": spuid}})["status_code"] == 404
        old.socket.close()
        lamp.set("on")
        assert values(new.next()) == [("on",)]


def test_slow_readers_delay_nobody_and_learn_that_they_missed_something(server, lamp):
    def slow():
        connection = socket.socket()
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 16)
        connection.connect(("127.0.0.1", server.port))
        return Sepa(server, sock=connection, max_queue=1, ping_interval=None)

    # Each change is 2 MB for these, and so soon more than the sockets and the broker will hold.
    megabyte = f"REPLACE('{'x' * 1000}', 'x', '{'y' * 1000}')"
    text = f"SELECT ?v ({megabyte} AS ?big) {{ {lamp.iri} ?p ?v }}"
    with slow() as plain, slow() as resumable, Sepa(server) as quick:
        held = Counter()
        plain.subscribe(text)
        follow(held, resumable.subscribe(text, resumable=True))
        quick.subscribe(lamp.query)
        for value in range(20):
            lamp.set(value)
            assert values(quick.next()) == [(str(value),)]

        heard = []
        while not heard or rows(heard[-1])[0]["v"]["value"] != "19":
            heard.append(resumable.next())
            follow(held, heard[-1])
        assert heard[-1]["notification"]["reset"]
        assert [json.loads(row)["v"]["value"] for row in held.elements()] == ["19"]

        while "error" not in (said := plain.next()):
            pass
        assert "not read in time" in said["error_description"]


def test_what_waits_for_a_reader_is_bounded():
    subscription = Subscription(None, None, 10_000, resumable=True)
    delta = Delta([(None,)])
    for reads in (True, False):
        for _ in range(5000):
            subscription.push(delta, size_of(delta), LogPosition())
            if reads:
                subscription.pop()
            assert len(subscription._waiting) + len(subscription._sent) <= 50
        assert subscription.behind != reads
