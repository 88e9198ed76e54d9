"""What a limited credential may write, also when writes share one commit group."""

import asyncio
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from itertools import product

import pytest
from paho.mqtt.client import topic_matches_sub

from ontology import (
    SIB,
    Acknowledgement,
    Alarm,
    Assignment,
    Device,
    Observation,
    Patient,
    Severity,
    Station,
    Stream,
    subject_iri,
)
from ontology.care import Limits
from sib import BlockingClient, Chunk, Conflict, Forbidden
from sib.core.broker import Broker
from sib.core.grants import SYSTEM, Grant, Role
from sib.core.writes.checks.mqtt_topics import overlap
from sib.core.writes.draft import Write
from sib.core.writes.records import Put
from tests.support.credentials import new_token

THEN = datetime(2025, 1, 1, tzinfo=UTC)
NURSE = Grant("nurse", Role.CLINICIAN, frozenset({subject_iri("a")}))
GATEWAY = replace(NURSE, role=Role.DEVICE)
STRAP = Device(id="strap", serial_number="123")
THEIRS = Assignment(subject="b", device=STRAP.iri, start=THEN)


def pulse(subject, device=None):
    measured = {"observed_property": SIB.HeartRate, "value": 70, "time": THEN}
    return Observation(subject=subject, device=device, **measured)


@pytest.mark.parametrize(
    ("first", "grant", "second", "error"),
    [
        ([THEIRS], NURSE, replace(THEIRS, iri="", subject="a"), Forbidden),
        ([THEIRS], GATEWAY, pulse(None, STRAP.iri), Forbidden),
        ([STRAP, THEIRS], GATEWAY, pulse(None, Device(id="123").iri), Forbidden),
        ([STRAP], NURSE, Device(id="copy", serial_number="123"), Conflict),
        ([STRAP], NURSE, Device(id="123"), Conflict),
        (
            [Patient(id="b", identifiers=("h|1",))],
            SYSTEM,
            Patient(id="a", identifiers=("h|1",)),
            Conflict,
        ),
    ],
)
async def test_a_write_is_checked_against_its_own_group(tmp_path, first, grant, second, error):
    async with Broker.open(tmp_path) as broker:
        done, refused = await asyncio.gather(
            broker.write(Write([Put.of(type(each), [each]) for each in first], SYSTEM)),
            broker.write(Write([Put.of(type(second), [second])], grant)),
            return_exceptions=True,
        )
    assert isinstance(done, int)
    assert isinstance(refused, error)


def test_an_identifier_moves_between_patients_in_one_write(broker, subject):
    number, other = (f"urn:mrn|{subject}",), f"other-{subject}"
    broker.sib.publish(Patient(id=subject, identifiers=number))
    broker.sib.publish(Patient(id=other, identifiers=number), Patient(id=subject))
    assert [each.id for each in broker.sib.records(Patient, identifiers=number[0])] == [other]


@pytest.mark.parametrize("everyone", [False, True])
async def test_a_device_reports_and_cannot_rewrite_the_record(broker, subject, everyone):
    stream = Stream(subject=subject, observed_property=SIB.HeartRate)
    button = Alarm(subject=subject, kind="help", severity=Severity.SEVERE, message="x", start=THEN)
    raised = replace(button, iri="", processor=SIB["Processor:vitals"])
    async with broker.client() as admin:
        batch = admin.batch()
        batch.publish(Patient(id=subject, name="Ada"), raised)
        batch.attach(subject, "ecg.edf", b"1")
        await batch.commit()
    granted = () if everyone else (subject, f"new-{subject}")
    async with broker.client(new_token(broker, "device", *granted)) as device:
        await device.publish(stream, Chunk.regular(stream.iri, THEN, 1, [60] * 130), pulse(subject))
        await device.publish(
            replace(pulse(subject), value=71), button, Station(id=f"new-{subject}")
        )
        await device.publish(Chunk.regular(stream.iri, THEN, 1, [float("nan")] * 60))
        await device.update(f"INSERT DATA {{ <{subject_iri(subject)}> <urn:example:door> 'open' }}")
        for record in (
            Patient(id=subject, name="Someone else"),
            Limits(subject=subject, heart_rate_high=250),
            replace(raised, end=THEN + timedelta(minutes=1)),
            Acknowledgement(
                subject=subject, alarm=raised.iri, severity=raised.severity, by="x", time=THEN
            ),
        ):
            with pytest.raises(Forbidden, match="is a device"):
                await device.publish(record)
        for iri in (stream.iri, pulse(subject).iri, raised.iri, subject_iri(subject)):
            with pytest.raises(Forbidden, match="is a device"):
                await device.withdraw(iri)
        elsewhere = f"GRAPH <urn:example:aside> {{ <{raised.iri}> sib:enteredInError true }}"
        with pytest.raises(Forbidden):
            await device.update(f"INSERT DATA {{ {elsewhere} }}")
        batch = device.batch()
        batch.attach(subject, "ecg.edf", b"2")
        with pytest.raises(Forbidden, match="a file"):
            await batch.commit()


def test_a_nurse_cannot_copy_a_serial_number_into_her_patients_graph(broker, subject):
    broker.sib.publish(Patient(id=subject), Device(id=f"theirs-{subject}", serial_number=subject))
    copy = f"<{Device(id='copy').iri}> a sib:Device ; sib:id 'copy' ; sib:serialNumber '{subject}'"
    with (
        BlockingClient(broker.url, token=new_token(broker, "clinician", subject)) as nurse,
        pytest.raises(Conflict, match="already known as"),
    ):
        nurse.update(f"INSERT DATA {{ GRAPH <{subject_iri(subject)}> {{ {copy} }} }}")


def test_a_nurse_resolves_her_patients_exposure_to_a_hazard(broker, subject):
    said = {"kind": "hazard-exposure", "severity": Severity.SEVERE, "message": "x", "start": THEN}
    alarm = Alarm(iri=SIB[f"Alarm:hazard-exposure:{subject}"], subject=subject, **said)
    broker.sib.publish(Patient(id=subject), alarm)
    with BlockingClient(broker.url, token=new_token(broker, "clinician", subject)) as nurse:
        nurse.publish(replace(alarm, end=THEN))
        with pytest.raises(Forbidden):
            nurse.publish(replace(alarm, iri=f"{alarm.iri}-next"))


def test_two_topic_filters_overlap_if_some_topic_matches_both():
    def up_to(length, levels):
        return [list(each) for n in range(1, length + 1) for each in product(levels, repeat=n)]

    topics = ["/".join(each) for each in up_to(3, "ab")]
    filters = [each for each in up_to(3, "ab+#") if "#" not in each[:-1]]
    matched = [{t for t in topics if topic_matches_sub("/".join(each), t)} for each in filters]
    for (left, ours), (right, theirs) in product(zip(filters, matched, strict=True), repeat=2):
        assert overlap(left, right) == bool(ours & theirs), (left, right)
