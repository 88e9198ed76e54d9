from datetime import timedelta

import numpy as np
import pytest

from ontology import SIB, Alarm, Observation, Origin, Patient, Severity, Stream
from sib import Chunk, NotFound, Processor
from sib.testing import FakeSpace
from tests.support.manual import ROOT, blocks


def test_the_manuals_example_runs():
    exec(*blocks("python", ROOT / "docs" / "properties.md"), {})


def test_a_timer_fires_at_its_time_and_its_results_have_provenance():
    watch = Processor("watch", parameters={"wait_s": 60})

    @watch.on_records(Observation, observed_property=SIB.BodyWeight)
    async def weighed(kp, reading):
        kp.state["source"] = reading.iri
        kp.set_timer("late", kp.parameters["wait_s"])

    @watch.on_timer
    async def due(kp, name):
        assert len(await kp.subject_records(Observation)) == 1
        late = {"kind": name, "severity": Severity.MINOR, "message": "Late."}
        kp.publish(Alarm(subject=kp.subject, start=kp.now, **late))

    with FakeSpace(watch, parameters={"wait_s": 100}) as space:
        start = space.now
        weight = Observation(subject="a", observed_property=SIB.BodyWeight, value=70, time=start)
        space.publish(weight, origin=Origin.IMPORT)
        space.advance(99)
        assert space.records(Alarm) == []
        space.advance(1000)
        (alarm,) = space.records(Alarm)
        assert (alarm.start, alarm.origin) == (start + timedelta(seconds=100), "import")
        assert alarm.parameters == {"wait_s": 100}
        assert space.state("a") == {"source": weight.iri}


def test_rows_samples_and_withdrawals_reach_their_handlers():
    watch, seen = Processor("watch"), []

    @watch.on_rows("SELECT ?subject ?name { ?subject a sib:Patient ; rdfs:label ?name }")
    async def named(kp, changes):
        seen.append(
            (kp.subject, *([r["name"] for r in x] for x in (changes.added, changes.removed)))
        )

    @watch.on_samples(SIB.HeartRate)
    async def sampled(kp, stream, chunk):
        seen.append((len(chunk), len(await kp.client.signal(stream.iri))))

    @watch.on_records(Stream, withdrawals=True)
    async def described(kp, stream):
        seen.append(kp.withdrawn)

    pulse = Stream(subject="a", observed_property=SIB.HeartRate)
    with FakeSpace(watch) as space:
        space.publish(Patient(id="a", name="Ada"))
        space.publish(Patient(id="a", name="Ida"))
        space.publish(pulse, Chunk.regular(pulse.iri, space.now, 1, np.ones(3)))
        space.advance(3)
        space.publish(Chunk.regular(pulse.iri, space.now, 1, np.ones(2)))
        space.withdraw(pulse.iri)
        with pytest.raises(NotFound):
            space.publish(Chunk.regular(pulse.iri, space.now, 1, np.ones(2)))
    assert seen == [("a", ["Ada"], []), ("a", ["Ida"], ["Ada"]), False, (3, 3), (2, 5), True]


def test_a_handlers_error_reaches_the_test():
    broken = Processor("broken")

    @broken.on_records(Patient)
    async def enrolled(kp, patient):
        raise KeyError("oops")

    with FakeSpace(broken) as space, pytest.raises(KeyError, match="oops"):
        space.publish(Patient(id="a"))
