"""Packs in real brokers: every way in, subscribers, a crash and a cluster."""

import json
from concurrent.futures import ThreadPoolExecutor
from random import Random

import pytest

from ontology import Patient
from sib import BlockingClient, Processor, ShapeViolation
from tests.support import oracles
from tests.support.nats import Nats
from tests.support.packs import PROLOGUE, pack
from tests.support.running import running, until
from tests.support.server import eventually

ALONE = {"SIB_CLUSTER_REPLICAS": "1"}
PHONES = """ex:Reachable owl:equivalentClass \
    [ owl:onProperty sib:phone ; owl:someValuesFrom owl:Thing ] .
ex:S sh:targetClass sib:Subject ; sh:property [ sh:path sib:phone ; sh:pattern "^[+]" ] ."""


def add(server, body, name="care"):
    with server.http() as http:
        return http.post("/api/packs", content=pack(body, name)).raise_for_status().json()


def closure_in(server, graph):
    rows = server.sib.query(oracles.closure_query(graph))
    return oracles.of_individuals((row["s"], row["p"], row["o"]) for row in rows)


def test_every_way_in_is_checked_and_subscribers_see_conclusions(serve):
    server = serve("--kp", "none")
    add(server, PHONES)
    with BlockingClient(server.url, token=server.token) as other:
        changes = other.subscribe(f"{PROLOGUE} SELECT ?p {{ ?p a ex:Reachable }}")
        assert next(changes).added == []
        server.sib.publish(anna := Patient(id="anna", phone="+39 1"))
        assert next(changes).added == [{"p": anna.iri}]
        said = server.run("explain", "subject:anna").stdout
        assert "subject:anna a ex:Reachable\n  by care, line 2: " in said
        assert '    subject:anna sib:phone "+39 1"  (stated)' in said
        server.sib.publish(Patient(id="anna"))
        assert next(changes).removed == [{"p": anna.iri}]
    with pytest.raises(ShapeViolation, match="sib:phone"):
        server.sib.publish(Patient(id="anna", phone="1"))
    triple = f'<{anna.iri}> <urn:sibilla:phone> "1" .'
    with server.http() as http:
        turtle = {"params": {"graph": anna.iri}, "headers": {"Content-Type": "text/turtle"}}
        refusals = [
            http.post("/update", data={"update": f"INSERT DATA {{ {triple} }}"}),
            http.post("/store", content=triple, **turtle),
            http.patch("/api/patients", json={"id": "anna", "phone": "1"}),
        ]
    assert [(each.status_code, "care, line 3" in each.text) for each in refusals] == [
        (422, True)
    ] * 3


async def test_a_processor_sees_conclusions_come_and_go(serve):
    server, processor, seen = serve("--kp", "none"), Processor("caller"), []

    @processor.on_rows(f"{PROLOGUE} SELECT ?subject {{ ?subject a ex:Reachable }}")
    async def reachable(kp, changes):
        seen.append((kp.subject, len(changes.added), len(changes.removed)))

    async def has_seen(count):
        return len(seen) >= count

    async with running(processor, server) as sib:
        await sib.publish(Patient(id="anna", phone="+39 1"))
        add(server, PHONES)
        await until(lambda: has_seen(1))
        await sib.publish(Patient(id="bruno", phone="+39 2"))
        await until(lambda: has_seen(2))
        await sib.publish(Patient(id="anna"))
        await until(lambda: has_seen(3))
    assert seen == [("anna", 1, 0), ("bruno", 1, 0), ("anna", 0, 1)]


def test_a_cluster_agrees_with_the_oracles_across_a_crash(serve, tmp_path):
    chance, stated = Random(7), set()

    def write(*servers):
        nonlocal stated
        for _ in range(20):
            update, stated = oracles.random_write(chance, stated)
            chance.choice(servers).sib.update(update)

    def settled(server):
        return json.loads(server.run("ontology", "warnings", "--json").stdout)["settled"]

    with Nats(tmp_path, nodes=1) as nats:
        flags = ("--kp", "none", *nats.flags())
        first, second = serve(*flags, env=ALONE), serve(*flags, env=ALONE)
        add(first, oracles.random_axioms(chance))
        add(
            first,
            "ex:S sh:targetClass ex:Dose ; sh:property [ sh:path ex:n ; sh:minCount 1 ] .",
            "s",
        )
        write(first, second)
        axioms = oracles.random_axioms(chance)
        with ThreadPoolExecutor() as pool, second.http() as http:
            pool.submit(add, first, axioms)
            while http.get("/api/packs/care").text != pack(axioms):
                pass
            first.kill()  # as the stored data is being reviewed
        write(second)
        first.start()
        write(first, second)
        eventually(lambda: settled(first))
        for graph in oracles.GRAPHS:
            expected = oracles.closure(graph, stated, axioms)
            assert closure_in(first, graph) == closure_in(second, graph) == expected
        for server in (first, second):
            with pytest.raises(ShapeViolation):
                server.sib.update(f"{PROLOGUE} INSERT DATA {{ ex:d a ex:Dose }}")
            server.stop()
