"""Readings dated in the future."""

from datetime import timedelta

import numpy as np
import pytest

from ontology import SIB, LatestObservation, Observation, Stream, Summary
from sib import BadInput, Chunk
from sib.base.clock import DAY, SECOND, from_micros
from sib.base.samples import encode
from sib.core.change import Samples
from sib.core.storage.signals import SignalStore
from sib.core.storage.views import Views
from tests.support.server import eventually

MONTH, HOUR = timedelta(days=30), timedelta(hours=1)


def latest(sib, subject):
    return [each.value for each in sib.records(LatestObservation, subject=subject)]


def test_a_sample_dated_next_month_is_quarantined_and_those_beside_it_are_kept(broker, subject):
    sib, stream = broker.sib, Stream(subject=subject, observed_property=SIB.HeartRate)
    now = sib.now()
    sib.publish(stream, Chunk(stream.iri, [now - HOUR, now + MONTH], [80, 70]))
    sib.publish(Chunk(stream.iri, [now + 2 * MONTH], [71]), Chunk(stream.iri, [now], [165]))
    eventually(lambda: latest(sib, subject) == [165])
    assert sib.signal(stream.iri).values.tolist() == [80, 165]
    assert sib.records(Summary, subject=subject, since=now + HOUR) == []
    (aside,) = sib.records(Stream, subject=subject, observed_property=SIB.Quarantined)
    assert (aside.derived_from, sib.signal(aside.iri).values.tolist()) == ((stream.iri,), [70, 71])


def test_a_stored_future_sample_hides_no_later_one_also_after_a_restart(serve):
    server, stream = serve("--kp", "none"), Stream(subject="p", observed_property=SIB.HeartRate)
    sib, now = server.sib, server.sib.now()
    sib.publish(stream, Chunk(stream.iri, [now + 5 * HOUR], [70]))
    eventually(lambda: latest(sib, "p") == [70])
    sib.publish(Chunk(stream.iri, [now], [165]))
    eventually(lambda: latest(sib, "p") == [165])
    server.kill()
    server.start()
    eventually(lambda: latest(sib, "p") == [165])


def test_blocks_are_joined_behind_a_future_sample(tmp_path):
    store, now = SignalStore(Views(tmp_path / "views")), 20_000 * DAY

    def add(arrival, *times):
        chunk = Chunk("urn:s", [from_micros(each) for each in times], np.ones(len(times)))
        store.add("", Samples(chunk, encode(chunk)), arrival)

    add(now, now, now + 30 * DAY)
    for second in range(1, 1000):
        add(now + second * SECOND, now + second * SECOND)
    assert len(list(store.blocks("urn:s"))) < 130
    assert len(store.read("urn:s")) == 1001
    assert store.streams["urn:s"].head == now + 999 * SECOND


def test_an_observation_dated_next_month_is_refused(broker, subject):
    sib, time = broker.sib, broker.sib.now() + MONTH
    reading = Observation(subject=subject, observed_property=SIB.HeartRate, value=70, time=time)
    with pytest.raises(BadInput, match="over a day in the future"):
        sib.publish(reading)
    said = "a sosa:Observation ; sosa:observedProperty sib:HeartRate ; sosa:hasSimpleResult 70"
    update = f"INSERT DATA {{ GRAPH $g {{ <urn:o> {said} ; sosa:resultTime $t }} }}"
    with pytest.raises(BadInput, match="over a day in the future"):
        sib.update(update, g=reading.graph, t=time)
    assert sib.records(Observation, subject=subject) == []


def test_an_import_says_what_is_dated_in_the_future(broker, subject, tmp_path):
    def imported(*days):
        rows = (f"{day}T08:00:0{n}Z,7{n}\n" for n, day in enumerate(days))
        (path := tmp_path / "pulse.csv").write_text("time,heart rate (bpm)\n" + "".join(rows))
        done = broker.run("import", path, "--subject", subject, check=False)
        return done.returncode, " ".join((done.stdout + done.stderr).split())

    status, said = imported("2124-03-01", "2124-03-01", "2124-03-01")
    assert (status, "in the future" in said) == (1, True)
    status, said = imported("2024-03-01", "2024-03-01", "2024-03-01", "2124-03-01")
    assert (status, "set aside: 1" in said) == (0, True)
