from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np

from kps.rivers.common.curves import record_of
from kps.rivers.common.readings import discharge_stream
from ontology import SIB, Origin, Station, Stream
from ontology.rivers import CurveStatus, DailyFlow, StageFault
from sib import Chunk
from tests.kps.rivers.truth import ONE
from tests.support.server import eventually


def test_a_new_curve_spoils_nothing_whose_readings_have_been_dropped(serve):
    flags = ("--kp", "discharge", "--kp", "yearbook")
    server = serve(*flags, env={"SIB_RETENTION_SIGNAL_DAYS": "7"})
    sib, now = server.sib, datetime.now(UTC)
    start = now.replace(hour=0, minute=20, second=0, microsecond=0) - timedelta(days=10)
    stage = 1 + np.arange(6 * 24) / 1000
    stage[24::24] = 3  # a spike just after each midnight
    stream = Stream(subject="s", observed_property=SIB.Stage)
    curve = record_of(ONE, subject="s", status=CurveStatus.IN_USE, valid_from=start, method="x")
    readings = Chunk.regular(stream.iri, start, 1 / 3600, stage)
    sib.publish(Station(id="s"), curve, stream, readings, origin=Origin.IMPORT)

    def days():
        return sib.records(DailyFlow, subject="s")

    def faults():
        return [each.iri for each in sib.records(StageFault, subject="s")]

    eventually(lambda: len(days()) == 6)
    server.settle("discharge", "yearbook")
    before, spikes = days(), faults()
    server.stop()
    server.start()
    eventually(lambda: len(sib.signal(discharge_stream("s").iri)) <= 3 * 24)
    eventually(lambda: len(sib.signal(stream.iri)) <= 3 * 24)
    (kept,) = {row["since"] for row in sib.query("SELECT ?since { ?s sib:keptSince ?since }")}

    sib.publish(replace(curve, segments=[{**curve.segments[0], "coefficient": 99.0}]))
    eventually(lambda: days()[-1].mean != before[-1].mean)
    assert (faults(), len(spikes)) == (spikes, 5)
    assert not (sib.signal(discharge_stream("s").iri).values[:, 0] > 200).any()
    standing = [each for each in before if each.start <= kept]
    assert days()[: len(standing)] == standing
    assert [each.coverage for each in days()] == [each.coverage for each in before]
