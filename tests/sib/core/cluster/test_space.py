"""What holds across the brokers of a space. One NATS server is enough to show it."""

import asyncio
import secrets
import signal
import subprocess
from datetime import UTC, datetime, timedelta

import pytest
import trustme

from ontology import SIB, Patient, Stream
from sib import BlockingClient, Chunk, Client, Unauthenticated
from tests.support.credentials import new_token, revoke
from tests.support.nats import Nats
from tests.support.server import Server, eventually, run_sib

NOON = datetime(2024, 3, 1, 12, tzinfo=UTC)
ALONE = {"SIB_CLUSTER_REPLICAS": "1"}
NAMES = "SELECT ?name { ?p a sib:Patient ; rdfs:label ?name } ORDER BY ?name"


@pytest.fixture(scope="module")
def nats(tmp_path_factory):
    with Nats(tmp_path_factory.mktemp("nats"), nodes=1) as server:
        yield server


@pytest.fixture(scope="module")
def pair(tmp_path_factory, nats):
    """The first began as an embedded broker."""
    with Server(tmp_path_factory.mktemp("first"), "--kp", "none", env=ALONE) as first:
        stream = Stream(subject="early", observed_property=SIB.Ecg)
        first.sib.publish(Patient(id="early"), stream, Chunk(stream.iri, [NOON], [1]))
        first.stop()
        first.flags += (flags := nats.flags())
        refused = run_sib(
            "serve", "--data", first.data, "--port", 0, *flags, env=ALONE, check=False
        )
        assert "sib cluster adopt" in refused.stderr
        run_sib("cluster", "adopt", "--data", first.data, *flags, env=ALONE)
        first.start()
        with Server(tmp_path_factory.mktemp("second"), *first.flags, env=ALONE) as second:
            yield first, second


def test_an_adopted_folder_reaches_a_new_broker_whole(pair):
    (stream,) = pair[1].sib.records(Stream, subject="early")
    assert pair[1].sib.signal(stream.iri).values.tolist() == [1]


async def test_a_plain_client_reads_its_write_on_the_other_broker(pair):
    with pair[0].http() as writing, pair[1].http() as reading:
        for number in range(40):
            writing.post("/update", data={"update": f"INSERT DATA {{ <urn:s> <urn:p> {number} }}"})
            asked = {"query": f"ASK {{ <urn:s> <urn:p> {number} }}"}
            assert reading.get("/query", params=asked).json()["boolean"]


async def test_ticks_sent_to_either_broker_give_both_the_same_samples(pair):
    streams = [Stream(subject=f"tick-{n}", observed_property=SIB.HeartRate) for n in range(6)]
    start = datetime.now(UTC) - timedelta(hours=1)
    async with pair[0].client() as first, pair[1].client() as second:
        await first.publish(*streams)
        for step in range(20):
            time = [start + timedelta(seconds=10 * step)]
            await asyncio.gather(
                *(
                    (first, second)[(step + n) % 2].publish(Chunk(each.iri, time, [step + n]))
                    for n, each in enumerate(streams)
                )
            )
        for sib in (first, second):
            for n, each in enumerate(streams):
                assert (await sib.signal(each.iri)).values.tolist() == [*range(n, n + 20)]


async def test_busy_brokers_take_turns(pair):
    increment = """DELETE { <urn:c> <urn:n> ?n } INSERT { <urn:c> <urn:n> ?m }
        WHERE { OPTIONAL { <urn:c> <urn:n> ?n } BIND(COALESCE(?n, 0) + 1 AS ?m) }"""
    async with pair[0].client() as first, pair[1].client() as second:
        sent = (sib.update(increment) for _ in range(60) for sib in (first, second))
        seqs = await asyncio.gather(*sent)
        assert await first.query("SELECT ?n { <urn:c> <urn:n> ?n }") == [{"n": 120}]
    assert min(seqs[::2]) < max(seqs[1::2])
    assert min(seqs[1::2]) < max(seqs[::2])


def test_a_grant_and_its_revocation_hold_on_every_broker(pair, subject):
    first, second = pair
    first.sib.publish(Patient(id=subject, name="granted"), Patient(id="other", name="hidden"))
    with BlockingClient(second.url, token=new_token(first, "reader", subject, name=subject)) as sib:
        changes = sib.subscribe(NAMES)
        assert next(changes).added == [{"name": "granted"}]
        revoke(first, subject)
        with pytest.raises(Unauthenticated):
            next(changes)


def test_erasure_reaches_every_folder_and_a_broker_that_was_away(pair, nats, serve, subject):
    name, away = secrets.token_hex(12), serve(*pair[0].flags, env=ALONE)
    pair[0].sib.publish(Patient(id=subject, name=name))
    assert away.sib.records(Patient, name=name)
    away.kill()
    pair[0].sib.publish(Patient(id="later", name="later"))
    pair[1].run("erase", "--subject", subject, "--yes")
    away.start()
    assert away.sib.query(NAMES) == pair[0].sib.query(NAMES)
    assert {"name": "later"} in away.sib.query(NAMES)

    def traces(folder):
        found = subprocess.run(["grep", "-rl", name, folder], capture_output=True, text=True)
        return found.stdout.split()

    for server in (*pair, away):
        eventually(lambda server=server: not traces(server.data))
    assert traces(nats.folder) == []


async def test_a_client_leaves_a_frozen_broker(pair, subject):
    first, second = pair
    async with Client([first.url, second.url], token=first.token) as sib:
        await sib.query("ASK {}")
        first.process.send_signal(signal.SIGSTOP)
        try:
            await sib.publish(Patient(id=subject))
        finally:
            first.process.send_signal(signal.SIGCONT)
        assert sib.url == second.url


def test_a_members_folder_does_not_start_alone(pair, serve):
    member = serve(*pair[0].flags, env=ALONE)
    member.stop()
    assert "give --log" in run_sib("serve", "--data", member.data, "--port", 0, check=False).stderr


def test_nats_credentials_and_tls(tmp_path, serve):
    authority, certificate = trustme.CA(), tmp_path / "nats.pem"
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(certificate)
    authority.cert_pem.write_to_path(tmp_path / "authority.pem")
    secured = f"""tls {{ cert_file: "{certificate}", key_file: "{certificate}" }}
        authorization {{ user: sib, password: hunter2 }}"""
    with Nats(tmp_path / "nats", nodes=1, configuration=secured) as nats:
        env = {**ALONE, "SIB_CLUSTER_TLS_CA": str(tmp_path / "authority.pem")}
        address = f"127.0.0.1:{nats.ports[0]}"
        flags = ("--data", tmp_path / "data", "--port", 0, "--log", f"tls://sib:guess@{address}")
        refused = run_sib("serve", *flags, env=env, check=False).stderr
        assert "check --log, its credentials and its TLS" in refused
        assert "guess" not in refused
        server = serve("--bare", env={**env, "SIB_CLUSTER_LOG": f"tls://sib:hunter2@{address}"})
        assert server.sib.update("INSERT DATA { <urn:s> <urn:p> 1 }")
