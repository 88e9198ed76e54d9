"""Anna and Bruno are two patients. Every credential here is granted Anna alone."""

import asyncio
import json
import uuid
from dataclasses import replace
from datetime import UTC, datetime
from types import SimpleNamespace

import numpy as np
import pytest
from websockets.exceptions import ConnectionClosed
from websockets.sync.client import connect

from ontology import (
    SIB,
    Acknowledgement,
    Alarm,
    Device,
    Observation,
    Patient,
    Severity,
    Stream,
    subject_iri,
)
from ontology.terms import HAZARDS_GRAPH, INVENTORY_GRAPH
from sib import BlockingClient, Chunk, Forbidden, NotFound, SibError, Unauthenticated
from tests.support.credentials import new_token, revoke
from tests.support.running import until
from tests.support.sockets import socket_url, subscribe

NOW = datetime(2026, 3, 1, tzinfo=UTC)
SECRET = "Bruno Riservato"


def alarm_of(subject):
    return Alarm(subject=subject, kind="grants", severity=Severity.MINOR, message="x", start=NOW)


def samples_of(stream):
    return Chunk(stream.iri, [NOW], np.array([70.0]))


@pytest.fixture(scope="module")
def ward(broker):
    anna, bruno = (f"{name}-{uuid.uuid4().hex[:6]}" for name in ("anna", "bruno"))
    stream = Stream(subject=bruno, observed_property=SIB.HeartRate)
    hazard = replace(alarm_of(None), kind=anna, iri="")
    broker.sib.publish(
        Patient(id=anna, name="Anna"),
        Patient(id=bruno, name=SECRET),
        *(stream, samples_of(stream), alarm_of(bruno), hazard, Device(id=bruno[-6:])),
    )
    tokens = {role: new_token(broker, role, anna) for role in ("clinician", "device", "reader")}
    clients = {role: BlockingClient(broker.url, token=token) for role, token in tokens.items()}
    yield SimpleNamespace(
        anna=anna, bruno=bruno, stream=stream, hazard=hazard, tokens=tokens, **clients
    )
    for client in clients.values():
        client.close()
    broker.sib.withdraw(hazard.iri, acknowledgement(None, hazard).iri)


def acknowledgement(subject, alarm):
    said = {"alarm": alarm.iri, "severity": alarm.severity}
    return Acknowledgement(subject=subject, by="nurse", time=NOW, **said)


def spelled(text, ward):
    return text.replace("ANNA", f"<{subject_iri(ward.anna)}>").replace(
        "BRUNO", f"<{subject_iri(ward.bruno)}>"
    )


QUERIES = [
    "SELECT ?n { ?p a sib:Patient ; rdfs:label ?n }",
    "SELECT ?n { GRAPH ?g { BRUNO rdfs:label ?n } }",
    "SELECT ?n { GRAPH BRUNO { ?p rdfs:label ?n } }",
    "SELECT ?n { VALUES ?g { BRUNO } GRAPH ?g { ?p rdfs:label ?n } }",
    "SELECT ?n { BIND(BRUNO AS ?g) LATERAL { GRAPH ?g { ?p rdfs:label ?n } } }",
    "SELECT ?n FROM BRUNO { ?p rdfs:label ?n }",
    "SELECT ?n FROM NAMED BRUNO { GRAPH ?g { ?p rdfs:label ?n } }",
    "SELECT ?n { GRAPH BRUNO { BRUNO rdfs:label+ ?n } }",
    "SELECT ?g { GRAPH ?g {} }",
    "SELECT ?n { BIND('Bruno Riservato' AS ?n) FILTER EXISTS { GRAPH BRUNO { ?p ?q ?n } } }",
    "SELECT ?n { BIND('Bruno Riservato' AS ?n) GRAPH BRUNO {} }",
    "DESCRIBE BRUNO",
    "DESCRIBE BRUNO FROM BRUNO",
    "CONSTRUCT WHERE { BRUNO ?p ?o }",
]


@pytest.mark.parametrize("query", QUERIES)
def test_no_query_or_subscription_shows_another_subject(broker, ward, query):
    query = spelled(query, ward)

    def shows(text):
        return SECRET in text or ward.bruno in text

    for token, expected in ((broker.token, True), (ward.tokens["reader"], False)):
        with broker.http(token) as http:
            assert (
                shows(http.post("/query", data={"query": query}).raise_for_status().text)
                == expected
            )
        if query.startswith("SELECT"):
            with connect(socket_url(broker)) as socket:
                assert (
                    shows(json.dumps(subscribe(socket, query, token)["notification"])) == expected
                )


def test_the_protocols_graphs_and_the_stores_keep_the_grant(broker, ward):
    graph = subject_iri(ward.bruno)
    asked = [
        ("/query", {"query": "SELECT * { ?s ?p ?o }", "default-graph-uri": graph}),
        ("/query", {"query": "SELECT * { GRAPH ?g { ?s ?p ?o } }", "named-graph-uri": graph}),
        ("/store", {"graph": graph}),
    ]
    with broker.http() as admin, broker.http(ward.tokens["reader"]) as reader:
        for path, params in asked:
            assert SECRET in admin.get(path, params=params).text
            assert SECRET not in reader.get(path, params=params).text
        for path, params in (
            ("/api/signals", {"stream": ward.stream.iri}),
            ("/api/export", {"subject": ward.bruno}),
        ):
            statuses = [http.get(path, params=params).status_code for http in (admin, reader)]
            assert statuses == [200, 404]
    with pytest.raises(NotFound):
        ward.reader.signal(ward.stream.iri)


