from datetime import UTC, datetime

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyoxigraph import Literal, NamedNode, Quad, Store

from ontology import (
    SIB,
    Alarm,
    Assignment,
    Observation,
    Patient,
    Severity,
    Station,
    subject_iri,
    to_quads,
)
from ontology.terms import XSD
from sib import Forbidden, ShapeViolation
from sib.base.rdf import normal_quad
from sib.core.writes.shapes import Shapes, by_predicate
from tests.support.shacl import validate

NOON = datetime(2024, 3, 1, 12, tzinfo=UTC)
SOUND = [
    Patient(id="p", name="P", gender="other"),
    Observation(subject="p", observed_property=SIB.HeartRate, value=70, time=NOON),
    Assignment(subject="p", device=SIB.d, start=NOON, end=NOON),
    Alarm(subject="p", kind="k", severity=Severity.MINOR, message="m", start=NOON),
]
VALUES = [
    NamedNode(SIB.x),
    Literal("text"),
    Literal("text", language="en"),
    Literal(3),
    Literal("NaN", datatype=NamedNode(XSD.double)),
    Literal("2020-01-01T00:00:00Z", datatype=NamedNode(XSD.dateTime)),
    Literal("2020-01-01T00:00:00", datatype=NamedNode(XSD.dateTime)),
]
SHAPES = Shapes()


@settings(max_examples=20)
@given(
    st.sampled_from(SOUND),
    st.integers(0, 99),
    st.booleans(),
    st.sets(st.sampled_from(VALUES), max_size=1),
)
def test_the_brokers_verdict_is_pyshacls(item, place, keep, values):
    quads = to_quads(item)
    chosen = quads[place % len(quads)]
    quads = [quad for quad in quads if keep or quad != chosen]
    quads += [normal_quad(Quad(chosen.subject, chosen.predicate, value)) for value in values]
    conforms, report = validate("".join(f"{quad.triple} .\n" for quad in quads))
    assert conforms == (not list(SHAPES.violations(by_predicate(quads)))), report


@given(
    st.sampled_from([XSD.double, XSD.integer, XSD.dateTime, XSD.decimal, XSD.int]),
    st.floats().map(lambda x: repr(x).removesuffix(".0"))
    | st.text("0123456789.-+e", max_size=6)
    | st.datetimes().map(lambda moment: moment.isoformat() + "Z"),
)
def test_literals_are_normalised_as_the_store_does(datatype, text):
    quad = Quad(NamedNode(SIB.s), NamedNode(SIB.p), Literal(text, datatype=NamedNode(datatype)))
    store = Store()
    store.add(quad)
    assert [normal_quad(quad)] == list(store)


def observation(subject, value="70", more=""):
    return f"""<urn:test:{subject}> a sosa:Observation ; sosa:observedProperty sib:HeartRate ;
        sosa:hasFeatureOfInterest subject:{subject} ; sosa:hasSimpleResult {value} ; {more}
        sosa:resultTime "2024-03-01T12:00:00Z"^^xsd:dateTime ."""


@pytest.mark.parametrize(
    ("value", "more", "violation"),
    [
        ('"fast"', "", "sosa:hasSimpleResult must be a finite number"),
        ("70, 71", "", "sosa:hasSimpleResult has 2 values"),
        ("70", "qudt:hasUnit unit:HZ ;", "is stored in unit:BEAT-PER-MIN"),
        ("70", "rdfs:seeAlso subject:another ;", "belongs in the graph"),
    ],
)
def test_a_write_that_breaks_a_shape_is_refused_whole(broker, subject, value, more, violation):
    harmless = f'subject:{subject} rdfs:comment "a note" .'
    with pytest.raises(ShapeViolation, match=violation):
        broker.sib.update(f"INSERT DATA {{ {harmless} {observation(subject, value, more)} }}")
    assert broker.sib.query("SELECT * { GRAPH $g { ?s ?p ?o } }", g=subject_iri(subject)) == []


def test_a_triple_with_no_graph_goes_to_its_subjects_and_cannot_be_left_incomplete(broker, subject):
    broker.sib.update(f"INSERT DATA {{ {observation(subject)} }}")
    assert [each.value for each in broker.sib.records(Observation, subject=subject)] == [70]
    with pytest.raises(ShapeViolation, match="sosa:resultTime is missing"):
        broker.sib.update(f"DELETE WHERE {{ <urn:test:{subject}> sosa:resultTime ?t }}")


def test_the_ontology_is_read_only(broker):
    with pytest.raises(Forbidden, match="read-only"):
        broker.sib.update("DELETE WHERE { sib:Patient rdfs:label ?label }")


def test_a_patient_cannot_be_a_station_too(broker, subject):
    broker.sib.publish(patient := Patient(id=subject, name="Simulated"))
    with pytest.raises(ShapeViolation, match="both a patient's and a station's"):
        broker.sib.publish(Station(id=subject))
    assert broker.sib.get(Patient, patient.iri) == patient
