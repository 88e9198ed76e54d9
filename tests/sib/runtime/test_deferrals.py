import math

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


async def last_heard(*readings):
    """Each chunk's stream, `now` and whether it has a value, for a processor that is behind."""
    processor, seen = Processor("joiner"), []

    @processor.on_samples(SIB.HeartRate, SIB.Posture)
    async def sampled(kp, stream, chunk):
        second = (to_micros(kp.now) - START) // SECOND
        seen.append((STREAMS.index(stream), second, not all(map(math.isnan, chunk.values))))
        kp.defer_samples(stream.iri, 30)

    work = {"partition": STREAMS[0].graph, "checkpoint": (0, 0, None, None), "more": False}
    work["sources"] = [("sampled", s.iri, s.graph, dump_quads(to_quads(s))) for s in STREAMS]
    work["events"], work["queued"] = (
        [],
        [
            (at, START + second * SECOND, index, sample(STREAMS[index], second, value).data)
            for at, (second, index, value) in enumerate(sorted(readings), 1)
        ],
    )
    definition = Definition("joiner", None, True, processor._triggers, None)
    await PartitionRun(definition, SIB.Signal, Client(token="-"), {}, work).take(START)
    return seen[2:]


async def test_joining_does_not_make_a_silent_stream_seem_heard_later():
    postures, pulses = [(s, 1, 0) for s in range(20)], [(s, 0, 60) for s in range(5)]
    assert await last_heard(*postures, *pulses) == [(0, 4, True), (1, 19, True)]
    missing = [(s, 0, math.nan) for s in range(5, 20)]
    seen = await last_heard(*postures, *pulses, *missing)
    assert seen == [(0, 4, True), (0, 19, False), (1, 19, True)]


async def test_a_late_processor_sees_no_gap_in_a_steady_stream():
    seen = await last_heard((0, 1, 0), *((s, 0, 60) for s in range(200)))
    assert [second for _, second, _ in seen] == [45, 90, 135, 180, 199]
