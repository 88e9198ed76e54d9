from ontology import SIB, Stream, to_quads
from sib import Client, Processor
from sib.base.clock import SECOND, to_micros
from sib.base.rdf import dump_quads
from sib.base.samples import APPENDED
from sib.core.processors.sample_queues import Source
from sib.runtime.definition import Definition
from sib.runtime.partition_run import PartitionRun
from tests.support.ticks import START, sample

STREAMS = [Stream(subject="p", observed_property=each) for each in (SIB.HeartRate, SIB.Posture)]


async def test_routine_samples_are_joined_but_never_across_an_odd_value_or_a_timer():
    processor, seen = Processor("joiner"), []

    @processor.on_samples(SIB.HeartRate, SIB.Posture)
    async def sampled(kp, stream, chunk):
        seen.append(((to_micros(kp.now) - START) // SECOND, chunk.values.tolist()))
        kp.defer_samples(stream.iri, 15, high=100)
        if chunk.values[0] == 150:
            kp.set_timer("soon", 2.5)

    @processor.on_timer
    async def fired(kp, name):
        seen.append(name)

    pulses = [60, 61, 62, 150, 64, 65, 66, 67]
    queued = [
        (2 * second + index + 1, START + second * SECOND, index, sample(stream, second, value).data)
        for second, pulse in enumerate(pulses)
        for index, (stream, value) in enumerate(zip(STREAMS, (pulse, second), strict=True))
    ]
    work = {"partition": STREAMS[0].graph, "checkpoint": (0, 0, None, None), "more": False}
    sources = [("sampled", s.iri, s.graph, dump_quads(to_quads(s))) for s in STREAMS]
    rows = [
        (at, STREAMS[0].graph, arrival, APPENDED, Source(*sources[index]).event(data))
        for at, arrival, index, data in queued[:3]
    ]
    work |= {"events": rows, "queued": queued[3:], "sources": sources}
    definition = Definition("joiner", None, True, processor._triggers, fired)
    batch = await PartitionRun(definition, SIB.Signal, Client(token="-"), {}, work).take(START)
    assert seen == [
        *[(0, [60]), (0, [0]), (2, [61, 62]), (2, [1, 2]), (3, [150])],
        *[(5, [3, 4, 5]), (5, [64, 65]), "soon", (7, [66, 67]), (7, [6, 7])],
    ]
    assert batch.steps[-1][3][1] == 16