def test_a_subscriber_hears_only_of_its_own_subjects(broker, ward):
    changes = ward.reader.subscribe("SELECT ?v { ?o sosa:hasSimpleResult ?v ; sib:flag 'heard' }")
    assert next(changes).added == []
    for subject, value in ((ward.bruno, 61), (ward.anna, 62)):
        broker.sib.publish(
            Observation(
                subject=subject,
                observed_property=SIB.HeartRate,
                value=value,
                time=NOW,
                flags=("heard",),
            )
        )
    assert next(changes).added == [{"v": 62}]


@pytest.mark.parametrize(
    "update",
    [
        "INSERT { GRAPH ANNA { [] <urn:of> ?n } } WHERE { ?p rdfs:label ?n ; a sib:Patient }",
        "INSERT { GRAPH ANNA { [] <urn:of> ?n } } USING BRUNO WHERE { ?p rdfs:label ?n }",
        "WITH BRUNO INSERT { GRAPH ANNA { [] <urn:of> ?n } } WHERE { ?p rdfs:label ?n }",
        "INSERT DATA { GRAPH ANNA { <urn:x> rdfs:label 'x' } } ; "
        "INSERT { GRAPH ANNA { [] <urn:of> ?n } } WHERE { GRAPH BRUNO { ?p rdfs:label ?n } }",
        "ADD SILENT BRUNO TO ANNA",
        "DELETE WHERE { BRUNO rdfs:label ?n }",
    ],
)
def test_an_update_neither_copies_nor_removes_what_it_cannot_see(broker, ward, update):
    ward.clinician.update(spelled(update, ward))
    holders = broker.sib.query("SELECT ?g { GRAPH ?g { ?s ?p $name } }", name=SECRET)
    assert holders == [{"g": subject_iri(ward.bruno)}]


@pytest.mark.parametrize("role", ["device", "clinician"])
def test_nothing_is_written_for_another_subject(ward, role):
    sib, unborn = getattr(ward, role), Stream(subject=ward.bruno, observed_property=SIB.Ecg)
    own = Stream(subject=ward.anna, observed_property=SIB.HeartRate)
    sib.publish(own, samples_of(own))
    for forged in (
        Observation(subject=ward.bruno, observed_property=SIB.HeartRate, value=1, time=NOW),
        Observation(subject=None, observed_property=SIB.HeartRate, value=1, time=NOW),
        samples_of(ward.stream),
        replace(own, iri=ward.stream.iri),
        replace(own, iri=unborn.iri),
        acknowledgement(ward.anna, alarm_of(ward.bruno)),
    ):
        with pytest.raises((Forbidden, NotFound)):
            sib.publish(forged)
    ended = f"<{alarm_of(ward.bruno).iri}> sib:end '2026-03-02T00:00:00Z'^^xsd:dateTime"
    for triples in (ended, "<urn:x> sosa:hasFeatureOfInterest BRUNO"):
        with pytest.raises(SibError, match=r"may not|belongs in"):
            sib.update(spelled(f"INSERT DATA {{ GRAPH ANNA {{ {triples} }} }}", ward))


def test_a_clinician_acknowledges_hazards_and_adds_devices_but_no_more(ward):
    taken = acknowledgement(None, ward.hazard)
    ward.clinician.publish(taken, Device(id=ward.anna[-6:]))
    assert ward.clinician.get(Acknowledgement, taken.iri) == taken
    for deed in (
        lambda: ward.clinician.publish(replace(ward.hazard, end=NOW)),
        lambda: ward.clinician.withdraw(ward.hazard.iri),
        lambda: ward.clinician.publish(Device(id=ward.bruno[-6:], model="another")),
        lambda: ward.clinician.update(f"DROP GRAPH <{HAZARDS_GRAPH}>"),
        lambda: ward.clinician.update(f"CLEAR GRAPH <{INVENTORY_GRAPH}>"),
        lambda: ward.device.publish(replace(taken, by="device")),
        lambda: ward.reader.publish(replace(taken, by="reader")),
    ):
        with pytest.raises(Forbidden):
            deed()


def test_revoking_ends_a_subscription(broker, subject):
    token = new_token(broker, "reader", name=subject)
    with connect(socket_url(broker)) as socket:
        assert "notification" in subscribe(socket, "ASK {}", token)
        revoke(broker, subject)
        assert json.loads(socket.recv(60))["status_code"] == 401
        with pytest.raises(ConnectionClosed):
            socket.recv(60)


async def test_revoking_ends_a_processors_poll(broker, subject):
    async with broker.client(new_token(broker, "processor", subject, name=subject)) as sib:
        path, call = f"/api/processors/{subject}", sib._connection.call
        await call(
            "PUT", path, {"description": "", "parameters": {}, "triggers": {}, "per_subject": True}
        )
        poll = asyncio.create_task(
            call("POST", f"{path}/inbox", {"worker": "w", "wait_s": 30, "busy": []})
        )

        async def polling():
            return broker.processors()[subject]["state"] == "running"

        await until(polling)
        revoke(broker, subject)
        with pytest.raises(Unauthenticated, match="was revoked"):
            await poll
    with broker.http() as http:
        http.delete(path).raise_for_status()
